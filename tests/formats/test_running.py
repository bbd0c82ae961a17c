"""Each real file runs as it is."""

import numpy as np
import pytest
from formats.test_real_files import TRUE_VALUES

import mmcell
from mmcell.formats import read_walks

SMALL = {"duration_s": 0.012, "cell.antennas": 16, "cell.subbands": 2, "covariance.window_ms": 2.0}
CARRIERS_GHZ = {name: values[-1] for name, values in TRUE_VALUES.items()} | {"qd/wigig-lroom/Tx1Rx0.txt": None}


def check_served(result):
    assert len(result.frames) == 12 * len(result.summary)
    assert np.isfinite(result.frames["net_mbps"]).all()
    assert (result.summary["net_mbps"] > 0).all()


@pytest.mark.parametrize("name", CARRIERS_GHZ)
def test_a_channel_file_runs_at_its_own_carrier(data, name):
    users = 1 if name.startswith("qd") else 3
    result = mmcell.run(mmcell.Scenario().set(SMALL | {"channel.file": data / name, "users.count": users}))
    check_served(result)
    assert result.users["user"].nunique() == users
    assert result.scenario.cell.carrier_ghz == (CARRIERS_GHZ[name] or 28)


@pytest.mark.parametrize("name", ["eth-univ/obsmat.txt", "ns2/bonnmotion.ns_movements", "ns2/default.ns_movements"])
def test_a_file_of_walks_runs(data, name):
    file = data / "mobility" / name
    first = read_walks(file).rows.iloc[0]
    near = [first["x_m"] - 20, first["y_m"], 10.0]
    result = mmcell.run(mmcell.Scenario().set(SMALL | {"users.file": file, "cell.position_m": near}))
    check_served(result)
    logged = result.users[result.users["user"] == first["user"]].iloc[0]
    # The fastest node covers 0.6 m in the run.
    assert (logged["x_m"], logged["y_m"]) == pytest.approx((first["x_m"], first["y_m"]), abs=1.0)
