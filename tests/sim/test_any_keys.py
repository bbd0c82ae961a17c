"""What must hold for every scheme under any legal mix of keys. A new key belongs in `CHOICES`."""

from collections import Counter, defaultdict
from contextlib import suppress

import numpy as np
import pytest
from cells import SCHEMES, SEED, scenario

import mmcell
from mmcell.radio.duplex import Duplex

CHOICES = {
    "cell.antennas": [1, 2, 7, 24, [3, 5], [4, 1]],
    "frame_ms": [1, 2],
    "cell.tdd_pattern": ["DDDDDDSU", "DSUU"],
    "cell.duplex": ["fdd", "tdd"],
    "cell.subbands": [1, 3],
    "cell.tx_power_dbm": [-20, 30, 90],
    "cell.element": ["isotropic", "3gpp", "3gpp-indoor"],
    "users.count": [1, 4, 9],
    "users.speed_mps": [0, 1, 20],
    "users.stay_s": [0.02, 60],
    "users.antennas": [1, 4],
    "channel.model": ["geometric", "clusters", "umi", "inh"],
    "cell.carrier_ghz": [28, 28, 3.5],
    "channel.car_share": [0, 0.5],
    "channel.spherical": [False, True],
    "channel.squint": [False, True],
    "blockage.rate_hz": [0, 5],
    "covariance.estimator": ["windowed", "tracked", "sample", "genie"],
    "covariance.noise": [False, True],
    "csit.feedback": ["quantized", "analog", "ideal", "sounding"],
    "csit.predictor": ["none", "wiener"],
    "csit.noise": [False, True],
    "csit.pilots": ["orthogonal", "shared"],
    "csit.period_ms": ["auto", "coherence", 0.5, 3],
    "csit.delay_ms": [0, 1],
    "csit.uplink_mbps": [None, 1],
    "scheduler.algorithm": ["greedy1", "greedy2", "all"],
    "scheduler.epsilon": [0, 0.1],
    "scheduler.fairness": ["proportional", "none"],
    "scheduler.group_similarity": [0.1, 1],
    "precoder.prebeamformer": ["slnr", "bd"],
    "precoder.beams_per_group": ["auto", 1, 30],
    "precoder.rf_chains": [None, 1, 4],
    "precoder.phase_bits": [None, 1, 4],
    "link.rate": ["shannon", "nr"],
    "link.overhead": [0, 0.3],
    "link.receiver_pilots": [None, None, 12],
    "traffic.model": ["full-buffer", "cbr", "ftp3"],
    "traffic.file_mbytes": [0.01, 0.1],
    "cell.polarizations": [1, 2, 2],
    "cell.ports": [None, None, 1, [1, 2], [3, 1]],
    "cell.subarray_tilt_deg": [None, 10],
    "cell.spacing_wavelengths": [0.5, [0.8, 0.45]],
    "users.polarizations": [1, 2, 2],
    "users.ports": [None, 2],
    "users.panels": [1, 2],
    "users.layers": [1, 2, 2, 4],
    "channel.xpr_db": [0, 8, np.inf],
    "csit.bands": [None, None, 1, 5],
    "scheduler.max_layers": [None, 1, 3],
    "hardware.evm": [0, 0.05],
    "hardware.calibration_deg": [0, 10],
    "hardware.carrier_offset_hz": [0, 200],
    "hardware.phase_walk_deg": [0, 20],
    "hardware.timing_offset_ns": [0, 20],
    "hardware.speed_error": [0, 1],
    "network.layout": ["single", "single", "hexagonal"],
    "network.rings": [0],
    "network.detailed_cells": [1, 5],
    "network.coordination": ["none", "covariance"],
}
SHORT = {"schemes": SCHEMES, "duration_s": 0.012, "covariance.window_ms": 4}
STILL = {"users.speed_mps": 0, "users.dwell_speed_mps": 0, "link.rate": "shannon", "traffic.model": "full-buffer"}
PLAIN = {"channel.car_share": 0, "link.receiver_pilots": None, "hardware.evm": 0, "hardware.carrier_offset_hz": 0}


def drawn(seed, **fixed):
    rng = np.random.default_rng([seed, *SEED.values()])
    given = scenario(SHORT, {"seed": int(rng.integers(1000))})
    for key, values in CHOICES.items():
        with suppress(mmcell.InputError):  # a value that those before it rule out
            given = given.set({key: values[rng.integers(len(values))]})
    return given.set(fixed)


@pytest.mark.parametrize("seed", range(24))
def test_numbers_are_finite_and_bits_are_conserved(seed):
    given, observed = drawn(seed), []
    result = mmcell.run(given, observer=observed.append)
    numbers = result.frames.drop(columns="scheme")
    assert np.isfinite(numbers).all(axis=None) and (numbers >= -1e-6).all(axis=None)
    assert (numbers.net_mbps <= numbers.gross_mbps + 1e-9).all() and (numbers.streams <= numbers.users).all()
    most = min(given.precoder.rf_chains or np.inf, given.scheduler.max_layers or np.inf) * given.network.cells
    assert (numbers.streams <= numbers.layers).all() and (
        numbers.layers <= np.minimum(given.users.layers * numbers.streams, most)
    ).all()
    for _, frames in result.frames.groupby("scheme"):
        ledger = (frames.offered_bits - frames.delivered_bits - frames.dropped_bits).cumsum()
        np.testing.assert_allclose(ledger, frames.queued_bits, atol=1e-3)
        np.testing.assert_allclose(frames.net_mbps * given.frame_ms * 1e3, frames.delivered_bits)
    for frame in observed:
        np.testing.assert_allclose(np.linalg.norm(frame.beams, axis=2), 1, atol=1e-4)


@pytest.mark.parametrize("seed", range(24, 36))
def test_the_logged_rate_is_that_of_a_literal_mmse_irc_on_the_observed_channel_and_beams(seed):
    """People keep still, since the log has the mean over a frame and the observer sees its start.

    The two agree to 0.01 dB, but above 60 dB, where single precision ends.
    """
    rates = defaultdict(Counter)

    def observe(frame):
        gains = np.einsum("krfm,fsm->kfrs", frame.matrix[frame.served].astype(complex).conj(), frame.beams)
        gains, sinr = gains / max(len(frame.served), 1) ** 0.5, np.zeros(frame.sinr.shape)
        for layer, subband in np.ndindex(sinr.shape):
            own, others = gains[layer, subband, :, layer], np.delete(gains[layer, subband], layer, axis=1)
            rest = others @ others.conj().T + frame.interference_matrix[layer, subband] + np.eye(len(own))
            sinr[layer, subband] = np.vdot(own, np.linalg.solve(rest, own)).real
        np.testing.assert_allclose(frame.sinr, sinr, rtol=0.0023 if sinr.max(initial=0) < 1e6 else 0.02, atol=1e-4)
        rates[frame.scheme][frame.time_s] += np.log2(1 + sinr).mean(axis=1).sum()

    given = drawn(seed, **STILL, **PLAIN)
    downlink_mhz = 100 * Duplex.of(given.cell).downlink_share
    for scheme, frames in mmcell.run(given, observer=observe).frames.groupby("scheme"):
        np.testing.assert_allclose(
            frames.gross_mbps, downlink_mhz * np.array(list(rates[scheme].values())), rtol=2e-3, atol=1e-6
        )


@pytest.mark.parametrize("seed", range(36, 42))
def test_a_scenario_that_was_written_out_repeats_the_run(seed, tmp_path):
    (file := tmp_path / "cell.toml").write_text((given := drawn(seed)).to_toml())
    assert mmcell.run(mmcell.Scenario.load(file)).frames.equals(mmcell.run(given).frames)
