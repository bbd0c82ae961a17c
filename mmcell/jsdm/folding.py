"""Plane waves in real arithmetic.

With its phase taken from the array's centre, a steering vector's second half mirrors the conjugate of its first. So the
real and imaginary parts of the first half hold all of it, and the inner product of two such vectors is real. Any other
vector is `x + j y` with `x` and `y` of that kind. Working on these parts takes half to a quarter of the arithmetic.
"""

from functools import cache

import numpy as np

from mmcell.units import Array

MIRRORED = 1e-11
"""A vector counts as its own mirror image if it misses by less than this share of its power."""


@cache
def half_scale(antennas: int) -> Array:
    """Weights on the first half that keep norms. The middle element of an odd array is its own mirror image."""
    return np.where(2 * np.arange((antennas + 1) // 2) + 1 == antennas, 1.0, np.sqrt(2)).astype(np.float32)


def halved(vectors: Array) -> Array:
    """`[..., antenna]` as real rows if each is its own conjugate mirror image, and otherwise as they are.

    Either way inner products are kept, and `whole` turns a real mix of the rows into the same mix of the vectors.
    """
    if not np.iscomplexobj(vectors):
        return vectors
    scale = half_scale(vectors.shape[-1])
    front = vectors[..., : len(scale)]
    missed = front - vectors[..., : -len(scale) - 1 : -1].conj()
    if (np.vecdot(missed, missed).real > MIRRORED * np.vecdot(front, front).real).any():
        return vectors
    return np.multiply(front, scale, order="C").view(vectors.real.dtype)


def whole(rows: Array, antennas: int) -> Array:
    """Complex `[..., antenna]`, from rows like those of `halved`."""
    if np.iscomplexobj(rows):
        return rows
    scale, kind = 1 / half_scale(antennas), np.result_type(rows, np.complex64)
    vectors = np.empty((*rows.shape[:-1], antennas), kind)
    front = np.multiply(np.ascontiguousarray(rows).view(kind), scale, out=vectors[..., : len(scale)])
    np.conjugate(front[..., : antennas // 2], out=vectors[..., : len(scale) - 1 : -1])
    return vectors


def fold(vectors: Array) -> Array:
    """`[..., n, antenna]` as real `[..., 2 n, dimension]`: all the `x`, then all the `y`."""
    scale = half_scale(vectors.shape[-1]) / 2
    front, back = vectors[..., : len(scale)], np.conjugate(vectors[..., : -len(scale) - 1 : -1])
    count = vectors.shape[-2]
    parts = np.empty((*front.shape[:-2], 2 * count, len(scale)), np.result_type(vectors, np.complex64))
    np.multiply(front + back, scale, out=parts[..., :count, :])
    np.multiply(np.subtract(front, back, out=back), -1j * scale, out=parts[..., count:, :])
    return parts.view(parts.real.dtype)


def unfold(parts: Array, antennas: int) -> Array:
    """The vectors that `fold` made these parts of."""
    scale = 1 / half_scale(antennas)
    pairs, count = parts.view(np.result_type(parts, np.complex64)), parts.shape[-2] // 2
    x, y = pairs[..., :count, :] * scale, pairs[..., count:, :] * (1j * scale)
    vectors = np.empty((*x.shape[:-1], antennas), x.dtype)
    np.add(x, y, out=vectors[..., : len(scale)])
    np.conjugate(x - y, out=vectors[..., : -len(scale) - 1 : -1])
    return vectors
