"""The baselines that train every antenna and zero-force all users together: full CSIT, and Type II reports."""

import numpy as np

from mmcell.air.pilots import Pilots, Report
from mmcell.channel.truth import Channel
from mmcell.feedback.type2 import Codebook
from mmcell.sim.schemes.base import Equipment, Plan, Scheme
from mmcell.sim.selection import PaperScheduler, Situation
from mmcell.station.loading import best_set, zero_forcing_sets
from mmcell.station.robust import joint_beams
from mmcell.units import Array

PROBED_SUBBANDS = 2


class FullCsit(Scheme):
    """Serves the set with the best expected weighted rate: covariance-JSDM's, or one chosen for zero forcing.

    A plug-in's choice, and `all`, are taken as they are.
    """

    trains = True

    def plan(self, situation: Situation) -> Plan:
        if isinstance(self._parts.scheduler, PaperScheduler) and not self._serves_all:
            chosen = self._best_set(situation, self._scheduled(situation, situation.leaders()))
        else:
            chosen = self._scheduled(situation, situation.wanting)
        if not len(chosen):
            return self.nobody()
        plain = self._parts.precoder is None and self._hardware.digital
        if plain and (beams := self._parts.beliefs.zero_forcing(situation.time_s, chosen)):
            return Plan(chosen, beams, self._hardware.antennas)
        return self._precoded(self._parts.precoder or joint_beams, self._belief(situation, chosen), chosen)

    def _best_set(self, situation: Situation, scheduled: Array) -> Array:
        step, values = -(-self._scenario.cell.subbands // PROBED_SUBBANDS), situation.values[situation.wanting]
        probe = self._belief(situation, situation.wanting, subbands=slice(step // 2, None, step))
        sets = [np.searchsorted(situation.wanting, scheduled), *zero_forcing_sets(probe, values, self._hardware.chains)]
        return situation.wanting[best_set(probe, values, sets)]

    def _pilots(self, situation: Situation) -> Pilots:
        return Pilots(situation.wanting, self._hardware.antennas)


class Type2(FullCsit):
    """The same, from a codebook's reports. What they leave out is as unknown as the covariance says."""

    def __init__(self, equipment: Equipment) -> None:
        super().__init__(equipment)
        self._codebook = Codebook(equipment.receiver.array, self._scenario.csit.type2_beams, equipment.blocks.bands)

    def _reports(self, situation: Situation, channel: Channel, pilots: Pilots) -> list[Report]:
        users = [channel.users[row] for row in pilots.rows]
        measured = self._parts.feedback.heard(users, channel.response(situation.time_s, pilots.rows))
        return self._codebook.reports(users, situation.time_s, measured)
