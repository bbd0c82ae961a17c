"""Each user's rays along the axis of delay, what they come to at each frequency, and their sums."""

import cmath
import math

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.units import Array


@compiled
def start_of_best_window(delays_s: Array, powers: Array, window_s: float) -> float:
    """The one of the ascending delays from which a window holds most power, or 0 without any."""
    best_s, most, held, end = 0.0, -1.0, 0.0, 0
    for start in range(len(delays_s)):
        while end < len(delays_s) and delays_s[end] < delays_s[start] + window_s:
            held, end = held + powers[end], end + 1
        if held > most:
            best_s, most = delays_s[start], held
        held -= powers[start]
    return best_s


@compiled
def fill_ray_weights(amplitudes: Array, turns: Array, delays_s: Array, offsets_hz: Array, weights: Array) -> None:
    """`weights[frequency, ray] = amplitude exp(j 2π (offset × delay - turns))`.

    Each weight is the one before it, turned. So evenly spaced frequencies need only two exponentials for a ray.
    """
    for ray in range(len(amplitudes)):
        weight = cmath.rect(amplitudes[ray], -2 * math.pi * turns[ray])
        reached_hz, step_hz, turn = 0.0, 0.0, 1 + 0j
        for frequency in range(len(offsets_hz)):
            if abs(offsets_hz[frequency] - reached_hz - step_hz) > 1e-3:
                step_hz = offsets_hz[frequency] - reached_hz
                turn = cmath.rect(1.0, 2 * math.pi * step_hz * delays_s[ray])
            reached_hz, weight = offsets_hz[frequency], weight * turn
            weights[frequency, ray] = weight


def turned(weights: Array, turns: Array) -> Array:
    """`weights[ray, frequency] × exp(j 2π turns[ray])`."""
    products = np.array(weights, order="C")
    _turn(products, turns)
    return products


@compiled
def _turn(weights: Array, turns: Array) -> None:
    for ray in range(len(weights)):
        angle = np.float32(2 * math.pi * (turns[ray] - np.rint(turns[ray])))
        turn = np.complex64(complex(math.cos(angle), math.sin(angle)))
        for frequency in range(weights.shape[1]):
            weights[ray, frequency] *= turn


def ray_sums(left: Array, right: Array, rays_of: Array) -> Array:
    """`[user, i, j] = Σ left[ray, i] right[ray, j]`, over each user's rays. `rays_of` has their start and their end."""
    sums = np.empty((len(rays_of), left.shape[1], right.shape[1]), left.dtype)
    _fill_sums(np.ascontiguousarray(left), np.ascontiguousarray(right), rays_of, sums)
    return sums


@compiled
def _fill_sums(left: Array, right: Array, rays_of: Array, sums: Array) -> None:
    for user in range(len(sums)):
        start, end = rays_of[user, 0], rays_of[user, 1]
        if start < end:
            np.dot(left[start:end].T, right[start:end], sums[user])
        else:
            sums[user].fill(0)
