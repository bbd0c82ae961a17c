"""The gait of walkers, whose speed rises and falls with each step."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from mmcell.randomness import uniform
from mmcell.units import Array

STEP_RATES_HZ = (1.8, 2.2)


@dataclass(frozen=True)
class Gaits:
    """Each user's speed is its mean speed times `1 + sway sin(2π step_hz t + phase)`."""

    sway: Array
    step_hz: Array
    phase_rad: Array

    @classmethod
    def draw(cls, user_keys: Array, sway: Array) -> Self:
        slowest, fastest = STEP_RATES_HZ
        step_hz = slowest + (fastest - slowest) * uniform(user_keys, "step rate")
        return cls(sway, step_hz, 2 * np.pi * uniform(user_keys, "step phase"))

    def paced_time_s(self, start_s: float, end_s: float) -> Array:
        """How long each user would take at its mean speed for the way that it covers from `start_s` to `end_s`."""
        rate = 2 * np.pi * self.step_hz
        swing = np.cos(rate * start_s + self.phase_rad) - np.cos(rate * end_s + self.phase_rad)
        return (end_s - start_s) + self.sway * swing / rate
