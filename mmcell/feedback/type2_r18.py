"""The codebook of Release 18 for predicted PMI (3GPP TS 38.214, 5.2.2.2.10).

The device predicts its channel in `N4` time units, and describes them with the beams and delays of Release 16 and with
two Doppler vectors. On band `t` and in time unit `s`, one polarisation of a layer is

    h(t, s) = Σ_f Σ_q Σ_i c[f, q, i] exp(j 2π t n_f / N3) exp(j 2π s m_q / N4) b_i,    m_0 = 0.
"""

import math
from collections import deque
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import dot, falling_order, squared
from mmcell.feedback import type2_r16
from mmcell.feedback.codebook import Codebook
from mmcell.feedback.coefficients import best_table, read_tables
from mmcell.feedback.devices import aligned, band_layers, evened
from mmcell.feedback.dft_beams import BeamGrid, BeamSearch
from mmcell.feedback.extrapolation import extrapolate
from mmcell.feedback.reports import Estimate, index_bits
from mmcell.feedback.type2_r16 import BeamsAndDelays, Combination, Taps, count_of, delay_vectors, in_bands, with_noise
from mmcell.radio.antennas import AntennaArray, phasor
from mmcell.radio.carrier import Radio
from mmcell.radio.coherence import band_places
from mmcell.radio.layers import Ports
from mmcell.radio.signals import Heard, Request, TimeUnits
from mmcell.units import Array

HISTORY = 6
"""Pilots that a device predicts from."""
OLDEST = 12
"""It forgets those that are older than this many times its resolution in time."""
AGE_BETWEEN_UNITS = 0.3
"""Where coefficients are turned on from a unit's middle, this share of the time since then counts as age."""
DOPPLER_OVERSAMPLING = 8

COMBINATIONS = {
    1: Combination(2, 1 / 8, 1 / 4, 1 / 16),
    2: Combination(2, 1 / 4, 1 / 2, 1 / 8),
    3: Combination(4, 1 / 4, 1 / 4, 1 / 8),
    4: Combination(4, 1 / 4, 1 / 4, 1 / 4),
    5: Combination(4, 1 / 4, 1 / 2, 1 / 4),
    6: Combination(4, 1 / 4, 3 / 4, 1 / 4),
    7: Combination(4, 1 / 2, 1 / 2, 1 / 4),
    8: Combination(6, 1 / 4, 1 / 2),
    9: Combination(6, 1 / 4, 3 / 4),
}


def default_combination(radio: Radio, bands: int | None) -> int:
    """The best; see docs/codebooks.md. The standard gives four ports only two beams."""
    return 2 if bands and radio.elements <= 4 else 7


class Forecast(NamedTuple):
    """What the base station reads from a report."""

    delay_vectors: Array
    """`[layer, band, delay]`."""
    units: Array
    """`[time unit, layer, delay, polarisation, beam]`."""
    turns: Array
    """How far each coefficient turns from one unit to the next, against its layer's strongest."""
    noise: Array
    beams: Array
    times: TimeUnits

    def at(self, time_s: float) -> tuple[Estimate, float]:
        """The estimate for a time, and how old it is then.

        The standard holds a precoder for a whole time unit. Here each coefficient keeps turning as it does from one
        unit to the next, as that of a single path would. It is held where that turn is unknown or could have aliased.
        """
        number, start_s, length_s, longest_s = self.times
        wanted = (time_s - start_s) / (length_s or math.inf) - 0.5  # in units, from the middle of the first
        nearest = min(max(round(wanted), 0), number - 1)
        if number == 1 or length_s > longest_s:
            place, age_s = float(nearest), abs(time_s - start_s - (nearest + 0.5) * length_s)
        else:
            place = min(max(wanted, -0.5), number - 0.5)
            age_s = (abs(wanted - place) + AGE_BETWEEN_UNITS * abs(place - nearest)) * length_s
        table = self.units[nearest] * phasor(self.turns * (place - nearest))
        return Estimate(in_bands(self.delay_vectors, table), self.noise, self.beams), age_s


class Pmi(NamedTuple):
    tables: type2_r16.Pmi
    dopplers: Array
    """Each layer's `m_q`: 0, and with several time units one of `1 .. N4 - 1`."""


@dataclass
class _Round:
    """One round of pilots, and its projection on the beams that were last asked for."""

    heard: Heard
    beams: tuple[int, ...] = ()
    on_beams: Array = field(default_factory=lambda: np.zeros((0, 0)))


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


class Type2R18(Codebook):
    remembers = True

    def __init__(self, array: AntennaArray, ports: Ports, combination: Combination) -> None:
        self.codebook = codebook = BeamsAndDelays(BeamGrid(array), ports, combination)
        self._search, self.most_layers = BeamSearch(codebook.grid, codebook.beams), codebook.most_layers
        self._rounds: deque[_Round] = deque(maxlen=HISTORY)

    def hear(self, heard: Heard) -> None:
        self._rounds.append(_Round(heard))

    def compress(self, heard: Heard) -> Pmi:
        """The device looks for Doppler shifts within `±1 / (2 resolution)`: up to `2 f_D`, if its pilots allow."""
        request, units = heard.request, heard.request.units
        resolution_s = max(request.spacing_s, units.longest_s)
        beams, on_beams = self._search.project(heard)
        self._rounds[-1] = _Round(heard, beams, on_beams)
        history, times_s = self._history(beams, resolution_s)
        targets_s = units.start_s + (np.arange(units.number) + 0.5) * units.length_s
        times, targets = ((it - request.time_s) / resolution_s for it in (times_s, targets_s))
        predicted, errors = extrapolate(history, times, targets, float(request.noise[0]))
        rank, shape = on_beams.shape[1], (len(on_beams), units.number, *on_beams.shape[1:])
        predicted = predicted.astype(np.complex64).T.reshape(shape)
        if request.grid:
            in_units = np.array([band_layers(own, request.grid, rank) for own in predicted.swapaxes(0, 1)])
            predicted = evened(aligned(in_units).swapaxes(0, 1))
        return self.describe(beams, predicted, errors.reshape(rank, -1).sum(axis=1) / units.number, request)

    def describe(self, beams: tuple[int, ...], predicted: Array, errors: Array, request: Request) -> Pmi:
        """Report `predicted[band, time unit, layer, polarisation, beam]`, whose layers err by the powers `errors`.

        A Doppler shift that all beams share only turns each time unit's precoder. So the device tries every pair of
        shifts that lie a whole number of steps apart, on a finer grid, and calls the first of the best pair 0.
        """
        (bands, units, rank), layers = predicted.shape[:3], []
        dopplers = np.zeros((rank, min(units, 2)), np.intp)
        for layer, error in enumerate(errors.tolist()):
            taps, timing, left_out = self.codebook.to_delays(predicted[:, :, layer], request)
            if units > 1:
                fine = (_doppler_vectors(units) @ taps.swapaxes(0, 1).reshape(units, -1)).reshape(
                    -1, units, taps[:, 0].size
                )
                fraction, first, second, left_out = _best_pair(fine, self.codebook.limit(request, 2))
                taps = fine[fraction, [first, second]].reshape(2, bands, *taps.shape[2:]).swapaxes(0, 1)
                dopplers[layer, 1] = second - first
            layers.append(Taps(taps, timing, error + left_out))
        return Pmi(self.codebook.compress(beams, layers, request, 0.0), dopplers)

    def pmi_bits(self, pmi: Pmi, request: Request) -> int:
        """The fields of Release 16, and each layer's second Doppler vector."""
        rank, dopplers = pmi.dopplers.shape
        added = rank * index_bits(max(request.units.number - 1, 1))
        return self.codebook.pmi_bits(request, dopplers, rank, count_of(pmi.tables)) + added

    def header_bits(self, pmi: Pmi, request: Request) -> int:
        return self.codebook.header_bits(request, pmi.dopplers.shape[1], len(pmi.dopplers))

    def expand(self, pmi: Pmi, request: Request) -> tuple[Array, Array]:
        (tables, _), vectors = (
            read_tables([it.coefficients for it in pmi.tables.layers]),
            delay_vectors(pmi.tables, request),
        )
        units = [in_bands(vectors, own) for own in _in_units(tables, pmi.dopplers, request.units.number)]
        return np.array(units), self.codebook.grid.vectors(pmi.tables.beams)

    def estimate(self, pmi: Pmi, request: Request) -> Estimate:
        (tables, noise), beams = with_noise(pmi.tables), self.codebook.grid.vectors(pmi.tables.beams)
        units, vectors = _in_units(tables, pmi.dopplers, request.units.number), delay_vectors(pmi.tables, request)
        steps = np.sum(units[:-1].conj() * units[1:], axis=0, dtype=complex).reshape(len(tables), -1)
        strongest = np.take_along_axis(steps, np.abs(steps).argmax(axis=1, keepdims=True), axis=1)
        turns = np.angle(steps * strongest.conj()).reshape(units.shape[1:]) / (2 * np.pi)
        forecast = Forecast(vectors, units, turns, noise, beams, request.units)
        return Estimate(in_bands(vectors, units[0]), noise, beams, forecast=forecast.at)

    def _history(self, beams: tuple[int, ...], resolution_s: float) -> tuple[Array, Array]:
        """Recent pilots in the present bands and timing, as `[layer × polarisation × beam, pilot, band]`; and when."""
        last = self._rounds[-1].heard
        usable = [
            old
            for old in self._rounds
            if old.heard.channel.shape == last.channel.shape
            and last.request.time_s - old.heard.request.time_s < OLDEST * resolution_s
        ]
        for old in usable:
            if old.beams != beams:
                old.beams, old.on_beams = beams, self.codebook.grid.project(old.heard.channel, beams)
        moved, bands = np.array([old.heard.timing - last.timing for old in usable]), len(last.channel)
        history = np.array([old.on_beams.reshape(bands, -1) for old in usable]).transpose(2, 0, 1)
        return history * phasor(moved[:, None] * band_places(bands)), np.array(
            [it.heard.request.time_s for it in usable]
        )


def _in_units(tables: Array, dopplers: Array, number: int) -> Array:
    """From `[layer, delay, Doppler vector, ...]` to `[time unit, layer, delay, ...]`."""
    return np.einsum("slq,lfqpi->slfpi", phasor(np.arange(number)[:, None, None] * dopplers / number), tables)
