"""Each user's rays along the axis of delay, and what they come to at each frequency."""

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import rotation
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
        weight = amplitudes[ray] * rotation(-turns[ray])
        reached_hz, step_hz, turn = 0.0, 0.0, 1 + 0j
        for frequency in range(len(offsets_hz)):
            if abs(offsets_hz[frequency] - reached_hz - step_hz) > 1e-3:
                step_hz = offsets_hz[frequency] - reached_hz
                turn = rotation(step_hz * delays_s[ray])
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
        turn = np.complex64(rotation(turns[ray]))
        for frequency in range(weights.shape[1]):
            weights[ray, frequency] *= turn
