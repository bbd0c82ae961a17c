"""Beliefs to try the scheduling and the precoding on."""

from types import SimpleNamespace

import numpy as np

from mmcell.jsdm.factors import Factors
from mmcell.radio.carrier import Frequencies
from mmcell.radio.layers import Ports
from mmcell.station.beliefs.outlook import Belief, Outlook

EVERYWHERE = slice(None)


def outlook_of(estimates, modes=None, unknown=1.0):
    """From `[user, frequency, antenna]`, or with layers and polarisations before the antennas.

    Selection uses the last two frequencies. Without modes, it is exact.
    """
    estimates = estimates[:, :, None, None] if estimates.ndim == 3 else estimates
    users, frequencies, layers, polarizations, antennas = estimates.shape
    modes = Factors(np.zeros((users, antennas), np.complex64), np.ones(users, int)) if modes is None else modes
    shares, ranks = np.where(estimates.any(axis=(1, 2, 3, 4)), 0.4, 1.0), np.full(users, layers)
    knowledge = SimpleNamespace(ranks=np.minimum(ranks, polarizations), ports=Ports(polarizations, layers, layers))
    of_modes, fresh = np.full(len(modes.modes), unknown, float), estimates.astype(np.complex64)
    return Outlook(knowledge, Frequencies(frequencies - 2), modes, of_modes, shares, fresh, ranks)


def lone_belief(outlook, rows, places, beams=None):
    """About users with one layer and one polarisation."""
    estimates, errors, _ = outlook.belief(rows, np.ones_like(rows), places, beams)
    return Belief(estimates[:, :, 0, 0], errors)
