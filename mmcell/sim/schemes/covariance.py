"""Covariance-JSDM: one user a group, on one beam from the covariances alone."""

import numpy as np

from mmcell.csi.covariances import Covariances
from mmcell.jsdm.factors import unit
from mmcell.jsdm.robust import Belief
from mmcell.sim.schemes.base import Equipment, Plan, Scheme
from mmcell.sim.selection import Candidates, Situation
from mmcell.units import Array

MOST_PLANS = 64


class CovarianceJsdm(Scheme):
    def __init__(self, equipment: Equipment) -> None:
        super().__init__(equipment)
        self._planned_from: Covariances | None = None
        self._plans: dict[bytes, Plan] = {}

    def plan(self, situation: Situation) -> Plan:
        covariances, rows = situation.knowledge.covariances, situation.wanting
        if not self._serves_all and len(situation.knowledge.members) < len(covariances.users):
            rows = np.sort([queue[0] for queue in situation.queues.values()])
        rows = rows[self._parts.scheduler(Candidates(situation, rows, covariances.occupancy, rows))]
        rows = situation.best(rows, self._hardware.chains)
        if not len(rows):
            return self.nobody()
        if self._parts.precoder is not None:
            modes = covariances.factors.padded[rows]
            unknown = np.zeros((len(rows), self._scenario.cell.subbands, modes.shape[2]), modes.dtype)
            return self._precoded(self._parts.precoder, Belief(unknown, modes), rows)
        if covariances is not self._planned_from or len(self._plans) >= MOST_PLANS:
            self._planned_from, self._plans = covariances, {}
        if (key := rows.tobytes()) not in self._plans:  # the beams depend on nothing else
            self._plans[key] = self._beams(covariances, rows)
        return self._plans[key]

    def _beams(self, covariances: Covariances, rows: Array) -> Plan:
        beams, _, reduced = self._prebeams(covariances.factors.take(rows), np.ones(len(rows), np.intp), len(rows))
        plan = Plan(rows, unit(beams[None, :, 0]).astype(np.complex64), 0, reduced).without_silent_streams()
        return plan._replace(dims=len(plan.rows))
