"""Hermitian matrices of a dozen rows, on which LAPACK spends more time in getting ready than in arithmetic."""

import math

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import squared
from mmcell.units import Array

MOST_ROTATED = 20
"""With more rows, LAPACK is quicker than plane rotations."""
LANES = 8
MOST_SWEEPS = 30
DIAGONAL_ENOUGH = 1e-13
"""An entry counts as 0 if its square is under this share of the product of its two diagonal entries."""


@compiled
def eigh(matrix: Array) -> tuple[Array, Array]:
    """The ascending eigenvalues, and their eigenvectors as columns. `matrix` is lost.

    A few rows take Jacobi's method, in which each plane rotation clears one pair of entries.
    """
    size = len(matrix)
    if size > MOST_ROTATED:
        return np.linalg.eigh(matrix)
    values, vectors = np.empty(size), np.zeros((size, size), matrix.dtype).T
    for p in range(size):
        values[p], vectors[p, p] = matrix[p, p].real, 1
    for _ in range(MOST_SWEEPS):
        done = True
        for total in range(1, 2 * size - 2):  # pairs of one total share no row, so their rotations can overlap in time
            for p in range(max(total - size + 1, 0), (total + 1) // 2):
                q = total - p
                across = matrix[p, q]
                if squared(across) <= DIAGONAL_ENOUGH * abs(values[p] * values[q]):
                    continue
                done, half = False, (values[q] - values[p]) / 2
                slope = 1 / (half + math.copysign(math.sqrt(half * half + squared(across)), half))
                cosine = 1 / math.sqrt(1 + slope * slope * squared(across))
                sine = cosine * slope * across
                for k in range(size):
                    a, b = matrix[k, p], matrix[k, q]
                    a, b = cosine * a - sine.conjugate() * b, sine * a + cosine * b
                    matrix[k, p], matrix[k, q], matrix[p, k], matrix[q, k] = a, b, a.conjugate(), b.conjugate()
                    a, b = vectors[k, p], vectors[k, q]
                    vectors[k, p], vectors[k, q] = cosine * a - sine.conjugate() * b, sine * a + cosine * b
                matrix[p, q] = matrix[q, p] = 0
                values[p] -= slope * squared(across)
                values[q] += slope * squared(across)
        if done:
            break
    for p in range(size):
        for q in range(p + 1, size):
            if values[q] < values[p]:
                values[p], values[q] = values[q], values[p]
                for k in range(size):
                    vectors[k, p], vectors[k, q] = vectors[k, q], vectors[k, p]
    return values, vectors


@compiled
def invert(matrix: Array) -> None:
    """In place, by Gauss-Jordan elimination. A positive definite matrix needs no exchange of rows."""
    size = len(matrix)
    for pivot in range(size):
        scale, matrix[pivot, pivot] = 1 / matrix[pivot, pivot].real, 1
        for column in range(size):
            matrix[pivot, column] *= scale
        for row in range(size):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]


@compiled
def solve(matrix: Array, sides: Array) -> None:
    """Turn complex `sides` into `matrix^-1 sides`, by Gauss-Jordan elimination on a positive definite `matrix`.

    The rows of `[matrix, sides]` are kept as `x + j y` and padded, so that the processor takes `LANES` entries at once.
    """
    size, used = len(matrix), len(matrix) + sides.shape[1]
    width, real = -(-used // LANES) * LANES, sides.real.dtype
    x, y = np.zeros((size, width), real), np.zeros((size, width), real)
    pivot_x, pivot_y = np.empty(width, real), np.empty(width, real)
    for row in range(size):
        for column in range(used):
            entry = matrix[row, column] if column < size else sides[row, column - size]
            x[row, column], y[row, column] = entry.real, entry.imag
    for pivot in range(size):
        scale = real.type(1 / x[pivot, pivot])
        for column in range(width):
            pivot_x[column], pivot_y[column] = scale * x[pivot, column], scale * y[pivot, column]
        for row in range(size):  # the pivot's own row too, which is put back below
            a, b = x[row, pivot], y[row, pivot]
            for column in range(width):
                x[row, column] -= a * pivot_x[column] - b * pivot_y[column]
                y[row, column] -= a * pivot_y[column] + b * pivot_x[column]
        for column in range(width):
            x[pivot, column], y[pivot, column] = pivot_x[column], pivot_y[column]
    for row in range(size):
        for column in range(size, used):
            sides[row, column - size] = complex(x[row, column], y[row, column])
