"""The plans that send downlink pilots in each coherence band: from every antenna, or on each group's beams."""

from collections.abc import Iterator

import numpy as np

from mmcell.jsdm.factors import energy, projected
from mmcell.radio.signals import Probe, Request
from mmcell.station.beliefs.ageing import MISMATCH
from mmcell.station.csi.periods import Periods
from mmcell.station.csi.plans import Context, Plan, overrun_note
from mmcell.station.csi.timetable import Timetable
from mmcell.station.precoding.prebeamformer import AllGroups
from mmcell.station.scheduling.backlog import Backlog
from mmcell.storage.recent import Recent
from mmcell.units import Array


class AntennaPlan(Plan):
    """One pilot from each antenna, in as many bands as any listener needs."""

    def __init__(self, context: Context) -> None:
        self.beliefs = beliefs = context.beliefs_from_bands()
        self._coherence, self._noise = context.coherence, np.full(context.radio.array.size, float(context.csit.noise))
        self._timetable, self._antennas = Timetable(context.frame_s, context.roster), context.radio.elements
        self._least_symbols = context.whole_array_symbols
        self._periods = Periods(context, beliefs.unknown_by_age, jointly=True, least_symbols=self._least_symbols)

    def probes(self, backlog: Backlog) -> Iterator[Probe]:
        knowledge, time_s, antennas = backlog.knowledge, backlog.time_s, self._antennas
        everyone, bands = np.zeros_like(knowledge.group), self._coherence.tones(knowledge.delay_spreads_s)
        periods_s = self._periods.of(backlog, everyone, antennas * bands)
        if (due := self._timetable.due(time_s, backlog.rows, everyone, periods_s)) is None:
            return
        requests = [
            antenna_request(backlog, row, int(bands[row]), self._noise, reports, self._coherence.grid)
            for row, reports in zip(due.rows.tolist(), due.reports.tolist(), strict=True)
        ]
        blocks_s = np.minimum(periods_s, self._coherence.time_s(knowledge.speeds_mps))[due.rows]
        overrun = overrun_note(antennas, bands[due.rows], blocks_s, self._coherence.bandwidth_hz)
        symbols = max(antennas * bands[due.rows].max(), self._least_symbols) * due.rounds[0]
        yield Probe("downlink", time_s, due.rows, requests, self._noise[0], symbols=symbols, overrun=overrun)


def antenna_request(backlog: Backlog, row: int, bands: int, noise: Array, reports: float, grid: int) -> Request:
    """For one user, with the `noise` on each antenna's pilot."""
    knowledge = backlog.knowledge
    user, power = knowledge.covariances.users[row], knowledge.snr[row] / len(noise) + noise
    return Request(user, backlog.time_s, bands, None, power, noise, knowledge.delay_spreads_s[row], reports, grid=grid)


class GroupPlan(Plan):
    """One pilot on each of a group's beams, in each polarisation.

    With `may_stop`, they go only to users whose reports repay their cost.
    """

    def __init__(self, context: Context, may_stop: bool = False) -> None:
        self.beliefs = beliefs = context.beliefs_from_bands()
        self._coherence, self._prebeamformer = context.coherence, context.prebeamformer
        self._noise, self._shared = float(context.csit.noise), context.csit.pilots == "shared"
        self._timetable = Timetable(context.frame_s, context.roster)
        self._least_symbols = context.setting_symbols
        self._periods = Periods(context, beliefs.unknown_by_age, False, may_stop, least_symbols=self._least_symbols)
        self._last_requests: Recent[tuple[dict[int, Request], Array | None]] = Recent(1)

    def probes(self, backlog: Backlog) -> Iterator[Probe]:
        knowledge, time_s, antennas = backlog.knowledge, backlog.time_s, self._prebeamformer.hardware.antennas
        audiences = np.zeros_like(knowledge.group) if self._shared else knowledge.group
        periods_s = self._periods.of(backlog, audiences, self._values(backlog))
        if (due := self._timetable.due(time_s, backlog.rows, audiences, periods_s)) is None:
            return
        groups = self._prebeamformer.all_groups(knowledge, list(backlog.by_group))
        trained = np.unique(knowledge.group[due.rows]).tolist() if self._shared else groups.groups
        of_row, shared = self._last_requests.get((groups, *trained), lambda: self._requests(groups, trained))
        requests = []
        taken: dict[int, tuple[int, float]] = {}  # each group's symbols in a round, and its rounds
        for row, reports, rounds in zip(due.rows.tolist(), due.reports.tolist(), due.rounds.tolist(), strict=True):
            request, group = of_row[row]._replace(time_s=time_s, reports=reports), knowledge.group[row]
            requests.append(request)
            taken[group] = max(taken.get(group, (0, 0.0)), (request.bands * len(request.power), rounds))
        bands, total = max(request.bands for request in requests), sum(each for each, _ in taken.values())
        needed = bands * max(len(it.power) for it in requests) if self._shared else min(total, antennas * bands)
        needed *= knowledge.ports.polarizations
        block_s = np.minimum(due.periods_s, self._coherence.time_s(knowledge.speeds_mps[due.rows])).max()
        overrun = overrun_note(needed / bands, bands, block_s, self._coherence.bandwidth_hz)
        symbols = needed * sum(each * rounds for each, rounds in taken.values()) / total
        symbols = max(symbols, self._least_symbols * sum(rounds for _, rounds in taken.values()))
        noise = self._noise * (len(trained) if self._shared else 1)  # groups that share pilots share the power
        yield Probe("downlink", time_s, due.rows, requests, noise, shared=shared, symbols=symbols, overrun=overrun)

    def _values(self, backlog: Backlog) -> Array:
        """How many each user measures: one for each of its group's beams, in each polarisation and band."""
        knowledge = backlog.knowledge
        ports = self._prebeamformer.dims(knowledge)[knowledge.factor_of_group[knowledge.group]]
        return knowledge.ports.polarizations * ports * self._coherence.tones(knowledge.delay_spreads_s)

    def _requests(self, groups: AllGroups, trained: list[int]) -> tuple[dict[int, Request], Array | None]:
        """The request to each member of some groups, but for its time; and their beams' sum, if they share pilots.

        A port's expected power is `t^H R t`. With shared pilots, the other groups' beams add to its noise.
        """
        knowledge, beams = groups.knowledge, groups.training_beams[np.searchsorted(groups.groups, trained)]
        dims = beams.any(axis=2).sum(axis=1)
        if (stated := self._prebeamformer.settings.beams_per_group) != "auto":
            dims[:] = min(stated, self._prebeamformer.hardware.chains)
            beams = np.pad(beams, [(0, 0), (0, max(dims[0] - beams.shape[1], 0)), (0, 0)])
        shared, sharing = (beams.sum(axis=0), len(beams)) if self._shared else (None, 1)
        rows = np.flatnonzero(np.isin(knowledge.group, trained, kind="table"))
        group = np.searchsorted(trained, knowledge.group[rows])
        beams, dims, modes = beams[group], dims[group], knowledge.covariances.factors.padded[rows]
        noise = np.zeros(beams.shape[:2]) + sharing * self._noise
        if shared is not None:
            noise += energy(projected(shared - beams, modes))
        power = energy(projected(beams, modes)) + MISMATCH * knowledge.snr[rows, None] / beams.shape[2] + noise
        users, spreads_s = knowledge.covariances.users, knowledge.delay_spreads_s.tolist()
        bands, requests = self._coherence.tones(knowledge.delay_spreads_s).tolist(), {}
        for k, (row, b) in enumerate(zip(rows.tolist(), dims.tolist(), strict=True)):
            requests[row] = Request(
                users[row],
                0.0,
                bands[row],
                beams[k, :b],
                power[k, :b],
                noise[k, :b],
                spreads_s[row],
                grid=self._coherence.grid,
            )
        return requests, shared
