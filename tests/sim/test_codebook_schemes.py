"""The codebooks of Releases 16 to 18 in whole runs: what they pay, what they know, and the keys that they work with."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from cells import of, run, scenario, single_paths

from mmcell import InputError

R16, R17, R18 = CODEBOOKS = ["type2-r16", "type2-r17", "type2-r18"]
WALKERS = {
    "schemes": CODEBOOKS,
    "duration_s": 0.06,
    "cell.antennas": 16,
    "cell.subbands": 2,
    "users.count": 4,
    "covariance.window_ms": 8,
    "covariance.estimator": "tracked",
}
"""Of `munich`."""
errors_db = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/codebooks.py"))["errors_db"]


def late(result):
    """Each scheme's totals over the second half of a run."""
    frames = result.frames[result.frames.time_s >= result.frames.time_s.max() / 2]
    return frames.groupby("scheme").sum(numeric_only=True)


def cosines(result):
    totals = late(result)
    return totals.sgcs_sum / totals.reported_streams


def test_with_free_knowledge_each_is_full_csit():
    rates = of(run(WALKERS, {"schemes": ["full-csit", *CODEBOOKS], "csit.feedback": "ideal"}, base="munich"))
    assert rates.to_numpy() == pytest.approx(rates["full-csit"], rel=1e-6)


@pytest.mark.parametrize(
    "keys",
    [
        {"cell.antennas": 2},
        {"cell.antennas": [3, 5], "csit.type2_combination": 8, "csit.type2_time_units": 8},
        {"csit.coherence_mhz": 100, "csit.type2_combination": 1, "csit.type2_time_units": 1},
        {"csit.coherence_mhz": 0.3, "csit.period_ms": 7},
        {"precoder.rf_chains": 2, "csit.noise": False},
        {"users.playback": 10, "csit.uplink_mbps": 0.1},
        {"traffic.model": "cbr", "link.rate": "nr", "frame_ms": 0.5},
    ],
    ids=str,
)
def test_each_reports_and_serves_under_any_keys(keys):
    result = run(WALKERS, keys, base="munich")
    assert (of(result) > 0).all() and (of(result, "feedback_mbps") > 0).all()


def test_users_may_come_and_go():
    keys = {"users.stay_s": 0.04, "users.count": 6, "cell.radius_m": 20, "duration_s": 0.1}
    result = run(WALKERS, keys)
    assert result.users.user.nunique() > 8 and (of(result, "feedback_mbps") > 0).all()


def test_the_evaluated_subbands_change_no_pilot_and_no_bit():
    few, many = (run(WALKERS, {"cell.subbands": count, "csit.period_ms": 3}, base="munich") for count in (1, 7))
    assert few.frames.training_symbols.equals(many.frames.training_symbols)
    assert of(few, "feedback_mbps").equals(of(many, "feedback_mbps"))


def test_every_pilot_and_bit_is_billed(tmp_path):
    """One user with one path on a beam of the grid, so that a report has one coefficient. 8 bands, and 48 ms.

    The bitmap has 4 beams by 2 delays, and `K` takes 2 bits or 1. Release 18 has 4 rounds of pilots for each report.
    """
    keys = {"duration_s": 0.096, "users.count": 1, "csit.period_ms": 12, "csit.coherence_ms": 3, "users.speed_mps": 0}
    keys |= {"csit.coherence_mhz": 12.5, "csit.noise": False, "csit.type2_combination": 4, "csit.type2_time_units": 1}
    totals = late(run(WALKERS, single_paths(tmp_path, [0.0], -90.0), keys))
    assert totals.training_symbols.to_dict() == {R16: 4 * 16 * 8, R17: 4 * 4, R18: 16 * 16 * 8}
    beams, delays, gain, missed, timing = 2 + 11, 3, 7, 4, 6
    assert totals.feedback_bits.to_dict() == {
        R16: 4 * (beams + delays + 4 * 2 + 2 + gain + missed + timing),
        R17: 4 * gain,
        R18: 4 * (beams + delays + 4 * 2 + 1 + gain + missed + timing),
    }


def test_only_the_predicted_report_keeps_up_with_walkers():
    walking = cosines(run(WALKERS, {"csit.period_ms": 3}, base="munich"))
    assert walking[R18] > 0.94 and 1 - walking[R16] > 3 * (1 - walking[R18]) < 1 - walking[R17]


@pytest.mark.parametrize(("scheme", "playback"), [(R16, 0.04), (R17, 0.04), (R18, 1.0)])
def test_the_stated_error_is_within_3_db_of_the_true_one(scheme, playback):
    """Reports are fresh, since the allowance for age includes a phase that all antennas share."""
    keys = {"schemes": [scheme], "users.playback": playback, "cell.antennas": 64, "cell.subbands": 16}
    stated_db, true_db = errors_db(scenario(WALKERS, keys, {"csit.period_ms": 2, "users.count": 12}, base="munich"))
    assert np.abs(stated_db - true_db) < 3 and true_db < -10


def test_only_release_18_has_a_ninth_combination():
    scenario({"schemes": [R18], "csit.type2_combination": 9})
    with pytest.raises(InputError, match="type2-r17 has the combinations 1 to 8"):
        scenario({"schemes": ["mine"], "variants.mine.scheme": R17, "variants.mine.csit.type2_combination": 9})
