"""Each impairment against its closed form, and on the signals that it should and should not reach."""

import numpy as np
import pytest
from cells import impaired, of, run, single_paths, sinr_db, table, watched

STILL = {"duration_s": 0.02, "cell.antennas": 16, "cell.subbands": 2, "covariance.estimator": "genie"}
STILL |= {"users.speed_mps": 0, "users.dwell_speed_mps": 0, "csit.noise": False, "scheduler.algorithm": "all"}
USERS, ONES = range(3000), np.ones((2, 1, 1, 1), np.complex64)


def phases_deg(impairments, time_s, uplink=False, tones_hz=0.0):
    heard = [impairments.on_tones(user, time_s, ONES, tones_hz, uplink)[:, 0, 0, 0] for user in USERS]
    return np.degrees(np.angle(heard))


def sharing_paths(folder):
    """Four users with the same six angles, whom only their present channels tell apart."""
    rows = [{"user": user, "gain_db": -60, "aod_az_deg": az} for user in range(4) for az in range(-50, 51, 20)]
    return table(folder, rows) | {"schemes": ["full-csit"], "csit.period_ms": 0.625, "cell.duplex": "tdd"}


@pytest.mark.parametrize("gain_db", [-50, -105])
def test_distortion_caps_the_sinr(tmp_path, gain_db):
    keys = STILL | single_paths(tmp_path, [10], gain_db) | {"schemes": ["covariance-jsdm"]}
    ideal, distorted = (run(keys, {"hardware.evm": evm}).users.sinr_db.iloc[-1] for evm in (0, 0.035))
    assert distorted == pytest.approx(-10 * np.log10((1 + 0.035**2) * 10 ** (-ideal / 10) + 0.035**2), abs=0.01)
    assert gain_db < -100 or distorted == pytest.approx(29.1, abs=0.05)


def test_distortion_is_alike_for_all_who_hear_one_pilot():
    ones = np.ones((4000, 2, 2, 3), np.complex64)
    down, up = (impaired(evm=0.1).on_tones(0, 0.0, ones, 0.0, uplink) - 1 for uplink in (False, True))
    assert np.std(down) == pytest.approx(0.1, rel=0.03) and np.std(up) == pytest.approx(0.1, rel=0.03)
    assert (down == down[:, :1]).all() and (up == up[:, :, :1, :1]).all() and (down[..., 0] != down[..., 1]).all()


def test_calibration_errors_have_their_deviations_and_reach_only_the_uplink():
    impairments, ones = (
        impaired((2, 2000), calibration_db=0.7, calibration_deg=5),
        np.ones((1, 1, 2, 2000), np.complex64),
    )
    errors = impairments.on_tones(0, 0.0, ones, 0.0, True)
    assert 10 * np.log10(np.mean(abs(errors - 1) ** 2)) == pytest.approx(-18.5, abs=0.3)
    assert np.degrees(np.angle(errors)).std() == pytest.approx(5, rel=0.05)
    assert (impairments.on_tones(0, 0.0, ones, 0.0, False) == 1).all()


def test_calibration_limits_the_nulls_made_from_soundings_and_not_those_from_reports(tmp_path):
    def mean_db(feedback, degrees):
        keys = {"csit.feedback": feedback, "csit.bits": 32, "hardware.calibration_deg": degrees}
        return sinr_db(watched(STILL, sharing_paths(tmp_path), keys)[1]["full-csit"][-3:]).mean()

    assert mean_db("quantized", 5) == mean_db("quantized", 0) > 40 and mean_db("sounding", 0) > 40
    assert 10 < mean_db("sounding", 2) - mean_db("sounding", 8) < 18  # the error's power rises by 12 dB
    assert 15 < mean_db("sounding", 5) < 35


def test_a_carrier_offset_turns_the_phase_steadily_and_leaks_between_subcarriers():
    impairments = impaired(carrier_offset_hz=100)
    early, late = phases_deg(impairments, 1e-4), phases_deg(impairments, 3e-4)
    assert early.std() == pytest.approx(3.6, rel=0.05)
    np.testing.assert_allclose(late, 3 * early, atol=0.02)
    np.testing.assert_allclose(phases_deg(impairments, 1e-4, uplink=True), -early, atol=0.02)
    caps = impaired(carrier_offset_hz=3000).on_data(np.full((len(USERS), 1), 1e12), USERS)
    assert 10 * np.log10(np.mean(1 / caps)) == pytest.approx(-26.9, abs=0.4)


def test_a_phase_walks_as_the_root_of_time_however_it_is_asked_for():
    impairments = impaired(phase_walk_deg=10)
    start, soon, later = (phases_deg(impairments, time_s)[:, 0] for time_s in (0.001, 0.002, 0.005))
    assert (soon - start).std() == pytest.approx(10, rel=0.05) and (later - start).std() == pytest.approx(20, rel=0.05)
    impairments.on_tones(0, 3.0, ONES, 0.0, False)
    assert phases_deg(impairments, 0.002)[0, 0] == soon[0]


def test_a_timing_offset_is_on_the_uplink_and_a_drift_on_both():
    tones_hz = np.array([0.0, 1e6])
    offset, drift = impaired(timing_offset_ns=20), impaired(timing_drift_ppb=100)
    assert phases_deg(offset, 1.0, True, tones_hz)[:, 1].std() == pytest.approx(7.2, rel=0.05)
    assert not phases_deg(offset, 1.0, False, tones_hz).any()
    down, up = (phases_deg(drift, 0.1, uplink, tones_hz) for uplink in (False, True))
    assert down[:, 1].std() == pytest.approx(3.6, rel=0.05) and not down[:, 0].any()
    np.testing.assert_allclose(up, -down, atol=0.02)


@pytest.mark.parametrize("feedback", ["analog", "sounding"])
def test_a_phase_or_delay_common_to_all_ports_changes_nothing_for_one_instant(tmp_path, feedback):
    clocks = {"hardware.phase_walk_deg": 90, "hardware.timing_offset_ns": 200, "hardware.timing_drift_ppb": 1000}
    keys = STILL | sharing_paths(tmp_path) | {"csit.feedback": feedback, "cell.tx_power_dbm": -10}
    assert of(run(keys, clocks)).item() == pytest.approx(of(run(keys)).item(), rel=1e-4)


def test_a_timing_offset_misaims_pilots_that_rest_on_the_uplinks_delays():
    keys = {"schemes": ["predictive"], "duration_s": 0.12, "cell.antennas": 32, "cell.subbands": 2, "users.count": 6}
    ideal, late = (of(run(keys, {"hardware.timing_offset_ns": ns}, base="munich"), "sgcs").item() for ns in (0, 20))
    assert ideal > 0.9 and not late > ideal - 0.05


def test_a_wrongly_told_speed_sets_the_period_and_not_the_fading(tmp_path):
    told = impaired(speed_error=0.3).told_speeds(USERS, np.full(len(USERS), 2.0))
    assert (told.mean(), told.std()) == pytest.approx((2, 0.6), rel=0.05)
    keys = STILL | single_paths(tmp_path, [0]) | {"schemes": ["jsdm"], "csit.period_ms": "coherence", "seed": 1}
    keys |= {"users.speed_mps": 1, "duration_s": 0.2}
    true, wrong = (of(run(keys, {"hardware.speed_error": it}), "report_period_ms").item() for it in (0, 0.3))
    assert true / wrong == pytest.approx(told[0] / 2, rel=0.02)
