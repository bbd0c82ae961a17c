"""The shared loops against NumPy and LAPACK."""

import numpy as np
import pytest
from channel.scenes import assert_close
from jsdm.literal import complex_normal

from mmcell.algebra import mirrors
from mmcell.algebra.per_user import block_sums, eigenmodes
from mmcell.algebra.small import invert, solve
from mmcell.algebra.vectors import rotation
from mmcell.jsdm.factors import adjoint
from mmcell.jsdm.folding import MIRRORED, fold, halved


def test_a_rotation_is_the_exponential():
    turns = np.concatenate([np.random.default_rng(1).uniform(-3, 3, 2000), [0, 0.5, -0.5 / 256, 2**30 + 0.25]])
    assert_close([rotation(it) for it in turns], np.exp(2j * np.pi * (turns % 1)), 1e-11)


@pytest.mark.parametrize("kind", [np.real, np.asarray])
@pytest.mark.parametrize("rank", [0, 1, 3, 30])
def test_eigenmodes_diagonalise_each_matrix_without_its_padding(kind, rank):
    """The largest is left to LAPACK."""
    sizes, roots = np.array([0, 1, 2, 7, 20, 24]), kind(complex_normal(np.random.default_rng(rank), 6, 24, rank))
    matrices = roots @ adjoint(roots)
    values, vectors = eigenmodes(matrices, sizes)
    for matrix, size, own, columns in zip(matrices, sizes, values, vectors, strict=True):
        assert not own[size:].any() and not columns[size:].any() and not columns[:, size:].any()
        matrix, own, columns = matrix[:size, :size], own[:size], columns[:size, :size]
        np.testing.assert_allclose(own, np.linalg.eigvalsh(matrix), atol=1e-6)
        np.testing.assert_allclose(adjoint(columns) @ columns, np.eye(size), atol=1e-12)
        np.testing.assert_allclose(columns * own @ adjoint(columns), matrix, atol=1e-4)


def test_small_eigenvalues_beside_large_ones_keep_their_own_precision():
    """The shares that a user's modes leave span twelve decades, and the smallest makes its beam."""
    roots, scales = np.random.default_rng(2).normal(size=(6, 20)), np.geomspace(1e-6, 1, 6)
    values, _ = eigenmodes((roots @ roots.T * scales * scales[:, None])[None], np.array([6]))
    of_inverse = np.linalg.eigvalsh(np.linalg.inv(roots @ roots.T) / scales / scales[:, None])
    assert values[0, 0] == pytest.approx(1 / of_inverse[-1], rel=1e-9)


@pytest.mark.parametrize("size", [1, 5, 31])
def test_solving_leaves_no_more_than_rounding_however_ill_conditioned(size):
    """That remainder is what limits the depth of a null."""
    rng = np.random.default_rng(size)
    basis = np.linalg.qr(complex_normal(rng, size, size))[0]
    matrix = (basis * np.geomspace(1, 1e5, size) @ adjoint(basis)).astype(np.complex64)
    sides = (matrix @ complex_normal(rng, size, 3)).astype(np.complex64)
    found, inverse = sides.copy(), matrix.real.astype(float)
    solve(matrix, found)
    invert(inverse)
    assert_close(matrix.astype(complex) @ found, sides, 2e-6)
    assert_close(inverse @ matrix.real, np.eye(size), 1e-8)


def test_block_sums_are_each_users_own_product():
    left, right = complex_normal(np.random.default_rng(3), 2, 9, 4).astype(np.complex64)
    blocks = np.array([[5, 9], [2, 2], [0, 1]])
    assert_close(block_sums(left, right[:, :3], blocks), [left[a:b].T @ right[a:b, :3] for a, b in blocks], 1e-6)


@pytest.mark.parametrize("antennas", [1, 2, 7, 64])
def test_the_loops_fold_as_the_arrays_do(antennas):
    vector = complex_normal(np.random.default_rng(4), antennas).astype(np.complex64)
    parts, again = np.empty((2, antennas + antennas % 2), np.float32), np.empty_like(vector)
    mirrors.fill_folded(vector, *parts)
    mirrors.fill_unfolded(*parts, 2.0, again)
    assert_close(parts, fold(vector[None]), 1e-6)
    assert_close(again, 2 * vector, 1e-6)
    vectors = np.array([vector + vector[::-1].conj(), vector])
    assert mirrors.fill_halved(vectors, np.array([True, False]), MIRRORED, parts)
    assert_close(parts[0], halved(vectors[0]), 1e-6)
    assert not mirrors.fill_halved(vectors, np.array([True, True]), MIRRORED, parts)
