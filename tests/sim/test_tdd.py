"""TDD: the pattern's shares and waits, knowledge by sounding, and prediction."""

import numpy as np
import pytest
from cells import FREE, SMALL, TWO, of, run, scenario, single_paths, table, watched

import mmcell
from mmcell.radio.duplex import Duplex
from mmcell.station.beliefs.wiener import filters

TDD = {"cell.duplex": "tdd"}
SOUNDED = TDD | {"csit.feedback": "sounding", "covariance.estimator": "genie"}
BRIEF = {"duration_s": 0.02, "cell.antennas": 16, "cell.subbands": 2, "covariance.estimator": "genie"}
SYMBOL_S = 0.125e-3 / 14


def walkers(folder, users=3, doppler_hz=90.0, gain_db=-95):
    """Each has four paths at its own angles, delays and Doppler shifts."""
    rng = np.random.default_rng(5)
    paths = [
        {"user": user, "gain_db": gain_db, "aod_az_deg": rng.uniform(-50, 50), "delay_ns": rng.uniform(0, 60)}
        | {"doppler_hz": rng.uniform(-doppler_hz, doppler_hz)}
        for user in range(users)
        for _ in range(4)
    ]
    return table(folder, paths) | {"users.speed_mps": 1.0, "scheduler.algorithm": "all"}


@pytest.mark.parametrize(
    ("pattern", "special", "down", "up"),
    [
        ("DDDSU", [10, 2, 2], 52 / 70, 16 / 70),
        ("DDSU", [11, 3, 0], 39 / 56, 14 / 56),
        ("DDDSU", [12, 2, 0], 54 / 70, 0.2),
    ],
)
def test_the_downlinks_share_comes_off_the_rate(tmp_path, pattern, special, down, up):
    keys = BRIEF | single_paths(tmp_path, [10]) | {"schemes": ["covariance-jsdm"], "covariance.estimator": "windowed"}
    keys |= {"duration_s": 0.04, "covariance.window_ms": 5, "output.warmup_s": 0.01, "covariance.noise": False}
    fdd, tdd = run(keys), run(keys, TDD, {"cell.tdd_pattern": pattern, "cell.tdd_special": special})
    assert tdd.scenario.frame_ms == 0.125 * len(pattern)
    assert of(tdd).item() / of(fdd).item() == pytest.approx(down, rel=1e-3)
    assert of(fdd, "sounding_fraction").item() / of(tdd, "sounding_fraction").item() == pytest.approx(up, rel=0.05)


def test_frames_of_one_slot_follow_the_pattern_and_net_the_same(tmp_path):
    keys = BRIEF | TDD | single_paths(tmp_path, [10, -30]) | {"schemes": ["covariance-jsdm"]}
    periods, slots = run(keys), run(keys, {"frame_ms": 0.125})
    rates = slots.frames.net_mbps.to_numpy().reshape(-1, 5).mean(axis=0)
    assert rates / rates[0] == pytest.approx([1, 1, 1, 10 / 14, 0], abs=1e-3)
    assert of(slots).item() == pytest.approx(of(periods).item(), rel=1e-3)


def test_one_strong_user_nets_the_peak_rate_of_ts_38_306(tmp_path):
    keys = {"cell.bandwidth_mhz": 400, "link.rate": "nr", "link.mcs_table": "qam64", "link.overhead": 0.27}
    keys |= {"schemes": ["covariance-jsdm"], "channel.xpr_db": np.inf, "duration_s": 0.05}
    assert of(run(BRIEF, TDD, TWO, keys, single_paths(tmp_path, [0], -80))).item() == pytest.approx(2400, rel=0.05)


def test_a_device_waits_for_the_next_uplink_symbol():
    duplex = Duplex.of(scenario(TDD).cell)
    for symbol, sent in ((0, 54), (53.5, 54), (54.5, 54.5), (69.9, 69.9), (70, 124)):
        assert duplex.next_uplink(round(symbol * SYMBOL_S * 1e9)) == pytest.approx(sent * SYMBOL_S * 1e9, abs=1)


@pytest.mark.parametrize(
    ("feedback", "delay_ms", "slots"), [("quantized", 0, 4), ("quantized", 0.7, 9), ("sounding", 0.3, 7)]
)
def test_reports_and_soundings_serve_only_after_the_uplinks_turn(tmp_path, feedback, delay_ms, slots):
    keys = {"csit.feedback": feedback, "csit.delay_ms": delay_ms, "frame_ms": 0.125, "schemes": ["full-csit"]}
    keys |= {"duration_s": 0.002, "cell.antennas": 4, "csit.coherence_mhz": 50, "csit.bits": 4}
    frames = watched(BRIEF, TDD, walkers(tmp_path, 2, 1.0), keys)[1]["full-csit"]
    informed = [len(it.served) and not np.allclose(it.beams[0], it.beams[1], atol=1e-4) for it in frames]
    assert informed.index(True) == slots + (slots % 5 == 4)  # nothing is sent in an uplink slot


def test_soundings_show_the_downlinks_own_channel_without_pilots_or_reports(tmp_path):
    still = walkers(tmp_path, doppler_hz=0.0) | {"users.speed_mps": 0, "users.dwell_speed_mps": 0, "csit.noise": False}
    result = run(BRIEF, SOUNDED, still, {"schemes": ["jsdm", "adaptive", "full-csit"], "csit.period_ms": 2.5})
    assert "jsdm pays in soundings" in " ".join(result.manifest["notes"])
    assert (of(result, "training_fraction") == 0).all() and (of(result, "feedback_mbps") == 0).all()
    assert of(result, "sgcs")["full-csit"] > 0.995 and of(result, "report_period_ms")["full-csit"] == pytest.approx(2.5)


def test_a_sounding_is_as_noisy_as_the_devices_power_makes_it(tmp_path):
    """Only the product of the device's power and the path gain counts."""
    keys = BRIEF | SOUNDED | {"schemes": ["full-csit"], "csit.period_ms": 0.625, "users.speed_mps": 0}
    sgcs = [
        of(
            run(keys, walkers(tmp_path, 1, 0.0, gain_db), {"users.speed_mps": 0, "users.tx_power_dbm": dbm}), "sgcs"
        ).item()
        for gain_db, dbm in ((-100, -25), (-90, -35), (-100, 0))
    ]
    assert sgcs[0] == pytest.approx(sgcs[1], abs=0.005) and sgcs[0] < 0.9 < 0.97 < sgcs[2]


@pytest.mark.parametrize(("scheme", "symbols"), [("jsdm", 3), ("full-csit", 8)])
def test_few_chains_hear_a_symbol_through_one_setting(tmp_path, scheme, symbols):
    """Three groups take a symbol each, and 16 antennas on 2 chains take 8. Four periods have 64 uplink symbols."""
    keys = {"precoder.rf_chains": 2, "csit.period_ms": 2.5, "schemes": [scheme]}
    result = run(BRIEF, SOUNDED, keys, single_paths(tmp_path, [-40, 0, 40]))
    assert of(result, "sounding_fraction").item() == pytest.approx(symbols / 64)


def test_soundings_come_only_as_often_as_the_uplink_has_room(tmp_path):
    keys = {"precoder.rf_chains": 1, "cell.antennas": 64, "csit.period_ms": 0.625, "schemes": ["full-csit"]}
    summary = run(BRIEF, SOUNDED, keys, {"duration_s": 0.1}, single_paths(tmp_path, [0])).summary.iloc[0]
    assert summary.sounding_fraction == pytest.approx(0.9, abs=0.03)
    assert summary.report_period_ms == pytest.approx(0.625 * 64 / 16 / 0.9, rel=0.03)


def test_other_cells_soundings_interfere_once_the_combs_run_out(tmp_path):
    """Each user is as loud at the other cell, from elsewhere. The kept symbols hold 1,786 tones a period."""
    links = ((0, -95, 0), (1, -96, 40)), ((0, -96, -40), (1, -95, 0))
    rows = [[{"user": u, "gain_db": g, "aod_az_deg": az + turn} for u, g, az in it for turn in (0, 9)] for it in links]
    sites = [{"file": table(tmp_path, it, f"{number}.csv")["channel.file"]} for number, it in enumerate(rows)]
    keys = BRIEF | SOUNDED | {"network.sites": sites, "cell.boresight_deg": 0, "schemes": ["full-csit"]}
    keys |= {"users.speed_mps": 0, "users.dwell_speed_mps": 0, "csit.period_ms": 0.625, "duration_s": 0.06}
    roomy, crowded = (of(run(keys, {"csit.coherence_mhz": mhz}), "sgcs").item() for mhz in (0.25, 0.1))
    assert roomy > 0.999 and crowded < 0.99


def test_the_wiener_filter_makes_the_error_that_it_states():
    rng, past, ahead = np.random.default_rng(1), np.arange(4) * 0.1, np.array(0.55)
    shifts, phases = np.cos(rng.uniform(0, 2 * np.pi, (4000, 20))), rng.uniform(0, 1, (4000, 20))
    fading = np.exp(2j * np.pi * (shifts * np.append(past, ahead)[:, None, None] + phases)).sum(axis=2) / 20**0.5
    weights, correlation = filters(past, ahead, 1e-3)
    predicted = weights @ fading[:4]
    assert np.mean(abs(predicted) ** 2) == pytest.approx(1, abs=0.06)
    assert np.mean(predicted * fading[4].conj()).real == pytest.approx(correlation, abs=0.06) and correlation > 0.9


@pytest.mark.parametrize("keys", [SOUNDED, SOUNDED | TWO, {"csit.bits": 16, "covariance.estimator": "genie"}])
def test_prediction_follows_walkers(tmp_path, keys):
    keys = BRIEF | keys | walkers(tmp_path) | {"schemes": ["full-csit"], "csit.period_ms": 1.25, "duration_s": 0.06}
    held, predicted = (run(keys, {"csit.predictor": it}).summary.iloc[0] for it in ("none", "wiener"))
    assert 1 - predicted.sgcs < (1 - held.sgcs) / 4 and predicted.net_mbps > held.net_mbps


@pytest.mark.parametrize("keys", [{"hardware.phase_walk_deg": 200}, {"hardware.carrier_offset_hz": 1000}])
def test_prediction_that_does_not_hold_is_given_up(tmp_path, keys):
    keys = BRIEF | SOUNDED | walkers(tmp_path) | keys | {"schemes": ["full-csit"], "csit.period_ms": 1.25}
    held, predicted = (run(keys, {"csit.predictor": it, "duration_s": 0.08}) for it in ("none", "wiener"))
    assert of(predicted).item() > 0.96 * of(held).item()


def test_the_street_runs_its_three_schemes():
    summary = run(
        {"duration_s": 0.06, "users.count": 9, "covariance.window_ms": 10, "covariance.soundings": 1}, base="street"
    ).summary
    assert list(summary.scheme) == ["beam-sweep", "covariance-jsdm", "jsdm"]
    assert (summary.net_mbps > 500).all() and (summary.layers <= 12).all() and (summary.layers > summary.streams).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"csit.feedback": "sounding"}, "needs cell.duplex = 'tdd'"),
        (TDD | {"frame_ms": 1}, "one slot of 0.125 ms, or whole periods .* 0.625 ms"),
        (TDD | {"covariance.uplink_carrier_ghz": 27}, "the uplink has the downlink's carrier"),
        ({"cell.tdd_pattern": "DDXU"}, "capitals D, S and U"),
        ({"cell.tdd_pattern": "DDS", "cell.tdd_special": [12, 2, 0]}, "has no uplink"),
        ({"cell.tdd_special": [10, 2, 3]}, "must add up to 14"),
        ({"cell.subcarrier_khz": 100}, "NR has 15, 30"),
        ({"csit.predictor": "wiener", "csit.bands": 13}, "no phases from which to predict"),
    ],
)
def test_what_cannot_be_is_refused(keys, message):
    with pytest.raises(mmcell.InputError, match=message):
        scenario(SMALL, FREE, keys)
