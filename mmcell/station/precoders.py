"""The beams of a frame. Each public function here can be the `precode` of a row in the table of schemes."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from mmcell.errors import InputError
from mmcell.jsdm.factors import unit
from mmcell.station.backlog import Backlog
from mmcell.station.beliefs import Beliefs
from mmcell.station.neighbours import Neighbours
from mmcell.station.prebeamformer import Prebeamformer
from mmcell.station.robust import Belief, joint_beams
from mmcell.station.selection import Served
from mmcell.station.two_stage import TwoStage, per_group_beams
from mmcell.units import Array


class Precoder(Protocol):
    """Gives the served users' beams, as `[subband, user, antenna]` or `[user, antenna]`, of any norm."""

    def __call__(self, belief: Belief, /) -> Array: ...


class Streams(NamedTuple):
    """What the base station sends in one frame."""

    rows: Array
    beams: Array | TwoStage
    """`[subband or 1, stream, antenna]`, of unit norm."""
    dims: int
    """`Σ b_g`."""
    reduced: int = 0
    """Groups whose rank was lowered, or that got no beam, for lack of room."""
    nulls: bool = False
    """Whether beams put nulls on each other's estimated channels, which makes the SINR change quickly."""

    def without_silent(self) -> "Streams":
        if self.beams[:1].any(axis=(0, 2)).all():  # the first subband nearly always shows it
            return self
        sent = self.beams[:].any(axis=(0, 2))
        return self if sent.all() else self._replace(rows=self.rows[sent], beams=self.beams[:][:, sent])


Precode: TypeAlias = Callable[[Served, Backlog, Beliefs, Prebeamformer], Streams]


def covariance_beams(served: Served, backlog: Backlog, beliefs: Beliefs, prebeamformer: Prebeamformer) -> Streams:
    """One beam for each user, for the whole band, from the covariances alone."""
    factors, rows = backlog.knowledge.covariances.factors, served.rows
    ones = np.ones(len(rows), np.intp)
    prebeams = prebeamformer.beams(factors, np.ones(len(factors), np.intp), rows, ones, ones)
    first = prebeamformer.first_stage(prebeams, ones, np.ones(len(rows), bool))
    streams = Streams(rows, TwoStage(first.alone, None), len(first.rows), prebeams.reduced)
    return streams if len(first.rows) == len(rows) else streams.without_silent()


def two_stage_beams(served: Served, backlog: Backlog, beliefs: Beliefs, prebeamformer: Prebeamformer) -> Streams:
    """`V_g = B_g P_g`: each group's pre-beamformer, and zero forcing within it.

    A user who is served alone gets the pre-beamformer of its own covariance, and not of its group's.
    """
    (rows, sizes, dims), knowledge = served, backlog.knowledge
    firsts = rows[sizes.cumsum() - sizes]
    members = np.where(sizes > 1, knowledge.factor_of_group[knowledge.group[firsts]], firsts)
    prebeams = prebeamformer.beams(knowledge.factors, knowledge.sharers, members, sizes, dims)
    # For one who is alone and of whom only the covariance is known, `per_group_beams` would come to the first beam.
    narrow = (sizes == 1).repeat(sizes) & (beliefs.unknown_share(backlog.middle_s, knowledge)[rows] == 1)
    first = prebeamformer.first_stage(prebeams, sizes, narrow)
    if narrow.all():
        beams = TwoStage(first.alone, None)
    else:
        effective = beliefs.at(backlog.middle_s, knowledge, rows, beliefs.frequencies.evaluated, first)
        beams = per_group_beams(effective, first, sizes)
    used = min(len(prebeams.rows), prebeamformer.hardware.antennas)
    streams = Streams(rows, beams, used, prebeams.reduced, nulls=len(sizes) < len(rows))
    return streams if first.dims.all() else streams.without_silent()


def on_all_antennas(
    served: Served, backlog: Backlog, beliefs: Beliefs, prebeamformer: Prebeamformer, precoder: Precoder = joint_beams
) -> Streams:
    """Zero forcing among all users, or a plug-in.

    With few RF chains, it works on the analog beams that come nearest to what it wants over the whole band.
    """
    rows, hardware, frequencies = served.rows, prebeamformer.hardware, beliefs.frequencies
    belief = beliefs.at(backlog.middle_s, backlog.knowledge, rows, frequencies.evaluated)
    nulls = len(rows) > 1 and belief.is_informed
    plain, precoder = precoder, _avoiding(precoder, prebeamformer.neighbours)
    if hardware.digital:
        beams = precoder(belief) if precoder is joint_beams else _checked(precoder, belief)
        return Streams(rows, beams, hardware.antennas, nulls=nulls).without_silent()
    wideband = beliefs.at(backlog.middle_s, backlog.knowledge, rows, frequencies.for_analog_beams)
    wanted = _checked(precoder, wideband)
    if not wanted.any():
        return Streams(rows, wanted[:1], 0).without_silent()
    basis = hardware.basis_for_band(wanted)
    narrow, precoder = belief.within(basis), _avoiding(plain, prebeamformer.neighbours.within(basis))
    return Streams(rows, _checked(precoder, narrow) @ basis, len(basis), nulls=nulls).without_silent()


def _avoiding(precoder: Precoder, neighbours: Neighbours) -> Precoder:
    """The same precoder, with the leakage to the other cells' users added to its noise."""

    def coordinated(belief: Belief) -> Array:
        streams = len(belief.estimates)
        seen = Belief(neighbours.avoided(belief.estimates, streams), neighbours.avoided(belief.errors, streams))
        return unit(neighbours.avoided(_checked(precoder, seen), streams))

    return coordinated if neighbours else precoder


def _checked(precoder: Precoder, belief: Belief) -> Array:
    """Its unit beams. A plug-in is given the plain `Belief` of the manual, whatever form the station keeps it in."""
    answer = precoder(belief if precoder is joint_beams else Belief(belief.estimates, belief.errors))
    users, subbands, antennas = belief.estimates.shape
    beams = np.asarray(answer)
    shapes = ((users, antennas), (1, users, antennas), (subbands, users, antennas))
    if beams.shape not in shapes or beams.dtype.kind not in "fciu" or not np.isfinite(beams).all():
        raise InputError(
            f"a precoder must return finite beams of [{subbands} subbands, {users} users, {antennas} antennas], or "
            f"without the first axis; it gave {beams.dtype} of shape {list(beams.shape)}"
        )
    return unit(beams.astype(np.result_type(beams, np.complex64), copy=False).reshape(-1, users, antennas))
