"""Least-squares fits of plane waves to snapshots, `y_t = Σ_l w_lt a(f_l) + n_t`, for many users at once.

Paths are found as peaks of the residual's periodogram and refined off the grid by Gauss-Newton steps. Unlike a
subspace method this also separates paths that fade together, as two walls' reflections of equal length do.
"""

from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from scipy.special import gammainccinv

from mmcell.jsdm.factors import energy, inner
from mmcell.jsdm.folding import fold, unfold
from mmcell.jsdm.grouping import mean_beam_power, oversampled
from mmcell.learning.covariances import Receiver
from mmcell.units import Array, from_db

FALSE_ALARMS = 1e-3
"""The chance that noise alone gives a user a path."""
ABOVE_SIDELOBES = 0.08
"""A peak with this share of the highest is no sidelobe of it."""
RIDGE = 2e-3
"""Keeps two close paths from cancelling with large weights."""
CLOSEST_BINS = 0.1
LONGEST_STEP_BINS = 0.3
ROUNDS = 5
STEPS = 2
SPREAD_SHARE = 0.01
"""A user with more than this share of its power unexplained, and no room for more paths, is spread."""


@dataclass
class Waves:
    """Each user's paths in `[user, slot, ...]`, of which some are in use. The axes are those that the array has."""

    used: Array
    frequency: Array
    """`[user, slot, axis]`, at the uplink carrier."""
    power: Array
    variance: Array
    """Of the frequency, after the fit."""
    expected: Array
    """The frequency before these snapshots, ..."""
    certainty: Array
    """... and one over its variance, which is 0 for a new path."""

    @classmethod
    def none(cls, users: int, slots: int, axes: int) -> Self:
        flat, deep = (users, slots), (users, slots, axes)
        return cls(np.zeros(flat, bool), np.zeros(deep), np.zeros(flat), *np.zeros((3, *deep)))

    def __getitem__(self, index: object) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[index] for field in fields(self)})

    def __setitem__(self, index: object, part: Self) -> None:
        for field in fields(self):
            getattr(self, field.name)[index] = getattr(part, field.name)


class Fitter:
    def __init__(self, receiver: Receiver) -> None:
        self._receiver, self._array = receiver, receiver.array
        self.axes = [axis for axis, size in enumerate(self._array.shape) if size > 1] or [1]
        self._sizes = np.array(self._array.shape)[self.axes]
        self._ramps = (2j * np.pi * self._array.offsets().T[self.axes, : (self._array.size + 1) // 2]).astype(
            np.complex64
        )
        self._grid = oversampled(self._array.shape)
        self._depth = from_db(-receiver.settings.depth_db)

    def no_waves(self, users: int) -> Waves:
        return Waves.none(users, min(self._receiver.settings.max_paths, self._array.size), len(self.axes))

    def both_axes(self, frequency: Array) -> Array:
        """`[..., (vertical, horizontal)]` from the array's own axes."""
        full = np.zeros((*frequency.shape[:-1], 2))
        full[..., self.axes] = frequency
        return full

    def threshold(self, snapshots: int) -> float:
        """The power at one element that a peak must have, to be a path and not noise."""
        level = gammainccinv(snapshots, FALSE_ALARMS / np.prod(self._grid)) / snapshots
        return level * self._receiver.noise / self._array.size

    def fit(self, snapshots: Array, waves: Waves, first_steps: int) -> Array:
        """Refine `waves` in place, drop the dead and add the new. Returns which users are too spread for paths."""
        spread, rows = np.zeros(len(snapshots), bool), np.arange(len(snapshots))
        total, parts = energy(snapshots).mean(axis=1) / self._array.size, fold(snapshots)
        for turn in range(ROUNDS + 1):
            index = slice(None) if len(rows) == len(snapshots) else rows
            part, residual = waves[rows], snapshots if turn == 0 else snapshots[index]
            if part.used.any():
                residual = self._refine(parts[index], total[index], part, STEPS if turn else first_steps)
            grown = np.zeros(len(rows), bool)
            if turn < ROUNDS:
                grown, spread[rows] = self._add_peaks(residual, part, total[rows])
            waves[rows] = part
            if not len(rows := rows[grown & ~spread[rows]]):
                break
        return spread

    def _add_peaks(self, residual: Array, waves: Waves, total: Array) -> tuple[Array, Array]:
        """Put the residual's clear peaks into free slots. Returns who got one, and who is spread."""
        pattern = mean_beam_power(residual, self._array.shape, self._grid) / self._array.size**2
        top = pattern.max(axis=(1, 2))
        least = np.maximum(self.threshold(residual.shape[1]), waves.power.max(axis=1) * self._depth)
        least = np.maximum(least, np.maximum(top * ABOVE_SIDELOBES, total * 1e-9))
        peaks = pattern > least[:, None, None]
        free = (~waves.used).sum(axis=1)
        bins = peaks.sum(axis=(1, 2)) / (pattern[0].size / self._array.size)
        unexplained = np.sum(pattern * peaks, axis=(1, 2)) * self._array.size / pattern[0].size
        spread = (bins > 2 * free) & (unexplained > SPREAD_SHARE * total)
        sides = [(np.roll(pattern, 1, 1 + axis), np.roll(pattern, -1, 1 + axis)) for axis in self.axes]
        for before, after in sides:
            peaks &= (pattern >= before) & (pattern > after)
        found = np.nonzero(peaks)
        order = np.lexsort((-pattern[found], found[0]))
        rank = np.arange(len(order)) - np.searchsorted(found[0], found[0])
        fits = rank < free[found[0]]
        found = tuple(index[order[fits]] for index in found)
        user = found[0]
        slot = np.argsort(waves.used, axis=1, kind="stable")[user, rank[fits]]
        height = np.sqrt(pattern[found])
        for column, (axis, (before, after)) in enumerate(zip(self.axes, sides, strict=True)):
            low, high = np.sqrt(before[found]), np.sqrt(after[found])
            shift = (high - low) / (2 * (2 * height - low - high) + 1e-30)
            waves.frequency[user, slot, column] = (found[1 + axis] + shift) / self._grid[axis]
        waves.used[user, slot], waves.certainty[user, slot], waves.power[user, slot] = True, 0.0, height**2
        return np.bincount(user, minlength=len(pattern)) > 0, spread

    def _refine(self, parts: Array, total: Array, all_waves: Waves, steps: int) -> Array:
        """Gauss-Newton steps on the frequencies, with the weights projected out, on folded snapshots of power `total`.

        Returns the residual snapshots.
        """
        waves = all_waves[:, : np.flatnonzero(all_waves.used.any(axis=0))[-1] + 1]
        (users, slots, axes), size, count = waves.frequency.shape, self._array.size, parts.shape[1] // 2
        identity = np.eye(slots * axes)
        for _ in range(steps):
            basis = np.zeros((users, 1 + axes, slots, parts.shape[2]), np.float32)
            basis[:, 0][waves.used] = self._array.folded_steering(self.both_axes(waves.frequency[waves.used]))
            np.multiply(basis[:, :1].view(np.complex64), self._ramps[:, None], out=basis[:, 1:].view(np.complex64))
            basis = basis.reshape(users, -1, parts.shape[2])
            gram, seen = inner(basis, basis).astype(float), inner(basis, parts).astype(float)
            inverse = np.linalg.inv(gram[:, :slots, :slots] + RIDGE * size * np.eye(slots))
            weights, crossed = inverse @ seen[:, :slots], gram[:, slots:, :slots]
            left = total - np.vecdot(seen[:, :slots], weights).sum(axis=1) / (count * size)
            noise = np.maximum(left, self._receiver.noise)[:, None] + 1e-30
            tiled = np.tile(weights, (1, axes, 1))
            slope = np.vecdot(tiled, seen[:, slots:] - crossed @ weights)
            follow = inverse @ crossed.swapaxes(1, 2)
            bend = (gram[:, slots:, slots:] - crossed @ follow) * inner(tiled, tiled)
            certainty, offset = _flat(waves.certainty), _flat(waves.expected - waves.frequency)
            variance = np.linalg.inv(2 * bend / noise[..., None] + identity * (certainty + 1.0)[:, None])
            step = (variance @ (2 * slope / noise + certainty * offset)[..., None])[..., 0]
            longest = np.repeat(LONGEST_STEP_BINS / self._sizes, slots)
            step = np.clip(step, -longest, longest)
            waves.frequency += step.reshape(users, axes, slots).swapaxes(1, 2)
            waves.variance[:] = np.einsum("kii->ki", variance).reshape(users, axes, slots).swapaxes(1, 2)
            moved = tiled * step[..., None]
            weights = weights - follow @ moved
            self._prune(waves, weights, np.einsum("kii->ki", inverse))
        fitted = np.concatenate([weights, moved], axis=1).swapaxes(1, 2).astype(np.float32) @ basis
        return unfold(np.subtract(parts, fitted, out=fitted), size)

    def _prune(self, waves: Waves, weights: Array, noise_gain: Array) -> None:
        """Set the powers, and free the slots of paths that have sunk into the noise or merged with a stronger one."""
        count = weights.shape[2] // 2
        power = (energy(weights) / count - self._receiver.noise * noise_gain) * waves.used
        apart = waves.frequency[:, :, None] - waves.frequency[:, None]
        close = np.all(np.abs(apart - np.rint(apart)) * self._sizes < CLOSEST_BINS, axis=3)
        weaker = close & (power[:, :, None] < power[:, None])
        least = np.maximum(self.threshold(count) / 4, power.max(axis=1, keepdims=True) * self._depth / 2)
        waves.used &= (power > least) & ~weaker.any(axis=2)
        waves.power[:] = power * waves.used


def _flat(values: Array) -> Array:
    """`[user, slot, axis]` as `[user, axis × slot]`."""
    return values.swapaxes(1, 2).reshape(len(values), -1)
