"""A device's receiver, which rejects interference by its covariance (MMSE-IRC).

Layer `k` arrives at the device's ports as `g_k`. With `R_k` the covariance of all else, which is the device's other
layers, the other users' layers, the other cells and the noise, the best combiner and its SINR are

    w_k = R_k^-1 g_k,    SINR_k = g_k^H R_k^-1 g_k.

Covariances are `[user, port, port, subband]`, over the noise.
"""

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import squared
from mmcell.units import Array


def mmse_irc_sinr(amplitudes: Array, ranks: Array, interference: Array | float = 0.0) -> Array:
    """`[layer, subband]` from `[user, port, layer, subband]`, for layers of equal power that come user by user."""
    users, ports, layers, subbands = amplitudes.shape
    covariances, ends = np.empty((users, ports, ports, subbands), complex), ranks.cumsum()
    covariances[:] = np.eye(ports)[..., None] + interference
    sinr = np.empty((layers, subbands))
    _fill_sinr(amplitudes, ends - ranks, ends, covariances, sinr)
    return sinr


def with_estimation(sinr: Array, ranks: Array, ports: int, pilots: int | None) -> Array:
    """What is left of `[layer, ...]` on average, if a device knows `g` and `R` only from so many pilots.

    A covariance from `M` samples at `N` ports keeps the share `(M - N + 2) / (M + 1)` (Reed, Mallett and Brennan,
    1974). The error in each of the user's `v` layers has the covariance `R / M`, and so adds `v / M` to the noise. It
    also turns the combiner away from the layer, which costs `N / (M SINR)`.
    """
    if pilots is None:
        return sinr
    noise = 1 + ranks.repeat(ranks)[:, None] / pilots
    return (pilots - ports + 2) / (pilots + 1) * sinr**2 / (sinr * noise + ports / pilots)


def covariances_of(amplitudes: Array) -> Array:
    """The covariance of all the layers of `[user, port, layer, subband]`, which share a power of 1."""
    users, ports, _, subbands = amplitudes.shape
    covariances = np.zeros((users, ports, ports, subbands), amplitudes.dtype)
    _add_all_layers(amplitudes, covariances)
    return covariances


@compiled
def _add_all_layers(amplitudes: Array, covariances: Array) -> None:
    for user in range(len(amplitudes)):
        _add_layers(amplitudes[user], 0, amplitudes.shape[2], covariances[user])


@compiled
def _add_layers(amplitudes: Array, start: int, end: int, covariance: Array) -> None:
    """Adds `g g^H` for some of the layers of one user's `[port, layer, subband]`, each with its share of the power."""
    ports, layers, subbands = amplitudes.shape
    share, kind = covariance.real.dtype.type(1 / layers), covariance.dtype.type
    for i in range(ports):
        for j in range(ports):
            for layer in range(start, end):
                for subband in range(subbands):
                    left, right = kind(amplitudes[i, layer, subband]), kind(amplitudes[j, layer, subband])
                    covariance[i, j, subband] += left * right.conjugate() * share


@compiled
def _fill_sinr(amplitudes: Array, starts: Array, ends: Array, covariances: Array, sinr: Array) -> None:
    """`g^H R^-1 g` is the sum of `|g_i|² / R_ii` over the pivots of a Gaussian elimination on `[R, g]`."""
    users, ports, layers, subbands = amplitudes.shape
    for user in range(users):
        _add_layers(amplitudes[user], 0, starts[user], covariances[user])
        _add_layers(amplitudes[user], ends[user], layers, covariances[user])
        for layer in range(starts[user], ends[user]):
            rest, wanted = covariances[user].copy(), amplitudes[user, :, layer].astype(np.complex128)
            _add_layers(amplitudes[user], starts[user], layer, rest)
            _add_layers(amplitudes[user], layer + 1, ends[user], rest)
            sinr[layer] = 0.0
            for pivot in range(ports):
                for subband in range(subbands):
                    inverse = 1 / max(rest[pivot, pivot, subband].real, 1.0)  # the noise is 1, but for rounding
                    sinr[layer, subband] += squared(wanted[pivot, subband]) * inverse / layers
                    for i in range(pivot + 1, ports):
                        factor = rest[i, pivot, subband] * inverse
                        wanted[i, subband] -= factor * wanted[pivot, subband]
                        for j in range(pivot + 1, ports):
                            rest[i, j, subband] -= factor * rest[pivot, j, subband]
