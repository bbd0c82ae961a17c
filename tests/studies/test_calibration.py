"""`mmcell calibrate`: its metrics against their definitions, and its curves against 3GPP's."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mmcell
from mmcell.cli import main
from mmcell.radio.antennas import AntennaArray, wrapped
from mmcell.studies import calibration
from mmcell.studies.calibration import metrics
from mmcell.studies.calibration.tr38901 import Band
from mmcell.units import to_db


def calibrate(capsys, folder, line):
    with pytest.raises(SystemExit) as ended:
        main(["calibrate", *line.split(), "--out", str(folder)])
    return ended.value.code, "".join(capsys.readouterr())


@pytest.mark.parametrize("width", [0.1, 1.0, 5.0])
def test_the_circular_spread_is_the_smallest_over_all_shifts(width):
    rng = np.random.default_rng(1)
    angles, powers = rng.normal(3, width, 30), rng.exponential(size=30)
    spreads = []
    for shift in np.linspace(0, 2 * np.pi, 500):
        shifted = wrapped(angles + shift)
        spreads.append(np.sqrt(np.average(wrapped(shifted - np.average(shifted, weights=powers)) ** 2, weights=powers)))
    assert metrics.circular_spread(angles, powers) == pytest.approx(min(spreads))


def test_a_tilted_column_has_its_peak_and_first_null_where_they_belong():
    column = AntennaArray(10, 1, boresight_rad=1.0)
    zeniths = np.array([np.radians(102), np.arccos(np.cos(np.radians(102)) + 0.2)])
    assert metrics.port_gain(column, column.directions(np.ones(2), zeniths), 102) == pytest.approx([10, 0], abs=1e-4)


def test_a_panels_gain_is_that_of_its_steering_vectors():
    panel, rng = AntennaArray(4, 4, boresight_rad=2.0), np.random.default_rng(1)
    directions = panel.directions(np.append(2.0, rng.uniform(-3, 3, 20)), np.append(1.5, rng.uniform(0, 3, 20)))
    steering = panel.steering(panel.frequencies(directions))
    expected = np.abs(steering @ steering[0].conj()) ** 2 / 16
    assert metrics.port_gain(panel, directions, np.degrees(1.5)) == pytest.approx(expected, abs=1e-4)


def test_crossed_antennas_take_the_whole_field():
    rng = np.random.default_rng(1)
    cross = rng.random(50)
    fields = metrics.received_fields(cross, rng.uniform(-3, 3, 50), rng.uniform(0, 3, 50), rng)
    assert np.sum(np.abs(fields) ** 2, axis=0) == pytest.approx(1 + cross)


def test_other_carriers_take_the_nearest_band():
    assert to_db(Band.nearest("umi", 39).noise_over_power) == pytest.approx(-85 - 35, abs=0.05)
    assert [Band.nearest(name, 10).power_dbm for name in ("umi", "uma")] == [44, 49]


@pytest.mark.parametrize("environment", ["umi", "uma"])
def test_a_small_drop_lies_near_the_companies_curves(environment):
    """With 570 users a percentile's sampling error is about 3 points, and 2 more for what neighbours share."""
    compared = calibration.beside_reference(calibration.curves(environment, 30.0, 570, 1))
    assert len(compared) == 15 * 19 and compared["mean"].notna().all()
    for (_, metric), curve in compared.groupby(["configuration", "metric"]):
        lowest, highest = (curve[edge].fillna(curve["mean"]).to_numpy() for edge in ("min", "max"))
        if metric not in ("asa_deg", "zsa_deg"):  # the report changed their parameters after the calibration
            assert (curve.value.to_numpy()[3:] > lowest[:-3]).all(), metric
            assert (curve.value.to_numpy()[:-3] < highest[3:]).all(), metric


@pytest.mark.parametrize("name", ["inh", "imt2020"])
def test_so_do_the_coupling_gain_and_the_interference_in_the_office_and_for_imt_2020(name):
    """With 380 users, a percentile from the 20th to the 80th errs by up to 1.5 dB in the widest of these curves."""
    compared = calibration.beside_reference(calibration.curves(name, 30.0, 380, 1)).dropna(subset="mean")
    inner = compared[compared.metric.str.match("coupling|si") & compared.percentile.between(20, 80)]
    assert inner.groupby(["configuration", "metric"]).ngroups == 6
    assert ((inner.value - inner["mean"]).abs() < np.where(inner.scenario == "DenseUrban", 4.5, 2.0)).all()


def test_the_command_writes_its_table_and_figure_and_keeps_them(tmp_path, capsys):
    code, said = calibrate(capsys, tmp_path, "UMa --users 5 --carrier-ghz 60")
    assert code == 0 and "nearest set-up, at 70 GHz" in said and "30 GHz alone" in said
    table = pd.read_csv(tmp_path / "calibration.csv")
    assert list(table) == ["scenario", "carrier_ghz", "configuration", "metric", "percentile", "value"]
    assert set(table.scenario) == {"UMa"} and set(table.carrier_ghz) == {60} and np.isfinite(table.value).all()
    assert (tmp_path / "calibration-uma.png").stat().st_size > 10_000
    code, said = calibrate(capsys, tmp_path, "umi --users 5")
    assert code == 2 and "--overwrite" in said


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rma", "umi, uma, inh, imt2020"),
        ("umi --carrier-ghz 0.4", "0.5 to 100 GHz"),
        ("imt2020 --carrier-ghz 4", "carriers of their own"),
        ("--carrier-ghz nan", "0.5 to 100 GHz"),
        ("--users 0", "--users 0"),
        ("--seed -1", "seed"),
    ],
)
def test_bad_arguments_are_refused_before_anything_is_written(line, cause, tmp_path, capsys):
    code, said = calibrate(capsys, tmp_path / "out", line)
    assert code == 2 and cause in said and not (tmp_path / "out").exists()


def test_the_shipped_curves_are_ordered_and_credited():
    data = Path(mmcell.__file__).parent / "data"
    reference = pd.read_csv(data / "calibration-30ghz.csv").dropna()
    assert ((reference["min"] <= reference["mean"]) & (reference["mean"] <= reference["max"])).all()
    assert all(source in (data / "README.md").read_text("utf-8") for source in reference.source.unique())
