"""Pilots and feedback, counted by hand, and what knowledge is worth."""

import numpy as np
import pytest
from cells import FREE, SCHEMES, SMALL, WITH_COVARIANCES, of, run, table

# 10 MHz in five bands of 2 MHz, blocks of 4 ms, and so 10,000 symbols a frame.
TINY = {
    "duration_s": 0.016,
    "cell.antennas": 16,
    "cell.bandwidth_mhz": 10,
    "cell.subbands": 2,
    "csit.coherence_ms": 4,
    "csit.period_ms": "coherence",
    "csit.coherence_mhz": 2,
    "csit.bits": 6,
    "covariance.estimator": "genie",
    "schemes": SCHEMES[:4],
}
SEATED = {"cell.antennas": 48, "cell.subbands": 4, "duration_s": 0.1, "covariance.window_ms": 10}
MUNICH = {"users.count": 12, "cell.antennas": 64, "cell.subbands": 4, "duration_s": 0.06}
EXACT = {"covariance.estimator": "genie", "csit.feedback": "analog", "csit.noise": False, "csit.delay_ms": 0}


@pytest.fixture
def three_users(tmp_path):
    """With one, two and three paths of equal power, in bins of their own."""
    bins = [(0, -6), (1, -3), (1, -1), (2, 1), (2, 3), (2, 6)]
    rows = [{"user": k, "gain_db": -100, "aod_az_deg": np.degrees(np.arcsin(i / 8))} for k, i in bins]
    return table(tmp_path, rows)


@pytest.mark.parametrize(
    ("keys", "scheme", "pilots", "bits"),
    [
        ({}, "covariance-jsdm", 0, 0),
        ({}, "jsdm", (1 + 2 + 3) * 5, (1 + 2 + 3) * 6 * 5),
        ({}, "full-csit", 16 * 5, 3 * 16 * 6 * 5),
        # 4 rotations, 1,820 sets of beams, the strongest of 4, its gain; then 3 bits a beam, and 4 a band if not 0
        ({}, "type2", 16 * 5, 3 * (2 + 11 + 2 + 4 + 3 * 3) + (0 + 1 + 2) * 4 * 5),
        ({"precoder.beams_per_group": 2}, "jsdm", 3 * 2 * 5, 3 * 2 * 6 * 5),
        ({"precoder.beams_per_group": 8}, "jsdm", 16 * 5, 3 * 8 * 6 * 5),
        ({"csit.pilots": "shared"}, "jsdm", 3 * 5, (1 + 2 + 3) * 6 * 5),
        ({"csit.feedback": "analog"}, "full-csit", 16 * 5, 3 * 16 * 2 * 5),
        ({"csit.feedback": "ideal"}, "full-csit", 0, 0),
        ({"cell.subbands": 7}, "full-csit", 16 * 5, 3 * 16 * 6 * 5),
    ],
)
def test_pilots_and_bits_of_a_tiny_cell(three_users, keys, scheme, pilots, bits):
    result = run(TINY, three_users, keys, {"schemes": [scheme]})
    frames, (summary,) = result.frames, result.summary.itertuples()
    assert frames.training_symbols.tolist() == [pilots, 0, 0, 0] * 4
    assert frames.feedback_bits.tolist() == [bits, 0, 0, 0] * 4
    assert (frames.streams == 3).all() and (frames.pilot_symbols == 3 * 5).all()
    np.testing.assert_allclose(frames.net_mbps, frames.gross_mbps * (1 - (frames.training_symbols + 15) / 10_000))
    assert summary.training_fraction == pytest.approx(pilots / 40_000)
    assert summary.feedback_mbps == pytest.approx(bits / 4000)


def test_blocks_that_do_not_fit_the_frames_are_all_counted(three_users):
    for period_ms, blocks in ((0.25, 64), (1.6, 10)):
        frames = run(TINY, three_users, {"csit.period_ms": period_ms, "schemes": ["full-csit"]}).frames
        assert (frames.training_symbols.sum(), frames.feedback_bits.sum()) == (blocks * 80, blocks * 1440)


def test_sounding_is_counted(three_users):
    result = run(TINY, three_users, {"covariance.estimator": "windowed", "covariance.window_ms": 4})
    np.testing.assert_allclose(of(result, "sounding_fraction"), 3 * 4 / 10_000)


def test_the_worked_example_of_the_manual():
    keys = {"csit.coherence_mhz": 2, "covariance.estimator": "genie", "schemes": ["full-csit"], "cell.subbands": 1}
    keys |= {"csit.period_ms": "coherence", "users.dwell_s": 0}
    result = run(keys, {"cell.radius_m": 30, "duration_s": 0.009, "scheduler.algorithm": "all"})
    assert result.manifest["coherence_ms"] == pytest.approx(4.529, abs=1e-3)
    assert result.frames.training_symbols.max() == 6400 and result.frames.feedback_bits.max() == 819_200


def test_exact_fresh_reports_give_the_ideal_rate():
    keys = {"scheduler.algorithm": "all", "precoder.rank_floor_db": 60, "schemes": ["jsdm", "full-csit"]}
    keys |= {
        "users.playback": 0.001,
        "csit.coherence_mhz": 0.2,
        "duration_s": 0.008,
    }  # no age, and no gap between bands
    ideal, real = (run(MUNICH, keys, more, base="munich") for more in (FREE, EXACT | {"csit.period_ms": 1}))
    np.testing.assert_allclose(of(real, "gross_mbps"), of(ideal, "gross_mbps"), rtol=0.002)


@pytest.mark.parametrize("delay_ms", [0, 1, 2, 3, 10])
def test_no_age_of_report_is_worse_than_none(delay_ms):
    keys = {"scheduler.algorithm": "all", "csit.delay_ms": delay_ms, "csit.period_ms": 1, "schemes": WITH_COVARIANCES}
    gross = of(run(MUNICH, keys, {"duration_s": 0.04, "covariance.window_ms": 8}, base="munich"), "gross_mbps")
    assert (gross >= 0.97 * gross["covariance-jsdm"]).all()


def test_with_stale_reports_the_baselines_select_as_well_as_covariance_jsdm():
    keys = {"schemes": ["covariance-jsdm", "full-csit", "type2"], "cell.antennas": 64, "cell.subbands": 2}
    gross = of(run(keys, {"duration_s": 0.12}, base="munich"), "gross_mbps")
    assert (gross >= 0.97 * gross["covariance-jsdm"]).all()


def test_full_feedback_doubles_with_the_array():
    keys = {"scheduler.algorithm": "all", "schemes": ["full-csit"], "covariance.estimator": "genie"}
    keys |= {"csit.period_ms": "coherence"}
    small, large = (of(run(SMALL, keys, {"cell.antennas": m}), "feedback_mbps").item() for m in (32, 64))
    assert large == pytest.approx(2 * small) and small > 0


def test_a_tight_uplink_hurts_those_who_need_it():
    keys = {"csit.period_ms": 1, "csit.delay_ms": 0, "scheduler.algorithm": "all", "covariance.estimator": "genie"}
    free, tight = (run(MUNICH, keys, more, base="munich") for more in ({}, {"csit.uplink_mbps": 5}))
    kept = of(tight) / of(free)
    assert kept["full-csit"] < kept["jsdm"] < kept["covariance-jsdm"] == 1
    assert tight.frames.feedback_bits.max() == pytest.approx(5000, rel=1e-3)


def test_csit_pays_where_people_sit_together():
    keys = {"duration_s": 0.24, "frame_ms": 2, "cell.subbands": 2}  # two coherence blocks after the warm-up
    rates = of(run(keys, {"schemes": ["covariance-jsdm", "jsdm", "adaptive"]}, base="hotspot"))
    assert rates["jsdm"] > 2 * rates["covariance-jsdm"] and rates["adaptive"] > 0.95 * rates["jsdm"]


def test_adaptive_buys_no_report_that_would_be_stale():
    result = run(SEATED, {"schemes": ["jsdm", "adaptive"], "users.speed_mps": 4, "duration_s": 0.04}, base="hotspot")
    assert of(result, "feedback_mbps")["adaptive"] == 0 < of(result, "feedback_mbps")["jsdm"]
    assert of(result)["adaptive"] > of(result)["jsdm"]


def test_the_losses_lead_from_the_bound_to_the_net_rate():
    keys = {"duration_s": 0.04, "covariance.window_ms": 8}
    result = run(MUNICH, keys, {"output.losses": True}, base="munich")
    rates, lost = (
        result.losses.pivot(index="scheme", columns="cause", values=name) for name in ("net_mbps", "loss_mbps")
    )
    bound = of(run(MUNICH, keys, FREE, base="munich"))[rates.index]
    np.testing.assert_allclose(rates["bound"], bound)
    np.testing.assert_allclose(lost.sum(axis=1), bound - of(result)[rates.index])
    assert (lost.loc["covariance-jsdm"].drop("covariance error") == 0).all()
    assert (lost.loc["full-csit", ["CSIT noise and quantisation", "CSIT age", "training time"]] > 0).all()
