"""Data through the true channel: the SINR that each layer gets."""

import math

import numpy as np

from mmcell.air.receiver import mmse_irc_sinr
from mmcell.channel.truth import Channel
from mmcell.jsdm.factors import energy
from mmcell.radio.layers import flat, row_gram
from mmcell.radio.signals import Streams
from mmcell.units import GOLDEN_HOP, Array

INSTANTS_PER_TURN = {False: 3, True: 8}
"""For each turn that a Doppler shift makes in a frame: without nulls on estimated channels, and with them."""
MOST_INSTANTS = 16
FIRST_SAMPLED_FRAME, FRAMES_PER_COSINE = 100, 8


def instants_of(time_s: float, frame_s: float, fastest_hz: float, nulls: bool) -> list[float]:
    """Evenly spaced instants of the frame that starts at `time_s`, enough for Doppler shifts up to `fastest_hz`.

    They hop from one frame to the next, so that the mean rate has no bias however few they are.
    """
    count = min(max(math.ceil(fastest_hz * frame_s * INSTANTS_PER_TURN[nulls]), 1), MOST_INSTANTS)
    hop = (0.5 + round(time_s / frame_s) * GOLDEN_HOP) % 1
    return [time_s + (instant + hop) * (frame_s / count) for instant in range(count)]


def frame_sinr(channel: Channel, time_s: float, frame_s: float, streams: Streams, interference: Array) -> Array:
    """`[layer, instant × subband]`. The other cells' `interference` is a covariance, as `Interference.over_frame`'s.

    It may be given at another number of instants. Then each of these takes one from the same part of the frame.
    """
    instants_s = instants_of(
        time_s, frame_s, max(channel.fastest_hz[streams.rows].tolist(), default=0.0), streams.nulls
    )
    step = interference.shape[1] / len(instants_s)
    parts = [
        layer_sinr(channel, at_s, streams, interference[:, int((instant + 0.5) * step)])
        for instant, at_s in enumerate(instants_s)
    ]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)


def layer_sinr(channel: Channel, time_s: float, streams: Streams, interference: Array | float = 0.0) -> Array:
    """`[layer, subband]` at one instant."""
    if not len(streams.rows):
        return np.zeros((0, channel.radio.subbands))
    return mmse_irc_sinr(channel.received(time_s, streams.rows, streams.beams), streams.ranks, interference)


def cosine_weight(frame: int) -> int:
    """For how many frames this one's `squared_cosines` stand, or 0 if they are not taken.

    After the first frames, they are sampled. The samples hop by an irrational step, so that they fall on every age of a
    report alike, whatever its period.
    """
    if frame < FIRST_SAMPLED_FRAME:
        return 1
    return FRAMES_PER_COSINE if frame * math.sqrt(2) % 1 < 1 / FRAMES_PER_COSINE else 0


def squared_cosines(channel: Channel, time_s: float, rows: Array, subband: int, believed: Array) -> Array:
    """`|ĥ^H h|² / (‖ĥ‖² ‖h‖²)` in one subband, for those of the users `rows` of whom something is believed.

    `believed` has each one's first layer. With several receive ports, this is the gain of a beam along that, over the
    gain of the best beam.
    """
    known = believed.any(axis=(1, 2))
    true, believed = channel.response(time_s, rows[known], slice(subband, subband + 1))[:, 0], flat(believed[known])
    best = np.linalg.eigvalsh(row_gram(true))[:, -1]
    return energy(np.vecdot(believed[:, None], flat(true))) / (energy(believed).astype(float) * best + 1e-300)
