"""The integer clock, and the order of what happens at one tick."""

from collections.abc import Generator
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import simpy
from simpy.events import EventPriority

from mmcell.units import TICKS_PER_S

Process: TypeAlias = Generator[simpy.Event, Any, None]


class Phase(IntEnum):
    """Within a tick, the world changes first, then the base station learns, and then it transmits."""

    ACCOUNTS = 2  # of the frame that has just ended; 0 and 1 are SimPy's own
    PEOPLE = 3
    GEOMETRY = 4
    BLOCKERS = 5
    SOUNDING = 6
    ESTIMATE = 7
    TRAINING = 8
    REPORTS = 9
    FRAME = 10


class Timing(NamedTuple):
    """A run's time scales, in ticks. Each is a whole number of frames."""

    frame: int
    update: int
    """From one geometry update to the next."""
    interval: int
    """Of the users' log."""
    warmup: int
    end: int

    @property
    def frame_s(self) -> float:
        return self.frame / TICKS_PER_S

    @property
    def frames(self) -> int:
        return self.end // self.frame


class Clock(simpy.Environment):
    """An environment whose `now` counts nanoseconds."""

    @property
    def tick(self) -> int:
        return int(self.now)

    @property
    def time_s(self) -> float:
        return self.now / TICKS_PER_S

    def at(self, tick: int, phase: Phase) -> simpy.Event:
        """An event in that phase of that tick, or of this one if it has passed."""
        event = simpy.Event(self)
        event._ok, event._value = True, None  # as in SimPy's Timeout, which takes no priority
        self.schedule(event, EventPriority(phase), max(tick - self.now, 0))
        return event
