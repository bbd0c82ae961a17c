"""The way from the base station's pilots to the devices, and from their reports to the uplink."""

from collections.abc import Callable

import numpy as np

from mmcell.air.pilots import PilotAir
from mmcell.channel.truth import Channel
from mmcell.feedback.reports import Message, Report
from mmcell.sim.uplink import Uplink
from mmcell.station.backlog import Backlog
from mmcell.station.training import Pilots, Training
from mmcell.units import UserId


class FeedbackLoop:
    sounding_tones = 0
    """It needs no soundings besides those from which the covariances are learned."""

    def __init__(self, training: Training, air: PilotAir, new_report: Callable[[], Report], uplink: Uplink) -> None:
        self._training, self._air, self._new_report, self.uplink = training, air, new_report, uplink
        self._devices: dict[UserId, Report] = {}

    def train(self, backlog: Backlog, channel: Channel) -> Pilots | None:
        """Send the pilots that are due in this frame, and start the reports on their way."""
        pilots = self._training.pilots(backlog) if len(backlog.rows) else None
        if pilots is not None:
            messages = []
            for measurement in self._air.measure(channel, backlog.time_s, pilots):
                if measurement.user not in self._devices:
                    self._devices[measurement.user] = self._new_report()
                message = Message(measurement.request, *self._devices[measurement.user].encode(measurement))
                messages.append(self._air.carry(channel, message))
            reporting = np.flatnonzero(pilots.repeats)
            self.uplink.submit([messages[index] for index in reporting], pilots.repeats[reporting].tolist())
        return pilots
