"""The rates that a set of users is expected to get. Weighted for fairness, they are what the set is worth."""

from typing import NamedTuple

import numpy as np

from mmcell.station.beliefs.outlook import Outlook
from mmcell.station.precoding.precoders import Precoding, Served
from mmcell.station.scheduling.backlog import Backlog
from mmcell.units import Array


class LinkModel(NamedTuple):
    """What the station expects of its link. Shannon's has no gap and no cap."""

    outage_snr_db: float
    gap: float = 1.0
    most_bits: float = np.inf

    def rate(self, sinr: Array) -> Array:
        """In bit/s/Hz."""
        return np.minimum(np.log2(1 + sinr / self.gap), self.most_bits)


def with_ranks(served: Served, backlog: Backlog, outlook: Outlook, precoding: Precoding, most: int) -> Served:
    """Each user gets the rank that it asks for, as far as its group's beams and the cell's `most` layers allow.

    Where they are too many, the least deserving of those with the highest rank gives up a layer.
    """
    rows, sizes, dims, ranks = served
    ranks = ranks if len(ranks) else precoding.ranks(outlook)[rows]
    if len(sizes):
        ranks = np.minimum(ranks, np.maximum(outlook.knowledge.ports.polarizations * dims // sizes, 1).repeat(sizes))
    for _ in range(ranks.sum() - most):
        ranks[np.lexsort((backlog.weights[rows], -ranks))[0]] -= 1
    return Served(rows, sizes, dims, ranks)


def expected_rates(served: Served, backlog: Backlog, outlook: Outlook, precoding: Precoding) -> Array:
    """Each user's bit/s/Hz, with the beams that this set would get, its split of the power and the link in use."""
    rates = backlog.rate(precoding.expected_sinr(served, outlook))
    return np.add.reduceat(rates.sum(axis=0), served.ranks.cumsum() - served.ranks) / len(rates)
