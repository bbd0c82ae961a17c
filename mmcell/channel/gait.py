"""The gait of walkers, whose speed rises and falls with each step."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from mmcell.algebra.compiled import compiled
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
        return cls(sway, *_steps(user_keys.tobytes()))

    def paced_time_s(self, start_s: float, end_s: float) -> Array:
        """How long each user would take at its mean speed for the way that it covers from `start_s` to `end_s`."""
        paced_s = np.empty(len(self.sway))
        _fill_paced(self.sway, self.step_hz, self.phase_rad, float(start_s), float(end_s), paced_s)
        return paced_s


@lru_cache(1)  # the same people walk on from one update to the next
def _steps(user_keys: bytes) -> tuple[Array, Array]:
    """Their rates and their phases."""
    keys, (slowest, fastest) = np.frombuffer(user_keys, np.uint64), STEP_RATES_HZ
    return slowest + (fastest - slowest) * uniform(keys, "step rate"), 2 * np.pi * uniform(keys, "step phase")


@compiled
def _fill_paced(sway: Array, step_hz: Array, phase_rad: Array, start_s: float, end_s: float, paced_s: Array) -> None:
    for user in range(len(paced_s)):
        rate = 2 * math.pi * step_hz[user]
        swing = math.cos(rate * start_s + phase_rad[user]) - math.cos(rate * end_s + phase_rad[user])
        paced_s[user] = (end_s - start_s) + sway[user] * swing / rate
