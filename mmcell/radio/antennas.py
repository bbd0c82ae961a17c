"""Arrays of antennas: their steering vectors and their elements."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import rotation
from mmcell.units import Array, from_db

ELEMENTS = {"3gpp": (8.0, 65.0, 30.0), "3gpp-indoor": (5.0, 90.0, 25.0)}
"""The peak in dBi, the width in degrees and the floor in dB under the peak: Table 7.3-1 of TR 38.901, and the element
of IMT-2020's ceiling arrays and handsets."""


def phasor(turns: Array) -> Array:
    """`exp(j 2π turns)` in single precision."""
    phasors = np.empty(turns.shape, np.complex64)
    _fill_phasors(np.asarray(turns, float).ravel(), phasors.reshape(-1))
    return phasors


@compiled
def _fill_phasors(turns: Array, phasors: Array) -> None:
    for index in range(len(turns)):
        phasors[index] = rotation(turns[index])


@compiled
def _fill_ramp(first_turns: float, step_turns: float, ramp: Array) -> None:
    """`phasor(first_turns + step_turns × index)`. Each is the one before it, turned."""
    value, turn = rotation(first_turns), rotation(step_turns)
    for index in range(len(ramp)):
        ramp[index] = value
        value *= turn


@compiled
def _fill_factors(steps_turns: Array, coarse: Array, fine: Array) -> None:
    for wave in range(len(steps_turns)):
        _fill_ramp(0.0, steps_turns[wave, 0], coarse[wave])
        _fill_ramp(0.0, steps_turns[wave, 1], fine[wave])


@compiled
def _fill_waves(first_turns: Array, steps_turns: Array, width: int, waves: Array) -> None:
    """`waves[wave, element]`, whose elements lie in rows of `width`, with one step between rows and one along them."""
    elements = waves.shape[1]
    coarse, fine = np.empty(-(-elements // width), waves.dtype), np.empty(width, waves.dtype)
    for wave in range(len(waves)):
        _fill_ramp(first_turns[wave], steps_turns[wave, 0], coarse)
        _fill_ramp(0.0, steps_turns[wave, 1], fine)
        for row in range(len(coarse)):
            factor, part = coarse[row], waves[wave, row * width : (row + 1) * width]
            for column in range(len(part)):
                part[column] = factor * fine[column]


def unit_vectors(azimuth: Array, zenith: Array) -> Array:
    """Directions as `[..., xyz]`."""
    vectors = np.empty((*azimuth.shape, 3))
    around, down = (np.ravel(angle).astype(float, copy=False) for angle in (azimuth, zenith))
    _fill_unit_vectors(around, down, vectors.reshape(-1, 3))
    return vectors


@compiled
def _fill_unit_vectors(azimuth: Array, zenith: Array, vectors: Array) -> None:
    for index in range(len(vectors)):
        around, down = rotation(azimuth[index] / (2 * math.pi)), rotation(zenith[index] / (2 * math.pi))
        vectors[index, 0], vectors[index, 1], vectors[index, 2] = (
            down.imag * around.real,
            down.imag * around.imag,
            down.real,
        )


def angles_of(vectors: Array) -> tuple[Array, Array]:
    """The azimuth and zenith of `[..., xyz]`."""
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    return np.arctan2(y, x), np.arctan2(np.hypot(x, y), z)


def wrapped(angle: Array) -> Array:
    """Radians in [-π, π]."""
    return angle - 2 * np.pi * np.rint(angle / (2 * np.pi))


@dataclass(frozen=True)
class AntennaArray:
    """A uniform planar array, or with one row a ULA. Position `(row, column)` has the index `row * columns + column`.

    A subarray whose beam is fixed counts as one position, and its pattern as part of the element's.
    """

    rows: int
    columns: int
    spacing_wavelengths: float = 0.5
    """Along a row."""
    boresight_rad: float = 0.0
    downtilt_rad: float = 0.0
    element: str = "isotropic"
    row_spacing_wavelengths: float | None = None
    """From row to row, if that differs."""
    subarray: tuple[int, int] = (1, 1)
    """The rows and columns of elements behind each position, ..."""
    subarray_tilt_rad: float = 0.0
    """... and how far under the boresight they aim."""

    @property
    def size(self) -> int:
        return self.rows * self.columns

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @cached_property
    def spacings(self) -> Array:
        """In wavelengths, `(vertical, horizontal)`."""
        return np.array([self.row_spacing_wavelengths or self.spacing_wavelengths, self.spacing_wavelengths])

    @property
    def length_wavelengths(self) -> float:
        """Of its longer side. A ULA's is its row."""
        return float(max(self.columns * self.spacings[1], (self.rows > 1) * self.rows * self.spacings[0]))

    def at_carrier(self, ratio: float) -> Self:
        """The same elements at `ratio` times the carrier. Frequencies grow by that ratio, and curvatures shrink."""
        down, across = (self.spacings * ratio).tolist()
        return replace(self, spacing_wavelengths=across, row_spacing_wavelengths=down)

    def directions(self, azimuth: Array, zenith: Array) -> Array:
        """World angles as `[path, (forward, u, v)]`: cosines to the boresight, along a row, and up a column."""
        cos, sin = math.cos(self.downtilt_rad), math.sin(self.downtilt_rad)
        return unit_vectors(azimuth - self.boresight_rad, zenith) @ [[cos, 0, sin], [0, 1, 0], [-sin, 0, cos]]

    def frequencies(self, directions: Array) -> Array:
        """Angular frequencies `-D (v, u)`, as `[path, (vertical, horizontal)]`."""
        return -self.spacings * directions[:, [2, 1]]

    def on_downlink(self, frequencies: Array, ratio: float) -> Array:
        """From angular frequencies that were measured at `ratio` times the carrier, and so only up to whole numbers.

        Of a path's grating lobes, the one that the subarrays aim at is taken.
        """
        if self.subarray_tilt_rad and self.rows > 1:
            frequencies = frequencies + np.rint(self._aim * ratio - frequencies) * [1, 0]
        return frequencies / ratio

    @property
    def _aim(self) -> Array:
        """The angular frequencies of the subarrays' beam."""
        return self.spacings * [math.sin(self.subarray_tilt_rad), 0.0]

    def azimuths(self, frequencies: Array) -> Array:
        """The world azimuth, in front of the array, of each `(vertical, horizontal)`. A ULA is taken to look level."""
        v, u = (-(frequencies - np.rint(frequencies - self._aim)) / self.spacings).T
        forward = np.sqrt(np.maximum(1 - u**2 - v**2, 0.0))
        ahead = forward * math.cos(self.downtilt_rad) + v * math.sin(self.downtilt_rad) if self.rows > 1 else forward
        return wrapped(np.arctan2(u, ahead) + self.boresight_rad)

    def steering(self, frequencies: Array) -> Array:
        """`a[row, column] = exp(j 2π (f_v row + f_h column))`, as `[..., antenna]`."""
        return self._waves(frequencies, np.zeros(frequencies.shape[:-1]))

    def steering_factors(self, frequencies: Array) -> tuple[Array, Array]:
        """Two short vectors `[..., n]` and `[..., m]`, whose flattened outer product starts with `steering`."""
        steps_turns, width = self._as_plane(frequencies)
        coarse, fine = (np.empty((len(steps_turns), n), np.complex64) for n in (-(-self.size // width), width))
        _fill_factors(steps_turns, coarse, fine)
        return coarse.reshape(*frequencies.shape[:-1], coarse.shape[1]), fine.reshape(*frequencies.shape[:-1], width)

    def centre_turns(self, frequencies: Array) -> Array:
        """The phase of `steering` at the array's centre."""
        return frequencies.dot([(self.rows - 1) / 2, (self.columns - 1) / 2])

    def centred_steering(self, frequencies: Array) -> Array:
        """`steering` with that phase taken off."""
        return self._waves(frequencies, -self.centre_turns(frequencies))

    def _waves(self, frequencies: Array, first_turns: Array) -> Array:
        waves = np.empty((*frequencies.shape[:-1], self.size), np.complex64)
        _fill_waves(np.ravel(first_turns), *self._as_plane(frequencies), waves.reshape(-1, self.size))
        return waves

    def _as_plane(self, frequencies: Array) -> tuple[Array, int]:
        """The turns between rows and along them, `[wave, 2]`, and a row's length. A long row is cut into a plane."""
        flat = np.array(frequencies, float, order="C").reshape(-1, 2)
        if self.rows > 1:
            return flat, self.columns
        width = 1 << (self.columns.bit_length() // 2)
        flat[:, 0] = flat[:, 1] * width
        return flat, width

    def offsets(self) -> Array:
        """Each element's `(row, column)` from the array's centre, as `[antenna, 2]`."""
        return np.indices(self.shape).reshape(2, -1).T - (np.array(self.shape) - 1) / 2

    def curvature(self, directions: Array, ranges_wavelengths: Array) -> Array:
        """How many wavelengths farther than a plane wave a spherical one travels, as `[path, antenna]`."""
        places = self.offsets() * self.spacings
        along = directions[:, [2, 1]] @ places.T
        across = np.sum(places**2, axis=1) - along**2
        ahead = ranges_wavelengths[:, None] - along
        return np.sqrt(ahead**2 + across) - ahead

    def curved_steering(self, frequencies: Array, curvatures: Array) -> Array:
        """`centred_steering` of spherical waves, `[path, antenna]`. A curvature is one over the range in wavelengths.

        The added phase is `curvature` in a form that holds for a plane wave too, and in single precision.
        """
        along, across = self._along_and_across(frequencies)
        curvatures = curvatures.astype(np.float32)[:, None]
        ahead = 1 - curvatures * along
        farther = curvatures * across / (np.sqrt(ahead**2 + curvatures**2 * across) + ahead)
        return self.centred_steering(frequencies) * phasor(farther)

    def turns_per_curvature(self, frequencies: Array) -> Array:
        """The derivative of the phase of `curved_steering` by the curvature, at 0, as `[path, antenna]`."""
        return self._along_and_across(frequencies)[1] / 2

    def _along_and_across(self, frequencies: Array) -> tuple[Array, Array]:
        """How far each element lies along each path from the array's centre, and the square of how far across it."""
        cosines = -frequencies / self.spacings
        cosines /= np.maximum(np.linalg.norm(cosines, axis=1, keepdims=True), 1.0)
        places = (self.offsets() * self.spacings).astype(np.float32)
        along = cosines.astype(np.float32) @ places.T
        return along, np.maximum(np.sum(places**2, axis=1) - along**2, 0)

    def element_gain(self, directions: Array) -> Array:
        """Power gain of one position: its element's, times its subarray's."""
        gain = np.ones(len(directions))
        if self.element != "isotropic":
            (peak_db, width_deg, floor_db), (azimuth, zenith) = (
                ELEMENTS[self.element],
                np.degrees(angles_of(directions)),
            )
            gain = from_db(peak_db - np.minimum(12 * (azimuth**2 + (zenith - 90) ** 2) / width_deg**2, floor_db))
        if self.subarray != (1, 1):
            gain *= beam_response(self.subarray, (self.frequencies(directions) - self._aim) / self.subarray) ** 2
        return gain

    @property
    def peak_gain(self) -> float:
        """That of all its elements together, in a beam along the boresight."""
        return self.size * math.prod(self.subarray) * from_db(ELEMENTS.get(self.element, (0.0,))[0])

    def far_field_wavelengths(self) -> float:
        """The Fraunhofer distance `2 L² / λ` of the array's diagonal `L`."""
        return float(2 * np.sum(((np.array(self.shape) - 1) * self.spacings) ** 2))


def beam_response(shape: tuple[int, int], off_aim: Array) -> Array:
    """Signed amplitude gain of elements that are summed in phase along an aim, whose power gain there is their number.

    `off_aim` is `[path, (vertical, horizontal)]`: each path's angular frequencies, less those of the aim.
    """
    response = np.ones(len(off_aim))
    for size, offset in zip(shape, off_aim.T, strict=True):
        if size > 1:
            turns = np.outer(offset, np.arange(size) - (size - 1) / 2)
            response *= phasor(turns).real.sum(axis=1, dtype=float) / math.sqrt(size)
    return response
