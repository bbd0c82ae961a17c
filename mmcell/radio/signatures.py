"""What a path looks like across the array and the band, given its angle and its delay."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mmcell.jsdm.factors import inner
from mmcell.radio.antennas import phasor
from mmcell.radio.carrier import Radio
from mmcell.units import Array

NEAREST_WAVELENGTHS = 300.0
"""A small array hardly sees curvature. Its resolution then counts as that of a source at this distance."""


@dataclass(frozen=True)
class Signatures:
    """The signatures `s[tone, antenna] = exp(j 2π f τ) a[antenna]` of each user's paths, kept as their two factors.

    The tones come in equal groups that share a steering vector: one group of all or, with squint, one for each tone.
    """

    steering: Array
    """`[user, group, path, antenna]`."""
    delays: Array
    """`[user, group, path, tone of the group]`."""

    def gram(self) -> Array:
        """`s_p^H s_q`, as `[user, p, q]`."""
        return np.sum(inner(self.steering, self.steering) * inner(self.delays, self.delays), axis=1, dtype=complex)

    def combine(self, gains: Array) -> Array:
        """`Σ_p g_p s_p` for gains `[user, path, n]`, as `[user, tone, n, antenna]`."""
        weights = self.delays[..., None] * gains.astype(np.complex64)[:, None, :, None]
        channels = weights.reshape(*weights.shape[:3], -1).swapaxes(2, 3) @ self.steering
        return channels.reshape(len(channels), -1, gains.shape[2], channels.shape[3])


@dataclass(frozen=True)
class PathModel:
    """Turns a path's geometry into its signature.

    A geometry is a row of numbers: the downlink angular frequency along each axis that the array has; with spherical
    waves, one over the wavefront's radius in wavelengths; and last the delay in seconds. Phases are counted from the
    middle of the array and of the band, so a small change of geometry leaves a path's gain as it is.
    """

    radio: Radio

    @cached_property
    def axes(self) -> list[int]:
        """Of (vertical, horizontal), those along which the array tells angles apart."""
        return [axis for axis, size in enumerate(self.radio.array.shape) if size > 1] or [1]

    @property
    def parameters(self) -> int:
        return len(self.axes) + self.radio.spherical + 1

    def as_seen_by(self, digital: bool) -> "PathModel":
        """A digital array steers each frequency by itself, so it sees no squint."""
        return PathModel(replace(self.radio, squint=False)) if digital else self

    def steering(self, geometry: Array, ratio: float = 1.0) -> Array:
        """`[..., antenna]` at `ratio` times the downlink carrier."""
        frequencies, array = self._frequencies(geometry), self.radio.array
        if not self.radio.spherical:
            return array.centred_steering(frequencies * ratio)
        flat, curvatures = (
            frequencies.reshape(-1, 2),
            np.clip(geometry[..., -2].ravel(), -1 / self._length, 1 / self._length),
        )
        curved = array.at_carrier(ratio).curved_steering(flat * ratio, curvatures / ratio)
        # The mean over the elements of `turns_per_curvature`, which would otherwise pass for a change of the gain.
        mean_turns = (array.spacings**2 - flat**2) @ ((np.array(array.shape) ** 2 - 1) / 24)
        curved *= phasor(-ratio * curvatures * mean_turns)[:, None]
        return curved.reshape(*geometry.shape[:-1], array.size)

    def signatures(self, geometry: Array, tones_hz: Array) -> Signatures:
        """For `[user, path, parameter]`, on tones around the downlink carrier."""
        if not self.radio.squint:
            return Signatures(self.steering(geometry)[:, None], phasor(geometry[:, None, :, -1:] * tones_hz))
        steering = [self.steering(geometry, 1 + tone_hz / self.radio.carrier_hz) for tone_hz in tones_hz.tolist()]
        return Signatures(np.stack(steering, axis=1), phasor(geometry[:, None, :, -1:] * tones_hz[:, None, None]))

    def slopes(self, geometry: Array) -> list[Array]:
        """For each parameter but the delay, the turns of phase that a unit of it adds at each element."""
        slopes = list(self._offsets)
        if self.radio.spherical:
            turns = self.radio.array.turns_per_curvature(self._frequencies(geometry).reshape(-1, 2))
            slopes.append((turns - turns.mean(axis=1, keepdims=True)).reshape(*geometry.shape[:-1], -1))
        return slopes

    @cached_property
    def resolutions(self) -> Array:
        """The change of each parameter that makes a signature about orthogonal to itself."""
        array = self.radio.array
        bulge = max(self._length**2 / 8, NEAREST_WAVELENGTHS)
        angles = [1 / array.shape[axis] for axis in self.axes]
        return np.array([*angles, *[1 / bulge] * self.radio.spherical, 1 / self.radio.bandwidth_hz])

    @property
    def _length(self) -> float:
        """Of the array's longer side, in wavelengths. No source is nearer than that."""
        return self.radio.array.length_wavelengths

    @cached_property
    def _offsets(self) -> Array:
        return self.radio.array.offsets().T[self.axes].astype(np.float32)

    def _frequencies(self, geometry: Array) -> Array:
        frequencies = np.zeros((*geometry.shape[:-1], 2))
        frequencies[..., self.axes] = geometry[..., : len(self.axes)]
        return frequencies
