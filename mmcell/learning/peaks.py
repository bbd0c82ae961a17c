"""Where new paths start: the peaks of a periodogram, and the curvature that makes them sharpest."""

import numpy as np
from scipy import fft

from mmcell.jsdm.grouping import mean_beam_power, oversampled
from mmcell.learning.waves import Wavefronts
from mmcell.radio.antennas import AntennaArray, phasor
from mmcell.units import Array

CHIRP_OVERSAMPLING = 4
"""The search for a chirp then has steps of 1/16 turn at the array's ends."""
SHARPER = 1.2
"""A chirp is believed if it raises the top of the periodogram by this factor. Refinement finds smaller ones."""
LEAST_SINE_SQUARED = 0.02
"""A wave that runs along the array hardly shows its curvature."""


def periodogram(snapshots: Array, array: AntennaArray) -> Array:
    """`[user, vertical, horizontal]`, with two points a bin. A plane wave's peak is its power at one element."""
    return mean_beam_power(snapshots, array.shape, oversampled(array.shape)) / array.size**2


def focused_periodogram(snapshots: Array, fronts: Wavefronts) -> tuple[Array, Array]:
    """The periodogram with each user's strongest chirp taken out, where that makes it sharper, and those chirps.

    Along the array's longer axis, a curved wave has the phase `f x + c x²` in turns: `c` is its chirp.
    """
    array, plain = fronts.array, periodogram(snapshots, fronts.array)
    if not fronts.most_curvature or max(array.shape) < 3:
        return plain, np.zeros(len(snapshots))
    chirps = _strongest_chirps(
        snapshots, array, fronts.most_curvature * array.spacings[np.argmax(array.shape)] ** 2 / 2
    )
    places = array.offsets()[:, np.argmax(array.shape)]
    focused = periodogram(snapshots * phasor(-chirps[:, None, None] * places**2), array)
    sharper = focused.max(axis=(1, 2)) > SHARPER * plain.max(axis=(1, 2))
    return np.where(sharper[:, None, None], focused, plain), chirps * sharper


def curvatures_of(chirps: Array, frequency: Array, fronts: Wavefronts) -> Array:
    """From `c = curvature (D² - f²) / 2`, for the spacing `D` and the frequency `f` along the longer axis."""
    spacing = fronts.array.spacings[np.argmax(fronts.array.shape)]
    along = fronts.both_axes(frequency)[:, np.argmax(fronts.array.shape)]
    sine_squared = np.maximum(1 - (along / spacing) ** 2, LEAST_SINE_SQUARED)
    return np.minimum(2 * chirps / (spacing**2 * sine_squared), fronts.most_curvature)


def highest_peaks(pattern: Array, allowed: Array, axes: list[int], most: Array) -> tuple[Array, Array, Array]:
    """Each user's `most` highest local maxima among the `allowed` points, in order of user and then of height.

    Returns their users, their frequencies `[peak, axis]` from a parabola through the amplitudes, and their powers.
    """
    points = np.argwhere(allowed)
    power = pattern[allowed]
    frequency, is_peak = np.empty((len(points), len(axes))), np.ones(len(points), bool)
    for column, axis in enumerate(axes):
        step = np.arange(3) == 1 + axis
        before, after = (pattern[tuple(((points + side * step) % pattern.shape).T)] for side in (-1, 1))
        is_peak &= (power >= before) & (power > after)
        low, top, high = np.sqrt(before), np.sqrt(power), np.sqrt(after)
        shift = (high - low) / (2 * np.abs(2 * top - low - high) + 1e-30)
        frequency[:, column] = (points[:, 1 + axis] + shift) / pattern.shape[1 + axis]
    order = np.lexsort((-power, points[:, 0]))
    order = order[is_peak[order]]
    order = order[place_in_run(points[order, 0]) < most[points[order, 0]]]
    return points[order, 0], frequency[order], power[order]


def place_in_run(ascending: Array) -> Array:
    """0 for the first of equal values, 1 for the second, and so on."""
    return np.arange(len(ascending)) - np.searchsorted(ascending, ascending)


def _strongest_chirps(snapshots: Array, array: AntennaArray, most: float) -> Array:
    """`y[x + L] conj(y[x])` turns by `2 c L` from one element to the next, whatever the wave's angle is."""
    lines = snapshots.reshape(*snapshots.shape[:2], *array.shape)
    lines = lines.swapaxes(2, 3) if np.argmax(array.shape) == 0 else lines
    length = lines.shape[3]
    lag, points = length // 2, CHIRP_OVERSAMPLING * length
    products = np.sum(lines[..., lag:] * lines[..., :-lag].conj(), axis=(1, 2))
    chirps = np.arange(points) / points / (2 * lag)
    chirps = chirps[chirps <= most]
    return chirps[np.abs(fft.fft(products, points)[:, : len(chirps)]).argmax(axis=1)]
