"""Covariance-JSDM: one user a group, on one beam from the covariances alone."""

import numpy as np

from mmcell.jsdm.factors import unit
from mmcell.sim.schemes.base import Plan, Scheme
from mmcell.sim.selection import Situation
from mmcell.station.robust import Belief


class CovarianceJsdm(Scheme):
    def plan(self, situation: Situation) -> Plan:
        covariances = situation.knowledge.covariances
        rows = self._scheduled(situation, situation.wanting if self._serves_all else situation.leaders())
        if not len(rows):
            return self.nobody()
        if self._parts.precoder is not None:
            modes = covariances.factors.padded[rows]
            unknown = np.zeros((len(rows), self._scenario.cell.subbands, modes.shape[2]), modes.dtype)
            return self._precoded(self._parts.precoder, Belief(unknown, modes), rows)
        ones = np.ones(len(covariances.users), np.intp)
        self._draw_from(covariances.factors, ones)
        beams, gains, reduced = self._prebeams(rows, ones[rows], ones[rows])
        sent = gains[:, 0] > 0
        return Plan(rows[sent], unit(beams[None, sent, 0]), int(sent.sum()), reduced)
