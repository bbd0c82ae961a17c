"""The sparse table of coefficients that the Type II codebooks of Releases 16 to 18 share (TS 38.214, 5.2.2.2.5).

A bitmap marks the coefficients that are sent. Each is divided by the strongest, and becomes

    2^(-(7 - k) / 2) exp(j 2π c / 16),   k = 0 .. 7,  c = 0 .. 15.

The standard leaves the channel's strength to CQI. In its place, a report here states the strongest coefficient's power.
"""

import math
from dataclasses import dataclass

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import falling_order, squared
from mmcell.feedback.dft_beams import index_bits
from mmcell.units import Array, from_db

AMPLITUDE_BITS, PHASE_BITS = 3, 4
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
    """In the table's shape, whose last axis is the beam or port."""
    strongest: int
    """Its place among the set bits."""
    amplitudes: Array
    """`k` of each of the others."""
    phases: Array
    """`c` of each of the others."""
    gain: int

    @property
    def count(self) -> int:
        """`K`: how many coefficients are not zero."""
        return len(self.amplitudes) + 1

    @property
    def peak_power(self) -> float:
        return float(from_db(self.gain + LOWEST_GAIN_DB))


def header_bits(limit: int) -> int:
    """The first part of a report, whose size is fixed: `K` and the gain."""
    return index_bits(limit) + GAIN_BITS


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
    bitmap, strongest, amplitudes, phases, peak_power = _quantize(table.ravel(), limit, noise)
    gain = nearest_level(10 * math.log10(peak_power) - LOWEST_GAIN_DB, GAIN_BITS)
    return Coefficients(bitmap.reshape(table.shape), strongest, amplitudes, phases, gain)


@compiled
def _quantize(table: Array, limit: int, noise: float) -> tuple[Array, int, Array, Array, float]:
    power, bitmap = np.empty(len(table)), np.zeros(len(table), np.bool_)
    for index in range(len(table)):
        power[index] = squared(table[index])
    peak = power.argmax()
    peak_power, bitmap[peak] = max(power[peak], 1e-20), True
    for index in _strongest(power, max(FAINTEST * peak_power, NOISE_MARGIN * noise), limit):
        bitmap[index] = True
    amplitudes, phases = np.zeros(limit, np.intp), np.zeros(limit, np.intp)
    strongest = count = 0
    for index in range(len(table)):
        if index == peak:
            strongest = count
        elif bitmap[index]:
            for halfway in HALFWAY_POWERS:
                amplitudes[count] += power[index] > halfway * peak_power
            relative = table[index] * table[peak].conjugate()
            phases[count] = round(math.atan2(relative.imag, relative.real) / (2 * math.pi) * len(PHASES)) % len(PHASES)
            count += 1
    return bitmap, strongest, amplitudes[:count], phases[:count], peak_power


def read_table(sent: Coefficients) -> tuple[Array, Array]:
    """The table, and the variance that rounding has added to each entry. The strongest one is the others' measure."""
    table, rounding = np.zeros(sent.bitmap.shape, np.complex64), np.zeros(sent.bitmap.shape)
    fields = sent.bitmap.ravel(), sent.strongest, sent.amplitudes, sent.phases, sent.peak_power
    _fill_table(*fields, table.ravel(), rounding.ravel())
    return table, rounding


@compiled
def _fill_table(
    bitmap: Array, strongest: int, amplitudes: Array, phases: Array, peak_power: float, table: Array, rounding: Array
) -> None:
    for place, index in enumerate(np.flatnonzero(bitmap)):
        if place == strongest:
            table[index] = math.sqrt(peak_power)
        else:
            other = place - (place > strongest)
            table[index] = math.sqrt(peak_power) * AMPLITUDES[amplitudes[other]] * PHASES[phases[other]]
            rounding[index] = QUANTISER_ERROR * squared(table[index])
