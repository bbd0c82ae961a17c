"""Angular spectra `ξ(f)` over the angular frequency `f = -D sin θ`: intervals for clusters, bins for paths."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mmcell.errors import InputError
from mmcell.jsdm import checks
from mmcell.units import Array, from_db

SLIVER = 1e-12
"""Interval ends that are closer than this differ only by rounding."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """`ξ(f) = Σ_c level_c · 1{f ∈ I_c} / √(D² - f²)`, or without the root if `spacing` is None.

    `intervals` is [interval, (low, high)] and `levels` is [interval].
    """

    intervals: Array
    levels: Array
    spacing: float | None = None

    def density(self, frequency: ArrayLike) -> Array:
        """`ξ(f)` at each frequency."""
        f = np.asarray(frequency, float)
        level = ((self.intervals[:, 0] < f[..., None]) & (f[..., None] < self.intervals[:, 1])) @ self.levels
        if self.spacing is None:
            return level
        return level / np.sqrt(np.where(level > 0, self.spacing**2 - f**2, 1.0))

    def integrate(self, edges: ArrayLike) -> Array:
        """`f_k(X) = ∫_X ξ(f) df` for the interval `X` between each two neighbours in the rising `edges`."""
        ends = np.clip(np.asarray(edges, float), self.intervals[:, :1], self.intervals[:, 1:])
        return self.levels @ np.diff(ends if self.spacing is None else np.arcsin(ends / self.spacing))


def cluster_spectrum(clusters_deg: ArrayLike, *, spacing: float = 0.5, powers: ArrayLike | None = None) -> Spectrum:
    """`ξ(f) = p_c / (2 Δ_c √(D² - f²))` on `I_c = (-D sin(θ_c + Δ_c), -D sin(θ_c - Δ_c))`, summed over clusters.

    `clusters_deg` lists (centre, half-width) pairs; `powers` is [cluster], by default `1 / N` each. What lies behind
    the array folds onto the front.
    """
    spacing = checks.number("spacing", spacing, positive=True, most=0.5)
    intervals, levels = [], []
    for centre, half_width, power in zip(*checks.clusters(clusters_deg, powers), strict=True):
        if half_width == 0:
            raise InputError("a half-width in clusters_deg is 0; it must be above 0, and path_spectrum takes paths")
        low, high = centre - half_width, centre + half_width
        endfires = np.pi * (np.arange(np.ceil(low / np.pi - 0.5), high / np.pi - 0.5) + 0.5)
        ends = -spacing * np.sin([low, *endfires, high])
        intervals += np.sort([ends[:-1], ends[1:]], axis=0).T.tolist()
        levels += [power / (2 * half_width)] * (len(ends) - 1)
    return Spectrum(np.array(intervals), np.array(levels), spacing)


def flat_spectrum(intervals: ArrayLike) -> Spectrum:
    """`ξ(f) = 1` on each (low, high) interval of angular frequency, so that `f_k(X) = |X|`."""
    ends = checks.numbers("intervals", intervals, "interval, (low high)")
    if ends.shape[1] != 2 or (np.abs(ends) > 0.5).any() or (ends[:, 0] >= ends[:, 1]).any():
        raise InputError(f"intervals is {ends.tolist()}; each must be (low, high) with -0.5 ≤ low < high ≤ 0.5")
    return Spectrum(ends, np.ones(len(ends)))


def cut(spectra: Sequence[Spectrum]) -> tuple[Array, Array]:
    """Cut the axis at every interval's ends: the power in each piece, [user, piece], and its width, [piece]."""
    edges = np.unique(np.concatenate([[-0.5, 0.5], *(spectrum.intervals.ravel() for spectrum in spectra)]))
    widths = np.diff(edges)
    real = widths > SLIVER
    return np.array([spectrum.integrate(edges)[real] for spectrum in spectra]), widths[real]


def bin_index(frequency: ArrayLike, bins: int) -> Array:
    """The bin of each angular frequency: bin `i` is centred on `i / bins - 1/2`, and the axis wraps."""
    return np.floor((np.asarray(frequency) + 0.5) * bins + 0.5).astype(np.intp) % bins


def path_spectrum(
    angles_deg: ArrayLike, powers: ArrayLike, bins: int, *, spacing: float = 0.5, floor_db: float | None = None
) -> Array:
    """`ξ[i] = Σ_p |ρ_p|² · 1{-D sin θ_p ∈ B_i}`: one user's power in each bin.

    `angles_deg`, from boresight, and the linear `powers` are [path]. Paths more than `floor_db` under the strongest
    occupy no bin.
    """
    angles, gains = checks.paths(angles_deg, powers)
    bins = checks.count("bins", bins)
    frequency = -checks.number("spacing", spacing, positive=True) * np.sin(angles)
    if floor_db is not None:
        gains = gains * (gains >= gains.max(initial=0.0) * from_db(-checks.number("floor_db", floor_db)))
    return np.bincount(bin_index(frequency, bins), gains, bins).astype(float)
