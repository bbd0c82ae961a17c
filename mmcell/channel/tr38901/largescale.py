"""The state, path loss and correlated large-scale parameters of the links to one site (clause 7.5, steps 2 to 4)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from mmcell.channel.tr38901 import pathloss, tables
from mmcell.channel.tr38901.buildings import Indoor
from mmcell.channel.tr38901.fields import Fields
from mmcell.channel.tr38901.tables import LARGE_SCALE, LOS, NLOS, O2I, STATES
from mmcell.randomness import stream
from mmcell.units import Array, from_db

WIDEST_AZIMUTH_SPREAD_DEG = 104.0
WIDEST_ZENITH_SPREAD_DEG = 52.0
FLOORS_APART_M = 10_000.0
"""The report makes different floors independent. Each therefore reads the fields this much farther east."""
OUTDOORS = Indoor(floor=0, depth_m=0.0, loss_db=0.0)


@dataclass(frozen=True)
class Links:
    """The large-scale draw of some links. Every field has one row for each."""

    offset_m: Array
    """`[link, xyz]` from the site to where the user was at the draw."""
    station_height_m: Array
    state: Array
    line_of_sight: Array
    """Of the link's outdoor part, which for an indoor user is not its state."""
    floor: Array
    building_loss_db: Array
    environment_height_m: Array
    rice_db: Array
    """The direct ray's power over that of all clusters; minus infinity where there is none."""
    delay_spread_s: Array
    spreads_deg: Array
    """`[link, (ASD, ZSD, ASA, ZSA)]`."""
    mean_log_zsd: Array
    zod_offset_deg: Array

    @property
    def direct_share(self) -> Array:
        """`K / (K + 1)`."""
        return 1 - 1 / (1 + from_db(self.rice_db))


def field_places_m(offsets_m: Array, floor: Array) -> Array:
    """`[link, xy]`: where users at these offsets from the site read its fields."""
    return np.column_stack([offsets_m[:, 0] + FLOORS_APART_M * floor, offsets_m[:, 1]])


class LargeScale:
    """One site's fields of line of sight and, for each state, of the seven large-scale parameters."""

    def __init__(self, environment: str, carrier_ghz: float, seed: int, site: int) -> None:
        self._environment, self._carrier_ghz = environment, carrier_ghz
        self._columns = tables.parameters(environment, carrier_ghz)
        self._sight = Fields(stream(seed, "line of sight", site), [tables.LOS_STATE_DISTANCE_M[environment]] * 2)
        self._fields = [
            Fields(stream(seed, "large scale", site, state), [column.large_scale[name][2] for name in LARGE_SCALE])
            for state, column in enumerate(self._columns)
        ]

    def draw(self, offsets_m: Array, station_height_m: Array, rooms: Sequence[Indoor | None]) -> Links:
        """The links to users at `[link, xyz]` from the site. One who is outdoors has no room."""
        environment = self._environment
        distance_m, user_m = np.hypot(offsets_m[:, 0], offsets_m[:, 1]), station_height_m + offsets_m[:, 2]
        indoors = np.array([room is not None and not room.is_car for room in rooms])
        places = [room or OUTDOORS for room in rooms]
        floor, depth_m, loss_db = np.array([(room.floor, room.depth_m, room.loss_db) for room in places]).T

        sight, roofs = ndtr(self._sight(offsets_m)).T
        outdoor_m = np.maximum(distance_m - depth_m, 0.0)
        line_of_sight = sight <= pathloss.line_of_sight_probability(environment, outdoor_m, user_m)
        state = np.where(indoors, O2I, np.where(line_of_sight, LOS, NLOS))
        mean_log_zsd, zsd_deviation, zod_offset_deg = tables.zenith_of_departure(
            environment, self._carrier_ghz, line_of_sight, distance_m, station_height_m, user_m
        )

        values = {name: np.empty(len(state)) for name in LARGE_SCALE}
        for number, column in enumerate(self._columns):
            rows = state == number
            correlated = self._fields[number](field_places_m(offsets_m[rows], floor[rows])) @ column.cholesky.T
            for name, normal in zip(LARGE_SCALE, correlated.T, strict=True):
                by_geometry = mean_log_zsd[rows], zsd_deviation[rows]
                mean, deviation = by_geometry if name == "ZSD" else column.large_scale[name][:2]
                values[name][rows] = mean + deviation * normal
        spreads_deg = 10 ** np.column_stack([values[name] for name in ("ASD", "ZSD", "ASA", "ZSA")])
        return Links(
            offset_m=offsets_m,
            station_height_m=station_height_m,
            state=state,
            line_of_sight=line_of_sight,
            floor=floor,
            building_loss_db=loss_db,
            environment_height_m=pathloss.environment_height_m(environment, distance_m, user_m, roofs),
            rice_db=values["K"],
            delay_spread_s=10 ** values["DS"],
            spreads_deg=np.minimum(spreads_deg, [WIDEST_AZIMUTH_SPREAD_DEG, WIDEST_ZENITH_SPREAD_DEG] * 2),
            mean_log_zsd=mean_log_zsd,
            zod_offset_deg=zod_offset_deg,
        )

    def gain_db(self, links: Links, offsets_m: Array) -> Array:
        """`SF - path loss - building loss`, for the links' users when they are at these offsets.

        SF comes first in `LARGE_SCALE`, so the Cholesky factor leaves it as its own field gives it.
        """
        shadowing_db = np.empty(len(offsets_m))
        places_m = field_places_m(offsets_m, links.floor)
        for state in STATES:
            if (rows := links.state == state).any():
                deviation_db = self._columns[state].large_scale["SF"][1]
                shadowing_db[rows] = deviation_db * self._fields[state](places_m[rows], slice(1))[:, 0]
        loss_db = pathloss.path_loss_db(
            self._environment,
            self._carrier_ghz,
            links.line_of_sight,
            np.hypot(offsets_m[:, 0], offsets_m[:, 1]),
            links.station_height_m,
            links.station_height_m + offsets_m[:, 2],
            links.environment_height_m,
        )
        return shadowing_db - loss_db - links.building_loss_db
