"""JSDM's beams `V_g = B_g P_g`, kept as their two factors: `B_g` lasts for many frames, and `P_g` is small."""

import math
from dataclasses import dataclass

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.algebra.mirrors import fill_unfolded
from mmcell.algebra.vectors import add_scaled, dot, squared
from mmcell.jsdm.factors import single, unit
from mmcell.station.first_stage import FirstStage
from mmcell.station.robust import Belief, robust_beams
from mmcell.units import Array

POWER_STEPS = 2


@dataclass(frozen=True)
class TwoStage:
    """Stands for unit beams `[subband or 1, user, antenna]`, and forms those of the subbands that are asked for."""

    first: FirstStage
    mixes: Array | None
    """`[user, subband, beam]`; or `None` if each user has one beam of unit norm, which is sent as it is."""

    def __len__(self) -> int:
        return 1 if self.mixes is None else self.mixes.shape[1]

    def __getitem__(self, subbands: slice) -> Array:
        if self.mixes is None:
            return self.first.on_antennas[None][subbands]
        first, mixes = self.first, np.ascontiguousarray(self.mixes[:, subbands])
        if np.iscomplexobj(first.rows):
            return (mixes @ first.padded).swapaxes(0, 1)
        beams = np.empty((mixes.shape[1], len(mixes), first.antennas), np.complex64)
        _fill_beams(mixes, first.rows, first.starts, first.dims, beams)
        return beams


@compiled
def _fill_beams(mixes: Array, rows: Array, starts: Array, dims: Array, beams: Array) -> None:
    """`B p` for `halved` rows."""
    for user in range(len(mixes)):
        for subband in range(mixes.shape[1]):
            parts = np.zeros((2, rows.shape[1]), rows.dtype)
            for beam in range(dims[user]):
                add_scaled(parts[0], mixes[user, subband, beam].real, rows[starts[user] + beam])
                add_scaled(parts[1], mixes[user, subband, beam].imag, rows[starts[user] + beam])
            fill_unfolded(parts[0], parts[1], 1.0, beams[subband, user])


def per_group_beams(effective: Belief, first: FirstStage, sizes: Array) -> TwoStage:
    """`V_g = B_g P_g`, as unit beams. The users come group by group, `sizes[g]` of each.

    `B_g` is in the scaling of `Prebeams`, which makes the leakage to other groups and the noise a unit matrix.
    `effective` is the belief within it.
    """
    mixes = np.zeros(effective.estimates.shape, np.complex64)
    if sizes.min() == 1:
        estimates, errors = (np.ascontiguousarray(single(it)) for it in (effective.estimates, effective.errors))
        _fill_lone_mixes(estimates, errors, first.dims, mixes)
    for size in set(sizes.tolist()) - {1}:
        users = (np.cumsum(sizes) - sizes)[sizes == size, None] + np.arange(size)
        beams = robust_beams(effective.estimates[users].swapaxes(1, 2), effective.errors[users], 1.0)
        mixes[users] = unit(beams).swapaxes(1, 2)
    _normalise(mixes, first.grams, first.dims)
    return TwoStage(first, mixes)


@compiled
def _normalise(mixes: Array, grams: Array, dims: Array) -> None:
    """In place, so that each `|B p|² = p^H (B^H B) p` is 1."""
    users, subbands, most = mixes.shape
    for user in range(users):
        for subband in range(subbands):
            mix, power = mixes[user, subband], 1e-70
            for i in range(dims[user]):
                for j in range(dims[user]):
                    power += (mix[i].conjugate() * grams[user, i, j] * mix[j]).real
            scale = 1 / math.sqrt(power)
            for i in range(most):
                mix[i] = mix[i] * scale if i < dims[user] else 0


@compiled
def _fill_lone_mixes(estimates: Array, errors: Array, dims: Array, mixes: Array) -> None:
    """`robust_beams` for users who are each alone in a pre-beamformer: the dominant eigenvector of `ĥ ĥ^H + E E^H`.

    Power steps start from the best mix of the estimate and the first dimension, which is the covariance beam. That mix
    is the dominant eigenvector of `[[|ĥ|², cross*], [cross, first]]`.
    """
    users, subbands, most = estimates.shape
    moments = np.empty((most, most), errors.dtype)  # the transpose of `E E^H`
    mix, before = np.empty(most, np.complex128), np.empty(most, np.complex128)
    for user in range(users):
        used = dims[user]
        moments.fill(0)
        for error in errors[user]:
            for j in range(used):
                for i in range(used):
                    moments[j, i] += error[i] * error[j].conjugate()
        for subband in range(subbands if used else 0):
            estimate, first, power = estimates[user, subband], moments[0, 0].real, 0.0
            for i in range(used):
                power += squared(estimate[i])
            half, cross = (power - first) / 2, math.sqrt(first) * estimate[0]
            lead = complex(abs(half) + math.sqrt(half**2 + squared(cross)) + 1e-30)
            on_estimate, on_first = (lead, cross) if half >= 0 else (cross.conjugate(), lead)
            for i in range(used):
                mix[i] = on_estimate * estimate[i]
            mix[0] += on_first * math.sqrt(first)
            for _ in range(POWER_STEPS):
                along = 0j
                for i in range(used):
                    before[i] = mix[i]
                    along += estimate[i].conjugate() * mix[i]
                for i in range(used):
                    mix[i] = along * estimate[i]
                for j in range(used):
                    for i in range(used):
                        mix[i] += moments[j, i] * before[j]
            scale = 1 / math.sqrt(dot(mix[:used], mix[:used]).real + 1e-300)
            for i in range(used):
                mixes[user, subband, i] = mix[i] * scale
