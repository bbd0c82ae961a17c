"""Regularised zero forcing on channels that are known exactly."""

import math

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.small import solve
from mmcell.algebra.vectors import dot
from mmcell.jsdm.factors import energy
from mmcell.jsdm.leakage import DYNAMIC_RANGE, SINGLE_RANGE
from mmcell.units import Array


def zero_forcing_beams(channels: Array, noise: float) -> Array:
    """The columns of `H (H^H H + σ I)^-1` at unit norm, from `[user, subband, ..]` to `[subband, user, ..]`."""
    channels = np.ascontiguousarray(channels, np.result_type(channels, np.complex64))
    total = float(energy(channels.view(channels.real.dtype)).sum(axis=0).max())
    noise = max(noise, total / DYNAMIC_RANGE)
    kind = np.complex64 if total < SINGLE_RANGE / 10 * noise else np.complex128  # no error hides the rounding here
    beams = np.empty(channels.swapaxes(0, 1).shape, kind)
    _fill_beams(channels.astype(kind, copy=False), float(noise), beams)
    return beams


@compiled
def _fill_beams(channels: Array, noise: float, beams: Array) -> None:
    """One subband at a time, which stays in the processor's cache."""
    users, subbands, dims = channels.shape
    rows, conjugates = np.empty((users, dims), channels.dtype), np.empty((users, dims), channels.dtype)
    for subband in range(subbands):
        for user in range(users):
            for entry in range(dims):
                rows[user, entry] = channels[user, subband, entry]
                conjugates[user, entry] = channels[user, subband, entry].conjugate()
        gram, mix = np.dot(conjugates, rows.T), np.zeros((users, users), channels.dtype)
        for user in range(users):
            gram[user, user] += noise
            mix[user, user] = 1
        solve(gram, mix)
        np.dot(mix.T, rows, beams[subband])
        for user in range(users):
            parts = beams[subband, user].view(beams.real.dtype)
            power = dot(parts, parts)
            scale = parts.dtype.type(1 / math.sqrt(power) if power else 0)
            for entry in range(len(parts)):
                parts[entry] *= scale
