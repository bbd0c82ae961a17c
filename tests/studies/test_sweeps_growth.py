"""A sweep that grows, or that other code began."""

import errno
import json
import shutil
import sys
from pathlib import Path

import pytest
from studies.test_sweeps import TINY, WALKS, assert_same, stamps

import mmcell
from mmcell import InputError, ModelWarning, Scenario
from mmcell.results import folder as disk
from mmcell.results import write_report


@pytest.fixture
def released(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "releases/0.1.0/sweep", tmp_path / "sweep")


def test_a_sweep_grows_by_values_in_any_place_and_keeps_its_points(tmp_path):
    mmcell.sweep(TINY, {"cell.antennas": [16, 8], "users.count": [2]}, out=tmp_path)
    before, calls = stamps(tmp_path), []
    grown = {"users.count": [3, 2], "cell.antennas": [8, 4, 16]}
    study = mmcell.sweep(TINY, grown, 2, out=tmp_path, progress=lambda *counts: calls.append(counts))
    assert calls[0] == (2, 12) and before.items() < stamps(tmp_path).items()
    assert_same(study.summary, mmcell.sweep(TINY, grown, 2).summary)
    assert_same(mmcell.load(tmp_path).summary, study.summary)
    for antennas in (4, 8, 16):
        assert study.result({"users.count": 2, "cell.antennas": antennas}).scenario.cell.antennas == antennas


def test_a_sweep_grows_by_files_but_not_if_a_stored_one_has_changed(tmp_path):
    files = [tmp_path / name for name in ("a.csv", "b.csv", "c.csv")]
    for number, file in enumerate(files):
        file.write_text(WALKS.replace("30", f"3{number}"))
    scenario = TINY.set({"users.count": None})
    mmcell.sweep(scenario, {"users.file": files[1:2]}, out=tmp_path / "out")
    assert mmcell.sweep(scenario, {"users.file": files[:2]}, out=tmp_path / "out").finished
    files[1].write_text(files[2].read_text())
    with pytest.raises(InputError, match=r"other content.*b\.csv"):
        mmcell.sweep(scenario, {"users.file": files}, out=tmp_path / "out")


def test_points_of_an_edited_source_are_never_mixed_in_silence(tmp_path, monkeypatch):
    first = mmcell.sweep(TINY, {}, out=tmp_path)
    assert not any("code" in note for note in first.notes)
    monkeypatch.setattr(disk, "source_digest", lambda: "edited")
    with pytest.warns(ModelWarning, match=r"1 finished runs are kept that other code computed.*source edited"):
        mmcell.sweep(TINY, {}, 3, out=tmp_path)
    note = mmcell.load(tmp_path).notes[0]
    assert "mixes runs" in note and "2 by mmcell" in note and first.manifest["source"] in note
    assert "mixes runs" not in " ".join(mmcell.sweep(TINY, {}, out=tmp_path, overwrite=True).notes)


def test_a_sweep_of_the_first_release_keeps_its_period_and_price_when_it_is_opened(released, tmp_path):
    csit = Scenario.load(released / "scenario.toml").csit
    assert csit.model_dump(exclude_unset=True) == {"period_ms": "coherence", "uplink_price": 0}
    assert "period_ms = &quot;coherence&quot;" in write_report(mmcell.load(released)).read_text("utf-8")
    assert not Scenario.load(shutil.copy(released / "scenario.toml", tmp_path)).csit.model_fields_set


def test_a_sweep_of_the_first_release_keeps_its_period_and_price_when_it_grows(released):
    scenario = Scenario(**json.loads((released / "manifest.json").read_text())["scenario"])
    with pytest.raises(InputError, match=r"its csit\.uplink_price is 0\.0, not 1\.0"):
        mmcell.sweep(scenario.set({"csit.uplink_price": 1}), {"cell.antennas": [8, 16]}, 2, out=released)
    for antennas in ([8, 16], [4, 8, 16]):
        with pytest.warns(ModelWarning, match=r"4 finished runs are kept that other code computed: mmcell 0\.1\.0"):
            study = mmcell.sweep(scenario, {"cell.antennas": antennas}, 2, out=released)
        assert "by mmcell 0.1.0" in study.notes[0]
    for stored in (study.result({"cell.antennas": 4}).scenario, Scenario.load(released / "scenario.toml")):
        assert (stored.csit.period_ms, stored.csit.uplink_price) == ("coherence", 0)


def test_a_new_sweep_takes_todays_defaults(tmp_path):
    mmcell.sweep(TINY, {}, out=tmp_path)
    assert not Scenario.load(tmp_path / "scenario.toml").csit.model_fields_set


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX locks")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_stops_nothing(tmp_path, monkeypatch, code):
    def flock(*_):
        raise OSError(code, "no locks here")

    monkeypatch.setattr("fcntl.flock", flock)
    assert mmcell.sweep(TINY, {}, out=tmp_path).finished
