"""Downlink pilots through the true channel, and analog reports on their way back."""

from dataclasses import replace

import numpy as np

from mmcell.channel.truth import Channel
from mmcell.feedback.analog import Symbols
from mmcell.feedback.reports import Measurement, Message
from mmcell.jsdm.factors import projected
from mmcell.randomness import UserStreams
from mmcell.station.training import Pilots


class PilotAir:
    def __init__(self, noise: UserStreams | None, uplink_gain: float) -> None:
        """`uplink_gain` is a device's transmit power over the base station's."""
        self._noise, self._uplink_gain = noise, uplink_gain

    def measure(self, channel: Channel, time_s: float, pilots: Pilots) -> list[Measurement]:
        """What each listener hears. A pilot with all the power has unit noise, in the channel's scale."""
        heard = channel.response(time_s, pilots.rows)
        heard = heard if pilots.sent is None else projected(heard, pilots.sent)
        if self._noise is not None:
            users = [request.user for request in pilots.requests]
            heard = heard + self._noise.complex_noise(users, heard.shape[1:], pilots.sharing)
        return [Measurement(own[:, : len(it.power)], it) for own, it in zip(heard, pilots.requests, strict=True)]

    def carry(self, channel: Channel, message: Message) -> Message:
        """Bits arrive as they were sent. Analog symbols are received with the array's gain, in noise."""
        if not isinstance(symbols := message.payload, Symbols) or self._noise is None:
            return message
        user = message.request.user
        snr = max(channel.power[channel.row_of[user]] * channel.radio.array.size * self._uplink_gain, 1e-9)
        noise = self._noise.complex_noise([user], np.shape(symbols.values), 1 / snr)[0]
        return replace(message, payload=Symbols(symbols.values + noise, 1 / snr))
