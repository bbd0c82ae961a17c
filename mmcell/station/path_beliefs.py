"""The beliefs of `predictive`: a prediction for each user whose paths are followed, and a covariance for the others."""

from functools import partial

import numpy as np

from mmcell.feedback.path_gains import PortGains
from mmcell.jsdm.factors import energy
from mmcell.learning.knowledge import Knowledge
from mmcell.learning.path_tracking import PathTracker
from mmcell.learning.tracking import POWER_JUMP
from mmcell.learning.user_arrays import shared_rows
from mmcell.radio.carrier import Frequencies
from mmcell.radio.signatures import PathModel
from mmcell.station.first_stage import FirstStage
from mmcell.station.path_outlook import Outlook
from mmcell.station.ports import Ports
from mmcell.station.prediction import Predictor, Reported
from mmcell.station.robust import Belief
from mmcell.units import Array, UserId

LEAST_HEARD = 0.1
"""If a device reports less than this share of its uplink's power, its pilots have missed its paths."""


class PathBeliefs:
    def __init__(
        self,
        model: PathModel,
        tracker: PathTracker,
        frequencies: Frequencies,
        frame_s: float,
        predictor: type[Predictor] = Predictor,
        most_unknown: float = 0.8,
    ) -> None:
        """A prediction is used while it leaves less than `most_unknown` of the channel unknown, over the frame."""
        self.most_unknown = most_unknown
        self._model = model.as_seen_by(digital=not frequencies.analog)
        self._tracker, self.frequencies, self._frame_s = tracker, frequencies, frame_s
        self._predictor = predictor(model)
        self._unread: dict[UserId, tuple[Ports, PortGains]] = {}
        self._outlook: tuple[float, Knowledge, Outlook] | None = None

    def receive(self, ports: Ports, report: PortGains) -> None:
        self._unread[ports.user] = ports, report

    def at(
        self,
        time_s: float,
        knowledge: Knowledge,
        rows: Array,
        places: slice,
        beams: FirstStage | None = None,
        held: bool = False,
    ) -> Belief:
        return self._look(time_s, knowledge).belief(rows, places, beams, held)

    def unknown_share(self, time_s: float, knowledge: Knowledge) -> Array:
        return self._look(time_s, knowledge).unknown

    def directions(self, time_s: float, knowledge: Knowledge, rows: Array, subband: int) -> Array:
        return self._look(time_s, knowledge).estimates(rows, slice(subband, subband + 1))[:, 0]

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

    def _look(self, time_s: float, knowledge: Knowledge) -> Outlook:
        if self._outlook is None or self._outlook[0] != time_s or self._outlook[1] is not knowledge:
            self._outlook = time_s, knowledge, self._predict(time_s, knowledge)
        return self._outlook[2]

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
        return (unknown + drift < self.most_unknown) & (
            energy(reported.gains) >= LEAST_HEARD * reported.uplink_power[:, 0]
        )

    def _predict(self, time_s: float, knowledge: Knowledge) -> Outlook:
        reported, radio, users = self._reported(), self._model.radio, knowledge.covariances.users
        kept, variance = reported.expected(time_s - reported.time_s)
        unknown = self._unknown(variance)
        # A jump in the uplink's power since a report is a blocker that has come or gone, and voids the report.
        now, then = self._tracker.tracks.power.sum(axis=1), reported.uplink_power[:, 0]
        trusted = np.flatnonzero(
            self._usable(reported, unknown) & (now < POWER_JUMP * then) & (then < POWER_JUMP * now)
        )
        rows, among_trusted = shared_rows(users, [self._tracker.users[index] for index in trusted])
        own, (geometry, turned) = trusted[among_trusted], reported.turned(time_s)
        beams, unexplained = self._tracker.unexplained

        def for_everyone(values: Array, others: float = 0.0) -> Array:
            spread = np.full((len(users), *values.shape[1:]), others, values.dtype)
            spread[rows] = values[own]
            return spread

        return Outlook(
            self._model,
            np.array(self.frequencies.places) * radio.bandwidth_hz,
            knowledge.covariances.factors,
            unknown=for_everyone(unknown, others=1.0),
            gains=for_everyone(turned * kept),
            directions=for_everyone(np.hstack([geometry, beams])),
            error=for_everyone(np.hstack([variance, unexplained])),
            drift=for_everyone(np.hstack([reported.drift(self._frame_s), np.zeros_like(unexplained)])),
        )


class HeldBeliefs:
    """The same beliefs, for beams that are held for the whole frame: the paths' drift within it counts as error."""

    def __init__(self, beliefs: PathBeliefs) -> None:
        self.frequencies, self.at = beliefs.frequencies, partial(beliefs.at, held=True)
        self.unknown_share, self.directions = beliefs.unknown_share, beliefs.directions
