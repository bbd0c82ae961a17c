"""When pilots go out, and who reports on them."""

from typing import NamedTuple

import numpy as np

from mmcell.algebra.compiled import compiled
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
        periods, now = np.maximum(np.rint(periods_s * TICKS_PER_S), 1), ticks(backlog.time_s)
        rows, plan = _plan(backlog.rows, audiences, periods, now, now + self._frame, self._piloted, self._reported)
        return Due(rows, plan[0], plan[1], plan[2] / TICKS_PER_S) if len(rows) else None

    def _follow(self, users: tuple[UserId, ...]) -> None:
        if users != self._users:
            old = dict(zip(self._users, zip(self._piloted, self._reported, strict=True), strict=True))
            states = np.array([old.get(user, (-np.inf, -np.inf)) for user in users]).reshape(-1, 2)
            self._users, (self._piloted, self._reported) = users, states.T.copy()


@compiled
def _plan(
    backlogged: Array, audiences: Array, periods: Array, now: int, end: int, piloted: Array, reported: Array
) -> tuple[Array, Array]:
    """The rows that report in the frame from `now` to `end`, and the other fields of `Due`. Times are in ticks."""
    base, last = np.full(len(audiences), np.inf), np.full(len(audiences), np.inf)
    for row in backlogged:
        if periods[row] < np.inf:
            base[audiences[row]] = min(base[audiences[row]], periods[row])
            last[audiences[row]] = min(last[audiences[row]], piloted[row])
    latest = np.full(len(audiences), -np.inf)
    rows, plan, count = np.empty_like(backlogged), np.empty((3, len(backlogged))), 0
    for row in backlogged:
        own = audiences[row]
        start = max(last[own] + base[own], now)
        if periods[row] < np.inf and start < end:
            rounds = np.ceil((end - start) / base[own])
            latest[own] = start + (rounds - 1) * base[own]
            if reported[row] + periods[row] < latest[own] + base[own]:
                repeats = max(np.rint(rounds * base[own] / periods[row]), 1)
                reported[row], rows[count] = latest[own], row
                plan[0, count], plan[1, count], plan[2, count] = repeats, rounds, base[own]
                count += 1
    for row in range(len(audiences)):
        piloted[row] = max(piloted[row], latest[audiences[row]])
    return rows[:count], plan[:, :count]
