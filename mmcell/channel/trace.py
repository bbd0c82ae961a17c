"""Motion through a path table: paths are matched between samples and interpolated, and the unmatched ones fade."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mmcell.channel import samples as q
from mmcell.channel.paths import Paths, People
from mmcell.channel.samples import Samples, match
from mmcell.radio.antennas import wrapped
from mmcell.units import Array, UserId, from_db

_AMPLITUDE = -1


@dataclass(frozen=True)
class Route:
    """The samples that a user passes, and when. After the last one its paths stay as they are."""

    times_s: Array
    samples: Array


@dataclass(frozen=True)
class _Leg:
    """A user's paths between two samples, as values at `start_s` and their slopes, with a fading amplitude."""

    index: int
    start_s: float
    end_s: float
    values: Array
    slopes: Array
    labels: Array
    end_labels: Array


class TraceModel:
    def __init__(self, samples: Samples, routes: Mapping[UserId, Route], speed_mps: float) -> None:
        """`speed_mps` stands in for the distance between samples that have no position."""
        self._samples, self._routes, self._speed_mps = samples, routes, speed_mps
        self._legs: dict[UserId, _Leg] = {}
        self._users: tuple[UserId, ...] | None = None
        self._until_s = 0.0

    def __call__(self, people: People) -> Paths:
        if people.users != self._users or people.time_s >= self._until_s:
            self._stack(people)
        known, slopes = self._samples.known, self._slopes
        now = (self._values + slopes * np.maximum(people.time_s - self._starts_s, 0.0)).T
        doppler_hz: Array | float = np.nan
        if "delay_s" in known and not {"aoa_az_deg", "x_m"} <= known:
            doppler_hz = -people.carrier_hz * slopes[:, q.DELAY]
            doppler_hz = np.where(doppler_hz == 0, np.nan, doppler_hz)
        return Paths(
            owner=self._owner,
            gain=from_db(now[q.GAIN_DB]) * now[_AMPLITUDE] ** 2,
            aod_az_rad=now[q.AOD_AZ],
            aod_zen_rad=now[q.AOD_ZEN],
            aoa_az_rad=now[q.AOA_AZ] if "aoa_az_deg" in known else None,
            aoa_zen_rad=now[q.AOA_ZEN],
            delay_s=now[q.DELAY],
            half_width_rad=now[q.HALF_WIDTH],
            phase_rad=now[q.PHASE] if "phase_rad" in known else None,
            label=self._labels,
            doppler_hz=doppler_hz,
            polarization=_matrices(now) if len(now) > q.PHASE + 2 else None,
        )

    def _stack(self, people: People) -> None:
        """Put everyone's present legs together, for as long as they all last."""
        self._legs = {user: self._leg_at(user, people.time_s) for user in people.users}
        legs = self._legs.values()
        self._users, self._until_s = people.users, min(leg.end_s for leg in legs)
        self._owner = np.repeat(np.arange(len(legs)), [len(leg.labels) for leg in legs])
        self._starts_s = np.array([leg.start_s for leg in legs])[self._owner, None]
        self._values, self._slopes, self._labels = (
            np.concatenate([getattr(leg, name) for leg in legs]) for name in ("values", "slopes", "labels")
        )

    def _leg_at(self, user: UserId, time_s: float) -> _Leg:
        leg = self._legs.get(user)
        if leg is None:
            labels = np.arange(len(self._samples.paths(self._routes[user].samples[0])))
            leg = self._leg(self._routes[user], 0, labels)
        while time_s >= leg.end_s:
            leg = self._leg(self._routes[user], leg.index + 1, leg.end_labels)
        return leg

    def _leg(self, route: Route, index: int, labels: Array) -> _Leg:
        start_s, before = route.times_s[index], self._samples.paths(route.samples[index])
        values = np.column_stack([before, np.ones(len(before))])
        if index + 1 == len(route.samples):
            return _Leg(index, start_s, np.inf, values, np.zeros_like(values), labels, labels)
        end_s, after = route.times_s[index + 1], self._samples.paths(route.samples[index + 1])
        step_m = float(np.linalg.norm(np.diff(self._samples.positions_m[route.samples[index : index + 2]], axis=0)))
        old, new = match(before, after, self._speed_mps * (end_s - start_s) if np.isnan(step_m) else step_m)
        born = np.ones(len(after), bool)
        born[new] = False
        values = np.concatenate([values, np.column_stack([after[born], np.zeros(born.sum())])])
        change = np.zeros_like(values)
        change[:, _AMPLITUDE] = 1 - 2 * values[:, _AMPLITUDE]
        change[old, :_AMPLITUDE], change[old, _AMPLITUDE] = after[new] - before[old], 0.0
        change[:, [q.AOD_AZ, q.AOA_AZ]] = wrapped(change[:, [q.AOD_AZ, q.AOA_AZ]])
        phases = change[:, :_AMPLITUDE][:, q.OTHER_PHASES]
        phases[:] = wrapped(phases)
        change[:, [q.HALF_WIDTH, q.PHASE]] = 0.0  # a cluster keeps its rays for a leg, and motion turns the phase
        end_labels = ((index + 1) << 20) + np.arange(len(after))
        end_labels[new] = labels[old]
        labels = np.concatenate([labels, end_labels[born]])
        return _Leg(index, start_s, end_s, values, change / (end_s - start_s), labels, end_labels)


def _matrices(values: Array) -> Array:
    """From `[quantity, path]`, each path's matrix between the polarisations over its first entry."""
    others = from_db((values[q.OTHER_GAINS_DB] - values[q.GAIN_DB]) / 2) * np.exp(1j * values[q.OTHER_PHASES])
    return np.column_stack([np.ones(values.shape[1]), others.T]).reshape(-1, 2, 2)
