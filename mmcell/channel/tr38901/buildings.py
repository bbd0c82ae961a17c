"""Who is indoors or in a car, and what that costs them (clauses 7.4.3 and 7.6.3.3). All sites see the same."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from mmcell.channel.mobility import Walk
from mmcell.channel.tr38901.fields import Fields
from mmcell.randomness import stream
from mmcell.units import Array, UserId, from_db

FLOOR_M = 3.0
DEEPEST_M = 25.0
CAR_LOSS_DB = (9.0, 5.0)
"""Its mean and deviation."""
CORRELATION_DISTANCES_M = {
    "indoors": 50.0,
    "high loss": 50.0,
    "first depth": 25.0,
    "second depth": 25.0,
    "low-loss wall": 10.0,
    "high-loss wall": 10.0,
}


@dataclass(frozen=True)
class Indoor:
    """Where in a building a user is, or in which car."""

    floor: int
    """0 is the ground floor."""
    depth_m: float
    """The indoor part of the horizontal distance to any site."""
    loss_db: float
    """Of the outer wall and the rooms behind it."""
    is_car: bool = False
    """A car adds its loss, but the link is that of a user outdoors."""


def wall_loss_db(carrier_ghz: float, high_loss: bool) -> float:
    """The mean loss of an outer wall of concrete, with plain windows or with larger, infrared-reflecting ones."""
    concrete_db = 5 + 4 * carrier_ghz
    glass_share, glass_db = (0.7, 23 + 0.3 * carrier_ghz) if high_loss else (0.3, 2 + 0.2 * carrier_ghz)
    return 5 - 10 * math.log10(glass_share * from_db(-glass_db) + (1 - glass_share) * from_db(-concrete_db))


class Buildings:
    """Covers `indoor_share` of the plane, in patches some 50 m across."""

    def __init__(self, carrier_ghz: float, indoor_share: float, high_loss_share: float, seed: int) -> None:
        self._carrier_ghz, self._seed = carrier_ghz, seed
        self._indoor_share, self._high_loss_share = indoor_share, high_loss_share
        self._fields = Fields(stream(seed, "buildings"), list(CORRELATION_DISTANCES_M.values()))

    def at(self, user: UserId, place_m: Array) -> Indoor | None:
        """The room of a user at this place, or `None` if the place is outdoors."""
        normal = dict(zip(CORRELATION_DISTANCES_M, self._fields(place_m[None])[0].tolist(), strict=True))
        if ndtr(normal["indoors"]) > self._indoor_share:
            return None
        high_loss = bool(ndtr(normal["high loss"]) <= self._high_loss_share)
        depth_m = DEEPEST_M * float(ndtr(min(normal["first depth"], normal["second depth"])))
        scatter_db = 6.5 * normal["high-loss wall"] if high_loss else 4.4 * normal["low-loss wall"]
        rng = stream(self._seed, "floor", user)
        floors = rng.integers(4, 8, endpoint=True)
        loss_db = wall_loss_db(self._carrier_ghz, high_loss) + 0.5 * depth_m + scatter_db
        return Indoor(int(rng.integers(floors)), depth_m, loss_db)

    def house(self, walks: Sequence[Walk], height_m: float) -> tuple[list[Walk], dict[UserId, Indoor]]:
        """Those who start indoors stay there. Returns the walks, with theirs lifted to their floors, and their rooms.

        `height_m` is that of a device above the floor. A walk that has heights of its own keeps them.
        """
        housed, rooms = [], {}
        for walk in walks:
            room = self.at(walk.user, walk.place_at(0.0))
            if room is not None and walk.positions_m.shape[1] == 2:
                heights = np.full(len(walk.times_s), height_m + FLOOR_M * room.floor)
                walk = replace(walk, positions_m=np.column_stack([walk.positions_m, heights]))
            elif room is not None:
                room = replace(room, floor=max(round((walk.place_at(0.0)[2] - height_m) / FLOOR_M), 0))
            if room is not None:
                rooms[walk.user] = room
            housed.append(walk)
        return housed, rooms


def seat_in_cars(walks: list[Walk], rooms: dict[UserId, Indoor], share: float, speed_mps: float, seed: int) -> None:
    """Put that share of the users who have no room into cars, which drive straight on from where they start."""
    for index, walk in enumerate(walks):
        rng = stream(seed, "car", walk.user)
        if walk.user not in rooms and rng.random() < share:
            rooms[walk.user] = Indoor(0, 0.0, rng.normal(*CAR_LOSS_DB), is_car=True)
            heading, times_s, start_m = rng.uniform(0, 2 * math.pi), walk.times_s[[0, -1]], walk.positions_m[0]
            way_m = speed_mps * np.ptp(times_s) * np.array([math.cos(heading), math.sin(heading), 0.0])[: len(start_m)]
            walks[index] = replace(walk, times_s=times_s, positions_m=np.array([start_m, start_m + way_m]))
