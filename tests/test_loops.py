"""The model's compiled loops against their literal forms, and the results that are kept."""

import numpy as np
import pytest
from channel.scenes import assert_close
from jsdm.literal import complex_normal

from mmcell.air.data import FIRST_SAMPLED_FRAME, cosine_weight
from mmcell.channel.delays import ray_weights, start_of_best_window
from mmcell.feedback import coefficients, extrapolation, path_gains, quantized, type2, type2_r16, type2_r18
from mmcell.feedback.dft_beams import BeamGrid
from mmcell.jsdm.factors import adjoint
from mmcell.learning import gauss_newton
from mmcell.learning.waves import CurvedFronts, PlaneFronts, Waves
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.layers import Ports
from mmcell.radio.signals import Heard, Request
from mmcell.storage.recent import Recent, Same


@pytest.mark.parametrize("offsets_hz", [np.linspace(-2e8, 1.9e8, 300), np.array([3e6, -4e7, -4e7, 0.0, 1e7, 2e7])])
def test_turning_a_weight_from_band_to_band_gives_its_exponential(offsets_hz):
    amplitudes, turns, delays_s = np.random.default_rng(1).random((3, 9)) * [[5], [1e4], [2e-6]]
    weights = ray_weights(amplitudes, turns, delays_s + 1e-7, 1e-7, offsets_hz)
    assert_close(weights, amplitudes * np.exp(2j * np.pi * (offsets_hz[:, None] * delays_s - turns)), 1e-6)


def test_the_best_window_of_delays_is_the_best_of_all():
    rng = np.random.default_rng(2)
    for count in rng.integers(1, 30, 50):
        delays_s, powers, window_s = np.sort(rng.random(count)), rng.exponential(size=count), rng.random()
        held = [powers[(delays_s >= start) & (delays_s < start + window_s)].sum() for start in delays_s]
        assert start_of_best_window(delays_s, powers, window_s) == delays_s[np.argmax(held)]
    assert start_of_best_window(np.zeros(0), np.zeros(0), 1.0) == 0


@pytest.mark.parametrize("bits", [2, 7, 12])
def test_the_quantisers_table_gives_its_levels_but_at_the_edges_of_cells(bits, monkeypatch):
    power = np.array([1e-6, 1.0, 1e8])
    values = (complex_normal(np.random.default_rng(bits), 5000, 3) * np.sqrt(power)).astype(np.complex64)
    values[0] *= 1e6
    quick = quantized.quantize(values, bits, power)
    monkeypatch.setattr(quantized, "MOST_TABLED_BITS", 0)
    same = np.abs(quick - quantized.quantize(values, bits, power)) < 1e-6
    assert same.mean() > 0.98 and same[0].all()


def request_of(bands, ports, time_s=0.0):
    return Request(0, time_s, bands, None, np.ones(ports), np.zeros(ports), spacing_s=1.0, labels=np.arange(ports))


def test_type2_rounds_each_coefficient_to_its_nearest_amplitude_and_phase():
    array, exact = AntennaArray(1, 8), 100 * complex_normal(np.random.default_rng(3), 40, 4) * [1, 0.7, 0.3, 0.02]
    report, request = type2.Type2(array, Ports(), 4), request_of(40, 8)
    measured = (exact @ BeamGrid(array).vectors((0, 8, 16, 24))).astype(np.complex64)
    sent = report.decode(report.encode(Heard(measured[:, None, None], request))[0], request).values[:, 0, 0, :3]
    power = np.mean(np.abs(exact[:, :3]) ** 2, axis=0)
    wideband = np.sqrt(2 ** np.rint(np.log2(power / power[0])))
    sent, wanted = (it[:, :3] / it[:, :1] / wideband for it in (sent, exact))
    np.testing.assert_allclose(np.abs(sent), np.where(np.abs(wanted) > (1 + 0.5**0.5) / 2, 1, 0.5**0.5))
    assert np.abs(np.angle(sent / wanted)).max() <= np.pi / 8
    np.testing.assert_allclose((sent / np.abs(sent)) ** 8, 1)


@pytest.mark.parametrize("period", [1, 2, 3, 4, 5, 8, 12, 20])
def test_sampled_cosines_weigh_every_age_of_a_report_alike(period):
    weights = np.array([cosine_weight(frame) for frame in range(24_000)])
    assert (weights[:FIRST_SAMPLED_FRAME] == 1).all()
    np.testing.assert_allclose(weights.reshape(-1, period).mean(axis=0), 1, atol=0.05)


def test_the_least_recently_used_result_is_forgotten_and_an_equal_array_is_not_the_same():
    kept, made, arrays = Recent(2), [], [np.zeros(3) for _ in range(3)]
    for index in (0, 1, 0, 2, 0, 1):
        assert kept.get(Same(arrays[index]), lambda index=index: made.append(index) or index) == index
    assert made == [0, 1, 2, 1]


@pytest.mark.parametrize("shape", [(1, 16), (3, 5)])
def test_a_device_names_the_strongest_beams_of_the_best_rotation(shape):
    grid, measured = BeamGrid(AntennaArray(*shape)), complex_normal(np.random.default_rng(5), 20, shape[0] * shape[1])
    powers = np.array(
        [np.sum(np.abs(grid.project(measured, tuple(it))) ** 2, axis=0) for it in grid.rotations.tolist()]
    )
    for count in (1, 4, 14):
        best = np.sort(powers)[:, -count:].sum(axis=1).argmax()
        assert list(grid.strongest(measured, count)) == grid.rotations[best, np.argsort(-powers[best])[:count]].tolist()


def kept_of(powers, limit):
    """What a report keeps of each `[table, coefficient]`."""
    sent = np.sort(powers)[:, -limit:]
    kept = np.sum(sent * (sent > 2 * coefficients.FAINTEST * sent[:, -1:]), axis=1)
    return kept - coefficients.QUANTISER_ERROR * (kept - sent[:, -1])


@pytest.mark.parametrize("limit", [1, 5, 99])
def test_the_best_table_is_that_of_which_most_is_kept(limit):
    rng = np.random.default_rng(limit)
    for powers in rng.exponential(size=(15, 8, 24)) ** 6:
        assert coefficients.best_table(powers, limit) == kept_of(powers, limit).argmax()


@pytest.mark.parametrize("units", [2, 4, 8])
def test_a_forecast_names_the_distance_between_its_two_strongest_doppler_shifts(units):
    rng, report = (
        np.random.default_rng(units),
        type2_r18.Type2R18(AntennaArray(1, 8), Ports(), type2_r18.COMBINATIONS[7]),
    )
    for apart in range(1, units):
        turns = np.arange(units)[:, None] * (rng.random() + np.array([0, 0, apart, apart])) / units
        predicted = np.exp(2j * np.pi * (turns + rng.random(4))).astype(np.complex64)[None].repeat(6, axis=0)
        pmi = report.describe((0, 4, 8, 12), 30 * predicted[:, :, None, None], np.zeros(1), request_of(6, 8))
        assert pmi.dopplers.tolist() in ([[0, apart]], [[0, units - apart]])


@pytest.mark.parametrize(("bands", "count"), [(1, 1), (13, 4), (19, 5), (20, 5), (20, 10), (57, 15)])
def test_the_delays_are_the_strongest_that_one_window_holds(bands, count):
    rng = np.random.default_rng(bands)
    codebook = type2_r16.BeamsAndDelays(
        BeamGrid(AntennaArray(1, 8)), Ports(), type2_r16.Combination(3, (count - 0.5) / bands, 1)
    )
    for _ in range(20):
        taps = (complex_normal(rng, bands, 3) * rng.exponential(size=(bands, 1))).astype(np.complex64)
        layers, shift = [type2_r16.Taps(taps[:, None, None], 0)], np.abs(taps).max(axis=1).argmax()
        (payload,) = codebook.compress((0, 4, 8), layers, request_of(bands, 8), 0.0).layers
        power = np.roll(np.sum(np.abs(taps) ** 2, axis=1), -shift)
        windows = [np.arange(start, start + 2 * count) % bands for start in range(1 - 2 * count, 1)]
        allowed = max(windows, key=lambda it: power[it].sum()) if bands > 19 else np.arange(bands)
        others = sorted(set(allowed) - {0}, key=lambda it: -power[it])[: count - 1]
        assert payload.timing == shift * type2_r16.DELAY_OVERSAMPLING and payload.delays.tolist() == sorted(
            [0, *others]
        )


def test_a_devices_prediction_is_the_wiener_filter_of_its_refined_spectrum():
    rng, times, targets = np.random.default_rng(6), np.array([-4.2, -3, -1, 0]), np.array([0.5, 2, 9])
    heard, shifts = 5 * complex_normal(rng, 1, 4, 3), np.arange(64) / 64 - 0.5
    waves, sample = np.exp(2j * np.pi * times[:, None] * shifts), heard[0] @ adjoint(heard[0]) / 3
    power = np.trace(sample).real / 4
    floor = (1 + extrapolation.UNSTEADY * power) * np.eye(4)

    def forms(matrix):
        return np.diag(adjoint(waves) @ matrix @ waves).real

    spectrum = forms(np.linalg.inv(sample + floor)) ** -2
    spectrum *= power / spectrum.sum()
    inverse = np.linalg.inv(waves * spectrum @ adjoint(waves) + floor)
    spectrum *= forms(inverse @ sample @ inverse) / forms(inverse)
    ahead = np.exp(2j * np.pi * targets[:, None] * shifts) * np.sinc(targets / 64)[:, None]
    across = ahead * spectrum @ adjoint(waves)
    wiener = across @ np.linalg.inv(waves * spectrum @ adjoint(waves) + floor)
    predicted, errors = extrapolation.extrapolate(heard, times, targets, 1.0)
    assert_close(predicted[0], wiener @ heard[0], 1e-8)
    assert_close(errors[0], spectrum.sum() - np.diag(wiener @ adjoint(across)).real, 1e-8)


def test_a_ports_gain_and_doppler_shift_are_the_weighted_least_squares_fit():
    """The second port has been heard for six pilots only."""
    rng, ages, tried = np.random.default_rng(7), np.arange(16.0), np.linspace(-0.5, 0.5, 20001)
    heard = [3, 2j] * np.exp(2j * np.pi * ages[:, None] * [0.213, -0.37]) + 0.2 * complex_normal(rng, 16, 2)
    heard[6:, 1], report = 0, path_gains.PathReport(16)
    for age in range(15, -1, -1):
        report.hear(last := Heard(heard[None, None, None, age], request_of(1, 2, -age)))
    read, memory = report.decode(report.encode(last)[0], last.request), path_gains.MEMORIES[0]  # none has a score yet
    weights = np.exp(-ages / memory)[:, None] * (heard != 0)
    gains = np.exp(-2j * np.pi * tried[:, None] * ages) @ (heard * weights / weights.sum(axis=0))
    best = np.abs(gains).argmax(axis=0)
    np.testing.assert_allclose(read.doppler_hz, tried[best], atol=5e-4)
    np.testing.assert_allclose(read.values[0, 0, 0], gains[best, [0, 1]], rtol=0.01)


@pytest.mark.parametrize("kind", [PlaneFronts, CurvedFronts])
def test_a_gauss_newton_step_equals_its_matrix_form(kind):
    """The first user has no path, and the second has two, in its first and its last slot."""
    rng, fronts, waves = np.random.default_rng(8), kind(AntennaArray(3, 7)), Waves.none(2, 3, 2)
    waves.used[1, [0, 2]], waves.parameters[1, [0, 2]] = True, [[0.1, 0.2, 0.01], [-0.2, 0.33, 0.005]]
    waves.expected[:], waves.certainty[:] = waves.parameters + 1e-3, 1e3
    before, basis, kinds = waves.parameters.copy(), fronts.basis(waves), len(fronts.longest_step)
    rows = fronts.as_rows(complex_normal(rng, 2, 4, 21).astype(np.complex64))
    rows[1] += rng.normal(0, 5, (len(rows[1]), 2)) @ basis[0]
    heard, residual = gauss_newton.Heard(rows, np.zeros(2), 4, 21, 1.5), np.empty_like(rows)
    limits = gauss_newton.Limits(np.ones(kinds), fronts.least_certainty, 0.0)
    state = waves.used, waves.parameters, waves.expected, waves.certainty, waves.variance, waves.power
    gauss_newton.step_each_user(heard, basis, limits, *state, residual)

    a, d, y = basis[0].T.astype(complex), np.vstack(basis[1:]).T.astype(complex), rows[1].T
    inverse = np.linalg.inv(adjoint(a) @ a + gauss_newton.RIDGE * 21 * np.eye(2))
    weights, absorbed = inverse @ adjoint(a) @ y, inverse @ adjoint(a) @ d
    repeated = np.tile(weights, (kinds, 1))
    slope = 2 / 1.5 * np.vecdot(repeated, adjoint(d) @ (y - a @ weights)).real + 1e3 * 1e-3
    hessian = 2 / 1.5 * (adjoint(d) @ (d - a @ absorbed) * (repeated.conj() @ repeated.T)).real
    variance = np.linalg.inv(hessian + np.diag(1e3 + fronts.least_certainty.repeat(2)))
    moved = repeated * (variance @ slope)[:, None]
    weights -= absorbed @ moved
    assert_close((waves.parameters - before)[1, [0, 2], :kinds].T.ravel(), variance @ slope, 1e-3)
    assert_close(waves.variance[1, [0, 2], :kinds].T.ravel(), np.diag(variance), 1e-3)
    assert_close(waves.power[1, [0, 2]], np.sum(np.abs(weights) ** 2, axis=1) / 4 - 1.5 * np.diag(inverse).real, 1e-4)
    assert_close(residual, [rows[0], (y - a @ weights - d @ moved).T], 1e-4)
