"""The linear map from a report to the MMSE estimate of the channel.

The channel is `h = A w + e`, with `w ~ CN(0, I)` and a white `e` for what the covariance `A A^H` misses. A report is
`y = T^H h + n`. The modes `A` are turned so that their errors are independent, and the report explains a share of each.
"""

from typing import NamedTuple

import numpy as np

from mmcell.jsdm.factors import adjoint, energy, inner
from mmcell.jsdm.folding import halved, whole
from mmcell.units import Array


class Filters(NamedTuple):
    """One for each of several users, along the first axis."""

    modes: Array
    """`[user, slot, antenna]`, turned."""
    seen: Array
    """`T^H A`, as `[user, slot, port]`."""
    to_weights: Array
    """From a report to the mean of `w`, as `[user, port, slot]`."""
    to_outside: Array
    """From what that leaves of each port to the mean of `T^H e`, as `[user, port]`."""
    explained: Array
    """`[user, slot]`."""
    explained_share: Array
    """Of each user's whole power."""


def mmse_filters(modes: Array, beams: Array | None, noise: Array, mismatch: Array) -> Filters:
    """For `[user, slot, antenna]`, ports `[user, port, antenna]` or `None` for the antennas, and noise `[user, port]`.

    `mismatch` is each user's power in `e`, over that in its modes.
    """
    power = energy(modes).sum(axis=1, keepdims=True, dtype=float)
    stray = mismatch[:, None] * power / modes.shape[2]
    noise = np.maximum(noise, 1e-9 * stray)
    seen = modes if beams is None else modes @ adjoint(beams)
    weights = (1 / (noise + stray))[:, None]
    white = seen * np.sqrt(weights)
    information = inner(white, white)
    if (np.abs(information.imag).max(axis=(1, 2)) <= 1e-5 * information.real.max(axis=(1, 2))).all():
        information = information.real  # so that plane waves stay fit for real arithmetic
    padding = ~modes.any(axis=2) * (1 + np.abs(information).max(axis=(1, 2)))[:, None]  # so that it stays last
    strengths, turns = np.linalg.eigh(information - padding[..., None] * np.eye(modes.shape[1]))
    strengths, turns = strengths[:, ::-1], turns[..., ::-1]
    strengths = np.where(strengths > 1e-12 * strengths[:, :1], strengths, 0.0)
    rows = modes if np.iscomplexobj(turns) else halved(modes)
    turned = whole(turns.swapaxes(1, 2).astype(rows.dtype) @ rows, modes.shape[2])
    seen = turned if beams is None else (turns.swapaxes(1, 2) @ seen).astype(np.complex64)
    to_weights = adjoint(seen * (weights / (1 + strengths[..., None])).astype(np.float32))
    over_noise = ((seen.real**2 + seen.imag**2) @ (1 / noise[..., None]))[..., 0] * (strengths > 0)  # `e` is heard too
    explained = over_noise / (1 + over_noise)
    share = np.sum(explained * energy(turned) / power, axis=1).clip(max=1.0)
    return Filters(turned, seen, to_weights, stray / (noise + stray), explained, share)
