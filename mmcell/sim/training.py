"""The process that carries pilots to the devices, and their reports to the uplink."""

from collections.abc import Callable

from mmcell.air.pilots import PilotAir
from mmcell.channel.truth import Channel
from mmcell.feedback.reports import Message, Report
from mmcell.radio.coherence import Blocks
from mmcell.sim.uplink import Uplink
from mmcell.station.backlog import Backlog
from mmcell.station.station import Inbox
from mmcell.station.training import GroupTraining
from mmcell.units import UserId, ticks


class FeedbackLoop:
    """Blocks follow one another from the first frame in which there is someone to train."""

    def __init__(
        self,
        training: GroupTraining,
        air: PilotAir,
        new_report: Callable[[], Report],
        uplink: Uplink,
        inbox: Inbox,
        blocks: Blocks,
    ) -> None:
        self._training, self._air, self._new_report, self.uplink = training, air, new_report, uplink
        self._inbox, self._frame, self._period = inbox, ticks(blocks.frame_s), max(ticks(blocks.period_s), 1)
        self._devices: dict[UserId, Report] = {}
        self._block: int | None = None

    def train(self, tick: int, backlog: Backlog, channel: Channel) -> tuple[int, int] | None:
        """The pilots in each band, and how many blocks start in this frame; or `None` if none does."""
        if self._block is None and len(backlog.rows):
            self._block = tick
        if self._block is None or self._block >= tick + self._frame:
            return None
        times = -((self._block - tick - self._frame) // self._period)
        self._block += times * self._period
        pilots = self._training.pilots(backlog, self._inbox.latency_s) if len(backlog.rows) else None
        if pilots is None:
            return 0, times
        messages = []
        for measurement in self._air.measure(channel, backlog.time_s, pilots):
            if measurement.user not in self._devices:
                self._devices[measurement.user] = self._new_report()
            message = Message(measurement.request, *self._devices[measurement.user].encode(measurement))
            messages.append(self._air.carry(channel, message))
        self.uplink.submit(messages, times)
        return pilots.symbols, times
