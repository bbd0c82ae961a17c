"""The sparse table of coefficients that the Type II codebooks of Releases 16 to 18 share (TS 38.214, 5.2.2.2.5).

A bitmap marks the coefficients that are sent. Each is divided by the strongest, and becomes

    2^(-(7 - k) / 2) exp(j 2π c / 16),   k = 0 .. 7,  c = 0 .. 15.

In the other polarisation than the strongest one's, all are first divided by a reference amplitude `2^(-(15 - k) / 4)`,
with `k = 1 .. 15`. Each layer has a table of its own. The standard leaves its strength to CQI. Off the standard's grid,
a report states the strongest coefficient's power instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import falling_order, squared
from mmcell.feedback.reports import index_bits
from mmcell.units import Array, from_db

AMPLITUDE_BITS, PHASE_BITS, REFERENCE_BITS = 3, 4, 4
COEFFICIENT_BITS = AMPLITUDE_BITS + PHASE_BITS
AMPLITUDES = np.sqrt(0.5 ** np.arange(2**AMPLITUDE_BITS)[::-1])
PHASES = np.exp(2j * np.pi * np.arange(2**PHASE_BITS) / 2**PHASE_BITS)
HALFWAY_POWERS = ((AMPLITUDES[1:] + AMPLITUDES[:-1]) / 2) ** 2
QUANTISER_ERROR = (math.log(2) / 2) ** 2 / 12 + (2 * math.pi / 2**PHASE_BITS) ** 2 / 12
"""The mean squared error of a coefficient over its power, -16.4 dB: a twelfth of the square of each step."""
FAINTEST = (AMPLITUDES[0] / 2) ** 2
"""A coefficient with less than this share of the strongest one's power is nearer to zero than to the lowest level."""
NOISE_MARGIN = 2.0
"""Nor is a coefficient sent that has less than this many times the power of its noise."""
GAIN_BITS, LOWEST_GAIN_DB = 7, -30
"""The strongest coefficient's power over a pilot's noise, in steps of 1 dB."""


@dataclass(frozen=True)
class Coefficients:
    """A table as it is sent."""

    bitmap: Array
    """In the table's shape, whose last axes are the polarisation and the beam or port."""
    strongest: int
    """Its place among the set bits."""
    amplitudes: Array
    """`k` of each of the others."""
    phases: Array
    """`c` of each of the others."""
    reference: int
    """`15 - k` of the reference amplitude."""
    gain: int

    @property
    def count(self) -> int:
        """`K`: how many coefficients are not zero."""
        return len(self.amplitudes) + 1

    @property
    def peak_power(self) -> float:
        return float(from_db(self.gain + LOWEST_GAIN_DB))


def limits_by_layer(limit: int, rank: int) -> list[int]:
    """A layer may send `K0` coefficients, and all together `2 K0`, shared evenly. Each sends its strongest."""
    return [max(min(limit, (2 * limit + rank - 1 - layer) // rank), 1) for layer in range(rank)]


def count_bits(limit: int, layers: int) -> int:
    """For `K`, in the part of a report whose size is fixed. `layers` is the highest rank that is allowed."""
    return index_bits(limit * min(layers, 2))


def table_bits(count: int, rank: int, polarizations: int) -> int:
    """For the reference amplitudes, and the amplitudes and phases of `count` coefficients in all."""
    return REFERENCE_BITS * rank * (polarizations - 1) + COEFFICIENT_BITS * (count - rank)


def nearest_level(steps: float, bits: int) -> int:
    return min(max(round(steps), 0), 2**bits - 1)


@compiled
def best_table(powers: Array, limit: int) -> int:
    """Of several tables, given as `[table, coefficient]` powers, the one of which a report would keep most."""
    best, most = 0, -1.0
    for table in range(len(powers)):
        peak, kept = powers[table].max(), 0.0
        for index in _strongest(powers[table], 2 * FAINTEST * peak, limit):
            kept += powers[table, index]
        kept -= QUANTISER_ERROR * (kept - peak)
        if kept > most:
            best, most = table, kept
    return best


@compiled
def _strongest(power: Array, least: float, limit: int) -> Array:
    """The indices of the powers above `least`, or of the `limit` largest if those are more."""
    indices, count = np.empty(len(power), np.intp), 0
    for index in range(len(power)):
        if power[index] > least:
            indices[count] = index
            count += 1
    if count <= limit:
        return indices[:count]
    return indices[falling_order(power[indices[:count]])[:limit]]


def quantize_table(table: Array, limit: int, noise: float) -> Coefficients:
    """Send the `limit` largest coefficients, or fewer if the rest are too faint to help. `noise` is that of one."""
    bitmap, strongest, amplitudes, phases, reference, peak_power = _quantize(
        table.ravel(), _polarization_of(table.shape), limit, noise
    )
    gain = nearest_level(10 * math.log10(peak_power) - LOWEST_GAIN_DB, GAIN_BITS)
    return Coefficients(bitmap.reshape(table.shape), strongest, amplitudes, phases, reference, gain)


@lru_cache(256)
def _polarization_of(shape: tuple[int, ...]) -> Array:
    return np.indices(shape)[-2].ravel()


@compiled
def _quantize(
    table: Array, polarization: Array, limit: int, noise: float
) -> tuple[Array, int, Array, Array, int, float]:
    power, bitmap, other = np.empty(len(table)), np.zeros(len(table), np.bool_), 1e-30
    for index in range(len(table)):
        power[index] = squared(table[index])
    peak = power.argmax()
    peak_power, bitmap[peak] = max(power[peak], 1e-20), True
    for index in range(len(table)):
        if polarization[index] != polarization[peak]:
            other = max(other, power[index])
    reference = min(round(2 * math.log2(peak_power / other)), 2**REFERENCE_BITS - 2)
    tops = np.full(2, peak_power * 0.5 ** (reference / 2))
    tops[polarization[peak]] = peak_power
    for index in range(len(table)):
        power[index] *= power[index] > FAINTEST * tops[polarization[index]]
    for index in _strongest(power, NOISE_MARGIN * noise, limit):
        bitmap[index] = True
    amplitudes, phases = np.zeros(limit, np.intp), np.zeros(limit, np.intp)
    strongest = count = 0
    for index in range(len(table)):
        if index == peak:
            strongest = count
        elif bitmap[index]:
            for halfway in HALFWAY_POWERS:
                amplitudes[count] += power[index] > halfway * tops[polarization[index]]
            relative = table[index] * table[peak].conjugate()
            phases[count] = round(math.atan2(relative.imag, relative.real) / (2 * math.pi) * len(PHASES)) % len(PHASES)
            count += 1
    return bitmap, strongest, amplitudes[:count], phases[:count], reference, peak_power


def read_tables(layers: Sequence[Coefficients]) -> tuple[Array, Array]:
    """The layers' tables, and the variance that rounding has added to each entry, both as `[layer, ...]`."""
    shape = layers[0].bitmap.shape
    tables, rounding = np.zeros((len(layers), *shape), np.complex64), np.zeros((len(layers), *shape))
    for sent, table, own in zip(layers, tables, rounding, strict=True):
        fields = sent.strongest, sent.amplitudes, sent.phases, sent.reference, sent.peak_power
        _fill_table(sent.bitmap.ravel(), _polarization_of(shape), *fields, table.ravel(), own.ravel())
    return tables, rounding


@compiled
def _fill_table(
    bitmap: Array,
    polarization: Array,
    strongest: int,
    amplitudes: Array,
    phases: Array,
    reference: int,
    peak_power: float,
    table: Array,
    rounding: Array,
) -> None:
    """The strongest coefficient is the others' measure, and so has no error."""
    sent = np.flatnonzero(bitmap)
    for place, index in enumerate(sent):
        table[index] = math.sqrt(peak_power)
        if polarization[index] != polarization[sent[strongest]]:
            table[index] *= 0.5 ** (reference / 4)
        if place != strongest:
            other = place - (place > strongest)
            table[index] *= AMPLITUDES[amplitudes[other]] * PHASES[phases[other]]
            rounding[index] = QUANTISER_ERROR * squared(table[index])
