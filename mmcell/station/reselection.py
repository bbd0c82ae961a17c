"""`leakage_beams` for one selection after another from the same covariances.

While most members are served, all selections share `K = (A^H A + σ I)^-1` over all members. Scaling the power of some,
`X`, by `α < 1` is the same as raising their `σ` to `σ / α`, which turns `K` into

    K - T^H T,   where   T = L^-1 K_X   and   L L^H = K_XX + α / (σ (1 - α)) I.

Those who are left out have `α = 0`. Then `σ` stays that of the first such selection.
"""

import math

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.per_user import eigenmodes
from mmcell.algebra.vectors import add_scaled, dot
from mmcell.jsdm.factors import Factors, inner, single
from mmcell.jsdm.leakage import (
    DYNAMIC_RANGE,
    FAINTEST_CATCH,
    NOISE_SLACK,
    SINGLE_RANGE,
    Prebeams,
    cholesky,
    invert_triangle,
    leakage_beams,
    regular_inverse,
)
from mmcell.units import Array

SHARED_RANGE = 1e8
"""Selections share a factorisation while the total power is at most this far over the noise, ..."""
FEWEST_SHARED_MODES = 48
"""... and there are enough modes for it to pay."""


class Reselection:
    def __init__(self, factors: Factors, copies: Array) -> None:
        """`copies` says for how many streams each member usually stands."""
        self.factors, self._copies, self._power = factors, copies, factors.power.sum()
        self._noise = 0.0

    def beams(self, members: Array, copies: Array, dims: Array, noise: float) -> Prebeams:
        factors, scales = self.factors, np.zeros(len(self.factors))
        scales[members] = own = copies / self._copies[members]
        of_modes = scales[factors.owner]
        out = np.flatnonzero(of_modes < 1)
        if (
            not max(FEWEST_SHARED_MODES, 2.5 * len(out)) <= len(factors.modes) <= 2 * factors.antennas
            or not 1 / NOISE_SLACK <= (self._noise or noise) / noise <= NOISE_SLACK
            or self._power > SHARED_RANGE * noise
            or own.max() > 1
        ):
            return leakage_beams(factors.take(members, copies), dims, noise)
        if not self._noise:
            self._factorise(noise)
        released, released_duals = self._release(out, of_modes[out])
        starts, counts = factors.starts[members], factors.counts[members]
        missed = np.zeros((len(members), *[counts.max()] * 2), released.dtype)
        _fill_missed(self._inverse, released, starts, counts, self._noise / own, missed)
        shares, mixes = eigenmodes(missed, counts)
        gains = np.zeros((len(members), max(min(dims.max(), counts.max()), 1)))
        _scale_mixes(shares, mixes, np.minimum(dims, counts), own, 0.1 / DYNAMIC_RANGE, FAINTEST_CATCH, gains)
        beams = np.zeros((np.count_nonzero(gains), self._duals.shape[1]), self._duals.dtype)
        spent = np.zeros((len(beams), len(out)), beams.dtype)
        _add_mixes(mixes, gains, starts, counts, self._duals, beams, released, spent)
        beams -= spent @ released_duals  # on avoiding the modes that are now out
        return Prebeams(beams, gains, factors.antennas)

    def _factorise(self, noise: float) -> None:
        factors, rows = self.factors, self.factors.halved
        if (self._copies != 1).any():
            rows = rows * np.sqrt(self._copies).astype(rows.real.dtype)[factors.owner, None]
        precise = factors.power @ self._copies >= SINGLE_RANGE * noise
        rows = rows.astype(np.result_type(rows, float)) if precise else single(rows)
        inverse = regular_inverse(inner(rows, rows), noise)
        self._noise, self._duals = noise, single(inverse.T @ rows)
        self._inverse = np.ascontiguousarray(inverse, np.result_type(inverse, float))

    def _release(self, out: Array, scales: Array) -> tuple[Array, Array]:
        """For the modes `X` and their `α`: `T` as `[mode, x]`, and the like of the duals `A K` as `[x, antenna]`."""
        across = self._inverse[out]
        if not len(out):
            return across.T, self._duals[out]
        root = cholesky(across[:, out], scales / (self._noise * (1 - scales)))
        invert_triangle(root)
        return across.T @ root.conj(), single(root).T @ self._duals[out]


@compiled
def _fill_missed(inverse: Array, released: Array, starts: Array, counts: Array, noises: Array, missed: Array) -> None:
    """Each group's `I - A^H Q^-1 A`, which is its `σ` times its block of `K - T^H T`."""
    for group in range(len(starts)):
        start = starts[group]
        for i in range(counts[group]):
            for j in range(i + 1):
                entry = inverse[start + i, start + j] - dot(released[start + i], released[start + j])
                missed[group, j, i], missed[group, i, j] = noises[group] * entry.conjugate(), noises[group] * entry


@compiled
def _scale_mixes(
    shares: Array, mixes: Array, dims: Array, scales: Array, least_share: float, least_caught: float, gains: Array
) -> None:
    """Scale the first `dims[g]` eigenvectors as `Prebeams` asks, and fill in their SLNR."""
    for group in range(len(dims)):
        for beam in range(dims[group]):
            share = max(shares[group, beam], least_share)
            if 1 - share > least_caught:
                gains[group, beam] = (1 - share) / share
                for slot in range(mixes.shape[1]):
                    mixes[group, slot, beam] /= math.sqrt(share * (1 - share) * scales[group])


@compiled
def _add_mixes(
    mixes: Array, gains: Array, starts: Array, counts: Array, duals: Array, beams: Array, released: Array, spent: Array
) -> None:
    """Each beam's mix of its group's `duals` into `beams`, and of their rows of `released` into `spent`."""
    row = 0
    for group in range(len(gains)):
        for beam in range(gains.shape[1]):
            if gains[group, beam] > 0:
                for slot in range(counts[group]):
                    add_scaled(beams[row], mixes[group, slot, beam], duals[starts[group] + slot])
                    add_scaled(spent[row], mixes[group, slot, beam], released[starts[group] + slot])
                row += 1
