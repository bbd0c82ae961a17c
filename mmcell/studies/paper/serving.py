"""One random layout of groups, served as the paper does it: select, block-diagonalize, and zero-force in each group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmcell.jsdm.diagonalization import diagonalize_factors, effective_rank, principal_modes
from mmcell.jsdm.precoding import rates, two_stage
from mmcell.studies.paper.findings import Findings, Panel
from mmcell.units import Array, from_db

ANTENNAS = 400
SNR_DB = np.arange(-10, 41, 5)
MODE_FLOOR_DB = 30.0
"""A cluster has no exact rank. Its modes count down to this far under the group's strongest."""
TIME_LIMIT_S = 300.0
"""Far more than an exact selection takes, so that a busy machine still proves each optimum."""


@dataclass(frozen=True)
class Group:
    """Users with one covariance: its factor as [antenna, column], and their channels as [draw, antenna, user]."""

    factor: Array
    channels: Array
    floor_db: float = MODE_FLOOR_DB
    """Other groups null the modes that are within this of the strongest."""

    @cached_property
    def modes(self) -> Array:
        return principal_modes(self.factor)


class Outcome(NamedTuple):
    sum_rate: Array
    """The mean over draws, in bit/s/Hz, at each SNR."""
    served: int
    """The users who got a stream."""
    lowered: int
    """The groups that had fewer modes nulled than their floor asks, or got no beam, for lack of room."""


def serve(groups: Sequence[Group], snr: Array) -> Outcome:
    """Serve these groups at once.

    A group of one gets one beam, which needs no CSIT. A larger one gets every beam within its floor, and at least one
    for each user. Users for whom block diagonalization leaves no beam are not served.
    """
    ranks = [effective_rank(group.modes, group.floor_db) for group in groups]
    sizes = [group.channels.shape[-1] for group in groups]
    dims = [max(rank, size) if size > 1 else 1 for rank, size in zip(ranks, sizes, strict=True)]
    room, used = diagonalize_factors([group.modes for group in groups], ranks, dims, sizes)
    lowered = int(np.less(used, ranks).sum())
    beams, channels = [], []
    for group, size, offered in zip(groups, sizes, room, strict=True):
        if offered.size:
            gains = np.linalg.norm(offered.conj().T @ group.modes, axis=1) ** 2
            useful = gains >= np.linalg.norm(group.modes[:, 0]) ** 2 * from_db(-group.floor_db)
            beams.append(offered[:, : max(size, useful.sum())])
            channels.append(group.channels[..., : offered.shape[1]])
    if not beams:
        return Outcome(np.zeros(len(snr)), 0, lowered)
    user_rates = rates(np.concatenate(channels, axis=-1), two_stage(beams, channels), snr)
    return Outcome(user_rates.sum(axis=-1).mean(axis=-1), user_rates.shape[-1], lowered)


class Layout:
    """One trial's groups and channels, on which every selection is tried."""

    def __init__(self, groups: Sequence[Group], snr: Array) -> None:
        self._groups, self._snr = groups, snr
        self._outcomes: dict[tuple[int, ...], Outcome] = {}

    def serve(self, pick: Sequence[int]) -> Outcome:
        """The outcome of one selection. Algorithms often agree, so each is worked out once."""
        key = tuple(pick)
        if key not in self._outcomes:
            self._outcomes[key] = serve([self._groups[g] for g in pick], self._snr)
        return self._outcomes[key]


def compare(findings: Findings, panel: Panel, xs: Array, outcomes: Mapping[str, Outcome], suffix: str = "") -> None:
    """Record each selection's sum rate, under its name with the suffix.

    Its lead over `greedy1` is recorded too: that is paired, so its interval is much tighter than the curves'.
    """
    for name, outcome in outcomes.items():
        findings.add(panel, name + suffix, xs, outcome.sum_rate)
        if name != "greedy1":
            lead = outcome.sum_rate - outcomes["greedy1"].sum_rate
            findings.add(replace(panel, y="lead_over_greedy1_bps_hz"), name + suffix, xs, lead)
