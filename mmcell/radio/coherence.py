"""Each user's coherence time and coherence bands."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import j0

from mmcell.units import LIGHT_MPS, Array

LONGEST_COHERENCE_S = 0.1
FEWEST_TONES_PER_BAND = 4
"""A port has a pilot in each resource block, and the standard's narrowest subband has so many."""
FIRST_ZERO_OF_J0 = 2.404825557695773


@dataclass(frozen=True)
class Coherence:
    """The rules that turn a user's speed and delay spread into its coherence block."""

    carrier_hz: float
    bandwidth_hz: float
    fixed_s: float | None = None
    fixed_hz: float | None = None
    grid: int = 0
    """The bands of the standard's fixed grid, or 0 without one."""

    def doppler_hz(self, speeds_mps: Array) -> Array:
        return speeds_mps * (self.carrier_hz / LIGHT_MPS)

    def time_s(self, speeds_mps: Array) -> Array:
        """`T_c = 0.423 / f_D`, at most 100 ms."""
        if self.fixed_s:
            return np.full(len(speeds_mps), self.fixed_s)
        return 0.423 / np.maximum(self.doppler_hz(speeds_mps), 0.423 / LONGEST_COHERENCE_S)

    def width_hz(self, delay_spreads_s: Array) -> Array:
        """`B_c = 1 / (5 σ)`, at most the bandwidth."""
        if self.fixed_hz:
            return np.full(len(delay_spreads_s), min(self.fixed_hz, self.bandwidth_hz))
        return 1 / np.maximum(5 * delay_spreads_s, 1 / self.bandwidth_hz)

    def bands(self, delay_spreads_s: Array) -> Array:
        """Coherence bands in the bandwidth. Each needs its own pilots and reports, and a part counts as one."""
        return np.ceil(self.bandwidth_hz / self.width_hz(delay_spreads_s) - 1e-9).astype(np.intp)

    def tones(self, delay_spreads_s: Array) -> Array:
        """On how many each port has a pilot: one in each coherence band, and equally many in each band of a grid."""
        bands = self.bands(delay_spreads_s)
        return self.grid * np.maximum(-(-bands // self.grid), FEWEST_TONES_PER_BAND) if self.grid else bands

    def correlation(self, ages_s: Array | float, speeds_mps: Array) -> Array:
        return clarke(self.doppler_hz(speeds_mps) * ages_s)

    def demodulation_symbols(self, speeds_mps: Array, delay_spreads_s: Array, frame_s: float) -> Array:
        """For a layer to each user: one pilot a band in every frame, or in every coherence time if that is shorter."""
        return self.bands(delay_spreads_s) * np.maximum(1.0, frame_s / self.time_s(speeds_mps))


def clarke(turns: Array) -> Array:
    """Clarke's correlation `J0(2π f_D τ)` for `turns = f_D τ`, and 0 beyond its first zero."""
    angle = 2 * np.pi * turns
    return np.where(angle < FIRST_ZERO_OF_J0, j0(np.minimum(angle, FIRST_ZERO_OF_J0)), 0.0)


@lru_cache(1024)
def band_places(bands: int) -> Array:
    """Where each band is measured, as a share of the bandwidth from the carrier.

    Three or more are evenly spaced from the lower edge to half a spacing short of the upper one. At the bands' centres,
    some numbers of subbands would be evaluated just where the measurements are, and would never see the error of
    interpolating between them. On this comb, any number of subbands meets all distances from a measurement alike.
    """
    return np.arange(bands) / (bands - 0.5) - 0.5 if bands > 2 else (np.arange(bands) + 0.5) / bands - 0.5
