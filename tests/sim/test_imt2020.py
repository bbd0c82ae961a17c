"""What the networks of IMT-2020 rest on: overhead, receivers that estimate, cars, the office, and weak links."""

import numpy as np
import pytest
from cells import FREE, SMALL, of, run, scenario, watched

import mmcell
from mmcell.air.receiver import with_estimation

UMI = {"network.layout": "hexagonal", "users.count": 42, "cell.antennas": 8, "cell.subbands": 4, "duration_s": 0.01}
UMI |= {"schemes": ["covariance-jsdm"], "covariance.estimator": "genie"}


def test_overhead_comes_off_the_net_rate_alone():
    plain, billed = (run(SMALL, {"link.overhead": share}) for share in (0, 0.3))
    np.testing.assert_allclose(of(billed), 0.7 * of(plain), rtol=1e-3)
    np.testing.assert_allclose(of(billed, "gross_mbps"), of(plain, "gross_mbps"), rtol=1e-3)


@pytest.mark.parametrize("snr", [1.0, 10.0, 300.0])
def test_the_loss_of_estimation_is_that_of_a_receiver_that_estimates(snr):
    """Least squares for the layer, and the covariance from as many other samples. The loss is of the mean's rate."""
    rng, ports, pilots, trials = np.random.default_rng(1), 4, 24, 4000

    def noise(*shape):
        return rng.normal(size=(trials, *shape, 2)) @ [1, 1j] / np.sqrt(2)

    layer, samples = np.full(ports, np.sqrt(snr / ports)), noise(ports, pilots)
    estimate = layer + noise(ports) / np.sqrt(pilots)
    combiner = np.linalg.solve(samples @ samples.conj().mT, estimate[..., None])[..., 0]
    combiner /= np.linalg.norm(combiner, axis=1, keepdims=True)
    sinr = np.abs(np.vecdot(combiner, layer)) ** 2 / (1 + 1 / pilots)  # the estimate's own error stays as noise
    expected = with_estimation(np.array([[snr]]), np.array([1]), ports, pilots).item()
    assert sinr.mean() == pytest.approx(expected, rel=0.05) and expected < 0.9 * snr


def test_fewer_pilots_at_the_receiver_lower_every_sinr():
    keys = SMALL | FREE | {"schemes": ["jsdm"], "duration_s": 0.001}
    exact, few = (watched(keys, {"link.receiver_pilots": pilots})[1]["jsdm"][0].sinr for pilots in (None, 4))
    np.testing.assert_allclose(few, exact**2 / (1.25 * exact + 0.25), rtol=1e-4)


def test_users_in_cars_drive_and_lose_9_db():
    keys = {"users.count": 200, "cell.antennas": 2, "duration_s": 0.024, "output.interval_ms": 12} | FREE
    keys |= {"schemes": ["covariance-jsdm"], "cell.subbands": 1, "channel.update_ms": 6, "users.speed_mps": 0}
    (_, parked), (result, driving) = (watched(keys, {"channel.car_share": it}, base="umi") for it in (0, 1))
    powers = [np.sum(np.abs(it["covariance-jsdm"][0].channel) ** 2, axis=(1, 2)) for it in (parked, driving)]
    loss_db = 10 * np.log10(powers[0] / powers[1])
    assert loss_db.mean() == pytest.approx(9, abs=1.3) and loss_db.std() == pytest.approx(5, abs=1)
    moved_m = result.users.groupby("user")[["x_m", "y_m"]].agg(np.ptp)
    assert np.hypot(moved_m.x_m, moved_m.y_m).to_numpy() == pytest.approx(0.012 * 30 / 3.6, rel=1e-2)


def test_weak_links_give_the_interference_of_their_rays_on_average():
    """With one detailed cell, all interference is by mean power. Users and stations still do the same."""
    whole, outlined = (watched(UMI, {"network.detailed_cells": n}, base="umi")[1]["covariance-jsdm"] for n in (21, 1))
    heard = [{}, {}]
    for frames, levels in zip((whole, outlined), heard, strict=True):
        for frame in frames:
            for user, level in zip(frame.users, frame.interference, strict=True):
                levels.setdefault(user, []).append(level.mean())
    errors_db = [
        10 * np.log10(np.mean(heard[1][user]) / np.mean(heard[0][user])) for user in heard[0].keys() & heard[1]
    ]
    assert len(errors_db) > 35 and abs(np.median(errors_db)) < 0.7 and np.median(np.abs(errors_db)) < 1.3


def test_five_detailed_cells_give_the_rate_of_all():
    whole, few = (of(run(UMI, keys, base="umi")).item() for keys in ({"network.detailed_cells": 21}, {}))
    assert few == pytest.approx(whole, rel=0.015) and few != whole


@pytest.mark.parametrize("name", ["imt2020-indoor", "imt2020-urban"])
def test_the_networks_leave_data_the_share_of_the_band_that_the_source_does(name):
    small = {"duration_s": 0.03, "output.warmup_s": 0.01, "users.count": 30}
    given = scenario(
        small, {"network.rings": 0} if "urban" in name else {"network.layout": "single", "users.count": 10}, base=name
    )
    summary = mmcell.run(given).summary.iloc[0]
    left = (1 - summary.training_fraction - summary.pilot_fraction) * (1 - given.link.overhead)
    assert left == pytest.approx(111 / 168 * 9.36 / 10 * 14 / 15, abs=0.01)


def test_a_small_office_keeps_its_spectral_efficiency():
    """Half of the users of `imt2020-indoor`, briefly. The bounds guard against a change, and are no claim of 3GPP's."""
    result = run({"users.count": 60, "duration_s": 0.07, "output.warmup_s": 0.04}, base="imt2020-indoor")
    summary, users = result.summary.iloc[0], result.users
    assert users.cell.nunique() >= 10 and np.ptp(users.x_m) <= 120 and np.ptp(users.y_m) <= 50
    assert 6.0 < summary.net_mbps / 12 / 10 < 10.2
    assert 0.02 < summary.bler < 0.2 and summary.layers / summary.streams > 1.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"channel.model": "inh", "channel.car_share": 0.5}, "all are in one room"),
        ({"users.nearest_m": 100, "network.layout": "hexagonal"}, "users.nearest_m = 100 leaves no room"),
        ({"users.polarizations": 2, "link.receiver_pilots": 1}, "link.receiver_pilots = 1 cannot show"),
    ],
)
def test_what_cannot_be_is_refused(keys, message):
    with pytest.raises(mmcell.InputError, match=message):
        scenario(keys, base="umi")
