"""One scheme's processes: training in every coherence block, and the scheduler in every frame."""

import warnings

import numpy as np

from mmcell.channel.world import World
from mmcell.errors import ModelWarning
from mmcell.link.nr import NrLink
from mmcell.link.queues import Queues
from mmcell.link.rates import Link, Outcome, Shannon, Transmission
from mmcell.radio.coherence import Airtime
from mmcell.results import FrameRow, RunLog
from mmcell.sim.clock import Clock, Phase, Process
from mmcell.sim.learning import Learner
from mmcell.sim.observing import Frame, Observer
from mmcell.sim.schemes.base import Scheme
from mmcell.sim.selection import Fairness, Situation
from mmcell.sim.setup import Setup
from mmcell.sim.tally import Tally
from mmcell.sim.uplink import Uplink
from mmcell.units import TICKS_PER_S, UserId, from_db, ticks


class Downlink:
    def __init__(
        self,
        name: str,
        scheme: Scheme,
        clock: Clock,
        setup: Setup,
        world: World,
        learner: Learner,
        log: RunLog,
        observer: Observer | None,
    ) -> None:
        self._name, self._scheme, self._clock, self._setup = name, scheme, clock, setup
        self._world, self._learner, self._log, self._observer = world, learner, log, observer
        scenario = setup.scenario
        self.queues = Queues(scenario.traffic.model == "full-buffer")
        nr = scenario.link.rate == "nr"
        self._link: Link = NrLink(self.queues, scenario.link, scenario.seed) if nr else Shannon(self.queues)
        self._fairness, self._airtime = Fairness(scenario), Airtime(setup.blocks)
        self._uplink = Uplink(clock, scenario.csit, scheme.receive)
        self._tally = Tally(setup.radio.array, setup.blocks.frame_s, from_db(scenario.link.outage_snr_db))
        self._text_ids = any(isinstance(walk.user, str) for walk in setup.source.walks)
        self._users: tuple[UserId, ...] = ()
        self._totals: tuple[float, ...] = (0.0,) * 5
        self._warned = False
        if scheme.trains and scenario.csit.feedback != "ideal":
            clock.process(self._training())
        self.process = clock.process(self._scheduler())

    def _training(self) -> Process:
        """Blocks follow one another from the first frame in which there is someone to train."""
        clock, frame, period = self._clock, self._setup.frame, max(ticks(self._setup.blocks.period_s), 1)
        block, started = 0, False
        while True:
            yield clock.at(block // frame * frame, Phase.TRAINING)
            situation = self._situation()
            pilots, reports = self._scheme.train(situation, self._world.channel)
            started = started or len(situation.wanting) > 0
            times = -((block - clock.tick - frame) // period)
            block = block + times * period if started else block + frame
            self._airtime.train(pilots, times)
            if reports:
                self._uplink.submit(reports, times)
            if self._airtime.overrun and not self._warned:
                self._warn_of_overrun(pilots)

    def _scheduler(self) -> Process:
        """Logging intervals start again at the end of the warm-up, so that none straddles it."""
        clock, setup, output = self._clock, self._setup, self._setup.scenario.output
        frame, end, warmup = setup.frame, setup.end, ticks(output.warmup_s or 0.0)
        interval, opened = max(ticks(output.interval_ms / 1e3) // frame, 1) * frame, 0
        served = 0
        for tick in range(0, end, frame):
            yield clock.at(tick, Phase.FRAME)
            row = self._transmit()
            served += row.streams
            yield clock.at(tick + frame, Phase.ACCOUNTS)
            self._log.frame(self._with_accounts(row))
            if clock.tick % interval == 0 or clock.tick in (warmup, end):
                columns = self._tally.close(self._text_ids)
                self._log.users({"scheme": self._name, "time_s": opened / TICKS_PER_S, **columns})
                opened = clock.tick
                self._log_packets(clock.tick == end)
        if not served:
            self._log.notes.append(
                f"{self._name} served nobody. Either no user was believed to have a usable path (see `outage` in the "
                "users' log, cell.tx_power_dbm and link.outage_snr_db), none had data, or the scheduler chose none."
            )

    def _situation(self) -> Situation:
        """What the scheme may know now."""
        time_s, knowledge = self._clock.time_s, self._learner.knowledge
        users = knowledge.covariances.users
        if users != self._users:
            for user in [user for user in self._users if user not in set(users)]:
                self.queues.close(time_s, user)
                self._link.forget(user, time_s)
            self._users = users
            self._fairness.follow(users)
        wanting = np.flatnonzero(self._scheme.usable(knowledge))
        if not self.queues.full_buffer:
            wanting = wanting[[self._link.wants(users[row], time_s) for row in wanting.tolist()]]
        return Situation(time_s, knowledge, wanting, self._fairness)

    def _transmit(self) -> FrameRow:
        """Decide from the belief, and send through the truth."""
        situation, channel, blocks = self._situation(), self._world.channel, self._setup.blocks
        time_s, knowledge = situation.time_s, situation.knowledge
        plan = self._scheme.plan(situation) if len(situation.wanting) else self._scheme.nobody()
        streams = len(plan.rows)
        training, pilots = self._airtime.frame(streams)
        symbols = blocks.frame_symbols - training - pilots
        sinr, outcome = np.zeros((0, channel.radio.subbands)), Outcome(np.zeros(0), np.zeros(0))
        if streams:
            sinr = plan.sinr(channel, time_s)
            users, expected_snr = [channel.users[row] for row in plan.rows.tolist()], knowledge.snr[plan.rows] / streams
            outcome = self._link.send(Transmission(time_s, time_s + blocks.frame_s, users, sinr, expected_snr, symbols))
        self._fairness.record(situation.wanting, plan.rows, outcome.granted)
        self._tally.add(channel, plan, sinr, outcome.delivered_bits)
        if self._observer is not None:
            self._observer(Frame(self._name, time_s, channel, knowledge, plan, sinr))
        bits = float(outcome.delivered_bits.sum())
        return FrameRow(
            scheme=self._name,
            time_s=time_s,
            net_mbps=bits / blocks.frame_s / 1e6,
            gross_mbps=outcome.gross * blocks.bandwidth_hz / 1e6,
            streams=streams,
            training_symbols=training,
            pilot_symbols=pilots,
            control_bits=outcome.control_bits,
            beams=plan.dims,
            reduced_groups=plan.reduced,
            users=len(channel.users),
            first_blocks=outcome.first_blocks,
            first_block_errors=outcome.first_block_errors,
        )

    def _with_accounts(self, row: FrameRow) -> FrameRow:
        """Add what the uplink and the queues did during the frame."""
        queues, before = self.queues, self._totals
        sounding = self._learner.sounding_symbols
        self._totals = (self._uplink.sent_bits(), sounding, queues.offered, queues.delivered, queues.dropped)
        feedback, sounding, offered, delivered, dropped = (a - b for a, b in zip(self._totals, before, strict=True))
        return row._replace(
            feedback_bits=feedback,
            sounding_symbols=sounding,
            offered_bits=offered,
            delivered_bits=delivered,
            dropped_bits=dropped,
            queued_bits=queues.unsent_bits() + self._link.in_flight_bits(),
        )

    def _log_packets(self, last: bool) -> None:
        if last:
            self.queues.close(self._clock.time_s)
        ended, self.queues.ended = self.queues.ended, []
        if ended:
            packets, ends_s, statuses = zip(*ended, strict=True)
            starts_s = np.array([packet.time_s for packet in packets])
            self._log.packets(
                {
                    "scheme": self._name,
                    "user": [str(packet.user) if self._text_ids else packet.user for packet in packets],
                    "time_s": starts_s,
                    "bits": [packet.bits for packet in packets],
                    "delivered_bits": [packet.delivered for packet in packets],
                    "delay_s": ends_s - starts_s,
                    "status": statuses,
                }
            )

    def _warn_of_overrun(self, pilots: int) -> None:
        self._warned = True
        message = (
            f"{self._name}: training takes {pilots} symbols, but a coherence block has only "
            f"{self._setup.blocks.symbols:.4g}, so no time is left for data and the net rate is 0."
        )
        self._log.notes.append(message)
        warnings.warn(message, ModelWarning, stacklevel=1)
