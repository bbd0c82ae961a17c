"""JSDM, and the adaptive scheme that trains only those groups whose CSIT pays."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mmcell.air.pilots import Pilots, Report
from mmcell.jsdm.factors import orthonormal, principal
from mmcell.jsdm.leakage import Prebeams
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.coherence import correlation
from mmcell.sim.schemes.base import Equipment, Plan, Scheme
from mmcell.sim.selection import Candidates, Situation
from mmcell.station.loading import GroupLoad
from mmcell.station.robust import per_group_beams
from mmcell.units import Array


@dataclass
class _Survey:
    """Pre-beamformers as if every group that wants data had one stream. They are the training beams."""

    knowledge: Knowledge
    groups: list[int]
    dims: Array
    prebeams: Prebeams
    loads: dict[tuple[int, int], GroupLoad] = field(default_factory=dict)

    @cached_property
    def training_beams(self) -> Array:
        """Orthonormal in each group. One that block diagonalization leaves no room is trained on its strongest mode."""
        beams, useful = self.prebeams.beams.copy(), self.prebeams.gains > 0
        for index in np.flatnonzero(~useful[:, 0]):
            modes = self.knowledge.factors[self.knowledge.factor_of_group[self.groups[index]]]
            beams[index, 0], useful[index, 0] = principal(modes)[0], True
        return orthonormal(beams, useful).astype(np.complex64)

    def load(self, index: int, dims: int) -> GroupLoad:
        if (index, dims) not in self.loads:
            members = len(self.knowledge.members[self.groups[index]])
            self.loads[index, dims] = GroupLoad(self.prebeams.gains[index, :dims], members)
        return self.loads[index, dims]


class Jsdm(Scheme):
    trains = True

    def __init__(self, equipment: Equipment) -> None:
        super().__init__(equipment)
        self._survey: _Survey | None = None
        self._ranked: tuple[Knowledge | None, Array] = None, np.zeros(0)

    def plan(self, situation: Situation) -> Plan:
        knowledge, groups = situation.knowledge, np.array(list(situation.queues))
        queues = list(situation.queues.values())
        firsts = np.array([queue[0] for queue in queues])
        chosen = self._parts.scheduler(Candidates(situation, firsts, knowledge.group_occupancy, groups))
        if len(chosen) > self._hardware.chains:
            chosen = np.flatnonzero(np.isin(firsts, situation.best(firsts[chosen], self._hardware.chains)))
        if not len(chosen):
            return self.nobody()
        shared = knowledge.factor_of_group[groups[chosen]]
        waiting = np.array([len(queues[index]) for index in chosen])
        dims = self._dims(knowledge)[shared]
        if not self._hardware.digital:
            strengths = knowledge.factors.eigenvalues[shared]
            dims = self._hardware.share(strengths / strengths[:, :1] * waiting[:, None], dims)
        sizes = np.minimum(waiting, dims)
        if not self._serves_all and sizes.max() > 1:
            sizes = self._loads(situation, chosen, dims, sizes)
        while sizes.sum() > self._hardware.chains:
            sizes[sizes.argmax()] -= 1
        rows = np.array([row for index, size in zip(chosen, sizes, strict=True) for row in queues[index][:size]])
        if self._parts.precoder is not None:
            return self._precoded(self._parts.precoder, self._belief(situation, rows), rows)
        self._draw_from(knowledge.factors, knowledge.sharers)
        prebeams = self._prebeams(np.where(sizes > 1, shared, firsts[chosen]), sizes, dims)
        own = prebeams.beams if sizes.max() == 1 else prebeams.beams.repeat(sizes, axis=0)
        beams = per_group_beams(self._belief(situation, rows, beams=own), own, sizes)
        used = min(int(np.count_nonzero(prebeams.gains)), self._hardware.antennas)
        plan = Plan(rows, beams, used, prebeams.reduced)
        return plan if prebeams.gains[:, 0].all() else plan.without_silent_streams()

    def _dims(self, knowledge: Knowledge) -> Array:
        """`b_g` for each of the knowledge's factors."""
        if self._ranked[0] is not knowledge:
            settings, factors = self._scenario.precoder, knowledge.factors
            if settings.beams_per_group == "auto":
                dims = factors.ranks(settings.rank_floor_db)
                if self._serves_all:
                    shared, members = knowledge.factor_of_group, np.bincount(knowledge.group)
                    dims[shared] = np.maximum(dims[shared], np.minimum(members, factors.counts[shared]))
            else:
                dims = np.minimum(factors.counts, settings.beams_per_group)
            self._ranked = knowledge, np.minimum(dims, self._hardware.chains)
        return self._ranked[1]

    def _surveyed(self, situation: Situation) -> _Survey:
        knowledge, groups, survey = situation.knowledge, list(situation.queues), self._survey
        if survey is None or survey.knowledge is not knowledge or survey.groups != groups:
            shared = knowledge.factor_of_group[groups]
            dims = self._dims(knowledge)[shared]
            self._draw_from(knowledge.factors, knowledge.sharers)
            prebeams = self._design(shared, np.ones_like(dims), dims)
            self._survey = survey = _Survey(knowledge, groups, dims, prebeams)
        return survey

    def _loads(self, situation: Situation, chosen: Array, dims: Array, most: Array) -> Array:
        """How many members of each group give the best weighted rate, less what the other groups lose in power."""
        survey, knowledge, queues = self._surveyed(situation), situation.knowledge, list(situation.queues.values())
        unknown = self._parts.beliefs.unknown_share(situation.time_s, knowledge)
        several, sizes = np.flatnonzero(most > 1), np.ones(len(chosen), np.intp)
        others = situation.values[[queues[index][0] for index in chosen[most == 1]]]
        for place in several:
            load = survey.load(chosen[place], dims[place])
            rows = queues[chosen[place]][: len(load.counts)]
            if len(rows) > 1:
                counts = load.counts[: len(rows)]
                streams = len(others) + counts * len(several)
                rates = load.rates(np.cumsum(unknown[rows]) / counts, len(survey.groups) / streams, len(rows))
                cost = others.sum() / len(several) * np.log2(streams)
                sizes[place] = counts[np.argmax(np.cumsum(situation.values[rows]) * rates - cost)]
        return sizes

    def _pilots(self, situation: Situation) -> Pilots | None:
        survey, queues = self._surveyed(situation), list(situation.queues.values())
        trained = self._worth_training(situation, survey)
        if not len(trained):
            return None
        beams, stated = survey.training_beams[trained], self._scenario.precoder.beams_per_group
        dims = beams.any(axis=2).sum(axis=1)
        dims = dims if stated == "auto" else np.full(len(trained), min(stated, self._hardware.chains))
        shared = self._scenario.csit.pilots == "shared"
        rows = np.array([row for index in trained for row in queues[index]])
        group = np.repeat(np.arange(len(trained)), [len(queues[index]) for index in trained])
        symbols = min(int(dims.max() if shared else dims.sum()), self._hardware.antennas)
        return Pilots(np.sort(rows), symbols, beams, dims, group[np.argsort(rows)], shared)

    def _worth_training(self, situation: Situation, survey: _Survey) -> Array:
        return np.arange(len(survey.groups))


class Adaptive(Jsdm):
    """Before each block, it weighs the rate that a group's reports should add against what their pilots take."""

    def __init__(self, equipment: Equipment) -> None:
        super().__init__(equipment)
        self._latency_s = self._scenario.csit.delay_ms / 1e3

    def receive(self, reports: Sequence[Report], time_s: float) -> None:
        super().receive(reports, time_s)
        self._latency_s = time_s - reports[-1].time_s

    def _worth_training(self, situation: Situation, survey: _Survey) -> Array:
        blocks, feedback, fairness = self._parts.blocks, self._parts.feedback, situation.fairness
        ages_s = self._latency_s + max(blocks.period_s - blocks.frame_s, 0.0) * np.array([[1], [3], [5]]) / 6
        kept = correlation(ages_s, situation.knowledge.speeds_mps, self._scenario.cell.carrier_ghz * 1e9)
        unknown = 1 - kept**2 * (1 - feedback.distortion)
        queues, gains = list(situation.queues.values()), np.zeros(len(survey.groups))
        for index, queue in enumerate(queues):
            load = survey.load(index, survey.dims[index])
            if counts := min(len(load.counts), len(queue)):
                gain = load.csit_gain(unknown[:, queue].mean(axis=1), len(queues), counts)
                gains[index] = gain * min(fairness.share[queue].sum(), 1.0)
        bits = survey.dims * [len(queue) for queue in queues] * feedback.bits_per_coefficient
        costs = blocks.training_share(survey.dims) * fairness.rate[situation.wanting].sum()
        costs += self._scenario.csit.uplink_price * bits / (blocks.period_s * blocks.bandwidth_hz)
        return np.flatnonzero(gains > costs)
