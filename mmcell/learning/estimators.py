"""Estimators that work on one window at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from mmcell.jsdm.factors import energy, principal, unit
from mmcell.jsdm.grouping import oversampled
from mmcell.learning.covariances import Covariances, Receiver, Sounding, merged
from mmcell.learning.fitting import Fitter
from mmcell.learning.peaks import periodogram
from mmcell.learning.small_arrays import is_small, likeliest_covariances
from mmcell.learning.waves import Waves
from mmcell.units import Array, UserId, from_db


def batches(soundings: Sequence[Sounding], users: Sequence[UserId]) -> Iterator[tuple[tuple[UserId, ...], Array]]:
    """The users' snapshots as `[user, snapshot, antenna]`, in batches of those who have equally many."""
    if all(sounding.users == users for sounding in soundings):
        yield tuple(users), np.concatenate([sounding.snapshots for sounding in soundings], axis=1)
        return
    heard: dict[UserId, list[Array]] = {user: [] for user in users}
    for sounding in soundings:
        for user, snapshots in zip(sounding.users, sounding.snapshots, strict=True):
            heard.get(user, []).append(snapshots)
    by_count = defaultdict(list)
    for user, parts in heard.items():
        by_count[len(parts)].append(user)
    for batch in by_count.values():
        yield tuple(batch), np.array([np.concatenate(heard[user]) for user in batch])


def on_downlink(receiver: Receiver, fitter: Fitter, users: Sequence[UserId], waves: Waves) -> Covariances:
    """Covariances from fitted paths."""
    return _from_uplink_paths(receiver, fitter, users, *_paths_of(fitter, waves))


def spread_covariances(receiver: Receiver, fitter: Fitter, users: Sequence[UserId], snapshots: Array) -> Covariances:
    """For users with more paths than the array or the fit can tell apart: a tapered periodogram, and the strong paths.

    The taper would blur a strong path over several bins, so those are fitted and taken out first. On a small array it
    would blur everything, and all users get their likeliest spectrum.
    """
    if is_small(receiver):
        return likeliest_covariances(receiver, users, snapshots, fitter.threshold(snapshots.shape[1]))
    array, grid = receiver.array, oversampled(receiver.array.shape)
    strong, rest = fitter.split_strong_paths(snapshots)
    taper = np.outer(*(np.hanning(size + 2)[1:-1] for size in array.shape)).ravel()
    taper = (taper / np.sqrt(np.mean(taper**2))).astype(np.float32)
    pattern = periodogram(rest * taper, array).reshape(len(users), -1)
    top = np.maximum(pattern.max(axis=1), strong.power.max(axis=1))
    least = np.maximum(fitter.threshold(snapshots.shape[1]), top * from_db(-receiver.settings.depth_db))
    owner, point = np.nonzero(pattern > least[:, None])
    frequencies = np.column_stack(
        [np.fft.fftfreq(size)[at] for size, at in zip(grid, np.unravel_index(point, grid), strict=True)]
    )
    powers = (pattern[owner, point] - receiver.noise / array.size) * array.size / pattern.shape[1]
    both = zip(_paths_of(fitter, strong), (owner, frequencies, np.zeros(len(owner)), powers), strict=True)
    return _from_uplink_paths(receiver, fitter, users, *map(np.concatenate, both))


def _paths_of(fitter: Fitter, waves: Waves) -> tuple[Array, Array, Array, Array]:
    """The owner, frequencies, curvature and power of each path in use."""
    used = waves.used
    return np.nonzero(used)[0], fitter.fronts.both_axes(waves.frequency[used]), waves.curvature[used], waves.power[used]


def _from_uplink_paths(
    receiver: Receiver,
    fitter: Fitter,
    users: Sequence[UserId],
    owner: Array,
    frequencies: Array,
    curvatures: Array,
    powers: Array,
) -> Covariances:
    """The paths keep their angles and ranges on the downlink carrier."""
    frequencies = receiver.array.on_downlink(frequencies, receiver.carrier_ratio)
    curvatures = curvatures * receiver.carrier_ratio
    steering = receiver.array.curved_steering(frequencies, curvatures) if fitter.curved else None
    return receiver.from_paths(users, owner, frequencies, powers, steering)


class _WindowEstimator:
    def __init__(self, receiver: Receiver) -> None:
        self._receiver = receiver
        self._window: list[Sounding] = []
        self._latest: Covariances | None = None

    def observe(self, sounding: Sounding) -> None:
        self._window.append(sounding)
        if sounding.ends_window and sounding.users:
            parts = [part for batch in batches(self._window, sounding.users) for part in self._learn(*batch)]
            self._latest = parts[0] if len(parts) == 1 else merged(sounding.users, parts)
        if sounding.ends_window:
            self._window = []

    def estimate(self, time_s: float) -> Covariances | None:
        latest, self._latest = self._latest, None
        return latest

    def _learn(self, users: tuple[UserId, ...], snapshots: Array) -> Iterator[Covariances]:
        raise NotImplementedError


class Windowed(_WindowEstimator):
    """Fits angles and powers off the grid, with as many paths as stand above the noise.

    The fit is to this window's snapshots alone. The last window's angles are only where its search starts.
    """

    def __init__(self, receiver: Receiver) -> None:
        super().__init__(receiver)
        self._fitter = Fitter(receiver)
        self._last: tuple[tuple[UserId, ...], Waves] = (), self._fitter.no_waves(0)

    def _learn(self, users: tuple[UserId, ...], snapshots: Array) -> Iterator[Covariances]:
        waves = self._last[1] if self._last[0] == users else self._fitter.no_waves(len(users))
        spread = self._fitter.fit(snapshots, waves, first_steps=2)
        waves.used[spread], self._last = False, (users, waves)
        yield on_downlink(self._receiver, self._fitter, users, waves)
        if spread.any():
            wide = [user for user, is_spread in zip(users, spread, strict=True) if is_spread]
            yield spread_covariances(self._receiver, self._fitter, wide, snapshots[spread])


class Sample(_WindowEstimator):
    """The sample covariance without its noise modes, moved to the downlink by the best linear map."""

    def _learn(self, users: tuple[UserId, ...], snapshots: Array) -> Iterator[Covariances]:
        receiver, count = self._receiver, snapshots.shape[1]
        noise_edge = receiver.noise * (1 + np.sqrt(receiver.array.size / count)) ** 2  # Marchenko and Pastur's
        vertical, horizontal = self._carrier_maps
        learned = {}
        for user, rows in zip(users, snapshots, strict=True):
            modes = principal(rows / np.sqrt(count), from_db(-receiver.settings.depth_db))
            modes = modes[energy(modes) > 1.1 * noise_edge]
            modes = unit(modes) * np.sqrt(energy(modes) - receiver.noise)[:, None]
            planes = vertical @ modes.reshape(-1, *receiver.array.shape) @ horizontal.T
            learned[user] = planes.reshape(-1, receiver.array.size)
        yield receiver.from_modes(learned)

    @cached_property
    def _carrier_maps(self) -> list[Array]:
        """For each axis, the matrix that takes every angle's uplink steering vector closest to its downlink one."""
        maps = []
        for size, spacing in zip(self._receiver.array.shape, self._receiver.array.spacings, strict=True):
            downlink = 2 * spacing * (np.arange(size) - (size - 1) / 2)
            uplink = downlink * self._receiver.carrier_ratio
            among, across = np.sinc(uplink[:, None] - uplink), np.sinc(uplink[:, None] - downlink)
            maps.append(np.linalg.solve(among + 1e-4 * np.eye(size), across).T)
        return maps
