"""What real hardware does to the signals. Each error is drawn from the seed, and the base station is never told it.

Ideal hardware is an impairment that does nothing. Measurements are `[tone, row, polarisation, port]`, and like every
channel here they are conjugates of the physical ones.
"""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np

from mmcell.radio.antennas import phasor
from mmcell.randomness import UserNoise, stream
from mmcell.scenario import sections
from mmcell.units import Array, UserId

WALK_STEP_S = 1e-4
"""A phase walk is drawn at these steps, and is straight between them."""


class Distortion:
    """A transmitter's error, which follows each of its beams and has the share `evm²` of that beam's power."""

    def __init__(self, evm: float, noise: UserNoise) -> None:
        self._share, self._noise = evm**2, noise

    def on_data(self, sinr: Array, more: Array | float) -> Array:
        """The total power stays, so only a layer's own distortion changes its SINR. `more` adds to that share."""
        share = self._share + more
        return sinr / (1 + share * (1 + sinr))

    def on_pilots(self, user: UserId, heard: Array, uplink: bool) -> Array:
        """Each pilot has an error of its own, which all who receive it hear alike."""
        if not self._share:
            return heard
        shape = (*heard.shape[:2], 1, 1) if uplink else (len(heard), 1, *heard.shape[2:])
        return heard * (1 + self._noise.circular([user], shape, self._share)[0])


class Calibration:
    """What is left of the difference between each of a station's receive chains and its transmit chain."""

    def __init__(self, settings: sections.Hardware, seed: int, shape: tuple[int, int]) -> None:
        """`shape` has the polarisations and the most chains of each."""
        gain_db, phase_deg = stream(seed, "calibration").normal(size=(2, *shape))
        errors = 10 ** (settings.calibration_db * gain_db / 20) * phasor(settings.calibration_deg * phase_deg / 360)
        self._errors = errors.astype(np.complex64) if settings.calibration_db or settings.calibration_deg else None

    def on_uplink(self, heard: Array) -> Array:
        return heard if self._errors is None else heard * self._errors[:, : heard.shape[-1]]


class Oscillators:
    """Each device's carrier, against the station's: an offset in frequency, and a phase that walks at random."""

    def __init__(self, settings: sections.Hardware, seed: int) -> None:
        self._seed, self._step_turns = seed, settings.phase_walk_deg / 360 * math.sqrt(WALK_STEP_S / 1e-3)
        self.offset_hz = cache(lambda user: settings.carrier_offset_hz * stream(seed, "carrier offset", user).normal())
        self._walks: dict[UserId, Array] = {}

    def turns(self, user: UserId, time_s: float) -> float:
        step, part = divmod(time_s / WALK_STEP_S, 1.0)
        if self._step_turns and len(self._walks.get(user, ())) < step + 2:  # a longer walk starts as the shorter did
            self._walks[user] = stream(self._seed, "phase walk", user).normal(size=2 * int(step) + 1000).cumsum()
        walked = self._walks[user][int(step) : int(step) + 2] @ (1 - part, part) if self._step_turns else 0.0
        return self.offset_hz(user) * time_s + self._step_turns * float(walked)


class Clocks:
    """Each device's timing. It drifts against the station's, and its uplink is sent a little early or late."""

    def __init__(self, settings: sections.Hardware, seed: int) -> None:
        deviations = np.array([settings.timing_offset_ns, settings.timing_drift_ppb]) * 1e-9
        self._drawn = cache(lambda user: (deviations * stream(seed, "clock", user).normal(size=2)).tolist())

    def delay_s(self, user: UserId, time_s: float, uplink: bool) -> float:
        """What seems to be added to every path. A device whose clock is late sends late, and hears early."""
        offset_s, drift = self._drawn(user)
        return offset_s + drift * time_s if uplink else -drift * time_s


class Impairments:
    """All of them, as one scheme meets them in one cell. A device has the same errors in every cell and scheme."""

    def __init__(
        self, settings: sections.Hardware, seed: int, calibration: Calibration, noise: UserNoise, subcarrier_hz: float
    ) -> None:
        self._distortion, self._calibration = Distortion(settings.evm, noise), calibration
        self._oscillators, self._clocks = Oscillators(settings, seed), Clocks(settings, seed)
        self._speed_ratio = cache(lambda user: max(1 + settings.speed_error * stream(seed, "speed", user).normal(), 0))
        self._settings, self._subcarrier_hz = settings, subcarrier_hz

    def delay_s(self, user: UserId, time_s: float, uplink: bool) -> float:
        return self._clocks.delay_s(user, time_s, uplink)

    def on_tones(self, user: UserId, time_s: float, heard: Array, tones_hz: Array | float, uplink: bool) -> Array:
        """A measurement on tones that lie so far from the carrier. With 0, the receiver has set its timing by it."""
        turns = self._oscillators.turns(user, time_s) * (-1 if uplink else 1)
        if turns or (self._settings.timing_offset_ns or self._settings.timing_drift_ppb):
            heard = heard * phasor(np.reshape(turns + tones_hz * self.delay_s(user, time_s, uplink), (-1, 1, 1, 1)))
        heard = self._distortion.on_pilots(user, heard, uplink)
        return self._calibration.on_uplink(heard) if uplink else heard

    def on_data(self, sinr: Array, users: Sequence[UserId]) -> Array:
        """`[layer, ...]`, with each layer's user. A carrier offset spreads each subcarrier into the others."""
        if not self._settings.carrier_offset_hz:
            return self._distortion.on_data(sinr, 0.0)
        offsets = np.array([self._oscillators.offset_hz(user) for user in users]) / self._subcarrier_hz
        return self._distortion.on_data(sinr, 1 / (np.sinc(offsets[:, None]) ** 2 + 1e-12) - 1)

    def told_speeds(self, users: Sequence[UserId], speeds_mps: Array) -> Array:
        return speeds_mps * [self._speed_ratio(user) for user in users] if self._settings.speed_error else speeds_mps
