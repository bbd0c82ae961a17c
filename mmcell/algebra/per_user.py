"""Small matrices, one for each user: as blocks of rows, or in a stack that is padded with zeros to the largest."""

import math

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.small import eigh
from mmcell.algebra.vectors import dot
from mmcell.units import Array


def rows_in_use(stack: Array) -> Array:
    """How many of each `[user, row, entry]` come before its padding."""
    counts = np.empty(len(stack), np.intp)
    _count_rows(stack, counts)
    return counts


def projections(vectors: Array, users: Array, beams: Array, dims: Array) -> Array:
    """`[k, i, j] = beams[k, j]^H vectors[users[k], i]`, where `beams[k]` has `dims[k]` rows in use."""
    products = np.zeros((len(users), vectors.shape[1], beams.shape[1]), np.complex64)
    _fill_projections(vectors, users, beams, dims, products)
    return products


def block_sums(left: Array, right: Array, blocks: Array) -> Array:
    """`[user, i, j] = Σ left[row, i] right[row, j]`, over each user's rows. `blocks` has their start and their end."""
    sums = np.empty((len(blocks), left.shape[1], right.shape[1]), left.dtype)
    _fill_block_sums(np.ascontiguousarray(left), np.ascontiguousarray(right), blocks, sums)
    return sums


def eigenmodes(matrices: Array, sizes: Array) -> tuple[Array, Array]:
    """`eigh` of each matrix's first `sizes[user]` rows and columns, in double precision and padded with zeros."""
    vectors = np.array(matrices, np.result_type(matrices, float), order="C")
    values = np.zeros(vectors.shape[:2])
    _turn_into_eigenvectors(vectors, sizes, values)
    return values, vectors


@compiled
def fill_halved(vectors: Array, tolerance: float, rows: Array) -> bool:
    """`jsdm.folding.halved`. Returns whether each vector mirrors itself, but for that share of its power."""
    antennas, size = vectors.shape[1], rows.dtype.type(math.sqrt(2))
    missed = np.empty(rows.shape[1] // 2, vectors.dtype)
    for index in range(len(vectors)):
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
def _fill_block_sums(left: Array, right: Array, blocks: Array, sums: Array) -> None:
    for user in range(len(sums)):
        start, end = blocks[user, 0], blocks[user, 1]
        if start < end:
            np.dot(left[start:end].T, right[start:end], sums[user])
        else:
            sums[user].fill(0)


@compiled
def _turn_into_eigenvectors(matrices: Array, sizes: Array, values: Array) -> None:
    for user in range(len(matrices)):
        size = sizes[user]
        own_values, own_vectors = eigh(matrices[user, :size, :size].copy())
        matrices[user].fill(0)
        for i in range(size):
            values[user, i] = own_values[i]
            for j in range(size):
                matrices[user, i, j] = own_vectors[i, j]


@compiled
def _count_rows(stack: Array, counts: Array) -> None:
    for user in range(len(stack)):
        count = stack.shape[1]
        while count and dot(stack[user, count - 1], stack[user, count - 1]) == 0:
            count -= 1
        counts[user] = count


@compiled
def _fill_projections(vectors: Array, users: Array, beams: Array, dims: Array, products: Array) -> None:
    for k in range(len(users)):
        for i in range(vectors.shape[1]):
            vector = vectors[users[k], i]
            if dot(vector, vector) != 0:
                for j in range(dims[k]):
                    products[k, i, j] = dot(beams[k, j], vector)
