"""The plan of `type2-r18`: pilots that let a device predict its channel, and the times for which it is to do so."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mmcell.feedback.type2_r18 import HISTORY
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.signals import Probe, TimeUnits
from mmcell.station.csi.periods import Periods
from mmcell.station.csi.pilots import antenna_request
from mmcell.station.csi.plans import Context, Plan, overrun_note
from mmcell.station.scheduling.backlog import Backlog
from mmcell.units import Array, UserId

BAND_TOLERANCE = 0.1
"""A user keeps its bands until it needs this share more or fewer, since new bands void the pilots that it remembers."""
LONGEST_UNIT = 0.6
"""Of a coherence time."""
AGE_OF_A_PERIOD = 0.1
"""In choosing periods, a forecast of several units is taken to age by this share of the time for which it serves."""
SLACK_S = 1e-9


@dataclass
class _Schedule:
    """One user's bands, and when it last heard pilots and last reported."""

    bands: int
    heard_s: float = -math.inf
    reported_s: float = -math.inf


class ForecastPlan(Plan):
    """One pilot from each antenna, at least once in each listener's coherence time, however rare its reports are.

    Rarer pilots would alias its Doppler shifts. Those that no device would remember at its report are not sent.
    """

    def __init__(self, context: Context) -> None:
        self.beliefs = beliefs = context.beliefs_from_bands()
        self._antennas, self._aged = context.radio.elements, beliefs.unknown_by_age
        self._coherence, self._frame_s, self._inbox = context.coherence, context.frame_s, context.inbox
        self._noise = np.full(context.radio.array.size, float(context.csit.noise))
        self._stated_units = context.csit.type2_time_units
        self._least_symbols = context.whole_array_symbols
        self._periods = Periods(
            context,
            self._unknown_by_age,
            jointly=True,
            may_exceed_coherence=True,
            pilots_between_reports=True,
            least_symbols=self._least_symbols,
        )
        self._schedules: dict[UserId, _Schedule] = context.roster.new_dict()
        self._round_s = -math.inf
        """When the last pilots were due. They go out at the start of that frame."""

    def probes(self, backlog: Backlog) -> Iterator[Probe]:
        knowledge, antennas = backlog.knowledge, self._antennas
        needed = self._coherence.tones(knowledge.delay_spreads_s)
        periods_s = self._periods.of(backlog, np.zeros_like(knowledge.group), antennas * needed)
        if not len(rows := backlog.rows[periods_s[backlog.rows] < np.inf]):
            return
        periods_s, coherence_s = periods_s[rows], self._coherence.time_s(knowledge.speeds_mps[rows])
        gaps_s = periods_s / np.ceil(periods_s / np.maximum(coherence_s, self._frame_s) - SLACK_S)
        spacing_s, end_s = float(gaps_s.min()), backlog.time_s + self._frame_s - SLACK_S
        if (first_s := max(self._round_s + spacing_s, backlog.time_s)) >= end_s:
            return
        rounds = math.ceil((end_s - first_s) / spacing_s)
        self._round_s = first_s + (rounds - 1) * spacing_s
        next_s, users = self._round_s + spacing_s - SLACK_S, knowledge.covariances.users
        listeners, requests = [], []
        for row, period_s, gap_s, own_coherence_s in zip(
            rows.tolist(), periods_s.tolist(), gaps_s.tolist(), coherence_s.tolist(), strict=True
        ):
            own = self._schedules.setdefault(users[row], _Schedule(int(needed[row])))
            is_due = own.reported_s + period_s < next_s
            remembered = own.reported_s + period_s < self._round_s + (HISTORY - 0.5) * gap_s
            if not is_due and not (remembered and own.heard_s + gap_s < next_s):
                continue
            if abs(needed[row] - own.bands) > BAND_TOLERANCE * own.bands:
                own.bands = int(needed[row])
            own.heard_s, own.reported_s = self._round_s, self._round_s if is_due else own.reported_s
            span_s = max(math.floor(period_s / spacing_s + SLACK_S) * spacing_s, self._frame_s)
            reports = is_due * max(round(rounds * spacing_s / period_s), 1)
            units = self._time_units(users[row], backlog.time_s, span_s, own_coherence_s)
            request = antenna_request(backlog, row, own.bands, self._noise, reports, self._coherence.grid)
            requests.append(request._replace(spacing_s=gap_s, units=units))
            listeners.append(row)
        if requests:
            bands, at = np.array([request.bands for request in requests]), rows.searchsorted(listeners)
            overrun = overrun_note(antennas, bands, np.minimum(gaps_s, coherence_s)[at], self._coherence.bandwidth_hz)
            symbols, noise = max(antennas * bands.max(), self._least_symbols) * rounds, self._noise[0]
            yield Probe(
                "downlink", backlog.time_s, np.array(listeners), requests, noise, symbols=symbols, overrun=overrun
            )

    def _time_units(self, user: UserId, time_s: float, span_s: float, coherence_s: float) -> TimeUnits:
        """They cover the `span_s` from the first frame after the report's arrival to that after the next one's.

        A channel that changes within a frame cannot be predicted from one pilot a frame, so it is reported as it is.
        """
        longest_s = LONGEST_UNIT * coherence_s
        if coherence_s < self._frame_s:
            return TimeUnits(1, time_s, 0.0, longest_s)
        frames = math.ceil(self._inbox.latencies_s.get(user, self._inbox.latency_s) / self._frame_s - 1e-6)
        number = self._stated_units or next((count for count in (2, 4) if span_s <= count * longest_s), 8)
        return TimeUnits(number, time_s + frames * self._frame_s, span_s / number, longest_s)

    def _unknown_by_age(self, knowledge: Knowledge, ages_s: Array) -> Array:
        """A forecast is made for the time of its arrival, so the way there does not age it."""
        share = 0.5 if self._stated_units == 1 else AGE_OF_A_PERIOD
        return self._aged(knowledge, (ages_s - ages_s.min()) * share)
