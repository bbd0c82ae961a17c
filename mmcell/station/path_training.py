"""The training of `predictive`: who sounds, whose paths get pilots, who reports, and who is left to its covariance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from mmcell.feedback.path_gains import PathReport
from mmcell.feedback.reports import Message
from mmcell.learning.path_tracking import MOST_PATHS, PathTracker
from mmcell.learning.user_arrays import shared_rows
from mmcell.radio.coherence import Coherence
from mmcell.scenario.sections import Csit
from mmcell.station.backlog import Backlog
from mmcell.station.inbox import LATENCY_MEMORY
from mmcell.station.path_beliefs import PathBeliefs
from mmcell.station.periods import Periods, csit_gains
from mmcell.station.ports import NOTICE_BITS, PILOT_TONES, PilotBeams, Ports, aimed_pilots, pilot_repeats
from mmcell.station.prebeamformer import Prebeamformer
from mmcell.units import Array, UserId

SOUNDING_S = 0.008
LONGEST_TURN = 0.45
"""The most that a path's phase may turn between two pilots. From half a turn on, its Doppler shift would alias."""
LONGEST_SPACING_S = 0.016
IDLE_S = 0.05
"""A user is trained for this long after it last had data, since its next packet would not wait for new pilots."""
MOST_PILOTS = 0.05
"""In a band so narrow that the pilots would take more than this share of it, nobody is trained."""
REPEATED_PILOTS = 0.02
"""No user's pilots are repeated beyond its equal part of this share of the downlink."""
TRIAL_SOUNDINGS = 12
REST_S = 0.5
"""A user whose channel has not been predictable for so many soundings is neither sounded nor trained for this long."""


def pilot_spacings_s(doppler_hz: Array, frame_s: float) -> Array:
    """The most whole frames between two pilots, for the largest Doppler shifts; 0 where even one frame is too long."""
    longest_s = LONGEST_TURN / np.maximum(doppler_hz, LONGEST_TURN / max(LONGEST_SPACING_S, frame_s))
    return np.floor(longest_s / frame_s + 1e-9) * frame_s


@dataclass(frozen=True)
class PathPilots:
    """One frame's pilots."""

    ports: list[Ports]
    """Of each listener."""
    beams: PilotBeams
    reporting: list[bool]
    symbols: int
    """In the whole band, with a symbol for each bit of the notices."""
    overrun: str = ""
    """These pilots need no coherence block to fit into, so they never outlast one."""


@dataclass
class _Schedule:
    """When things last happened to one user, and what it was last told."""

    predictable_s: float
    """Or the start of its trial."""
    data_s: float = -math.inf
    rest_s: float = -math.inf
    pilot_s: float = -math.inf
    report_s: float = -math.inf
    """When its last report was due."""
    labels: list[int] = field(default_factory=list)
    pattern: tuple[float, int] = (0.0, 0)
    """The spacing and the repeats of its pilots."""
    period_s: float = 0.0


class PathInbox:
    """The station's end of the feedback links. It tells `Periods` how large and how late the reports are."""

    def __init__(self, report: PathReport, beliefs: PathBeliefs, latency_s: float) -> None:
        self.report, self.beliefs, self.latency_s = report, beliefs, latency_s
        self.bits: dict[UserId, float] = {}
        """Of the next report of each user who has ports."""

    def receive(self, messages: Sequence[Message], time_s: float) -> None:
        for message in messages:
            ports = message.request
            self.beliefs.receive(ports, self.report.decode(message.payload, ports.spacing_s, ports.repeats))
            self.latency_s += (1 - LATENCY_MEMORY) * (time_s - ports.time_s - self.latency_s)

    def expected_bits(self, users: Sequence[UserId], values: Array) -> Array:
        return np.array([self.bits.get(user, 0.0) for user in users])


class PathTraining:
    def __init__(
        self,
        settings: Csit,
        coherence: Coherence,
        frame_s: float,
        prebeamformer: Prebeamformer,
        inbox: PathInbox,
        tracker: PathTracker,
        top_speed_ratio: float,
    ) -> None:
        """A gait takes a walker's speed up to `top_speed_ratio` times its mean."""
        self._report, self._coherence, self._frame_s = inbox.report, coherence, frame_s
        self._inbox, self.tracker, self._top_speed_ratio = inbox, tracker, top_speed_ratio
        self._model = tracker.model.as_seen_by(prebeamformer.hardware.digital)
        gains = partial(csit_gains, prebeamformer=prebeamformer, jointly=True)
        self._periods = Periods(
            settings, coherence, frame_s, inbox, gains, may_exceed_coherence=True, steps_s=self._spacings_s
        )
        self._schedules: dict[UserId, _Schedule] = {}
        self._sounded_s = -math.inf

    def sounders(self, backlog: Backlog) -> Array | None:
        """The rows that are to sound in this frame, or `None` if no sounding is due. Each frame starts with this."""
        time_s, knowledge, users = backlog.time_s, backlog.knowledge, backlog.knowledge.covariances.users
        self._schedules = {user: self._schedules.get(user) or _Schedule(time_s) for user in users}
        for row in backlog.rows.tolist():
            self._schedules[users[row]].data_s = time_s
        if not self._is_due(self._sounded_s + SOUNDING_S, time_s):
            return None
        self._sounded_s, rows = time_s, []
        for user, predictable in zip(self.tracker.users, self._inbox.beliefs.predictable(), strict=True):
            if predictable and user in self._schedules:
                self._schedules[user].predictable_s = time_s
        possible = (self._spacings_s(knowledge.speeds_mps) > 0) & (knowledge.snr > 0)
        for row, own in enumerate(self._schedules.values()):
            if time_s > own.predictable_s + TRIAL_SOUNDINGS * max(SOUNDING_S, self._frame_s):
                own.rest_s = time_s
            if possible[row] and time_s >= own.rest_s + REST_S:
                rows.append(row)
            else:
                own.predictable_s = time_s
        return np.array(rows, np.intp)

    def pilots(self, backlog: Backlog) -> PathPilots | None:
        """The pilots that are due in this frame, on the paths that two soundings have seen."""
        time_s, tracker = backlog.time_s, self.tracker
        used = ((tracker.tracks.label > 0) & (tracker.tracks.soundings > 0))[:, :MOST_PATHS]
        listeners = self._listeners(backlog, used.sum(axis=1))
        if not listeners:
            return None
        used = used[list(listeners)]
        counts = used.sum(axis=1)
        tracks = tracker.tracks[list(listeners), : counts.max()]
        geometry = tracks.geometry + tracks.rate * (time_s - tracker.time_s)
        beams, scale = aimed_pilots(self._model, geometry, used[:, : counts.max()], tracks.clutter)
        ports, reporting, symbols = [], [], 0
        knowledge = backlog.knowledge
        doppler_hz = dict(
            zip(knowledge.covariances.users, self._coherence.doppler_hz(knowledge.speeds_mps), strict=True)
        )
        for row, (index, spacing_s) in enumerate(listeners.items()):
            user, at = tracker.users[index], (row, slice(counts[row]))
            own, labels = self._schedules[user], tracks.label[at].tolist()
            room = REPEATED_PILOTS * self._coherence.bandwidth_hz * spacing_s / len(self._schedules)
            repeats = pilot_repeats(len(labels), tracker.power[index] * self._model.radio.array.size, room)
            symbols += len(labels) * len(PILOT_TONES) * repeats
            if (spacing_s, repeats) != own.pattern or labels != own.labels:
                symbols += NOTICE_BITS + len(own.labels)
            followed = own.labels if time_s <= own.pilot_s + 2 * spacing_s else []
            new = [self._report.follows_doppler and label not in followed for label in labels]
            aim = geometry[at], tracks.rate[at], tracks.power[at], scale[at]
            ports.append(
                Ports(user, time_s, spacing_s, repeats, tracks.label[at], *aim, np.array(new), doppler_hz[user])
            )
            reporting.append(not all(new) and self._is_due(own.report_s + own.period_s, time_s))
            if reporting[-1]:  # a report that had to wait for its pilots does not delay the later ones
                waited = time_s < own.report_s + own.period_s + spacing_s
                own.report_s = own.report_s + own.period_s if waited else time_s
            own.pilot_s, own.labels, own.pattern = time_s, labels, (spacing_s, repeats)
        return PathPilots(ports, beams, reporting, symbols)

    def _listeners(self, backlog: Backlog, ports: Array) -> dict[int, float]:
        """The tracker's rows whose pilots are due, each with the spacing of its pilots."""
        time_s, tracker, users = backlog.time_s, self.tracker, backlog.knowledge.covariances.users
        clear = (ports > 0) & (tracker.unexplained[1].sum(axis=1) < self._inbox.beliefs.most_unknown * tracker.power)
        spacings_s, counts = self._spacings_s(backlog.knowledge.speeds_mps).tolist(), ports.tolist()
        trained = [
            (index, row)
            for index, row in zip(*shared_rows(tracker.users, users), strict=True)
            if clear[index] and spacings_s[row] and time_s < self._schedules[users[row]].data_s + IDLE_S
        ]
        pilots_hz = len(PILOT_TONES) * sum(counts[index] / spacings_s[row] for index, row in trained)
        if pilots_hz > MOST_PILOTS * self._coherence.bandwidth_hz:
            trained = []
        self._inbox.bits = {users[row]: self._report.most_bits(counts[index]) for index, row in trained}
        if trained and len(backlog.rows):
            # Each user is its own audience, and its pilots go out whatever its period is, so they do not weigh in.
            periods_s = self._periods.of(backlog, np.arange(len(users)), partial(np.zeros, len(users)))
            for own, period_s in zip(self._schedules.values(), periods_s.tolist(), strict=True):
                own.period_s = period_s
        listeners = {}
        for index, row in trained:
            own = self._schedules[users[row]]
            spacing_s = max(math.floor(own.period_s / self._frame_s + 1e-9), 1) * self._frame_s
            if self._report.follows_doppler:
                spacing_s = min(spacing_s, spacings_s[row])
            if self._is_due(own.pilot_s + spacing_s, time_s):
                listeners[index] = spacing_s
        return listeners

    def _spacings_s(self, speeds_mps: Array) -> Array:
        """A device that follows no Doppler shifts hears one round of pilots for each report, in any frame."""
        if not self._report.follows_doppler:
            return np.full(len(speeds_mps), self._frame_s)
        return pilot_spacings_s(self._coherence.doppler_hz(speeds_mps * self._top_speed_ratio), self._frame_s)

    def _is_due(self, due_s: float, time_s: float) -> bool:
        """Whether the frame that starts at `time_s` is the nearest to `due_s`, or later."""
        return time_s > due_s - self._frame_s / 2
