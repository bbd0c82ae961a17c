"""`robust_beams` for beliefs whose estimates are mixes of their own error modes, worked on those modes' Gram matrix.

Stack the error modes as the columns of `E`, so that `ĥ_k = E w_k`, with `w_k` zero but on user `k`'s own modes. With
`Q = E E^H + σ I` and `J = (E^H E + σ I)^-1`, we have `Q^-1 E = E J` and `E^H Q^-1 E = I - σ J`. So every inner product
that the beams need comes from the one real matrix `J`, however many subbands there are.
"""

from functools import cached_property
from typing import Any

import numpy as np

from mmcell.jsdm.factors import Factors, unit
from mmcell.jsdm.folding import whole
from mmcell.jsdm.leakage import DYNAMIC_RANGE, NOISE_SLACK, SINGLE_RANGE, regular_inverse
from mmcell.station.arrowhead import own_mixes
from mmcell.station.modal_loops import (
    expected_powers,
    fill_beams,
    fill_powers_on_antennas,
    nulls_on_estimates,
    products,
)
from mmcell.station.modal_sets import fill_weights, inverse_of_part, modes_of, own_slnrs
from mmcell.station.robust import Belief
from mmcell.storage.recent import Recent
from mmcell.units import Array

LEAST_UNKNOWN = 1e-4
ABOVE_ROUNDING = 100
ROUNDING = {kind: np.finfo(kind).eps for kind in (np.float32, np.float64)}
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
        self.power = np.bincount(factors.owner, factors.mode_power * self.scales**2, len(factors))
        """Of each user's error."""
        self._sets: Recent[_UserSet] = Recent(MOST_SETS_KEPT)

    def of(self, rows: Array, wider: "_UserSet | None" = None) -> "_UserSet":
        """Selection tries a few parts of a `wider` set, and precoding then takes one of them, so they are kept."""
        return self._sets.get(rows.tobytes(), lambda: _UserSet(self, rows, wider))


class _UserSet:
    """The matrices of one set of users. Their `modes` come user by user, and start and end where `blocks` says.

    A set that holds most of a `wider` one takes over its `σ`, and so needs no factorisation of its own.
    """

    def __init__(self, everyone: ErrorModes, rows: Array, wider: "_UserSet | None") -> None:
        self.factors = factors = everyone.factors
        self.counts, self._error_power = factors.counts[rows], everyone.power[rows]
        self.modes, self.blocks = modes_of(factors.starts[rows], self.counts)
        self.scales = everyone.scales[self.modes]
        total = factors.power[rows].sum()
        self.noise: float = max(len(rows), total / DYNAMIC_RANGE)
        self.kind: Any = np.float32 if total < SINGLE_RANGE * self.noise else np.float64
        self.complex_kind: Any = np.complex64 if self.kind is np.float32 else np.complex128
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
        is_everyone = np.array_equal(self.modes, np.arange(len(gram)))
        return gram if is_everyone else gram.take(self.modes, axis=0).take(self.modes, axis=1)

    @cached_property
    def inverse(self) -> Array:
        """`J`."""
        if self._wider is None:
            scales = self.scales.astype(self.kind)
            return np.ascontiguousarray(regular_inverse((self.gram * scales * scales[:, None]).T, self.noise).T)
        return inverse_of_part(self._wider.inverse, self._wider.modes.searchsorted(self.modes))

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
        return own_slnrs(self.inverse, self.blocks, float(self.noise), 0.1 / DYNAMIC_RANGE)

    @cached_property
    def rounding(self) -> Array:
        """Of each user's entries of `σ J`. It grows with the power of its error."""
        return ROUNDING[self.kind] * (1 + self._error_power / self.noise)

    @cached_property
    def without_estimates(self) -> tuple[Array, Array]:
        """`joint_beams` and `expected_powers` without any estimate. Each beam is the best mix of its user's modes."""
        members = np.eye(len(self.counts), dtype=self.kind).repeat(self.counts, axis=1)
        best = self.own_slnrs[1][..., -1]
        x = members * best[np.arange(best.shape[1]) < self.counts[:, None]].astype(self.kind)
        rows = unit(x @ self.inverse @ self.errors)
        beams = whole(rows, self.factors.antennas)[None]
        beams.flags.writeable = False
        return beams, (members @ (self.errors @ rows.T) ** 2)[None]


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
        weights = np.empty((len(users.modes), self._given.shape[1]), users.complex_kind)
        fill_weights(np.ascontiguousarray(self._given), users.scales, users.blocks, weights)
        return weights

    def take(self, users: Array, subbands: Array | slice = slice(None)) -> "ModalBelief":
        return ModalBelief(self._modes, self._rows[users], self._given[:, subbands][users], self._set)

    def joint_beams(self) -> Array:
        """Unit beams `[subband or 1, user, antenna]`."""
        if not self.is_informed:
            return self._set.without_estimates[0]
        users, weights = self._set, self._weights
        own = own_mixes(weights, *users.own_slnrs, users.blocks)
        nulls, _ = nulls_on_estimates(users.inverse, weights, own, users.blocks, float(users.noise), False)
        beams = np.empty((*nulls.shape[:2], users.factors.antennas), nulls.dtype)
        fill_beams(weights, own, nulls, users.duals, users.blocks, beams)
        return beams

    def expected_powers(self) -> Array:
        """`[subband or 1, user, beam]`: the mean power that each user gets from each unit beam."""
        if not self.is_informed:
            return self._set.without_estimates[1]
        users, weights, noise = self._set, self._weights, float(self._set.noise)
        own = own_mixes(weights, *users.own_slnrs, users.blocks)
        nulls, seen = nulls_on_estimates(users.inverse, weights, own, users.blocks, noise, True)
        powers, mixes, left = expected_powers(weights, own, nulls, seen, users.blocks, noise)
        # The beam of a faint user, or of one who shares its only path with a strong one, is lost in rounding there.
        if (lost := left < ABOVE_ROUNDING * users.rounding).any():
            fill_powers_on_antennas(weights, mixes, users.errors, users.blocks, lost, powers)
        return powers

    def products(self) -> tuple[Array, Array]:
        """`ĥ_k^H ĥ_l` as `[subband, k, l]`; and `[k, l]`, the error of `l` along the first estimate of `k`."""
        users = self._set
        given = np.multiply(self._weights, users.scales[:, None], dtype=users.complex_kind)
        return products(np.ascontiguousarray(users.gram), given, users.scales, users.blocks)
