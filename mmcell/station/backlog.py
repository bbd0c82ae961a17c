"""Who is waiting for data in a frame, and how much each one deserves under proportional fairness."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mmcell.algebra.compiled import compiled
from mmcell.learning.knowledge import Knowledge
from mmcell.scenario import sections
from mmcell.units import Array, UserId

LEAST_RATE = 0.01
"""A stream counts for this many bit/s/Hz at least, so that one which carries nothing cannot shut others out."""


class Fairness:
    """Running means of what each user has been given, over the frames in which it was backlogged.

    Until a user has been backlogged for the length of their memory, they are plain means of all its frames. So no
    made-up first value lingers.
    """

    def __init__(self, settings: sections.Scheduler, frame_s: float) -> None:
        self.proportional = settings.fairness == "proportional"
        self._step = min(1e3 * frame_s / settings.fairness_ms, 0.5)
        self.users: tuple[UserId, ...] = ()
        self.rate, self.share, self.waited, self._frames = np.zeros((4, 0))
        """Bit/s/Hz; the share of frames in which it was served; the frames since then; and the frames that count."""

    def follow(self, users: tuple[UserId, ...]) -> None:
        if users != self.users:
            old = dict(zip(self.users, zip(self.rate, self.share, self.waited, self._frames, strict=True), strict=True))
            states = np.array([old.get(user, (LEAST_RATE, 1.0, 0.0, 1.0)) for user in users]).reshape(-1, 4)
            self.users, (self.rate, self.share, self.waited, self._frames) = users, states.T.copy()

    def record(self, backlogged: Array, served: Array, granted: Array) -> None:
        _record(backlogged, served, granted, self._step, self.rate, self.share, self.waited, self._frames)


@compiled
def _record(
    backlogged: Array,
    served: Array,
    granted: Array,
    least_step: float,
    rate: Array,
    share: Array,
    waited: Array,
    frames: Array,
) -> None:
    for row in range(len(waited)):
        waited[row] += 1
    for row in backlogged:
        frames[row] += 1
        step = max(1 / frames[row], least_step)
        rate[row] *= 1 - step
        share[row] *= 1 - step
    for stream, row in enumerate(served):
        step = max(1 / frames[row], least_step)
        rate[row] += step * max(granted[stream], LEAST_RATE)
        share[row] += step
        waited[row] = 0


@dataclass(frozen=True, eq=False)
class Backlog:
    """The users who could be served in one frame. A row is a user's index in `knowledge`."""

    time_s: float
    knowledge: Knowledge
    rows: Array
    """Those who have data, and a channel that is believed to be usable."""
    fairness: Fairness
    middle_s: float
    """Beams are held for the whole frame, so they are aimed at the channel of its middle."""

    @cached_property
    def bit_values(self) -> Array:
        """What a bit is worth to each user: one over its mean rate, or 1 without fairness."""
        return 1 / (self.fairness.rate + 1e-12) if self.fairness.proportional else np.ones(len(self.fairness.rate))

    @cached_property
    def weights(self) -> Array:
        """Each user's expected rate over its mean rate, or 1 without fairness."""
        if not self.fairness.proportional:
            return self.bit_values
        return np.log2(1 + self.knowledge.snr / len(self.rows)) * self.bit_values

    @cached_property
    def by_group(self) -> dict[int, list[int]]:
        """Each group's backlogged members, the most deserving first."""
        members: dict[int, list[int]] = {}
        ranked = self.ranked(self.rows)
        for row, group in zip(ranked.tolist(), self.knowledge.group[ranked].tolist(), strict=True):
            members.setdefault(group, []).append(row)
        return dict(sorted(members.items()))

    def first_of_each_group(self) -> Array:
        """The most deserving member of each group, in order of row."""
        return np.array(sorted([rows[0] for rows in self.by_group.values()])) if self.knowledge.several else self.rows

    def ranked(self, rows: Array) -> Array:
        """By weight or, without fairness, in turn."""
        claims = self.weights if self.fairness.proportional else self.fairness.waited
        return rows[(-claims[rows]).argsort(kind="stable")]

    def most_deserving(self, rows: Array, most: int) -> Array:
        return rows if len(rows) <= most else np.sort(self.ranked(rows)[:most])
