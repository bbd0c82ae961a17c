"""The precoding of beam sweeping: each user gets the beam that it has reported as its best."""

import numpy as np

from mmcell.jsdm.factors import Factors, adjoint, projected, unit
from mmcell.radio.layers import blind_beams
from mmcell.radio.signals import Streams
from mmcell.station.beliefs.outlook import Outlook
from mmcell.station.precoding.precoders import Precoding, Served
from mmcell.units import Array

UNREPORTED = 0.03
"""A beam that a user has not named is expected to have this share of the power of the weakest that it has."""


def reported_gains(factors: Factors, rows: Array, beams: Array) -> Array:
    """The SNR `[user, beam]` that the reports of the users `rows` promise from some beams.

    That is the more of what their best beam and their coarse beams say, since these overlap.
    """
    modes = factors.padded[rows]
    caught = np.abs(projected(modes, beams)) ** 2
    weakest = np.where(factors.slots[1][rows], np.vecdot(modes, modes).real, np.inf).min(axis=1, keepdims=True)
    return np.maximum(np.maximum(caught[:, 0], caught[:, 1:].sum(axis=1)), UNREPORTED * weakest).astype(float)


class GridBeams(Precoding):
    """No beam avoids another user. One can carry a layer in each polarisation."""

    def ranks(self, outlook: Outlook) -> Array:
        return outlook.knowledge.ranks

    def streams(self, served: Served, outlook: Outlook, places: slice) -> Streams:
        beams = blind_beams(self._beams(served, outlook)[None], served.ranks, outlook.knowledge.ports.polarizations)
        return Streams(served.rows, served.ranks, beams, len(served.rows))

    def _powers(self, served: Served, outlook: Outlook) -> tuple[Array, Array]:
        gains = reported_gains(outlook.knowledge.covariances.factors, served.rows, self._beams(served, outlook))
        return np.zeros((1, 1, 1)), gains[None].repeat(served.ranks, axis=2)

    def _beams(self, served: Served, outlook: Outlook) -> Array:
        """As nearly as phase shifters and subarrays can make them."""
        hardware, wanted = (
            self._prebeamformer.hardware,
            unit(outlook.knowledge.covariances.factors.padded[served.rows, 0]),
        )
        if hardware.makes_any_beam:
            return wanted
        basis = hardware.basis(wanted, len(wanted), np.ones(len(wanted)))
        return unit(wanted @ adjoint(basis) @ basis).astype(np.complex64)
