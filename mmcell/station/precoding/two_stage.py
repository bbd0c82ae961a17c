"""JSDM's second stage: the mixes `P_g` of each group's pre-beamformer `B_g`."""

import math

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.vectors import squared
from mmcell.jsdm.leakage import Prebeams
from mmcell.radio.layers import blind_polarizations, orthonormal_layers, sent_layers
from mmcell.station.beliefs.outlook import Outlook
from mmcell.station.precoding.slnr import slnr_directions
from mmcell.units import Array

POWER_STEPS = 2


def per_group_beams(
    outlook: Outlook, rows: Array, ranks: Array, places: slice, prebeams: Prebeams, sizes: Array
) -> Array:
    """`V_g = B_g P_g`, as unit beams `[subband, layer, polarisation, antenna]`. The users come group by group.

    `B_g` is in the scaling of `Prebeams`, which makes the leakage to other groups and the noise a unit matrix for each
    layer of a user.
    """
    first = prebeams.beams if sizes.max() == 1 else prebeams.beams.repeat(sizes, axis=0)
    estimates, errors, _ = outlook.belief(rows, ranks, places, first)
    mixes, dims = np.zeros(estimates.shape, np.complex64), np.count_nonzero(prebeams.gains, axis=1).repeat(sizes)
    if sizes.min() == 1:
        _fill_lone_mixes(estimates, errors, ranks, dims, blind_polarizations(ranks, estimates.shape[3]), mixes)
    for size in set(sizes.tolist()) - {1}:
        users = (np.cumsum(sizes) - sizes)[sizes == size, None] + np.arange(size)
        own = users, slice(None), slice(ranks[users].max())
        mixes[own] = slnr_directions(estimates[own], errors[users], ranks[users], ranks.mean()).swapaxes(1, 2)
    stacked, shape = orthonormal_layers(mixes).reshape(len(rows), -1, first.shape[1]), estimates.shape[:4]
    powers = np.vecdot(stacked, stacked @ prebeams.grams.repeat(sizes, axis=0).swapaxes(1, 2)).real  # `|B p|²`
    scales = ((powers.reshape(shape).sum(axis=3) + 1e-37) ** -0.5).repeat(shape[3]).reshape(*powers.shape, 1)
    return sent_layers(((stacked * scales) @ first).reshape(*shape, -1).swapaxes(0, 1), ranks)


@compiled
def _fill_lone_mixes(estimates: Array, errors: Array, ranks: Array, dims: Array, blind: Array, mixes: Array) -> None:
    """For users each alone in a pre-beamformer, the SLNR beam is the dominant eigenvector of `ĥ ĥ^H + E E^H`."""
    users, subbands, _, polarizations, most = estimates.shape
    moments = np.empty((most, most), errors.dtype)  # the transpose of `E E^H`
    mix, before = np.empty((polarizations, most), np.complex128), np.empty((polarizations, most), np.complex128)
    for user in range(users):
        used = dims[user]
        moments.fill(0)
        for error in errors[user]:
            for j in range(used):
                for i in range(used):
                    moments[j, i] += error[i] * error[j].conjugate() * np.float32(ranks[user])
        for subband in range(subbands if used else 0):
            for layer in range(ranks[user]):
                estimate = estimates[user, subband, layer]
                _start_mix(estimate, used, moments[0, 0].real, blind[user, layer], mix)
                for _ in range(POWER_STEPS):
                    along, power = 0j, 1e-300
                    for p in range(polarizations):
                        for i in range(used):
                            before[p, i] = mix[p, i]
                            along += estimate[p, i].conjugate() * mix[p, i]
                    for p in range(polarizations):
                        for i in range(used):
                            mix[p, i] = along * estimate[p, i]
                        for j in range(used):
                            for i in range(used):
                                mix[p, i] += moments[j, i] * before[p, j]
                        for i in range(used):
                            power += squared(mix[p, i])
                scale = 1 / math.sqrt(power)
                for p in range(polarizations):
                    for i in range(used):
                        mixes[user, subband, layer, p, i] = mix[p, i] * scale


@compiled
def _start_mix(estimate: Array, used: int, first: float, blind: Array, mix: Array) -> None:
    """Power steps start from the best mix of the estimate and the covariance beam, which is the first dimension.

    That mix is the dominant eigenvector of `[[|ĥ|², cross], [cross, first]]`, where `first` is the error's power there.
    """
    power = on_first = 0.0
    for p in range(len(estimate)):
        on_first += squared(estimate[p, 0])
        for i in range(used):
            power += squared(estimate[p, i])
    half, cross = (power - first) / 2, math.sqrt(first * on_first)
    lead = abs(half) + math.sqrt(half**2 + cross**2) + 1e-30
    of_estimate, of_first = (lead, cross) if half >= 0 else (cross, lead)
    for p in range(len(estimate)):
        for i in range(used):
            mix[p, i] = of_estimate * estimate[p, i]
        mix[p, 0] += of_first * math.sqrt(first) * (estimate[p, 0] / math.sqrt(on_first) if on_first else blind[p])
