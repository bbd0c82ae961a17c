"""Covariances as factors, `R = A A^H`. Vectors are rows here: an array of modes or beams is `[..., antenna]`."""

from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np

from mmcell.jsdm.folding import halved, whole
from mmcell.units import Array, from_db

NEGLIGIBLE = 1e-6
"""`principal` drops a mode with less than this share of the strongest one's power."""
SQUARINGS = 8
MOST_STEPS = 40


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def inner(left: Array, right: Array) -> Array:
    """`[..., i, j] = left_i^H right_j`."""
    return (left.conj() if np.iscomplexobj(left) else left) @ right.swapaxes(-1, -2)


def projected(vectors: Array, beams: Array) -> Array:
    """`[..., i, j] = beam_j^H vector_i` in single precision, as a real product: BLAS does small ones twice as fast."""
    pairs = np.empty((*beams.shape[:-1], 2, beams.shape[-1]), np.complex64)
    pairs[..., 0, :] = beams
    np.multiply(beams, 1j, out=pairs[..., 1, :])
    rows = pairs.view(np.float32).reshape(*beams.shape[:-2], 2 * beams.shape[-2], 2 * beams.shape[-1])
    return (np.ascontiguousarray(vectors, np.complex64).view(np.float32) @ rows.swapaxes(-1, -2)).view(np.complex64)


def energy(vectors: Array) -> Array:
    """The squared norm along the last axis."""
    return np.vecdot(vectors, vectors).real


def unit(vectors: Array) -> Array:
    """Rows of unit norm. A row of zeros stays so."""
    norms = np.sqrt(energy(vectors))[..., None]
    return vectors * np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)


def orthonormal(beams: Array, used: Array) -> Array:
    """The same span for each `[..., beam, antenna]`, of which the first are `used`. The rest become zero."""
    rows = halved(beams.reshape(-1, beams.shape[-1])).reshape(*beams.shape[:-1], -1)
    basis = np.linalg.qr(rows.swapaxes(-1, -2))[0].swapaxes(-1, -2)
    return whole(basis * used[..., : basis.shape[-2], None], beams.shape[-1])


def dominant(matrices: Array) -> Array:
    """The strongest eigenvector of each positive semidefinite `[..., n, n]`, by repeated squaring.

    Modes within about 2% of the strongest stay mixed in, which costs under 0.1% of the eigenvalue for each.
    """
    for step in range(SQUARINGS):
        if step % 4 == 0:
            matrices = matrices * (1 / (np.einsum("...ii->...", matrices).real + 1e-300))[..., None, None]
        matrices = matrices @ matrices
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    columns = flat[np.arange(len(flat)), :, flat.diagonal(axis1=1, axis2=2).real.argmax(axis=1)]
    return unit(columns).reshape(matrices.shape[:-1])


def dominant_of_arrowhead(corner: Array, edge: Array, diagonal: Array) -> tuple[Array, Array]:
    """The strongest eigenvector of each `[[corner, edge^H], [edge, diag(diagonal)]]`, as its first entry and the rest.

    The diagonal ascends. The eigenvalue is `μ` above its last entry: `μ = corner - last + Σ |edge|² / (μ + gap)`.
    Each step matches that sum and its slope with `a + b / μ`, and so falls towards the root from above.
    """
    last = diagonal[..., -1]
    gaps, edge = last[..., None] - diagonal, edge.copy()
    least = 1e-9 * (corner + last) + 1e-60  # keeps `μ` above 0 when the last mode stands alone
    edge[..., -1] = np.where(np.abs(edge[..., -1]) < least, least, edge[..., -1])
    power = edge.real**2 + edge.imag**2
    lead = _positive_root(corner - last, power.sum(axis=-1))
    for _ in range(MOST_STEPS):
        slopes = power / (lead[..., None] + gaps) ** 2
        before, lead = lead, _positive_root(corner - last + np.vecdot(slopes, gaps), lead**2 * slopes.sum(axis=-1))
        if np.all(lead > 0.999 * before):
            break
    rest = edge / (lead[..., None] + gaps)
    first = 1 / np.sqrt(1 + energy(rest))
    return first, rest * first[..., None]


def _positive_root(linear: Array, constant: Array) -> Array:
    """Of `x² = linear · x + constant`, without cancellation."""
    larger = np.abs(linear) / 2 + np.sqrt(linear**2 / 4 + constant)
    return np.where(linear >= 0, larger, constant / larger)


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
        return np.bincount(self.owner, energy(self.modes), len(self)).astype(float)

    @cached_property
    def rows(self) -> Array:
        """The modes, in real arithmetic where that is possible."""
        rows = halved(self.modes)
        return rows.astype(np.result_type(rows, float), copy=False)

    @cached_property
    def gram(self) -> Array:
        """`A^H A` over all modes."""
        return inner(self.rows, self.rows)

    @cached_property
    def eigenvalues(self) -> Array:
        """`[member, slot]`, strongest first."""
        index, real = self.slots
        rows = self.rows[index] * real[..., None] if len(self.modes) else self.padded
        return np.maximum(np.linalg.eigvalsh(inner(rows, rows))[:, ::-1], 0.0)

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
        taken = Factors(whole(modes, self.antennas), counts)
        taken.rows, taken.power = modes, self.power[members] * (1 if copies is None else copies)
        if len(rows) <= self.antennas and len(self.modes) <= 2 * len(rows):
            taken.gram = self.gram.take(rows, axis=0).take(rows, axis=1)
            if scale is not None:
                taken.gram *= np.outer(scale, scale)
        return taken

    def within(self, basis: Array) -> "Factors":
        """The covariances as seen through orthonormal beams `[beam, antenna]`."""
        return Factors(self.modes @ adjoint(basis), self.counts)
