"""SLNR beams for estimates that are mixes of their own error modes, worked out on those modes' Gram matrix.

Stack the error modes as the columns of `E`, so that `ĥ_k = E w_k`, with `w_k` zero but on user `k`'s own modes. With
`Q = E E^H + σ I` and `J = (E^H E + σ I)^-1`, we have `Q^-1 E = E J` and `E^H Q^-1 E = I - σ J`. So every inner product
that the beams need comes from the one matrix `J`, however many subbands there are. Beam `k` is

    v_k = E J (c_k + Σ_l m_kl w_l),

where `c_k` is its best mix against the others' errors alone, and `m` puts its nulls on the others' estimates. Each
layer is such a `k`. Both polarisations and all layers of a user share its modes, so `J` is no larger for them.
"""

from functools import cached_property

import numpy as np

from mmcell.algebra.per_user import block_sums
from mmcell.jsdm.factors import SINGLE_RANGE, Factors, inner, mixed, small_eigh, unit
from mmcell.jsdm.leakage import DYNAMIC_RANGE, regular_inverse
from mmcell.radio.layers import blind_beams, blind_polarizations, flat, in_use, orthonormal_layers, sent_layers, times
from mmcell.station.beliefs.outlook import Outlook
from mmcell.station.precoding.best_mix import own_mixes
from mmcell.station.precoding.gram_loops import expected_powers, nulls_on_estimates
from mmcell.units import Array

LEAST_UNKNOWN = 1e-4
"""A mode has at least this share of its power as error, or else its weight in `w` would be infinite."""
ABOVE_ROUNDING = 100


class GramForm:
    """The matrices of one set of users. Their modes come user by user, and start and end where `_blocks` says."""

    def __init__(self, modes: Factors, unknown: Array, rows: Array, ranks: Array, polarizations: int) -> None:
        """`unknown` is the share of each of the `modes` that is error. It counts once for each of a user's layers."""
        self._ranks, self._polarizations, self._blind = ranks, polarizations, blind_polarizations(ranks, polarizations)
        self._all_modes, self._rows, self._counts, self._real = modes, rows, modes.counts[rows], modes.slots[1][rows]
        self._index, ends = modes.slots[0][rows][self._real], self._counts.cumsum()
        self._blocks = np.column_stack([ends - self._counts, ends])
        total = modes.power[rows] @ ranks
        self._noise = float(max(ranks.sum(), total / DYNAMIC_RANGE))
        precision = np.float32 if total < SINGLE_RANGE * self._noise else np.float64
        self._scales = np.sqrt(
            np.maximum(unknown[self._index], LEAST_UNKNOWN) * ranks.repeat(self._counts), dtype=precision
        )
        self._complex = np.result_type(precision, np.complex64)
        gram = modes.gram(precision).take(self._index, axis=0).take(self._index, axis=1) * self._scales
        gram *= self._scales[:, None]
        self._error_power = np.add.reduceat(gram.diagonal().real, self._blocks[:, 0])
        self._transposed_inverse = np.ascontiguousarray(regular_inverse(gram.T, self._noise))
        """`J^T`, whose rows are the columns of `J`."""

    def beams(self, outlook: Outlook, places: slice) -> Array:
        """Unit beams `[subband or 1, layer, polarisation, antenna]`."""
        if not outlook.is_informed(self._rows):
            return self._without_estimates[0]
        weights, own = self._weights_and_mixes(outlook, places)
        nulls, _ = nulls_on_estimates(self._transposed_inverse, weights, own, self._blocks, self._noise, False)
        (subbands, rows, _), users = nulls.shape, len(self._rows)
        both = np.concatenate([weights, own], axis=3).transpose(1, 3, 0, 2).reshape(len(self._index), -1)
        through = block_sums(both, self._duals, self._blocks).reshape(users, 2 * subbands, -1).swapaxes(0, 1)
        through = through.reshape(2 * subbands, rows, -1)
        beams = (nulls @ through[:subbands] + through[subbands:]).reshape(subbands, *self._blind.shape, -1)
        return sent_layers(orthonormal_layers(beams), self._ranks)

    def powers(self, outlook: Outlook, places: slice) -> tuple[Array, Array]:
        """The `received_powers` of those beams, as they are before a user's are made orthogonal."""
        if not outlook.is_informed(self._rows):
            return self._without_estimates[1]
        weights, own = self._weights_and_mixes(outlook, places)
        nulls, seen = nulls_on_estimates(self._transposed_inverse, weights, own, self._blocks, self._noise, True)
        of_weights, of_own = np.split(flat(seen.transpose(3, 0, 1, 2).copy()), 2)
        mixes = (nulls @ of_weights + of_own).reshape(*nulls.shape[:2], *seen.shape[1:3])
        powers, left = expected_powers(weights, own, nulls, mixes, self._blocks, self._noise)
        # The beam of a faint user, or of one who shares its only path with a strong one, is lost in rounding there.
        rounding = np.finfo(self._complex).eps * (1 + self._error_power / self._noise).repeat(len(weights))
        subbands, beams = np.nonzero(left < ABOVE_ROUNDING * rounding)
        if len(beams):
            sent = times(mixes[subbands, beams].swapaxes(1, 2), self._errors)
            heard = inner(unit(flat(sent)).reshape(sent.shape), self._errors)
            by_estimates = self._user_sums(heard[:, None] * weights.transpose(3, 0, 2, 1)[subbands]).sum(axis=2)
            powers[0, subbands, :, beams] = np.sum(np.abs(by_estimates) ** 2, axis=1)
            powers[1, subbands, :, beams] = self._user_sums(np.abs(heard) ** 2).sum(axis=1)
        by_estimates, by_errors = powers[..., in_use(self._ranks).ravel()]
        return by_estimates, by_errors / self._ranks[:, None]

    def _weights_and_mixes(self, outlook: Outlook, places: slice) -> tuple[Array, Array]:
        """`w` and `c`, each as `[layer, mode, polarisation, subband]`."""
        on_whole_modes = outlook.weights(self._rows, self._ranks, places).transpose(2, 0, 4, 3, 1)[:, self._real]
        weights = np.divide(on_whole_modes, self._scales[:, None, None], dtype=self._complex, order="C")
        return weights, own_mixes(weights, *self._own_slnrs, self._blocks, self._blind)

    def _user_sums(self, values: Array) -> Array:
        """From `[..., mode]` to `[..., user]`."""
        return np.add.reduceat(values, self._blocks[:, 0], axis=-1)

    @cached_property
    def _errors(self) -> Array:
        """`E^T`, as `[mode, antenna]`."""
        return np.multiply(self._all_modes.modes[self._index], self._scales[:, None], dtype=self._complex)

    @cached_property
    def _duals(self) -> Array:
        """`Q^-1 E` likewise."""
        return mixed(self._transposed_inverse, self._errors)

    @cached_property
    def _own_slnrs(self) -> tuple[Array, Array]:
        """The SLNRs of each user's modes against the others', and `turns[user, slot, mode]` that make them independent.

        They come from the user's block of `σ J`, whose eigenvalues are `1 / (1 + SLNR)`. So the best comes first.
        """
        place = np.minimum(self._blocks[:, :1] + np.arange(self._counts.max()), len(self._index) - 1)
        blocks = self._transposed_inverse[place[:, None], place[:, :, None]]
        shares, turns = small_eigh(blocks.astype(np.result_type(blocks, float)), self._counts)
        return np.maximum(1 / np.maximum(self._noise * shares, 0.1 / DYNAMIC_RANGE) - 1, 0.0), turns

    @cached_property
    def _without_estimates(self) -> tuple[Array, tuple[Array, Array]]:
        """`beams` and `powers` without any estimate. Each beam is the best mix of its user's modes."""
        best = self._own_slnrs[1][..., 0][self._real[:, : self._counts.max()]].astype(self._transposed_inverse.dtype)
        mixes = np.add.reduceat(self._transposed_inverse * best[:, None], self._blocks[:, 0])
        beams = unit(mixed(mixes, self._errors))[None]
        powers = (self._user_sums(np.abs(inner(beams, self._errors)) ** 2) / self._ranks).repeat(self._ranks, axis=1)
        return blind_beams(beams, self._ranks, self._polarizations), (0 * powers.swapaxes(1, 2), powers.swapaxes(1, 2))
