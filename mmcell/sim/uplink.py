"""The way of the CSIT reports to the base station."""

from collections.abc import Callable, Sequence

import simpy

from mmcell.feedback.reports import Message
from mmcell.radio.duplex import Duplex
from mmcell.scenario.sections import Csit
from mmcell.sim.bill import Bill
from mmcell.sim.clock import Clock, Phase, Process
from mmcell.units import UserId, ticks


class Uplink:
    """One scheme's uplink. With a capacity, reports take turns, and a newer one replaces one that still waits."""

    def __init__(
        self,
        clock: Clock,
        settings: Csit,
        duplex: Duplex,
        bill: Bill,
        deliver: Callable[[Sequence[Message], float], None],
    ) -> None:
        self._clock, self._settings, self._bill, self._deliver = clock, settings, bill, deliver
        self._duplex = duplex
        self._carrier = simpy.Resource(clock)
        self._waiting: dict[UserId, Message] = {}
        self._sending: tuple[int, int, float] | None = None
        """The start, end and bits of the report on the air."""

    def unbilled_bits(self) -> float:
        """The part that has been sent of the report on the air."""
        if self._sending is None:
            return 0.0
        start, end, bits = self._sending
        return bits * (self._clock.tick - start) / (end - start)

    def submit(self, reports: Sequence[Message]) -> None:
        """Each report stands for all that its request asks for in this frame."""
        if self._settings.uplink_mbps is None:
            for report in reports:
                self._bill.charge_report(report, report.request.reports)
            self._clock.process(self._arrive(reports, self._arrival()))
            return
        for report in reports:
            if report.request.user not in self._waiting:
                self._clock.process(self._queue(report.request.user, self._settings.uplink_mbps * 1e6))
            self._waiting[report.request.user] = report

    def submit_soundings(self, soundings: Sequence[Message], heard_s: float) -> None:
        """Soundings are at the station as soon as they have been heard, and can be used one delay later."""
        for sounding in soundings:
            self._bill.charge_report(sounding, 1)
        self._clock.process(self._arrive(soundings, ticks(heard_s) + ticks(self._settings.delay_ms / 1e3)))

    def _queue(self, user: UserId, rate_bps: float) -> Process:
        with self._carrier.request() as turn:
            yield turn
            report, start = self._waiting.pop(user), self._clock.tick
            self._sending = start, start + max(ticks(report.bits / rate_bps), 1), report.bits
            yield self._clock.at(self._sending[1], Phase.REPORTS)
            self._sending = None
            self._bill.charge_report(report, 1)
        yield from self._arrive([report], self._arrival())

    def _arrival(self) -> int:
        """Of a report that is sent now. In TDD it also waits for uplink symbols."""
        return self._duplex.next_uplink(self._clock.tick + ticks(self._settings.delay_ms / 1e3))

    def _arrive(self, reports: Sequence[Message], tick: int) -> Process:
        yield self._clock.at(tick, Phase.REPORTS)
        self._deliver(reports, self._clock.time_s)
