"""The base station's side of `type2-r18`: pilots that let a device predict, and beliefs that follow its forecast."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mmcell.feedback.reports import Request
from mmcell.feedback.type2_r18 import HISTORY, Forecast, ForecastRequest
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.carrier import Frequencies
from mmcell.radio.coherence import Coherence
from mmcell.scenario.sections import Csit
from mmcell.station.backlog import Backlog
from mmcell.station.beliefs import AgingBeliefs
from mmcell.station.periods import Arrivals, Periods, csit_gains
from mmcell.station.prebeamformer import Prebeamformer
from mmcell.station.robust import Belief
from mmcell.station.training import Pilots, overrun_note
from mmcell.units import Array, UserId

BAND_TOLERANCE = 0.1
"""A user keeps its bands until it needs this share more or fewer, since new bands void the pilots that it remembers."""
FINEST_RESOLUTION = 0.6
"""Of a coherence time. A device then looks for Doppler shifts of up to twice the largest that its speed explains."""
DOUBT = 0.3
SLACK_S = 1e-9


class ForecastBeliefs:
    """In each frame, takes from every forecast its estimate for that frame, and treats this as a report."""

    def __init__(self, frequencies: Frequencies, coherence: Coherence) -> None:
        self.frequencies, self._aging = frequencies, AgingBeliefs(frequencies, coherence)
        self._units = 1
        self._forecasts: dict[UserId, tuple[ForecastRequest, Forecast]] = {}
        self._unread: set[UserId] = set()
        self._time_s = -math.inf
        self.latencies_s: dict[UserId, float] = {}
        """From each user's last report to the middle of the first frame that it served."""

    def receive(self, request: ForecastRequest, forecast: Forecast) -> None:
        self._forecasts[request.user] = request, forecast
        self._unread.add(request.user)
        self._units = len(forecast.units)

    def at(self, time_s: float, knowledge: Knowledge, rows: Array, places: slice, beams: Array | None = None) -> Belief:
        return self._advanced(time_s).at(time_s, knowledge, rows, places, beams)

    def unknown_share(self, time_s: float, knowledge: Knowledge) -> Array:
        return self._advanced(time_s).unknown_share(time_s, knowledge)

    def directions(self, time_s: float, knowledge: Knowledge, rows: Array, subband: int) -> Array:
        return self._advanced(time_s).directions(time_s, knowledge, rows, subband)

    def unknown_by_age(self, knowledge: Knowledge, ages_s: Array) -> Array:
        served_s = ages_s - ages_s.min(axis=1, keepdims=True)
        return self._aging.unknown_by_age(knowledge, served_s / (2 * self._units))

    def _advanced(self, time_s: float) -> AgingBeliefs:
        if time_s != self._time_s or self._unread:
            for user, (request, forecast) in list(self._forecasts.items()):
                if user in self._unread:
                    self.latencies_s[user] = time_s - request.time_s
                unit_s = request.span_s / self._units
                covered_s = min(max(time_s, request.start_s), request.start_s + request.span_s)
                place = (covered_s - request.start_s) / (unit_s or 1.0) - 0.5
                off_s = abs(place - min(max(round(place), 0), self._units - 1)) * unit_s
                age_s = abs(time_s - covered_s) + off_s * (DOUBT if self._units > 1 else 1.0)
                self._aging.receive(replace(request, time_s=time_s - age_s), forecast.at(place))
            self._time_s, self._unread = time_s, set()
        return self._aging


@dataclass
class _Schedule:
    bands: int
    heard_s: float = -math.inf
    reported_s: float = -math.inf


class ForecastTraining:
    """One pilot from each antenna, at least once in each listener's coherence time, however rare its reports are.

    Rarer pilots would alias its Doppler shifts. Those that no device would remember at its report are not sent.
    """

    def __init__(
        self, settings: Csit, coherence: Coherence, frame_s: float, prebeamformer: Prebeamformer, inbox: Arrivals
    ) -> None:
        self._coherence, self._frame_s, self._antennas = coherence, frame_s, prebeamformer.hardware.antennas
        self._inbox, self._latencies_s = inbox, inbox.beliefs.latencies_s
        self._noise = np.full(self._antennas, float(settings.noise))
        gains = partial(csit_gains, prebeamformer=prebeamformer, jointly=True)
        self._periods = Periods(settings, coherence, frame_s, inbox, gains, may_exceed_coherence=True)
        self._schedules: dict[UserId, _Schedule] = {}
        self._round_s = -math.inf

    def pilots(self, backlog: Backlog) -> Pilots | None:
        knowledge, rows, everyone = backlog.knowledge, backlog.rows, np.zeros_like(backlog.knowledge.group)
        periods_s = self._periods.of(backlog, everyone, lambda: everyone + self._antennas)[rows]
        coherence_s = self._coherence.time_s(knowledge.speeds_mps[rows])
        gaps_s = periods_s / np.ceil(periods_s / np.maximum(coherence_s, self._frame_s) - SLACK_S)
        spacing_s, end_s = float(gaps_s.min()), backlog.time_s + self._frame_s - SLACK_S
        if (first_s := max(self._round_s + spacing_s, backlog.time_s)) >= end_s:
            return None
        rounds = math.ceil((end_s - first_s) / spacing_s)
        self._round_s = first_s + (rounds - 1) * spacing_s
        next_s, users = self._round_s + spacing_s - SLACK_S, knowledge.covariances.users
        self._schedules = {user: self._schedules[user] for user in users if user in self._schedules}
        needed, listeners, repeats = self._coherence.bands(knowledge.delay_spreads_s), [], []
        requests: list[Request] = []
        for row, period_s, gap_s, own_coherence_s in zip(rows.tolist(), periods_s, gaps_s, coherence_s, strict=True):
            own = self._schedules.setdefault(users[row], _Schedule(int(needed[row])))
            reports = bool(own.reported_s + period_s < next_s)
            remembered = own.reported_s + period_s < self._round_s + (HISTORY - 0.5) * gap_s
            if not reports and not (remembered and own.heard_s + gap_s < next_s):
                continue
            if abs(needed[row] - own.bands) > BAND_TOLERANCE * own.bands:
                own.bands = int(needed[row])
            own.heard_s, own.reported_s = self._round_s, self._round_s if reports else own.reported_s
            latency_s = (math.ceil(self._inbox.latency_s / self._frame_s - 1e-6) + 0.5) * self._frame_s
            predicts = own_coherence_s >= self._frame_s
            requests.append(
                ForecastRequest(
                    users[row],
                    backlog.time_s,
                    own.bands,
                    None,
                    knowledge.snr[row] / self._antennas + self._noise,
                    self._noise,
                    knowledge.delay_spreads_s[row],
                    reports=reports,
                    start_s=backlog.time_s
                    + predicts * (self._latencies_s.get(users[row], latency_s) - self._frame_s / 2),
                    span_s=predicts * max(math.floor(period_s / spacing_s + SLACK_S) * spacing_s, self._frame_s),
                    resolution_s=max(gap_s, FINEST_RESOLUTION * own_coherence_s),
                )
            )
            listeners.append(row)
            repeats.append(reports * max(round(rounds * spacing_s / period_s), 1))
        if not requests:
            return None
        most = max(request.bands for request in requests)
        overrun = overrun_note(self._antennas, min(spacing_s, coherence_s.min()) * self._coherence.bandwidth_hz / most)
        return Pilots(self._antennas * most * rounds, np.array(listeners), requests, np.array(repeats), overrun=overrun)
