"""One scheme's frames: pilots, then the station's choice of streams, their way through the air, and their bits."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from mmcell.air.data import squared_cosines, stream_sinr
from mmcell.channel.world import World
from mmcell.link.queues import Queues
from mmcell.link.rates import Link, Outcome, Transmission
from mmcell.radio.coherence import Airtime
from mmcell.results import FrameRow
from mmcell.sim.accounts import Accounts
from mmcell.sim.clock import Clock, Phase, Process, Timing
from mmcell.sim.observing import Frame, Observer
from mmcell.sim.sounding import Soundings
from mmcell.sim.training import FeedbackLoop
from mmcell.station.backlog import Backlog
from mmcell.station.beliefs import ExactBeliefs
from mmcell.station.station import Station


@dataclass
class Downlink:
    world: World
    soundings: Soundings
    feedback: FeedbackLoop | None
    station: Station
    airtime: Airtime
    link: Link
    queues: Queues
    accounts: Accounts
    observer: Observer | None
    warned: bool = False

    def frames(self, clock: Clock, timing: Timing) -> Process:
        for tick in range(0, timing.end, timing.frame):
            yield clock.at(tick, Phase.TRAINING)
            backlog = self._backlog(clock.time_s)
            self._train(tick, backlog)
            yield clock.at(tick, Phase.FRAME)
            row = self._transmit(backlog, tick // timing.frame)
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

    def _train(self, tick: int, backlog: Backlog) -> None:
        if isinstance(self.station.beliefs, ExactBeliefs):
            self.station.beliefs.channels = self.world.channel.response(backlog.time_s)
        elif self.feedback is not None and (sent := self.feedback.train(tick, backlog, self.world.channel)):
            self.airtime.train(*sent)
            if self.airtime.overrun and not self.warned:
                self.warned = True
                self.accounts.warn(
                    f"training takes {sent[0]} symbols, but a coherence block has only "
                    f"{self.airtime.blocks.symbols:.4g}, so no time is left for data and the net rate is 0."
                )

    def _transmit(self, backlog: Backlog, number: int) -> FrameRow:
        """Decide from the belief, and send through the truth."""
        time_s, knowledge, channel, blocks = backlog.time_s, backlog.knowledge, self.world.channel, self.airtime.blocks
        streams, beliefs = self.station.streams(backlog), self.station.beliefs
        rows = streams.rows
        training, pilots = self.airtime.frame(len(rows))
        sinr, outcome = stream_sinr(channel, time_s, rows, streams.beams), Outcome(np.zeros(0), np.zeros(0))
        cosines = np.zeros(0)
        if len(rows):
            users, expected_snr = [channel.users[row] for row in rows.tolist()], knowledge.snr[rows] / len(rows)
            symbols = blocks.frame_symbols - training - pilots
            outcome = self.link.send(Transmission(time_s, time_s + blocks.frame_s, users, sinr, expected_snr, symbols))
            if self.feedback is not None or isinstance(beliefs, ExactBeliefs):
                subband = number % beliefs.subbands
                believed = beliefs.directions(time_s, knowledge, rows, subband)
                cosines = squared_cosines(channel, time_s, rows, subband, believed)
        self.station.fairness.record(backlog.rows, rows, outcome.granted)
        self.accounts.tally.add(channel, streams, sinr, outcome.delivered_bits)
        if self.observer is not None:
            self.observer(Frame(self.accounts.scheme, time_s, channel, knowledge, streams, sinr))
        return FrameRow(
            scheme=self.accounts.scheme,
            time_s=time_s,
            net_mbps=float(outcome.delivered_bits.sum()) / blocks.frame_s / 1e6,
            gross_mbps=outcome.gross * blocks.bandwidth_hz / 1e6,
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
        return {
            "feedback_bits": 0.0 if self.feedback is None else self.feedback.uplink.sent_bits(),
            "sounding_symbols": self.soundings.symbols,
            "offered_bits": self.queues.offered,
            "delivered_bits": self.queues.delivered,
            "dropped_bits": self.queues.dropped,
        }
