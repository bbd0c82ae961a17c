"""The paper's model: groups of users, each seen through clusters of equal power and fixed angles."""

import numpy as np

from mmcell.channel.mobility import Walk, standing
from mmcell.channel.paths import Paths, People
from mmcell.errors import InputError
from mmcell.scenario import Scenario
from mmcell.scenario.sections import Group
from mmcell.units import from_db

COMMON_SCATTERER = (Group(clusters_deg=((-45, 15), (0, 15))), Group(clusters_deg=((60, 15), (0, 15))))


class ClusterModel:
    """Users have no place. Rays arrive from all around, so each user fades as Clarke's model says."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        groups = scenario.channel.groups or COMMON_SCATTERER
        self._group_of = [group for group in groups for _ in range(group.users or 0)]
        open_groups = [group for group in groups if group.users is None]
        spare = scenario.users.count - len(self._group_of)
        if "count" in scenario.users.model_fields_set and (spare < 0 or (spare > 0 and not open_groups)):
            raise InputError(
                f"users.count = {scenario.users.count}, but channel.groups name {len(self._group_of)} users; "
                "leave out one or the other"
            )
        self._group_of += [open_groups[user % len(open_groups)] for user in range(spare if open_groups else 0)]

    def walks(self) -> list[Walk]:
        duration_s, speed_mps = self._scenario.duration_s, self._scenario.users.speed_mps
        speeds = [speed_mps if group.speed_mps is None else group.speed_mps for group in self._group_of]
        return [standing(user, np.full(3, np.nan), duration_s, speed or None) for user, speed in enumerate(speeds)]

    def __call__(self, people: People) -> Paths:
        groups = [self._group_of[int(user)] for user in people.users]
        counts = np.array([len(group.clusters_deg) for group in groups])
        centres, half_widths = np.radians([cluster for group in groups for cluster in group.clusters_deg]).T
        return Paths(
            owner=np.repeat(np.arange(len(groups)), counts),
            gain=np.repeat(from_db(np.array([group.gain_db for group in groups])) / counts, counts),
            aod_az_rad=centres + np.radians(self._scenario.cell.boresight_deg),
            half_width_rad=half_widths,
        )
