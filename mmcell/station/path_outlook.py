"""One frame's predictions, in the forms that selection and precoding work on."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmcell.jsdm.factors import Factors, projected
from mmcell.radio.antennas import phasor
from mmcell.radio.signatures import PathModel
from mmcell.station.first_stage import FirstStage
from mmcell.station.modal import MOST_MODES_PER_ANTENNA, ErrorModes, ModalBelief
from mmcell.station.robust import Belief
from mmcell.units import Array

MOST_MODES = 16
WEAKEST_MODE = 0.035
"""Each error mode slows the precoder. One is left out if a random beam with all the power would bring less than this
SNR through it, and it holds less than this share of its user's channel."""


@dataclass(frozen=True)
class Outlook:
    """Its rows are the users of `covariances`. For one who has no prediction, the other arrays hold zeros."""

    model: PathModel
    tones_hz: Array
    covariances: Factors
    unknown: Array
    """Each user's unknown share, which is 1 without a prediction."""
    gains: Array
    """`[user, port]`: the predicted means."""
    directions: Array
    """`[user, direction, parameter]`: its ports, and then the beams that hold what they leave unexplained."""
    error: Array
    """The power of the prediction's error in each direction, ..."""
    drift: Array
    """... and of the channel's change within the frame."""

    def belief(self, rows: Array, places: slice, beams: FirstStage | None, held: bool) -> Belief:
        """For beams that are `held` for the whole frame, the drift counts as error."""
        if held and beams is None and self._modal is not None:
            modes, weights = self._modal
            return ModalBelief(modes, rows, weights[rows, places])
        estimates, errors = self.estimates(rows, places), (self._held_modes if held else self._modes)[rows]
        if (unpredicted := self.unknown[rows] == 1).any():
            own = self.covariances.padded[rows[unpredicted], : self.covariances.counts[rows[unpredicted]].max()]
            errors = np.pad(errors, [(0, 0), (0, max(own.shape[1] - errors.shape[1], 0)), (0, 0)])
            errors[unpredicted, : own.shape[1]] = own
        if beams is None:
            return Belief(estimates, errors)
        return Belief(projected(estimates, beams.padded), projected(errors, beams.padded))

    def estimates(self, rows: Array, places: slice) -> Array:
        """`[user, tone, antenna]`."""
        geometry = self.directions[rows, : self.gains.shape[1]]
        return self.model.signatures(geometry, self.tones_hz[places]).combine(self.gains[rows])

    @cached_property
    def _least_power(self) -> Array:
        """Of an error mode that is kept, as `[user, 1]`."""
        return WEAKEST_MODE * np.minimum(self.error.sum(axis=1) / (self.unknown + 1e-30), 1.0)[:, None]

    @cached_property
    def _modes(self) -> Array:
        return error_modes(self.model, self.directions, self.error, self._least_power)

    @cached_property
    def _held_modes(self) -> Array:
        return error_modes(self.model, self.directions, self.error + self.drift, self._least_power)

    @cached_property
    def _modal(self) -> tuple[ErrorModes, Array] | None:
        """The same as weights on modes, which is quicker to precode; or `None` for too many, or for other than plane
        waves. A user's modes are its ports, then the unexplained beams that matter, or else its covariance's.
        """
        radio, ports, error = self.model.radio, self.gains.shape[1], self.error + self.drift
        if radio.spherical or radio.squint:
            return None
        beams, of_beams = _strongest(self.directions[:, ports:], error[:, ports:], self._least_power)
        power = np.hstack([np.abs(self.gains) ** 2 + error[:, :ports], of_beams * (of_beams > self._least_power)])
        used, unpredicted, covariances = power > 0, self.unknown == 1, self.covariances
        counts = used.sum(axis=1) + covariances.counts * unpredicted
        if not used[:, :ports].any() or counts.sum() > MOST_MODES_PER_ANTENNA * radio.array.size:
            return None
        geometry, power = np.hstack([self.directions[:, :ports], beams])[used], power[used]
        rows = self.model.rows(geometry)
        rows *= np.sqrt(power, dtype=np.float32)[:, None]
        on_port = np.nonzero(used)[1] < ports
        shares, gains = np.ones(len(rows)), np.zeros(len(rows), np.complex64)
        shares[on_port] = error[:, :ports][used[:, :ports]] / power[on_port]
        gains[on_port] = self.gains[used[:, :ports]] / np.sqrt(power[on_port])
        weights = gains[:, None] * phasor(geometry[:, -1:] * self.tones_hz)
        if len(rows) < counts.sum():
            if np.iscomplexobj(covariances.halved):
                return None
            own = unpredicted[covariances.owner]
            before = np.cumsum(used.sum(axis=1))[covariances.owner[own]]
            rows = np.insert(rows, before, covariances.halved[own], axis=0)
            shares, weights = np.insert(shares, before, 1.0), np.insert(weights, before, 0, axis=0)
        factors = Factors.of_halved(rows, counts, radio.array.size)
        index, real = factors.slots
        return ErrorModes(factors, shares), (weights[index] * real[..., None]).swapaxes(1, 2)


def error_modes(model: PathModel, geometry: Array, power: Array, least: Array) -> Array:
    """`[user, mode, antenna]` from the `_strongest` of some directions `[user, direction, parameter]`."""
    geometry, power = _strongest(geometry, power, least)
    return model.steering(geometry) * np.sqrt(power[..., None]).astype(np.float32)


def _strongest(geometry: Array, power: Array, least: Array) -> tuple[Array, Array]:
    """The strongest direction is kept, and others if they are above `least`.

    They take on the power of those that are left out, so the error's size stays as it was stated.
    """
    users, order = np.arange(len(power))[:, None], np.argsort(-power, axis=1)[:, :MOST_MODES]
    kept = power[users, order]
    kept[:, 1:] *= kept[:, 1:] > least
    modes = max(np.count_nonzero(kept, axis=1).max(), 1)
    kept *= power.sum(axis=1, keepdims=True) / (kept.sum(axis=1, keepdims=True) + 1e-30)
    return geometry[users, order[:, :modes]], kept[:, :modes]
