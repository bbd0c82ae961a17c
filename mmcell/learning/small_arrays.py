"""The angular power spectrum of a user, on an array that is too small to tell its paths apart.

There, a few paths at almost any angles explain the snapshots, so a fit of paths ends wherever it happens to start.
This method fixes the angles on a fine grid instead, and finds the powers `p` under which the snapshots are most likely,
for the covariance `R = Σ p_g a_g a_gᴴ + σ² I`. With the sample covariance `S`, each step is

    p_g ← p_g (a_gᴴ R⁻¹ S R⁻¹ a_g) / (a_gᴴ R⁻¹ a_g).
"""

from collections.abc import Sequence

import numpy as np

from mmcell.learning.covariances import Covariances, Receiver
from mmcell.units import Array, UserId

MOST_ELEMENTS = 8
POINTS_PER_BIN = 16
STEPS = 30
FAINTEST = 1e-4
"""This share of a user's power is added to `S` and to `σ²`, so that `R` has an inverse even without noise."""


def is_small(receiver: Receiver) -> bool:
    return receiver.array.size <= MOST_ELEMENTS


def likeliest_covariances(receiver: Receiver, users: Sequence[UserId], snapshots: Array, least: float) -> Covariances:
    """From `[user, snapshot, antenna]`. A user whose power at one element is under `least` is taken to have none."""
    array, snapshots = receiver.array, snapshots.astype(complex)
    axes = [np.fft.fftfreq(POINTS_PER_BIN * size if size > 1 else 1) for size in array.shape]
    grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 2)
    steering = array.steering(grid).astype(complex)
    outer = (steering[:, :, None] * steering[:, None, :].conj()).reshape(len(grid), -1).view(float)

    def along_grid(matrices: Array) -> Array:
        """`a_gᴴ M a_g` as `[user, point]`."""
        return matrices.reshape(len(matrices), array.size**2).view(float) @ outer.T

    sample = snapshots.swapaxes(1, 2) @ snapshots.conj() / snapshots.shape[1]
    heard = np.flatnonzero(along_grid(sample).max(axis=1) > least * array.size**2)
    total = np.trace(sample[heard], axis1=1, axis2=2).real / array.size
    loading = FAINTEST * total[:, None, None] * np.eye(array.size)
    sample, noise = sample[heard] + loading, receiver.noise * np.eye(array.size) + loading
    powers = np.outer(total, np.full(len(grid), 1 / len(grid)))
    for _ in range(STEPS):
        inverse = np.linalg.inv((powers @ outer).view(complex).reshape(sample.shape) + noise)
        powers *= along_grid(inverse @ sample @ inverse) / along_grid(inverse)
    row, point = np.nonzero(powers > FAINTEST * total[:, None])
    return receiver.from_paths(
        users, heard[row], array.on_downlink(grid[point], receiver.carrier_ratio), powers[row, point]
    )
