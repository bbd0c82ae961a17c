"""The base station's side of `type2-r18`: pilots that let a device predict, and beliefs that follow its forecast."""

import math
from dataclasses import dataclass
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
from mmcell.station.first_stage import FirstStage
from mmcell.station.periods import Arrivals, Periods, csit_gains
from mmcell.station.prebeamformer import Prebeamformer
from mmcell.station.robust import Belief
from mmcell.station.training import Pilots, overrun_note
from mmcell.units import Array, UserId

BAND_TOLERANCE = 0.1
"""A user keeps its bands until it needs this share more or fewer, since new bands void the pilots that it remembers."""
LONGEST_UNIT = 0.6
"""Of a coherence time."""
AGE_BETWEEN_UNITS = 0.3
"""Where coefficients are turned on from a unit's middle, this share of the time since then counts as age."""
AGE_OF_A_PERIOD = 0.1
"""In choosing periods, a forecast is taken to age by this share of the time for which it serves."""
SLACK_S = 1e-9


class ForecastBeliefs:
    """In each frame, takes from every forecast its estimate for that frame, and treats this as a report."""

    def __init__(self, frequencies: Frequencies, coherence: Coherence) -> None:
        self.frequencies, self._aging = frequencies, AgingBeliefs(frequencies, coherence)
        self._forecasts: dict[UserId, tuple[ForecastRequest, Forecast]] = {}
        self._unread: set[UserId] = set()
        self._time_s, self._aging_share = -math.inf, AGE_OF_A_PERIOD
        self.latencies_s: dict[UserId, float] = {}
        """From each user's last report to the middle of the first frame that it served."""

    def receive(self, request: ForecastRequest, forecast: Forecast) -> None:
        self._forecasts[request.user] = request, forecast
        self._unread.add(request.user)
        if request.unit_s:
            self._aging_share = AGE_OF_A_PERIOD if request.time_units > 1 else 0.5

    def at(
        self, time_s: float, knowledge: Knowledge, rows: Array, places: slice, beams: FirstStage | None = None
    ) -> Belief:
        return self._advanced(time_s, knowledge).at(time_s, knowledge, rows, places, beams)

    def unknown_share(self, time_s: float, knowledge: Knowledge) -> Array:
        return self._advanced(time_s, knowledge).unknown_share(time_s, knowledge)

    def directions(self, time_s: float, knowledge: Knowledge, rows: Array, subband: int) -> Array:
        return self._advanced(time_s, knowledge).directions(time_s, knowledge, rows, subband)

    def unknown_by_age(self, knowledge: Knowledge, ages_s: Array) -> Array:
        """A forecast is made for the time of its arrival, so the way there does not age it."""
        return self._aging.unknown_by_age(knowledge, (ages_s - ages_s.min()) * self._aging_share)

    def _advanced(self, time_s: float, knowledge: Knowledge) -> AgingBeliefs:
        if time_s == self._time_s and not self._unread:
            return self._aging
        self._forecasts = {
            user: self._forecasts[user] for user in knowledge.covariances.users if user in self._forecasts
        }
        for user, (request, forecast) in self._forecasts.items():
            if user in self._unread:
                self.latencies_s[user] = time_s - request.time_s
            place, age_s = _place_and_age(request, time_s)
            self._aging.receive(request.at(time_s - age_s), forecast.at(place))
        self._time_s, self._unread = time_s, set()
        return self._aging


def _place_and_age(request: ForecastRequest, time_s: float) -> tuple[float, float]:
    """Where to read a forecast, in units from the middle of the first; and how old that estimate is at `time_s`.

    A precoder is held where its turn from one unit to the next is unknown or could have aliased.
    """
    wanted = (time_s - request.start_s) / (request.unit_s or math.inf) - 0.5
    nearest = min(max(round(wanted), 0), request.time_units - 1)
    if request.time_units == 1 or request.unit_s > request.longest_unit_s:
        return nearest, abs(time_s - request.start_s - (nearest + 0.5) * request.unit_s)
    place = min(max(wanted, -0.5), request.time_units - 0.5)
    return place, (abs(wanted - place) + AGE_BETWEEN_UNITS * abs(place - nearest)) * request.unit_s


@dataclass
class _Schedule:
    """One user's bands, and when it last heard pilots and last reported."""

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
        self._inbox, self._time_units = inbox, settings.type2_time_units
        self._noise = np.full(self._antennas, float(settings.noise))
        gains = partial(csit_gains, prebeamformer=prebeamformer, jointly=True)
        self._periods = Periods(
            settings, coherence, frame_s, inbox, gains, may_exceed_coherence=True, pilots_between_reports=True
        )
        self._schedules: dict[UserId, _Schedule] = {}
        self._round_s = -math.inf
        """When the last pilots were due. They go out at the start of that frame."""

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
        needed, listeners, repeats = self._coherence.bands(knowledge.delay_spreads_s).tolist(), [], []
        requests: list[Request] = []
        for row, period_s, gap_s, own_coherence_s in zip(
            rows.tolist(), periods_s.tolist(), gaps_s.tolist(), coherence_s.tolist(), strict=True
        ):
            own = self._schedules.setdefault(users[row], _Schedule(needed[row]))
            reports = own.reported_s + period_s < next_s
            remembered = own.reported_s + period_s < self._round_s + (HISTORY - 0.5) * gap_s
            if not reports and not (remembered and own.heard_s + gap_s < next_s):
                continue
            if abs(needed[row] - own.bands) > BAND_TOLERANCE * own.bands:
                own.bands = needed[row]
            own.heard_s, own.reported_s = self._round_s, self._round_s if reports else own.reported_s
            span_s = max(math.floor(period_s / spacing_s + SLACK_S) * spacing_s, self._frame_s)
            requests.append(self._request(backlog, row, own.bands, reports, span_s, gap_s, own_coherence_s))
            listeners.append(row)
            repeats.append(reports * max(round(rounds * spacing_s / period_s), 1))
        if not requests:
            return None
        most = max(request.bands for request in requests)
        overrun = overrun_note(self._antennas, min(spacing_s, coherence_s.min()) * self._coherence.bandwidth_hz / most)
        return Pilots(self._antennas * most * rounds, np.array(listeners), requests, np.array(repeats), overrun=overrun)

    def _request(
        self, backlog: Backlog, row: int, bands: int, reports: bool, span_s: float, gap_s: float, coherence_s: float
    ) -> ForecastRequest:
        """The time units cover the `span_s` from the report's arrival to the next one's.

        A channel that changes within a frame cannot be predicted from one pilot a frame, so it is reported as it is.
        """
        knowledge, longest_s = backlog.knowledge, LONGEST_UNIT * coherence_s
        user = knowledge.covariances.users[row]
        first_guess_s = (math.ceil(self._inbox.latency_s / self._frame_s - 1e-6) + 0.5) * self._frame_s
        latency_s = self._inbox.beliefs.latencies_s.get(user, first_guess_s) - self._frame_s / 2
        units = self._time_units or next((count for count in (2, 4) if span_s <= count * longest_s), 8)
        if coherence_s < self._frame_s:
            units, latency_s, span_s = 1, 0.0, 0.0
        return ForecastRequest(
            user=user,
            time_s=backlog.time_s,
            bands=bands,
            beams=None,
            power=knowledge.snr[row] / self._antennas + self._noise,
            noise=self._noise,
            delay_spread_s=knowledge.delay_spreads_s[row],
            reports=reports,
            time_units=units,
            start_s=backlog.time_s + latency_s,
            unit_s=span_s / units,
            spacing_s=gap_s,
            longest_unit_s=longest_s,
        )
