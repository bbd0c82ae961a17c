"""Files that other programs wrote, against the values that their own tools give."""

import numpy as np
import pandas as pd
import pytest

from mmcell import InputError, read_paths
from mmcell.formats import read_walks
from mmcell.units import LIGHT_MPS

# Samples, samples with no path, paths, the first strongest path's gain and departure azimuth, and the carrier.
TRUE_VALUES = {
    "path-table/munich-walks-28.csv": (672, 6, 6906, -100.123, 38.0183, 28),
    "path-table/munich-points-28.csv": (193, 0, 1993, -101.127, 82.6724, 28),
    "path-table/tampere-measured-60.csv": (45, 0, 362, -41.708, -18.104, 60),
    "insite/ufpa-rosslyn-28": (10, 0, 250, -93.4736, -80.6834, None),
    "insite/ufpa-iter0": (15, 0, 375, -94.5871, 176.8557, None),
    "insite/deepmimo-newyork-3p5": (5148, 4232, 3085, -103.277, 23.8021, None),
    "deepmimo-v3/newyork-3p5": (5148, 4232, 3085, -103.277, 23.8021, 3.5),
    "deepmimo-v4/street-canyon-28": (10, 0, 48, -88.1693, 5.7106, 28),
    "qd/nist-parkinglot-28": (61, 0, 3330, -77.2096, 280.488, 28),
    "qd/nist-lroom-60": (200, 0, 2455, -76.6022, 0, 60),
    "qd/wigig-lroom/Tx0Rx1.txt": (199, 29, 783, -76.6022, 0, None),
    "nyusim/myers-28-nlos": (300, 0, 4440, -101.8 - 30, 323, 28),
    "nyusim/dsouza-30-nlos": (10, 0, 158, -112.5382 - 35, 327.1271, 30),
}


@pytest.fixture(scope="module")
def tables(data):
    return {name: read_paths(data / name) for name in TRUE_VALUES}


@pytest.mark.parametrize("name", TRUE_VALUES)
def test_true_values(tables, name):
    samples, silent, count, gain_db, azimuth_deg, carrier_ghz = TRUE_VALUES[name]
    rows = tables[name].rows
    paths = rows.dropna(subset="gain_db")
    assert len(rows.filter(["user", "time_s"]).drop_duplicates()) == samples
    assert (len(rows) - len(paths), len(paths)) == (silent, count)
    # The true values have four decimals.
    assert paths[["gain_db", "aod_az_deg"]].iloc[0].tolist() == pytest.approx([gain_db, azimuth_deg], abs=5e-5)
    assert tables[name].carrier_ghz == carrier_ghz


def test_the_two_new_york_formats_agree(tables):
    insite, deepmimo = tables["insite/deepmimo-newyork-3p5"], tables["deepmimo-v3/newyork-3p5"]
    assert insite.bs_m == deepmimo.bs_m
    # InSite counts receivers from 1, and DeepMIMO from 0. The latter stores single precision.
    pd.testing.assert_frame_equal(insite.rows, deepmimo.rows.assign(user=deepmimo.rows["user"] + 1), rtol=1e-6, atol=0)


@pytest.mark.parametrize(
    "name",
    [
        "path-table/munich-walks-28.csv",
        "insite/ufpa-iter0",
        "deepmimo-v3/newyork-3p5",
        "deepmimo-v4/street-canyon-28",
        "qd/nist-lroom-60",
    ],
)
def test_direct_paths_follow_the_geometry(tables, name):
    table = tables[name]
    offset = table.rows[["x_m", "y_m", "z_m"]].to_numpy() - table.bs_m
    distance = np.linalg.norm(offset, axis=1)
    direct = np.abs(table.rows["delay_s"].to_numpy() * LIGHT_MPS - distance) < 0.005
    rows, towards = table.rows[direct], (offset / distance[:, None])[direct]
    assert len(rows) >= 5
    for end, sign in (("aod", 1), ("aoa", -1)):
        azimuth, zenith = np.radians(rows[[f"{end}_az_deg", f"{end}_zen_deg"]].to_numpy().T)
        ray = np.column_stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)])
        np.testing.assert_allclose(ray, sign * towards, atol=1e-3)
    if "phase_rad" in rows:
        # With no bounce the phase is the delay's alone. Delays of six digits leave it uncertain by 0.01 rad.
        residue = np.exp(1j * (rows["phase_rad"] + 2e9 * np.pi * table.carrier_ghz * rows["delay_s"]))
        np.testing.assert_allclose(residue, 1, atol=0.03)


@pytest.mark.parametrize("name", ["insite/ufpa-rosslyn-28", "insite/ufpa-iter0", "insite/deepmimo-newyork-3p5"])
def test_a_dod_file_agrees_with_its_paths_file(data, tables, name):
    rows = read_paths(next((data / name).glob("*.dod.*"))).rows
    for column in rows:
        # Rounding to three decimals can change the order of nearly equal paths.
        ours, theirs = (frame.sort_values(["user", column])[column] for frame in (rows, tables[name].rows))
        np.testing.assert_allclose(ours, theirs, atol=1e-3)


def test_a_reverse_link_mirrors_the_forward_one_without_its_paths_of_no_direction(data, tables):
    reverse = read_paths(data / "qd/wigig-lroom/Tx1Rx0.txt")
    forward = tables["qd/wigig-lroom/Tx0Rx1.txt"]
    assert any("130 paths with an angle of NaN" in note for note in reverse.notes)
    ours, theirs = (table.rows[table.rows["time_s"] == 0] for table in (reverse, forward))
    np.testing.assert_allclose(ours[["gain_db", "aod_zen_deg"]], theirs[["gain_db", "aoa_zen_deg"]], atol=1e-3)


@pytest.mark.parametrize("name", ["nyusim/myers-28-nlos/OmniPDPInfo.txt", "qd/nist-lroom-60/NodePosition1.dat"])
def test_a_companion_is_not_taken_for_a_channel(data, name):
    with pytest.raises(InputError, match="holds no paths; name its folder"):
        read_paths(data / name)


@pytest.mark.parametrize("name", ["munich-walks", "munich-points"])
def test_the_built_in_tables_are_the_traced_ones(tables, name):
    pd.testing.assert_frame_equal(read_paths(f"builtin:{name}").rows, tables[f"path-table/{name}-28.csv"].rows)


def speeds_mps(rows):
    steps = rows.groupby("user")[["time_s", "x_m", "y_m"]].diff().dropna()
    return np.hypot(steps["x_m"], steps["y_m"]) / steps["time_s"]


def test_eth_pedestrians(data):
    rows = read_walks(data / "mobility/eth-univ").rows
    assert (rows["user"].nunique(), len(rows)) == (360, 8908)
    assert speeds_mps(rows).median() == pytest.approx(1.47, abs=0.005)


@pytest.mark.parametrize("name", ["bonnmotion.ns_movements", "default.ns_movements"])
def test_ns2_nodes_rest_or_move_at_a_stated_speed(data, name):
    path = data / "mobility/ns2" / name
    stated = [float(line.split()[-1].strip('"')) for line in path.read_text().splitlines() if "setdest" in line]
    speeds = speeds_mps(read_walks(path).rows).to_numpy()
    assert speeds.max() > 1
    assert np.abs(speeds[:, None] - [0, *stated]).min(axis=1).max() < 1e-3
