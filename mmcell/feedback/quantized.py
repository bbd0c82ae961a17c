"""A report of every coefficient, through a scalar quantiser for Gaussian values."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from mmcell.algebra.compiled import compiled
from mmcell.feedback.reports import Estimate, Report
from mmcell.radio.signals import Heard, Request
from mmcell.units import Array

MOST_TABLED_BITS, TABLE_SIZE, TABLE_REACH = 6, 8192, 4.0


@dataclass(frozen=True)
class Quantized(Report):
    """Each coefficient is scaled by the deviation that both ends expect of it."""

    bits: int

    def encode(self, heard: Heard) -> tuple[Array, float]:
        return quantize(heard.channel, self.bits, heard.request.power), heard.channel.size * self.bits

    def decode(self, levels: Array, request: Request) -> Estimate:
        """The levels are centroids, and so shrink a value. Undoing that leaves an error that does not depend on it."""
        rows = levels.reshape(-1, len(request.power))
        values, noise = _restored(rows, request.power, request.noise, distortion(self.bits))
        return Estimate(values.reshape(levels.shape), noise, request.beams)


@compiled
def _restored(levels: Array, power: Array, noise: Array, lost: float) -> tuple[Array, Array]:
    scales, errors, values = np.empty(len(power), np.float32), np.empty(len(power)), np.empty_like(levels)
    for port in range(len(power)):
        scales[port], errors[port] = math.sqrt(power[port]) / (1 - lost), noise[port] + power[port] * lost / (1 - lost)
    for band in range(len(levels)):
        for port in range(len(power)):
            level = levels[band, port]
            values[band, port] = complex(level.real * scales[port], level.imag * scales[port])
    return values, errors


@cache
def _codebook(bits: int) -> tuple[Array, float]:
    """The levels for a unit Gaussian, and their mean squared error.

    Cells are equal under the compander `Φ(x / √3)`, which is the best as they get many, and each level is its cell's
    centroid.
    """
    edges = np.sqrt(3) * ndtri(np.linspace(0, 0.5, 2 ** (bits - 1) + 1))
    chances = np.diff(ndtr(edges))
    levels = -np.diff(np.exp(-(edges**2) / 2)) / np.sqrt(2 * np.pi) / chances
    return np.concatenate([levels, -levels[::-1]]), float(1 - 2 * chances @ levels**2)


def _halves(bits: int) -> tuple[int, int]:
    return bits - bits // 2, bits // 2


@cache
def distortion(bits: int) -> float:
    """The mean squared error on a circular Gaussian of unit variance, with `bits` for each complex value."""
    return sum(_codebook(half)[1] for half in _halves(bits)) / 2


def quantize(values: Array, bits: int, power: Array | None = None) -> Array:
    """Complex `[..., port]` as they come out of a quantiser with `bits` for each, at unit variance.

    `power` is the variance that is expected on each port, or else 1.
    """
    real_bits, imaginary_bits = _halves(bits)
    power = np.ones(values.shape[-1]) if power is None else power
    if real_bits > MOST_TABLED_BITS:
        scaled = values / np.sqrt(power)
        return (_levels(scaled.real, real_bits) + 1j * _levels(scaled.imag, imaginary_bits)).astype(values.dtype)
    rows = np.ascontiguousarray(values).reshape(-1, len(power))
    levels = np.empty_like(rows)
    _look_up(rows, power, _table(real_bits), _table(imaginary_bits), levels)
    return levels.reshape(values.shape)


@compiled
def _look_up(values: Array, power: Array, real_table: Array, imaginary_table: Array, levels: Array) -> None:
    """With few bits, a fine table stands in for `_levels`, which is slow."""
    steps = TABLE_SIZE / (2 * TABLE_REACH) / np.sqrt(power)
    for band in range(len(values)):
        for port in range(len(power)):
            x = int(values[band, port].real * steps[port] + TABLE_SIZE / 2)
            y = int(values[band, port].imag * steps[port] + TABLE_SIZE / 2)
            x, y = min(max(x, 0), TABLE_SIZE - 1), min(max(y, 0), TABLE_SIZE - 1)
            levels[band, port] = complex(real_table[x], imaginary_table[y])


def _levels(parts: Array, bits: int) -> Array:
    """For real values of variance one half."""
    cells = np.minimum((ndtr(parts * np.sqrt(2 / 3)) * 2**bits).astype(np.intp), 2**bits - 1)
    return (_codebook(bits)[0] / np.sqrt(2))[cells]


@cache
def _table(bits: int) -> Array:
    return _levels(((np.arange(TABLE_SIZE) + 0.5) / TABLE_SIZE - 0.5) * 2 * TABLE_REACH, bits).astype(np.float32)
