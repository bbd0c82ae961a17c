"""Where people are, and when."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from mmcell.channel.layout import Layout
from mmcell.errors import InputError
from mmcell.randomness import stream
from mmcell.scenario import Scenario
from mmcell.scenario.network import OFFICE_M, OFFICE_SITES_M
from mmcell.units import Array, UserId

NEAREST_M = 10.0
NEAREST_IN_UMA_M = 35.0
IDS_PER_GENERATION = 10_000


@dataclass(frozen=True)
class Walk:
    """One user, who is present from the first time to the last and goes straight from way point to way point."""

    user: UserId
    """Its id: a whole number, or text."""
    times_s: Array
    """When it is at each way point: two or more rising times."""
    positions_m: Array
    """`[time, xy]` or `[time, xyz]`."""
    sway_mps: float | None = None
    """The speed at which it fades while it stays. Absent: `users.dwell_speed_mps`."""

    def __post_init__(self) -> None:
        times, positions = np.asarray(self.times_s, float), np.asarray(self.positions_m, float)
        if times.ndim != 1 or len(times) < 2 or not np.isfinite(times).all() or not (np.diff(times) > 0).all():
            raise InputError(f"user {self.user}: a walk needs two or more finite, rising times")
        if positions.shape not in ((len(times), 2), (len(times), 3)):
            raise InputError(f"user {self.user}: a walk needs an (x, y) or (x, y, z) for each of its times")
        object.__setattr__(self, "user", self.user if isinstance(self.user, str) else int(self.user))
        object.__setattr__(self, "times_s", times)
        object.__setattr__(self, "positions_m", positions)

    def legs(self, height_m: float) -> Iterator[tuple[float, Array, Array]]:
        """The start time, start position and velocity of each straight piece."""
        positions = self.positions_m
        if positions.shape[1] == 2:
            positions = np.column_stack([positions, np.full(len(positions), height_m)])
        velocities = np.nan_to_num(np.diff(positions, axis=0) / np.diff(self.times_s)[:, None])
        return zip(self.times_s[:-1].tolist(), positions[:-1], velocities, strict=True)

    def place_at(self, time_s: float) -> Array:
        """Where it is then or, if it is not present, where it comes or goes."""
        return np.array([np.interp(time_s, self.times_s, axis) for axis in self.positions_m.T])

    def speeds(self, until_s: float) -> tuple[Array, Array]:
        """The speed on each straight piece, and how much of the time from 0 to `until_s` that piece lasts."""
        speeds = np.nan_to_num(np.linalg.norm(np.diff(self.positions_m, axis=0), axis=1) / np.diff(self.times_s))
        return speeds, np.diff(np.clip(self.times_s, 0.0, until_s))

    def typical_speed_mps(self, until_s: float, dwell_speed_mps: float) -> float:
        """The median over time of the speed at which it fades."""
        speeds, spans_s = self.speeds(until_s)
        speeds[speeds == 0] = dwell_speed_mps if self.sway_mps is None else self.sway_mps
        return weighted_median(speeds, spans_s)


def weighted_median(values: Array, weights: Array) -> float:
    """0 if nothing has any weight."""
    return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf")) if weights.any() else 0.0


class Mobility(Protocol):
    """Gives the walk of everyone who is present at some time of the run."""

    def __call__(self, scenario: Scenario, /) -> Iterable[Walk]: ...


def standing(user: UserId, position_m: Array, duration_s: float, sway_mps: float | None) -> Walk:
    """A user who stays for the whole run."""
    return Walk(user, np.array([0.0, duration_s]), np.array([position_m, position_m]), sway_mps)


def nomadic(scenario: Scenario) -> Iterator[Walk]:
    """People arrive as a Poisson process, walk and dwell in turn, and leave after an exponential time.

    Each of the `users.count` first users also heads a stream of arrivals, so one more user changes nobody else.
    """
    stay_s, place = scenario.users.stay_s, _placer(scenario)
    for first in range(scenario.users.count):
        arrivals, time_s, user = stream(scenario.seed, "arrivals", first), 0.0, first
        while time_s < scenario.duration_s:
            yield _visit(scenario, user, time_s, place)
            time_s, user = time_s + arrivals.exponential(stay_s), user + IDS_PER_GENERATION


def _placer(scenario: Scenario) -> Callable[[np.random.Generator], Array]:
    """What draws a place: in the office, in all the sites' hexagons, or else in the sector of `[cell]`."""
    stated_m, hexagons = scenario.users.nearest_m, Layout.of(scenario.cell, scenario.network).hexagons
    if scenario.network.layout == "indoor":
        return partial(_place_in_office, scenario, stated_m or 0.0)
    usual_m = NEAREST_IN_UMA_M if hexagons and scenario.channel.model == "uma" else NEAREST_M
    nearest_m = usual_m if stated_m is None else stated_m
    return partial(hexagons.drop, nearest_m=nearest_m) if hexagons else partial(_place_in_sector, scenario, nearest_m)


def _visit(scenario: Scenario, user: int, arrival_s: float, place: Callable[[np.random.Generator], Array]) -> Walk:
    users, rng = scenario.users, stream(scenario.seed, "walk", user)
    leaving_s = min(arrival_s + rng.exponential(users.stay_s), scenario.duration_s)
    times, places = [arrival_s], [place(rng)]
    walking = rng.random() < users.walk_s / (users.walk_s + users.dwell_s)
    while times[-1] < leaving_s:
        span_s, velocity = rng.exponential(users.walk_s if walking else users.dwell_s), np.zeros(2)
        if walking:
            way = place(rng) - places[-1]
            distance = math.hypot(*way)
            velocity = way * users.speed_mps / distance
            if span_s * users.speed_mps > distance:
                span_s = distance / users.speed_mps
        end_s = min(times[-1] + span_s, leaving_s)
        if end_s > times[-1]:
            places.append(places[-1] + velocity * (end_s - times[-1]))
            times.append(end_s)
        walking = not walking
    return Walk(user, np.array(times), np.array(places))


def _place_in_office(scenario: Scenario, nearest_m: float, rng: np.random.Generator) -> Array:
    while True:
        place_m = rng.random(2) * OFFICE_M
        if np.linalg.norm(place_m - OFFICE_SITES_M, axis=1).min() >= nearest_m:
            return place_m + scenario.cell.position_m[:2]


def _place_in_sector(scenario: Scenario, nearest_m: float, rng: np.random.Generator) -> Array:
    cell = scenario.cell
    distance = math.sqrt(rng.uniform(nearest_m**2, cell.radius_m**2))
    azimuth = math.radians(cell.boresight_deg + cell.sector_deg * (rng.random() - 0.5))
    return np.array(cell.position_m[:2]) + distance * np.array([math.cos(azimuth), math.sin(azimuth)])
