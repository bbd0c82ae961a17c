"""Everything slow that the base station knows of the users who are present."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mmcell.jsdm.factors import Factors, principal
from mmcell.jsdm.selection import Occupancy
from mmcell.learning.covariances import Covariances
from mmcell.radio.layers import Ports
from mmcell.units import Array

GROUP_FLOOR = 1e-4
"""A group's covariance keeps the modes with this share of the strongest one's power."""


@dataclass(frozen=True, eq=False)
class Knowledge:
    """Its rows are the users of `covariances`."""

    covariances: Covariances
    group: Array
    """Each user's group, numbered from 0 in the order of their first members."""
    speeds_mps: Array
    delay_spreads_s: Array
    """Like its speed, a device measures its rms delay spread for itself, and tells it with its soundings."""
    ranks: Array
    """The layers that each device asks for on a covariance beam."""
    ports: Ports = Ports()
    floors: Array | None = None
    """By which the covariances have been divided, if they have."""

    def floor_of(self, row: int) -> float:
        return 1.0 if self.floors is None else float(self.floors[row])

    @property
    def snr(self) -> Array:
        """Each user's mean SNR, alone and with perfect CSIT, at one port and from one polarisation."""
        return self.covariances.factors.power

    def over(self, floors: Array) -> "Knowledge":
        """With each user's covariance divided by its floor: its noise and interference, over the noise alone."""
        if (floors == 1).all():
            return self
        users, factors, spectra = self.covariances.users, self.covariances.factors, self.covariances.spectra
        modes = factors.modes * (floors**-0.5).astype(factors.modes.real.dtype)[factors.owner, None]
        covariances = Covariances(users, Factors(modes, factors.counts), spectra / floors[:, None])
        return replace(self, covariances=covariances, floors=floors)

    @cached_property
    def members(self) -> list[list[int]]:
        members: list[list[int]] = [[] for _ in range(self.group.max(initial=-1) + 1)]
        for user, group in enumerate(self.group.tolist()):
            members[group].append(user)
        return members

    @cached_property
    def factors(self) -> Factors:
        """The users' covariances, and after them the mean covariance of each group of several."""
        users = self.covariances.factors
        stacks = [np.concatenate([users[user] for user in group]) / len(group) ** 0.5 for group in self.several]
        if not stacks:
            return users
        groups = Factors.of([principal(stack, GROUP_FLOOR) for stack in stacks], users.antennas)
        return Factors(
            np.concatenate([users.modes, groups.modes], dtype=users.modes.dtype),
            np.concatenate([users.counts, groups.counts]),
        )

    @cached_property
    def factor_of_group(self) -> Array:
        """Which of `factors` is each group's."""
        several = iter(range(len(self.group), 2 * len(self.group)))
        return np.array([next(several) if len(group) > 1 else group[0] for group in self.members], np.intp)

    @cached_property
    def group_occupancy(self) -> Occupancy:
        """A group's spectrum is the mean of its members'."""
        spectra = np.zeros((len(self.members), self.covariances.spectra.shape[1]))
        np.add.at(spectra, self.group, self.covariances.spectra)
        return Occupancy(spectra / np.bincount(self.group)[:, None])

    @cached_property
    def several(self) -> list[list[int]]:
        return [group for group in self.members if len(group) > 1]
