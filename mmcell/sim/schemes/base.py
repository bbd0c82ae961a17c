"""What all schemes have in common."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from mmcell.air.pilots import Feedback, Pilots, Report
from mmcell.channel.truth import Channel
from mmcell.errors import InputError
from mmcell.jsdm.factors import Factors, energy, unit
from mmcell.jsdm.leakage import Prebeams, Reselection, diagonalizing_beams, leakage_beams
from mmcell.learning.covariances import Receiver
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.coherence import Blocks
from mmcell.radio.hybrid import Hardware, wideband_beams
from mmcell.scenario import Scenario
from mmcell.sim.selection import Candidates, CheckedScheduler, PaperScheduler, Situation
from mmcell.station.beliefs import Beliefs
from mmcell.station.exact import ZeroForcing
from mmcell.station.robust import Belief, TwoStage
from mmcell.units import Array, from_db

DOUBT_DB = 3.0
"""A user is a candidate while its believed SNR is no further than this under the outage threshold."""
MOST_KEPT = 16


class Precoder(Protocol):
    """Gives the served users' beams, as `[subband, user, antenna]` or `[user, antenna]`, of any norm."""

    def __call__(self, belief: Belief, /) -> Array: ...


class Plan(NamedTuple):
    """One frame's decision."""

    rows: Array
    beams: Array | ZeroForcing | TwoStage
    """`[subband or 1, stream, antenna]`, of unit norm."""
    dims: int
    """`Σ b_g`."""
    reduced: int = 0

    def sinr(self, channel: Channel, time_s: float) -> Array:
        """`[stream, subband]` through the true channel."""
        if isinstance(self.beams, TwoStage):
            return channel.two_stage_sinr(time_s, self.rows, self.beams.prebeams, self.beams.mixes)
        return self.beams.sinr if isinstance(self.beams, ZeroForcing) else channel.sinr(time_s, self.rows, self.beams)

    def without_silent_streams(self) -> "Plan":
        sent = energy(self.beams[:]).any(axis=0)
        return self if sent.all() else self._replace(rows=self.rows[sent], beams=self.beams[:][:, sent])


@dataclass(frozen=True)
class Equipment:
    """The parts from which one scheme is put together."""

    scenario: Scenario
    blocks: Blocks
    receiver: Receiver
    hardware: Hardware
    feedback: Feedback
    beliefs: Beliefs
    scheduler: PaperScheduler | CheckedScheduler
    precoder: Precoder | None


class Scheme:
    """Decides each frame's users and beams. As it stands here, it trains nobody."""

    trains = False

    def __init__(self, equipment: Equipment) -> None:
        self._parts, self._scenario, self._hardware = equipment, equipment.scenario, equipment.hardware
        self._serves_all = self._scenario.scheduler.algorithm == "all"
        self._least_snr = from_db(self._scenario.link.outage_snr_db - DOUBT_DB)
        self._pool = Reselection(equipment.receiver.nothing().factors, np.zeros(0))
        self._made: dict[bytes, Prebeams] = {}

    def usable(self, knowledge: Knowledge) -> Array:
        return knowledge.snr >= self._least_snr

    def plan(self, situation: Situation) -> Plan:
        """For a frame in which somebody wants data."""
        raise NotImplementedError

    def train(self, situation: Situation, channel: Channel) -> tuple[int, list[Report]]:
        """Send a block's pilots through the true channel: their number in each band, and the users' reports."""
        pilots = self._pilots(situation) if len(situation.wanting) else None
        return (0, []) if pilots is None else (pilots.symbols, self._reports(situation, channel, pilots))

    def receive(self, reports: Sequence[Report], time_s: float) -> None:
        self._parts.beliefs.receive(reports)

    def _scheduled(self, situation: Situation, rows: Array) -> Array:
        """The scheduler's choice among single users, as far as the RF chains go."""
        chosen = self._parts.scheduler(Candidates(situation, rows, situation.knowledge.covariances.occupancy, rows))
        return situation.best(rows[chosen], self._hardware.chains)

    def _pilots(self, situation: Situation) -> Pilots | None:
        return None

    def _reports(self, situation: Situation, channel: Channel, pilots: Pilots) -> list[Report]:
        modes = situation.knowledge.covariances.factors.padded[pilots.rows]
        return self._parts.feedback.reports(channel, situation.time_s, pilots, modes)

    def _belief(self, situation: Situation, rows: Array, **part: Any) -> Belief:
        return self._parts.beliefs.at(situation.time_s, situation.knowledge, rows, **part)

    def nobody(self) -> Plan:
        return Plan(np.zeros(0, np.intp), np.zeros((1, 0, self._hardware.antennas), np.complex64), 0)

    def _design(self, members: Array, sizes: Array, dims: Array) -> Prebeams:
        """The pre-beamformers that the scenario asks for, for some of the present factors with `sizes` streams each."""
        if self._scenario.precoder.prebeamformer == "slnr":
            return self._pool.beams(members, sizes, dims, sizes.sum())
        factors = self._pool.factors.take(members, sizes)
        return diagonalizing_beams(factors, dims, sizes, sizes.sum(), self._scenario.precoder.rank_floor_db)

    def _prebeams(self, members: Array, sizes: Array, dims: Array) -> Prebeams:
        """The same, as far as the analog stage can make them. They depend on nothing else, so they are kept."""
        if len(self._made) >= MOST_KEPT:
            self._made = {}
        if (key := members.tobytes() + sizes.tobytes() + dims.tobytes()) not in self._made:
            wanted = self._design(members, sizes, dims)
            analog = self._hardware.phase_bits is not None and wanted.gains.any()
            basis = self._hardware.basis(wanted.beams[wanted.gains > 0], int(dims.sum())) if analog else None
            if basis is not None:  # the digital stage cancels what the phase shifters let leak
                factors = self._pool.factors.take(members, sizes).within(basis)
                made = leakage_beams(factors, dims * (wanted.gains[:, 0] > 0), sizes.sum())
                wanted = Prebeams(made.beams @ basis, made.gains, wanted.reduced)
            self._made[key] = wanted._replace(beams=wanted.beams.astype(np.complex64, copy=False))
        return self._made[key]

    def _draw_from(self, factors: Factors, copies: Array) -> None:
        """Make these the present factors."""
        if factors is not self._pool.factors:
            self._pool, self._made = Reselection(factors, copies), {}

    def _precoded(self, precoder: Precoder, belief: Belief, rows: Array) -> Plan:
        """A precoder on all antennas, or on the analog beams that come closest to what it wants."""
        beams, hardware = _checked(precoder(belief), belief), self._hardware
        if hardware.digital or not beams.any():
            return Plan(rows, beams, hardware.antennas).without_silent_streams()
        wanted = wideband_beams(beams)
        basis = hardware.basis(wanted, len(wanted))
        if basis is None:
            return Plan(rows, beams, len(wanted)).without_silent_streams()
        narrow = belief.within(basis)
        return Plan(rows, _checked(precoder(narrow), narrow) @ basis, len(basis)).without_silent_streams()


def _checked(answer: Array, belief: Belief) -> Array:
    users, subbands, antennas = belief.estimates.shape
    beams = np.asarray(answer)
    shapes = ((users, antennas), (1, users, antennas), (subbands, users, antennas))
    if beams.shape not in shapes or beams.dtype.kind not in "fciu" or not np.isfinite(beams).all():
        raise InputError(
            f"a precoder must return finite beams of [{subbands} subbands, {users} users, {antennas} antennas], or "
            f"without the first axis; it gave {beams.dtype} of shape {list(beams.shape)}"
        )
    return unit(beams.astype(np.result_type(beams, np.complex64), copy=False).reshape(-1, users, antennas))
