"""Diffuse scattering: a share of each path's power is spread over weak rays around it.

The spreads are those inside one cluster of TR 38.901's street canyon in line of sight (UMi, Table 7.5-6).
"""

import numpy as np
from scipy.special import ndtri

from mmcell.channel.paths import Rays
from mmcell.radio.antennas import unit_vectors
from mmcell.randomness import subkeys, uniform
from mmcell.units import Array

RAYS_PER_USER = 64
"""Shared among a user's paths by their power. Each path has at least one ray besides."""
DEPARTURE_AZIMUTH_RMS_DEG = 3.0
DEPARTURE_ZENITH_RMS_DEG = 0.6
"""The standard's value depends on the distance; this is at 50 m."""
ARRIVAL_AZIMUTH_RMS_DEG = 17.0
ARRIVAL_ZENITH_RMS_DEG = 7.0
MEAN_EXCESS_DELAY_S = 5e-9


def with_diffuse_rays(rays: Rays, share: float, velocities_wavelengths_per_s: Array) -> Rays:
    """Move `share` of each ray's power into new rays, which keep their offsets from it for as long as it lives.

    Offsets are Gaussian in each angle and exponential in delay. A new ray has a phase of its own, and its arrival
    angle gives it a Doppler shift of its own. The velocities are `[user, xyz]`.
    """
    if share == 0:
        return rays
    # A ray that is due 2.5 diffuse rays gets three, the last at half power. So they fade in and out as gains change.
    user_gain = np.bincount(rays.owner, rays.gain)[rays.owner]
    due = 1 + RAYS_PER_USER * np.divide(rays.gain, user_gain, out=np.zeros(len(rays.gain)), where=user_gain > 0)
    counts = 1 + np.ceil(due).astype(np.intp)
    parent = np.repeat(np.arange(len(counts)), counts)
    place = np.arange(len(parent)) - (np.cumsum(counts) - counts)[parent]
    diffuse = place > 0  # place 0 is the ray itself
    power_share = np.where(diffuse, share * np.minimum(due[parent] - (place - 1), 1) / due[parent], 1 - share)
    key = np.where(diffuse, subkeys(rays.key[parent], place), rays.key[parent])

    def scattered(angles: Array, rms_deg: float, purpose: str) -> Array:
        normal = ndtri(np.maximum(uniform(key, purpose), 1e-12))
        return angles[parent] + diffuse * np.radians(rms_deg) * normal

    aoa_az = scattered(rays.aoa_az, ARRIVAL_AZIMUTH_RMS_DEG, "diffuse arrival azimuth")
    aoa_zen = scattered(rays.aoa_zen, ARRIVAL_ZENITH_RMS_DEG, "diffuse arrival zenith")
    turned = unit_vectors(aoa_az, aoa_zen) - unit_vectors(rays.aoa_az, rays.aoa_zen)[parent]
    doppler_offset_hz = np.sum(turned * velocities_wavelengths_per_s[rays.owner[parent]], axis=1)
    return Rays(
        owner=rays.owner[parent],
        key=key,
        path=rays.path[parent],
        gain=rays.gain[parent] * power_share,
        aod_az=scattered(rays.aod_az, DEPARTURE_AZIMUTH_RMS_DEG, "diffuse departure azimuth"),
        aod_zen=scattered(rays.aod_zen, DEPARTURE_ZENITH_RMS_DEG, "diffuse departure zenith"),
        aoa_az=aoa_az,
        aoa_zen=aoa_zen,
        delay_s=rays.delay_s[parent] - diffuse * MEAN_EXCESS_DELAY_S * np.log1p(-uniform(key, "diffuse delay")),
        turns=np.where(diffuse, uniform(key, "phase"), rays.turns[parent]),
        range_m=rays.range_m[parent],
        doppler_hz=rays.doppler_hz[parent] + doppler_offset_hz,  # NaN, where the model leaves it to the motion, stays
        xpr_db=np.where(diffuse & np.isinf(rays.xpr_db[parent]), np.nan, rays.xpr_db[parent]),
        polarization=rays.polarization[parent],
    )
