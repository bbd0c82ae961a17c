"""A run whose schemes are shared among processes gives what one process does."""

import warnings

import pandas as pd
import pytest
from cells import scenario

import mmcell
from mmcell.sim.extensions import Plugins
from mmcell.sim.setup import prepare
from mmcell.studies import cores

SMALL = {"cell.antennas": 32, "cell.subbands": 2, "users.count": 5, "duration_s": 0.13, "output.interval_ms": 30}


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(cores, "EFFORT_WORTH_A_PROCESS", 1)
    monkeypatch.setattr(cores, "MOST_FRAMES_AHEAD", 30)


@pytest.mark.parametrize(
    ("workers", "duration_s", "expected"),
    [
        (1, 9, [["covariance-jsdm", "jsdm", "full-csit", "type2"]]),
        (2, 9, [["jsdm", "type2"], ["covariance-jsdm", "full-csit"]]),
        (8, 9, [["jsdm"], ["full-csit"], ["type2"], ["covariance-jsdm"]]),
        (8, 2, [["covariance-jsdm", "jsdm"], ["full-csit"], ["type2"]]),
        (8, 0.1, [["covariance-jsdm", "jsdm", "full-csit", "type2"]]),
    ],
)
def test_a_process_is_started_only_for_enough_work(workers, duration_s, expected):
    long = mmcell.Scenario(schemes=["covariance-jsdm", "jsdm", "full-csit", "type2"], duration_s=duration_s)
    assert cores.shares(prepare(long, Plugins(long, {})), workers, "jsdm") == expected


def test_the_logs_notes_and_warnings_do_not_depend_on_the_workers(eager, tmp_path):
    keys = {"schemes": ["swamped", "jsdm", "full-csit", "covariance-jsdm"], "traffic.model": "ftp3"}
    keys |= {"variants.swamped": {"scheme": "type2", "csit": {"coherence_ms": 0.01, "coherence_mhz": 0.1}}}
    own, results, said, notices = scenario(SMALL, keys, {"traffic.file_mbytes": 0.01}), [], [], []
    for workers in (1, 2):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", mmcell.ModelWarning)
            folder = tmp_path / str(workers)
            results.append(mmcell.run(own, out=folder, workers=workers, progress=lambda *it: notices.append(it)))
        said.append(sorted(str(warning.message) for warning in caught))
    assert "swamped" in cores.shares(prepare(own, Plugins(own, {})), 2, "jsdm")[1] and "swamped: " in "".join(said[0])
    for table in ("frames", "users", "packets", "summary"):
        assert len(getattr(results[0], table))
        pd.testing.assert_frame_equal(*(getattr(result, table) for result in results), check_exact=True)
    assert said[0] == said[1] and results[0].manifest["notes"] == results[1].manifest["notes"]
    assert notices[-1] == (130, 130)


def test_an_interrupted_run_keeps_whole_frames_of_every_scheme(eager, tmp_path):
    def interrupt(done, total):
        if done >= 40:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        own = scenario(SMALL, {"schemes": ["jsdm", "covariance-jsdm"], "duration_s": 60})
        mmcell.run(own, out=tmp_path, workers=2, progress=interrupt)
    frames = pd.read_parquet(tmp_path / "frames.parquet")
    assert len(frames) >= 2 * 39 and frames.scheme.tolist() == ["jsdm", "covariance-jsdm"] * (len(frames) // 2)


def test_an_observer_sees_every_scheme_however_many_workers_are_allowed(eager):
    seen = set()
    own = scenario(SMALL, {"schemes": ["jsdm", "covariance-jsdm"], "duration_s": 0.03})
    mmcell.run(own, workers=2, observer=lambda frame: seen.add(frame.scheme))
    assert seen == set(own.schemes)


@pytest.mark.parametrize("workers", [0, 1.5, "2", True])
def test_workers_are_counted(workers):
    with pytest.raises(mmcell.InputError, match="workers"):
        mmcell.run(workers=workers)
