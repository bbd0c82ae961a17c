"""The New York 28 GHz statistics of Akdeniz et al., "Millimeter Wave Channel Modeling and Cellular Capacity
Evaluation" (2014)."""

import numpy as np

from mmcell.units import Array, from_db

CARRIER_HZ = 28e9
MEAN_CLUSTERS = 1.8
"""A link has `max(Poisson(MEAN_CLUSTERS), 1)` clusters."""
DEPARTURE_SPREAD_RAD = np.radians(10.2)
"""Mean of a cluster's exponentially distributed rms azimuth spread, at the base station."""
ARRIVAL_SPREAD_RAD = np.radians(15.5)


def path_loss_db(distance_m: Array, line_of_sight: Array | float, shadowing: Array | float = 0.0) -> Array:
    """`α + 10 β log10(d) + σ z` for standard normal `shadowing`; a `line_of_sight` between 0 and 1 blends the two."""
    clear = 61.4 + 20.0 * np.log10(distance_m) + 5.8 * shadowing
    obstructed = 72.0 + 29.2 * np.log10(distance_m) + 8.7 * shadowing
    return obstructed + line_of_sight * (clear - obstructed)


def outage_probability(distance_m: Array) -> Array:
    return np.maximum(0.0, 1 - np.exp(5.2 - distance_m / 30))


def line_of_sight_probability(distance_m: Array) -> Array:
    return (1 - outage_probability(distance_m)) * np.exp(-distance_m / 67.1)


def cluster_powers(rng: np.random.Generator, count: int) -> Array:
    """`U^1.8 · 10^(-0.1 Z)` with `Z ~ N(0, 4²)`, before a link's clusters are normalised."""
    return rng.random(count) ** 1.8 * from_db(-rng.normal(0, 4, count))
