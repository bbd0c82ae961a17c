"""One scheme in one cell: pilots, the station's choice of streams, and the bits that they carry."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from mmcell.air.data import cosine_weight, squared_cosines
from mmcell.air.impairments import Impairments
from mmcell.air.sounding import blind_ranks
from mmcell.channel.truth import Channel
from mmcell.feedback.interference import InterferenceLevels
from mmcell.learning.knowledge import Knowledge
from mmcell.link.rates import Link, Outcome, Transmission
from mmcell.radio.coherence import Coherence
from mmcell.radio.signals import Streams
from mmcell.results import FrameRow
from mmcell.sim.probing import Probing
from mmcell.sim.sounding import Soundings
from mmcell.station.precoding.coordination import Neighbours
from mmcell.station.scheduling.backlog import Backlog
from mmcell.station.station import Station
from mmcell.storage.recent import Recent
from mmcell.units import GOLDEN_HOP, Array, UserId, ticks

NOTHING_SENT = Outcome(np.zeros(0), np.zeros(0))


@dataclass
class Cell:
    """Its station works on each user's channel over that user's floor of noise and interference.

    So the other cells count as noise in its selection, its precoders and its pilots, which need know nothing of them.
    """

    soundings: Soundings
    overheard: Soundings | None
    """Those of the other cells' users, if the station coordinates."""
    probing: Probing
    station: Station
    coherence: Coherence
    impairments: Impairments
    whole_array_symbols: float
    """As in the station's `Context`."""
    _coordinated: tuple[Knowledge, int] | None = None
    _ranks: dict[UserId, int] = field(default_factory=dict)
    _rank_bits: int = 0
    _channel_over: Recent[Channel] = field(default_factory=lambda: Recent(1))
    _knowledge_over: Recent[Knowledge] = field(default_factory=lambda: Recent(1))
    _demodulation_symbols: Recent[Array] = field(default_factory=lambda: Recent(1))

    def as_steered(self, channel: Channel) -> Channel:
        """A digital array steers each frequency by itself. An analog stage has one set of phases for the band."""
        return channel.focused if self.station.hardware.digital else channel

    def backlog(
        self, time_s: float, channel: Channel, floors: Array, has_data: Callable[[UserId], bool] | None
    ) -> Backlog:
        key = self.soundings.learner.knowledge, floors.tobytes()
        return self.station.backlog(
            time_s, self._knowledge_over.get(key, partial(self._told, channel, floors)), has_data
        )

    def _told(self, channel: Channel, floors: Array) -> Knowledge:
        """With each new estimate, a device that wants another rank on a covariance beam says so, in one bit."""
        knowledge, before = self.soundings.learner.knowledge.over(floors), self._ranks
        if knowledge.ports.layers == 1:
            return knowledge
        ranks = blind_ranks(channel.over(floors))
        self._ranks = dict(zip(channel.users, ranks.tolist(), strict=True))
        self._rank_bits += sum(before.get(user, 1) != rank for user, rank in self._ranks.items())
        return replace(knowledge, ranks=ranks)

    def coordinate(self, levels: InterferenceLevels) -> None:
        """The overheard users' own stations say what each one weighs, as often as devices tell their floors."""
        if self.overheard is None:
            return
        known = self.overheard.learner.knowledge
        if (known, levels.next_tick) != self._coordinated:
            self._coordinated = known, levels.next_tick
            self.station.avoid(Neighbours.of(known.covariances.factors, levels.weights(known.covariances.users)))

    def train(self, backlog: Backlog, channel: Channel, floors: Array) -> str:
        """Send the probes that are due. While pilots outlast the coherence block, returns a sentence that says so."""
        channel = self._channel_over.get((channel, floors.tobytes()), partial(channel.over, floors))
        if not len(backlog.rows):
            self.probing.bill.overrun = ""
        self.probing.run(backlog, self.as_steered(channel), floors)
        return self.probing.bill.overrun

    def deliver(
        self, backlog: Backlog, channel: Channel, streams: Streams, sinr: Array, link: Link, frame_s: float
    ) -> tuple[FrameRow, Array]:
        """Send the streams at their true SINR. Returns the cell's part of the frame's row, and each user's bits."""
        time_s, knowledge, rows = backlog.time_s, backlog.knowledge, streams.rows
        needed = self._demodulation_symbols.get(
            knowledge,
            lambda: self.coherence.demodulation_symbols(knowledge.speeds_mps, knowledge.delay_spreads_s, frame_s),
        )
        share = channel.radio.duplex.downlink_share_of(ticks(time_s), ticks(frame_s))
        training, pilots, symbols = self.probing.bill.frame(float(needed[rows] @ streams.ranks), share)
        outcome, cosines = NOTHING_SENT, []
        weight = cosine_weight(round(time_s / frame_s))
        if len(rows):
            present, expected_snr = channel.users, self.station.expected_snr
            users = [present[row] for row in rows.tolist()]
            outcome = link.send(
                Transmission(time_s, time_s + frame_s, users, streams.ranks, sinr, expected_snr, symbols)
            )
            if weight and self.station.estimates is not None:
                subband = int(round(time_s / frame_s) * GOLDEN_HOP % 1 * channel.radio.subbands)
                believed = self.station.estimates[rows, subband, 0]
                cosines = squared_cosines(channel, backlog.middle_s, rows, subband, believed).tolist()
        self.station.record(backlog, streams, outcome.granted)
        rank_bits, self._rank_bits = self._rank_bits, 0
        row = FrameRow(
            scheme="",
            time_s=time_s,
            net_mbps=float(outcome.delivered_bits.sum()) / frame_s / 1e6,
            gross_mbps=outcome.gross * share * channel.radio.bandwidth_hz / 1e6,
            streams=len(rows),
            training_symbols=training,
            pilot_symbols=pilots,
            control_bits=outcome.control_bits + rank_bits,
            beams=streams.dims,
            reduced_groups=streams.reduced,
            users=len(channel.users),
            first_blocks=outcome.first_blocks,
            first_block_errors=outcome.first_block_errors,
            reported_streams=weight * len(cosines),
            sgcs_sum=weight * sum(cosines, 0.0),
            cells=int(bool(channel.users)),
            busy_cells=int(len(rows) > 0),
            layers=len(sinr),
        )
        return row, outcome.delivered_bits

    def uplink_totals(self) -> tuple[float, float, float, float, float]:
        """Since the start: the symbols of soundings that all cells keep free, and of those that only this one pays for;
        its reports' bits; and the number and sum of their gaps.

        Where a setting of the analog beams takes a whole OFDM symbol, the other cells' tones fit into it.
        """
        bill, settings = self.probing.bill, self.station.hardware.sounding_symbols
        kept_free = (self.soundings.tones + bill.uplink_symbols) * settings * (not self.whole_array_symbols)
        own = bill.reused_symbols + (self.soundings.rounds + bill.uplink_rounds) * self.whole_array_symbols
        report_bits = bill.report_bits + self.probing.uplink.unbilled_bits()
        return kept_free, own, report_bits, bill.report_gaps, bill.report_gaps_s
