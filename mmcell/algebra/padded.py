"""Stacks of small matrices, one for each user, that are padded with zeros to the size of the largest."""

import numpy as np

from mmcell.algebra.compiled import compiled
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
