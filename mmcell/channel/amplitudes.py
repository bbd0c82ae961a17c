"""What users receive of beams, through channels that are given on the antennas."""

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.units import Array


def amplitudes_of(channels: Array, beams: Array) -> Array:
    """`h^H v` as `[user, beam, subband]`, from `[user, subband, antenna]` and `[subband or 1, beam, antenna]`."""
    amplitudes = np.empty((len(channels), beams.shape[1], channels.shape[1]), np.complex64)
    if amplitudes.size:
        _fill_amplitudes(np.ascontiguousarray(channels), np.require(beams, np.complex64, ["C", "W"]), amplitudes)
    return amplitudes


@compiled
def _fill_amplitudes(channels: Array, beams: Array, amplitudes: Array) -> None:
    users, subbands, antennas = channels.shape
    conjugates = np.empty((users, antennas), channels.dtype)
    for subband in range(subbands):
        for user in range(users):
            for antenna in range(antennas):
                conjugates[user, antenna] = channels[user, subband, antenna].conjugate()
        products = np.dot(conjugates, beams[subband % len(beams)].T)
        for user in range(users):
            for beam in range(beams.shape[1]):
                amplitudes[user, beam, subband] = products[user, beam]
