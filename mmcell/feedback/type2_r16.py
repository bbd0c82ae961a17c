"""The enhanced Type II codebook of Release 16 (3GPP TS 38.214, 5.2.2.2.5), for one layer and one polarisation.

On band `t` of `N3`, the channel is described by `L` DFT beams `b_i`, `M` delays `n_f` and a sparse table `c`:

    h(t) = Σ_f Σ_i c[f, i] exp(j 2π t n_f / N3) b_i.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft

from mmcell.feedback.coefficients import (
    COEFFICIENT_BITS,
    Coefficients,
    best_table,
    header_bits,
    nearest_level,
    quantize_table,
    read_table,
)
from mmcell.feedback.dft_beams import BeamGrid, index_bits
from mmcell.feedback.reports import Estimate, Measurement, Request
from mmcell.radio.antennas import AntennaArray, phasor
from mmcell.units import Array, from_db

MOST_BANDS_WITHOUT_WINDOW = 19
SEARCHED_BANDS = 12
"""The beams are chosen on at most this many bands, evenly spread."""
SEARCH_PERIOD_S, STILL_CAUGHT = 0.02, 0.98
"""They are chosen again after this time, or once the share of the power that they catch has fallen by this factor."""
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


COMBINATIONS = {
    1: Combination(2, 1 / 4, 1 / 4),
    2: Combination(2, 1 / 4, 1 / 2),
    3: Combination(4, 1 / 4, 1 / 4),
    4: Combination(4, 1 / 4, 1 / 2),
    5: Combination(4, 1 / 4, 3 / 4),
    6: Combination(4, 1 / 2, 1 / 2),
    7: Combination(6, 1 / 4, 1 / 2),
    8: Combination(6, 1 / 4, 3 / 4),
}
BEST = 8
"""The default; see docs/codebooks.md."""


class Payload(NamedTuple):
    beams: tuple[int, ...]
    """Of one rotation, in rising order."""
    delays: Array
    """In rising order from 0, which is that of the strongest coefficient."""
    coefficients: Coefficients
    """`[delay, Doppler vector, beam]`. Release 16 has one Doppler vector."""
    missed: int
    timing: int
    """The delay that the device has taken out, in fine steps. The standard does not send it."""


@dataclass(frozen=True)
class BeamsAndDelays:
    """The part of the codebook that Releases 16 and 18 share."""

    grid: BeamGrid
    combination: Combination

    @property
    def beams(self) -> int:
        return min(self.combination.beams, self.grid.array.size)

    def delays(self, bands: int) -> int:
        """`M = ceil(p N3)`."""
        return math.ceil(self.combination.delay_share * bands)

    def limit(self, bands: int, dopplers: int) -> int:
        """`K0 = ceil(β L M Q)`."""
        return math.ceil(self.combination.sent_share * self.beams * self.delays(bands) * dopplers)

    def pmi_bits(self, bands: int, dopplers: int, count: int) -> int:
        """With `count` coefficients: the beams, the delays, the bitmap, the strongest coefficient and the others."""
        delays = self.delays(bands)
        if bands > MOST_BANDS_WITHOUT_WINDOW:
            delay_bits = index_bits(2 * delays) + index_bits(math.comb(2 * delays - 1, delays - 1))
        else:
            delay_bits = index_bits(math.comb(bands - 1, delays - 1))
        table_bits = self.beams * delays * dopplers + index_bits(count) + COEFFICIENT_BITS * (count - 1)
        return self.grid.bits(self.beams) + delay_bits + table_bits

    def bits(self, bands: int, dopplers: int, count: int) -> int:
        """The PMI, the first part of the report, and the two fields that the standard lacks."""
        added = MISSED_BITS + index_bits(DELAY_OVERSAMPLING * bands)
        return header_bits(self.limit(bands, dopplers)) + added + self.pmi_bits(bands, dopplers, count)

    def to_delays(self, on_beams: Array) -> tuple[Array, int]:
        """The DFT of `[band, time unit, beam]` over the bands, and the fine steps of delay that it has taken out.

        A delay that all beams share only turns each band's precoder. So the device is free to shift all delays by the
        fraction of a step that suits the report best. Its strongest path then needs about one coefficient.
        """
        bands, units = on_beams.shape[:2]
        fine = fft.fft(on_beams, DELAY_OVERSAMPLING * bands, axis=0)
        fine = fine.reshape(bands, DELAY_OVERSAMPLING, units, -1).swapaxes(0, 1)
        powers = (fine.real**2 + fine.imag**2).sum(axis=2).reshape(DELAY_OVERSAMPLING, -1)
        fraction = best_table(powers, self.limit(bands, min(units, 2)))
        return fine[fraction] / bands, fraction

    def compress(self, beams: tuple[int, ...], taps: Array, fraction: int, noise: float, unknown: float) -> Payload:
        """Report `taps[delay, Doppler vector, beam]`, each of which has noise of variance `noise`.

        `unknown` is the power of the channel on these beams that `taps` lacks.
        """
        bands, dopplers = taps.shape[:2]
        power = (taps.real**2 + taps.imag**2).reshape(bands, -1)
        shifted = (np.arange(bands) + power.argmax() // power.shape[1]) % bands
        delays = self._choose_delays(power.sum(axis=1)[shifted])
        sent = quantize_table(taps[shifted[delays]], self.limit(bands, dopplers), noise)
        left_out = float(power.sum(dtype=float) - power[shifted[delays]].ravel()[sent.bitmap.ravel()].sum(dtype=float))
        missed = unknown + max(left_out - (power.size - sent.count) * noise, 0.0) + sent.count * noise
        steps_down = (MOST_MISSED_DB - 10 * math.log10(missed / sent.peak_power + 1e-20)) / MISSED_STEP_DB
        timing = int(shifted[0]) * DELAY_OVERSAMPLING + fraction
        return Payload(beams, delays, sent, nearest_level(steps_down, MISSED_BITS), timing)

    def _choose_delays(self, power: Array) -> Array:
        """Delay 0 and the strongest others. With many bands, all must lie in one window of `2M` delays."""
        bands, count = len(power), self.delays(len(power))
        allowed = np.arange(bands)
        if bands > MOST_BANDS_WITHOUT_WINDOW and 2 * count < bands:
            around_zero = np.arange(1 - 2 * count, 2 * count) % bands
            start = np.convolve(power[around_zero], np.ones(2 * count), "valid").argmax()
            allowed = around_zero[start : start + 2 * count]
        power[0] = np.inf
        return np.sort(allowed[np.argsort(-power[allowed])[:count]])


class BeamSearch:
    """One device's choice of beams. Angles move slowly, so it keeps them for a while, unless they start to miss."""

    def __init__(self, codebook: BeamsAndDelays) -> None:
        self._grid, self._count = codebook.grid, codebook.beams
        self._beams: tuple[int, ...] = ()
        self._searched_s, self._share = -math.inf, 0.0

    def project(self, measurement: Measurement) -> tuple[tuple[int, ...], Array]:
        """The beams, and the measurement on them as `[band, beam]`."""
        heard = measurement.channel
        if measurement.time_s < self._searched_s + SEARCH_PERIOD_S:
            on_beams, share = self._caught(heard)
            if share >= STILL_CAUGHT * self._share:
                return self._beams, on_beams
        self._beams = tuple(sorted(self._grid.strongest(heard[:: -(-len(heard) // SEARCHED_BANDS)], self._count)))
        self._searched_s, (on_beams, self._share) = measurement.time_s, self._caught(heard)
        return self._beams, on_beams

    def _caught(self, heard: Array) -> tuple[Array, float]:
        on_beams = heard @ self._grid.vectors(self._beams).conj().T
        return on_beams, float(np.vdot(on_beams, on_beams).real) / (float(np.vdot(heard, heard).real) + 1e-30)


def expand(payload: Payload) -> tuple[Array, Array]:
    """A report as "the truth plus noise", `[delay, Doppler vector, beam]`, and that noise's variance on each beam.

    A beam on which the table has the power `p` and misses `d` has `p + d` in truth. What is left out is no noise that
    was added, but multiplying by `(p + d) / p` makes it one, of variance `d (p + d) / p`. A beam without coefficients
    then tells nothing. The missed power is taken to be the same on every beam.
    """
    table, rounding = read_table(payload.coefficients)
    missed = from_db(MOST_MISSED_DB - MISSED_STEP_DB * payload.missed) * payload.coefficients.peak_power
    missed /= len(payload.beams)
    boost = 1 + missed / np.maximum((table.real**2 + table.imag**2).sum(axis=(0, 1), dtype=float), 1e-6 * missed)
    return table * boost.astype(np.float32), boost * (missed + boost * rounding.sum(axis=(0, 1)))


def delay_vectors(payload: Payload, bands: int) -> Array:
    """`[band, delay]`, with the device's timing put back. The base station needs that to interpolate between bands."""
    return phasor(np.arange(bands)[:, None] * ((payload.delays + payload.timing / DELAY_OVERSAMPLING) / bands))


class Type2R16:
    def __init__(self, array: AntennaArray, combination: Combination) -> None:
        self.codebook = BeamsAndDelays(BeamGrid(array), combination)
        self._search = BeamSearch(self.codebook)

    def encode(self, measurement: Measurement) -> tuple[Payload, float]:
        beams, on_beams = self._search.project(measurement)
        noise = float(measurement.request.noise[0]) / len(on_beams)
        payload = self.codebook.compress(beams, *self.codebook.to_delays(on_beams[:, None]), noise, 0.0)
        return payload, self.codebook.bits(len(on_beams), 1, payload.coefficients.count)

    def decode(self, payload: Payload, request: Request) -> Estimate:
        table, noise = expand(payload)
        return Estimate(
            delay_vectors(payload, request.bands) @ table[:, 0], noise, self.codebook.grid.vectors(payload.beams)
        )
