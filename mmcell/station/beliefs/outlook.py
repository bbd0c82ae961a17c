"""What the base station believes of the channels in one frame, `h_k ~ CN(ĥ_k, E_k E_k^H)`, as plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmcell.feedback.reports import Estimate
from mmcell.jsdm.factors import Factors, energy, projected
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.carrier import Frequencies
from mmcell.radio.layers import blind_polarizations, flat, in_use
from mmcell.radio.signals import Heard, Probe, Request
from mmcell.units import Array

TRUSTED_RANK = 0.5
"""A reported rank counts while less than this share of the channel is unknown."""


@dataclass(frozen=True)
class Belief:
    """What the base station believes of some users' channels, scaled so that `|h^H v|²` is an SNR at full power.

    There is a row for each layer. The antennas of the first polarisation come first.
    """

    estimates: Array
    """The mean `ĥ`, as `[layer, subband, antenna]`. Zero where there is no report."""
    errors: Array
    """`[layer, mode, antenna]`: the error's covariance is the sum of `e e^H` over a layer's modes."""
    owner: Array | None = None
    """Each layer's user, numbered from 0. Its device can tell its own layers apart."""

    def within(self, beams: Array) -> "Belief":
        """The belief about `B^H h`, for `[beam, antenna]` or each layer's own."""
        return Belief(projected(self.estimates, beams), projected(self.errors, beams), self.owner)


class UsersBelief(NamedTuple):
    """The same with a row for each user. All its layers and polarisations have errors on the same modes."""

    estimates: Array
    """`[user, subband, layer, polarisation, antenna]`, and zero beyond a user's rank."""
    errors: Array
    """`[user, mode, antenna]`."""
    ranks: Array

    def by_layer(self) -> Belief:
        """For a plug-in. A layer without a report has its errors in the polarisation that it should be sent in."""
        used, (polarizations, antennas) = in_use(self.ranks), self.estimates.shape[3:]
        estimates, owner = flat(self.estimates).swapaxes(1, 2)[used], used.nonzero()[0]
        alike = np.eye(polarizations, dtype=np.float32)
        own = blind_polarizations(self.ranks, polarizations)[used][:, None] * alike[:, :1] * polarizations**0.5
        mixes = np.where(estimates.any(axis=(1, 2), keepdims=True), alike, own)
        errors = mixes[:, :, None, :, None] * self.errors[owner, None, :, None]
        return Belief(estimates, errors.reshape(len(owner), -1, polarizations * antennas), owner)


@dataclass(frozen=True, eq=False)
class Outlook:
    """The same for everyone, at all of the station's frequencies. A row is a user's index in `knowledge`."""

    knowledge: Knowledge
    frequencies: Frequencies
    modes: Factors
    """Each user's directions, along which its errors are independent."""
    unknown: Array
    """The share of each mode's power that is error."""
    unknown_share: Array
    """The same of each user's whole power. It is 1 for a user without an estimate."""
    fresh: Array | None = None
    """The estimates before they aged, `[user, frequency, layer, polarisation, antenna]`; or `None` without any."""
    reported_ranks: Array | None = None
    """How many layers each has."""
    kept: Array | None = None
    """The factor by which age has shrunk each user's, if it has."""
    fresh_weights: Array | None = None
    """The same as mixes of their users' own modes, with slots in place of antennas, where that is known already."""

    def is_informed(self, rows: Array) -> bool:
        return bool(self.unknown_share[rows].min() < 1)

    @cached_property
    def ranks(self) -> Array:
        """The layers that each device asks for: in its last report or, once that is stale, for a covariance beam."""
        if self.reported_ranks is None:
            return self.knowledge.ranks
        return np.where(self.unknown_share < TRUSTED_RANK, self.reported_ranks, self.knowledge.ranks)

    def belief(self, rows: Array, ranks: Array, places: slice, beams: Array | None = None) -> UsersBelief:
        """About some users, at some of `frequencies.places`: on the antennas, or within `[beam, antenna]`.

        Each user may have beams of its own.
        """
        estimates, errors = self._fresh[rows, places, : ranks.max()], self.modes.padded[rows]
        if beams is not None:
            seen = projected(estimates.reshape(len(rows), -1, estimates.shape[4]), beams)
            estimates, errors = seen.reshape(*estimates.shape[:4], -1), projected(errors, beams)
        return UsersBelief(estimates * self._scales(rows, ranks), errors * self._error_scales[rows], ranks)

    def estimates(self, rows: Array, ranks: Array, places: slice) -> Array:
        """Those of `belief` alone."""
        return self._fresh[rows, places, : ranks.max()] * self._scales(rows, ranks)

    def weights(self, rows: Array, ranks: Array, places: slice) -> Array:
        """The mixes of their users' own modes that come nearest to those, with slots in place of antennas."""
        return self._fresh_weights[rows, places, : ranks.max()] * self._scales(rows, ranks)

    @cached_property
    def error_power(self) -> Array:
        """Each user's `tr E E^H`."""
        return np.bincount(self.modes.owner, self.modes.mode_power * self.unknown, len(self.modes))

    @cached_property
    def outside_power(self) -> Array:
        """What the `weights` leave out of each user's estimate, in a layer and a polarisation."""
        fresh, weights = (it[:, self.frequencies.for_selection] for it in (self._fresh, self._fresh_weights))
        outside = _stacked(fresh) - _stacked(weights) @ self.modes.padded
        return self._kept**2 * energy(outside).mean(axis=1) * fresh.shape[2] / self.ranks

    def _scales(self, rows: Array, ranks: Array) -> Array:
        return (self._kept[rows, None] * in_use(ranks))[:, None, :, None, None]

    @cached_property
    def _fresh(self) -> Array:
        ports = self.knowledge.ports
        shape = len(self.modes), len(self.frequencies.places), ports.layers, ports.polarizations, self.modes.antennas
        return np.broadcast_to(np.complex64(0), shape) if self.fresh is None else self.fresh

    @cached_property
    def _fresh_weights(self) -> Array:
        if self.fresh_weights is not None:
            return self.fresh_weights
        return self.modes.least_squares(_stacked(self._fresh)).reshape(*self._fresh.shape[:4], -1)

    @cached_property
    def _kept(self) -> Array:
        return (np.ones(len(self.modes)) if self.kept is None else self.kept).astype(np.float32)

    @cached_property
    def _error_scales(self) -> Array:
        scales = np.zeros(self.modes.slots[1].shape, np.float32)
        scales[self.modes.slots[1]] = np.sqrt(self.unknown)
        return scales[..., None]


def _stacked(values: Array) -> Array:
    """`[user, ..., n]` as `[user, row, n]`."""
    return values.reshape(len(values), -1, values.shape[-1])


class Beliefs:
    """Holds what has reached the station. This one knows only the covariances, and its subclasses know more."""

    def __init__(self, frequencies: Frequencies) -> None:
        self.frequencies = frequencies

    def knowledge(self, told: Knowledge) -> Knowledge:
        """What the station knows of the covariances, given what it has learned from soundings and been told."""
        return told

    def receive(self, request: Request, estimate: Estimate) -> None:
        """Take in a decoded report."""
        raise NotImplementedError

    def observe(self, probe: Probe, heard: Sequence[Heard], knowledge: Knowledge) -> None:
        """Take in what a direct probe has shown."""
        raise NotImplementedError

    def at(self, time_s: float, knowledge: Knowledge) -> Outlook:
        """For the frame whose middle is `time_s`."""
        modes = knowledge.covariances.factors
        return Outlook(knowledge, self.frequencies, modes, np.ones(len(modes.modes)), np.ones(len(modes)))
