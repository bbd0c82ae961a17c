"""The way of the soundings, the pilots and the reports of a scheme whose ports are paths."""

from collections.abc import Callable

from mmcell.air.paths import PathAir
from mmcell.channel.truth import Channel
from mmcell.feedback.path_gains import PathReport
from mmcell.feedback.reports import Message
from mmcell.learning.path_tracking import TONES
from mmcell.sim.uplink import Uplink
from mmcell.station.backlog import Backlog
from mmcell.station.path_training import PathPilots, PathTraining
from mmcell.units import UserId


class PathLoop:
    def __init__(
        self, training: PathTraining, air: PathAir, new_report: Callable[[], PathReport], uplink: Uplink
    ) -> None:
        self._training, self._air, self._new_report, self.uplink = training, air, new_report, uplink
        self._devices: dict[UserId, PathReport] = {}
        self.sounding_tones = 0
        """Since the start of the run, besides those from which the covariances are learned."""

    def train(self, backlog: Backlog, channel: Channel) -> PathPilots | None:
        """Carry the sounding and the pilots that are due in this frame, and start the reports on their way."""
        if (rows := self._training.sounders(backlog)) is not None:
            self._training.tracker.observe(self._air.sound(channel, backlog.time_s, rows))
            self.sounding_tones += len(rows) * TONES
            self._devices = {user: device for user, device in self._devices.items() if user in channel.row_of}
        if (pilots := self._training.pilots(backlog)) is None:
            return None
        messages = []
        heard = self._air.measure(channel, backlog.time_s, pilots.ports, pilots.beams)
        for ports, own, reporting in zip(pilots.ports, heard, pilots.reporting, strict=True):
            if ports.user not in self._devices:
                self._devices[ports.user] = self._new_report()
            self._devices[ports.user].hear(own)
            if reporting:
                messages.append(Message(ports, *self._devices[ports.user].encode()))
        self.uplink.submit(messages, [1] * len(messages))
        return pilots
