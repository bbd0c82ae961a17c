"""Small matrices, one for each user: as blocks of rows, or in a stack that is padded with zeros to the largest."""

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.small import eigh
from mmcell.units import Array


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
