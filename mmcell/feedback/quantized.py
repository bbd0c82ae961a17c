"""A report of every coefficient, through a scalar quantiser for Gaussian values."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from mmcell.feedback.reports import Estimate, Measurement, Request
from mmcell.units import Array


@dataclass(frozen=True)
class Quantized:
    """Each coefficient is scaled by the deviation that both ends expect of it."""

    bits: int

    def encode(self, measurement: Measurement) -> tuple[Array, float]:
        request = measurement.request
        levels = quantize(measurement.channel / np.sqrt(request.power, dtype=np.float32), self.bits)
        return levels, request.bands * len(request.power) * self.bits

    def decode(self, levels: Array, request: Request) -> Estimate:
        """The levels are centroids, and so shrink a value. Undoing that leaves an error that does not depend on it."""
        lost = distortion(self.bits)
        values = levels * (np.sqrt(request.power, dtype=np.float32) / (1 - lost))
        return Estimate(values, request.noise + request.power * lost / (1 - lost), request.beams)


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


def quantize(values: Array, bits: int) -> Array:
    """Complex values of about unit variance, as they come out of a quantiser with `bits` for each."""
    result = np.empty_like(values)
    for source, target, half in zip((values.real, values.imag), (result.real, result.imag), _halves(bits), strict=True):
        cell = np.minimum((ndtr(source * np.sqrt(2 / 3)) * 2**half).astype(np.intp), 2**half - 1)
        target[...] = (_codebook(half)[0] / np.sqrt(2))[cell]
    return result
