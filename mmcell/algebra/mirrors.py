"""The steps of `jsdm.folding`, for use inside compiled loops: complex vectors as real parts, and back."""

import math

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import dot
from mmcell.units import Array


@compiled
def fill_unfolded(x: Array, y: Array, scale: float, vector: Array) -> None:
    """`scale` times the vector of which `x` and `y` are the real parts."""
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
    """`halved` of the `used` vectors. Returns whether each mirrors itself, to that tolerance."""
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


@compiled
def fill_folded(vector: Array, x: Array, y: Array) -> None:
    """The real parts from which `fill_unfolded` makes that vector."""
    half, size, back = len(vector) // 2, x.dtype.type(math.sqrt(0.5)), vector[::-1]
    for n in range(half):
        a, b = vector[n], back[n]
        x[2 * n], x[2 * n + 1] = size * (a.real + b.real), size * (a.imag - b.imag)
        y[2 * n], y[2 * n + 1] = size * (a.imag + b.imag), size * (b.real - a.real)
    if len(vector) % 2:
        x[2 * half], x[2 * half + 1], y[2 * half], y[2 * half + 1] = vector[half].real, 0, vector[half].imag, 0
