"""The sparse table of coefficients that the Type II codebooks of Releases 16 to 18 share (TS 38.214, 5.2.2.2.5).

A bitmap marks the coefficients that are sent. Each is divided by the strongest, and becomes

    2^(-(7 - k) / 2) exp(j 2π c / 16),   k = 0 .. 7,  c = 0 .. 15.

The standard leaves the channel's strength to CQI. In its place, a report here states the strongest coefficient's power.
"""

import math
from dataclasses import dataclass

import numpy as np

from mmcell.feedback.dft_beams import index_bits
from mmcell.units import Array, from_db

AMPLITUDE_BITS, PHASE_BITS = 3, 4
COEFFICIENT_BITS = AMPLITUDE_BITS + PHASE_BITS
AMPLITUDES = np.sqrt(0.5 ** np.arange(2**AMPLITUDE_BITS))[::-1]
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


def best_table(powers: Array, limit: int) -> int:
    """Of several tables, given as `[table, coefficient]` powers, the one of which a report would keep most."""
    sent = np.partition(powers, -limit)[:, -limit:] if limit < powers.shape[1] else powers
    peaks = sent.max(axis=1)
    kept = np.sum(sent * (sent > 2 * FAINTEST * peaks[:, None]), axis=1)
    return int(np.argmax(kept - QUANTISER_ERROR * (kept - peaks)))


def quantize_table(table: Array, limit: int, noise: float) -> Coefficients:
    """Send the `limit` largest coefficients, or fewer if the rest are too faint to help. `noise` is that of one."""
    flat = table.ravel()
    power = flat.real**2 + flat.imag**2
    peak = int(power.argmax())
    peak_power = max(float(power[peak]), 1e-20)
    sent = power > max(FAINTEST * peak_power, NOISE_MARGIN * noise)
    if np.count_nonzero(sent) > limit:
        sent[np.argsort(-power, kind="stable")[limit:]] = False
    sent[peak] = False
    amplitudes = np.searchsorted(HALFWAY_POWERS * peak_power, power[sent])
    turns = np.angle(flat[sent] * flat[peak].conjugate()) / (2 * np.pi)
    phases = np.rint(turns * len(PHASES)).astype(int) % len(PHASES)
    sent[peak] = True
    gain = nearest_level(10 * math.log10(peak_power) - LOWEST_GAIN_DB, GAIN_BITS)
    return Coefficients(sent.reshape(table.shape), int(np.count_nonzero(sent[:peak])), amplitudes, phases, gain)


def read_table(sent: Coefficients) -> tuple[Array, Array]:
    """The table, and the variance that rounding has added to each entry. The strongest one is the others' measure."""
    others = AMPLITUDES[sent.amplitudes] * PHASES[sent.phases]
    table, rounding = np.zeros(sent.bitmap.shape, np.complex64), np.zeros(sent.bitmap.shape)
    relative = np.concatenate([others[: sent.strongest], [1.0], others[sent.strongest :]])
    table[sent.bitmap] = relative * math.sqrt(sent.peak_power)
    relative[sent.strongest] = 0.0
    rounding[sent.bitmap] = np.abs(relative) ** 2 * (QUANTISER_ERROR * sent.peak_power)
    return table, rounding
