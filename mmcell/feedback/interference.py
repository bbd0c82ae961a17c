"""Each device's slow measure of the other cells' interference, and what it has told its base station of it."""

import math
from collections.abc import Sequence

import numpy as np

from mmcell.radio.roster import Roster
from mmcell.units import Array, UserId, from_db, to_db

MEMORY_S = 0.05
LEAST_CHANGE_DB = 1.0
LEVEL_BITS = 6
"""A level is told in whole decibels, from 0 to 63."""


class InterferenceLevels:
    """A user's floor is its mean noise and interference, over the noise alone. The rows are the roster's."""

    floors: Array
    """As last told."""
    _served_shares: Array
    """The share of recent frames in which a user was served, ..."""
    _means: Array
    _frames: Array
    """... its mean interference so far, and the frames in that."""

    def __init__(self, frame_s: float, period: int) -> None:
        """Devices may tell their floors once in each `period` of ticks."""
        self._period, self.next_tick = period, 0
        self._least_step = min(frame_s / MEMORY_S, 1.0)
        self._started, self.roster = False, Roster()
        self.roster.keep_rows(self, floors=1.0, _served_shares=0.0, _means=0.0, _frames=0.0)

    def weights(self, users: tuple[UserId, ...]) -> Array:
        """What interference at each of some users costs: it counts only while they are served.

        Taking all of it away would gain `ln(floor)`, which is about `(floor - 1) / √floor`. The price of its last unit,
        `1 / floor`, would give up on those who suffer most.
        """
        row_of = {user: row for row, user in enumerate(self.roster.users)}
        return (self._served_shares / np.sqrt(self.floors))[[row_of[user] for user in users]]

    def restart(self, user: UserId) -> None:
        """After a handover, other cells interfere."""
        self._frames[self.roster.users.index(user)] = 0

    def measure(self, interference: Array, served: Sequence[Array]) -> None:
        """One frame's covariances of interference `[user, instant, port, port, subband]`, and each cell's served users.

        The means start with the first interference, since no cell sends before it has learned its users.
        """
        self._started = self._started or bool(interference.any())
        if not self._started:
            return
        is_served = np.bincount(np.concatenate(served), minlength=len(self.roster.users))
        self._frames += 1
        steps = np.maximum(1 / self._frames, self._least_step)
        powers = interference.diagonal(axis1=2, axis2=3).real
        self._means += steps * (powers.sum(axis=(1, 2, 3)) / math.prod(powers.shape[1:]) - self._means)
        self._served_shares += steps * (is_served - self._served_shares)

    def tell(self, tick: int) -> int:
        """If it is time, those whose floor has moved tell the new one. Returns the bits that this takes."""
        if tick < self.next_tick:
            return 0
        self.next_tick = (tick // self._period + 1) * self._period
        measured_db = np.minimum(to_db(1 + self._means), 2**LEVEL_BITS - 1)
        moved = np.abs(measured_db - to_db(self.floors)) > LEAST_CHANGE_DB
        self.floors = np.where(moved, from_db(np.rint(measured_db)), self.floors)
        return LEVEL_BITS * int(moved.sum())
