"""The paths that are fitted to soundings, and the two shapes that their wavefronts may have."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mmcell.learning.folding import fold, half_scale, unfold
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.roster import UserArrays
from mmcell.units import Array

LONGEST_STEP_BINS = 0.3
LONGEST_STEP_TURNS = 0.3
"""One step changes a path's curvature by at most this phase at the array's rim."""
NEAREST_WAVELENGTHS = 50.0
"""No source is taken to be nearer than this, or than the array is long."""


@dataclass
class Waves(UserArrays):
    """Each user's paths in `[user, slot, ...]`, of which some are in use."""

    used: Array
    power: Array
    parameters: Array
    """`[user, slot, parameter]` at the uplink carrier: the angular frequency along each axis that the array has, and
    last the curvature, which is one over the range in wavelengths."""
    variance: Array
    """Of the parameters, after the fit."""
    expected: Array
    """The parameters before these snapshots, ..."""
    certainty: Array
    """... and one over their variance, which is 0 for a new path."""

    @classmethod
    def none(cls, users: int, slots: int, axes: int) -> Self:
        return cls(np.zeros((users, slots), bool), np.zeros((users, slots)), *np.zeros((4, users, slots, axes + 1)))

    @property
    def frequency(self) -> Array:
        return self.parameters[..., :-1]

    @property
    def curvature(self) -> Array:
        return self.parameters[..., -1]


class Wavefronts:
    """Steering vectors and their derivatives, on the array as the uplink sees it."""

    def __init__(self, array: AntennaArray) -> None:
        self.array = array
        self.axes = [axis for axis, size in enumerate(array.shape) if size > 1] or [1]
        self.sizes = np.array(array.shape)[self.axes]
        self.longest_step = LONGEST_STEP_BINS / self.sizes
        """One entry for each parameter that is fitted."""
        self.least_certainty = np.ones(len(self.axes))
        """One over the variance of each parameter, before anything is known of it."""
        self.most_curvature = 0.0
        self._ramps = np.vstack([np.ones(array.size), 2j * np.pi * array.offsets().T[self.axes]]).astype(np.complex64)
        """What turns a steering vector into itself, and into its derivative along each axis."""

    def both_axes(self, frequency: Array) -> Array:
        """`[..., (vertical, horizontal)]` from the array's own axes, each between -1/2 and 1/2."""
        full = np.zeros((*frequency.shape[:-1], 2))
        full[..., self.axes] = frequency - np.rint(frequency)
        return full

    def as_rows(self, snapshots: Array) -> Array:
        """`[user, snapshot, antenna]` in the form that `basis` has."""
        return snapshots

    def as_snapshots(self, rows: Array) -> Array:
        return rows

    def basis(self, waves: Waves) -> Array:
        """`[1 + parameter, path, entry]` for the paths in use: their steering vectors, and then the derivatives."""
        raise NotImplementedError


class PlaneFronts(Wavefronts):
    """Plane waves, in real arithmetic; see `folding`."""

    def as_rows(self, snapshots: Array) -> Array:
        return fold(snapshots.astype(np.complex64, copy=False))

    def as_snapshots(self, rows: Array) -> Array:
        return unfold(rows, self.array.size)

    def basis(self, waves: Waves) -> Array:
        scale = half_scale(self.array.size)
        steering = self.array.centred_steering(self.both_axes(waves.frequency[waves.used]))[:, : len(scale)]
        return (steering * (self._ramps[:, None, : len(scale)] * scale)).view(np.float32)


class CurvedFronts(Wavefronts):
    """Spherical waves, each from its own range."""

    def __init__(self, array: AntennaArray) -> None:
        super().__init__(array)
        rim_wavelengths = np.linalg.norm(array.shape * array.spacings) / 2
        self.most_curvature = float(1 / max(2 * rim_wavelengths, NEAREST_WAVELENGTHS))
        self.longest_step = np.append(self.longest_step, 2 * LONGEST_STEP_TURNS / rim_wavelengths**2)
        self.least_certainty = np.append(self.least_certainty, 1 / self.most_curvature**2)

    def basis(self, waves: Waves) -> Array:
        """The derivatives are those of the leading terms of the phase, which is all that a step needs."""
        frequencies = self.both_axes(waves.frequency[waves.used])
        steering = self.array.curved_steering(frequencies, waves.curvature[waves.used])
        by_curvature = steering * (2j * np.pi * self.array.turns_per_curvature(frequencies))
        return np.concatenate([steering * self._ramps[:, None], by_curvature[None]], dtype=np.complex64)
