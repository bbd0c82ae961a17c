"""`leakage_beams` for one selection after another from the same covariances.

While most members are served, all selections share `K = (A^H A + σ I)^-1` over all members. Scaling the power of some,
`X`, by `α < 1` is the same as raising their `σ` to `σ / α`, which turns `K` into

    K - T^H T,   where   T = L^-1 K_X   and   L L^H = K_XX + α / (σ (1 - α)) I.

Those who are left out have `α = 0`. Then `σ` stays that of the first such selection.
"""

import math

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.small import eigh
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
            not max(FEWEST_SHARED_MODES, 2 * len(out)) <= len(factors.modes) <= 2 * factors.antennas
            or not 1 / NOISE_SLACK <= (self._noise or noise) / noise <= NOISE_SLACK
            or self._power > SHARED_RANGE * noise
            or own.max() > 1
        ):
            return leakage_beams(factors.take(members, copies), dims, noise)
        if not self._noise:
            self._factorise(noise)
        released, root = self._release(out, of_modes[out])
        groups = factors.starts[members], factors.counts[members], dims, own
        limits = 0.1 / DYNAMIC_RANGE, FAINTEST_CATCH
        gains, beams, spent = _best_beams(self._inverse, float(self._noise), self._duals, released, *groups, *limits)
        beams -= single(spent @ root.T) @ self._duals[out]  # on avoiding the modes that are now out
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
        """For the modes `X` and their `α`: `T` as `[mode, x]`, and `L^-H`."""
        across = self._inverse[out]
        if not len(out):
            return np.ascontiguousarray(across.T), across[:, out]
        root = cholesky(across[:, out], scales / (self._noise * (1 - scales)))
        invert_triangle(root)
        return across.T @ root.conj(), root


@compiled
def _best_beams(
    inverse: Array,
    noise: float,
    duals: Array,
    released: Array,
    starts: Array,
    counts: Array,
    dims: Array,
    scales: Array,
    least_share: float,
    least_caught: float,
) -> tuple[Array, Array, Array]:
    """The `gains` of `Prebeams`; and each beam's mix of its group's `duals`, and of their rows of `released`."""
    gains = np.zeros((len(starts), max(min(dims.max(), counts.max()), 1)))
    beams = np.zeros((dims.sum(), duals.shape[1]), duals.dtype)
    spent, row = np.zeros((len(beams), released.shape[1]), released.dtype), 0
    for group, start in enumerate(starts):
        shares, mixes = eigh(_missed(inverse, released, start, counts[group], noise / scales[group]))
        for beam in range(min(dims[group], counts[group])):
            share = max(shares[beam], least_share)
            if 1 - share > least_caught:
                gains[group, beam], size = (1 - share) / share, 1 / math.sqrt(share * (1 - share) * scales[group])
                for slot in range(counts[group]):
                    add_scaled(beams[row], size * mixes[slot, beam], duals[start + slot])
                    add_scaled(spent[row], size * mixes[slot, beam], released[start + slot])
                row += 1
    return gains, beams[:row], spent[:row]


@compiled
def _missed(inverse: Array, released: Array, start: int, count: int, noise: float) -> Array:
    """A group's `I - A^H Q^-1 A`, which is its `σ` times its block of `K - T^H T`."""
    missed = np.empty((count, count), inverse.dtype)
    for i in range(count):
        for j in range(i + 1):
            entry = inverse[start + i, start + j] - dot(released[start + i], released[start + j])
            missed[j, i], missed[i, j] = noise * entry.conjugate(), noise * entry
    return missed
