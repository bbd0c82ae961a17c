"""Which pilots go out, and who is asked to report on them."""

from dataclasses import dataclass

import numpy as np

from mmcell.feedback.quantized import distortion
from mmcell.feedback.reports import Request
from mmcell.jsdm.factors import energy, projected
from mmcell.radio.coherence import Blocks, correlation
from mmcell.scenario.sections import Csit
from mmcell.station.backlog import Backlog
from mmcell.station.beliefs import MISMATCH
from mmcell.station.prebeamformer import AllGroups, Prebeamformer
from mmcell.units import Array


@dataclass(frozen=True)
class Pilots:
    """One training."""

    symbols: int
    """In each coherence band."""
    rows: Array
    """The users who listen."""
    requests: list[Request]
    sent: Array | None = None
    """The beams that each of them hears, `[user, port, antenna]`; `None` trains each antenna."""
    sharing: int = 1
    """How many groups use the same symbols, and so share the power."""


class AntennaTraining:
    """One pilot from each antenna, which everyone hears."""

    def __init__(self, settings: Csit, blocks: Blocks, prebeamformer: Prebeamformer, carrier_hz: float) -> None:
        self._settings, self._blocks, self._antennas = settings, blocks, prebeamformer.hardware.antennas

    def pilots(self, backlog: Backlog, latency_s: float) -> Pilots | None:
        knowledge, noise = backlog.knowledge, np.full(self._antennas, float(self._settings.noise))
        users, powers = knowledge.covariances.users, knowledge.snr / self._antennas
        requests = [
            Request(users[row], backlog.time_s, self._blocks.bands, None, powers[row] + noise, noise)
            for row in backlog.rows
        ]
        return Pilots(self._antennas, backlog.rows, requests)


class GroupTraining:
    """One pilot on each of a group's beams. With `if_it_pays`, only for groups whose reports repay their cost."""

    def __init__(
        self, settings: Csit, blocks: Blocks, prebeamformer: Prebeamformer, carrier_hz: float, if_it_pays: bool = False
    ) -> None:
        self._settings, self._blocks, self._prebeamformer = settings, blocks, prebeamformer
        self._carrier_hz, self._if_it_pays = carrier_hz, if_it_pays

    def pilots(self, backlog: Backlog, latency_s: float) -> Pilots | None:
        groups, members = self._prebeamformer.all_groups(backlog), list(backlog.by_group.values())
        trained = self._worth_training(backlog, groups, latency_s) if self._if_it_pays else np.arange(len(members))
        if not len(trained):
            return None
        beams, hardware = groups.training_beams[trained], self._prebeamformer.hardware
        dims = beams.any(axis=2).sum(axis=1)
        if (stated := self._prebeamformer.settings.beams_per_group) != "auto":
            dims[:] = min(stated, hardware.chains)
            beams = np.pad(beams, [(0, 0), (0, max(dims[0] - beams.shape[1], 0)), (0, 0)])
        rows = np.array([row for index in trained for row in members[index]])
        group = np.repeat(np.arange(len(trained)), [len(members[index]) for index in trained])
        own, covariances = beams[group], backlog.knowledge.covariances
        modes, shared = covariances.factors.padded[rows], self._settings.pilots == "shared"
        sent, sharing = (beams.sum(axis=0), len(beams)) if shared else (own, 1)
        noise = np.zeros(own.shape[:2]) + sharing * self._settings.noise
        noise += energy(projected(sent - own, modes)) if shared else 0.0
        power = energy(projected(own, modes)) + MISMATCH * backlog.knowledge.snr[rows, None] / hardware.antennas + noise
        requests = [
            Request(covariances.users[row], backlog.time_s, self._blocks.bands, own[k, :b], power[k, :b], noise[k, :b])
            for k, (row, b) in enumerate(zip(rows.tolist(), dims[group].tolist(), strict=True))
        ]
        return Pilots(min(int(dims.max() if shared else dims.sum()), hardware.antennas), rows, requests, sent, sharing)

    def _worth_training(self, backlog: Backlog, groups: AllGroups, latency_s: float) -> Array:
        blocks, settings, fairness = self._blocks, self._settings, backlog.fairness
        ages_s = latency_s + max(blocks.period_s - blocks.frame_s, 0.0) * np.array([[1], [3], [5]]) / 6
        kept = correlation(ages_s, backlog.knowledge.speeds_mps, self._carrier_hz)
        unknown = 1 - kept**2 * (1 - distortion(settings.bits) * (settings.feedback == "quantized"))
        members, gains = list(backlog.by_group.values()), np.zeros(len(groups.groups))
        for index, rows in enumerate(members):
            load = groups.load(index, groups.dims[index])
            if counts := min(len(load.counts), len(rows)):
                gain = load.csit_gain(unknown[:, rows].mean(axis=1), len(members), counts)
                gains[index] = gain * min(fairness.share[rows].sum(), 1.0)
        each = blocks.bands * (settings.analog_bits if settings.feedback == "analog" else settings.bits)
        bits = groups.dims * [len(rows) for rows in members] * each
        costs = blocks.training_share(groups.dims) * fairness.rate[backlog.rows].sum()
        costs += settings.uplink_price * bits / (blocks.period_s * blocks.bandwidth_hz)
        return np.flatnonzero(gains > costs)
