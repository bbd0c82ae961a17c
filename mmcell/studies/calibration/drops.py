"""Users dropped among 19 hexagonal sites or in the office, and the rays that a simulation would give them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmcell.channel.hexagons import Hexagons
from mmcell.channel.paths import People
from mmcell.channel.tr38901 import tables
from mmcell.channel.tr38901.buildings import CAR_LOSS_DB, FLOOR_M, Buildings, Indoor
from mmcell.channel.tr38901.model import StandardModel
from mmcell.radio.antennas import angles_of
from mmcell.randomness import stream
from mmcell.scenario.network import OFFICE_M, OFFICE_SITES_M
from mmcell.units import THERMAL_NOISE_W_PER_HZ, Array, UserId, from_db

RINGS = 2
BEARINGS_DEG = (30.0, 150.0, 270.0)
"""Of a site's three sectors."""

Samples = dict[tuple[str, str], Array]
"""Each user's value, by configuration and metric."""


class Scene(NamedTuple):
    environment: str
    isd_m: float | None = None
    """Between the hexagonal sites. Without it, the sites are the office's."""
    nearest_m: float = 0.0
    """The shortest outdoor part of a link."""
    indoor_share: float = 0.0
    high_loss_share: float = 0.5
    has_cars: bool = False
    """Whether all who are outdoors sit in one."""
    user_height_m: float = 1.5


@dataclass(frozen=True)
class SiteRays:
    """One site's rays to all the users of a drop."""

    owner: Array
    gain: Array
    delay_s: Array
    angles_rad: Array
    """`[(departure azimuth, departure zenith, arrival azimuth, arrival zenith), ray]`."""
    cross_share: Array
    """The power that arrives in the other polarisation, over `gain`."""
    line_gain: Array
    line_angles_rad: tuple[Array, Array]
    """These two are of each user's straight line: its path loss with shadowing, and its angles of departure."""

    @property
    def gain_at_a_port(self) -> Array:
        """A device's two crossed antennas together take both polarisations, so their mean is half of that power."""
        return self.gain * (1 + self.cross_share) / 2


def noise_over_power(power_dbm: float, bandwidth_mhz: float, noise_figure_db: float) -> float:
    return THERMAL_NOISE_W_PER_HZ * bandwidth_mhz * 1e6 * from_db(noise_figure_db + 30 - power_dbm)


class Drop:
    """One world of shadowing and clusters, with `users` people in it."""

    def __init__(self, scene: Scene, carrier_ghz: float, users: int, seed: int) -> None:
        self._scene, self._carrier_ghz, self._seed = scene, carrier_ghz, seed
        self._hexagons = None if scene.isd_m is None else Hexagons(RINGS, scene.isd_m)
        self.sites_m = np.array(OFFICE_SITES_M) if self._hexagons is None else self._hexagons.sites_m
        places, self._rooms = zip(*(self._place(user) for user in range(users)), strict=True)
        self._places_m = np.array(places)

    def rays_from(self, site: int) -> SiteRays:
        rooms: dict[UserId, Indoor] = {user: room for user, room in enumerate(self._rooms) if room}
        model = StandardModel(self._scene.environment, self._carrier_ghz, self._seed, site, rooms)
        places_m = self._places_m if self._hexagons is None else self._hexagons.as_seen_from(site, self._places_m)
        station_m = np.append(self.sites_m[site], tables.STATION_HEIGHT_M[self._scene.environment])
        users, offsets_m = tuple(range(len(places_m))), places_m - station_m
        links = model.large_scale.draw(offsets_m, np.full(len(users), station_m[2]), self._rooms)
        line = from_db(model.large_scale.gain_db(links, offsets_m)), angles_of(offsets_m)
        paths = model(People(0.0, users, places_m, np.zeros_like(places_m), station_m, self._carrier_ghz * 1e9))
        angles = np.array([paths.aod_az_rad, paths.aod_zen_rad, paths.aoa_az_rad, paths.aoa_zen_rad], np.float32)
        gain, delay_s = np.asarray(paths.gain), np.asarray(paths.delay_s)
        return SiteRays(paths.owner, gain, delay_s, angles, from_db(-paths.xpr_db), *line)

    def _place(self, user: int) -> tuple[Array, Indoor | None]:
        """A place and its room, drawn again while the outdoor part of the way to the nearest site is too short.

        The set-up puts each user indoors independently of its neighbours, so each has buildings of its own.
        """
        scene, rng = self._scene, stream(self._seed, "drop", user)
        if self._hexagons is None:
            return np.append(rng.random(2) * OFFICE_M, scene.user_height_m), None
        buildings = Buildings(self._carrier_ghz, scene.indoor_share, scene.high_loss_share, int(rng.integers(2**63)))
        while True:
            place_m = self._hexagons.drop(rng)
            room = buildings.at(user, place_m)
            if room is None and scene.has_cars:
                room = Indoor(0, 0.0, rng.normal(*CAR_LOSS_DB), is_car=True)
            distance_m = np.linalg.norm(self.sites_m - place_m, axis=1).min()
            if distance_m - (room.depth_m if room else 0.0) >= scene.nearest_m:
                return np.append(place_m, scene.user_height_m + (FLOOR_M * room.floor if room else 0.0)), room
