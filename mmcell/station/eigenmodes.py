"""The eigendecompositions that every frame needs: one small matrix for each user or group."""

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.small import diagonalise
from mmcell.jsdm.factors import small_eigh
from mmcell.units import Array

MOST_ROTATED = 20
"""With more rows, LAPACK is quicker than plane rotations."""


def eigenmodes(matrices: Array, sizes: Array) -> tuple[Array, Array]:
    """`small_eigh`, in double precision: the ascending eigenvalues, and their vectors as columns."""
    matrices = np.array(matrices, np.result_type(matrices, float), order="C")
    if sizes.max(initial=0) > MOST_ROTATED:
        values, vectors = small_eigh(matrices, sizes * (sizes > MOST_ROTATED))
    else:
        values, vectors = np.zeros(matrices.shape[:2]), np.zeros(matrices.shape, matrices.dtype)
    _diagonalise_the_small(matrices, sizes, values, vectors)
    return values, vectors


@compiled
def _diagonalise_the_small(matrices: Array, sizes: Array, values: Array, vectors: Array) -> None:
    for index in range(len(matrices)):
        if sizes[index] <= MOST_ROTATED:
            diagonalise(matrices[index], sizes[index], values[index], vectors[index])
