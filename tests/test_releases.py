"""What each release stored opens whole. The files under `releases/` were written by it, and are never changed."""

import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import mmcell
from mmcell.results import write_report


@pytest.fixture(params=sorted(Path(__file__).with_name("releases").glob("*/")), ids=lambda folder: folder.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def assert_holds(opened, file):
    """Every stored column is there, with its values."""
    written = pd.read_csv(file) if file.suffix == ".csv" else pd.read_parquet(file)
    assert len(written) > 0
    if "import_notes" in written:  # pandas 2 reads an empty text as None, and pandas 3 as NaN
        opened, written = (rows.fillna({"import_notes": ""}) for rows in (opened, written))
    pd.testing.assert_frame_equal(opened[written.columns], written, check_dtype=False)


def test_a_run_opens_whole(stored):
    result = mmcell.load(stored / "run")
    assert result.finished and result.summary.scheme.tolist() == list(result.scenario.schemes)
    for name in ("summary.csv", "bound.csv", "losses.csv", "frames.parquet", "users.parquet", "packets.parquet"):
        assert_holds(getattr(result, name.partition(".")[0]), stored / "run" / name)
    assert "covariance-jsdm" in write_report(result).read_text("utf-8")


def test_a_sweep_opens_whole(stored):
    study = mmcell.load(stored / "sweep")
    assert study.finished and study.intervals().seeds.tolist() == [2, 2]
    assert_holds(study.summary, stored / "sweep/summary.csv")
    assert_holds(study.result({"cell.antennas": 16}, 2).frames, stored / "sweep/points/0001-seed2/frames.parquet")


def test_a_scenario_keeps_every_key_and_runs(stored):
    file = stored / "run/scenario.toml"
    scenario = mmcell.Scenario.load(file)
    now = scenario.model_dump(mode="json", exclude_none=True)
    for name, value in tomllib.loads(file.read_text("utf-8")).items():
        assert value.items() <= now[name].items() if isinstance(value, dict) else value == now[name]
    assert len(mmcell.run(scenario.set({"output.losses": False})).frames) == len(mmcell.load(file.parent).frames)


@pytest.mark.parametrize("name", ["paths.csv", "paths.parquet"])
def test_a_path_table_opens_whole(stored, name):
    table = mmcell.read_paths(stored / name)
    place = dict(zip(("bs_x_m", "bs_y_m", "bs_z_m"), table.bs_m, strict=True))
    notes = pd.Series(table.notes, dtype=object)
    assert_holds(table.rows.assign(carrier_ghz=table.carrier_ghz, import_notes=notes, **place), stored / name)
