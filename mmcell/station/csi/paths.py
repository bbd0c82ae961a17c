"""The plan whose ports are paths: who sounds, whose paths get pilots, who reports, and who is left alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mmcell.learning.learner import receiver_of
from mmcell.learning.path_tracking import MOST_PATHS, TONES, PathTracker, scattered_tones, tone_grid_hz
from mmcell.radio.roster import shared_rows
from mmcell.radio.signals import Probe, Request
from mmcell.radio.signatures import PathModel
from mmcell.randomness import stream
from mmcell.station.beliefs.aged_paths import HoldingPredictor
from mmcell.station.beliefs.paths import PathBeliefs
from mmcell.station.beliefs.prediction import Aim, Predictor
from mmcell.station.csi.aiming import NOTICE_BITS, PILOT_TONES, aimed_pilots, pilot_repeats
from mmcell.station.csi.periods import Periods
from mmcell.station.csi.plans import Context, Plan, direct_requests
from mmcell.station.scheduling.backlog import Backlog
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
TRUSTED_SHARE, FEWEST_ROUNDS = 0.5, 4
"""A chosen period is at most this share of the time since a user's first pilots. Its first reports miss while its paths
settle, and would otherwise make further reports look worthless. But it may always span a few rounds of pilots, since
Doppler shifts that are fitted over a shorter time are poor."""
TRIAL_SOUNDINGS = 12
REST_S = 0.5
"""A user whose channel has not been predictable for so many soundings is neither sounded nor trained for this long."""


def pilot_spacings_s(doppler_hz: Array, frame_s: float) -> Array:
    """The most whole frames between two pilots, for the largest Doppler shifts; 0 where even one frame is too long."""
    longest_s = LONGEST_TURN / np.maximum(doppler_hz, LONGEST_TURN / max(LONGEST_SPACING_S, frame_s))
    return np.floor(longest_s / frame_s + 1e-9) * frame_s


@dataclass
class _Schedule:
    """When things last happened to one user, and what it was last told."""

    predictable_s: float
    """Or the start of its trial."""
    data_s: float = -math.inf
    rest_s: float = -math.inf
    first_pilot_s: float = math.inf
    pilot_s: float = -math.inf
    report_s: float = -math.inf
    """When its last report was due."""
    labels: list[int] = field(default_factory=list)
    pattern: tuple[float, int] = (0.0, 0)
    """The spacing and the repeats of its pilots."""
    period_s: float = 0.0


class _Listener(NamedTuple):
    tracked: int
    """The user's row in the tracker, ..."""
    row: int
    """... and in the station's knowledge."""
    spacing_s: float


class PathPlan(Plan):
    """An uplink sounding finds each user's paths, and downlink pilots are then aimed at them, one port at each."""

    beliefs: PathBeliefs

    def __init__(self, context: Context, predictor: type[Predictor] = Predictor) -> None:
        """The sounding has the uplink carrier and the noise of the covariances' own, and other tones."""
        radio, model = context.radio, PathModel(context.radio)
        scattered = {"tones": TONES, "tone_khz": tone_grid_hz(radio.bandwidth_hz) / 1e3}
        receiver = receiver_of(radio, context.sounding.model_copy(update=scattered), 0.0)
        self._tracker = PathTracker(model, receiver.carrier_ratio, receiver.noise)
        self._predictor = (HoldingPredictor if context.as_reported else predictor)(model, self._tracker.roster)
        self.beliefs = PathBeliefs(context.frequencies, self._tracker, self._predictor, context.frame_s, context.roster)
        self._coherence, self._frame_s, self._top_speed_ratio = (
            context.coherence,
            context.frame_s,
            context.top_speed_ratio,
        )
        self._model = model.as_seen_by(context.prebeamformer.hardware.digital)
        self._sounding_noise, self._pilot_noise = receiver.noise, float(context.csit.noise)
        self._periods = Periods(
            context, self.beliefs.unknown_by_age, jointly=True, may_exceed_coherence=True, steps_s=self._spacings_s
        )
        self._ports, self._grid = radio.ports, int(context.as_reported)
        self._chooses_periods = context.csit.period_ms == "auto"
        self._schedules: dict[UserId, _Schedule] = context.roster.new_dict()
        self._tones, self._sounded_s = stream(context.seed, "scattered tones"), -math.inf

    def probes(self, backlog: Backlog) -> Iterator[Probe]:
        time_s, users = backlog.time_s, backlog.knowledge.covariances.users
        for user in users:
            if user not in self._schedules:
                self._schedules[user] = _Schedule(time_s)
        for row in backlog.rows.tolist():
            self._schedules[users[row]].data_s = time_s
        if self._is_due(self._sounded_s + SOUNDING_S, time_s):
            self._sounded_s = time_s
            yield self._sounding(backlog)
        used = ((self._tracker.tracks.label > 0) & (self._tracker.tracks.soundings > 0))[:, :MOST_PATHS]
        if listeners := self._listeners(backlog, used.sum(axis=1)):
            yield self._pilots(backlog, listeners, used)

    def _sounding(self, backlog: Backlog) -> Probe:
        """Those who are on trial or predictable send from each of their ports on some tones, which hop every time."""
        time_s, knowledge, users = backlog.time_s, backlog.knowledge, backlog.knowledge.covariances.users
        for user, predictable in zip(self._tracker.users, self.beliefs.predictable(), strict=True):
            if predictable and user in self._schedules:
                self._schedules[user].predictable_s = time_s
        possible, rows = (self._spacings_s(knowledge.speeds_mps) > 0) & (knowledge.snr > 0), []
        for row, user in enumerate(users):
            own = self._schedules[user]
            if time_s > own.predictable_s + TRIAL_SOUNDINGS * max(SOUNDING_S, self._frame_s):
                own.rest_s = time_s
            if possible[row] and time_s >= own.rest_s + REST_S:
                rows.append(row)
            else:
                own.predictable_s = time_s
        requests = direct_requests([users[row] for row in rows], time_s, TONES)
        tones_hz, noise = scattered_tones(self._coherence.bandwidth_hz, self._tones), self._sounding_noise
        symbols = len(rows) * TONES * self._ports.receive
        return Probe("uplink", time_s, np.array(rows, np.intp), requests, noise, tones_hz, direct=True, symbols=symbols)

    def _pilots(self, backlog: Backlog, listeners: list[_Listener], used: Array) -> Probe:
        """On the `used` paths, which two soundings have seen. A notice costs a symbol for each of its bits."""
        time_s, tracker, bandwidth_hz = backlog.time_s, self._tracker, self._coherence.bandwidth_hz
        indices, rows = [it.tracked for it in listeners], np.array([it.row for it in listeners])
        counts = used[indices].sum(axis=1)
        tracks = tracker.tracks[indices, : counts.max()]
        geometry = tracks.geometry + tracks.rate * (time_s - tracker.time_s)
        beams, scale = aimed_pilots(self._model, geometry, used[indices, : counts.max()], tracks.clutter)
        requests, symbols = [], 0
        for k, (index, row, spacing_s) in enumerate(listeners):
            user, at = tracker.users[index], (k, slice(counts[k]))
            own, labels = self._schedules[user], tracks.label[at].tolist()
            room = REPEATED_PILOTS * bandwidth_hz * spacing_s / (len(self._schedules) * self._ports.polarizations)
            repeats = pilot_repeats(len(labels), tracker.power[index] * self._model.radio.array.size, room)
            symbols += len(labels) * self._ports.polarizations * len(PILOT_TONES) * repeats
            if (spacing_s, repeats) != own.pattern or labels != own.labels:
                symbols += NOTICE_BITS + len(own.labels)
            followed = own.labels if time_s <= own.pilot_s + 2 * spacing_s else []
            new = [self._predictor.follows_doppler and label not in followed for label in labels]
            if is_due := not all(new) and self._is_due(own.report_s + own.period_s, time_s):
                waited = time_s < own.report_s + own.period_s + spacing_s  # which does not delay the later reports
                own.report_s = own.report_s + own.period_s if waited else time_s
                paths = tracks.label[at], geometry[at], tracks.rate[at], tracks.power[at], scale[at], np.array(new)
                doppler_hz = float(self._coherence.doppler_hz(backlog.knowledge.speeds_mps[row]))
                self.beliefs.expect(user, Aim(time_s, spacing_s, *paths, doppler_hz))
            own.first_pilot_s, own.pilot_s = min(own.first_pilot_s, time_s), time_s
            own.labels, own.pattern = labels, (spacing_s, repeats)
            noise = np.full(len(labels), self._pilot_noise / repeats)
            power = tracks.power[at] * scale[at] ** 2 + noise
            request = Request(user, time_s, 1, beams[at], power, noise, 0.0, is_due, spacing_s, tracks.label[at])
            requests.append(request._replace(grid=self._grid))
        noise = np.array([request.noise[0] for request in requests])
        return Probe("downlink", time_s, rows, requests, noise, PILOT_TONES * bandwidth_hz, symbols=symbols)

    def _listeners(self, backlog: Backlog, ports: Array) -> list[_Listener]:
        """Those whose pilots are due. `ports` has the number of each of the tracker's users."""
        time_s, tracker, users = backlog.time_s, self._tracker, backlog.knowledge.covariances.users
        clear = (ports > 0) & (tracker.unexplained[1].sum(axis=1) < self._predictor.most_unknown * tracker.power)
        spacings_s, counts = self._spacings_s(backlog.knowledge.speeds_mps).tolist(), np.zeros(len(users))
        trained = [
            (index, row)
            for index, row in zip(*shared_rows(tracker.users, users), strict=True)
            if clear[index] and spacings_s[row] and time_s < self._schedules[users[row]].data_s + IDLE_S
        ]
        for index, row in trained:
            counts[row] = ports[index] * self._ports.polarizations
        pilots_hz = len(PILOT_TONES) * sum(counts[row] / spacings_s[row] for _, row in trained)
        if not trained or pilots_hz > MOST_PILOTS * self._coherence.bandwidth_hz:
            return []
        if len(backlog.rows):
            # Each user is its own audience, and its pilots go out whatever its period is, so they do not weigh in.
            periods_s = self._periods.of(backlog, np.arange(len(users)), counts, pilots_weigh=False)
            for user, period_s, spacing_s in zip(users, periods_s.tolist(), spacings_s, strict=True):
                own = self._schedules[user]
                longest_s = max(TRUSTED_SHARE * (time_s - own.first_pilot_s), FEWEST_ROUNDS * spacing_s, self._frame_s)
                own.period_s = min(period_s, longest_s) if self._chooses_periods else period_s
        listeners = []
        for index, row in trained:
            own = self._schedules[users[row]]
            spacing_s = max(math.floor(own.period_s / self._frame_s + 1e-9), 1) * self._frame_s
            if self._predictor.follows_doppler:
                spacing_s = min(spacing_s, spacings_s[row])
            if self._is_due(own.pilot_s + spacing_s, time_s):
                listeners.append(_Listener(index, row, spacing_s))
        return listeners

    def _spacings_s(self, speeds_mps: Array) -> Array:
        """A device that follows no Doppler shifts hears one round of pilots for each report, in any frame."""
        if not self._predictor.follows_doppler:
            return np.full(len(speeds_mps), self._frame_s)
        return pilot_spacings_s(self._coherence.doppler_hz(speeds_mps * self._top_speed_ratio), self._frame_s)

    def _is_due(self, due_s: float, time_s: float) -> bool:
        """Whether the frame that starts at `time_s` is the nearest to `due_s`, or later."""
        return time_s > due_s - self._frame_s / 2
