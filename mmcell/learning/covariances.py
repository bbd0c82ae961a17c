"""The users' covariances as the base station believes them, and the receiver that learns them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from mmcell.errors import InputError
from mmcell.jsdm.factors import Factors, principal
from mmcell.jsdm.grouping import beam_power
from mmcell.jsdm.selection import Occupancy
from mmcell.jsdm.spectra import bin_index
from mmcell.radio.antennas import AntennaArray
from mmcell.scenario.sections import Covariance
from mmcell.units import Array, UserId, from_db

COMPRESS_ABOVE = 32
"""A covariance from more paths than this is stored as its eigenmodes."""


@dataclass(frozen=True, eq=False)
class Covariances:
    """Downlink covariances, scaled so that `v^H R v` is the mean SNR of a unit beam with all the power.

    They are over the array's positions, and hold alike for each polarisation and each receive port.
    """

    users: tuple[UserId, ...]
    factors: Factors
    spectra: Array
    """`[user, bin]`: power in the angular bins that a user occupies, and 0 elsewhere."""

    @cached_property
    def occupancy(self) -> Occupancy:
        return Occupancy(self.spectra)

    def of(self, users: tuple[UserId, ...]) -> "Covariances":
        """The same for other users; one who is not known has no power."""
        return self if users == self.users else merged(users, [self])


def merged(users: tuple[UserId, ...], parts: Sequence[Covariances]) -> Covariances:
    """Each user's covariance from the last part that has it."""
    sources = {user: (part, row) for part in parts for row, user in enumerate(part.users)}
    antennas = parts[0].factors.antennas
    modes, spectra = [np.zeros((0, antennas))] * len(users), np.zeros((len(users), antennas))
    for row, user in enumerate(users):
        if user in sources:
            part, source = sources[user]
            modes[row], spectra[row] = part.factors[source], part.spectra[source]
    return Covariances(users, Factors.of(modes, antennas), spectra)


@dataclass(frozen=True)
class Sounding:
    """One round of uplink pilots, as the array received it."""

    time_s: float
    users: tuple[UserId, ...]
    snapshots: Array
    """`[user, tone, antenna]`: the uplink channel, in the scale of `Covariances`, plus noise. With two
    polarisations, each tone gives two snapshots."""
    speeds_mps: Array
    """Each device's own measure of how fast it fades."""
    ends_window: bool
    """Whether this is the last sounding of a covariance window."""


@dataclass(frozen=True)
class Receiver:
    """What an estimator may know of the base station, and two ways to state its estimate."""

    array: AntennaArray
    carrier_ratio: float
    """The uplink carrier over the downlink's. An angular frequency scales with it."""
    noise: float
    """Variance of the noise in each entry of a snapshot."""
    settings: Covariance
    floor_db: float

    def from_paths(
        self, users: Sequence[UserId], owner: Array, frequencies: Array, powers: Array, steering: Array | None = None
    ) -> Covariances:
        """`R = Σ p a a^H`, from paths that each belong to `users[owner]`.

        `frequencies` are the downlink's, as `[path]` for a ULA or `[path, (vertical, horizontal)]`, and `powers` are
        those at one element. Paths within the floor of a user's strongest occupy their bins.
        """
        owner, frequencies, powers = np.asarray(owner), np.asarray(frequencies, float), np.asarray(powers, float)
        if frequencies.ndim == 1:
            frequencies = np.column_stack([np.zeros(len(frequencies)), frequencies])
        powers = np.where((powers < 0) & (powers >= -self.noise), 0.0, powers)  # a power less its noise can be that low
        _check_paths(len(users), owner, frequencies, powers, steering)
        order = np.argsort(owner, kind="stable")
        order = order[powers[order] > 0]
        owner, frequencies, powers = owner[order].astype(np.intp), frequencies[order], powers[order]
        steering = self.array.centred_steering(frequencies) if steering is None else steering[order]
        factors = Factors(
            steering * np.sqrt(powers).astype(np.float32)[:, None], np.bincount(owner, minlength=len(users))
        )
        if factors.counts.max(initial=0) > COMPRESS_ABOVE:
            members = [factors[user] for user in range(len(users))]
            members = [principal(modes) if len(modes) > COMPRESS_ABOVE else modes for modes in members]
            factors = Factors.of(members, self.array.size)
        strongest = np.zeros(len(users))
        np.maximum.at(strongest, owner, powers)
        rows, columns = self.array.shape
        bins = bin_index(frequencies[:, 0], rows) * columns + bin_index(frequencies[:, 1], columns)
        counted = powers * (powers >= strongest[owner] * from_db(-self.floor_db))
        spectra = np.bincount(owner * self.array.size + bins, counted, len(users) * self.array.size)
        return Covariances(tuple(users), factors, spectra.reshape(len(users), self.array.size))

    def from_modes(self, modes: Mapping[UserId, Array]) -> Covariances:
        """`R = Σ m m^H`, from each user's downlink `[mode, antenna]`. The spectrum is then that of the DFT bins."""
        shape, size = self.array.shape, self.array.size
        if any(
            np.ndim(rows) != 2 or np.shape(rows)[1] != size or not np.isfinite(rows).all() for rows in modes.values()
        ):
            raise InputError(f"an estimator's modes must be finite arrays of [mode, {size} antennas]")
        factors = Factors.of(list(modes.values()), size)
        from_first_bin = self.array.steering(np.full(2, 0.5))
        spectra = np.zeros((len(modes), size))
        np.add.at(spectra, factors.owner, beam_power(factors.modes * from_first_bin, shape, shape).reshape(-1, size))
        spectra *= spectra >= spectra.max(axis=1, keepdims=True) * from_db(-self.floor_db)
        return Covariances(tuple(modes), factors, spectra / size**2)

    def nothing(self) -> Covariances:
        return self.from_modes({})


def _check_paths(users: int, owner: Array, frequencies: Array, powers: Array, steering: Array | None) -> None:
    if owner.ndim != 1 or powers.shape != owner.shape or frequencies.shape != (len(owner), 2):
        raise InputError("an estimator must give from_paths one owner, one frequency and one power for each path")
    steering = np.zeros(0) if steering is None else steering
    for name, values, valid, rule in (
        ("owner", owner, (owner >= 0) & (owner < users) & (owner % 1 == 0), f"an index of one of its {users} users"),
        ("frequencies", frequencies, np.isfinite(frequencies), "finite"),
        ("powers", powers, np.isfinite(powers) & (powers >= 0), "finite and at least 0"),
        ("steering", steering, np.isfinite(steering), "finite"),
    ):
        if not valid.all():
            raise InputError(f"an estimator gave from_paths {values[~valid][0]:g} in `{name}`; each must be {rule}")


class Estimator(Protocol):
    """Learns covariances from soundings. Its class is called once, with the `Receiver`."""

    def observe(self, sounding: Sounding, /) -> None:
        """Take in one round of uplink pilots."""

    def estimate(self, time_s: float, /) -> Covariances | None:
        """The covariances for transmissions around `time_s`, or `None` to keep the last ones."""
