"""The soundings and the pilots of `predictive`, through the true channel."""

import numpy as np

from mmcell.air.sounding import fading_speeds, receiver_of
from mmcell.channel.truth import Channel
from mmcell.feedback.path_gains import PortPilots
from mmcell.jsdm.factors import adjoint
from mmcell.learning.path_tracking import MOST_PATHS, TONES, ScatteredSounding, scattered_tones, tone_grid_hz
from mmcell.radio.carrier import Radio
from mmcell.randomness import UserNoise, stream
from mmcell.scenario.sections import Covariance
from mmcell.station.ports import PilotBeams, Ports
from mmcell.units import Array


class PathAir:
    def __init__(self, radio: Radio, settings: Covariance, pilot_noise: bool, seed: int) -> None:
        """The sounding has the uplink carrier and the noise of `settings`, and tones of its own."""
        scattered = {"tones": TONES, "tone_khz": tone_grid_hz(radio.bandwidth_hz) / 1e3}
        receiver = receiver_of(radio, settings.model_copy(update=scattered), 0.0)
        self.carrier_ratio, self.sounding_noise, self._pilot_noise = receiver.carrier_ratio, receiver.noise, pilot_noise
        self._tones = stream(seed, "scattered tones")
        self._uplink, self._downlink = UserNoise(seed, "path sounding"), UserNoise(seed, "path pilots")

    def sound(self, channel: Channel, time_s: float, rows: Array) -> ScatteredSounding:
        """The users `rows` each send a symbol on each of some tones, which hop from one sounding to the next."""
        radio, users = channel.radio, tuple(channel.users[row] for row in rows)
        tones_hz = scattered_tones(radio.bandwidth_hz, self._tones)
        snapshots = np.zeros((0, len(tones_hz), radio.array.size), np.complex64)
        if users:
            uplink_hz = radio.carrier_hz * self.carrier_ratio
            snapshots = channel.focused.uplink_response(time_s, uplink_hz, tones_hz)[rows]
            snapshots += self._uplink.circular(users, snapshots.shape[1:], self.sounding_noise)
        return ScatteredSounding(time_s, users, tones_hz, snapshots, fading_speeds(channel)[rows])

    def measure(self, channel: Channel, time_s: float, ports: list[Ports], beams: PilotBeams) -> list[PortPilots]:
        """What each device hears. It adds up each port's tones, so `z_p = Σ_tones x_p^H h / √tones` plus noise."""
        users = [own.user for own in ports]
        true = channel.response_at(time_s, beams.tones_hz)[[channel.row_of[user] for user in users]]
        heard = (adjoint(beams.mix) @ beams.signatures.correlate(true)[..., None])[..., 0] / len(beams.tones_hz) ** 0.5
        noise = self._downlink.circular(users, (MOST_PATHS,), self._pilot_noise)[:, : heard.shape[1]]
        heard += noise / np.sqrt([[own.repeats] for own in ports])
        return [
            PortPilots(time_s, own.spacing_s, own.labels, values[: len(own.labels)])
            for own, values in zip(ports, heard, strict=True)
        ]
