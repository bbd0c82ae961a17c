"""One scheme in one cell: pilots, the station's choice of streams, and the bits that they carry."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar, cast

import numpy as np

from mmcell.air.data import cosine_weight, squared_cosines
from mmcell.channel.truth import Channel
from mmcell.feedback.interference import InterferenceLevels
from mmcell.learning.knowledge import Knowledge
from mmcell.link.rates import Link, Outcome, Transmission
from mmcell.radio.coherence import Airtime, Coherence
from mmcell.results import FrameRow
from mmcell.sim.path_training import PathLoop
from mmcell.sim.sounding import Soundings
from mmcell.sim.training import FeedbackLoop
from mmcell.station.backlog import Backlog
from mmcell.station.exact import ExactBeliefs
from mmcell.station.neighbours import Neighbours
from mmcell.station.precoders import Streams
from mmcell.station.station import Station
from mmcell.storage.recent import Recent
from mmcell.units import GOLDEN_HOP, Array, UserId

Scaled = TypeVar("Scaled", Channel, Knowledge)
NOTHING_SENT = Outcome(np.zeros(0), np.zeros(0))


class _OverFloors:
    """Divides a `Channel` or a `Knowledge` by its users' floors, anew only when it or they have changed."""

    def __init__(self) -> None:
        self._last: tuple[object, bytes, object] = None, b"", None

    def __call__(self, plain: Scaled, floors: Array) -> Scaled:
        if plain is not self._last[0] or floors.tobytes() != self._last[1]:
            self._last = plain, floors.tobytes(), plain.over(floors)
        return cast(Scaled, self._last[2])


@dataclass
class Cell:
    """Its station works on each user's channel over that user's floor of noise and interference.

    So the other cells count as noise in its selection, its precoders and its pilots, which need know nothing of them.
    """

    soundings: Soundings
    overheard: Soundings | None
    """Those of the other cells' users, if the station coordinates."""
    feedback: FeedbackLoop | PathLoop | None
    station: Station
    coherence: Coherence
    airtime: Airtime
    _coordinated: tuple[Knowledge, int] | None = None
    _channel_over: _OverFloors = field(default_factory=_OverFloors)
    _knowledge_over: _OverFloors = field(default_factory=_OverFloors)
    _demodulation_symbols: Recent[Array] = field(default_factory=lambda: Recent(1))

    def as_steered(self, channel: Channel) -> Channel:
        """A digital array steers each frequency by itself. An analog stage has one set of phases for the band."""
        return channel.focused if self.station.hardware.digital else channel

    def backlog(self, time_s: float, floors: Array, has_data: Callable[[UserId], bool] | None) -> Backlog:
        return self.station.backlog(time_s, self._knowledge_over(self.soundings.learner.knowledge, floors), has_data)

    def coordinate(self, levels: InterferenceLevels) -> None:
        """The overheard users' own stations say what each one weighs, as often as devices tell their floors."""
        if self.overheard is None:
            return
        known = self.overheard.learner.knowledge
        if (known, levels.next_tick) != self._coordinated:
            self._coordinated = known, levels.next_tick
            self.station.avoid(Neighbours.of(known.covariances.factors, levels.weights(known.covariances.users)))

    def train(self, backlog: Backlog, channel: Channel, floors: Array) -> str:
        """Send the pilots that are due. If they outlast the coherence block, returns a sentence that says so."""
        channel, beliefs = self.as_steered(self._channel_over(channel, floors)), self.station.beliefs
        if isinstance(beliefs, ExactBeliefs):
            offsets_hz = np.array(beliefs.frequencies.places) * channel.radio.bandwidth_hz
            beliefs.channels = channel.response_at(backlog.middle_s, offsets_hz)
        elif self.feedback is not None and (pilots := self.feedback.train(backlog, channel)):
            self.airtime.train(pilots.symbols, bool(pilots.overrun))
            return pilots.overrun if self.airtime.overrun else ""
        elif not len(backlog.rows):
            self.airtime.train(0.0)
        return ""

    def deliver(
        self, backlog: Backlog, channel: Channel, streams: Streams, sinr: Array, link: Link, frame_s: float
    ) -> tuple[FrameRow, Array]:
        """Send the streams at their true SINR. Returns the cell's part of the frame's row, and each stream's bits."""
        time_s, knowledge, rows = backlog.time_s, backlog.knowledge, streams.rows
        needed = self._demodulation_symbols.get(
            knowledge,
            lambda: self.coherence.demodulation_symbols(knowledge.speeds_mps, knowledge.delay_spreads_s, frame_s),
        )
        training, pilots = self.airtime.frame(needed[rows].sum())
        outcome, cosines = NOTHING_SENT, []
        weight = cosine_weight(round(time_s / frame_s))
        if len(rows):
            present, expected_snr = channel.users, knowledge.snr[rows] / len(rows)
            users = [present[row] for row in rows.tolist()]
            symbols = self.airtime.frame_symbols - training - pilots
            outcome = link.send(Transmission(time_s, time_s + frame_s, users, sinr, expected_snr, symbols))
            if weight and (self.feedback is not None or isinstance(self.station.beliefs, ExactBeliefs)):
                subband = int(round(time_s / frame_s) * GOLDEN_HOP % 1 * channel.radio.subbands)
                believed = self.station.beliefs.directions(backlog.middle_s, knowledge, rows, subband)
                cosines = squared_cosines(channel, backlog.middle_s, rows, subband, believed).tolist()
        self.station.fairness.record(backlog.rows, rows, outcome.granted)
        row = FrameRow(
            scheme="",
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
            reported_streams=weight * len(cosines),
            sgcs_sum=weight * sum(cosines, 0.0),
            cells=int(bool(channel.users)),
        )
        return row, outcome.delivered_bits

    def uplink_totals(self) -> tuple[float, float, float, float]:
        """Since the start: its users' sounding symbols, its reports' bits, and the number and sum of their gaps."""
        tones, symbols = self.soundings.tones, self.station.hardware.sounding_symbols
        if self.feedback is None:
            return tones * symbols, 0.0, 0.0, 0.0
        uplink = self.feedback.uplink
        return (tones + self.feedback.sounding_tones) * symbols, uplink.sent_bits(), uplink.gaps, uplink.gaps_s
