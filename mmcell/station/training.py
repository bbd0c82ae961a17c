"""Which pilots go out, and who is asked to report on them."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from mmcell.feedback.reports import Request
from mmcell.jsdm.factors import energy, projected
from mmcell.radio.coherence import Coherence
from mmcell.scenario.sections import Csit
from mmcell.station.backlog import Backlog
from mmcell.station.beliefs import MISMATCH
from mmcell.station.inbox import Inbox
from mmcell.station.periods import Periods, csit_gains
from mmcell.station.prebeamformer import Prebeamformer
from mmcell.station.timetable import Timetable
from mmcell.units import Array


@dataclass(frozen=True)
class Pilots:
    """One frame's training."""

    symbols: float
    """All that it takes of the downlink."""
    rows: Array
    """The users who listen, ..."""
    requests: list[Request]
    """... what each is asked for, ..."""
    repeats: Array
    """... and how many times, which is 0 for one who only listens."""
    shared: Array | None = None
    """If the groups share their pilots, the sum of their beams `[port, antenna]`, which every listener hears."""
    sharing: int = 1
    """How many groups that is. They share the power."""
    overrun: str = ""
    """If the pilots outlast the coherence block, a sentence that says so."""


class Training(Protocol):
    def pilots(self, backlog: Backlog, /) -> Pilots | None:
        """Is asked in every frame in which somebody is backlogged."""


class AntennaTraining:
    """One pilot from each antenna, in as many bands as any listener needs."""

    def __init__(
        self, settings: Csit, coherence: Coherence, frame_s: float, prebeamformer: Prebeamformer, inbox: Inbox
    ) -> None:
        self._coherence, self._antennas = coherence, prebeamformer.hardware.antennas
        self._noise, self._timetable = np.full(self._antennas, float(settings.noise)), Timetable(frame_s)
        gains = partial(csit_gains, prebeamformer=prebeamformer, jointly=True)
        self._periods = Periods(settings, coherence, frame_s, inbox, gains)

    def pilots(self, backlog: Backlog) -> Pilots | None:
        knowledge, everyone = backlog.knowledge, np.zeros_like(backlog.knowledge.group)
        due = self._timetable.due(
            backlog, everyone, self._periods.of(backlog, everyone, lambda: everyone + self._antennas)
        )
        if due is None:
            return None
        users, spreads_s = knowledge.covariances.users, knowledge.delay_spreads_s
        bands, powers = self._coherence.bands(spreads_s).tolist(), knowledge.snr / self._antennas
        requests = [
            Request(
                users[row], backlog.time_s, bands[row], None, powers[row] + self._noise, self._noise, spreads_s[row]
            )
            for row in due.rows.tolist()
        ]
        most = max(request.bands for request in requests)
        block_s = np.minimum(due.periods_s, self._coherence.time_s(knowledge.speeds_mps[due.rows])).min()
        overrun = overrun_note(self._antennas, block_s * self._coherence.bandwidth_hz / most)
        return Pilots(self._antennas * most * due.rounds[0], due.rows, requests, due.repeats, overrun=overrun)


class GroupTraining:
    """One pilot on each of a group's beams. With `may_stop`, only for users whose reports repay their cost."""

    def __init__(
        self,
        settings: Csit,
        coherence: Coherence,
        frame_s: float,
        prebeamformer: Prebeamformer,
        inbox: Inbox,
        may_stop: bool = False,
    ) -> None:
        self._settings, self._coherence, self._prebeamformer = settings, coherence, prebeamformer
        self._timetable, self._shared = Timetable(frame_s), settings.pilots == "shared"
        gains = partial(csit_gains, prebeamformer=prebeamformer, jointly=False)
        self._periods = Periods(settings, coherence, frame_s, inbox, gains, may_stop)

    def pilots(self, backlog: Backlog) -> Pilots | None:
        knowledge, antennas = backlog.knowledge, self._prebeamformer.hardware.antennas
        audiences = np.zeros_like(knowledge.group) if self._shared else knowledge.group
        periods_s = self._periods.of(backlog, audiences, lambda: self._ports(backlog))
        if (due := self._timetable.due(backlog, audiences, periods_s)) is None:
            return None
        groups = self._prebeamformer.all_groups(backlog)
        trained, first, group = np.unique(knowledge.group[due.rows], return_index=True, return_inverse=True)
        beams = groups.training_beams[np.searchsorted(groups.groups, trained)]
        dims = beams.any(axis=2).sum(axis=1)
        if (stated := self._prebeamformer.settings.beams_per_group) != "auto":
            dims[:] = min(stated, self._prebeamformer.hardware.chains)
            beams = np.pad(beams, [(0, 0), (0, max(dims[0] - beams.shape[1], 0)), (0, 0)])
        shared, sharing = (beams.sum(axis=0), len(beams)) if self._shared else (None, 1)
        requests = self._requests(backlog, due.rows, beams[group], dims[group], shared, sharing)
        bands = np.zeros(len(trained))
        np.maximum.at(bands, group, [request.bands for request in requests])
        needed = dims.max() * bands.max() if self._shared else min(dims @ bands, antennas * bands.max())
        block_s = np.minimum(due.periods_s, self._coherence.time_s(knowledge.speeds_mps[due.rows])).max()
        overrun = overrun_note(needed / bands.max(), block_s * self._coherence.bandwidth_hz / bands.max())
        symbols = needed * np.average(due.rounds[first], weights=dims * bands)
        return Pilots(symbols, due.rows, requests, due.repeats, shared, sharing, overrun)

    def _ports(self, backlog: Backlog) -> Array:
        knowledge = backlog.knowledge
        return self._prebeamformer.dims(knowledge)[knowledge.factor_of_group[knowledge.group]]

    def _requests(
        self, backlog: Backlog, rows: Array, beams: Array, dims: Array, shared: Array | None, sharing: int
    ) -> list[Request]:
        """A port's expected power is `t^H R t`. With shared pilots, the other groups' beams add to its noise."""
        knowledge = backlog.knowledge
        modes, spreads_s = knowledge.covariances.factors.padded[rows], knowledge.delay_spreads_s[rows]
        noise = np.zeros(beams.shape[:2]) + sharing * self._settings.noise
        if shared is not None:
            noise += energy(projected(shared - beams, modes))
        power = energy(projected(beams, modes)) + MISMATCH * knowledge.snr[rows, None] / beams.shape[2] + noise
        users, bands = knowledge.covariances.users, self._coherence.bands(spreads_s).tolist()
        return [
            Request(users[row], backlog.time_s, bands[k], beams[k, :b], power[k, :b], noise[k, :b], spreads_s[k])
            for k, (row, b) in enumerate(zip(rows.tolist(), dims.tolist(), strict=True))
        ]


def overrun_note(pilots: float, room: float) -> str:
    """From the pilots in one band, and the symbols that the band has before the channel or the training moves on."""
    return f"training takes {pilots:.0f} symbols, but a coherence block has only {room:.4g}" if pilots >= room else ""
