"""What compiled loops do with real or complex numbers and vectors."""

import math
from typing import Any

import numpy as np

from mmcell.algebra.compiled import compiled, compiled_sum
from mmcell.units import Array

STEPS = 256
ROOTS_OF_UNITY = np.exp(2j * np.pi * np.arange(STEPS) / STEPS)


@compiled
def rotation(turns: float) -> complex:
    """`exp(j 2π turns)` to 1e-11: the nearest entry of a table, times a Taylor series for the rest."""
    steps = np.rint(turns * STEPS)
    rest = (turns * STEPS - steps) * (2 * math.pi / STEPS)
    square = rest * rest
    cosine, sine = 1 - square * (0.5 - square * (1 / 24)), rest * (1 - square * (1 / 6))
    return ROOTS_OF_UNITY[int(steps) & (STEPS - 1)] * complex(cosine, sine)


@compiled
def squared(value: Any) -> float:
    """`|x|²`."""
    return value.real * value.real + value.imag * value.imag


@compiled_sum
def dot(left: Array, right: Array) -> Any:
    """`left^H right`."""
    total = left.dtype.type(0)
    for index in range(len(left)):
        total += left[index].conjugate() * right[index]
    return total


@compiled
def falling_order(values: Array) -> Array:
    """The indices of the values, the largest first. Equal ones keep their order."""
    return np.argsort(-values, kind="mergesort")


@compiled
def add_scaled(total: Array, factor: Any, vector: Array) -> None:
    """`total += factor × vector`."""
    factor = total.dtype.type(factor)
    for index in range(len(total)):
        total[index] += factor * vector[index]


@compiled
def fill_unfolded(x: Array, y: Array, scale: float, vector: Array) -> None:
    """`scale` times the vector of which `x` and `y` are the real parts; see `jsdm.folding`."""
    half, size = len(vector) // 2, x.dtype.type(scale * math.sqrt(0.5))
    back = vector[::-1]
    for n in range(half):
        vector[n] = complex(size * (x[2 * n] - y[2 * n + 1]), size * (x[2 * n + 1] + y[2 * n]))
    for n in range(half):
        back[n] = complex(size * (x[2 * n] + y[2 * n + 1]), size * (y[2 * n] - x[2 * n + 1]))
    if len(vector) % 2:
        vector[half] = complex(scale * x[2 * half], scale * y[2 * half])


@compiled
def fill_halved(vectors: Array, used: Array, tolerance: float, rows: Array) -> bool:
    """`jsdm.folding.halved` of the `used` vectors. Returns whether each mirrors itself, to that tolerance."""
    antennas, size = vectors.shape[1], rows.dtype.type(math.sqrt(2))
    missed = np.empty(rows.shape[1] // 2, vectors.dtype)
    for index in np.flatnonzero(used):
        vector, row = vectors[index], rows[index]
        back = vector[::-1]
        for n in range(len(missed)):
            row[2 * n], row[2 * n + 1] = size * vector[n].real, size * vector[n].imag
            missed[n] = vector[n] - back[n].conjugate()
        if antennas % 2:
            row[antennas - 1], row[antennas] = vector[antennas // 2].real, 0
        if 2 * dot(missed, missed).real > tolerance * dot(row, row):
            return False
    return True
