"""What a ray does to the two polarisations, after TR 38.901 (clauses 7.1.3, 7.3.2 and 7.5).

A field has two components, along the unit vectors θ and φ of its direction. An element at the slant `ζ` has the field
`(cos ζ, sin ζ)` in its own frame, in every direction, which is the report's model 2. From one element to another, a ray
has the gain `F_rx^T T F_tx`, where `T` is its 2 × 2 matrix.
"""

import math

import numpy as np

from mmcell.channel.paths import Rays
from mmcell.radio.antennas import AntennaArray, phasor
from mmcell.randomness import uniform
from mmcell.units import Array, from_db

STATION_SLANTS_RAD = {1: [0.0], 2: [math.pi / 4, -math.pi / 4]}
DEVICE_SLANTS_RAD = {1: [0.0], 2: [0.0, math.pi / 2]}


def ray_matrices(rays: Rays, xpr_db: float) -> Array:
    """`T` as `[ray, received, sent]`, over the ray's gain from θ to θ. `xpr_db` is for rays that have none.

    A scattered ray's other three entries have phases of their own. A direct ray has `diag(1, -1)`, since the φ of its
    arrival is opposite to that of its departure.
    """
    if rays.polarization.shape[1]:
        return rays.polarization
    crossed = np.sqrt(from_db(-np.where(np.isnan(rays.xpr_db), xpr_db, rays.xpr_db)))
    matrices = np.ones((len(rays.key), 2, 2), np.complex64)
    matrices[:, 0, 1] = crossed * phasor(uniform(rays.key, "phi to theta"))
    matrices[:, 1, 0] = crossed * phasor(uniform(rays.key, "theta to phi"))
    matrices[:, 1, 1] = phasor(np.where(rays.xpr_db == np.inf, 0.5, uniform(rays.key, "phi to phi")))
    return matrices


def station_fields(array: AntennaArray, polarizations: int, rays: Rays) -> Array:
    """`[ray, polarisation, (θ, φ)]`. A downtilt turns the fields of rays that leave to the side."""
    turn = np.zeros(len(rays.key))
    if array.downtilt_rad:
        cos, sin, aside = math.cos(array.downtilt_rad), math.sin(array.downtilt_rad), rays.aod_az - array.boresight_rad
        turn = np.arctan2(sin * np.sin(aside), cos * np.sin(rays.aod_zen) - sin * np.cos(rays.aod_zen) * np.cos(aside))
    return _fields(turn[:, None] + STATION_SLANTS_RAD[polarizations])


def device_fields(polarizations: int, rolls_rad: Array) -> Array:
    """`[device, polarisation, (θ, φ)]`."""
    return _fields(rolls_rad[:, None] + DEVICE_SLANTS_RAD[polarizations])


def between(received: Array, matrices: Array, sent: Array) -> Array:
    """`F_rx^T T F_tx`, as `[ray, receiving element, sending element]`."""
    arriving = matrices[:, :, None, 0] * sent[:, None, :, 0] + matrices[:, :, None, 1] * sent[:, None, :, 1]
    return received[:, :, None, 0] * arriving[:, None, 0] + received[:, :, None, 1] * arriving[:, None, 1]


def _fields(slants_rad: Array) -> Array:
    return phasor(slants_rad / (2 * np.pi))[..., None].view(np.float32)
