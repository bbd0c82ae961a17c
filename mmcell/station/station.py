"""One base station under one scheme. It is given only what has reached it, and says what to send."""

from collections.abc import Callable

import numpy as np

from mmcell.learning.knowledge import Knowledge
from mmcell.station.backlog import Backlog, Fairness
from mmcell.station.beliefs import Beliefs
from mmcell.station.neighbours import Neighbours
from mmcell.station.prebeamformer import Prebeamformer
from mmcell.station.precoders import Precode, Streams
from mmcell.station.scheduler import AngularScheduler
from mmcell.station.selection import Select
from mmcell.units import UserId, from_db

CANDIDATE_MARGIN_DB = 3.0
"""A user is a candidate while its believed SNR is no further than this under the outage threshold."""


class Station:
    def __init__(
        self,
        select: Select,
        precode: Precode,
        beliefs: Beliefs,
        scheduler: AngularScheduler,
        prebeamformer: Prebeamformer,
        fairness: Fairness,
        outage_snr_db: float,
        frame_s: float,
    ) -> None:
        self._select, self._precode, self._scheduler, self._prebeamformer = select, precode, scheduler, prebeamformer
        self.beliefs, self.fairness, self._frame_s = beliefs, fairness, frame_s
        self.hardware = prebeamformer.hardware
        self._least_snr = from_db(outage_snr_db - CANDIDATE_MARGIN_DB)

    def backlog(self, time_s: float, knowledge: Knowledge, has_data: Callable[[UserId], bool] | None) -> Backlog:
        """Those who are believed to have a usable channel, and have data. Without `has_data`, everyone has."""
        users, rows = knowledge.covariances.users, (knowledge.snr >= self._least_snr).nonzero()[0]
        self.fairness.follow(users)
        if has_data is not None:
            rows = rows[[has_data(users[row]) for row in rows.tolist()]]
        return Backlog(time_s, knowledge, rows, self.fairness, time_s + self._frame_s / 2)

    def avoid(self, neighbours: Neighbours) -> None:
        """Keep all beams from now on off these users of other cells."""
        self._prebeamformer.avoid(neighbours)

    def streams(self, backlog: Backlog) -> Streams:
        """Select, and then precode."""
        if len(backlog.rows):
            served = self._select(backlog, self.beliefs, self._scheduler, self._prebeamformer)
            if len(served.rows):
                return self._precode(served, backlog, self.beliefs, self._prebeamformer)
        return Streams(backlog.rows[:0], np.zeros((1, 0, self._prebeamformer.hardware.antennas), np.complex64), 0)
