"""Least-squares fits of paths to snapshots, `y_t = Σ_l w_lt a(θ_l) + n_t`, for many users at once.

Paths are found as peaks of the residual's periodogram and refined off the grid by Gauss-Newton steps. Unlike a
subspace method this also separates paths that fade together, as two walls' reflections of equal length do.
The waves are taken as plane until some user's snapshots show that they are curved.
"""

import numpy as np
from scipy.special import gammainccinv

from mmcell.jsdm.factors import adjoint, energy, inner
from mmcell.jsdm.grouping import oversampled
from mmcell.learning.covariances import Receiver
from mmcell.learning.peaks import curvatures_of, focused_periodogram, highest_peaks, periodogram, place_in_run
from mmcell.learning.waves import CurvedFronts, PlaneFronts, Wavefronts, Waves
from mmcell.units import Array, from_db

FALSE_ALARMS = 1e-3
"""The chance that noise alone gives a user a path."""
ABOVE_SIDELOBES = 0.08
"""A peak with this share of the highest is no sidelobe of it."""
RIDGE = 2e-3
"""Keeps two close paths from cancelling with large weights."""
CLOSEST_BINS = 0.1
ROUNDS = 5
"""Of adding peaks and refining. A fit of curved waves may take one for each slot."""
STEPS = 2
SPREAD_SHARE = 0.01
"""A user with more than this share of its power unexplained, and no room for more paths, is spread."""
STRONG_SHARE = 0.1
"""A spread user's paths with this share of its power are still fitted as paths."""

WINDOWS_BETWEEN_TESTS = 20
TESTED_SNAPSHOTS = 4
NEARBY_BINS = 3
CURVED_ABOVE = 4.0
"""Waves are curved if a curvature explains this many times the power that it leaves nearby."""


class Fitter:
    def __init__(self, receiver: Receiver, fits_per_window: int = 1) -> None:
        self._receiver, self._array = receiver, receiver.array.at_carrier(receiver.carrier_ratio)
        self._depth = from_db(-receiver.settings.depth_db)
        self._fits, self._fits_between_tests = 0, WINDOWS_BETWEEN_TESTS * fits_per_window
        self.fronts: Wavefronts = PlaneFronts(self._array)

    @property
    def curved(self) -> bool:
        return isinstance(self.fronts, CurvedFronts)

    def no_waves(self, users: int) -> Waves:
        return Waves.none(users, min(self._receiver.settings.max_paths, self._array.size), len(self.fronts.axes))

    def threshold(self, snapshots: int) -> float:
        """The power at one element that a peak must have, to be a path and not noise."""
        level = gammainccinv(snapshots, FALSE_ALARMS / np.prod(oversampled(self._array.shape))) / snapshots
        return level * self._receiver.noise / self._array.size

    def fit(self, snapshots: Array, waves: Waves, first_steps: int) -> Array:
        """Refine `waves` in place, drop the dead and add the new. Returns which users are too spread for paths."""
        due = not self.curved and self._fits % self._fits_between_tests == 0
        if due and self.curvature_evidence(snapshots[:, -TESTED_SNAPSHOTS:]).max() > CURVED_ABOVE:
            self.fronts, waves.used[:], waves.power[:] = CurvedFronts(self._array), False, 0.0
        self._fits += 1
        spread, growing = np.zeros(len(snapshots), bool), np.arange(len(snapshots))
        rows, count = self.fronts.as_rows(snapshots), snapshots.shape[1]
        total = energy(snapshots).mean(axis=1) / self._array.size
        rounds = max(ROUNDS, waves.used.shape[1]) if self.curved else ROUNDS
        for turn in range(rounds + 1):
            own = waves[growing]
            residual = self._refine(self.fronts, rows, total, own, count, STEPS if turn else first_steps)
            grown = np.zeros(len(growing), bool)
            if turn < rounds:
                grown, spread[growing] = self._add_peaks(self.fronts, residual, total, own, count)
            waves[growing] = own
            again = grown & ~spread[growing]
            if not again.any():
                break
            growing, rows, total = growing[again], rows[again], total[again]
        return spread

    def split_strong_paths(self, snapshots: Array) -> tuple[Waves, Array]:
        """The few paths that stand out of spread users' snapshots, and the snapshots without them."""
        (users, count, size), rows = snapshots.shape, self.fronts.as_rows(snapshots)
        waves, total = self.no_waves(users), energy(snapshots).mean(axis=1) / size
        self._add_peaks(self.fronts, rows, total, waves, count)
        waves.used &= waves.power > STRONG_SHARE * total[:, None]
        waves.power *= waves.used
        return waves, self.fronts.as_snapshots(self._refine(self.fronts, rows, total, waves, count, STEPS + 1))

    def curvature_evidence(self, snapshots: Array) -> Array:
        """For each user's strongest path, the power that a curvature explains, over the power that is left nearby.

        Plane waves that lie close together also bend the phase across the array, but they ripple the amplitude as much.
        A curved wave does not explain that ripple, so they give little evidence.
        """
        (users, count, size), fronts = snapshots.shape, CurvedFronts(self._array)
        wave, total = Waves.none(users, 1, len(fronts.axes)), energy(snapshots).mean(axis=1) / size
        self._add_peaks(fronts, snapshots, total, wave, count)
        residual = self._refine(fronts, snapshots, total, wave, count, STEPS + 1)
        frequencies, power = fronts.both_axes(wave.frequency[:, 0]), wave.power[:, 0] * wave.used[:, 0]
        curved = self._array.curved_steering(frequencies, wave.curvature[:, 0])
        plane_share = np.abs(np.vecdot(self._array.centred_steering(frequencies), curved) / size) ** 2
        around = periodogram(residual * curved.conj()[:, None], self._array)  # the path is now at frequency 0
        vertical, horizontal = (
            np.abs(np.fft.fftfreq(points)) * bins <= NEARBY_BINS
            for points, bins in zip(around.shape[1:], self._array.shape, strict=True)
        )
        left = around[:, vertical][:, :, horizontal].sum(axis=(1, 2)) * size / around[0].size
        least = np.maximum(self.threshold(count), power * self._depth / CURVED_ABOVE)
        return power * (1 - plane_share) / (np.maximum(left, least) + 1e-30)

    def _add_peaks(
        self, fronts: Wavefronts, residual: Array, total: Array, waves: Waves, count: int
    ) -> tuple[Array, Array]:
        """Put the residual's clear peaks into free slots. Returns who got one, and who is spread."""
        grown, spread, size = np.zeros(len(total), bool), np.zeros(len(total), bool), self._array.size
        least = np.maximum(np.maximum(waves.power.max(axis=1) * self._depth, total * 1e-9), self.threshold(count))
        # Only for speed: no peak is higher than the norm of the residual's Gram matrix, so most users need no search.
        gram = inner(residual, residual).astype(np.result_type(residual, float))
        highest = np.sqrt(energy(gram.reshape(len(gram), -1))) / (count * size)
        searched = np.flatnonzero(highest > least)
        if not len(searched):
            return grown, spread
        pattern, chirps = focused_periodogram(fronts.as_snapshots(residual[searched]), fronts)
        clear = pattern > np.maximum(least[searched], pattern.max(axis=(1, 2)) * ABOVE_SIDELOBES)[:, None, None]
        free, bins_per_point = (~waves.used[searched]).sum(axis=1), size / pattern[0].size
        bins, unexplained = (np.sum(values, axis=(1, 2)) * bins_per_point for values in (clear, pattern * clear))
        # A chirp focuses one path and smears the others, which must wait for a round of their own.
        one_by_one = (chirps > 0) & (free > 0)
        spread[searched] = (bins > 2 * free) & (unexplained > SPREAD_SHARE * total[searched]) & ~one_by_one

        found, frequency, power = highest_peaks(pattern, clear, fronts.axes, np.where(one_by_one, 1, free))
        user = searched[found]
        slot = np.argsort(waves.used, axis=1, kind="stable")[user, place_in_run(user)]
        waves.frequency[user, slot] = frequency
        waves.curvature[user, slot] = curvatures_of(chirps[found], frequency, fronts)
        waves.used[user, slot], waves.certainty[user, slot], waves.power[user, slot] = True, 0.0, power
        grown[user] = True
        return grown, spread

    def _refine(self, fronts: Wavefronts, rows: Array, total: Array, all_waves: Waves, count: int, steps: int) -> Array:
        """Gauss-Newton steps on `Σ_t ‖y_t - A(θ) w_t‖² / σ² + Σ certainty (θ - expected)² / 2`. Returns the residual.

        `rows` hold `count` snapshots, whose power at one element is `total`. With the derivatives `D` of the steering
        vectors `A`, the best weights are `w_t = (AᴴA)⁻¹ Aᴴ y_t`, and the first sum has

            the slope    g_i = Re Σ_t conj(w_it) d_iᴴ (y_t - A w_t), and
            the Hessian  H_ij = Re [Dᴴ D - Dᴴ A (AᴴA)⁻¹ Aᴴ D]_ij Σ_t conj(w_it) w_jt,

        each times `2 / σ²`. What the paths leave unexplained counts as noise in `σ²`.
        """
        if not all_waves.used.any():
            return rows
        waves = all_waves[:, : np.flatnonzero(all_waves.used.any(axis=0))[-1] + 1]
        (users, slots), size = waves.used.shape, self._array.size
        kinds, precise = len(fronts.longest_step), np.result_type(rows, float)
        longest, least_certainty = np.repeat(fronts.longest_step, slots), np.repeat(fronts.least_certainty, slots)
        for _ in range(steps):
            basis = fronts.basis(waves).reshape(users, (1 + kinds) * slots, -1)
            gram, seen = inner(basis, basis).astype(precise), inner(basis, rows).astype(precise)
            inverse = np.linalg.inv(gram[:, :slots, :slots] + RIDGE * size * np.eye(slots))
            weights = inverse @ seen[:, :slots]
            left = total - np.vecdot(seen[:, :slots], weights).real.sum(axis=1) / (count * size)
            noise = np.maximum(left, self._receiver.noise)[:, None] + 1e-30

            crossed = gram[:, slots:, :slots]  # Dᴴ A
            absorbed = inverse @ adjoint(crossed)  # the part of each derivative that the weights can stand in for
            repeated = np.tile(weights, (1, kinds, 1))
            slope = np.vecdot(repeated, seen[:, slots:] - crossed @ weights).real
            hessian = ((gram[:, slots:, slots:] - crossed @ absorbed) * inner(repeated, repeated)).real

            certainty, offset = _flat(waves.certainty, kinds), _flat(waves.expected - waves.parameters, kinds)
            prior = np.eye(kinds * slots) * (certainty + least_certainty)[:, None]
            variance = np.linalg.inv(2 * hessian / noise[..., None] + prior)
            step = (variance @ (2 * slope / noise + certainty * offset)[..., None])[..., 0]
            step = np.clip(step, -longest, longest)
            if fronts.most_curvature:
                step[:, -slots:] = np.clip(step[:, -slots:], -waves.curvature, fronts.most_curvature - waves.curvature)
            waves.parameters[..., :kinds] += _by_slot(step, kinds)
            waves.variance[..., :kinds] = _by_slot(np.einsum("kii->ki", variance), kinds)

            moved = repeated * step[..., None]
            weights = weights - absorbed @ moved
            power = energy(weights) / count - self._receiver.noise * np.einsum("kii->ki", inverse).real
            self._prune(waves, power * waves.used, count)
        fitted = np.concatenate([weights, moved], axis=1).swapaxes(1, 2).astype(rows.dtype) @ basis
        return np.subtract(rows, fitted, out=fitted)

    def _prune(self, waves: Waves, power: Array, count: int) -> None:
        """Set the powers, and free the slots of paths that have sunk into the noise or merged with a stronger one."""
        apart = waves.frequency[:, :, None] - waves.frequency[:, None]
        close = np.all(np.abs(apart - np.rint(apart)) * self.fronts.sizes < CLOSEST_BINS, axis=3)
        weaker = close & (power[:, :, None] < power[:, None])
        least = np.maximum(self.threshold(count) / 4, power.max(axis=1, keepdims=True) * self._depth / 2)
        waves.used &= (power > least) & ~weaker.any(axis=2)
        waves.power[:] = power * waves.used


def _flat(values: Array, kinds: int) -> Array:
    """The first `kinds` parameters of `[user, slot, parameter]`, as `[user, parameter × slot]`."""
    return values[..., :kinds].swapaxes(1, 2).reshape(len(values), -1)


def _by_slot(flat: Array, kinds: int) -> Array:
    """The inverse of `_flat`."""
    return flat.reshape(len(flat), kinds, -1).swapaxes(1, 2)
