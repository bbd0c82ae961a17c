"""Probes through the true channel, and analog reports on their way back."""

from collections.abc import Iterator

import numpy as np

from mmcell.channel.truth import Channel
from mmcell.feedback.analog import Symbols
from mmcell.feedback.reports import Message
from mmcell.jsdm.factors import inner
from mmcell.radio.coherence import band_places
from mmcell.radio.signals import Heard, Probe
from mmcell.randomness import UserNoise

USEFUL_WINDOW = 0.9


class Air:
    def __init__(self, noise: UserNoise, uplink_hz: float, noisy_reports: bool) -> None:
        self._noise, self._uplink_hz, self._noisy_reports = noise, uplink_hz, noisy_reports

    def send(self, probe: Probe, channel: Channel) -> list[Heard]:
        """What is heard of each of the probe's users, in noise."""
        heard = list(_in_own_bands(probe, channel) if probe.tones_hz is None else self._on_tones(probe, channel))
        if heard and np.any(probe.noise):
            self._noise.add([it.request.user for it in heard], [it.channel for it in heard], probe.noise)
        return heard

    def carry(self, channel: Channel, message: Message) -> Message:
        """Bits arrive as they were sent. Analog symbols are received with the array's gain, in noise."""
        if not isinstance(symbols := message.payload, Symbols) or not self._noisy_reports:
            return message
        user, radio = message.request.user, channel.radio
        snr = max(channel.power[channel.row_of[user]] * radio.elements * radio.uplink_gain, 1e-9)
        noise = self._noise.circular([user], np.shape(symbols.values), 1 / snr)[0]
        return message._replace(payload=Symbols(symbols.values + noise, 1 / snr))

    def _on_tones(self, probe: Probe, channel: Channel) -> Iterator[Heard]:
        """Each antenna's signal on each tone or, on aimed ports `x_p`, `z_p = Σ_tones x_p^H h / √tones`."""
        assert probe.tones_hz is not None
        if not len(probe.rows):
            return
        if probe.direction == "uplink":
            response = channel.focused.uplink_response(probe.time_s, self._uplink_hz, probe.tones_hz)
        else:
            response = channel.response_at(probe.time_s, probe.tones_hz)
        for row, request in zip(probe.rows.tolist(), probe.requests, strict=True):
            heard = response[row]
            if request.beams is not None:
                heard = inner(request.beams.swapaxes(0, 1), heard.reshape(len(heard), -1, heard.shape[3])).sum(axis=0)
                heard = heard.T.reshape(1, *channel.port_shape, len(heard)) / len(probe.tones_hz) ** 0.5
            yield Heard(heard, request)


def _in_own_bands(probe: Probe, channel: Channel) -> Iterator[Heard]:
    """Bands `Δ` apart tell delays apart only within `1 / Δ`, so a device sets its clock to the start of the best such
    window. That turns all its ports alike, and changes no SINR.
    """
    bandwidth_hz, turns = channel.radio.bandwidth_hz, channel.phase_turns(probe.time_s)
    for row, request in zip(probe.rows.tolist(), probe.requests, strict=True):
        beams = request.beams if probe.shared is None else probe.shared[: len(request.power)]
        delay_s = channel.first_delay_s(row, USEFUL_WINDOW * request.bands / bandwidth_hz)
        heard = channel.on_ports(turns, row, band_places(request.bands) * bandwidth_hz, delay_s, beams)
        yield Heard(heard, request, delay_s * bandwidth_hz)
