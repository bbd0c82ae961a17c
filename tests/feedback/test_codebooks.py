"""The Type II codebooks of Releases 16 to 18: what they make of channels in their own bases."""

import math

import numpy as np
import pytest
from feedback.pilots import heard_of, on_antennas, through

from mmcell.feedback import type2_r16, type2_r17, type2_r18
from mmcell.feedback.coefficients import QUANTISER_ERROR, quantize_table, read_tables
from mmcell.feedback.extrapolation import extrapolate
from mmcell.feedback.type2_r16 import Type2R16
from mmcell.feedback.type2_r17 import Type2R17
from mmcell.feedback.type2_r18 import Type2R18
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.coherence import band_places
from mmcell.radio.layers import Ports
from mmcell.radio.signals import Heard, Request, TimeUnits

SQUARE = AntennaArray(4, 4)
WORST_ERROR = abs(1 - 2 * math.sqrt(2) / (1 + math.sqrt(2)) * np.exp(1j * np.pi / 16)) ** 2
"""Of one coefficient over its power, -11 dB: halfway between two amplitudes, and halfway between two phases."""


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / math.sqrt(2)


def error_share(estimate, truth):
    """What is left of `truth` after the best complex multiple of `estimate`."""
    return 1 - abs(np.vdot(estimate, truth)) ** 2 / (np.vdot(estimate, estimate) * np.vdot(truth, truth)).real


def aligned(estimate, truth):
    """A precoder may turn each band and time unit by a phase of its own."""
    return estimate * np.exp(1j * np.angle(np.vecdot(estimate, truth)))[..., None]


def forecast_request(bands, units, time_s=0.0):
    """For units of 1.5 ms that start 1 ms after the pilots."""
    times = TimeUnits(units, time_s + 1e-3, 1.5e-3, 2e-3)
    return Request(0, time_s, bands, None, np.ones(16), np.zeros(16), spacing_s=3e-3, units=times)


def through_r16(array, combination, channel, noise=0.0):
    return through(Type2R16(array, Ports(), type2_r16.COMBINATIONS[combination]), heard_of(channel, noise))


def sparse_table(rng, shape, count):
    """`count` coefficients, from 6 to 20 dB under the first one."""
    table = np.zeros(math.prod(shape), complex)
    places = 1 + rng.choice(len(table) - 1, count - 1, replace=False)
    table[places] = 10 ** rng.uniform(-1, -0.3, count - 1) * np.exp(2j * np.pi * rng.random(count - 1))
    table[0] = 1
    return 30 * table.reshape(shape)


def dft_beams(rng, array, count):
    """Orthogonal beams of one rotation, written out from the standard's formula."""
    chosen = rng.choice(array.size, count, replace=False)
    vertical = (chosen // array.columns + rng.integers(4) / 4) / array.rows
    horizontal = (chosen % array.columns + rng.integers(4) / 4) / array.columns
    row, column = np.divmod(np.arange(array.size), array.columns)
    return np.exp(2j * np.pi * (np.outer(vertical, row) + np.outer(horizontal, column))) / math.sqrt(array.size)


def test_off_the_standards_grid_a_report_is_billed_its_pmi_and_the_added_fields():
    rng = np.random.default_rng(0)
    assert through_r16(SQUARE, 4, 30 * gaussian(rng, 13, 16))[1] == 91 + 3 + 7 + 4 + 7
    assert (
        through(Type2R17(Ports(), type2_r17.COMBINATIONS[6], 0.0), heard_of(30 * gaussian(rng, 13, 16)))[1]
        == 119 + 4 + 7
    )


def test_the_weaker_polarisation_keeps_its_precision_under_a_reference_amplitude():
    """It lies 19 dB down, so its own coefficients reach far under the lowest of the eight amplitudes."""
    rng = np.random.default_rng(1)
    table = 2 ** rng.uniform(-3.25, 0, (2, 200)) * np.exp(2j * np.pi * rng.random((2, 200))) * [[0.11], [1]]
    table[1, 0] = 1
    (read,), _ = read_tables([quantize_table(table, table.size, 0.0)])
    assert np.max(np.abs(read - table) ** 2 / np.abs(table) ** 2) <= WORST_ERROR


def test_the_quantiser_errs_as_much_as_it_says():
    rng = np.random.default_rng(1)
    table = np.append(1, 2 ** rng.uniform(-3.25, -0.25, 5000) * np.exp(2j * np.pi * rng.random(5000)))
    read, rounding = read_tables([quantize_table(table[None], len(table), 0.0)])
    shares = np.abs(read - table) ** 2 / np.abs(table) ** 2
    assert shares.max() <= WORST_ERROR
    assert shares.mean() == pytest.approx(QUANTISER_ERROR, rel=0.05)
    assert np.sum(np.abs(read - table) ** 2) == pytest.approx(rounding.sum(), rel=0.05)


@pytest.mark.parametrize("number", type2_r16.COMBINATIONS)
@pytest.mark.parametrize(("shape", "bands"), [((4, 4), 13), ((1, 64), 1), ((1, 64), 37), ((2, 16), 200)])
def test_release_16_reproduces_a_channel_in_its_basis(number, shape, bands):
    rng, array = np.random.default_rng([number, bands]), AntennaArray(*shape)
    codebook = Type2R16(array, Ports(), type2_r16.COMBINATIONS[number]).codebook
    count, beams = codebook.delays(forecast_request(bands, 1), 1), dft_beams(rng, array, codebook.beams)
    window = np.arange(1, bands) if bands <= 19 else np.setdiff1d(np.arange(2 * count) - count // 2, 0)
    delays = np.append(0, rng.choice(window, count - 1, replace=False)) + rng.integers(bands)
    table = sparse_table(rng, (count, len(beams)), codebook.limit(forecast_request(bands, 1), 1))
    channel = np.exp(2j * np.pi * np.outer(np.arange(bands), delays) / bands) @ table @ beams
    estimate = through_r16(array, number, channel)[2]
    others = 1 - abs(table.flat[0]) ** 2 / np.sum(np.abs(table) ** 2)
    assert error_share(aligned(on_antennas(estimate), channel), channel) <= WORST_ERROR * others + 1e-5


@pytest.mark.parametrize("number", type2_r17.COMBINATIONS)
@pytest.mark.parametrize("ports", [1, 5, 16])
def test_release_17_reproduces_a_channel_in_its_basis(number, ports):
    rng, combination = np.random.default_rng([number, ports]), type2_r17.COMBINATIONS[number]
    count, picked = combination.delays, math.ceil(combination.port_share * ports)
    table = sparse_table(rng, (count, picked), math.ceil(combination.sent_share * count * picked))
    channel, delays = np.zeros((13, ports), complex), [0, rng.integers(1, 4)][:count]
    channel[:, rng.permutation(ports)[:picked]] = np.exp(2j * np.pi * np.outer(np.arange(13), delays) / 13) @ table
    values = through(Type2R17(Ports(), combination, 0.0), heard_of(channel))[2].values[:, 0, 0]
    others = 1 - abs(table.flat[0]) ** 2 / np.sum(np.abs(table) ** 2)
    assert error_share(values, channel) <= WORST_ERROR * others + 1e-5


@pytest.mark.parametrize("number", type2_r18.COMBINATIONS)
@pytest.mark.parametrize("units", [1, 2, 4, 8])
def test_release_18_reproduces_a_channel_in_its_basis(number, units):
    rng, report = np.random.default_rng([number, units]), Type2R18(SQUARE, Ports(), type2_r18.COMBINATIONS[number])
    request = forecast_request(13, units)
    shape = report.codebook.delays(request, 1), min(units, 2), report.codebook.beams
    delays = np.append(0, rng.choice(np.arange(1, 13), shape[0] - 1, replace=False)) + rng.integers(13)
    dopplers = np.array([0, rng.integers(1, max(units, 2))][: shape[1]]) + rng.integers(units)
    table = sparse_table(rng, shape, report.codebook.limit(request, shape[1]))
    over_bands = np.exp(2j * np.pi * np.outer(np.arange(13), delays) / 13)
    over_units = np.exp(2j * np.pi * np.outer(np.arange(units), dopplers) / units)
    channel = np.einsum("tf,sq,fqi->tsi", over_bands, over_units, table)
    payload = report.describe(tuple(range(0, 4 * shape[2], 4)), channel[:, :, None, None], np.zeros(1), request)
    forecast = report.decode(payload, request)
    values = np.stack(
        [forecast.forecast(1e-3 + 1.5e-3 * (unit + 0.5))[0].values[:, 0, 0] for unit in range(units)], axis=1
    )
    others = 1 - abs(table.flat[0]) ** 2 / np.sum(np.abs(table) ** 2)
    assert error_share(aligned(values, channel), channel) <= WORST_ERROR * others + 1e-5


@pytest.mark.parametrize("seed", range(40))
def test_a_payload_holds_only_what_its_fields_can(seed):
    rng = np.random.default_rng(seed)
    array, number = AntennaArray(int(rng.integers(1, 4)), int(rng.integers(1, 12))), int(rng.integers(1, 9))
    bands = int(rng.choice([1, 2, 7, 19, 20, 21, 64, 301]))
    channel = gaussian(rng, bands, array.size) * rng.choice([0, 1e-6, 1, 1e3, 1e8])
    payload, bits, estimate = through_r16(array, number, channel, noise=rng.choice([0.0, 1.0]))
    codebook, sent = Type2R16(array, Ports(), type2_r16.COMBINATIONS[number]).codebook, payload.layers[0].coefficients
    count = codebook.delays(forecast_request(bands, 1), 1)
    assert any(set(payload.beams) <= set(rotation) for rotation in codebook.grid.rotations.tolist())
    assert list(payload.beams) == sorted(set(payload.beams))
    assert payload.layers[0].delays.tolist() == sorted(set(payload.layers[0].delays.tolist()) | {0})
    assert (
        sent.bitmap.shape == (count, 1, 1, codebook.beams) == (len(payload.layers[0].delays), 1, 1, len(payload.beams))
    )
    if bands > 19:
        assert any(((payload.layers[0].delays - start) % bands < 2 * count).all() for start in range(1 - 2 * count, 1))
    assert sent.bitmap.sum() == sent.count <= codebook.limit(forecast_request(bands, 1), 1)
    assert sent.strongest < sent.bitmap[0].sum()
    assert set(sent.amplitudes.tolist()) <= set(range(8))
    assert set(sent.phases.tolist()) <= set(range(16))
    assert sent.gain in range(128)
    assert payload.layers[0].missed in range(16)
    assert bits > codebook.pmi_bits(forecast_request(bands, 1), 1, 1, sent.count)
    assert np.isfinite(estimate.values).all()
    assert (estimate.noise > 0).all()


def paths_at(rng, dopplers, times, bands=40):
    """One beam with a path for each Doppler shift, in turns for each pilot spacing."""
    over_bands = np.exp(2j * np.pi * np.outer(rng.random(len(dopplers)), np.arange(bands)))
    return (np.exp(2j * np.pi * np.outer(times, dopplers)) @ over_bands)[None]


def test_the_predictor_follows_a_few_paths_far_beyond_the_coherence_time():
    times, targets = np.arange(-5.0, 1), np.array([0.75, 2.5])
    channel = 30 * paths_at(np.random.default_rng(2), [-0.23, 0.05, 0.21], np.append(times, targets))
    predicted, _ = extrapolate(channel[:, :6] + gaussian(np.random.default_rng(3), 1, 6, 40), times, targets, 1.0)
    errors = np.mean(np.abs(predicted - channel[:, 6:]) ** 2, axis=(0, 2)) / np.mean(np.abs(channel) ** 2)
    assert (errors < QUANTISER_ERROR).all()


def test_the_predictor_knows_its_error_in_rich_scattering_and_gives_up_far_ahead():
    rng, times, targets = np.random.default_rng(4), np.arange(-5.0, 1), np.array([1.0, 2.0, 64.0])
    waves = np.exp(2j * np.pi * np.outer(np.append(times, targets), 0.25 * np.cos(2 * np.pi * rng.random(200))))
    channel = (waves @ gaussian(rng, 200, 400))[None]
    predicted, stated = extrapolate(channel[:, :6] + gaussian(rng, 1, 6, 400), times, targets, 1.0)
    errors = np.mean(np.abs(predicted - channel[:, 6:]) ** 2, axis=2)
    assert np.abs(10 * np.log10(stated / errors)).max() < 3
    assert errors[0, 0] < 0.25 * 200  # to hold the last pilot would miss 2 (1 - J0(π / 2)) = 1.06 of the power
    assert np.abs(predicted[0, 2]).max() < 1e-3


def test_a_forecast_follows_two_paths_through_its_span_although_the_clock_jumps():
    """The paths turn against each other by a quarter of a turn in a unit, so a held precoder would be far off."""
    beams, places = dft_beams(np.random.default_rng(5), SQUARE, 2), band_places(13)
    delays = np.array([3, 7]) / (13 * (places[1] - places[0]))  # on the codebook's grid

    def channel(time_s, timing):
        turns = np.outer(places, delays - timing) + np.array([70, -100]) * time_s
        return (np.exp(2j * np.pi * turns) * [30, 20]) @ beams

    device, station = (Type2R18(SQUARE, Ports(), type2_r18.COMBINATIONS[7]) for _ in range(2))
    for number, timing in enumerate([0, 0, 0, 0, 2, 2]):
        request = forecast_request(13, 2, number * 3e-3)
        device.hear(measurement := Heard(channel(request.time_s, timing)[:, None, None], request, timing))
    forecast = station.decode(device.encode(measurement)[0], request).forecast
    for time_s in request.units.start_s + np.array([0, 0.5, 1, 2]) * request.units.length_s:
        (estimate, age_s), truth = forecast(time_s), channel(time_s, 2)
        assert error_share(on_antennas(estimate), truth) < 2.5 * QUANTISER_ERROR  # 1.5² + 0.5², at the ends
        assert age_s < request.units.length_s / 5
    assert error_share(on_antennas(forecast(time_s - 0.75e-3)[0]), truth) > 4 * QUANTISER_ERROR


def test_a_device_keeps_its_beams_only_while_they_catch_the_channel():
    device, (first, second) = (
        Type2R16(SQUARE, Ports(), type2_r16.COMBINATIONS[1]),
        dft_beams(np.random.default_rng(6), SQUARE, 2),
    )
    for time_s, beam in ((0.0, first), (0.001, first), (0.002, second)):
        estimate = through(device, heard_of(30 * beam[None], time_s=time_s))[2]
        assert error_share(on_antennas(estimate), beam) < 1e-5
