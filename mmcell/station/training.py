"""Which pilots go out, and who is asked to report on them."""

from dataclasses import dataclass
from functools import partial
from typing import Protocol, TypeAlias

import numpy as np

from mmcell.feedback.reports import Request
from mmcell.jsdm.factors import energy, projected
from mmcell.radio.coherence import Coherence
from mmcell.scenario.sections import Csit
from mmcell.station.backlog import Backlog
from mmcell.station.beliefs import MISMATCH
from mmcell.station.inbox import Inbox
from mmcell.station.periods import Periods, csit_gains
from mmcell.station.prebeamformer import AllGroups, Prebeamformer
from mmcell.station.timetable import Timetable
from mmcell.storage.recent import Recent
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


_Calls: TypeAlias = tuple[dict[int, Request], Array | None]
"""The request to each member of some groups, but for its time; and the sum of their beams, if they share pilots."""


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
        self._calls: Recent[_Calls] = Recent(1)
        gains = partial(csit_gains, prebeamformer=prebeamformer, jointly=False)
        self._periods = Periods(settings, coherence, frame_s, inbox, gains, may_stop)

    def pilots(self, backlog: Backlog) -> Pilots | None:
        knowledge, antennas = backlog.knowledge, self._prebeamformer.hardware.antennas
        audiences = np.zeros_like(knowledge.group) if self._shared else knowledge.group
        periods_s = self._periods.of(backlog, audiences, lambda: self._ports(backlog))
        if (due := self._timetable.due(backlog, audiences, periods_s)) is None:
            return None
        groups = self._prebeamformer.all_groups(backlog)
        trained = np.unique(knowledge.group[due.rows]).tolist() if self._shared else groups.groups
        of_row, shared = self._calls.get((groups, *trained), lambda: self._requests(groups, trained))
        requests = [of_row[row].at(backlog.time_s) for row in due.rows.tolist()]
        taken: dict[int, tuple[int, float]] = {}  # each group's symbols in a round, and its rounds
        for group, request, rounds in zip(
            knowledge.group[due.rows].tolist(), requests, due.rounds.tolist(), strict=True
        ):
            taken[group] = max(taken.get(group, (0, 0.0)), (request.bands * len(request.power), rounds))
        bands, total = max(request.bands for request in requests), sum(each for each, _ in taken.values())
        needed = bands * max(len(it.power) for it in requests) if self._shared else min(total, antennas * bands)
        block_s = np.minimum(due.periods_s, self._coherence.time_s(knowledge.speeds_mps[due.rows])).max()
        overrun = overrun_note(needed / bands, block_s * self._coherence.bandwidth_hz / bands)
        symbols = needed * sum(each * rounds for each, rounds in taken.values()) / total
        return Pilots(symbols, due.rows, requests, due.repeats, shared, len(trained) if self._shared else 1, overrun)

    def _ports(self, backlog: Backlog) -> Array:
        knowledge = backlog.knowledge
        return self._prebeamformer.dims(knowledge)[knowledge.factor_of_group[knowledge.group]]

    def _requests(self, groups: AllGroups, trained: list[int]) -> _Calls:
        """A port's expected power is `t^H R t`. With shared pilots, the other groups' beams add to its noise."""
        knowledge, beams = groups.knowledge, groups.training_beams[np.searchsorted(groups.groups, trained)]
        dims = beams.any(axis=2).sum(axis=1)
        if (stated := self._prebeamformer.settings.beams_per_group) != "auto":
            dims[:] = min(stated, self._prebeamformer.hardware.chains)
            beams = np.pad(beams, [(0, 0), (0, max(dims[0] - beams.shape[1], 0)), (0, 0)])
        shared, sharing = (beams.sum(axis=0), len(beams)) if self._shared else (None, 1)
        rows = np.flatnonzero(np.isin(knowledge.group, trained, kind="table"))
        group = np.searchsorted(trained, knowledge.group[rows])
        beams, dims, modes = beams[group], dims[group], knowledge.covariances.factors.padded[rows]
        noise = np.zeros(beams.shape[:2]) + sharing * self._settings.noise
        if shared is not None:
            noise += energy(projected(shared - beams, modes))
        power = energy(projected(beams, modes)) + MISMATCH * knowledge.snr[rows, None] / beams.shape[2] + noise
        users, spreads_s = knowledge.covariances.users, knowledge.delay_spreads_s.tolist()
        bands, requests = self._coherence.bands(knowledge.delay_spreads_s).tolist(), {}
        for k, (row, b) in enumerate(zip(rows.tolist(), dims.tolist(), strict=True)):
            requests[row] = Request(
                users[row], 0.0, bands[row], beams[k, :b], power[k, :b], noise[k, :b], spreads_s[row]
            )
        return requests, shared


def overrun_note(pilots: float, room: float) -> str:
    """From the pilots in one band, and the symbols that the band has before the channel or the training moves on."""
    return f"training takes {pilots:.0f} symbols, but a coherence block has only {room:.4g}" if pilots >= room else ""
