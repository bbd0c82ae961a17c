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
        rows, plan = backlog.rows.copy(), np.empty((3, len(backlog.rows)))
        count = _plan(
            audiences,
            periods_s,
            TICKS_PER_S,
            ticks(backlog.time_s),
            self._frame,
            self._piloted,
            self._reported,
            rows,
            plan,
        )
        return Due(rows[:count], *plan[:, :count]) if count else None

    def _follow(self, users: tuple[UserId, ...]) -> None:
        if users != self._users:
            old = dict(zip(self._users, zip(self._piloted, self._reported, strict=True), strict=True))
            states = np.array([old.get(user, (-np.inf, -np.inf)) for user in users]).reshape(-1, 2)
            self._users, (self._piloted, self._reported) = users, states.T.copy()


@compiled
def _plan(
    audiences: Array,
    periods_s: Array,
    ticks_per_s: int,
    now: int,
    frame: int,
    piloted: Array,
    reported: Array,
    rows: Array,
    plan: Array,
) -> int:
    """Returns how many of the backlogged `rows` report. They move to its front, and `plan` gets the rest of `Due`."""
    base, last, latest = (
        np.full(len(audiences), np.inf),
        np.full(len(audiences), np.inf),
        np.full(len(audiences), -np.inf),
    )
    for row in rows:
        if periods_s[row] < np.inf:
            own = audiences[row]
            base[own] = min(base[own], max(np.rint(periods_s[row] * ticks_per_s), 1))
            last[own] = min(last[own], piloted[row])
    count = 0
    for row in rows:
        own, period = audiences[row], max(np.rint(periods_s[row] * ticks_per_s), 1)
        start = max(last[own] + base[own], now)
        if period < np.inf and start < now + frame:
            rounds = np.ceil((now + frame - start) / base[own])
            latest[own] = start + (rounds - 1) * base[own]
            if reported[row] + period < latest[own] + base[own]:
                reported[row], rows[count] = latest[own], row
                plan[0, count] = max(np.rint(rounds * base[own] / period), 1)
                plan[1, count], plan[2, count] = rounds, base[own] / ticks_per_s
                count += 1
    for row in range(len(audiences)):
        piloted[row] = max(piloted[row], latest[audiences[row]])
    return count
