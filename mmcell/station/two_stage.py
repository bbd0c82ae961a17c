"""JSDM's beams `V_g = B_g P_g`, kept as their two factors: `B_g` lasts for many frames, and `P_g` is small."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmcell.jsdm.factors import projected, unit
from mmcell.jsdm.folding import unfold, whole
from mmcell.station.robust import Belief, robust_beams
from mmcell.storage.compiled import compiled
from mmcell.units import Array

POWER_STEPS = 2


class FirstStage:
    """Each stream's `B_g`, as `[stream, beam, antenna]` with zeros for padding, and what follows from that alone.

    The `rows` may be `halved`. Beams are given out read-only, so that the air may keep their products with the rays.
    """

    def __init__(self, rows: Array, antennas: int) -> None:
        self.rows, self.antennas = rows, antennas

    @cached_property
    def gram(self) -> Array:
        return projected(self.rows, self.rows).astype(complex)

    @cached_property
    def used(self) -> Array:
        """Which of `[stream, beam]` are no padding."""
        return self.gram.diagonal(axis1=1, axis2=2).real > 0

    @cached_property
    def in_a_row(self) -> Array:
        """Those rows, as `[1, beam, antenna]`."""
        return _read_only(self.rows[None, self.used])

    @cached_property
    def covariance_beams(self) -> Array:
        """Each stream's first beam, as unit beams `[1, stream, antenna]`."""
        return _read_only(whole(unit(self.rows[None, :, 0]), self.antennas))


@dataclass(frozen=True)
class TwoStage:
    """Stands for unit beams `[subband, user, antenna]`, and forms those of the subbands that it is indexed with."""

    first: FirstStage
    mixes: Array
    """`[user, subband, beam]`."""

    def __len__(self) -> int:
        return self.mixes.shape[1]

    def __getitem__(self, subbands: slice) -> Array:
        mixes, rows = self.mixes[:, subbands], self.first.rows
        if np.iscomplexobj(rows):
            return (mixes @ rows).swapaxes(0, 1)
        return unfold(np.concatenate([mixes.real, mixes.imag], axis=1) @ rows, self.first.antennas).swapaxes(0, 1)


def per_group_beams(effective: Belief, first: FirstStage, sizes: Array) -> TwoStage:
    """`V_g = B_g P_g`, as unit beams. The users come group by group, `sizes[g]` of each.

    `B_g` is in the scaling of `Prebeams`, which makes the leakage to other groups and the noise a unit matrix.
    `effective` is the belief within it.
    """
    mixes = np.zeros(effective.estimates.shape, complex)
    if sizes.min() == 1:
        moments = (effective.errors.swapaxes(1, 2) @ effective.errors.conj()).astype(complex)
        _fill_lone_mixes(effective.estimates.astype(complex, order="C"), moments, mixes)
    for size in set(sizes.tolist()) - {1}:
        users = (np.cumsum(sizes) - sizes)[sizes == size, None] + np.arange(size)
        beams = robust_beams(effective.estimates[users].swapaxes(1, 2), effective.errors[users], 1.0)
        mixes[users] = beams.swapaxes(1, 2)
    _normalise(mixes, first.gram)
    return TwoStage(first, mixes.astype(np.complex64))


@compiled
def _normalise(mixes: Array, grams: Array) -> None:
    """In place, so that each `|B p|² = p^H (B^H B) p` is 1."""
    users, subbands, dims = mixes.shape
    for user in range(users):
        used = dims
        while used and grams[user, used - 1, used - 1] == 0:
            used -= 1  # padding
        for subband in range(subbands):
            mix, power = mixes[user, subband], 1e-300
            for i in range(used):
                for j in range(used):
                    power += (mix[i] * grams[user, i, j] * mix[j].conjugate()).real
            for i in range(dims):
                mix[i] = mix[i] * (1 / math.sqrt(power)) if i < used else 0


@compiled
def _fill_lone_mixes(estimates: Array, moments: Array, mixes: Array) -> None:
    """`robust_beams` for users who are each alone in a pre-beamformer: the dominant eigenvector of `ĥ ĥ^H + E E^H`.

    `moments` are the `E E^H`. Power steps start from the best mix of the estimate and the first dimension, which is the
    covariance beam. That mix is the dominant eigenvector of `[[|ĥ|², cross*], [cross, first]]`.
    """
    users, subbands, dims = estimates.shape
    before = np.empty(dims, np.complex128)
    for user in range(users):
        first, used = moments[user, 0, 0].real, dims
        while used > 1 and moments[user, used - 1, used - 1] == 0 and estimates[user, 0, used - 1] == 0:
            used -= 1  # padding
        for subband in range(subbands):
            estimate, mix, power = estimates[user, subband], mixes[user, subband], 0.0
            for i in range(used):
                power += estimate[i].real ** 2 + estimate[i].imag ** 2
            half, cross = (power - first) / 2, math.sqrt(first) * estimate[0]
            lead = complex(abs(half) + math.sqrt(half**2 + cross.real**2 + cross.imag**2) + 1e-30)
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
                    total = along * estimate[i]
                    for j in range(used):
                        total += moments[user, i, j] * before[j]
                    mix[i] = total


def _read_only(array: Array) -> Array:
    array.flags.writeable = False
    return array
