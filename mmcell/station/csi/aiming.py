"""Ports that are aimed at single paths: the pilot of each, and the notice that tells a device of them."""

import math

import numpy as np

from mmcell.learning.path_fit import RIDGE
from mmcell.radio.signatures import PathModel
from mmcell.units import Array

PILOT_TONES = np.array([-0.48, -0.17, 0.21, 0.44])
"""Where a port's pilot is sent, as shares of the band from its middle. No two gaps are alike, or nearly multiples."""
PILOT_SNR = 300.0
MOST_REPEATS = 16
"""A weak user's pilots are repeated up to so many times, until their noise is `PILOT_SNR` under its channel."""
NOTICE_BITS = 24 + 8 + 3 + 5
"""A check sum that addresses the user, the pilots' spacing and repeats, and the number of new ports.
Each old port adds a bit that says whether it stays."""


def pilot_repeats(ports: int, snr: float, room: float) -> int:
    """A power of two, for which the pilots take at most `room` symbols, or else 1.

    `snr` is the user's with all the power, and each port's pilot adds noise of `1 / tones` to it.
    """
    needed = PILOT_SNR * ports / (len(PILOT_TONES) * snr + 1e-30)
    allowed = min(room / (ports * len(PILOT_TONES)), MOST_REPEATS)
    return 1 << min(math.ceil(math.log2(max(needed, 1.0))), math.floor(math.log2(max(allowed, 1.0))))


def aimed_pilots(model: PathModel, geometry: Array, used: Array, ridge: Array) -> tuple[Array, Array]:
    """Pilots that each excite one path and null the user's others, `X = S (S^H S + ridge)^-1`, and the ports' `scale`.

    `X` is `[user, port, tone, antenna]`, and each port has all the power on average.
    With its angle and its delay taken out, a path adds up in phase over the antennas and the tones. A deep null on
    a path that is alike lets in whatever surrounds both, so `ridge` is that clutter's power over each path's.
    """
    tones_hz = PILOT_TONES * model.radio.bandwidth_hz
    signatures = model.signatures(geometry, tones_hz)
    gram = signatures.gram() * used[:, None] * used[..., None]
    size = len(tones_hz) * model.radio.array.size
    dual = np.linalg.inv(gram + (RIDGE * size + ridge[:, None]) * np.eye(used.shape[1]))
    energies = np.sum(dual.conj() * (gram @ dual), axis=1).real
    scale = used / np.sqrt(np.where(used, energies, 1.0))
    mixes = dual * scale[:, None] * np.sqrt(len(tones_hz))
    return signatures.combine(mixes).swapaxes(1, 2), scale
