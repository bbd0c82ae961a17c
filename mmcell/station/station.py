"""One base station under one scheme. It is given only what has reached it, and says what to send."""

from collections.abc import Callable, Sequence

import numpy as np

from mmcell.feedback.reports import Message
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.signals import Streams
from mmcell.station.beliefs.outlook import Outlook
from mmcell.station.beliefs.wiener import Wiener
from mmcell.station.csi.plans import Context
from mmcell.station.precoding.coordination import Neighbours
from mmcell.station.precoding.precoders import CovarianceBeams, JointBeams, Precoder, expected_sinr
from mmcell.station.precoding.slnr import received_powers
from mmcell.station.scheduling.algorithms import AngularScheduler
from mmcell.station.scheduling.backlog import Backlog
from mmcell.station.scheduling.fairness import Fairness
from mmcell.station.scheduling.proposals import one_per_group
from mmcell.station.scheduling.selection import Selection
from mmcell.station.scheduling.worth import LinkModel
from mmcell.station.schemes import Scheme
from mmcell.units import Array, UserId, from_db

CANDIDATE_MARGIN_DB = 3.0
"""A user is a candidate while its believed SNR is no further than this under the outage threshold."""


class Station:
    def __init__(
        self, scheme: Scheme, context: Context, scheduler: AngularScheduler, plugin: Precoder | None, link: LinkModel
    ) -> None:
        """A `plugin` makes the beams for the users whom the scheme would serve."""
        self._scheme, self._context, self._scheduler, self._link = scheme, context, scheduler, link
        self.plan, self.roster, self.hardware = scheme.plan(context), context.roster, context.prebeamformer.hardware
        self._selection = Selection(scheduler, has_rival=scheme.learns_covariances)
        self._predictor = Wiener(context.coherence, context.roster) if context.predicts else None
        self._knowledge: Knowledge | None = None
        self.fairness = Fairness(scheduler.settings, context.frame_s, context.roster)
        self._precoding, self._fallback = (
            scheme.precoding(context.prebeamformer),
            CovarianceBeams(context.prebeamformer),
        )
        self._plugin = None if plugin is None else JointBeams(context.prebeamformer, plugin)
        self._least_snr = from_db(link.outage_snr_db - CANDIDATE_MARGIN_DB) / context.radio.ports.receive
        self.estimates: Array | None = None
        """Those behind the last streams, as `Outlook.fresh`."""
        self.expected_snr = np.zeros(0)
        """What it expects of each of their users' layers. Link adaptation starts from this."""

    def backlog(self, time_s: float, knowledge: Knowledge, has_data: Callable[[UserId], bool] | None) -> Backlog:
        """Those who are believed to have a usable channel, and have data. Without `has_data`, everyone has."""
        self.roster.follow(users := knowledge.covariances.users)
        self._knowledge = knowledge = self.plan.beliefs.knowledge(knowledge)
        rows = (knowledge.snr >= self._least_snr).nonzero()[0]
        if has_data is not None:
            rows = rows[[has_data(users[row]) for row in rows.tolist()]]
        return Backlog(time_s, knowledge, rows, self.fairness, time_s + self._context.frame_s / 2, self._link.rate)

    def receive(self, messages: Sequence[Message], time_s: float) -> None:
        for request, estimate in self._context.inbox.decode(messages, time_s):
            if self._predictor is not None and self._knowledge is not None:
                estimate = self._predictor.with_forecast(request, estimate, self._knowledge)
            self.plan.beliefs.receive(request, estimate)

    def avoid(self, neighbours: Neighbours) -> None:
        """Keep all beams from now on off these users of other cells."""
        if neighbours or self._context.prebeamformer.neighbours:
            self._context.prebeamformer.neighbours = neighbours

    def streams(self, backlog: Backlog) -> Streams:
        """Select, and then precode."""
        if len(backlog.rows):
            outlook = self.plan.beliefs.at(backlog.middle_s, backlog.knowledge)
            propose, precoding, least_known = self._scheme.propose, self._precoding, self._scheme.least_known
            if least_known and 1 - outlook.unknown_share[backlog.rows].mean() <= least_known:
                propose, precoding = one_per_group, self._fallback
            sets = propose(backlog, outlook, self._scheduler, self._context.prebeamformer)
            if (served := self._selection.choose(sets, backlog, outlook, precoding)) is not None:
                streams = (self._plugin or precoding).streams(served, outlook, outlook.frequencies.evaluated)
                streams = streams.without_silent()
                self.estimates, self.expected_snr = outlook.fresh, self._expected_snr(streams, outlook)
                return streams
        no_beams = np.zeros((1, 0, self._context.radio.ports.polarizations, self.hardware.antennas), np.complex64)
        return Streams(backlog.rows[:0], backlog.rows[:0], no_beams, 0)

    def record(self, backlog: Backlog, streams: Streams, granted: Array) -> None:
        """Tell fairness of a frame, in which the served users were granted so many bit/s/Hz.

        The standard's reports misjudge a user by a steady factor, such as what its receiver rejects. Fairness would
        pass that on to the user's share of the frames, so it averages their expected rate, and the factor cancels.
        """
        if self._context.as_reported and len(streams.rows):
            granted = streams.ranks * self._link.rate(self.expected_snr)
        self.fairness.record(backlog.rows, streams.rows, granted)

    def _expected_snr(self, streams: Streams, outlook: Outlook) -> Array:
        """The covariance's SNR at a layer's share of the power.

        The standard's reports have a CQI for a user who is served alone. That is lowered to what these beams would
        leave.
        """
        rows, ranks, receive_ports = streams.rows, streams.ranks, outlook.knowledge.ports.receive
        if not self._context.as_reported or not len(rows):
            return outlook.knowledge.snr[rows] * receive_ports / ranks.sum()
        powers = received_powers(outlook.belief(rows, ranks, outlook.frequencies.evaluated), streams.beams)
        nats = np.log1p(expected_sinr(*powers, ranks, receive_ports)).mean(axis=0)
        return np.expm1(np.add.reduceat(nats, streams.firsts) / ranks) + 1e-9
