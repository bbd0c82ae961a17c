"""Downlink training, and the report that each user makes of it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mmcell.channel.truth import Channel
from mmcell.feedback.quantized import distortion, quantize
from mmcell.jsdm.factors import energy, projected
from mmcell.randomness import UserStreams
from mmcell.scenario import Scenario
from mmcell.units import Array, UserId, from_db

MISMATCH = 1e-3
"""The share of a channel's power that is expected to lie outside its estimated covariance, evenly over all angles."""


@dataclass(frozen=True)
class Report:
    """`T^H h` plus noise, as the base station receives it."""

    user: UserId
    time_s: float
    """When it was measured."""
    beams: Array | None
    """The orthonormal training beams `T`, as `[beam, antenna]`, or `None` for the antennas themselves."""
    values: Array
    """`[subband, beam]`."""
    noise: Array
    """The variance of each beam's error."""
    bits: float
    """Over all coherence bands."""


@dataclass(frozen=True)
class Pilots:
    """One training: who listens, and on which beams."""

    rows: Array
    symbols: int
    """In each coherence band."""
    beams: Array | None = None
    """`[group, beam, antenna]`, orthonormal within a group, with zeros for padding; `None` trains each antenna."""
    dims: Array | None = None
    """Each group's `b_g`."""
    group: Array | None = None
    """Each listener's group."""
    shared: bool = False
    """Whether the groups use the same symbols, and so share the power and hear each other."""


class Feedback:
    """Users measure the pilots in noise, and send what they measured."""

    def __init__(self, scenario: Scenario, bands: int, scheme: str) -> None:
        self._settings, self._bands = scenario.csit, bands
        self._uplink_gain = from_db(scenario.users.tx_power_dbm - scenario.cell.tx_power_dbm)
        self._noise = UserStreams(scenario.seed, "pilots", scheme)

    @property
    def bits_per_coefficient(self) -> float:
        """For all the bands together."""
        return self._bands * (
            self._settings.analog_bits if self._settings.feedback == "analog" else self._settings.bits
        )

    @property
    def distortion(self) -> float:
        return distortion(self._settings.bits) if self._settings.feedback == "quantized" else 0.0

    def heard(self, users: Sequence[UserId], clean: Array, noise: float = 1.0) -> Array:
        """Pilots with all the power have unit noise, in the channel's scale."""
        return clean + self._noise.complex_noise(users, clean.shape[1:], noise) if self._settings.noise else clean

    def reports(self, channel: Channel, time_s: float, pilots: Pilots, modes: Array) -> list[Report]:
        """`modes` are the listeners' believed covariances, which set the scale that both ends use for each beam."""
        users = [channel.users[row] for row in pilots.rows]
        values, antennas = channel.response(time_s, pilots.rows), modes.shape[2]
        power = energy(modes).sum(axis=1, keepdims=True, dtype=float) / antennas
        beams: Sequence[Array | None] = [None] * len(users)
        dims, expected, noise = np.full(len(users), antennas), power * np.ones(antennas), 1.0
        leakage: Array | float = 0.0
        if pilots.beams is not None and pilots.dims is not None:
            own, dims = pilots.beams[pilots.group], pilots.dims[pilots.group]
            sent = own
            if pilots.shared:
                sent, noise = pilots.beams.sum(axis=0), len(pilots.beams)
                leakage = _beam_variances(modes, sent - own)
            values, expected = projected(values, sent), _beam_variances(modes, own) + MISMATCH * power
            beams = list(own)
        error = np.zeros_like(expected) + noise * self._settings.noise + leakage
        values, added = self._send(channel, pilots.rows, self.heard(users, values, noise), expected + error)
        error += added
        return [
            Report(user, time_s, beam, values[row], error[row], float(dims[row] * self.bits_per_coefficient))
            for row, (user, beam) in enumerate(zip(users, beams, strict=True))
        ]

    def _send(self, channel: Channel, rows: Array, values: Array, variance: Array) -> tuple[Array, Array]:
        """What arrives, without bias, and the variance that the way there has added."""
        scale = np.sqrt(variance).astype(np.float32)[:, None]
        if self._settings.feedback == "quantized":
            kept = 1 - self.distortion
            return quantize(values / scale, self._settings.bits) * (scale / kept), variance * self.distortion / kept
        snr = np.maximum(channel.power[rows, None] * channel.radio.array.size * self._uplink_gain, 1e-9)
        deviation = scale / np.sqrt(snr[:, None]).astype(np.float32)
        users = [channel.users[row] for row in rows]
        return self.heard(users, values / deviation) * deviation, variance / snr * self._settings.noise


def _beam_variances(modes: Array, beams: Array) -> Array:
    """`t^H R t`, as `[user, beam]`."""
    return energy(projected(beams, modes)).astype(float)
