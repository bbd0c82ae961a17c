"""Sweeps of real, tiny runs."""

import errno
import functools
import os
import signal
import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
import psutil
import pytest

import mmcell
from mmcell import InputError, ModelWarning, Scenario
from mmcell.results import parts

TINY = Scenario(
    seed=5,
    duration_s=0.012,
    schemes=["covariance-jsdm", "jsdm"],
    cell={"antennas": 8, "subbands": 2},
    users={"count": 3},
    covariance={"window_ms": 2},
)
VARY = {"cell.antennas": [16, 8]}
WALKS = "user,time_s,x_m,y_m\n=1+1,0,20,5\n=1+1,1,21,5\nb,0,30,-9\nb,1,30,-8\n"


def everyone(view):
    return range(len(view.spectra))


def broken(view):
    raise ZeroDivisionError("oops")


def fatal(view):
    os._exit(9)


def fatal_once(marker, view):
    if not marker.exists():
        marker.touch()
        os._exit(9)
    return everyone(view)


def wary(view):
    warnings.warn(f"only {view.spectra.shape[1]} bins", ModelWarning, stacklevel=1)
    return everyone(view)


class Tiring:
    calls = 0

    def __call__(self, view):
        self.calls += 1
        return everyone(view)[: 1 + (self.calls < 15)]


def assert_same(table, other):
    pd.testing.assert_frame_equal(table, other, check_exact=True)


def stamps(folder):
    return {path.parent.name: path.stat().st_mtime_ns for path in folder.glob("points/*/outcome.json")}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.02)


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return mmcell.sweep(TINY, VARY, 3, out=tmp_path_factory.mktemp("sweep"))


@pytest.fixture
def walkers(tmp_path):
    (tmp_path / "walks.csv").write_text(WALKS)
    return TINY.set({"users.file": tmp_path / "walks.csv", "users.count": None})


def test_rows_come_in_the_grids_order_and_are_those_of_single_runs(reference):
    rows = reference.summary[["cell.antennas", "seed", "scheme"]].to_numpy().tolist()
    assert rows == [[antennas, seed, scheme] for antennas in (16, 8) for seed in (5, 6, 7) for scheme in TINY.schemes]
    alone = mmcell.run(TINY.set({"seed": 7})).summary
    assert_same(reference.summary.iloc[-2:, 2:].reset_index(drop=True), alone)
    assert reference.finished and reference.failures.empty


def test_settings_share_their_walks_and_seeds_do_not(reference):
    def places(antennas, seed):
        return reference.result({"cell.antennas": antennas}, seed).users[["user", "x_m", "y_m"]]

    assert places(16, 5).equals(places(8, 5))
    assert not places(16, 5).equals(places(16, 6))


def test_the_folder_and_each_point_open(reference):
    assert_same(mmcell.load(reference.folder).summary, reference.summary)
    pd.testing.assert_frame_equal(pd.read_csv(reference.folder / "summary.csv"), reference.summary)
    assert mmcell.load(reference.folder / "points" / "0001-seed6").scenario.seed == 6


def test_values_of_every_kind_label_their_rows(tmp_path):
    vary = {"Cell.Antennas": [(2, 4), np.int64(8)], "csit.period_ms": [None, 2.5], "output.bound": [True]}
    study = mmcell.sweep(TINY, vary, out=tmp_path)
    labels = study.summary.iloc[::2, :2].to_numpy().tolist()
    assert labels == [["[2, 4]", "default"], ["[2, 4]", 2.5], [8, "default"], [8, 2.5]]
    assert_same(mmcell.load(tmp_path).bound, study.bound)


@pytest.mark.parametrize(
    ("vary", "options", "message"),
    [
        ({"cell.antennas": [8, -1]}, {}, "cell.antennas = -1"),
        ({"cell.antenas": [8]}, {}, "nearest is cell.antennas"),
        ({"cell.antennas": 8}, {}, "must be a list"),
        ({"cell.antennas": []}, {}, "one or more"),
        ({"cell.antennas": [8, 8.0]}, {}, "once"),
        ({"seed": [1, 2]}, {}, "number of seeds"),
        ({"channel.file": ["absent.csv"]}, {}, "absent.csv"),
        ({"scheduler.algorithm": ["greedy1", "plugin:absent"]}, {}, "plugin:absent"),
        ({"scheduler.algorithm": [lambda view: [], lambda view: [0]]}, {}, "no name of its own"),
        (VARY, {"seeds": 0}, "seeds = 0"),
        (VARY, {"seeds": 10**12}, "limit"),
        (VARY, {"workers": 1.5}, "workers = 1.5"),
        (VARY, {"workers": 2, "dask": "tcp://127.0.0.1:1"}, "one or the other"),
    ],
)
def test_bad_input_is_refused_before_any_work(tmp_path, vary, options, message):
    with pytest.raises(InputError, match=message):
        mmcell.sweep(TINY, vary, out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_after_ctrl_c_only_the_rest_runs_and_more_seeds_continue(reference, tmp_path):
    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mmcell.sweep(TINY, VARY, 2, out=tmp_path, progress=interrupt)
    assert not mmcell.load(tmp_path).finished
    assert len(pd.read_csv(tmp_path / "summary.csv")) == 6
    before, calls = stamps(tmp_path), []
    study = mmcell.sweep(TINY, VARY, 3, out=tmp_path, progress=lambda *counts: calls.append(counts))
    assert calls == [(3, 6), (4, 6), (5, 6), (6, 6)]
    assert before.items() < stamps(tmp_path).items()
    assert_same(study.summary, reference.summary)


def test_a_full_disk_stops_the_sweep_and_keeps_what_ended(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        mmcell.sweep(
            TINY,
            VARY,
            out=tmp_path,
            progress=lambda done, _: done and monkeypatch.setattr(parts.pq, "write_table", full),
        )
    study = mmcell.load(tmp_path)
    assert (study.finished, study.done, len(study.failures)) == (False, 1, 0)


def test_a_different_study_is_refused_unless_overwritten(walkers, tmp_path):
    out = tmp_path / "out"
    plain = {
        "scenario": walkers,
        "vary": {"scheduler.algorithm": ["plugin:it"]},
        "seeds": 2,
        "plugins": {"it": everyone},
    }
    mmcell.sweep(**plain, out=out)
    for change, message in [
        ({"scenario": walkers.set({"cell.subbands": 3})}, "cell.subbands is 2, not 3"),
        ({"vary": VARY}, "it varies"),
        ({"vary": {"scheduler.algorithm": ["all"]}}, r"over \['plugin:it'\] as well"),
        ({"seeds": 1}, "2 seeds"),
        ({"plugins": {"it": wary}}, "plugin:it"),
    ]:
        with pytest.raises(InputError, match=message):
            mmcell.sweep(**plain | change, out=out)
    (tmp_path / "walks.csv").write_text(WALKS.replace("30", "31"))
    with pytest.raises(InputError, match=r"other content.*walks\.csv"):
        mmcell.sweep(**plain, out=out)
    with pytest.raises(InputError, match="not empty"):
        mmcell.sweep(**plain, out=out / "points" / "0000-seed5")
    (out / "points" / "notes.txt").touch()
    assert mmcell.sweep(**plain | {"seeds": 1}, out=out, overwrite=True).finished
    assert sorted(path.name for path in (out / "points").iterdir()) == ["0000-seed5", "notes.txt"]


def test_a_mended_plug_in_that_had_no_result_runs_only_its_own_points(tmp_path):
    vary, progress = {"scheduler.algorithm": ["all", "plugin:it"]}, []
    with pytest.warns(ModelWarning, match="at scheduler.algorithm = plugin:it, seed = 5.*oops"):
        mmcell.sweep(TINY, vary, out=tmp_path, plugins={"it": broken})
    study = mmcell.sweep(TINY, vary, out=tmp_path, plugins={"it": everyone}, progress=lambda *at: progress.append(at))
    assert study.finished and progress == [(1, 2), (2, 2)]
    with pytest.raises(InputError, match="plugin:it"):
        mmcell.sweep(TINY, vary, out=tmp_path, plugins={"it": broken})


def test_an_input_that_changes_during_the_sweep_fails_its_points(walkers, tmp_path):
    def edit(done, total):
        (tmp_path / "walks.csv").write_text(WALKS.replace("30", str(30 + done)))

    with pytest.warns(ModelWarning, match="1 of 2 runs failed.*has changed"):
        mmcell.sweep(walkers, VARY, progress=edit)


def test_a_plugin_objects_state_stays_in_its_point():
    scenario = TINY.set({"scheduler.algorithm": "plugin:it"})
    summary = mmcell.sweep(scenario, {"name": ["a", "b"]}, plugins={"it": Tiring()}).summary
    assert summary.net_mbps[:2].tolist() == summary.net_mbps[2:].tolist()


def test_local_workers_survive_errors_and_deaths_and_pass_on_warnings(tmp_path):
    plugins = {"once": functools.partial(fatal_once, tmp_path / "died")}
    vary = {"scheduler.algorithm": [broken, fatal, "plugin:once", wary], **VARY}
    with pytest.warns(ModelWarning) as caught:
        study = mmcell.sweep(TINY, vary, out=tmp_path / "out", workers=2, plugins=plugins, report=True)
    bins, failed = (str(warning.message) for warning in caught)
    assert bins.startswith("only 16 bins") and failed.startswith("4 of 8 runs failed")
    assert study.failures["scheduler.algorithm"].tolist() == 2 * ["plugin:broken"] + 2 * ["plugin:fatal"]
    assert "oops" in study.failures.error[0] and "worker died" in study.failures.error[2]
    assert study.summary.net_mbps[:4].tolist() == study.summary.net_mbps[4:].tolist()
    assert_same(mmcell.load(tmp_path / "out").failures, study.failures)
    assert "oops" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


SCRIPT = """
import os, sys, time
import mmcell

def held(view):
    while os.path.exists("hold") and view.spectra.shape[1] == 8:
        time.sleep(0.01)
    return range(len(view.spectra))

vary = {"scheduler.algorithm": [held], "cell.antennas": [16, 8]}
mmcell.sweep("tiny.toml", vary, 2, out="out", workers=2)
"""


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
def test_an_unguarded_script_killed_halfway_leaves_no_worker_and_ends_the_same(tmp_path):
    def ended(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    (tmp_path / "tiny.toml").write_text(TINY.to_toml())
    (tmp_path / "study.py").write_text(SCRIPT)
    (tmp_path / "hold").touch()
    out = tmp_path / "out"
    with subprocess.Popen([sys.executable, "study.py"], cwd=tmp_path) as script:
        try:
            wait_until(lambda: len(stamps(out)) == 2 and len(list(out.glob("points/*/manifest.json"))) == 4)
            children = psutil.Process(script.pid).children(recursive=True)
        finally:
            script.send_signal(signal.SIGKILL)
    wait_until(lambda: all(map(ended, children)))
    assert (mmcell.load(out).finished, mmcell.load(out).done) == (False, 2)
    before = stamps(out)
    (tmp_path / "hold").unlink()
    subprocess.run([sys.executable, "study.py"], cwd=tmp_path, check=True)
    assert before.items() < stamps(out).items()
    expected = mmcell.sweep(TINY, {"scheduler.algorithm": [everyone], **VARY}, 2)
    assert_same(mmcell.load(out).summary.iloc[:, 1:], expected.summary.iloc[:, 1:])
