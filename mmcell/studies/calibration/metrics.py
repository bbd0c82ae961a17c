"""What the calibration measures on the rays of one link."""

import numpy as np

from mmcell.radio.antennas import AntennaArray, phasor
from mmcell.units import Array

RESOURCE_BLOCK_HZ = 15e3 * np.arange(12)
"""The subcarriers of LTE's resource block. NR had not yet chosen its own when the companies ran the calibration."""


def rms_spread(values: Array, powers: Array) -> float:
    """The power-weighted standard deviation."""
    weights = powers / powers.sum()
    return float(np.sqrt(weights @ (values - weights @ values) ** 2))


def circular_spread(angles_rad: Array, powers: Array) -> float:
    """The angle spread of TR 25.996: the smallest `rms_spread` over all the places at which the circle can be cut.

    Moving the cut past a ray adds 2π to that ray's angle, so running sums give the moments for every cut at once.
    """
    angles = angles_rad % (2 * np.pi)
    order = np.argsort(angles)
    angles, weights = angles[order], powers[order] / powers.sum()
    means = weights @ angles + 2 * np.pi * np.cumsum(weights)
    squares = weights @ angles**2 + np.cumsum(weights * ((angles + 2 * np.pi) ** 2 - angles**2))
    return float(np.sqrt(max(np.min(squares - means**2), 0.0)))


def port_gain(array: AntennaArray, directions: Array, zenith_deg: float) -> Array:
    """`|w^H a|²` along each direction, for weights of unit norm that aim all the elements at one zenith angle.

    It is the product of a column's gain and a row's, which is quicker than forming `array.steering`.
    """
    aim = array.directions(np.array([array.boresight_rad]), np.radians([zenith_deg]))
    off_aim = (array.frequencies(directions) - array.frequencies(aim)).astype(np.float32)
    gain = np.ones(len(directions))
    for size, frequency in zip(array.shape, off_aim.T, strict=True):
        gain *= np.abs(phasor(np.arange(size, dtype=np.float32)[:, None] * frequency).sum(axis=0)) ** 2 / size
    return gain


def received_fields(cross_shares: Array, aoa_az: Array, aoa_zen: Array, rng: np.random.Generator) -> Array:
    """`[antenna, ray]`: what a device's two crossed antennas make of vertically polarised rays of unit power.

    A ray arrives as `(exp(jΦ), exp(jΦ') / sqrt(κ))` along its θ and φ, where `cross_shares` is `1 / κ`. The device
    has a random bearing and a downtilt of 90°, which turns its antennas' fields by an angle that depends on the ray.
    """
    along_theta, along_phi = np.exp(2j * np.pi * rng.random((2, len(cross_shares))))
    along_phi *= np.sqrt(cross_shares)
    off_bearing = aoa_az - rng.uniform(0, 2 * np.pi)
    turn = np.arctan2(np.sin(off_bearing), -np.cos(aoa_zen) * np.cos(off_bearing))
    cos, sin = np.cos(turn), np.sin(turn)
    return np.array([cos * along_theta + sin * along_phi, cos * along_phi - sin * along_theta])


def block_eigenvalues(received: Array, sent: Array, delays_s: Array) -> Array:
    """The eigenvalues of the mean of `H H^H` over a resource block, largest first.

    `H(f) = Σ exp(-j 2π f τ) r s^T`, over the rays' columns `r` of `received` and rows `s` of `sent`.
    """
    turned = np.exp(-2j * np.pi * RESOURCE_BLOCK_HZ[:, None, None] * delays_s) * received
    channels = turned @ sent
    return np.linalg.eigvalsh(np.mean(channels @ channels.conj().swapaxes(1, 2), axis=0))[::-1]
