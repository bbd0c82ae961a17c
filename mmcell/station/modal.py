"""`robust_beams` for beliefs whose estimates are mixes of their own error modes, worked on those modes' Gram matrix.

Stack the error modes as the columns of `E`, so that `ĥ_k = E w_k`, with `w_k` zero but on user `k`'s own modes. With
`Q = E E^H + σ I` and `J = (E^H E + σ I)^-1`, we have `Q^-1 E = E J` and `E^H Q^-1 E = I - σ J`. So every inner product
that the beams need comes from the one real matrix `J`, however many subbands there are.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import cgesv, zgesv

from mmcell.algebra.per_user import eigenmodes
from mmcell.jsdm.factors import Factors, unit
from mmcell.jsdm.folding import whole
from mmcell.jsdm.leakage import DYNAMIC_RANGE, NOISE_SLACK, SINGLE_RANGE, regular_inverse
from mmcell.station.arrowhead import fill_own_mixes
from mmcell.station.modal_loops import add_own_sums, fill_beams, fill_expected_powers, fill_sides
from mmcell.station.robust import Belief
from mmcell.storage.recent import Recent
from mmcell.units import Array

LEAST_UNKNOWN = 1e-4
ABOVE_ROUNDING = 100
MOST_SETS_KEPT = 6
FEWEST_SHARED_MODES = 48
"""With fewer, a set's own `J` is as quick to make as to derive from another's."""
MOST_MODES_PER_ANTENNA = 1.5
"""With more, working on the antennas is quicker than working on the modes."""


def suits(factors: Factors) -> bool:
    """Whether the modes are plane waves, and few enough."""
    return 0 < len(factors.modes) <= MOST_MODES_PER_ANTENNA * factors.antennas and not np.iscomplexobj(factors.halved)


class ErrorModes:
    """Everyone's error modes at one time: each mode of `factors`, with the share `unknown` of its power."""

    def __init__(self, factors: Factors, unknown: Array) -> None:
        self.factors, self.scales = factors, np.sqrt(np.maximum(unknown, LEAST_UNKNOWN))
        self._sets: Recent[_UserSet] = Recent(MOST_SETS_KEPT)

    def of(self, rows: Array, wider: "_UserSet | None" = None) -> "_UserSet":
        """Selection tries a few parts of a `wider` set, and precoding then takes one of them, so they are kept."""
        return self._sets.get(rows.tobytes(), lambda: _UserSet(self.factors, self.scales, rows, wider))


class _UserSet:
    """The matrices of one set of users. Their modes come user by user, and `real` marks them in `[user, slot]`.

    A set that holds most of a `wider` one takes over its `σ`, and so needs no factorisation of its own.
    """

    def __init__(self, factors: Factors, scales: Array, rows: Array, wider: "_UserSet | None") -> None:
        index, self.real = (slots[rows] for slots in factors.slots)
        self.factors, self.modes, self.counts = factors, index[self.real], factors.counts[rows]
        self.scales, ends = scales[self.modes], np.cumsum(self.counts)
        self.blocks = np.column_stack([ends - self.counts, ends])
        """Where each user's modes start and end."""
        total = factors.power[rows].sum()
        self.noise: float = max(len(rows), total / DYNAMIC_RANGE)
        self.kind: Any = np.float32 if total < SINGLE_RANGE * self.noise else np.float64
        self.complex_kind, self.solve = np.result_type(self.kind, 1j), cgesv if self.kind is np.float32 else zgesv
        self._wider = None
        if (
            wider is not None
            and len(self.modes) >= FEWEST_SHARED_MODES
            and wider.noise <= NOISE_SLACK * self.noise
            and wider.kind is self.kind
            and (wider.modes[1:] > wider.modes[:-1]).all()
        ):
            self._wider, self.noise = wider, wider.noise

    @cached_property
    def gram(self) -> Array:
        """Of the modes at their whole power."""
        gram = self.factors.single_gram if self.kind is np.float32 else self.factors.gram
        return gram if np.array_equal(self.modes, np.arange(len(gram))) else _block(gram, self.modes)

    @cached_property
    def inverse(self) -> Array:
        """`J`. Where `X` are the modes that a wider set's `K` has beyond these, it is `K - K_X K_XX^-1 K_X^T`."""
        if self._wider is None:
            scales = self.scales.astype(self.kind)
            return regular_inverse((self.gram * scales * scales[:, None]).T, self.noise)
        wide, inside = self._wider.inverse, np.searchsorted(self._wider.modes, self.modes)
        outside = np.flatnonzero(np.bincount(inside, minlength=len(wide)) == 0)
        rows = wide.take(outside, axis=0)
        across = rows.take(inside, axis=1)
        released = across.T @ (np.linalg.inv(rows.take(outside, axis=1)) @ across)
        return np.subtract(_block(wide, inside), released, out=released)

    @cached_property
    def errors(self) -> Array:
        """`E^T`, in the real arithmetic of `folding`."""
        return np.multiply(self.factors.halved[self.modes], self.scales[:, None], dtype=self.kind)

    @cached_property
    def duals(self) -> Array:
        """`Q^-1 E` likewise."""
        return self.inverse @ self.errors

    @cached_property
    def own_slnrs(self) -> tuple[Array, Array]:
        """The falling SLNRs of each user's modes against the others', and the turns that make them independent.

        They come from the user's block of `σ J`, whose eigenvalues are `1 / (1 + SLNR)`.
        """
        index = (self.blocks[:, :1] + np.arange(self.real.shape[1])) * self.real
        shares, turns = eigenmodes(self.inverse[index[:, :, None], index[:, None]], self.counts)
        return np.maximum(1 / np.maximum(shares * self.noise, 0.1 / DYNAMIC_RANGE) - 1, 0.0), turns

    @cached_property
    def rounding(self) -> Array:
        """Of each user's entries of `σ J`. It grows with the power of its error."""
        errors = self.members @ (self.gram.diagonal() * self.scales**2)
        return np.finfo(self.kind).eps * (1 + errors / self.noise)

    @cached_property
    def members(self) -> Array:
        """`[user, mode]`: 1 for a user's own."""
        return np.eye(len(self.counts), dtype=self.kind).repeat(self.counts, axis=1)

    @cached_property
    def without_estimates(self) -> tuple[Array, Array]:
        """`joint_beams` and `expected_powers` without any estimate. Each beam is the best mix of its user's modes."""
        x = self.members * self.own_slnrs[1][..., 0][self.real].astype(self.kind)
        rows = unit(x @ self.inverse @ self.errors)
        beams = whole(rows, self.factors.antennas)[None]
        beams.flags.writeable = False
        return beams, (self.members @ (self.errors @ rows.T) ** 2)[None]

    def powers_on_antennas(self, mixes: Array, weights: Array) -> Array:
        """`[beam, user]`, from unit beams along `E` times `mixes[beam, mode]`, and the users' `[mode, beam]`."""
        beams = unit(mixes.real @ self.errors + 1j * (mixes.imag @ self.errors))
        heard = beams.real @ self.errors.T + 1j * (beams.imag @ self.errors.T)
        return np.abs(heard) ** 2 @ self.members.T + np.abs((heard * weights.T.conj()) @ self.members.T) ** 2


class ModalBelief(Belief):
    """A `Belief` from each user's weights `[user, subband, slot]` on its modes, which must be plane waves."""

    def __init__(self, modes: ErrorModes, rows: Array, weights: Array, wider: _UserSet | None = None) -> None:
        self._modes, self._rows, self._given, self._set = modes, rows, weights, modes.of(rows, wider)

    @cached_property
    def estimates(self) -> Array:
        return self._given @ self._modes.factors.padded[self._rows]

    @cached_property
    def errors(self) -> Array:
        scales = self._modes.scales[self._modes.factors.slots[0][self._rows]]
        return self._modes.factors.padded[self._rows] * scales.astype(np.float32)[..., None]

    @cached_property
    def is_informed(self) -> bool:
        return bool(self._given.any())

    @cached_property
    def _weights(self) -> Array:
        """`w`, as `[mode, subband]`."""
        users = self._set
        return np.divide(
            self._given.swapaxes(1, 2)[users.real], users.scales[:, None], order="C", dtype=users.complex_kind
        )

    def take(self, users: Array, subbands: Array | slice = slice(None)) -> "ModalBelief":
        return ModalBelief(self._modes, self._rows[users], self._given[:, subbands][users], self._set)

    def joint_beams(self) -> Array:
        """Unit beams `[subband or 1, user, antenna]`."""
        if not self.is_informed:
            return self._set.without_estimates[0]
        users, weights = self._set, self._weights
        own = self._own_mixes(weights)
        nulls, _ = self._nulls(weights, own, keep=False)
        beams = np.empty((*nulls.shape[:2], users.factors.antennas), nulls.dtype)
        fill_beams(weights, own, nulls, users.duals, users.blocks, beams)
        return beams

    def expected_powers(self) -> Array:
        """`[subband or 1, user, beam]`: the mean power that each user gets from each unit beam."""
        if not self.is_informed:
            return self._set.without_estimates[1]
        users, weights = self._set, self._weights
        own = self._own_mixes(weights)
        nulls, seen = self._nulls(weights, own, keep=True)
        seen = np.ascontiguousarray(seen.transpose(2, 0, 1))
        jx, powers = nulls @ seen[: len(nulls)] + seen[len(nulls) :], np.empty(nulls.shape)
        left = np.empty(nulls.shape[:2])
        fill_expected_powers(weights, own, nulls, jx, users.blocks, users.kind(users.noise), powers, left)
        # The beam of a faint user, or of one who shares its only path with a strong one, is lost in that difference.
        subbands, beams = np.nonzero(left < ABOVE_ROUNDING * users.rounding)
        if len(beams):
            powers[subbands, :, beams] = users.powers_on_antennas(jx[subbands, beams], weights[:, subbands])
        return powers

    def products(self) -> tuple[Array, Array]:
        """`ĥ_k^H ĥ_l` as `[subband, k, l]`; and `[k, l]`, the error of `l` along the first estimate of `k`."""
        users = self._set
        given = np.ascontiguousarray(self._given.swapaxes(1, 2)[users.real], users.complex_kind)
        sums, seen = _own_sums(users.gram, given, given, users.blocks, keep=True)
        gram = sums.T.astype(complex)
        along = np.abs(seen[..., 0]).astype(float) ** 2 @ (users.members * users.scales**2).T
        return gram, along / (gram[0].diagonal().real[:, None] + 1e-30)

    def _own_mixes(self, weights: Array) -> Array:
        """`c[mode, subband]`: `Q^-1 E c_k` is user `k`'s best beam against the others' errors alone."""
        own = np.zeros(weights.shape, weights.dtype)
        fill_own_mixes(weights, *self._set.own_slnrs, self._set.blocks, own)
        return own

    def _nulls(self, weights: Array, own: Array, keep: bool) -> tuple[Array, Array]:
        """`m[subband, k, l]`, with which beam `k`, `Q^-1 (E c_k + Σ_l m_kl ĥ_l)`, has its nulls on the estimates.

        With `O = I - σ J`, it solves `(I + W^H O W) m^T = -W^H O C`. If asked to `keep` them, it also gives `J W` and
        `J C` side by side, as `[user, mode, 2 × subband]`.
        """
        users, subbands = self._set, weights.shape[1]
        both = np.hstack([weights, own])
        sums, seen = _own_sums(users.inverse, np.hstack([weights, weights]), both, users.blocks, keep)
        sides = np.empty(sums.shape[::-1], sums.dtype)
        fill_sides(both, sums, users.blocks, users.kind(users.noise), sides)
        for gram, crossed in zip(sides[:subbands], sides[subbands:], strict=True):
            crossed[:] = users.solve(gram.T, crossed.T, overwrite_a=True)[2].T
        return sides[subbands:], seen


def _own_sums(symmetric: Array, left: Array, right: Array, blocks: Array, keep: bool) -> tuple[Array, Array]:
    """`[l, k, n] = left_k^H X right_l`, where each is a user's part of `[mode, n]`; and `X right_l` as `[l, mode, n]`.

    That is large, so unless it is to `keep`, each user's takes the place of the last.
    """
    sums = np.zeros((len(blocks), len(blocks), right.shape[1]), right.dtype)
    seen = np.empty((len(blocks) if keep else 1, *right.shape), right.dtype)
    rows = np.ascontiguousarray(symmetric.T if symmetric.flags.f_contiguous else symmetric)
    add_own_sums(rows, left, right, blocks, seen, sums)
    return sums, seen


def _block(matrix: Array, index: Array) -> Array:
    return matrix.take(index, axis=0).take(index, axis=1)
