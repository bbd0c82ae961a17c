"""Beam sweeping: its grid, its bill, its reports, and whom it serves together."""

import numpy as np
import pytest
from cells import of, run, single_paths, table, watched

SWEEP = {"schemes": ["beam-sweep"], "duration_s": 0.1, "output.warmup_s": 0.02, "cell.antennas": 8, "cell.subbands": 1}
SNR_DB = 30 - (-173.975 + 80 + 7)


def azimuths_deg(*bins):
    return np.degrees(np.arcsin(np.array(bins) / 4))


@pytest.mark.parametrize(("bins", "coarse_db"), [(1.0, 0.0), (1.5, -3.87)])
def test_a_finer_beam_wins_back_what_the_coarse_grid_misses(tmp_path, bins, coarse_db):
    frames = watched(SWEEP, single_paths(tmp_path, azimuths_deg(bins)))[1]["beam-sweep"]
    first, last = (10 * np.log10(frames[it].sinr.item()) - (SNR_DB - 100 + 10 * np.log10(8)) for it in (2, -1))
    assert (first, last) == pytest.approx((coarse_db, 0.0), abs=0.05) and not len(frames[0].served)


def test_the_sweep_and_its_reports_are_billed_and_no_covariance_is(tmp_path):
    """Eight beams and two finer ones have 128 subcarriers each. A report names one of ten, and four of eight."""
    keys = SWEEP | single_paths(tmp_path, azimuths_deg(1))
    summary = run(keys).summary.iloc[0]
    assert summary.training_fraction == pytest.approx(10 * 128 / (0.02 * 100e6))
    assert summary.feedback_mbps == pytest.approx((4 + 7 + 4 * (3 + 4)) / 0.02e6) and summary.sounding_fraction == 0
    hybrid = run(keys, {"cell.duplex": "tdd", "precoder.rf_chains": 2}).summary.iloc[0]
    assert hybrid.training_fraction == pytest.approx(5 / (32 * 52))
    assert of(run(keys, {"covariance.estimator": "sample", "covariance.tones": 1})).item() == summary.net_mbps


def test_users_are_served_together_only_if_their_beams_get_along(tmp_path):
    result = run(SWEEP, single_paths(tmp_path, azimuths_deg(-2, 1, 1)))
    served = result.users[result.users.time_s >= 0.02].groupby("user").served.mean()
    assert served.to_numpy() == pytest.approx([1, 0.5, 0.5], abs=0.1)


def test_a_second_path_in_anothers_beam_keeps_them_apart(tmp_path):
    paths = [(0, -90, -2), (1, -90, 1), (0, -91, 1), (1, -91, -2)]
    rows = [{"user": user, "gain_db": gain_db, "aod_az_deg": azimuths_deg(bins)[0]} for user, gain_db, bins in paths]
    assert [of(run(SWEEP, table(tmp_path, it)), "streams").item() for it in (rows[:2], rows)] == [2, 1]


def test_noise_alone_is_not_taken_for_a_beam(tmp_path):
    rows = [{"user": 0, "gain_db": -100, "aod_az_deg": 0}, {"user": 1, "gain_db": -200, "aod_az_deg": 30}]
    users = run(SWEEP, table(tmp_path, rows), {"cell.antennas": 128}).users
    assert users.groupby("user").served.max().tolist() == [1, 0]
