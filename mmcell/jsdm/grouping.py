"""Groups of users with like covariances."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from mmcell.jsdm import checks
from mmcell.jsdm.factors import Factors, single, unit
from mmcell.units import Array

FEW_SNAPSHOTS = 16


def oversampled(shape: tuple[int, int], times: int = 2) -> tuple[int, int]:
    """The size of an angular grid with `times` points a bin, along each axis that the array has."""
    return shape[0] * (times if shape[0] > 1 else 1), shape[1] * (times if shape[1] > 1 else 1)


def beamspace(vectors: Array, shape: tuple[int, int], grid: tuple[int, int]) -> Array:
    """`a(f)^H x` for `[..., antenna]` on an array of `[rows, columns]`, as `[..., *grid]`, with `f = index / grid`."""
    planes = vectors.reshape(*vectors.shape[:-1], *shape)
    return fft.fft(planes, grid[1]) if shape[0] == 1 else fft.fft2(planes, grid)


def beam_power(vectors: Array, shape: tuple[int, int], grid: tuple[int, int]) -> Array:
    """`|a(f)^H x|²`, laid out as `beamspace` does."""
    return np.square(np.abs(beamspace(vectors, shape, grid)))


def mean_beam_power(snapshots: Array, shape: tuple[int, int], grid: tuple[int, int]) -> Array:
    """`beam_power` of `[user, snapshot, antenna]`, averaged over the snapshots.

    Along a row of `n` elements, that is a sum of `2 n - 1` harmonics. So `2 n` points give it on any finer grid.
    """
    coarse = grid[0], min(grid[1], 2 * shape[1]) if snapshots.shape[1] > FEW_SNAPSHOTS else grid[1]
    parts = beamspace(snapshots, shape, coarse).reshape(*snapshots.shape[:2], -1).view(snapshots.real.dtype)
    squares = np.einsum("ksi,ksi->ki", parts, parts)
    power = (squares[:, ::2] + squares[:, 1::2]).reshape(-1, *coarse) / snapshots.shape[1]
    return power if coarse == grid else fft.irfft(fft.rfft(power), grid[1]) * (grid[1] / coarse[1])


def peak_frequencies(beams: Array, shape: tuple[int, int]) -> Array:
    """Where each beam is strongest, as `[beam, (vertical, horizontal)]` angular frequencies."""
    grid = oversampled(shape, 4)
    peaks = beam_power(beams, shape, grid).reshape(len(beams), grid[0] * grid[1]).argmax(axis=1)
    return np.column_stack(np.unravel_index(peaks, grid)) / grid


def wide_clusters(occupied: Array, shape: tuple[int, int]) -> Array:
    """The bins of `[user, bin]` that lie in or beside a run of four or more, once gaps of up to two bins are filled."""
    planes, wide = occupied.reshape(-1, *shape), np.zeros(occupied.shape, bool)
    for axis in (axis for axis in (1, 2) if planes.shape[axis] > 4):
        filled = minimum_filter1d(maximum_filter1d(planes, 3, axis, mode="wrap"), 3, axis, mode="wrap")
        starts = minimum_filter1d(filled, 4, axis, mode="wrap")
        wide |= maximum_filter1d(starts, 6, axis, mode="wrap", origin=-1).reshape(occupied.shape)
    return wide


def form_groups(factors: Factors, shape: tuple[int, int], similarity: float, spectra: Array | None = None) -> Array:
    """Each user's group, named by its first member.

    Users are alike when their patterns `a(f)^H R a(f)` correlate by `similarity` or more. In order of index, each
    user who is still alone leads a group, and takes in those like it who are also alone.

    A wide cluster that is learned from few independent snapshots has a ragged pattern, and two such patterns correlate
    by as little as a half. So with `spectra`, users are also alike when each has that share of its power in wide
    clusters that the other occupies too.
    """
    groups = np.arange(len(factors))
    heard = np.flatnonzero(factors.counts)
    if len(heard) < 2:
        return groups
    power = beam_power(single(factors.modes), shape, oversampled(shape)).reshape(len(factors.modes), -1)
    patterns = unit(((factors.owner == heard[:, None]).astype(np.float32) @ power).astype(float))
    alike = patterns @ patterns.T >= similarity * (1 - 1e-6)
    if spectra is not None and similarity < 1:
        inside = (
            spectra[heard] @ wide_clusters(spectra[heard] > 0, shape).T
            > similarity * spectra[heard].sum(axis=1)[:, None]
        )
        alike |= inside & inside.T
    alike = np.triu(alike, 1)
    alone = np.ones(len(heard), bool)
    for leader in np.flatnonzero(alike.any(axis=1)):
        if alone[leader]:
            groups[heard[alike[leader] & alone]] = heard[leader]
            alone &= ~alike[leader]
    return groups


def group_users(covariances: Sequence[ArrayLike], similarity: float = 0.8) -> list[list[int]]:
    """Users of a ULA with like covariances, as lists of indices.

    Users are alike when their beam patterns `a(f)^H R a(f)` have a normalised correlation of `similarity` or more,
    whatever their powers. Each group is a first member and those like it.
    """
    columns = checks.covariance_factors(covariances)
    antennas = len(columns[0]) if columns else 1
    factors = Factors.of([factor.T for factor in columns], antennas)
    groups = form_groups(factors, (1, antennas), checks.number("similarity", similarity, positive=True, most=1.0))
    return [np.flatnonzero(groups == leader).tolist() for leader in np.unique(groups)]
