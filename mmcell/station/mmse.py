"""The linear map from a report to the MMSE estimate of the channel.

The channel is `h = A w + e`, with `w ~ CN(0, I)` and a white `e` for what the covariance `A A^H` misses. A report is
`y = T^H h + n`. The modes `A` are turned so that their errors are independent, and the report explains a share of each.
"""

from typing import NamedTuple

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.small import eigh
from mmcell.algebra.vectors import dot, squared
from mmcell.units import Array

REAL_ENOUGH = 1e-5
"""Imaginary parts under this share of a matrix are rounding. Without them, plane waves stay fit for real arithmetic."""


class Filter(NamedTuple):
    """One user's."""

    modes: Array
    """`[mode, antenna]`, turned."""
    seen: Array
    """`T^H A`, as `[mode, port]`."""
    to_weights: Array
    """From a report to the mean of `w`, as `[port, mode]`."""
    to_outside: Array
    """From what that leaves of each port to the mean of `T^H e`."""
    explained: Array
    """Of each mode."""
    explained_share: float
    """Of the whole power."""


def mmse_filter(modes: Array, mirrored: bool, beams: Array | None, noise: Array, mismatch: float) -> Filter:
    """For `[mode, antenna]`, ports `[port, antenna]` or `None` for the antennas, and each port's noise.

    `mismatch` is the power in `e`, over that in the modes. Plane waves are `mirrored`; see `folding`.
    """
    seen = modes if beams is None else np.vecdot(beams.astype(modes.dtype, copy=False), modes[:, None])
    return Filter(*_filter(modes, mirrored, seen, noise, mismatch))


@compiled
def _filter(
    modes: Array, mirrored: bool, seen: Array, noise: Array, mismatch: float
) -> tuple[Array, Array, Array, Array, Array, float]:
    (count, ports), power = seen.shape, 0.0
    for mode in range(count):
        power += dot(modes[mode], modes[mode]).real
    stray = mismatch * power / modes.shape[1]
    over_noise, over_both = np.empty(ports), np.empty(ports)
    for port in range(ports):
        floor = max(noise[port], 1e-9 * stray)
        over_noise[port], over_both[port] = 1 / floor, 1 / (floor + stray)
    strengths, turns = _independent_modes(seen, over_both)
    modes, seen = np.dot(turns, modes), np.dot(turns, seen)
    if mirrored:
        _keep_mirrored(modes, turns)

    to_weights, explained, powers = np.empty((ports, count), seen.dtype), np.zeros(count), np.empty(count)
    for mode in range(count):
        counts, snr = strengths[mode] > 1e-12 * strengths[0], 0.0
        scale = 1 / (1 + strengths[mode]) if counts else 1.0
        for port in range(ports):
            to_weights[port, mode] = seen[mode, port].conjugate() * np.float32(over_both[port] * scale)
            snr += squared(seen[mode, port]) * over_noise[port]  # `e` is heard too
        explained[mode] = snr / (1 + snr) if counts else 0.0
        powers[mode] = dot(modes[mode], modes[mode]).real
    to_outside = np.empty(ports, np.float32)
    for port in range(ports):
        to_outside[port] = stray * over_both[port]
    return modes, seen, to_weights, to_outside, explained, min(dot(explained, powers) / powers.sum(), 1.0)


@compiled
def _independent_modes(seen: Array, weights: Array) -> tuple[Array, Array]:
    """The falling eigenvalues of `A^H T diag(weights) T^H A`, and its eigenvectors as rows."""
    count, ports = seen.shape
    white = np.empty((count, ports), np.complex128)
    for mode in range(count):
        for port in range(ports):
            white[mode, port] = seen[mode, port] * np.sqrt(weights[port])
    information, largest, imaginary = np.empty((count, count), np.complex128), 0.0, 0.0
    for i in range(count):
        for j in range(i + 1):
            information[i, j] = entry = dot(white[i], white[j])
            information[j, i] = entry.conjugate()
            largest, imaginary = max(largest, entry.real), max(imaginary, abs(entry.imag))
    if imaginary <= REAL_ENOUGH * largest:
        values, real_vectors = eigh(information.real.copy())
        vectors = real_vectors.astype(np.complex128)
    else:
        values, vectors = eigh(information)
    strengths, turns = np.empty(count), np.empty((count, count), seen.dtype)
    for mode in range(count):
        strengths[mode] = values[count - 1 - mode]
        for slot in range(count):
            turns[mode, slot] = vectors[slot, count - 1 - mode]
    return strengths, turns


@compiled
def _keep_mirrored(modes: Array, turns: Array) -> None:
    """A real mix of plane waves mirrors itself. Where they nearly cancel, rounding would hide that."""
    for turn in turns.flat:
        if turn.imag != 0:
            return
    last = modes.shape[1] - 1
    for mode in modes:
        for antenna in range(last // 2 + 1):
            mode[last - antenna] = mode[antenna].conjugate() if 2 * antenna < last else mode[antenna].real


@compiled
def fill_means(
    values: Array,
    seen: Array,
    to_weights: Array,
    to_outside: Array,
    first: int,
    end: int,
    first_port: int,
    means: Array,
) -> tuple[float, float]:
    """Read `values[frequency, port]` through a `Filter`.

    `means[frequency]` gets those of `w` and, from `first_port` on, of `T^H e`. Returns the power that the modes leave
    of the values, and that of the mean of `T^H e`. Both are means over the frequencies from `first` to `end`.
    """
    weights = np.dot(values, to_weights)
    explained = np.dot(weights, seen)
    means.fill(0)
    left_power = outside_power = 0.0
    for frequency in range(len(values)):
        for mode in range(len(seen)):
            means[frequency, mode] = weights[frequency, mode]
        left, outside = explained[frequency], means[frequency, first_port : first_port + len(to_outside)]
        for port in range(len(left)):
            left[port] = values[frequency, port] - left[port]
            outside[port] = left[port] * to_outside[port]
        if first <= frequency < end:
            left_power += dot(left, left).real / (end - first)
            outside_power += dot(outside, outside).real / (end - first)
    return left_power, outside_power
