"""The device's fit of each port, and what its bits can carry."""

import numpy as np
import pytest

from mmcell.feedback.path_gains import LEVEL_BITS, PathReport, field_bits, quantize
from mmcell.radio.signals import Heard, Request

SPACING_S = 0.003
GAINS, DOPPLER_HZ = np.array([300.0, 40j, -9 + 5j]), np.array([117.0, -96.5, 3.0])


def pilots(number, labels=(1, 2, 3), noise=0.0):
    ports, time_s = np.array(labels) - 1, number * SPACING_S
    values = GAINS[ports] * np.exp(-2j * np.pi * DOPPLER_HZ[ports] * time_s) + noise
    quiet = np.zeros(len(labels))
    return Heard(
        values[None, None, None], Request(0, time_s, 1, None, quiet, quiet, spacing_s=SPACING_S, labels=ports + 1)
    )


def through(device, measurement):
    """The station's estimate from a report on these pilots, and its bits."""
    device.hear(measurement)
    payload, bits = device.encode(measurement)
    return PathReport(16).decode(payload, measurement.request), bits


def test_two_clean_pilots_give_each_gain_and_doppler_shift():
    device = PathReport(16)
    device.hear(pilots(0))
    read, _ = through(device, last := pilots(1))
    assert np.allclose(read.values, last.channel, rtol=1e-3) and np.allclose(read.doppler_hz, DOPPLER_HZ, atol=0.02)


def test_a_paths_layers_and_polarisations_share_one_doppler_shift():
    device, copies = PathReport(16), np.array([[1, 0.01j], [-0.3, 0.5 + 0.5j]])[..., None]
    first, last = (it._replace(channel=it.channel * copies) for it in (pilots(0), pilots(1)))
    device.hear(first)
    read, bits = through(device, last)
    assert np.allclose(read.values, last.channel, atol=0.05) and np.allclose(read.doppler_hz, DOPPLER_HZ, atol=0.02)
    assert bits == 8 + 3 * (4 * (15 + 16) + 17)


def test_a_port_keeps_its_history_when_others_come_and_go():
    device = PathReport(16)
    device.hear(pilots(0, (1, 2)))
    read, bits = through(device, pilots(1, (2, 3)))
    assert read.doppler_hz[0] == pytest.approx(DOPPLER_HZ[1], abs=0.02)
    assert bits == 8 + 2 * 3 * 16


def test_a_steady_port_is_averaged_over_many_noisy_pilots():
    device, rng, errors = PathReport(16), np.random.default_rng(2), []
    for number in range(200):
        read, _ = through(device, pilots(number, noise=rng.normal(0, 0.5**0.5, (3, 2)) @ [1, 1j]))
        errors.append(read.values - pilots(number).channel)
    assert np.mean(np.abs(errors[30:]) ** 2) < 0.5  # one pilot alone has an error of 1


@pytest.mark.parametrize("bits", [2, 5, 8, 32])
def test_the_payload_is_whole_numbers_that_fit_their_bits(bits):
    rng = np.random.default_rng(bits)
    for scale in (0.0, 1e-6, 1.0, 1e9):
        payload = quantize(scale * rng.normal(size=(16, 2)) @ [1, 1j], rng.uniform(-400, 400, 16), SPACING_S, bits)
        assert 0 <= payload.level < 2**LEVEL_BITS and sum(field_bits(bits)) == 3 * bits
        for values, width in zip((payload.amplitudes, payload.phases, payload.dopplers), field_bits(bits), strict=True):
            assert values.dtype.kind == "i" and 0 <= values.min() <= values.max() < 2**width


@pytest.mark.parametrize("bits", [4, 8])
def test_the_stated_rounding_error_is_the_true_one(bits):
    gains = 100 * np.random.default_rng(3).normal(size=(4000, 2)) @ [1, 1j]
    read = PathReport(bits).decode(
        quantize(gains[None, None], np.zeros(4000), SPACING_S, bits), pilots(0, (1,)).request
    )
    assert np.mean(np.abs(read.values - gains) ** 2) == pytest.approx(read.noise.mean(), rel=0.1)
