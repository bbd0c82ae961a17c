"""One base station under one scheme. It is given only what has reached it, and says what to send."""

from collections.abc import Callable, Sequence

import numpy as np

from mmcell.feedback.reports import Message, Report
from mmcell.learning.knowledge import Knowledge
from mmcell.station.backlog import Backlog, Fairness
from mmcell.station.beliefs import AgingBeliefs, Beliefs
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
    ) -> None:
        self._select, self._precode, self._scheduler, self._prebeamformer = select, precode, scheduler, prebeamformer
        self.beliefs, self.fairness = beliefs, fairness
        self._least_snr = from_db(outage_snr_db - CANDIDATE_MARGIN_DB)

    def backlog(self, time_s: float, knowledge: Knowledge, has_data: Callable[[UserId], bool] | None) -> Backlog:
        """Those who are believed to have a usable channel, and have data. Without `has_data`, everyone has."""
        users, rows = knowledge.covariances.users, np.flatnonzero(knowledge.snr >= self._least_snr)
        self.fairness.follow(users)
        if has_data is not None:
            rows = rows[[has_data(users[row]) for row in rows.tolist()]]
        return Backlog(time_s, knowledge, rows, self.fairness)

    def streams(self, backlog: Backlog) -> Streams:
        """Select, and then precode."""
        if len(backlog.rows):
            served = self._select(backlog, self.beliefs, self._scheduler, self._prebeamformer)
            if len(served.rows):
                return self._precode(served, backlog, self.beliefs, self._prebeamformer)
        return Streams(backlog.rows[:0], np.zeros((1, 0, self._prebeamformer.hardware.antennas), np.complex64), 0)


class Inbox:
    """The station's end of each user's feedback link."""

    def __init__(self, new_report: Callable[[], Report], beliefs: AgingBeliefs, latency_s: float) -> None:
        self._new_report, self._beliefs = new_report, beliefs
        self._decoders: dict[UserId, Report] = {}
        self.latency_s = latency_s
        """How long the last report took to arrive."""

    def receive(self, messages: Sequence[Message], time_s: float) -> None:
        for message in messages:
            request = message.request
            if request.user not in self._decoders:
                self._decoders[request.user] = self._new_report()
            self._beliefs.receive(request, self._decoders[request.user].decode(message.payload, request))
            self.latency_s = time_s - request.time_s
