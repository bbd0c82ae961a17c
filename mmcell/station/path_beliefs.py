"""The beliefs of `predictive`: a prediction for each user whose paths are followed, and a covariance for the others."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mmcell.feedback.path_gains import PortGains
from mmcell.jsdm.factors import energy, projected
from mmcell.learning.knowledge import Knowledge
from mmcell.learning.path_tracking import PathTracker
from mmcell.learning.tracking import POWER_JUMP
from mmcell.learning.user_arrays import shared_rows
from mmcell.radio.carrier import Frequencies
from mmcell.radio.signatures import PathModel
from mmcell.station.ports import Ports
from mmcell.station.prediction import Predictor, Reported
from mmcell.station.robust import Belief
from mmcell.units import Array, UserId

MOST_UNKNOWN = 0.8
"""A prediction is used while it leaves less than this share of the channel unknown, over the whole frame."""
LEAST_HEARD = 0.1
"""If a device reports less than this share of its uplink's power, its pilots have missed its paths."""
MOST_MODES = 16
WEAKEST_MODE = 0.035
"""Each error mode slows the precoder. One is left out if a random beam with all the power would bring less than this
SNR through it, and it holds less than this share of its user's channel."""


@dataclass(frozen=True)
class _Outlook:
    """One frame's predictions, for all the users of `knowledge`. They are zero for a user who has none."""

    time_s: float
    knowledge: Knowledge
    model: PathModel
    unknown: Array
    """Each user's unknown share, which is 1 without a prediction."""
    estimates: Array
    directions: Array
    """`[user, direction, parameter]`: its ports, and the beams that hold what they leave unexplained."""
    error: Array
    """The power of the prediction's error in each direction, ..."""
    drift: Array
    """... and of the channel's change within the frame."""

    @cached_property
    def modes(self) -> Array:
        return error_modes(self.model, self.directions, self.error, self.unknown)

    @cached_property
    def held_modes(self) -> Array:
        return error_modes(self.model, self.directions, self.error + self.drift, self.unknown)


class PathBeliefs:
    def __init__(
        self,
        model: PathModel,
        tracker: PathTracker,
        frequencies: Frequencies,
        frame_s: float,
        predictor: type[Predictor] = Predictor,
    ) -> None:
        self._model = model.as_seen_by(digital=not frequencies.analog)
        self._tracker, self.frequencies, self._frame_s = tracker, frequencies, frame_s
        self._predictor = predictor(model)
        self._unread: dict[UserId, tuple[Ports, PortGains]] = {}
        self._outlook: _Outlook | None = None

    def receive(self, ports: Ports, report: PortGains) -> None:
        self._unread[ports.user] = ports, report

    def at(
        self,
        time_s: float,
        knowledge: Knowledge,
        rows: Array,
        places: slice,
        beams: Array | None = None,
        held: bool = False,
    ) -> Belief:
        outlook = self._look(time_s, knowledge)
        estimates, errors = outlook.estimates[rows, places], (outlook.held_modes if held else outlook.modes)[rows]
        if (unpredicted := outlook.unknown[rows] == 1).any():
            factors = knowledge.covariances.factors
            modes = factors.padded[rows[unpredicted], : factors.counts[rows[unpredicted]].max()]
            errors = np.pad(errors, [(0, 0), (0, max(modes.shape[1] - errors.shape[1], 0)), (0, 0)])
            errors[unpredicted, : modes.shape[1]] = modes
        if beams is None:
            return Belief(estimates, errors)
        return Belief(projected(estimates, beams), projected(errors, beams))

    def unknown_share(self, time_s: float, knowledge: Knowledge) -> Array:
        return self._look(time_s, knowledge).unknown

    def directions(self, time_s: float, knowledge: Knowledge, rows: Array, subband: int) -> Array:
        return self._look(time_s, knowledge).estimates[rows, subband]

    def unknown_by_age(self, knowledge: Knowledge, ages_s: Array) -> Array:
        """The share that a user's next report is expected to leave unknown, for ages `[user, age]`."""
        reported, unknown = self._reported(), np.ones(ages_s.shape)
        rows, own = shared_rows(knowledge.covariances.users, self._tracker.users)
        variances = reported[own, None].expected(ages_s[rows, :, None])[1].sum(axis=2)
        left, power = self._tracker.unexplained[1].sum(axis=1), self._tracker.power + 1e-30
        unknown[rows] = (variances + left[own, None]) / power[own, None]
        return unknown.clip(max=1.0)

    def predictable(self) -> Array:
        """For each user of the tracker, whether a fresh report would be of use, as far as is known."""
        reported = self._reported()
        return self._usable(reported, self._unknown(reported.expected(0.0)[1]))

    def _look(self, time_s: float, knowledge: Knowledge) -> _Outlook:
        if self._outlook is None or self._outlook.time_s != time_s or self._outlook.knowledge is not knowledge:
            self._outlook = self._predict(time_s, knowledge)
        return self._outlook

    def _reported(self) -> Reported:
        """The last reports, in the tracker's rows. That of a user who no longer sounds is forgotten."""
        users = self._tracker.users
        self._predictor.follow(users)
        if rows := [row for row, user in enumerate(users) if user in self._unread]:
            self._predictor.receive(rows, [self._unread[users[row]] for row in rows])
        self._unread = {}
        reported = self._predictor.reported
        return reported[:, : max(np.count_nonzero(reported.labels, axis=1).max(initial=0), 1)]

    def _unknown(self, variance: Array) -> Array:
        """Each user's unknown share, given its ports' errors."""
        return (variance.sum(axis=1) + self._tracker.unexplained[1].sum(axis=1) + 1e-30) / (self._tracker.power + 1e-30)

    def _usable(self, reported: Reported, unknown: Array) -> Array:
        drift = reported.drift(self._frame_s).sum(axis=1) / (self._tracker.power + 1e-30)
        return (unknown + drift < MOST_UNKNOWN) & (energy(reported.gains) >= LEAST_HEARD * reported.uplink_power[:, 0])

    def _predict(self, time_s: float, knowledge: Knowledge) -> _Outlook:
        reported, radio, users = self._reported(), self._model.radio, knowledge.covariances.users
        kept, variance = reported.expected(time_s - reported.time_s)
        unknown = self._unknown(variance)
        # A jump in the uplink's power since a report is a blocker that has come or gone, and voids the report.
        now, then = self._tracker.tracks.power.sum(axis=1), reported.uplink_power[:, 0]
        trusted = np.flatnonzero(
            self._usable(reported, unknown) & (now < POWER_JUMP * then) & (then < POWER_JUMP * now)
        )
        rows, among_trusted = shared_rows(users, [self._tracker.users[index] for index in trusted])
        own, shares = trusted[among_trusted], np.ones(len(users))
        estimates = np.zeros((len(users), len(self.frequencies.places), radio.array.size), np.complex64)
        shares[rows] = unknown[own]
        geometry, gains = (part[own] for part in reported.turned(time_s))
        if rows:
            tones_hz = np.array(self.frequencies.places) * radio.bandwidth_hz
            estimates[rows] = self._model.signatures(geometry, tones_hz).combine(gains * kept[own])
        beams, unexplained = self._tracker.unexplained
        directions = np.zeros((len(users), geometry.shape[1] + beams.shape[1], self._model.parameters))
        error, drift = np.zeros((2, *directions.shape[:2]))
        directions[rows], error[rows] = np.hstack([geometry, beams[own]]), np.hstack([variance, unexplained])[own]
        drift[rows, : geometry.shape[1]] = reported.drift(self._frame_s)[own]
        return _Outlook(time_s, knowledge, self._model, shares, estimates, directions, error, drift)


class HeldBeliefs:
    """The same beliefs, for beams that are held for the whole frame: the paths' drift within it counts as error."""

    def __init__(self, beliefs: PathBeliefs) -> None:
        self.frequencies, self.at = beliefs.frequencies, partial(beliefs.at, held=True)
        self.unknown_share, self.directions = beliefs.unknown_share, beliefs.directions


def error_modes(model: PathModel, geometry: Array, power: Array, unknown: Array) -> Array:
    """`[user, mode, antenna]` from the strongest of some directions `[user, direction, parameter]` and their powers.

    `unknown` is the share of each channel that they make up together.
    The modes that are kept take on the power of the others, so the error's size stays as it was stated.
    """
    order, total = np.argsort(-power, axis=1)[:, :MOST_MODES], power.sum(axis=1, keepdims=True)
    kept = np.take_along_axis(power, order, axis=1)
    kept[:, 1:] *= kept[:, 1:] > WEAKEST_MODE * np.minimum(total / (unknown[:, None] + 1e-30), 1.0)
    modes = max(np.count_nonzero(kept, axis=1).max(), 1)
    kept *= total / (kept.sum(axis=1, keepdims=True) + 1e-30)
    steering = model.steering(np.take_along_axis(geometry, order[:, :modes, None], axis=1))
    return steering * np.sqrt(kept[:, :modes, None]).astype(np.float32)
