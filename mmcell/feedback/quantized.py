"""A scalar quantiser for Gaussian coefficients."""

from functools import cache

import numpy as np
from scipy.special import ndtr, ndtri

from mmcell.units import Array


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
