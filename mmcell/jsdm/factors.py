"""Covariances as factors, `R = A A^H`. Vectors are rows here: an array of modes or beams is `[..., antenna]`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import get_lapack_funcs

from mmcell.jsdm.folding import halved, whole
from mmcell.units import Array, from_db

NEGLIGIBLE = 1e-6
"""`principal` drops a mode with less than this share of the strongest one's power."""


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def inner(left: Array, right: Array) -> Array:
    """`[..., i, j] = left_i^H right_j`."""
    return left.conj() @ right.swapaxes(-1, -2)


def projected(vectors: Array, beams: Array) -> Array:
    """`[..., i, j] = beam_j^H vector_i`, in single precision. Real beams are `halved` ones, as real vectors are."""
    vectors, beams = single(vectors), single(beams)
    return vectors @ adjoint(whole(beams, vectors.shape[-1]) if np.iscomplexobj(vectors) else beams)


def single(array: Array) -> Array:
    return array.astype(np.complex64 if array.dtype.kind == "c" else np.float32, copy=False)


def energy(vectors: Array) -> Array:
    """The squared norm along the last axis."""
    return np.vecdot(vectors, vectors).real


def unit(vectors: Array) -> Array:
    """Rows of unit norm. A row of zeros stays so."""
    norms = np.sqrt(energy(vectors))[..., None]
    return vectors * (1 / np.where(norms > 0, norms, np.inf))


def orthonormal(beams: Array, used: Array) -> Array:
    """The same span for each `[..., beam, antenna]`, of which the first are `used`. The rest become zero."""
    basis = np.linalg.qr(halved(beams).swapaxes(-1, -2))[0].swapaxes(-1, -2)
    return whole(basis * used[..., : basis.shape[-2], None], beams.shape[-1])


def small_eigh(matrices: Array, sizes: Array) -> tuple[Array, Array]:
    """`eigh` of each matrix's first `sizes[g]` rows and columns, padded with zeros. It is quicker than one batch."""
    values, vectors = np.zeros(matrices.shape[:2], matrices.real.dtype), np.zeros_like(matrices)
    eigh = get_lapack_funcs("heev" if np.iscomplexobj(matrices) else "syev", [matrices])
    for g, size in enumerate(sizes.tolist()):
        if size:
            values[g, :size], vectors[g, :size, :size], _ = eigh(matrices[g, :size, :size])
    return values, vectors


def principal(modes: Array, floor: float = NEGLIGIBLE) -> Array:
    """The same covariance from orthogonal modes, strongest first, without those under `floor` times the strongest."""
    rows = halved(modes.astype(complex, copy=False))
    if len(rows) <= rows.shape[1]:
        powers, mixes = np.linalg.eigh(inner(rows, rows))
        return whole(mixes.T[powers > floor * powers.max(initial=0.0)][::-1] @ rows, modes.shape[1])
    powers, vectors = np.linalg.eigh(rows.T @ rows.conj())
    kept = np.flatnonzero(powers > floor * powers[-1])[::-1]
    return whole(vectors.T[kept] * np.sqrt(powers[kept, None]), modes.shape[1])


class Factors:
    """The factors of several covariances, stacked: `modes` is `[mode, antenna]`, and member `k` owns `counts[k]`."""

    def __init__(self, modes: Array, counts: Array) -> None:
        self.modes, self.counts = modes, counts
        self.starts = np.cumsum(counts) - counts

    @classmethod
    def of(cls, members: Sequence[Array], antennas: int) -> Self:
        """From one `[mode, antenna]` array for each member."""
        modes = np.concatenate([np.zeros((0, antennas), complex), *members])
        return cls(modes, np.array([len(member) for member in members], np.intp))

    @classmethod
    def of_halved(cls, rows: Array, counts: Array, antennas: int) -> Self:
        """From the modes as `halved` gives them."""
        factors = cls(whole(rows, antennas), counts)
        factors.halved = rows
        return factors

    def __len__(self) -> int:
        return len(self.counts)

    def __getitem__(self, member: int) -> Array:
        return self.modes[self.starts[member] : self.starts[member] + self.counts[member]]

    @property
    def antennas(self) -> int:
        return self.modes.shape[1]

    @cached_property
    def owner(self) -> Array:
        return np.repeat(np.arange(len(self)), self.counts)

    @cached_property
    def slots(self) -> tuple[Array, Array]:
        """Each member's modes as indices `[member, slot]`, and which slots are real and not padding."""
        slot = np.arange(max(self.counts.max(initial=0), 1))
        real = slot < self.counts[:, None]
        return (self.starts[:, None] + slot) * real, real

    @cached_property
    def padded(self) -> Array:
        """`[member, slot, antenna]`, with zeros for padding."""
        padded = np.zeros((*self.slots[1].shape, self.antennas), np.complex64)
        padded[self.slots[1]] = self.modes
        return padded

    @cached_property
    def mode_power(self) -> Array:
        return energy(self.modes)

    @cached_property
    def power(self) -> Array:
        """Each member's `tr R`."""
        return np.bincount(self.owner, self.mode_power, len(self)).astype(float)

    @cached_property
    def halved(self) -> Array:
        """The modes, in real arithmetic where that is possible."""
        return halved(self.modes)

    @cached_property
    def rows(self) -> Array:
        """The same in double precision."""
        return self.halved.astype(np.result_type(self.halved, float), copy=False)

    @cached_property
    def gram(self) -> Array:
        """`A^H A` over all modes."""
        return inner(self.rows, self.rows)

    @cached_property
    def single_gram(self) -> Array:
        """The same in single precision, which takes half the time."""
        rows = single(self.halved)
        return inner(rows, rows)

    @cached_property
    def eigenvalues(self) -> Array:
        """`[member, slot]`, strongest first."""
        values = np.zeros(self.slots[1].shape)
        eigh = get_lapack_funcs("heev" if np.iscomplexobj(self.rows) else "syev", [self.rows])
        for member, (start, count) in enumerate(zip(self.starts.tolist(), self.counts.tolist(), strict=True)):
            if count:
                rows = self.rows[start : start + count]
                values[member, :count] = eigh(inner(rows, rows), compute_v=False)[0][::-1]
        return np.maximum(values, 0.0)

    def ranks(self, floor_db: float) -> Array:
        """Each member's effective rank: its modes within `floor_db` of the strongest."""
        strong = self.eigenvalues > max(from_db(-floor_db), NEGLIGIBLE) * (1 - 1e-9) * self.eigenvalues[:, :1]
        return strong.sum(axis=1)

    def take(self, members: Array, copies: Array | None = None) -> "Factors":
        """Some members, each standing for `copies` users with its covariance. They reuse this Gram matrix if small."""
        counts = self.counts[members]
        rows = np.repeat(self.starts[members] - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        modes = self.rows[rows]
        scale = None if copies is None or (copies == 1).all() else np.sqrt(np.repeat(copies, counts))
        if scale is not None:
            modes *= scale[:, None]
        taken = Factors.of_halved(modes, counts, self.antennas)
        taken.power = self.power[members] * (1 if copies is None else copies)
        if len(rows) <= self.antennas and len(self.modes) <= 2 * len(rows):
            taken.gram = self.gram.take(rows, axis=0).take(rows, axis=1)
            if scale is not None:
                taken.gram *= np.outer(scale, scale)
        return taken

    def within(self, basis: Array) -> "Factors":
        """The covariances as seen through orthonormal beams `[beam, antenna]`."""
        return Factors(self.modes @ adjoint(basis), self.counts)
