"""`robust_beams` for beliefs whose estimates are mixes of their own error modes, worked on those modes' Gram matrix.

Stack the error modes as the columns of `E`, so that `ĥ_k = E w_k`, with `w_k` zero but on user `k`'s own modes. With
`Q = E E^H + σ I` and `J = (E^H E + σ I)^-1`, we have `Q^-1 E = E J` and `E^H Q^-1 E = I - σ J`. So every inner product
that the beams need comes from the one real matrix `J`, however many subbands there are.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import get_lapack_funcs

from mmcell.jsdm.factors import Factors, dominant_of_arrowhead, inner, unit
from mmcell.jsdm.folding import whole
from mmcell.jsdm.leakage import DYNAMIC_RANGE, regular_inverse
from mmcell.station.robust import SINGLE_RANGE, Belief
from mmcell.units import Array

LEAST_UNKNOWN = 1e-4
MOST_KEPT = 4


class ErrorModes:
    """Everyone's error modes at one time: each mode of `factors`, with the share `unknown` of its power."""

    def __init__(self, factors: Factors, unknown: Array) -> None:
        self.factors, self.scales = factors, np.sqrt(np.maximum(unknown, LEAST_UNKNOWN))
        self._served: dict[bytes, _Served] = {}

    def of(self, rows: Array) -> "_Served":
        """Selection tries a few sets of users, and precoding then takes one of them, so they are kept."""
        if (key := rows.tobytes()) not in self._served:
            self._served = dict(list(self._served.items())[-MOST_KEPT:])
            self._served[key] = _Served(self.factors, self.scales, rows)
        return self._served[key]


class _Served:
    """The matrices of one set of users. `[user, slot]` are a user's own modes, with zeros for padding."""

    def __init__(self, factors: Factors, scales: Array, rows: Array) -> None:
        index, self.real = (slots[rows] for slots in factors.slots)
        self._factors, self._modes = factors, index[self.real]
        self.scales = np.where(self.real, scales[index], 1.0)
        self.owner = np.nonzero(self.real)[0]
        self.index = (np.cumsum(self.real) - 1).reshape(self.real.shape) * self.real
        total = factors.power[rows].sum()
        self.noise = max(len(rows), total / DYNAMIC_RANGE)
        self.kind = np.float32 if total < SINGLE_RANGE * self.noise else np.float64

    @cached_property
    def rows(self) -> Array:
        """`E^T`, in real arithmetic."""
        return self._factors.rows[self._modes].astype(self.kind) * self.scales[self.real, None].astype(self.kind)

    @cached_property
    def gram(self) -> Array:
        return self.rows @ self.rows.T

    @cached_property
    def inverse(self) -> Array:
        """`J`."""
        return regular_inverse(self.gram, self.noise)

    @cached_property
    def overlaps(self) -> Array:
        """`E^H Q^-1 E`."""
        overlaps = self.inverse * self.kind(-self.noise)
        np.einsum("ii->i", overlaps)[:] += 1
        return overlaps

    @cached_property
    def duals(self) -> Array:
        """`Q^-1 E`, as `[user, slot, antenna]`."""
        return whole(self.inverse @ self.rows, self._factors.antennas)[self.index]

    @cached_property
    def own_slnrs(self) -> tuple[Array, Array]:
        """The SLNRs of each user's modes against the others', ascending, and the turns that make them independent.

        They come from the user's block of `σ J`, whose eigenvalues are `1 / (1 + SLNR)`.
        """
        own = self.inverse[self.index[:, :, None], self.index[:, None]].astype(float) * self.noise
        shares, turns = np.linalg.eigh(np.where(self.real[:, :, None] & self.real[:, None], own, np.eye(own.shape[1])))
        return np.maximum(1 / shares[:, None, ::-1] - 1, 0.0), turns[..., ::-1]

    @cached_property
    def members(self) -> Array:
        """`[user, mode]`: 1 for a user's own."""
        return (self.owner == np.arange(len(self.real))[:, None]).astype(self.kind)

    def times(self, weights: Array, matrix: Array) -> Array:
        """`w^T X` for each complex `[user, n, slot]` and a real `[mode, column]`, as `[user, column, n]`."""
        parts = np.ascontiguousarray(weights.swapaxes(1, 2)).view(self.kind)
        return (matrix[self.index].swapaxes(1, 2) @ parts).view(weights.dtype)


class ModalBelief(Belief):
    """A `Belief` from each user's weights `[user, subband, slot]` on its modes, which must be plane waves."""

    def __init__(self, modes: ErrorModes, rows: Array, weights: Array) -> None:
        self._modes, self._rows, self._given = modes, rows, weights
        self._served = served = modes.of(rows)
        self._weights = (weights * (served.real / served.scales)[:, None]).astype(np.result_type(served.kind, 1j))

    @cached_property
    def estimates(self) -> Array:
        return self._given @ self._modes.factors.padded[self._rows]

    @cached_property
    def errors(self) -> Array:
        return self._modes.factors.padded[self._rows] * self._served.scales.astype(np.float32)[..., None]

    @property
    def is_informed(self) -> bool:
        return bool(self._given.any())

    def take(self, users: Array, subbands: Array | slice = slice(None)) -> "ModalBelief":
        return ModalBelief(self._modes, self._rows[users], self._given[:, subbands][users])

    def joint_beams(self) -> Array:
        """Unit beams `[subband or 1, user, antenna]`."""
        served = self._served
        own, mixes = self._mixes()
        duals = served.duals
        if mixes is None:
            return unit(own @ duals).swapaxes(0, 1)
        beams = mixes @ (self._weights @ duals).swapaxes(0, 1)
        beams += (own @ duals).swapaxes(0, 1)
        return unit(beams)

    def expected_powers(self) -> Array:
        """`[user, beam]`: the mean power that each user gets from each unit beam, in the first subband."""
        served, (own, mixes) = self._served, self._mixes()
        members, weights = served.members, self._weights[:, 0][served.real]
        mixed = members * own[:, 0][served.real]  # each beam is `E J` times a row of this
        mixed = mixed if mixes is None else mixed + mixes[0][:, served.owner] * weights
        columns = np.ascontiguousarray(mixed.T).view(served.kind)
        heard, coordinates = ((matrix @ columns).view(mixed.dtype) for matrix in (served.overlaps, served.inverse))
        powers = members @ np.abs(heard) ** 2 + np.abs((members * weights.conj()) @ heard) ** 2
        return powers / (np.vecdot(coordinates.T, heard.T).real + 1e-30)

    def products(self) -> tuple[Array, Array]:
        """`ĥ_k^H ĥ_l` as `[subband, k, l]`; and `[k, l]`, the error of `l` along the first estimate of `k`."""
        if not self.is_informed:
            users, subbands, _ = self._given.shape
            return np.zeros((subbands, users, users), complex), np.zeros((users, users))
        served, estimates = self._served, self.estimates.swapaxes(0, 1).astype(complex)
        gram = inner(estimates, estimates)
        along = np.abs(served.times(self._weights[:, :1], served.gram)[..., 0]) ** 2 @ served.members.T
        return gram, along / (gram[0].diagonal().real[:, None] + 1e-30)

    def _mixes(self) -> tuple[Array, Array | None]:
        """Beam `k` is `Q^-1 (E c_k + Σ_l m_kl ĥ_l)`. Gives `c[user, subband, slot]` and `m[subband, k, l]`.

        `E c_k` is the user's best mix of its estimate and its error modes, against the others' errors alone. `m` then
        turns its nulls onto the others' estimates. Without any estimate, `m` is `None` and one subband stands for all.
        """
        served, weights = self._served, self._weights
        slnrs, turns = served.own_slnrs
        if not self.is_informed:
            return (turns[:, None, :, -1] * served.real[:, None]).astype(served.kind), None
        turned = weights @ turns
        on_estimate, on_modes = dominant_of_arrowhead(np.vecdot(turned, turned * slnrs).real, turned * slnrs, slnrs)
        own = (on_estimate[..., None] * weights + on_modes @ turns.swapaxes(1, 2)).astype(weights.dtype)
        own *= served.real[:, None]
        gram, crossed = (_own_sums(weights, served.times(it, served.overlaps), served) for it in (weights, own))
        np.einsum("fkk->fk", gram)[:] += 1
        solve = get_lapack_funcs("gesv", [gram])
        return own, -np.array([solve(*each)[2].T for each in zip(gram, crossed, strict=True)])


def _own_sums(weights: Array, seen: Array, served: _Served) -> Array:
    """`[subband, k, l] = w_k^H seen_l`, for `seen` as `[l, mode, subband]`."""
    terms = seen * weights.swapaxes(1, 2)[served.real].conj()
    return np.add.reduceat(terms, served.index[:, 0], axis=1).transpose(2, 1, 0)
