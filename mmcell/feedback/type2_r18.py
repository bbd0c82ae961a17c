"""The codebook of Release 18 for predicted PMI (3GPP TS 38.214, 5.2.2.2.10), for one layer and one polarisation.

The device predicts its channel in `N4` time units, and describes them with the beams and delays of Release 16 and with
two Doppler vectors. On band `t` and in time unit `s`,

    h(t, s) = Σ_f Σ_q Σ_i c[f, q, i] exp(j 2π t n_f / N3) exp(j 2π s m_q / N4) b_i,    m_0 = 0.
"""

from collections import deque
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import dot, falling_order, squared
from mmcell.feedback import type2_r16
from mmcell.feedback.coefficients import best_table
from mmcell.feedback.dft_beams import BeamGrid, index_bits
from mmcell.feedback.extrapolation import extrapolate
from mmcell.feedback.reports import Estimate, Measurement, Request
from mmcell.feedback.type2_r16 import BeamsAndDelays, BeamSearch, Combination, delay_vectors, expand
from mmcell.radio.antennas import AntennaArray, phasor
from mmcell.radio.coherence import band_places
from mmcell.units import Array

HISTORY = 6
"""Pilots that a device predicts from."""
OLDEST = 12
"""It forgets those that are older than this many times a request's `resolution_s`."""
DOPPLER_OVERSAMPLING = 8

COMBINATIONS = {
    1: Combination(2, 1 / 8, 1 / 4),
    2: Combination(2, 1 / 4, 1 / 2),
    3: Combination(4, 1 / 4, 1 / 4),
    4: Combination(4, 1 / 4, 1 / 4),
    5: Combination(4, 1 / 4, 1 / 2),
    6: Combination(4, 1 / 4, 3 / 4),
    7: Combination(4, 1 / 2, 1 / 2),
    8: Combination(6, 1 / 4, 1 / 2),
    9: Combination(6, 1 / 4, 3 / 4),
}
BEST = 7
"""The default; see docs/codebooks.md."""


@dataclass(frozen=True, kw_only=True)
class ForecastRequest(Request):
    reports: bool
    """If not, the device only listens."""
    time_units: int
    start_s: float
    """Of the first time unit."""
    unit_s: float
    """The length of each."""
    spacing_s: float
    """Of the pilots that the device hears."""
    longest_unit_s: float
    """`1 / (4 f_D)`, about: in this time, two paths turn against each other by at most half a turn."""

    @property
    def resolution_s(self) -> float:
        """The device looks for Doppler shifts within `±1 / (2 resolution)`: up to `2 f_D`, if its pilots allow."""
        return max(self.spacing_s, self.longest_unit_s)


class Forecast(NamedTuple):
    """What the base station reads from a report."""

    delay_vectors: Array
    """`[band, delay]`."""
    units: Array
    """`[time unit, delay, beam]`."""
    turns: Array
    """`[delay, beam]`: how far each coefficient turns from one unit to the next, against the strongest."""
    noise: Array
    beams: Array

    def at(self, place: float) -> Estimate:
        """The estimate at a time that is counted in units from the middle of the first.

        The standard holds a precoder for a whole time unit. Here each coefficient keeps turning as it does from one
        unit to the next, as that of a single path would.
        """
        nearest = min(max(round(place), 0), len(self.units) - 1)
        table = self.units[nearest] * phasor(self.turns * (place - nearest))
        return Estimate(np.dot(self.delay_vectors, table), self.noise, self.beams)


class Payload(NamedTuple):
    table: type2_r16.Payload
    dopplers: tuple[int, ...]
    """`m_q`: 0, and with several time units one of `1 .. N4 - 1`."""


@dataclass
class _Heard:
    """One round of pilots, and its projection on the beams that were last asked for."""

    measurement: Measurement
    beams: tuple[int, ...] = ()
    on_beams: Array = field(default_factory=lambda: np.zeros((0, 0)))


def doppler_bits(time_units: int) -> int:
    """What the report has beyond the fields of Release 16: the second Doppler vector."""
    return index_bits(max(time_units - 1, 1))


@cache
def _doppler_vectors(units: int) -> Array:
    """The DFT over the time units on the finer grid, as `[fraction × m, time unit]`."""
    shifts = np.arange(DOPPLER_OVERSAMPLING)[:, None] / DOPPLER_OVERSAMPLING + np.arange(units)
    return phasor(-shifts.reshape(-1, 1) * np.arange(units) / units) / np.float32(units)


@compiled
def _best_pair(fine: Array, limit: int) -> tuple[int, int, int, float]:
    """From `[fraction, m, coefficient]`: the best fraction, its two strongest `m` in order, and the others' power."""
    fractions, units, size = fine.shape
    pairs, tables, left_out = np.empty((fractions, 2), np.intp), np.empty((fractions, 2 * size)), np.zeros(fractions)
    power = np.empty(units)
    for fraction in range(fractions):
        for m in range(units):
            power[m] = dot(fine[fraction, m], fine[fraction, m]).real
        order = falling_order(power)
        pairs[fraction, 0], pairs[fraction, 1] = min(order[0], order[1]), max(order[0], order[1])
        for m in order[2:]:
            left_out[fraction] += power[m]
        for which in range(2):
            for index in range(size):
                tables[fraction, which * size + index] = squared(fine[fraction, pairs[fraction, which], index])
    best = best_table(tables, limit)
    return best, pairs[best, 0], pairs[best, 1], left_out[best]


class Type2R18:
    def __init__(self, array: AntennaArray, combination: Combination) -> None:
        self.codebook = BeamsAndDelays(BeamGrid(array), combination)
        self._search = BeamSearch(self.codebook)
        self._heard: deque[_Heard] = deque(maxlen=HISTORY)

    def compress(self, beams: tuple[int, ...], predicted: Array, error: float) -> tuple[Payload, int]:
        """Report `predicted[band, time unit, beam]`, which is wrong by the power `error`.

        A Doppler shift that all beams share only turns each time unit's precoder. So the device tries every pair of
        shifts that lie a whole number of steps apart, on a finer grid, and calls the first of the best pair 0.
        """
        (taps, timing), units, dopplers = self.codebook.to_delays(predicted), predicted.shape[1], [0]
        if units > 1:
            fine = (_doppler_vectors(units) @ taps.swapaxes(0, 1).reshape(units, -1)).reshape(
                -1, units, taps[:, 0].size
            )
            fraction, first, second, left_out = _best_pair(fine, self.codebook.limit(len(taps), 2))
            taps = fine[fraction, [first, second]].reshape(2, len(taps), -1).swapaxes(0, 1)
            dopplers.append(second - first)
            error += left_out
        table = self.codebook.compress(beams, taps, timing, 0.0, error)
        bits = self.codebook.bits(len(predicted), len(dopplers), table.coefficients.count) + doppler_bits(units)
        return Payload(table, tuple(dopplers)), bits

    def encode(self, measurement: Measurement) -> tuple[Payload | None, float]:
        """A device remembers every round of pilots, and reports on those for which it is asked to."""
        request = measurement.request
        assert isinstance(request, ForecastRequest)
        self._heard.append(_Heard(measurement))
        if not request.reports:
            return None, 0
        beams, on_beams = self._search.project(measurement)
        self._heard[-1] = _Heard(measurement, beams, on_beams)
        heard, times_s = self._history(beams, request.resolution_s)
        targets_s = request.start_s + (np.arange(request.time_units) + 0.5) * request.unit_s
        times, targets = ((it - request.time_s) / request.resolution_s for it in (times_s, targets_s))
        predicted, errors = extrapolate(heard, times, targets, float(request.noise[0]))
        return self.compress(beams, predicted.astype(np.complex64).T, float(errors.sum()) / len(targets))

    def decode(self, payload: Payload, request: ForecastRequest) -> Forecast:
        table, noise = expand(payload.table)
        units = phasor(np.arange(request.time_units)[:, None] * payload.dopplers / request.time_units) @ table
        vectors, beams = delay_vectors(payload.table, request.bands), self.codebook.grid.vectors(payload.table.beams)
        steps = np.sum(units[:, :-1].conj() * units[:, 1:], axis=1, dtype=complex)
        turns = np.angle(steps * steps.flat[np.abs(steps).argmax()].conjugate()) / (2 * np.pi)
        return Forecast(vectors, units.swapaxes(0, 1), turns, noise, beams)

    def _history(self, beams: tuple[int, ...], resolution_s: float) -> tuple[Array, Array]:
        """The recent pilots in the present bands and timing, as `[beam, pilot, band]`; and their times."""
        last = self._heard[-1].measurement
        usable = [
            old
            for old in self._heard
            if old.measurement.channel.shape == last.channel.shape
            and last.time_s - old.measurement.time_s < OLDEST * resolution_s
        ]
        for old in usable:
            if old.beams != beams:
                old.beams, old.on_beams = beams, self.codebook.grid.project(old.measurement.channel, beams)
        moved = np.array([old.measurement.timing - last.timing for old in usable])
        heard = np.array([old.on_beams for old in usable]).transpose(2, 0, 1)
        turning = phasor(moved[:, None] * band_places(len(last.channel)))
        return heard * turning, np.array([old.measurement.time_s for old in usable])
