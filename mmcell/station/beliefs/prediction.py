"""Predicts each channel from the last report on its paths, and says how wrong that is likely to be.

A report gives each path's gain `g` and Doppler shift `ν`, and the uplink gives its geometry `θ`. After a time `t`,

    ĥ(f) = Σ_p ρ_p g_p exp(-j 2π ν_p t) exp(j 2π f τ_p) a(θ_p),

where `ρ_p` shrinks a path as its phase grows uncertain. The error has a mode along each path, whose power is learned
from how far earlier reports missed their successors, and modes for the uplink power that no path explains.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from mmcell.feedback.reports import Estimate
from mmcell.jsdm.factors import adjoint, energy, inner, small_eigh
from mmcell.learning.path_fit import RIDGE
from mmcell.learning.path_tracking import MOST_PATHS
from mmcell.radio.antennas import phasor
from mmcell.radio.roster import Roster, UserArrays
from mmcell.radio.signatures import PathModel
from mmcell.units import Array

SETTLED_PILOTS = 2.0
"""Over this many pilot spacings, a Doppler shift's error adds as much to a miss as the errors of both gains do."""
FIRST_MISS = 0.02
"""The share of its power by which a path is expected to be missed after that time, until a miss has been seen."""
MISS_MEMORY = 0.8
HIDDEN_PAIR = 0.2
"""Two paths that pass for one, such as a path and its ground reflection, add up differently on the two carriers, and
seem to lie at different delays. Their error is taken as this times the squared difference of the two amplitudes."""


@dataclass(frozen=True)
class Aim:
    """What one user's pilots were aimed at in one round. The base station keeps it, to read the report on them."""

    time_s: float
    spacing_s: float
    labels: Array
    geometry: Array
    """`[port, parameter]`, as `PathModel` defines it."""
    rate: Array
    """The geometry's change in a second."""
    power: Array
    """What the uplink says of each path's `|g|²`."""
    scale: Array
    """The device hears a path's gain times this."""
    new: Array
    """Which ports had no pilot in the last round, so that the device cannot know their Doppler shifts yet."""
    largest_doppler_hz: float = 0.0
    """What the user's speed allows."""


@dataclass
class Reported(UserArrays):
    """The last report of several users, as `[user, port, ...]` with zeros for padding."""

    time_s: Array
    """`[user, 1]`, as the next three are."""
    spacing_s: Array
    copies: Array
    """The gains of a port: one for each layer and polarisation."""
    uplink_power: Array
    """Of all the ports, when they were aimed."""
    labels: Array
    geometry: Array
    rate: Array
    gains: Array
    """`[user, port, copy]`."""
    doppler_hz: Array
    power: Array
    """The larger of what the report and the uplink say."""
    floor: Array
    """The variance of each gain that its noise and its rounding explain."""
    hidden: Array
    """The error that no miss would show, since it is the same in each report; see `HIDDEN_PAIR`."""
    growth: Array
    """The running mean of a miss over the square of the time in which it arose; 0 until one has been seen."""

    @classmethod
    def none(cls, users: int, model: PathModel) -> Self:
        ports, parameters = (users, MOST_PATHS), model.parameters
        return cls(
            time_s=np.zeros((users, 1)),
            spacing_s=np.ones((users, 1)),
            copies=np.ones((users, 1), np.intp),
            uplink_power=np.zeros((users, 1)),
            labels=np.zeros(ports, np.int64),
            geometry=np.zeros((*ports, parameters)),
            rate=np.zeros((*ports, parameters)),
            gains=np.zeros((*ports, model.radio.ports.layers * model.radio.ports.polarizations), complex),
            doppler_hz=np.zeros(ports),
            power=np.zeros(ports),
            floor=np.zeros(ports),
            hidden=np.zeros(ports),
            growth=np.zeros(ports),
        )

    @classmethod
    def of(cls, reports: Sequence[tuple[Aim, Estimate]], model: PathModel) -> Self:
        """The reports as they came, each with the ports that it is about. `power` is still the uplink's alone."""
        new = cls.none(len(reports), model)
        for row, (ports, estimate) in enumerate(reports):
            own = row, slice(len(ports.labels))
            new.time_s[row], new.spacing_s[row] = ports.time_s, ports.spacing_s
            new.labels[own], new.geometry[own], new.rate[own] = ports.labels, ports.geometry, ports.rate
            gains = estimate.values.reshape(-1, len(ports.labels)) / ports.scale
            new.gains[*own, : len(gains)], new.copies[row] = gains.T, len(gains)
            new.floor[own] = estimate.noise / ports.scale**2
            new.doppler_hz[own], new.power[own] = estimate.doppler_hz, ports.power
        new.uplink_power = new.power.sum(axis=1, keepdims=True)
        return new

    @property
    def gain_power(self) -> Array:
        """Each port's `|g|²`, as a mean over its copies."""
        return energy(self.gains) / self.copies

    def turned(self, time_s: Array | float) -> tuple[Array, Array]:
        """The geometry and the gains, carried forward."""
        age_s = time_s - self.time_s
        return self.geometry + self.rate * age_s[..., None], self.gains * phasor(-self.doppler_hz * age_s)[..., None]

    def expected(self, age_s: Array | float) -> tuple[Array, Array]:
        """`ρ` and the error's variance for each port, this long after the report."""
        settled_s = SETTLED_PILOTS * self.spacing_s
        growth = np.where(self.growth > 0, self.growth, FIRST_MISS * self.power / (2 * settled_s**2))
        variance = np.maximum(growth * (age_s**2 + settled_s**2 / 2), self.floor)
        kept = np.exp(-variance / (2 * self.power + 1e-30))
        return kept, self.power * (1 - kept**2) + self.hidden * kept**2

    def drift(self, frame_s: float) -> Array:
        """The power of each port that a held beam cannot follow, as a user's paths turn against one another."""
        common_hz = np.vecdot(self.power, self.doppler_hz) / (self.power.sum(axis=1) + 1e-30)
        return self.power * (1 - np.sinc((self.doppler_hz - common_hz[:, None]) * frame_s) ** 2)


class Predictor:
    """Holds the reports that have arrived, with a row for each user of a roster."""

    kind = Reported
    follows_doppler = True
    """So its devices need pilots between their reports."""
    most_unknown = 0.45
    """A prediction is used while it leaves less than this share of the channel unknown, over the frame."""
    reported: Reported

    def __init__(self, model: PathModel, roster: Roster) -> None:
        self._model, self._all_copies = model, model.radio.ports.receive * model.radio.ports.polarizations
        roster.keep_rows(self, reported=self.kind.none(1, model)[0])

    def receive(self, rows: Sequence[int], reports: Sequence[tuple[Aim, Estimate]]) -> None:
        """Take one report for each of `rows`: the ports that it is about, and what it says of them."""
        new, old = Reported.of(reports, self._model), self.reported[rows]
        blind = np.zeros(new.labels.shape, bool)
        for row, (ports, _) in enumerate(reports):
            blind[row, : len(ports.labels)] = ports.new
        places = np.moveaxis(new.geometry / self._model.resolutions, 2, 0).copy()
        apart = np.abs(places[..., None] - places[:, :, None]).max(axis=0)
        beside = (apart < 1) & (new.labels[:, None] > 0)
        # Only the gains at all of a device's ports have the same power as the uplink's.
        comparable = (beside.sum(axis=2) == 1) & (new.copies == self._all_copies)
        new.hidden = HIDDEN_PAIR * (np.sqrt(new.gain_power) - np.sqrt(new.power)) ** 2 * comparable
        new.power = np.maximum(new.power, new.gain_power)
        same = (new.labels[..., None] == old.labels[:, None]) & (new.labels[..., None] > 0)
        seen = self._misses(old, new) / ((new.time_s - old.time_s) ** 2 + (SETTLED_PILOTS * new.spacing_s) ** 2)
        before = np.vecdot(same, old.growth[:, None])
        foreseen = np.vecdot(same, old.gain_power[:, None]) > 0
        new.growth = foreseen * np.where(before > 0, MISS_MEMORY * before + (1 - MISS_MEMORY) * seen, seen)
        if blind.any():
            _guess_dopplers(new, blind, np.where(beside & ~blind[:, None], apart, np.inf))
        self.reported[rows] = new

    def _misses(self, old: Reported, new: Reported) -> Array:
        """The power by which the old report missed the channel that the new one describes, shared out over its ports.

        It is `|G^1/2 (g_new - G^-1 C g_old)|²`, where `G` and `C` correlate the new signatures with themselves and with
        the old. Two paths that are alike can trade gain from one report to the next, which harms no prediction.
        """
        ports = max(np.count_nonzero(part.labels, axis=1).max() for part in (old, new))
        old, new = old[:, :ports], new[:, :ports]
        geometry, gains = old.turned(new.time_s)
        geometry = np.concatenate([new.geometry, geometry], axis=1)
        steering, delays = self._model.steering(geometry), geometry[..., -1] * self._model.radio.bandwidth_hz
        cosines = inner(steering[:, :ports], steering) * np.sinc(delays[:, :ports, None] - delays[:, None])
        cosines *= (new.labels[..., None] > 0) / self._model.radio.array.size
        own = cosines[..., :ports] * (new.labels[:, None] > 0)
        powers, modes = small_eigh(own, np.count_nonzero(new.labels, axis=1))
        difference = own @ new.gains - cosines[..., ports:] @ gains
        misses = np.zeros((len(gains), MOST_PATHS))
        misses[:, :ports] = (
            energy(modes / np.sqrt(powers + RIDGE)[:, None] @ (adjoint(modes) @ difference)) / new.copies
        )
        return misses


def _guess_dopplers(new: Reported, blind: Array, apart: Array) -> None:
    """One pilot shows no Doppler shift. A new port takes that of the nearest older one beside it, or stays unknown.

    `apart` is `[user, port, port]`, and infinite for all other pairs.
    """
    new.doppler_hz[blind] = np.take_along_axis(new.doppler_hz, apart.argmin(axis=2), axis=1)[blind]
    alone = blind & np.isinf(apart.min(axis=2))
    new.gains[alone], new.floor[alone] = 0.0, 10 * new.power[alone]
