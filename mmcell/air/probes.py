"""Probes through the true channel, and analog reports on their way back."""

from collections.abc import Callable, Iterator

import numpy as np

from mmcell.air.impairments import Impairments
from mmcell.channel.truth import Channel
from mmcell.feedback.analog import Symbols
from mmcell.feedback.reports import Message
from mmcell.jsdm.factors import inner
from mmcell.radio.coherence import band_places
from mmcell.radio.signals import Heard, Probe
from mmcell.randomness import UserNoise
from mmcell.units import Array, UserId

USEFUL_WINDOW = 0.9


class Air:
    def __init__(
        self,
        noise: UserNoise,
        uplink_hz: float,
        noisy_reports: bool,
        impairments: Impairments,
        colliders: Callable[[Probe], tuple[Channel, list[list[UserId]]]],
    ) -> None:
        """`colliders` gives the channel to the other cells' users, and those of them on each sounder's comb."""
        self._noise, self._uplink_hz, self._noisy_reports = noise, uplink_hz, noisy_reports
        self._impairments, self._colliders = impairments, colliders

    def send(self, probe: Probe, channel: Channel, floors: Array) -> list[Heard]:
        """What is heard of each of the probe's users, in noise. Each user's channel is over its floor."""
        heard = list(self._in_own_bands(probe, channel) if probe.tones_hz is None else self._on_tones(probe, channel))
        if probe.direction == "uplink" and probe.tones_hz is None:
            self._contaminate(probe, heard, floors[probe.rows])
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
        if uplink := probe.direction == "uplink":
            response = channel.focused.uplink_response(probe.time_s, self._uplink_hz, probe.tones_hz)
        else:
            response = channel.response_at(probe.time_s, probe.tones_hz)
        for row, request in zip(probe.rows.tolist(), probe.requests, strict=True):
            heard = response[row]
            if probe.symbols:  # free knowledge costs nothing, and passes through no hardware
                heard = self._impairments.on_tones(request.user, probe.time_s, heard, probe.tones_hz, uplink)
            if request.beams is not None:
                heard = inner(request.beams.swapaxes(0, 1), heard.reshape(len(heard), -1, heard.shape[3])).sum(axis=0)
                heard = heard.T.reshape(1, *channel.port_shape, len(heard)) / len(probe.tones_hz) ** 0.5
            yield Heard(heard, request)

    def _in_own_bands(self, probe: Probe, channel: Channel) -> Iterator[Heard]:
        """Bands `Δ` apart tell delays apart only within `1 / Δ`, so a receiver sets its clock to the start of the best
        such window. That turns all ports alike, and changes no SINR. In TDD the uplink has the downlink's channel.
        """
        bandwidth_hz, turns = channel.radio.bandwidth_hz, channel.phase_turns(probe.time_s)
        uplink = probe.direction == "uplink"
        for row, request in zip(probe.rows.tolist(), probe.requests, strict=True):
            beams = request.beams if probe.shared is None else probe.shared[: len(request.power)]
            delay_s = channel.first_delay_s(row, USEFUL_WINDOW * request.bands / bandwidth_hz)
            heard = channel.on_ports(turns, row, band_places(request.bands) * bandwidth_hz, delay_s, beams)
            heard = self._impairments.on_tones(request.user, probe.time_s, heard, 0.0, uplink)
            delay_s += self._impairments.delay_s(request.user, probe.time_s, uplink)
            yield Heard(heard, request, delay_s * bandwidth_hz)

    def _contaminate(self, probe: Probe, heard: list[Heard], floors: Array) -> None:
        """Add the soundings of other cells' users that share a comb. Each cell scrambles its tones in its own way."""
        strangers, colliders = self._colliders(probe)
        turns = strangers.phase_turns(probe.time_s) if any(colliders) else np.zeros(0)
        for (values, request, _), users, floor in zip(heard, colliders, floors.tolist(), strict=True):
            tones_hz = band_places(request.bands) * strangers.radio.bandwidth_hz
            for user in users:
                scrambling = np.sign(self._noise.circular([user], (request.bands, 1, 1, 1), 1.0)[0])
                values += (
                    strangers.on_ports(turns, strangers.row_of[user], tones_hz, 0.0, request.beams)
                    * scrambling
                    / floor**0.5
                )
