"""Whole runs without the paper's plane waves and narrow band."""

import numpy as np
import pytest
from cells import SCHEMES, of, run, table, watched

WIDE = {"duration_s": 0.016, "covariance.window_ms": 2, "cell.bandwidth_mhz": 800, "cell.subbands": 4}
SQUINT = {"channel.squint": True}
COVARIANCE = {"schemes": ["covariance-jsdm"]}


@pytest.fixture
def users(tmp_path):
    """Three single paths, from 6 m away. Across the band, the last one turns by 1.4 bins."""
    return table(tmp_path, [{"user": k, "gain_db": -100, "aod_az_deg": 25 * k, "delay_s": 2e-8} for k in range(3)])


@pytest.mark.parametrize("estimator", ["windowed", "tracked"])
def test_curved_waves_cost_nothing_once_they_are_learned(users, estimator):
    keys = WIDE | COVARIANCE | {"covariance.estimator": estimator}
    plane, curved = (of(run(users, keys, {"channel.spherical": on})).item() for on in (False, True))
    assert curved == pytest.approx(plane, rel=1e-3)


@pytest.mark.parametrize("estimator", ["genie", "tracked"])
def test_squint_costs_a_digital_array_almost_nothing_under_any_scheme(users, estimator):
    keys = WIDE | {"schemes": SCHEMES, "covariance.estimator": estimator}
    narrow, squinted = (of(run(users, keys, {"channel.squint": on})) for on in (False, True))
    np.testing.assert_allclose(squinted, narrow, rtol=0.01)


@pytest.mark.parametrize("analog", [{"rf_chains": 3}, {"phase_bits": 8}])
def test_an_analog_stage_loses_the_gain_of_the_dirichlet_kernel_and_the_run_says_so(tmp_path, analog):
    variants = {"variants": {"analog": {"scheme": "covariance-jsdm", "precoder": analog}}}
    keys = WIDE | SQUINT | variants | {"schemes": ["covariance-jsdm", "analog"]}
    result, frames = watched(table(tmp_path, [{"user": 0, "gain_db": -100, "aod_az_deg": 30}]), keys)
    offsets = 0.25 * np.array([-300, -100, 100, 300]) / 28e3
    kept = frames["analog"][-1].sinr[0] / frames["covariance-jsdm"][-1].sinr[0]
    np.testing.assert_allclose(kept, (np.sinc(128 * offsets) / np.sinc(offsets)) ** 2, rtol=0.02)
    assert any("beams are analog and turn by up to 1.8 bins" in note for note in result.manifest["notes"])


def test_an_observer_sees_the_channel_at_the_antennas_and_the_beams_that_leave_them(users):
    _, frames = watched(users, WIDE, SQUINT, {"schemes": ["covariance-jsdm", "full-csit"]})
    for frame in (own[-1] for own in frames.values()):
        power = np.abs(np.einsum("kfm,fsm->kfs", frame.channel[frame.served].conj(), frame.beams)) ** 2 / 3
        signal = np.einsum("kfk->kf", power)
        np.testing.assert_allclose(frame.sinr, signal / (1 + power.sum(axis=2) - signal), rtol=1e-3)
        np.testing.assert_allclose(np.linalg.norm(frame.beams, axis=2), 1, atol=1e-5)
        steps = np.angle(frame.channel[2, :, 1:] / frame.channel[2, :, :-1])
        expected = -np.pi * np.sin(np.radians(50)) * (1 + np.array([[-300], [-100], [100], [300]]) / 28e3)
        np.testing.assert_allclose(steps - expected, 0, atol=1e-4)


def test_the_cost_of_squint_does_not_depend_on_the_subbands(users):
    few, many = (of(run(users, WIDE, SQUINT, COVARIANCE, {"cell.subbands": count})).item() for count in (3, 32))
    assert few == pytest.approx(many, rel=1e-3)
