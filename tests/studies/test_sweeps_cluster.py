"""Sweeps on real Dask clusters on this machine."""

import functools
import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
from formats.samples import FILES
from studies.test_sweeps import TINY, VARY, WALKS, assert_same, fatal_once, wait_until

import mmcell
from mmcell.cli import main

distributed = pytest.importorskip("distributed")
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
WITHOUT_MMCELL = {"mmcell.py": "raise ModuleNotFoundError(\"No module named 'mmcell'\")"}
OTHER_PANDAS = {"pandas-1.5.3.dist-info/METADATA": "Metadata-Version: 2.1\nName: pandas\nVersion: 1.5.3\n"}


@pytest.fixture
def start(tmp_path_factory):
    """Starts one of Dask's programs, which nothing restarts, with some files in front of the installed packages."""
    with ExitStack() as stack:

        def started(program, arguments, files=()):
            folder = tmp_path_factory.mktemp(program)
            for name in files:
                (folder / name).parent.mkdir(exist_ok=True)
                (folder / name).write_text(files[name])
            command = [sys.executable, "-m", f"distributed.cli.dask_{program}", *arguments, *LOOPBACK]
            environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
            stack.callback(stack.enter_context(subprocess.Popen(command, cwd=folder, env=environment)).kill)

        yield started


@pytest.fixture
def cluster(start):
    with distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as local:
        local.add = functools.partial(start, "worker", [local.scheduler_address, "--nthreads", "1", "--no-nanny"])
        yield local


def refusal(address, tmp_path, capsys):
    with pytest.raises(SystemExit) as ended:
        main(["sweep", "--dask", address, "--out", str(tmp_path / "out")])
    assert ended.value.code == 2 and not (tmp_path / "out").exists()
    return capsys.readouterr().err


def test_dask_gives_the_same_tables_without_the_clients_files_and_with_a_worker_killed(cluster, tmp_path):
    cluster.add()
    cluster.add()
    study_folder = shutil.copytree(FILES / "qd-symlink", tmp_path / "qd") / "study"
    (study_folder / "Output").symlink_to("../results")
    marker = tmp_path / "died"
    plugins = {"it": functools.partial(fatal_once, marker)}
    traced = TINY.set({"channel.file": study_folder, "channel.transmitter": 0, "users.count": None})
    traced = traced.set({"scheduler.algorithm": "plugin:it"})
    wait_until(lambda: len(cluster.scheduler.workers) == 2)

    def hide_input(done, total):
        if done == 1:
            (tmp_path / "qd").rename(tmp_path / "hidden")

    address = cluster.scheduler_address
    study = mmcell.sweep(traced, VARY, 3, out=tmp_path / "out", dask=address, plugins=plugins, progress=hide_input)
    assert marker.exists()
    (tmp_path / "hidden").rename(tmp_path / "qd")
    expected = mmcell.sweep(traced, VARY, 3, out=tmp_path / "local", plugins=plugins)
    assert_same(mmcell.load(study.folder).summary, expected.summary)
    there, here = (each.result({"cell.antennas": 8}, 7) for each in (study, expected))
    assert_same(there.users, here.users)
    assert there.scenario == here.scenario and there.scenario.cell.carrier_ghz == 60
    assert all(there.manifest[key] == here.manifest[key] for key in ("inputs", "notes"))

    (tmp_path / "walks.csv").write_text(WALKS)
    walkers = TINY.set({"users.file": tmp_path / "walks.csv", "users.count": None})
    assert_same(mmcell.sweep(walkers, VARY, dask=address).summary, mmcell.sweep(walkers, VARY).summary)

    cells = TINY.set({"network.sites": [{"file": "builtin:munich-walks"}, {"file": "builtin:munich-walks-site-b"}]})
    assert_same(mmcell.sweep(cells, {}, dask=address).summary, mmcell.sweep(cells, {}).summary)


def test_workers_that_differ_are_named_before_any_work_and_one_that_comes_late_too(cluster, tmp_path, capsys):
    with pytest.warns(mmcell.ModelWarning, match="no worker yet"), pytest.raises(mmcell.InputError, match="joined"):
        mmcell.sweep(TINY, {}, dask=cluster.scheduler_address, progress=lambda *_: cluster.add(WITHOUT_MMCELL))
    cluster.add(OTHER_PANDAS)
    wait_until(lambda: len(cluster.scheduler.workers) == 2)
    said = refusal(cluster.scheduler_address, tmp_path, capsys)
    assert "cannot import mmcell" in said and "1.5.3) where the client has" in said and "numpy" not in said


def test_a_scheduler_without_mmcell_is_named(start, tmp_path, capsys):
    file = tmp_path / "scheduler.json"
    start("scheduler", ["--port", "0", "--scheduler-file", str(file)], WITHOUT_MMCELL)
    wait_until(lambda: file.exists() and file.read_text().endswith("}"))
    said = refusal(json.loads(file.read_text())["address"], tmp_path, capsys)
    assert "error: the Dask scheduler cannot import mmcell" in said
