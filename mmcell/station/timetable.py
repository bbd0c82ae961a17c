"""When pilots go out, and who reports on them."""

from typing import NamedTuple

import numpy as np

from mmcell.station.backlog import Backlog
from mmcell.units import TICKS_PER_S, Array, UserId, ticks


class Due(NamedTuple):
    """The reports of one frame."""

    rows: Array
    repeats: Array
    """How many each user sends. It is above 1 only for a period that is shorter than a frame."""
    rounds: Array
    """How many times the pilots of its audience go out."""
    periods_s: Array
    """The period of those pilots."""


class Timetable:
    """An audience is a set of users who hear the same pilots: a group, or everyone.

    Its pilots go out at the shortest period of its backlogged members. Each member reports on the last pilots before
    its own period is up.
    """

    def __init__(self, frame_s: float) -> None:
        self._frame = ticks(frame_s)
        self._users: tuple[UserId, ...] = ()
        self._piloted, self._reported = np.zeros((2, 0))
        """The tick of each user's last pilots, and of its last report."""

    def due(self, backlog: Backlog, audiences: Array, periods_s: Array) -> Due | None:
        """`audiences` numbers each known user's audience. A user whose period is infinite never reports."""
        self._follow(backlog.knowledge.covariances.users)
        rows, now = backlog.rows[np.isfinite(periods_s[backlog.rows])], ticks(backlog.time_s)
        periods, own = np.maximum(np.rint(periods_s[rows] * TICKS_PER_S), 1), audiences[rows]
        base, last = np.full((2, len(audiences)), np.inf)
        np.minimum.at(base, own, periods)
        np.minimum.at(last, own, self._piloted[rows])
        starts = np.maximum(last[own] + base[own], now)
        if not (sounds := starts < now + self._frame).any():
            return None
        rows, own, periods, starts, base = rows[sounds], own[sounds], periods[sounds], starts[sounds], base[own[sounds]]
        rounds = np.ceil((now + self._frame - starts) / base)
        latest = np.full(len(audiences), -np.inf)
        latest[own] = starts + (rounds - 1) * base
        self._piloted = np.maximum(self._piloted, latest[audiences])
        reports = self._reported[rows] + periods < latest[own] + base
        self._reported[rows[reports]] = latest[own[reports]]
        repeats = np.maximum(np.rint(rounds * base / periods), 1)
        return (
            Due(rows[reports], repeats[reports], rounds[reports], base[reports] / TICKS_PER_S)
            if reports.any()
            else None
        )

    def _follow(self, users: tuple[UserId, ...]) -> None:
        if users != self._users:
            old = dict(zip(self._users, zip(self._piloted, self._reported, strict=True), strict=True))
            states = np.array([old.get(user, (-np.inf, -np.inf)) for user in users]).reshape(-1, 2)
            self._users, (self._piloted, self._reported) = users, states.T.copy()
