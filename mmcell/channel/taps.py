"""A quicker form of the true channel, for when many rays share each delay, as those of a standard cluster do.

A tap is a run of one user's rays with one delay. `h(f) = Σ_taps exp(j 2π f τ) Σ_rays w a` equals the sum over all the
rays, but its inner sum serves every frequency. That sum needs no steering vectors either: a plane wave's is the outer
product of two short vectors, so a tap is the product of two small matrices.
"""

import numpy as np

from mmcell.radio.antennas import AntennaArray, phasor
from mmcell.radio.layers import flat
from mmcell.units import Array

MOST_RAYS_PER_TAP = 20
"""Longer runs are cut, since every tap is padded to the longest."""
FEWEST_RAYS_PER_TAP = 6
"""Below this average, summing ray by ray is as quick."""


def tap_starts(owner: Array, delay_s: Array) -> Array:
    """The first ray of each tap, for rays that are sorted by owner."""
    is_new = np.ones(len(owner), bool)
    is_new[1:] = (owner[1:] != owner[:-1]) | (delay_s[1:] != delay_s[:-1])
    place_in_run = np.arange(len(owner)) - np.flatnonzero(is_new)[np.cumsum(is_new) - 1]
    return np.flatnonzero(place_in_run % MOST_RAYS_PER_TAP == 0)


class Taps:
    """The rays of `users` users as plane waves on an array. `starts` comes from `tap_starts`.

    `gains` has each ray's complex amplitude, as `[ray, receive port, polarisation]`.
    """

    def __init__(
        self,
        array: AntennaArray,
        users: int,
        owner: Array,
        delay_s: Array,
        frequencies: Array,
        gains: Array,
        starts: Array,
    ) -> None:
        self._antennas, self._delay_s = array.size, delay_s[starts]
        counts = np.diff(starts, append=len(owner))
        slot = np.arange(counts.max())
        self._rays = np.minimum(starts[:, None] + slot, len(owner) - 1)
        self._ports, padded = gains.shape[1:], flat(gains)[self._rays] * (slot < counts[:, None])[..., None]
        self._gains = np.ascontiguousarray(padded.swapaxes(1, 2))
        self._edges = np.searchsorted(owner[starts], np.arange(users + 1))
        coarse, self._fine = array.steering_factors(frequencies[self._rays])
        self._coarse = np.ascontiguousarray(coarse.swapaxes(1, 2))

    def response(self, turns: Array, rows: Array, offsets_hz: Array, less_delay_s: float = 0.0) -> Array:
        """A `Channel.response` for the users `rows`, where `turns` are the phases of all the rays."""
        counts = self._edges[rows + 1] - self._edges[rows]
        ends = np.cumsum(counts)
        taps = np.repeat(self._edges[rows] - (ends - counts), counts) + np.arange(counts.sum())
        if np.array_equal(rows, np.arange(len(self._edges) - 1)):
            taps = slice(None)  # the same taps, without copies
        weights, coarse = phasor(-turns[self._rays[taps]])[:, None] * self._gains[taps], self._coarse[taps]
        (count, ports, rays), rows_of_plane = weights.shape, coarse.shape[1]
        planes = (weights[:, :, None] * coarse[:, None]).reshape(count, ports * rows_of_plane, rays) @ self._fine[taps]
        sums = flat(planes.reshape(count, ports, rows_of_plane * planes.shape[2])[..., : self._antennas])
        delayed = phasor(offsets_hz[:, None] * (self._delay_s[taps] - less_delay_s))
        response = np.empty((len(rows), len(offsets_hz), sums.shape[1]), np.complex64)
        for start, end, out in zip((ends - counts).tolist(), ends.tolist(), response, strict=True):
            np.matmul(delayed[:, start:end], sums[start:end], out=out)
        return response.reshape(*response.shape[:2], *self._ports, self._antennas)
