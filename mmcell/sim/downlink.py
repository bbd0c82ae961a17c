"""One scheme's frames: pilots, then the station's choice of streams, their way through the air, and their bits."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mmcell.air.data import GOLDEN_HOP, frame_sinr, squared_cosines
from mmcell.channel.truth import Channel
from mmcell.channel.world import World
from mmcell.link.queues import Queues
from mmcell.link.rates import Link, Outcome, Transmission
from mmcell.radio.coherence import Airtime, Coherence
from mmcell.results import FrameRow
from mmcell.sim.accounts import Accounts
from mmcell.sim.clock import Clock, Phase, Process, Timing
from mmcell.sim.observing import Frame, Observer
from mmcell.sim.path_training import PathLoop
from mmcell.sim.sounding import Soundings
from mmcell.sim.training import FeedbackLoop
from mmcell.station.backlog import Backlog
from mmcell.station.beliefs import ExactBeliefs
from mmcell.station.station import Station


@dataclass
class Downlink:
    world: World
    soundings: Soundings
    feedback: FeedbackLoop | PathLoop | None
    station: Station
    coherence: Coherence
    airtime: Airtime
    link: Link
    queues: Queues
    accounts: Accounts
    observer: Observer | None
    sounding_symbols: int
    """For each tone of a sounding."""

    @property
    def _channel(self) -> Channel:
        """A digital array steers each frequency by itself. An analog stage has one set of phases for the band."""
        return self.world.channel.focused if self.station.hardware.digital else self.world.channel

    def frames(self, clock: Clock, timing: Timing) -> Process:
        for tick in range(0, timing.end, timing.frame):
            yield clock.at(tick, Phase.TRAINING)
            backlog = self._backlog(clock.time_s)
            self._train(backlog)
            yield clock.at(tick, Phase.FRAME)
            row = self._transmit(backlog, timing.frame_s)
            yield clock.at(tick + timing.frame, Phase.ACCOUNTS)
            row = row._replace(queued_bits=self.queues.unsent_bits() + self.link.in_flight_bits())
            self.accounts.close_frame(clock.tick, row, self._totals(), self.queues)

    def _backlog(self, time_s: float) -> Backlog:
        knowledge, before = self.soundings.learner.knowledge, self.station.fairness.users
        if knowledge.covariances.users != before:
            for user in [user for user in before if user not in self.world.channel.row_of]:
                self.queues.close(time_s, user)
                self.link.forget(user, time_s)
        has_data = None if self.queues.full_buffer else partial(self.link.wants, time_s=time_s)
        return self.station.backlog(time_s, knowledge, has_data)

    def _train(self, backlog: Backlog) -> None:
        channel, beliefs = self._channel, self.station.beliefs
        if isinstance(beliefs, ExactBeliefs):
            offsets_hz = np.array(beliefs.frequencies.places) * channel.radio.bandwidth_hz
            beliefs.channels = channel.response_at(backlog.middle_s, offsets_hz)
        elif self.feedback is not None and (pilots := self.feedback.train(backlog, channel)):
            self.airtime.train(pilots.symbols, bool(pilots.overrun))
            if self.airtime.overrun:
                self.accounts.warn_once(f"{pilots.overrun}, so no time is left for data and the net rate is 0.")
        elif not len(backlog.rows):
            self.airtime.train(0.0)

    def _transmit(self, backlog: Backlog, frame_s: float) -> FrameRow:
        """Decide from the belief, and send through the truth."""
        time_s, knowledge, channel = backlog.time_s, backlog.knowledge, self._channel
        streams = self.station.streams(backlog)
        rows, sinr = streams.rows, frame_sinr(channel, time_s, frame_s, streams)
        needed = self.coherence.demodulation_symbols(
            knowledge.speeds_mps[rows], knowledge.delay_spreads_s[rows], frame_s
        )
        training, pilots = self.airtime.frame(needed.sum())
        outcome, cosines = Outcome(np.zeros(0), np.zeros(0)), np.zeros(0)
        if len(rows):
            users, expected_snr = [channel.users[row] for row in rows.tolist()], knowledge.snr[rows] / len(rows)
            symbols = self.airtime.frame_symbols - training - pilots
            outcome = self.link.send(Transmission(time_s, time_s + frame_s, users, sinr, expected_snr, symbols))
            if self.feedback is not None or isinstance(self.station.beliefs, ExactBeliefs):
                subband = int(round(time_s / frame_s) * GOLDEN_HOP % 1 * channel.radio.subbands)
                believed = self.station.beliefs.directions(backlog.middle_s, knowledge, rows, subband)
                cosines = squared_cosines(channel, backlog.middle_s, rows, subband, believed)
        self.station.fairness.record(backlog.rows, rows, outcome.granted)
        self.accounts.tally.add(channel, streams, sinr, outcome.delivered_bits)
        if self.observer is not None:
            self.observer(Frame(self.accounts.scheme, time_s, channel, knowledge, streams))
        return FrameRow(
            scheme=self.accounts.scheme,
            time_s=time_s,
            net_mbps=float(outcome.delivered_bits.sum()) / frame_s / 1e6,
            gross_mbps=outcome.gross * channel.radio.bandwidth_hz / 1e6,
            streams=len(rows),
            training_symbols=training,
            pilot_symbols=pilots,
            control_bits=outcome.control_bits,
            beams=streams.dims,
            reduced_groups=streams.reduced,
            users=len(channel.users),
            first_blocks=outcome.first_blocks,
            first_block_errors=outcome.first_block_errors,
            reported_streams=len(cosines),
            sgcs_sum=float(cosines.sum()),
        )

    def _totals(self) -> dict[str, float]:
        """What the uplink and the queues have done since the start of the run."""
        totals = {
            "sounding_symbols": self.soundings.tones * self.sounding_symbols,
            "offered_bits": self.queues.offered,
            "delivered_bits": self.queues.delivered,
            "dropped_bits": self.queues.dropped,
        }
        if self.feedback is not None:
            uplink = self.feedback.uplink
            totals["sounding_symbols"] += self.feedback.sounding_tones * self.sounding_symbols
            totals |= {"feedback_bits": uplink.sent_bits(), "report_gaps": uplink.gaps, "report_gaps_s": uplink.gaps_s}
        return totals
