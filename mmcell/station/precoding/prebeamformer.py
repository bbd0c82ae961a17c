"""JSDM's first stage: each group's beams `B_g`, from the covariances alone and within what the hardware can make."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mmcell.jsdm.factors import Factors, orthonormal, principal
from mmcell.jsdm.leakage import Prebeams, diagonalizing_beams, leakage_beams, leakage_gains
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.hybrid import Hardware
from mmcell.scenario import sections
from mmcell.station.precoding.coordination import Neighbours
from mmcell.station.precoding.zero_forcing import group_gains
from mmcell.storage.recent import Recent
from mmcell.units import Array

MOST_KEPT = 16
MOST_ENTRIES_KEPT = 1 << 22
"""In a large cell, fewer sets of beams are kept."""


@dataclass(eq=False)
class AllGroups:
    """The pre-beamformers if every backlogged group had one stream. Pilots use them, and sizes are judged by them."""

    knowledge: Knowledge
    groups: list[int]
    dims: Array
    prebeams: Prebeams
    _gains: dict[tuple[int, int], tuple[Array, Array]] = field(default_factory=dict)

    @cached_property
    def training_beams(self) -> Array:
        """Orthonormal in each group. One that block diagonalization leaves no room is trained on its strongest mode."""
        beams, useful = self.prebeams.beams.copy(), self.prebeams.gains > 0
        for index in np.flatnonzero(~useful[:, 0]):
            modes = self.knowledge.factors[self.knowledge.factor_of_group[self.groups[index]]]
            beams[index, 0], useful[index, 0] = principal(modes)[0], True
        return orthonormal(beams, useful).astype(np.complex64)

    def gains_against(self, shares: Array) -> Array:
        """Each beam's SLNR, `[share, group, beam]`, if only that share of the other groups had to be avoided."""
        factors = self.knowledge.factors.take(self.knowledge.factor_of_group[self.groups])
        return np.array(leakage_gains(factors, self.dims, len(self.groups) / shares)) / shares[:, None, None]

    def zero_forcing_gains(self, index: int, dims: int) -> tuple[Array, Array]:
        """The `group_gains` of one group on its first `dims` beams."""
        if (index, dims) not in self._gains:
            members = len(self.knowledge.members[self.groups[index]])
            self._gains[index, dims] = group_gains(self.prebeams.gains[index, :dims], members)
        return self._gains[index, dims]


class Prebeamformer:
    """Covariances change far more slowly than selections do, so it keeps what it has made from them."""

    def __init__(self, settings: sections.Precoder, hardware: Hardware, serves_all: bool) -> None:
        self.settings, self.hardware, self._serves_all = settings, hardware, serves_all
        self.neighbours = Neighbours.none(hardware.antennas)
        """The other cells' users, whom all beams are kept off."""
        self._made: Recent[Recent[Prebeams]] = Recent(1)
        self._dims: Recent[Array] = Recent(1)
        self._all_groups: Recent[AllGroups] = Recent(1)

    def dims(self, knowledge: Knowledge) -> Array:
        """`b_g` for each of the knowledge's factors."""
        return self._dims.get(knowledge, lambda: np.minimum(self._wanted_dims(knowledge), self.hardware.chains))

    def shared_dims(self, knowledge: Knowledge, members: Array, waiting: Array) -> Array:
        """The same for some that are served together. Scarce chains go to strong modes with many `waiting`."""
        dims = self.dims(knowledge)[members]
        if self.hardware.digital:
            return dims
        strengths = knowledge.factors.eigenvalues[members]
        return self.hardware.share(strengths / strengths[:, :1] * waiting[:, None], dims)

    def all_groups(self, knowledge: Knowledge, groups: list[int]) -> AllGroups:
        def make() -> AllGroups:
            shared = knowledge.factor_of_group[groups]
            dims = self.dims(knowledge)[shared]
            return AllGroups(knowledge, groups, dims, self._design(knowledge.factors, shared, np.ones_like(dims), dims))

        return self._all_groups.get((knowledge, self.neighbours, *groups), make)

    def beams(self, factors: Factors, members: Array, sizes: Array, dims: Array) -> Prebeams:
        """For some `members` of `factors`, with `sizes` streams and `dims` beams each."""

        def make() -> Prebeams:
            made = self._within_hardware(self._design(factors, members, sizes, dims), factors, members, sizes, dims)
            return replace(made, beams=made.beams.astype(np.complex64, copy=False))

        most = min(max(MOST_ENTRIES_KEPT // max(factors.modes.size, 1), 2), MOST_KEPT)
        of_these = self._made.get((factors, self.neighbours), lambda: Recent(most))
        return of_these.get((members.tobytes(), sizes.tobytes(), dims.tobytes()), make)

    def _wanted_dims(self, knowledge: Knowledge) -> Array:
        settings, factors = self.settings, knowledge.factors
        if settings.beams_per_group != "auto":
            return np.minimum(factors.counts, settings.beams_per_group)
        dims = factors.ranks(settings.rank_floor_db)
        if self._serves_all:
            shared, members = knowledge.factor_of_group, np.bincount(knowledge.group)
            dims[shared] = np.maximum(dims[shared], np.minimum(members, factors.counts[shared]))
        return dims

    def _design(self, factors: Factors, members: Array, sizes: Array, dims: Array) -> Prebeams:
        """The beams that a digital array would send."""
        noise = sizes.sum()
        seen = self.neighbours.factors(factors.take(members, sizes), noise)
        if self.settings.prebeamformer == "slnr":
            made = leakage_beams(seen, dims, noise)
        else:
            made = diagonalizing_beams(seen, dims, sizes, noise, self.settings.rank_floor_db)
        return replace(made, beams=self.neighbours.avoided(made.beams, noise))

    def _within_hardware(
        self, wanted: Prebeams, factors: Factors, members: Array, sizes: Array, dims: Array
    ) -> Prebeams:
        """The analog beams come as near to the `wanted` beams as they can, and the digital stage cancels what leaks."""
        if self.hardware.makes_any_beam or not wanted.gains.any():
            return wanted
        useful, noise = wanted.gains > 0, sizes.sum()
        weights = sizes[:, None] * wanted.gains / (wanted.gains.sum(axis=1, keepdims=True) + 1e-30)
        basis = self.hardware.basis(wanted.beams[useful], int(dims.sum()), weights[useful])
        near = self.neighbours.within(basis)
        seen = near.factors(factors.take(members, sizes).within(basis), noise)
        made = leakage_beams(seen, dims * (wanted.gains[:, 0] > 0), noise)
        return replace(wanted, beams=near.avoided(made.beams, noise) @ basis, gains=made.gains)
