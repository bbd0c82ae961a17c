"""JSDM's first stage: each group's beams `B_g`, from the covariances alone and within what the hardware can make."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from mmcell.jsdm.factors import Factors, orthonormal, principal, single
from mmcell.jsdm.folding import whole
from mmcell.jsdm.leakage import Prebeams, diagonalizing_beams, leakage_beams, leakage_gains
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.hybrid import Hardware
from mmcell.scenario import sections
from mmcell.station.backlog import Backlog
from mmcell.station.first_stage import FirstStage
from mmcell.station.loading import GroupLoad
from mmcell.station.neighbours import Neighbours
from mmcell.station.reselection import Reselection
from mmcell.storage.recent import Recent, Same
from mmcell.units import Array

MOST_KEPT = 16
MOST_ENTRIES_KEPT = 1 << 22
"""In a large cell, fewer sets of beams are kept."""


@dataclass(eq=False)
class AllGroups:
    """The pre-beamformers if every backlogged group had one stream. Pilots use them, and loads are judged by them."""

    knowledge: Knowledge
    groups: list[int]
    dims: Array
    prebeams: Prebeams
    loads: dict[tuple[int, int], GroupLoad] = field(default_factory=dict)

    @cached_property
    def training_beams(self) -> Array:
        """Orthonormal in each group. One that block diagonalization leaves no room is trained on its strongest mode."""
        beams, useful = self.prebeams.beams, self.prebeams.gains > 0
        for index in np.flatnonzero(~useful[:, 0]):
            modes = self.knowledge.factors[self.knowledge.factor_of_group[self.groups[index]]]
            beams[index, 0], useful[index, 0] = principal(modes)[0], True
        return orthonormal(beams, useful).astype(np.complex64)

    def gains_against(self, shares: Array) -> list[Array]:
        """Each beam's SLNR, `[group, beam]`, if only each share of the other groups' covariances had to be avoided."""
        factors = self.knowledge.factors.take(self.knowledge.factor_of_group[self.groups])
        gains = leakage_gains(factors, self.dims, len(self.groups) / shares)
        return [each / share for each, share in zip(gains, shares, strict=True)]

    def load(self, index: int, dims: int) -> GroupLoad:
        if (index, dims) not in self.loads:
            members = len(self.knowledge.members[self.groups[index]])
            self.loads[index, dims] = GroupLoad(self.prebeams.gains[index, :dims], members)
        return self.loads[index, dims]


class Prebeamformer:
    """Covariances change far more slowly than selections do, so it keeps what it has made from them."""

    def __init__(self, settings: sections.Precoder, hardware: Hardware, serves_all: bool) -> None:
        self.settings, self.hardware, self._serves_all = settings, hardware, serves_all
        self._pool = Reselection(Factors.of([], hardware.antennas), np.zeros(0))
        self._made: dict[bytes, Prebeams] = {}
        self._most_kept = MOST_KEPT
        self._first_stages: Recent[FirstStage] = Recent(MOST_KEPT)
        self._dims: tuple[Knowledge | None, Array] = None, np.zeros(0)
        self._all_groups: AllGroups | None = None
        self.neighbours = Neighbours.none(hardware.antennas)

    def avoid(self, neighbours: Neighbours) -> None:
        if neighbours or self.neighbours:
            self.neighbours, self._made, self._all_groups = neighbours, {}, None

    def dims(self, knowledge: Knowledge) -> Array:
        """`b_g` for each of the knowledge's factors."""
        if self._dims[0] is not knowledge:
            settings, factors = self.settings, knowledge.factors
            if settings.beams_per_group == "auto":
                dims = factors.ranks(settings.rank_floor_db)
                if self._serves_all:
                    shared, members = knowledge.factor_of_group, np.bincount(knowledge.group)
                    dims[shared] = np.maximum(dims[shared], np.minimum(members, factors.counts[shared]))
            else:
                dims = np.minimum(factors.counts, settings.beams_per_group)
            self._dims = knowledge, np.minimum(dims, self.hardware.chains)
        return self._dims[1]

    def all_groups(self, backlog: Backlog) -> AllGroups:
        knowledge, groups, last = backlog.knowledge, list(backlog.by_group), self._all_groups
        if last is None or last.knowledge is not knowledge or last.groups != groups:
            shared = knowledge.factor_of_group[groups]
            dims = self.dims(knowledge)[shared]
            self._use(knowledge.factors, knowledge.sharers)
            self._all_groups = last = AllGroups(knowledge, groups, dims, self._design(shared, np.ones_like(dims), dims))
        return last

    def beams(self, factors: Factors, sharers: Array, members: Array, sizes: Array, dims: Array) -> Prebeams:
        """For some `members` of `factors`, with `sizes` streams and `dims` beams each."""
        self._use(factors, sharers)
        if len(self._made) >= self._most_kept:
            self._made = {}
        if (key := members.tobytes() + sizes.tobytes() + dims.tobytes()) not in self._made:
            wanted = self._design(members, sizes, dims)
            analog = self.hardware.phase_bits is not None and wanted.gains.any()
            basis = self.hardware.basis(whole(wanted.rows, wanted.antennas), int(dims.sum())) if analog else None
            if basis is not None:  # the digital stage cancels what the phase shifters let leak
                near = self.neighbours.within(basis)
                seen = near.factors(factors.take(members, sizes).within(basis), sizes.sum())
                made = leakage_beams(seen, dims * (wanted.gains[:, 0] > 0), sizes.sum())
                wanted = wanted._replace(
                    rows=near.avoided(whole(made.rows, made.antennas), sizes.sum()) @ basis, gains=made.gains
                )
            self._made[key] = wanted._replace(rows=single(wanted.rows))
        return self._made[key]

    def first_stage(self, prebeams: Prebeams, sizes: Array, narrow: Array) -> FirstStage:
        """From what `beams` gave for these `sizes`. The `narrow` streams get their group's first beam alone."""
        key = Same(prebeams), narrow.tobytes()
        return self._first_stages.get(key, lambda: FirstStage.of(prebeams, sizes, narrow))

    def _use(self, factors: Factors, sharers: Array) -> None:
        if factors is not self._pool.factors:
            self._pool, self._made = Reselection(factors, sharers), {}
            self._most_kept = min(max(MOST_ENTRIES_KEPT // max(factors.modes.size, 1), 2), MOST_KEPT)
            self._first_stages = Recent(self._most_kept)

    def _design(self, members: Array, sizes: Array, dims: Array) -> Prebeams:
        noise, by_leakage = sizes.sum(), self.settings.prebeamformer == "slnr"
        if by_leakage and not self.neighbours:
            return self._pool.beams(members, sizes, dims, noise)
        factors = self.neighbours.factors(self._pool.factors.take(members, sizes), noise)
        if by_leakage:
            made = leakage_beams(factors, dims, noise)
        else:
            made = diagonalizing_beams(factors, dims, sizes, noise, self.settings.rank_floor_db)
        return made._replace(rows=self.neighbours.avoided(whole(made.rows, made.antennas), noise))
