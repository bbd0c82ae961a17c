"""The scheduler, which picks users whose angular spectra get along: one of the paper's algorithms, or a plug-in."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mmcell.errors import InputError
from mmcell.jsdm.selection import Occupancy
from mmcell.radio.hybrid import Hardware
from mmcell.radio.layers import Ports
from mmcell.scenario import sections
from mmcell.station.beliefs.outlook import Outlook
from mmcell.station.scheduling.backlog import Backlog
from mmcell.station.scheduling.greedy import grown
from mmcell.station.scheduling.search import Search
from mmcell.units import Array, UserId


class Candidates:
    """Those who could be served in one frame. Where a scheme serves groups, each stands for its group."""

    def __init__(self, backlog: Backlog, rows: Array, occupancy: Occupancy, entries: Array) -> None:
        self._backlog, self._rows, self._occupancy, self._entries = backlog, rows, occupancy, entries

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def time_s(self) -> float:
        """The start of the frame."""
        return self._backlog.time_s

    @property
    def users(self) -> list[UserId]:
        """The candidates' ids."""
        return [self._backlog.knowledge.covariances.users[row] for row in self._rows]

    @property
    def spectra(self) -> Array:
        """`[candidate, bin]`: the believed power in each angular bin, and 0 in those that it does not occupy."""
        return self._occupancy.spectra[self._entries]

    @property
    def snr(self) -> Array:
        """Each one's believed linear SNR, if it were served alone."""
        return self._backlog.knowledge.snr[self._rows]

    @property
    def weights(self) -> Array:
        """Proportional-fair weights: expected rate over mean rate. With `fairness = "none"`, ones."""
        return self._backlog.weights[self._rows]


class Scheduler(Protocol):
    """Gives the indices of the candidates to serve."""

    def __call__(self, candidates: Candidates, /) -> Iterable[int]: ...


@dataclass(frozen=True)
class AngularScheduler:
    """Runs the algorithm that the settings name, and fits its choice to the RF chains and the cap on layers."""

    settings: sections.Scheduler
    hardware: Hardware
    ports: Ports
    search: Search
    plugin: Scheduler | None = None

    @property
    def serves_all(self) -> bool:
        return self.settings.algorithm == "all"

    @cached_property
    def most_layers(self) -> int:
        chains = self.hardware.chains * self.ports.polarizations
        return min(self.settings.max_layers or chains, chains)

    @cached_property
    def most_users(self) -> int:
        """If each has a beam of its own, with a layer in each polarisation that it can use."""
        return min(self.hardware.chains, -(-self.most_layers // min(self.ports.polarizations, self.ports.layers)))

    @property
    def is_limited(self) -> bool:
        return self.most_users < self.hardware.antennas

    def users(self, backlog: Backlog, rows: Array) -> Array:
        """Its choice among single users, as rows."""
        chosen = self._choose(Candidates(backlog, rows, backlog.knowledge.covariances.occupancy, rows))
        return self._fitted(backlog, rows[chosen], rows)

    def groups(self, backlog: Backlog) -> Array:
        """Its choice among the groups, as indices into `backlog.by_group`. Each is judged by its first member."""
        groups, firsts = np.array(list(backlog.by_group)), np.array([rows[0] for rows in backlog.by_group.values()])
        chosen = self._choose(Candidates(backlog, firsts, backlog.knowledge.group_occupancy, groups))
        return groups.searchsorted(backlog.knowledge.group[self._fitted(backlog, firsts[chosen], firsts)])

    def by_rate(self, backlog: Backlog, outlook: Outlook) -> Array:
        """A rival to the algorithm's choice, built greedily by rate. The paper's rule, `all` and plug-ins have none."""
        fair = backlog.fairness.proportional
        if self.plugin is not None or self.serves_all or not (fair or self.is_limited):
            return backlog.rows[:0]
        return self.search.best(
            backlog, outlook, backlog.rows if fair else backlog.first_of_each_group(), self.most_users
        )

    def _fitted(self, backlog: Backlog, chosen: Array, rows: Array) -> Array:
        """Under a limit, the `chosen` are trimmed by rate, best first. Others of the `rows` may take spare chains."""
        limited = self.is_limited
        if self.plugin is not None or not (limited or backlog.fairness.proportional):
            return backlog.most_deserving(chosen, self.most_users)
        if len(chosen) <= self.most_users and (self.serves_all or not limited):
            return chosen
        gains, keeps_all = self.search.gains(backlog), self.serves_all or len(chosen) <= self.most_users
        kept = grown(backlog, gains, chosen[:0], chosen, self.most_users, fill=keeps_all)
        return grown(backlog, gains, kept, rows, self.most_users)

    def _choose(self, candidates: Candidates) -> Array:
        """With fairness, problem 1 weights the share of its power that a user has alone."""
        if self.plugin is not None:
            return _checked(self.plugin(candidates), len(candidates))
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
        return entries.searchsorted(chosen)


def _checked(answer: object, candidates: int) -> Array:
    chosen = np.array(list(answer) if isinstance(answer, Iterable) else [None])
    if len(chosen) and (chosen.dtype.kind not in "iu" or chosen.min() < 0 or chosen.max() >= candidates):
        raise InputError(f"a scheduler must return a list of indices of its {candidates} candidates, not {answer!r}")
    if len(distinct := np.unique(chosen.astype(np.intp))) < len(chosen):
        raise InputError(f"a scheduler must return each index once, not {answer!r}; for a mask, use np.flatnonzero")
    return distinct
