"""Fits of paths to one sounding, `y[tone, antenna] = Σ_p g_p s(θ_p) + n`, for many users at once.

`θ_p` is a path's geometry, and `s` its signature across the array and the band; see `radio.signatures`.
Soundings are focused, so they have no squint. A user's copies of a sounding share `θ`, and each has its own `g`.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from mmcell.jsdm.factors import adjoint, energy, inner
from mmcell.jsdm.grouping import beamspace, oversampled
from mmcell.radio.antennas import phasor
from mmcell.radio.layers import flat
from mmcell.radio.signatures import PathModel
from mmcell.units import LIGHT_MPS, Array

RIDGE = 1e-4
"""Keeps two close paths from cancelling with large gains."""
LONGEST_STEP = 0.25
"""In units of the model's resolutions."""
ABOVE_SIDELOBES = 0.08
"""A beam with this share of the strongest one's power is no sidelobe of it."""
EARLIEST_DELAY = -0.05
"""The tones give a delay only modulo one over their grid's spacing. The range starts at this share of that."""


@dataclass(frozen=True)
class Fit:
    """The outcome of one step. Arrays are `[user, path, ...]`."""

    step: Array
    """What the sounding adds to each parameter."""
    variance: Array
    """Of each parameter, after the step."""
    power: Array
    """`|g|²`, as a mean over the copies."""
    noise_gain: Array
    """The variance of `g` for unit noise. It grows as a path comes to look like the user's others."""
    likeness: Array
    """`[user, path, path]`: the squared cosine between two signatures."""
    residual: Array
    """`[user, copy, tone, antenna]`: what the paths leave unexplained."""


def gauss_newton_step(
    model: PathModel,
    snapshots: Array,
    tones_hz: Array,
    ratio: float,
    geometry: Array,
    variance: Array,
    used: Array,
    noise: Array,
    ridge: Array,
) -> Fit:
    """One step on `|y - S(θ) g|² / σ² + Σ (θ - θ₀)² / 2 v`, from the prior `θ₀ = geometry` of variance `v`.

    With the gains projected out, and `D = ∂(S g) / ∂θ`, the step is `(Re(D^H P D) + σ² / 2 v)^-1 Re(D^H P y)`,
    where `P` removes what lies in the span of `S`. `noise` is the `σ²` in each path's direction, `[user, path]`,
    and `ridge` is added to the diagonal of `S^H S`.
    """
    users, paths, parameters = geometry.shape
    # The basis is the signatures and then their derivatives by each parameter, less the factor `j 2π g`. Each is a row
    # of `space` times a row of `band`. Parameters count in resolutions, which keeps the step well conditioned.
    steering, delays = model.steering(geometry, ratio), phasor(geometry[..., -1:] * tones_hz) * used[..., None]
    slopes = zip([*model.slopes(geometry), tones_hz / ratio], ratio * model.resolutions, strict=True)
    *across_array, across_band = ((slope * unit).astype(np.float32) for slope, unit in slopes)
    space = np.concatenate([steering, *(steering * slope for slope in across_array)], axis=1)
    band = np.concatenate([delays] * parameters + [delays * across_band], axis=1)
    rows = np.arange((parameters + 1) * paths) % (parameters * paths)  # the derivative by the delay reuses `steering`
    gram = inner(space, space)[:, rows[:, None], rows] * inner(band, band)
    seen = np.vecdot(band[:, None], inner(space[:, None], snapshots)[:, :, rows]).swapaxes(1, 2)

    size = snapshots[0, 0].size
    inverse = np.linalg.inv(gram[:, :paths, :paths].astype(complex) + (RIDGE * size + ridge[:, None]) * np.eye(paths))
    gains, crossed = inverse @ seen[:, :paths], gram[:, paths:, :paths].astype(complex)
    follow = inverse @ adjoint(crossed)
    factor = np.tile(2j * np.pi * gains, (1, parameters, 1))
    slope = (factor.conj() * (seen[:, paths:] - crossed @ gains)).real.sum(axis=2, keepdims=True)
    bend = ((gram[:, paths:, paths:] - crossed @ follow) * inner(factor, factor)).real
    diagonal = np.einsum("kii->ki", bend)
    diagonal *= 1 + 1e-4  # over the rounding of single precision
    diagonal += (noise[..., None] / 2 * model.resolutions**2 / variance).swapaxes(1, 2).reshape(users, -1)
    covariance = np.linalg.inv(bend)
    step = covariance @ slope
    step = np.clip(step, -LONGEST_STEP, LONGEST_STEP)

    moved = factor * step
    gains = gains - follow @ moved
    weights = band[:, :, None] * np.concatenate([gains, moved], axis=1).astype(np.complex64)[..., None]
    weights[:, :paths] += weights[:, -paths:]
    fitted = (flat(weights[:, :-paths]).swapaxes(1, 2) @ space).reshape(snapshots.shape)

    def by_path(values: Array) -> Array:
        return values.reshape(users, parameters, paths).swapaxes(1, 2)

    return Fit(
        step=by_path(step) * model.resolutions,
        variance=np.abs(by_path(np.einsum("kii->ki", covariance))) * noise[..., None] / 2 * model.resolutions**2,
        power=energy(gains) / gains.shape[2],
        noise_gain=np.einsum("kii->ki", inverse).real,
        likeness=np.abs(gram[:, :paths, :paths] / size) ** 2,
        residual=snapshots - fitted,
    )


class PeakSearch:
    """Looks for new paths in a residual: first for its strongest beams, and then for the best delay in each."""

    def __init__(self, model: PathModel, ratio: float, grid_hz: float) -> None:
        """The sounding's tones are whole multiples of `grid_hz` from a carrier of `ratio` times the downlink's."""
        self._model, self._ratio, self._grid_hz = model, ratio, grid_hz
        self._shape = model.radio.array.shape
        self._grid = oversampled(self._shape)
        self._delays = fft.next_fast_len(int(2 * model.radio.bandwidth_hz / grid_hz))
        self.beams = np.zeros((self._grid[0] * self._grid[1], model.parameters))
        """The geometry of each beam, as a plane wave without delay."""
        points = np.unravel_index(np.arange(len(self.beams)), self._grid)
        for column, axis in enumerate(model.axes):
            self.beams[:, column] = np.fft.fftfreq(self._grid[axis])[points[axis]] / ratio

    def beam_of(self, geometry: Array) -> Array:
        """The index of the beam that is nearest to each path."""
        index = np.zeros(geometry.shape[:-1], np.intp)
        for column, axis in enumerate(self._model.axes):
            size = self._grid[axis]
            index = index * size + np.rint(geometry[..., column] * self._ratio * size).astype(np.intp) % size
        return index

    def beams_around(self, geometry: Array) -> Array:
        """The beams within two bins of each path, as `[path, beam]`."""
        axes = len(self._model.axes)
        shifts = np.zeros((9**axes, geometry.shape[1]))
        shifts[:, :axes] = (np.indices((9,) * axes).reshape(axes, -1).T - 4) / 2
        return self.beam_of(geometry[:, None] + shifts * self._model.resolutions / self._ratio)

    def spectrum(self, residual: Array) -> tuple[Array, Array]:
        """The residual in each beam, `[user, copy, tone, beam]`, and its mean power; noise keeps its variance."""
        beams = flat(beamspace(residual, self._shape, self._grid))
        parts = beams.view(np.float32)
        squares = np.einsum("kcti,kcti->ki", parts, parts)
        return beams, (squares[:, ::2] + squares[:, 1::2]) / residual[0].size

    def strongest(self, beams: Array, power: Array, tones_hz: Array, least: Array, most: int) -> tuple[Array, Array]:
        """Up to `most` new paths for each user, from the peaks of `power` that are above the user's `least`.

        Returns their geometry `[user, most, parameter]`, and their power at one element, which is 0 for no path.
        """
        planes = power.reshape(-1, *self._grid)
        peaks = power > np.maximum(least, ABOVE_SIDELOBES * power.max(axis=1))[:, None]
        sides = [[np.roll(planes, by, 1 + axis).reshape(power.shape) for by in (1, -1)] for axis in self._model.axes]
        for before, after in sides:
            peaks &= (power >= before) & (power >= after)
        best = np.argsort(-power * peaks, axis=1)[:, :most]
        user, rank = np.nonzero(np.take_along_axis(peaks, best, axis=1))
        beam = best[user, rank]
        found = self.beams[beam]
        for column, (before, after) in enumerate(sides):
            shift = _vertex(*(np.sqrt(side[user, beam]) for side in (before, power, after)))
            found[:, column] += shift / (self._grid[self._model.axes[column]] * self._ratio)
        found[:, -1], amplitude = self._best_delays(beams[user, :, :, beam], tones_hz)
        if self._model.radio.spherical:  # until it is measured, the radius is that of a mirror image: the path's length
            found[:, -2] = 1 / (np.maximum(found[:, -1], 5 / LIGHT_MPS) * self._model.radio.carrier_hz)
        geometry, strength = np.zeros((len(power), most, found.shape[1])), np.zeros((len(power), most))
        geometry[user, rank], strength[user, rank] = found, (amplitude / self._model.radio.array.size) ** 2
        return geometry, strength

    def _best_delays(self, values: Array, tones_hz: Array) -> tuple[Array, Array]:
        """For `[beam, copy, tone]`, the `τ` that maximises the rms of `mean(y exp(-j 2π f τ))`, and that maximum."""
        comb = np.zeros((*values.shape[:2], self._delays), np.complex64)
        comb[..., np.rint(tones_hz / self._grid_hz).astype(np.intp)] = values
        profile, rows = np.linalg.norm(fft.fft(comb), axis=1), np.arange(len(values))
        peak = profile.argmax(axis=1)
        place = (peak + _vertex(*(profile[rows, (peak + by) % self._delays] for by in (-1, 0, 1)))) / self._delays
        delays_s = ((place - EARLIEST_DELAY) % 1 + EARLIEST_DELAY) / self._grid_hz
        gains = np.vecdot(phasor(delays_s[:, None, None] * tones_hz), values) / len(tones_hz)
        return delays_s, np.sqrt(energy(gains) / gains.shape[1])


def _vertex(before: Array, peak: Array, after: Array) -> Array:
    """Where a parabola through three evenly spaced heights is highest, in steps from the middle one."""
    return (after - before) / (2 * (2 * peak - before - after) + 1e-30)
