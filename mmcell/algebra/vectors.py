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
