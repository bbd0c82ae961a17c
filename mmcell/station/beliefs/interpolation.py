"""Wiener interpolation from the bands that a user reports to any frequency.

`ĥ(f) = r(f)^T (C + δ I)^-1 y`, where `y` holds the nearest bands, `C` their correlations with each other, and `r(f)`
theirs with `h(f)`. The station knows only a user's rms delay spread `σ`, so it takes the power to fall exponentially
with delay, from just before the time to which the device has set its clock.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mmcell.radio.coherence import band_places
from mmcell.units import GOLDEN_HOP, Array

NEAREST_BANDS = 24
LEAD, DECAY = 0.2, 0.9
"""The assumed profile starts `LEAD × σ` early, and falls by `e` in `DECAY × σ`."""
TAIL_SHARE, LONGEST_TAIL = 0.1, 5.0
"""Where narrower bands than `1 / (5 σ)` can tell late paths apart, this share is expected up to so many times later."""
LOADING = 2e-3
"""`δ`, which keeps the weights from amplifying a report's noise."""
_ALL_OVER_THE_BAND = np.arange(1, 101) * GOLDEN_HOP % 1 - 0.5


class Interpolator(NamedTuple):
    weights: Array
    """`[frequency, band]`."""
    error: float
    """The share of the channel's power that it misses, on average over the whole band."""
    noise_gain: float
    """The share of a report's noise that it passes on, likewise."""


@lru_cache(maxsize=1024)
def interpolator(bands: int, spread_turns: float, places: tuple[float, ...]) -> Interpolator:
    """`spread_turns` is `σ` times the bandwidth, and `places` are frequencies as shares of the bandwidth."""
    return _interpolator(bands, float(f"{spread_turns / bands:.2g}") * bands, places)


@lru_cache(maxsize=1024)
def holder(bands: int, spread_turns: float, places: tuple[float, ...]) -> Interpolator:
    """The same on the standard's grid, where a band's report holds for all of it.

    Frequencies `Δ` apart have the squared correlation `1 / (1 + (2π σ Δ)²)`, which is averaged over the band.
    """
    edge = np.pi * spread_turns / bands + 1e-9
    return Interpolator(np.eye(bands, dtype=np.float32)[band_of(bands, places)], 1 - np.arctan(edge) / edge, 1.0)


def band_of(bands: int, places: tuple[float, ...]) -> Array:
    """The band of the standard's grid in which each frequency lies."""
    return ((np.array(places) + 0.5) * bands).astype(np.intp)


@lru_cache(maxsize=1024)
def _interpolator(bands: int, spread_turns: float, places: tuple[float, ...]) -> Interpolator:
    stretch = np.clip(bands / (5 * spread_turns + 1e-12), 1.0, LONGEST_TAIL)

    def correlation(apart: Array) -> Array:
        angle = 2 * np.pi * spread_turns * apart
        early, late = (1 / (1 - 1j * DECAY * angle * slower) for slower in (1.0, stretch))
        return np.exp(-1j * LEAD * angle) * (early + TAIL_SHARE * (late - early))

    measured, wanted, taps = band_places(bands), np.append(places, _ALL_OVER_THE_BAND), min(bands, NEAREST_BANDS)
    nearest = np.clip(np.searchsorted(measured, wanted) - taps // 2, 0, bands - taps)[:, None] + np.arange(taps)
    among, across = (
        correlation(measured[:taps, None] - measured[:taps]),
        correlation(wanted[:, None] - measured[nearest]),
    )
    filters = across @ np.linalg.inv(among + LOADING * np.eye(taps))
    errors = 1 - 2 * np.vecdot(across, filters).real + np.vecdot(filters, filters @ among).real
    weights = np.zeros((len(places), bands), np.complex64)
    np.put_along_axis(weights, nearest[: len(places)], filters[: len(places)], axis=1)
    error, noise_gain = (float(each[len(places) :].mean()) for each in (errors, np.vecdot(filters, filters).real))
    return Interpolator(weights, max(error, 0.0), noise_gain)
