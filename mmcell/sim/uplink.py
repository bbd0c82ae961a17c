"""The way of the CSIT reports to the base station."""

from collections.abc import Callable, Sequence

import simpy

from mmcell.feedback.reports import Message
from mmcell.scenario.sections import Csit
from mmcell.sim.clock import Clock, Phase, Process
from mmcell.units import UserId, ticks


class Uplink:
    """One scheme's uplink. With a capacity, reports take turns, and a newer one replaces one that still waits."""

    def __init__(self, clock: Clock, settings: Csit, deliver: Callable[[Sequence[Message], float], None]) -> None:
        self._clock, self._settings, self._deliver = clock, settings, deliver
        self._carrier = simpy.Resource(clock)
        self._waiting: dict[UserId, Message] = {}
        self._ended_bits = 0.0
        self._sending: tuple[int, int, float] | None = None
        """The start, end and bits of the report on the air."""
        self._last_s: dict[UserId, float] = {}
        self.gaps = self.gaps_s = 0.0
        """The number and the sum of the times from one of a user's reports to its next."""

    def sent_bits(self) -> float:
        """Since the start of the run, with the part of a report that is on its way."""
        if self._sending is None:
            return self._ended_bits
        start, end, bits = self._sending
        return self._ended_bits + bits * (self._clock.tick - start) / (end - start)

    def submit(self, reports: Sequence[Message], repeats: Sequence[float]) -> None:
        """Each report is the last of so many that its user makes in this frame."""
        if self._settings.uplink_mbps is None:
            for report, count in zip(reports, repeats, strict=True):
                self._count(report, count)
            self._clock.process(self._arrive(reports))
            return
        for report in reports:
            if report.request.user not in self._waiting:
                self._clock.process(self._queue(report.request.user, self._settings.uplink_mbps * 1e6))
            self._waiting[report.request.user] = report

    def _queue(self, user: UserId, rate_bps: float) -> Process:
        with self._carrier.request() as turn:
            yield turn
            report, start = self._waiting.pop(user), self._clock.tick
            self._sending = start, start + max(ticks(report.bits / rate_bps), 1), report.bits
            yield self._clock.at(self._sending[1], Phase.REPORTS)
            self._sending = None
            self._count(report, 1)
        yield from self._arrive([report])

    def _count(self, report: Message, count: float) -> None:
        user, time_s = report.request.user, report.request.time_s
        self._ended_bits += count * report.bits
        if user in self._last_s:
            self.gaps += count
            self.gaps_s += time_s - self._last_s[user]
        self._last_s[user] = time_s

    def _arrive(self, reports: Sequence[Message]) -> Process:
        yield self._clock.at(self._clock.tick + ticks(self._settings.delay_ms / 1e3), Phase.REPORTS)
        self._deliver(reports, self._clock.time_s)
