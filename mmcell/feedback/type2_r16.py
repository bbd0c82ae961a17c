"""The enhanced Type II codebook of Release 16 (3GPP TS 38.214, 5.2.2.2.5).

On band `t` of `N3`, one polarisation of a layer is described by `L` DFT beams `b_i`, `M` delays `n_f` and a sparse
table:

    h(t) = Σ_f Σ_i c[f, i] exp(j 2π t n_f / N3) b_i.

The beams serve all layers and both polarisations. Each layer has its own delays and table.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import falling_order, squared
from mmcell.feedback.codebook import Codebook
from mmcell.feedback.coefficients import (
    GAIN_BITS,
    Coefficients,
    best_table,
    count_bits,
    limits_by_layer,
    nearest_level,
    quantize_table,
    read_tables,
    table_bits,
)
from mmcell.feedback.dft_beams import BeamGrid, BeamSearch
from mmcell.feedback.reports import Estimate, index_bits
from mmcell.jsdm.factors import energy
from mmcell.radio.antennas import AntennaArray, phasor
from mmcell.radio.carrier import Radio
from mmcell.radio.layers import Ports, flat
from mmcell.radio.signals import Heard, Request
from mmcell.units import Array, from_db

MOST_BANDS_WITHOUT_WINDOW = 19
DELAY_OVERSAMPLING = 8
MISSED_BITS, MOST_MISSED_DB, MISSED_STEP_DB = 4, 9, 3
"""A report states how much power its table misses, over that of the strongest coefficient. The standard's does not."""


class Combination(NamedTuple):
    """One row of the standard's table of parameters."""

    beams: int
    """`L`."""
    delay_share: float
    """`p`: the share of the `N3` delays that a report names."""
    sent_share: float
    """`β`: the share of the table's coefficients that it may send."""
    high_rank_share: float | None = None
    """`p` at ranks 3 and 4, if it has them."""


COMBINATIONS = {
    1: Combination(2, 1 / 4, 1 / 4, 1 / 8),
    2: Combination(2, 1 / 4, 1 / 2, 1 / 8),
    3: Combination(4, 1 / 4, 1 / 4, 1 / 8),
    4: Combination(4, 1 / 4, 1 / 2, 1 / 8),
    5: Combination(4, 1 / 4, 3 / 4, 1 / 4),
    6: Combination(4, 1 / 2, 1 / 2, 1 / 4),
    7: Combination(6, 1 / 4, 1 / 2),
    8: Combination(6, 1 / 4, 3 / 4),
}


def default_combination(radio: Radio, bands: int | None) -> int:
    """The best; see docs/codebooks.md. It has all the device's ranks, and on the standard's grid is an allowed one."""
    if bands and radio.elements <= 4:
        return 2
    return 6 if radio.ports.layers > 2 or (bands and (bands > MOST_BANDS_WITHOUT_WINDOW or radio.elements < 32)) else 8


class Layer(NamedTuple):
    """One layer's part of a report."""

    delays: Array
    """In rising order from 0, which is that of the strongest coefficient."""
    coefficients: Coefficients
    """`[delay, Doppler vector, polarisation, beam]`. Release 16 has one Doppler vector."""
    missed: int
    timing: int
    """The delay that the device has taken out, in fine steps. The standard sends neither of these two."""


class Pmi(NamedTuple):
    beams: tuple[int, ...]
    """Of one rotation, in rising order."""
    layers: Sequence[Layer]


class Taps(NamedTuple):
    """One layer on its way into a report."""

    table: Array
    """`[delay, Doppler vector, polarisation, beam]`, for all delays."""
    fraction: int
    """The fine steps of delay that have been taken out."""
    unknown: float = 0.0
    """The power of the channel on these beams that the table lacks."""


@dataclass(frozen=True)
class BeamsAndDelays:
    """The part of the codebook that Releases 16 and 18 share."""

    grid: BeamGrid
    ports: Ports
    combination: Combination

    @property
    def beams(self) -> int:
        return min(self.combination.beams, self.grid.array.size)

    @property
    def most_layers(self) -> int:
        return 4 if self.combination.high_rank_share else 2

    def delays(self, request: Request, rank: int) -> int:
        """`M = ceil(p N3 / R)`. On the standard's grid, more than 19 bands are halves of subbands, so that `R = 2`."""
        share = (self.combination.high_rank_share if rank > 2 else None) or self.combination.delay_share
        return math.ceil(share * request.report_bands / (1 + (request.grid > MOST_BANDS_WITHOUT_WINDOW)))

    def limit(self, request: Request, dopplers: int) -> int:
        """`K0 = ceil(β 2L M Q)`, with the `M` of rank 1."""
        size = self.ports.polarizations * self.beams * self.delays(request, 1) * dopplers
        return math.ceil(self.combination.sent_share * size)

    def pmi_bits(self, request: Request, dopplers: int, rank: int, count: int) -> int:
        """With `count` coefficients in all: the beams, the delays, the bitmaps, the strongest and the others."""
        bands, delays = request.report_bands, self.delays(request, rank)
        if bands > MOST_BANDS_WITHOUT_WINDOW:
            delay_bits = index_bits(2 * delays) + rank * index_bits(math.comb(2 * delays - 1, delays - 1))
        else:
            delay_bits = rank * index_bits(math.comb(bands - 1, delays - 1))
        at_a_delay = self.ports.polarizations * self.beams * dopplers
        places = rank * at_a_delay * delays + (index_bits(count) if rank == 1 else rank * index_bits(at_a_delay))
        return self.grid.bits(self.beams) + delay_bits + places + table_bits(count, rank, self.ports.polarizations)

    def header_bits(self, request: Request, dopplers: int, rank: int) -> int:
        """`K` and, off the standard's grid, three fields for each layer that the standard lacks."""
        added = 0 if request.grid else GAIN_BITS + MISSED_BITS + index_bits(DELAY_OVERSAMPLING * request.bands)
        return count_bits(self.limit(request, dopplers), self.ports.layers) + rank * added

    def to_delays(self, on_beams: Array, request: Request) -> Taps:
        """The DFT of one layer's `[band, time unit, polarisation, beam]` over the bands.

        A delay that all beams share only turns each band's precoder. So the device is free to shift all delays by the
        fraction of a step that suits the report best. Its strongest path then needs about one coefficient.
        """
        bands, units = on_beams.shape[:2]
        fine = fft.fft(on_beams, DELAY_OVERSAMPLING * bands, axis=0).reshape(
            bands, DELAY_OVERSAMPLING, *on_beams.shape[1:]
        )
        fraction = best_table(_powers_by_fraction(flat(fine)), self.limit(request, min(units, 2)))
        return Taps(fine[:, fraction] / bands, fraction)

    def compress(self, beams: tuple[int, ...], layers: Sequence[Taps], request: Request, noise: float) -> Pmi:
        """Each tap has noise of variance `noise`. Where delays lie in a window, the first layer picks it for all."""
        (bands, dopplers), count = layers[0].table.shape[:2], self.delays(request, len(layers))
        limits, sent, window = limits_by_layer(self.limit(request, dopplers), len(layers)), [], 1
        for (taps, fraction, unknown), limit in zip(layers, limits, strict=True):
            shift, delays, power, window = _choose_delays(np.ascontiguousarray(taps).reshape(bands, -1), count, window)
            table = taps[(shift + delays) % bands]
            own = quantize_table(table, limit, noise)
            left_out = power - float(energy(table[own.bitmap].astype(complex)))
            missed = unknown + max(left_out - (taps.size - own.count) * noise, 0.0) + own.count * noise
            steps_down = (MOST_MISSED_DB - 10 * math.log10(missed / own.peak_power + 1e-20)) / MISSED_STEP_DB
            sent.append(
                Layer(delays, own, nearest_level(steps_down, MISSED_BITS), shift * DELAY_OVERSAMPLING + fraction)
            )
        return Pmi(beams, sent)


@compiled
def _powers_by_fraction(fine: Array) -> Array:
    """`[fraction, delay × beam]` from `[delay, fraction, time unit, beam]`, summed over the time units."""
    delays, fractions, units, beams = fine.shape
    powers = np.zeros((fractions, delays * beams))
    for delay in range(delays):
        for fraction in range(fractions):
            for unit in range(units):
                for beam in range(beams):
                    powers[fraction, delay * beams + beam] += squared(fine[delay, fraction, unit, beam])
    return powers


@compiled
def _choose_delays(taps: Array, count: int, window: int) -> tuple[int, Array, float, int]:
    """Of `[delay, coefficient]`: the strongest one's delay, the delays to report from there, the power and the window.

    They are delay 0 and the strongest others. With many bands, all must lie in one window of `2M` delays. That starts
    at `window`, or if this is above 0, where it holds most.
    """
    bands, shift, peak, whole = len(taps), 0, -1.0, 0.0
    power = np.zeros(bands)
    for delay in range(bands):
        for tap in taps[delay]:
            power[delay] += squared(tap)
            if squared(tap) > peak:
                shift, peak = delay, squared(tap)
        whole += power[delay]
    first, width = 0, bands
    if bands > MOST_BANDS_WITHOUT_WINDOW and 2 * count < bands:
        width, held, most = 2 * count, 0.0, -np.inf
        for start in range(1 - width, 1):  # `held` counts from what the first window holds
            if held > most:
                first, most = start, held
            held += power[(shift + start + width) % bands] - power[(shift + start) % bands]
        first = window if window <= 0 else first
    allowed = np.zeros(bands)
    for delay in range(first, first + width):
        allowed[delay % bands] = power[(shift + delay) % bands] + 1e-300 if delay else np.inf
    chosen = np.zeros(bands, np.bool_)
    for delay in falling_order(allowed)[:count]:
        chosen[delay] = True
    return shift, np.flatnonzero(chosen), whole, first


def with_noise(pmi: Pmi) -> tuple[Array, Array]:
    """A report as "the truth plus noise", `[layer, delay, Doppler vector, polarisation, beam]`, and each beam's noise.

    A beam on which the tables have the power `p` and miss `d` has `p + d` in truth. What is left out is no noise that
    was added, but multiplying by `(p + d) / p` makes it one, of variance `d (p + d) / p`. A beam without coefficients
    then tells nothing. The missed power is taken to be the same on every beam.
    """
    tables, rounding = read_tables([layer.coefficients for layer in pmi.layers])
    missed = sum(from_db(MOST_MISSED_DB - MISSED_STEP_DB * it.missed) * it.coefficients.peak_power for it in pmi.layers)
    beams, rows = len(pmi.beams), len(tables) * tables.shape[-2]
    return tables, _boost(tables.reshape(-1, beams), rounding.reshape(-1, beams), missed / beams) / rows


@compiled
def _boost(table: Array, rounding: Array, missed: float) -> Array:
    """Multiply each beam's column in place, and return the noise on it."""
    noise = np.empty(table.shape[1])
    for beam in range(len(noise)):
        power = error = 0.0
        for row in range(len(table)):
            power += squared(table[row, beam])
            error += rounding[row, beam]
        boost = 1 + missed / max(power, 1e-6 * missed)
        for row in range(len(table)):
            table[row, beam] *= boost
        noise[beam] = boost * (missed + boost * error)
    return noise


def delay_vectors(pmi: Pmi, request: Request) -> Array:
    """`[layer, band, delay]`. Off the standard's grid the device's timing is put back, for interpolation."""
    delays = np.array([it.delays + (not request.grid) * it.timing / DELAY_OVERSAMPLING for it in pmi.layers])
    return phasor(np.arange(request.report_bands)[:, None] * (delays[:, None] / request.report_bands))


def in_bands(vectors: Array, tables: Array) -> Array:
    """From `delay_vectors` and `[layer, delay, polarisation, beam]` to `[band, layer, polarisation, beam]`."""
    return (vectors @ flat(tables)).swapaxes(0, 1).reshape(vectors.shape[1], len(tables), *tables.shape[2:])


def count_of(pmi: Pmi) -> int:
    """`K`."""
    return sum(layer.coefficients.count for layer in pmi.layers)


class Type2R16(Codebook):
    def __init__(self, array: AntennaArray, ports: Ports, combination: Combination) -> None:
        self.codebook = codebook = BeamsAndDelays(BeamGrid(array), ports, combination)
        self._search, self.most_layers = BeamSearch(codebook.grid, codebook.beams), codebook.most_layers

    def compress(self, heard: Heard) -> Pmi:
        (beams, on_beams), request = self._search.project(heard), heard.request
        layers = [self.codebook.to_delays(own[:, None], request) for own in on_beams.swapaxes(0, 1)]
        return self.codebook.compress(beams, layers, request, float(request.noise[0]) / len(on_beams))

    def pmi_bits(self, pmi: Pmi, request: Request) -> int:
        return self.codebook.pmi_bits(request, 1, len(pmi.layers), count_of(pmi))

    def header_bits(self, pmi: Pmi, request: Request) -> int:
        return self.codebook.header_bits(request, 1, len(pmi.layers))

    def expand(self, pmi: Pmi, request: Request) -> tuple[Array, Array]:
        tables, _ = read_tables([layer.coefficients for layer in pmi.layers])
        return in_bands(delay_vectors(pmi, request), tables[:, :, 0])[None], self.codebook.grid.vectors(pmi.beams)

    def estimate(self, pmi: Pmi, request: Request) -> Estimate:
        (tables, noise), beams = with_noise(pmi), self.codebook.grid.vectors(pmi.beams)
        return Estimate(in_bands(delay_vectors(pmi, request), tables[:, :, 0]), noise, beams)
