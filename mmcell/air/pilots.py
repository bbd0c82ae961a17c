"""Downlink pilots through the true channel, and analog reports on their way back."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from mmcell.channel.truth import Channel
from mmcell.feedback.analog import Symbols
from mmcell.feedback.reports import Measurement, Message
from mmcell.radio.coherence import band_places
from mmcell.randomness import UserNoise
from mmcell.station.training import Pilots
from mmcell.units import Array

USEFUL_WINDOW = 0.9


class PilotAir:
    def __init__(self, noise: UserNoise | None, uplink_gain: float) -> None:
        """`uplink_gain` is a device's transmit power over the base station's."""
        self._noise, self._uplink_gain = noise, uplink_gain

    def measure(self, channel: Channel, time_s: float, pilots: Pilots) -> Iterator[Measurement]:
        """What each listener hears in its own bands. A pilot with all the power has unit noise, in the channel's scale.

        Bands `Δ` apart tell delays apart only within `1 / Δ`, so a device sets its clock to the start of the best such
        window. That turns all its ports alike, and changes no SINR.
        """
        bandwidth_hz, turns = channel.radio.bandwidth_hz, channel.phase_turns(time_s)
        for row, request in zip(pilots.rows.tolist(), pilots.requests, strict=True):
            beams = request.beams if pilots.shared is None else pilots.shared[: len(request.power)]
            delay_s = channel.first_delay_s(row, USEFUL_WINDOW * request.bands / bandwidth_hz)
            heard = channel.on_ports(turns, row, _bands_hz(request.bands, bandwidth_hz), delay_s, beams)
            if self._noise is not None:
                noise = self._noise.pooled(request.user, heard.shape)
                heard += noise if pilots.sharing == 1 else noise * np.float32(pilots.sharing**0.5)
            yield Measurement(heard, request, delay_s * bandwidth_hz)

    def carry(self, channel: Channel, message: Message) -> Message:
        """Bits arrive as they were sent. Analog symbols are received with the array's gain, in noise."""
        if not isinstance(symbols := message.payload, Symbols) or self._noise is None:
            return message
        user = message.request.user
        snr = max(channel.power[channel.row_of[user]] * channel.radio.array.size * self._uplink_gain, 1e-9)
        noise = self._noise.circular([user], np.shape(symbols.values), 1 / snr)[0]
        return message._replace(payload=Symbols(symbols.values + noise, 1 / snr))


@lru_cache(256)
def _bands_hz(bands: int, bandwidth_hz: float) -> Array:
    return band_places(bands) * bandwidth_hz
