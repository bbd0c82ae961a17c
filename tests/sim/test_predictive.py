"""`predictive` in whole runs: what it gains, what it pays, what it knows when, and where it falls back."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cells import of, run, scenario, single_paths, watched

from mmcell.channel.geometric import GeometricModel

COVARIANCE, PREDICTIVE = BOTH = ["covariance-jsdm", "predictive"]
CROWDED = {
    "schemes": BOTH,
    "duration_s": 0.12,
    "output.warmup_s": 0.03,
    "cell.antennas": 16,
    "cell.subbands": 2,
    "users.count": 8,
    "covariance.estimator": "tracked",
}
"""Of `munich`, with so few antennas that covariances cannot keep the users apart."""
errors_db = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/predictive.py"))["errors_db"]


def late_rates(result):
    """Each scheme's mean rate once the paths have been found."""
    return result.frames[result.frames.time_s >= 0.07].groupby("scheme").net_mbps.mean()


@pytest.mark.parametrize(
    "keys",
    [
        {"frame_ms": 0.5},
        {"csit.period_ms": 20},
        {"cell.antennas": [2, 16], "covariance.estimator": "genie"},
        {"users.gait_sway": 0.3, "csit.uplink_mbps": 0.5},
        {"csit.period_ms": "coherence", "channel.spherical": True},
        {"channel.squint": True, "cell.bandwidth_mhz": 1000, "cell.tx_power_dbm": 40},
    ],
    ids=str,
)
def test_walkers_get_most_of_what_free_knowledge_gives(keys):
    free = {"schemes": [*BOTH, "free"], "variants.free.scheme": "full-csit", "variants.free.csit.feedback": "ideal"}
    rates = late_rates(run(CROWDED, free, keys, base="munich"))
    assert rates[PREDICTIVE] > max(0.9 * rates["free"], 1.1 * rates[COVARIANCE])


@pytest.mark.parametrize("keys", [{}, {"csit.bits": 4}, {"channel.diffuse_share": 0.1, "users.count": 4}], ids=str)
def test_the_stated_error_is_within_3_db_of_the_true_one(keys):
    stated_db, true_db = errors_db(
        scenario(CROWDED, {"duration_s": 0.16, "cell.antennas": 64, "users.count": 12}, keys, base="munich")
    )
    assert abs(stated_db - true_db) < 3 and true_db < -6


def test_every_pilot_notice_sounding_and_bit_is_billed(tmp_path):
    """Two users of one strong path each, at 1 m/s: a pilot on 4 tones every 4 ms, and a report every 8 ms."""
    keys = {"duration_s": 0.1, "cell.antennas": 16, "covariance.estimator": "genie", "csit.period_ms": 8}
    keys |= {"csit.bits": 6, "covariance.noise": False, "schemes": [PREDICTIVE]}
    frames = run(keys, single_paths(tmp_path, [-20, 30], gain_db=-90)).frames
    assert frames.training_symbols[frames.training_symbols > 0].iloc[0] == 2 * (4 + 40)
    steady = frames[-64:]
    assert steady.training_symbols.sum() == 2 * 4 * 16
    assert steady.feedback_bits.sum() == 2 * (8 + 3 * 6) * 8
    assert steady.sounding_symbols.sum() == 2 * 16 * 8


class Turning(GeometricModel):
    """From 80 ms on, the paths keep their angles, delays and powers, but turn the other way."""

    def __call__(self, people):
        paths = super().__call__(people)
        return paths if people.time_s < 0.08 else replace(paths, aoa_az_rad=paths.aoa_az_rad + np.pi)


def test_a_new_doppler_shift_is_unknown_until_a_report_on_it_has_arrived():
    keys = {"schemes": [PREDICTIVE], "channel.model": "plugin:model", "channel.update_ms": 5, "users.dwell_s": 0}
    keys |= {"covariance.estimator": "genie", "csit.delay_ms": 6, "csit.period_ms": 1, "duration_s": 0.09}
    keys |= {"scheduler.algorithm": "all", "users.count": 3, "cell.radius_m": 30}
    beliefs = {}
    for model in (GeometricModel, Turning):

        def precoder(belief, seen=beliefs.setdefault(model, [])):  # noqa: B008
            seen.append(belief.estimates.copy())
            return belief.estimates[:, 0] + 1

        run(CROWDED, keys, {"precoder.method": "plugin:watch"}, plugins={"model": model, "watch": precoder})
    same = [np.allclose(a, b, rtol=0, atol=0.05 * np.abs(a).max()) for a, b in zip(*beliefs.values(), strict=True)]
    assert beliefs[Turning][79].any() and all(same[:87]) and not any(same[87:])


def test_it_changes_no_other_scheme_and_is_full_csit_with_free_knowledge():
    brief = CROWDED | {"duration_s": 0.05, "output.warmup_s": 0}
    others = [COVARIANCE, "jsdm"]
    alone, beside = (of(run(brief, {"schemes": names})) for names in (others, [PREDICTIVE, *others]))
    assert alone.equals(beside[others])
    free = of(run(brief, {"schemes": ["full-csit", PREDICTIVE], "csit.feedback": "ideal"}))
    assert free[PREDICTIVE] == free["full-csit"]


def test_its_reports_do_not_depend_on_the_evaluated_subbands():
    keys = CROWDED | {"schemes": [PREDICTIVE], "duration_s": 0.07, "csit.period_ms": 6, "scheduler.algorithm": "all"}
    (few, at_one), (many, at_three) = (watched(keys, {"cell.subbands": count}, base="munich") for count in (1, 3))
    billed = ["feedback_bits", "training_symbols", "sounding_symbols"]
    assert few.frames[billed].equals(many.frames[billed])
    assert np.allclose(at_one[PREDICTIVE][-1].sinr[:, 0], at_three[PREDICTIVE][-1].sinr[:, 1], rtol=0.01)


@pytest.mark.parametrize(
    "keys",
    [
        {"users.speed_mps": 10, "users.dwell_s": 0},
        {"channel.model": "clusters", "cell.antennas": 256, "users.count": 2},
    ],
    ids=["too fast", "too many paths"],
)
def test_it_falls_back_to_covariance_jsdm_exactly_and_stops_paying(keys):
    frames = run(CROWDED, {"duration_s": 0.15}, keys).frames
    covariance, predictive = (frames[frames.scheme == name][-30:].reset_index() for name in BOTH)
    columns = ["net_mbps", "training_symbols", "feedback_bits", "sounding_symbols"]
    assert covariance.net_mbps.min() > 0 and covariance[columns].equals(predictive[columns])


@pytest.mark.parametrize(
    "keys",
    [
        {"precoder.rf_chains": 4, "precoder.phase_bits": 4},
        {"users.stay_s": 0.08},
        {"traffic.model": "cbr", "link.rate": "nr"},
        {"blockage.rate_hz": 20, "blockage.duration_s": 0.03},
        {"cell.spacing_wavelengths": 1.5},
        {"csit.bits": 2, "csit.delay_ms": 30},
        {"csit.noise": False, "covariance.noise": False, "cell.bandwidth_mhz": 20},
        {"cell.bandwidth_mhz": 0.01},
        {"cell.antennas": 1},
    ],
    ids=str,
)
def test_it_holds_up_against_covariance_beams_under_awkward_keys(keys):
    """In 90 ms, the turns that a few users get move either figure by several percent."""
    result = run(CROWDED, {"cell.radius_m": 50}, keys)
    for figure in ("geomean_mbps", "net_mbps"):
        assert of(result, figure)[PREDICTIVE] >= 0.9 * of(result, figure)[COVARIANCE]
