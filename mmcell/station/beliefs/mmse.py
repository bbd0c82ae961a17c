"""The linear map from a report to the MMSE estimate of the channel.

The channel is `h = A w + e`, with `w ~ CN(0, I)` and a white `e` for what the covariance `A A^H` misses. A report is
`y = T^H h + n`. The modes `A` are turned so that their errors are independent, and the report explains a share of each.
"""

from typing import NamedTuple

import numpy as np

from mmcell.jsdm.factors import eigh, energy, inner, mixed, projected, single
from mmcell.radio.layers import times
from mmcell.units import Array

REAL_ENOUGH = 1e-5
"""Imaginary parts under this share of a matrix are rounding. Without them, plane waves keep a real Gram matrix."""


class Filter(NamedTuple):
    """One user's."""

    modes: Array
    """`[mode, antenna]`, turned."""
    seen: Array
    """`T^H A`, as `[mode, port]`."""
    to_weights: Array
    """From a report to the mean of `w`, as `[port, mode]`."""
    to_noise: Array
    """From what that leaves of each port to the mean of `n`. The rest of it is that of `T^H e`."""
    to_channel: Array | None
    """From a report on beams to the mean of `h`, as `[port, antenna]`."""
    explained: Array
    """The share of each mode."""

    def read(self, values: Array) -> tuple[Array, Array, Array]:
        """From `[..., port]`: the means of `h` and of `w`, and what `A w` leaves of the values."""
        weights = times(values, self.to_weights)
        left = values - times(weights, self.seen)
        if self.to_channel is None:
            return values - left * self.to_noise, weights, left
        return times(values, self.to_channel), weights, left


def mmse_filter(modes: Array, beams: Array | None, noise: Array, stray: float) -> Filter:
    """For modes `[mode, antenna]`, the report's ports, each port's noise, and the power of `e` on one antenna."""
    seen = modes if beams is None else projected(modes, beams)
    noise = np.maximum(noise, 1e-9 * stray)
    white = seen / np.sqrt(noise + stray)
    information = inner(white, white)
    if np.abs(information.imag).max() <= REAL_ENOUGH * information.real.max():
        information = information.real
    strengths, turns = eigh(information)
    modes, seen = mixed(turns.T, modes), mixed(turns.T, seen)
    counts = strengths > 1e-12 * strengths[-1]
    to_weights = single(seen.conj().T / ((noise + stray)[:, None] * (1 + strengths * counts)))
    to_noise, to_channel = single(noise / (noise + stray) + 0j), None
    if beams is not None:
        outside = (1 - to_noise[:, None]) * beams
        to_channel = single(to_weights.dot(modes - seen.dot(outside)) + outside)
    snr = energy(seen / np.sqrt(noise)) * counts  # `e` is heard too, so only the noise hides a mode
    return Filter(modes, seen, to_weights, to_noise, to_channel, snr / (1 + snr))
