"""Whom to serve: proportional fairness, what a scheduler is shown, and the paper's schedulers."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mmcell.errors import InputError
from mmcell.jsdm.selection import Occupancy
from mmcell.learning.knowledge import Knowledge
from mmcell.scenario import Scenario, sections
from mmcell.units import Array, UserId

FIRST_RATE = 1.0
LEAST_RATE = 0.01
"""A stream counts for this many bit/s/Hz at least, so that one which carries nothing cannot shut others out."""


class Fairness:
    """Running means of what each user has been given, over the frames in which it wanted something."""

    def __init__(self, scenario: Scenario) -> None:
        self.proportional = scenario.scheduler.fairness == "proportional"
        self._step = min(scenario.frame_ms / scenario.scheduler.fairness_ms, 0.5)
        self._users: tuple[UserId, ...] = ()
        self.rate, self.share, self.waited = np.zeros((3, 0))
        """Bit/s/Hz; the share of frames in which it was served; and the frames since then."""

    def follow(self, users: tuple[UserId, ...]) -> None:
        if users != self._users:
            old = dict(zip(self._users, zip(self.rate, self.share, self.waited, strict=True), strict=True))
            states = np.array([old.get(user, (FIRST_RATE, 1.0, 0.0)) for user in users]).reshape(-1, 3)
            self._users, (self.rate, self.share, self.waited) = users, states.T.copy()

    def record(self, wanting: Array, served: Array, granted: Array) -> None:
        self.rate[wanting] *= 1 - self._step
        self.rate[served] += self._step * np.maximum(granted, LEAST_RATE)
        self.share[wanting] *= 1 - self._step
        self.share[served] += self._step
        self.waited += 1
        self.waited[served] = 0


@dataclass(frozen=True, eq=False)
class Situation:
    """All that a scheme may use in one frame, besides its reports. Rows are those of `knowledge`."""

    time_s: float
    knowledge: Knowledge
    wanting: Array
    """The rows that have data, and a channel that is believed to be usable."""
    fairness: Fairness

    @cached_property
    def values(self) -> Array:
        """What a bit is worth to each user."""
        return 1 / (self.fairness.rate + 1e-12) if self.fairness.proportional else np.ones(len(self.fairness.rate))

    @cached_property
    def weights(self) -> Array:
        """Each user's expected rate over its mean rate, or 1 without fairness."""
        if not self.fairness.proportional:
            return self.values
        return np.log2(1 + self.knowledge.snr / len(self.wanting)) * self.values

    @cached_property
    def queues(self) -> dict[int, list[int]]:
        """Each group's members who want data, the most deserving first."""
        queues: dict[int, list[int]] = {}
        ranked = self.ranked(self.wanting)
        for row, group in zip(ranked.tolist(), self.knowledge.group[ranked].tolist(), strict=True):
            queues.setdefault(group, []).append(row)
        return dict(sorted(queues.items()))

    def leaders(self) -> Array:
        """The first of each queue, in order of row."""
        if not self.knowledge.several:
            return self.wanting
        ranked = self.ranked(self.wanting)[::-1]
        return np.array(sorted(dict(zip(self.knowledge.group[ranked].tolist(), ranked.tolist(), strict=True)).values()))

    def ranked(self, rows: Array) -> Array:
        """By weight or, without fairness, in turn."""
        claims = self.weights if self.fairness.proportional else self.fairness.waited
        return rows[np.argsort(-claims[rows], kind="stable")]

    def best(self, rows: Array, most: int) -> Array:
        return rows if len(rows) <= most else np.sort(self.ranked(rows)[:most])


class Candidates:
    """Those who could be served in one frame. Where a scheme serves groups, each stands for its group."""

    def __init__(self, situation: Situation, rows: Array, occupancy: Occupancy, entries: Array) -> None:
        self._situation, self._rows, self._occupancy, self._entries = situation, rows, occupancy, entries

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def time_s(self) -> float:
        return self._situation.time_s

    @property
    def users(self) -> list[UserId]:
        return [self._situation.knowledge.covariances.users[row] for row in self._rows]

    @property
    def spectra(self) -> Array:
        """`[candidate, bin]`: the believed power in each angular bin, and 0 in those that it does not occupy."""
        return self._occupancy.spectra[self._entries]

    @property
    def snr(self) -> Array:
        """Each one's believed linear SNR, if it were served alone."""
        return self._situation.knowledge.snr[self._rows]

    @property
    def weights(self) -> Array:
        """Proportional-fair weights: expected rate over mean rate. With `fairness = "none"`, ones."""
        return self._situation.weights[self._rows]


class Scheduler(Protocol):
    """Gives the indices of the candidates to serve."""

    def __call__(self, candidates: Candidates, /) -> Iterable[int]: ...


@dataclass(frozen=True)
class PaperScheduler:
    """The paper's algorithms. With fairness, problem 1 weights the share of its power that a user has alone."""

    settings: sections.Scheduler

    def __call__(self, candidates: Candidates) -> Array:
        settings, occupancy, entries = self.settings, candidates._occupancy, candidates._entries
        weights = np.zeros(len(occupancy.spectra))
        weights[entries] = candidates.weights
        if settings.fairness == "proportional" and settings.algorithm.endswith("1"):
            weights[entries] /= candidates.spectra.sum(axis=1)
        chosen = occupancy.select(
            settings.algorithm,
            epsilon=settings.epsilon,
            weights=weights,
            candidates=entries.tolist(),
            time_limit_s=settings.time_limit_s,
        )
        return np.searchsorted(entries, chosen)


@dataclass(frozen=True)
class CheckedScheduler:
    """A user's scheduler, whose answer is checked and sorted."""

    scheduler: Scheduler

    def __call__(self, candidates: Candidates) -> Array:
        answer = self.scheduler(candidates)
        chosen = np.array(list(answer) if isinstance(answer, Iterable) else [None])
        if len(chosen) and (chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= len(candidates)):
            raise InputError(
                f"a scheduler must return a list of indices of its {len(candidates)} candidates, not {answer!r}"
            )
        if len(distinct := np.unique(chosen.astype(np.intp))) < len(chosen):
            raise InputError(f"a scheduler must return each index once, not {answer!r}; for a mask, use np.flatnonzero")
        return distinct
