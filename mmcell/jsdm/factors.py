"""Covariances as factors, `R = A A^H`. Vectors are rows here: an array of modes or beams is `[..., antenna]`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg.blas import zherk

from mmcell.units import Array, from_db

NEGLIGIBLE = 1e-6
"""`principal` drops a mode with less than this share of the strongest one's power."""
SQUARINGS = 8


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def inner(left: Array, right: Array) -> Array:
    """`[..., i, j] = left_i^H right_j`."""
    return left.conj() @ right.swapaxes(-1, -2)


def energy(vectors: Array) -> Array:
    """The squared norm along the last axis."""
    return np.vecdot(vectors, vectors).real


def unit(vectors: Array) -> Array:
    """Rows of unit norm. A row of zeros stays so."""
    norms = np.sqrt(energy(vectors))[..., None]
    return vectors * np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)


def orthonormal(beams: Array, used: Array) -> Array:
    """The same span for each `[..., beam, antenna]`, of which the first are `used`. The rest become zero."""
    return np.linalg.qr(beams.swapaxes(-1, -2))[0].swapaxes(-1, -2) * used[..., : beams.shape[-1], None]


def dominant(matrices: Array) -> Array:
    """The strongest eigenvector of each positive semidefinite `[..., n, n]`, by repeated squaring.

    Modes within about 2% of the strongest stay mixed in, which costs under 0.1% of the eigenvalue for each.
    """
    for step in range(SQUARINGS):
        if step % 4 == 0:
            matrices = matrices / (np.einsum("...ii->...", matrices).real[..., None, None] + 1e-300)
        matrices = matrices @ matrices
    column = np.einsum("...ii->...i", matrices).real.argmax(axis=-1)
    return unit(np.take_along_axis(matrices, column[..., None, None], axis=-1)[..., 0])


def principal(modes: Array, floor: float = NEGLIGIBLE) -> Array:
    """The same covariance from orthogonal modes, strongest first, without those under `floor` times the strongest."""
    modes = modes.astype(complex, copy=False)
    if len(modes) <= modes.shape[1]:
        powers, mixes = np.linalg.eigh(inner(modes, modes))
        return mixes.T[powers > floor * powers.max(initial=0.0)][::-1] @ modes
    powers, vectors = np.linalg.eigh(modes.T @ modes.conj())
    kept = np.flatnonzero(powers > floor * powers[-1])[::-1]
    return vectors.T[kept] * np.sqrt(powers[kept, None])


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
    def power(self) -> Array:
        """Each member's `tr R`."""
        return np.bincount(self.owner, energy(self.modes), len(self))

    @cached_property
    def gram(self) -> Array:
        """`A^H A` over all modes. Only the upper triangle is filled."""
        return zherk(1.0, self.modes.T, trans=2)

    @cached_property
    def eigenvalues(self) -> Array:
        """`[member, slot]`, strongest first."""
        return np.maximum(np.linalg.eigvalsh(inner(self.padded, self.padded).astype(complex))[:, ::-1], 0.0)

    def ranks(self, floor_db: float) -> Array:
        """Each member's effective rank: its modes within `floor_db` of the strongest."""
        strong = self.eigenvalues > max(from_db(-floor_db), NEGLIGIBLE) * (1 - 1e-9) * self.eigenvalues[:, :1]
        return strong.sum(axis=1)

    def take(self, members: Array, copies: Array | None = None) -> "Factors":
        """Some members, each standing for `copies` users with its covariance. They reuse this Gram matrix if small."""
        counts = self.counts[members]
        rows = np.repeat(self.starts[members] - (np.cumsum(counts) - counts), counts) + np.arange(counts.sum())
        taken = Factors(self.modes[rows], counts)
        if copies is not None and (copies != 1).any():
            taken.modes *= np.sqrt(copies)[taken.owner, None]
        elif len(rows) <= self.antennas and len(self.modes) <= 2 * len(rows) and (np.diff(members) > 0).all():
            taken.gram = self.gram.T[rows][:, rows].T
        return taken

    def within(self, basis: Array) -> "Factors":
        """The covariances as seen through orthonormal beams `[beam, antenna]`."""
        return Factors(self.modes @ adjoint(basis), self.counts)
