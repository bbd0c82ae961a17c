"""Covariances of a uniform linear array, `R = Σ_p |ρ_p|² a(θ_p) a(θ_p)^H`, and channels drawn from them."""

from functools import lru_cache
from math import ceil

import numpy as np
from numpy.typing import ArrayLike

from mmcell.errors import InputError
from mmcell.jsdm import checks
from mmcell.units import Array


def array_response(sines: Array, antennas: int, spacing: float = 0.5) -> Array:
    """`a[m] = exp(-j 2π D m sin θ)`, as [antenna, path]."""
    return np.exp(-2j * np.pi * spacing * np.outer(np.arange(antennas), sines))


def cluster_rays(centre: float, half_width: float, antennas: int, spacing: float = 0.5) -> tuple[Array, Array]:
    """Gauss-Legendre rays that give a cluster's covariance to rounding error: their angles and shares of its power.

    Angles are in radians, and neighbours are less than a bin apart. A cluster with no width is one ray.
    """
    swing = (2 * np.pi * spacing * antennas + 4) * half_width  # bounds the integrand's phase at the last antenna
    nodes, weights = _legendre(ceil(swing / 2 + 8 * swing ** (1 / 3) + 4) if half_width else 1)
    return centre + half_width * nodes, weights / 2


def cluster_covariance(
    clusters_deg: ArrayLike, antennas: int, *, spacing: float = 0.5, powers: ArrayLike | None = None
) -> Array:
    """`R[m, n] = Σ_c p_c / (2 Δ_c) ∫ exp(-j 2π D (m - n) sin α) dα` over `θ_c ± Δ_c`, as [antenna, antenna].

    `clusters_deg` lists (centre, half-width) pairs, from boresight; `powers` is [cluster], by default `1 / N` each.
    """
    antennas, spacing = _array(antennas, spacing)
    column = np.zeros(antennas, complex)
    for centre, half_width, power in zip(*checks.clusters(clusters_deg, powers), strict=True):
        angles, shares = cluster_rays(centre, half_width, antennas, spacing)
        column += array_response(np.sin(angles), antennas, spacing) @ (power * shares)
    return _toeplitz(column)


def path_covariance(angles_deg: ArrayLike, powers: ArrayLike, antennas: int, *, spacing: float = 0.5) -> Array:
    """`R = Σ_p |ρ_p|² a(θ_p) a(θ_p)^H`, as [antenna, antenna]. Angles from boresight and powers are [path]."""
    angles, gains = checks.paths(angles_deg, powers)
    return _toeplitz(array_response(np.sin(angles), *_array(antennas, spacing)) @ gains)


def draw_channels(covariance: ArrayLike, users: int, draws: int, rng: np.random.Generator) -> Array:
    """`h = U Λ^½ w` with `w ~ CN(0, I)`: independent channels of one group, as [draw, antenna, user]."""
    if not isinstance(rng, np.random.Generator):
        raise InputError(f"rng is {rng!r}; it must be a generator, such as numpy.random.default_rng(1)")
    factor = checks.covariance_factor("covariance", covariance)
    return gaussian_channels(factor, checks.count("users", users), checks.count("draws", draws), rng)


def gaussian_channels(factor: Array, users: int, draws: int, rng: np.random.Generator) -> Array:
    """`draw_channels` for `R = A A^H`, from `factor` of [antenna, column]."""
    return factor @ rng.normal(scale=np.sqrt(0.5), size=(draws, factor.shape[1], 2 * users)).view(complex)


@lru_cache(maxsize=256)
def _legendre(nodes: int) -> tuple[Array, Array]:
    from scipy.special import roots_legendre

    return roots_legendre(nodes)


def _array(antennas: int, spacing: float) -> tuple[int, float]:
    return checks.count("antennas", antennas), checks.number("spacing", spacing, positive=True)


def _toeplitz(column: Array) -> Array:
    index = np.arange(len(column))
    return np.concatenate([column, column[:0:-1].conj()])[index[:, None] - index]
