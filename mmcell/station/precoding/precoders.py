"""The beams of a frame. Each subclass of `Precoding` can be the `precoding` of a row in the table of schemes."""

from abc import ABC, abstractmethod
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from mmcell.errors import InputError
from mmcell.jsdm.factors import unit
from mmcell.jsdm.leakage import Prebeams
from mmcell.radio.layers import blind_beams, flat, times
from mmcell.radio.signals import Streams
from mmcell.station.beliefs.outlook import Belief, Outlook, UsersBelief
from mmcell.station.precoding.coordination import Neighbours
from mmcell.station.precoding.prebeamformer import MOST_KEPT, Prebeamformer
from mmcell.station.precoding.slnr import received_powers, slnr_beams
from mmcell.station.precoding.solvers import Solvers
from mmcell.station.precoding.two_stage import per_group_beams
from mmcell.storage.recent import Recent
from mmcell.units import Array


class Served(NamedTuple):
    """The users of one frame. If they are served in groups, they come group by group."""

    rows: Array
    sizes: Array = np.zeros(0, np.intp)
    """How many of each group."""
    dims: Array = np.zeros(0, np.intp)
    """Each group's `b_g`."""
    ranks: Array = np.zeros(0, np.intp)
    """Each user's layers. A proposal may leave them to the devices."""


class Precoder(Protocol):
    """Gives a beam for each row of the belief, as `[subband, layer, antenna]` or `[layer, antenna]`, of any norm."""

    def __call__(self, belief: Belief, /) -> Array: ...


def expected_sinr(by_estimates: Array, by_errors: Array, ranks: Array, receive_ports: int) -> Array:
    """`E[signal] / E[interference + noise]` at equal power, as `[subband, layer]`, from `received_powers`.

    A device gathers a layer from all its ports, and tells its own layers apart. It is not expected to reject others.
    """
    owner, layers = np.arange(len(ranks)).repeat(ranks), np.arange(by_errors.shape[2])
    signal = (by_estimates + receive_ports * by_errors)[:, owner, layers]
    in_a_layer = by_estimates / ranks[:, None] + by_errors
    in_a_layer[:, owner, layers] = 0
    return signal / (in_a_layer.sum(axis=2)[:, owner] + len(owner))


class Precoding(ABC):
    def __init__(self, prebeamformer: Prebeamformer) -> None:
        self._prebeamformer = prebeamformer
        self._blind: Recent[Array] = Recent(MOST_KEPT)

    def ranks(self, outlook: Outlook) -> Array:
        """The layers that each user would like of these beams."""
        return outlook.ranks

    @abstractmethod
    def streams(self, served: Served, outlook: Outlook, places: slice) -> Streams:
        """At some of the outlook's frequencies. Each layer has a beam, which is zero if there is no room."""

    def expected_sinr(self, served: Served, outlook: Outlook) -> Array:
        """`[subband or 1, layer]`, for selection."""
        return expected_sinr(*self._powers(served, outlook), served.ranks, outlook.knowledge.ports.receive)

    def _powers(self, served: Served, outlook: Outlook) -> tuple[Array, Array]:
        places = outlook.frequencies.for_selection
        beams = self.streams(served, outlook, places).beams
        return received_powers(outlook.belief(served.rows, served.ranks, places), beams)

    def _first_beams(self, prebeams: Prebeams, ranks: Array, outlook: Outlook) -> Array:
        """Each group's first beam, for one user's layers."""
        polarizations = outlook.knowledge.ports.polarizations
        return self._blind.get((prebeams, ranks.tobytes()), lambda: blind_beams(prebeams.best, ranks, polarizations))


class CovarianceBeams(Precoding):
    """One beam for each user, for the whole band, from the covariances alone. It can carry a layer per polarisation."""

    def __init__(self, prebeamformer: Prebeamformer) -> None:
        super().__init__(prebeamformer)
        self._sinr: Recent[Array] = Recent(MOST_KEPT)

    def ranks(self, outlook: Outlook) -> Array:
        return outlook.knowledge.ranks

    def streams(self, served: Served, outlook: Outlook, places: slice) -> Streams:
        prebeams = self._prebeams(served, outlook)
        beams = self._first_beams(prebeams, served.ranks, outlook)
        return Streams(served.rows, served.ranks, beams, prebeams.count, prebeams.reduced)

    def expected_sinr(self, served: Served, outlook: Outlook) -> Array:
        key = self._prebeams(served, outlook), served.ranks.tobytes()
        return self._sinr.get(key, partial(super().expected_sinr, served, outlook))

    def _powers(self, served: Served, outlook: Outlook) -> tuple[Array, Array]:
        powers = outlook.knowledge.covariances.factors.powers_from(self._prebeams(served, outlook).best[0])
        return np.zeros((1, 1, 1)), powers[None, served.rows].repeat(served.ranks, axis=2)

    def _prebeams(self, served: Served, outlook: Outlook) -> Prebeams:
        ones = np.ones(len(served.rows), np.intp)
        return self._prebeamformer.beams(outlook.knowledge.covariances.factors, served.rows, ones, ones)


class TwoStageBeams(Precoding):
    """`V_g = B_g P_g`: each group's pre-beamformer in each polarisation, and zero forcing within it.

    A user who is served alone gets the pre-beamformer of its own covariance, and not of its group's.
    """

    def streams(self, served: Served, outlook: Outlook, places: slice) -> Streams:
        (rows, sizes, dims, ranks), knowledge = served, outlook.knowledge
        if not len(sizes):  # each user counts as a group
            sizes = np.ones(len(rows), np.intp)
            dims = self._prebeamformer.shared_dims(knowledge, rows, sizes)
        firsts = rows[sizes.cumsum() - sizes]
        members = np.where(sizes > 1, knowledge.factor_of_group[knowledge.group[firsts]], firsts)
        prebeams = self._prebeamformer.beams(knowledge.factors, members, sizes, dims)
        if len(sizes) == len(rows) and not outlook.is_informed(rows):  # then the second stage picks the first beam
            beams = self._first_beams(prebeams, ranks, outlook)
        else:
            beams = per_group_beams(outlook, rows, ranks, places, prebeams, sizes)
        used = min(prebeams.count, self._prebeamformer.hardware.antennas)
        return Streams(rows, ranks, beams, used, prebeams.reduced, nulls=len(sizes) < len(rows))


class JointBeams(Precoding):
    """Zero forcing among all layers on all antennas, or a plug-in's beams.

    With few RF chains, it works on the analog beams that come nearest to what it wants over the whole band.
    """

    def __init__(self, prebeamformer: Prebeamformer, plugin: Precoder | None = None) -> None:
        super().__init__(prebeamformer)
        self._plugin, self._solvers = plugin, Solvers()

    def streams(self, served: Served, outlook: Outlook, places: slice) -> Streams:
        rows, ranks, hardware = served.rows, served.ranks, self._prebeamformer.hardware
        nulls = len(rows) > 1 and outlook.is_informed(rows)
        if hardware.digital:
            return Streams(rows, ranks, self._wanted(served, outlook, places), hardware.antennas, nulls=nulls)
        wanted = self._wanted(served, outlook, outlook.frequencies.for_analog_beams)
        if not wanted.any():
            return Streams(rows, ranks, wanted[:1], 0)
        layers = (ranks.cumsum() - ranks)[:, None] + np.arange(ranks.max()) % ranks[:, None]
        basis = hardware.basis_for_band(np.moveaxis(wanted[:, layers], 1, 3).reshape(-1, len(rows), hardware.antennas))
        narrow = outlook.belief(rows, ranks, places, basis)
        beams = times(self._beams(narrow, self._prebeamformer.neighbours.within(basis)), basis)
        return Streams(rows, ranks, beams, len(basis), nulls=nulls)

    def _powers(self, served: Served, outlook: Outlook) -> tuple[Array, Array]:
        if not self._prebeamformer.hardware.digital or self._prebeamformer.neighbours:
            return super()._powers(served, outlook)
        return self._solvers.pick(outlook, served.rows, served.ranks).powers(outlook, outlook.frequencies.for_selection)

    def _wanted(self, served: Served, outlook: Outlook, places: slice) -> Array:
        """The beams that a digital array would send."""
        if self._plugin is None and not self._prebeamformer.neighbours:
            return self._solvers.pick(outlook, served.rows, served.ranks).beams(outlook, places)
        return self._beams(outlook.belief(served.rows, served.ranks, places), self._prebeamformer.neighbours)

    def _beams(self, belief: UsersBelief, neighbours: Neighbours) -> Array:
        """Unit beams, with the leakage to the other cells' users added to the noise."""
        estimates, errors, ranks = belief
        seen = UsersBelief(neighbours.avoided(estimates, len(ranks)), neighbours.avoided(errors, len(ranks)), ranks)
        if self._plugin is None:
            beams = slnr_beams(seen)
        else:
            given = seen.by_layer()
            beams = _checked(self._plugin(given), *given.estimates.shape).reshape(-1, ranks.sum(), *estimates.shape[3:])
        return unit(flat(neighbours.avoided(beams, len(ranks)))).reshape(beams.shape)


def _checked(answer: object, layers: int, subbands: int, antennas: int) -> Array:
    beams = np.asarray(answer)
    shapes = ((layers, antennas), (1, layers, antennas), (subbands, layers, antennas))
    if beams.shape not in shapes or beams.dtype.kind not in "fciu":
        raise InputError(
            f"a precoder must return finite beams of [{subbands} subbands, {layers} layers, {antennas} antennas], or "
            f"without the first axis; it gave {beams.dtype} of shape {list(beams.shape)}"
        )
    if not np.isfinite(beams).all():
        place = np.argwhere(~np.isfinite(beams))[0]
        raise InputError(f"a precoder must return finite beams; it gave {beams[*place]} at index {place.tolist()}")
    return beams.astype(np.result_type(beams, np.complex64), copy=False).reshape(-1, layers, antennas)
