"""The one way by which a base station learns its users' present channels."""

from collections.abc import Callable

from mmcell.air.probes import Air
from mmcell.channel.truth import Channel
from mmcell.feedback.devices import Device
from mmcell.feedback.reports import Message
from mmcell.radio.signals import Heard
from mmcell.sim.bill import Bill
from mmcell.sim.uplink import Uplink
from mmcell.station.scheduling.backlog import Backlog
from mmcell.station.station import Station
from mmcell.units import Array, UserId


class Probing:
    def __init__(
        self, station: Station, air: Air, new_device: Callable[[], Device], uplink: Uplink, bill: Bill
    ) -> None:
        self._plan, self._air, self._new_device, self.uplink, self.bill = station.plan, air, new_device, uplink, bill
        self._devices: dict[UserId, Device] = station.roster.new_dict()

    def run(self, backlog: Backlog, channel: Channel, floors: Array) -> None:
        """Send this frame's probes. Each is heard before the next is planned, so a sounding can aim the pilots."""
        for probe in self._plan.probes(backlog):
            heard = self._air.send(probe, channel, floors)
            if probe.direct:
                self._plan.beliefs.observe(probe, heard, backlog.knowledge)
            elif probe.direction == "uplink":
                self.uplink.submit_soundings(self._reports(heard), probe.time_s + probe.overflow_s)
            else:
                self.uplink.submit([self._air.carry(channel, message) for message in self._reports(heard)])
            self.bill.charge(probe)

    def _reports(self, heard: list[Heard]) -> list[Message]:
        """Each device hears its pilots, and encodes a report if one is due."""
        messages = []
        for pilots in heard:
            if (user := pilots.request.user) not in self._devices:
                self._devices[user] = self._new_device()
            if (message := self._devices[user].hear(pilots)) is not None:
                messages.append(message)
        return messages
