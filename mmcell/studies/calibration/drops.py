"""The set-ups of TR 38.901 clause 7.8: users dropped among 19 sites of three sectors, and each user's metrics."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from mmcell.channel.hexagons import Hexagons
from mmcell.channel.paths import People
from mmcell.channel.tr38901 import tables
from mmcell.channel.tr38901.buildings import FLOOR_M, Buildings, Indoor
from mmcell.channel.tr38901.model import StandardModel
from mmcell.radio.antennas import AntennaArray, angles_of
from mmcell.randomness import stream
from mmcell.scenario.network import CELLS_PER_SITE
from mmcell.studies.calibration import metrics
from mmcell.units import THERMAL_NOISE_W_PER_HZ, Array, UserId, from_db, to_db

RINGS = 2
ISD_M = {"umi": 200.0, "uma": 500.0}
NEAREST_M = {"umi": 10.0, "uma": 35.0}
"""The shortest outdoor part of a link."""
INDOOR_SHARE = 0.8
HIGH_LOSS_SHARE = 0.5
USER_HEIGHT_M = 1.5
NOISE_FIGURE_DB = 9.0
TILT_ZENITH_DEG = 102.0

Samples = dict[tuple[str, str], Array]
"""Each user's value, by configuration and metric."""


@dataclass(frozen=True)
class Band:
    """A sector's power and bandwidth at one of the carriers for which 3GPP gives them."""

    carrier_ghz: float
    power_dbm: float
    bandwidth_mhz: float

    @classmethod
    def nearest(cls, environment: str, carrier_ghz: float) -> "Band":
        bands = cls(6, 44 if environment == "umi" else 49, 20), cls(30, 35, 100), cls(70, 35, 100)
        return min(bands, key=lambda band: abs(band.carrier_ghz - carrier_ghz))

    @property
    def noise_over_power(self) -> float:
        return THERMAL_NOISE_W_PER_HZ * self.bandwidth_mhz * 1e6 * from_db(NOISE_FIGURE_DB + 30 - self.power_dbm)


@dataclass(frozen=True)
class _SiteRays:
    """One site's rays to all the users of a drop."""

    owner: Array
    gain: Array
    delay_s: Array
    angles_rad: Array
    """`[(departure azimuth, departure zenith, arrival azimuth, arrival zenith), ray]`."""
    cross_share: Array
    """The power that arrives in the other polarisation, over `gain`."""


class Drop:
    """One world of shadowing and clusters, with `users` people in it."""

    def __init__(self, environment: str, carrier_ghz: float, users: int, seed: int) -> None:
        self._environment, self._carrier_ghz, self._seed = environment, carrier_ghz, seed
        self._layout = Hexagons(RINGS, ISD_M[environment])
        self._station_height_m = tables.STATION_HEIGHT_M[environment]
        places, self._rooms = zip(*(self._place(user) for user in range(users)), strict=True)
        self._places_m = np.array(places)

    def measure(self) -> Samples:
        """Every metric of the three configurations. In each, a user attaches to the sector that it hears best."""
        users, sites = len(self._places_m), len(self._layout.sites_m)
        gains = {name: np.empty((users, sites, CELLS_PER_SITE)) for name in ("large_scale", "config_1", "config_2")}
        rays = []
        for site in range(sites):
            along_the_line, site_rays = self._links_to(site)
            gains["large_scale"][:, site] = along_the_line
            gains["config_1"][:, site], gains["config_2"][:, site] = self._coupling_gains(site_rays)
            rays.append(site_rays)

        samples, serving = {}, {}
        for configuration, by_site in gains.items():
            by_sector = by_site.reshape(users, -1)
            serving[configuration], signal = np.argmax(by_sector, axis=1), by_sector.max(axis=1)
            interference = by_sector.sum(axis=1) - signal
            samples[configuration, "coupling_gain_db"] = to_db(signal)
            samples[configuration, "sir_db"] = to_db(signal / interference)
            if configuration == "large_scale":
                noise = Band.nearest(self._environment, self._carrier_ghz).noise_over_power
                samples[configuration, "sinr_db"] = to_db(signal / (interference + noise))

        lists = defaultdict(list)
        for user in range(users):
            for metric, value in _spreads(rays[serving["config_1"][user] // CELLS_PER_SITE], user).items():
                lists["config_1", metric].append(value)
            site, sector = divmod(serving["config_2"][user], CELLS_PER_SITE)
            for metric, value in self._eigenvalues(rays[site], sector, user).items():
                lists["config_2", metric].append(value)
        return samples | {key: np.array(values) for key, values in lists.items()}

    def _place(self, user: int) -> tuple[Array, Indoor | None]:
        """A place and its room, drawn again while the outdoor part of the way to the nearest site is too short.

        The set-up puts each user indoors independently of its neighbours, so each has buildings of its own.
        """
        rng = stream(self._seed, "drop", user)
        buildings = Buildings(self._carrier_ghz, INDOOR_SHARE, HIGH_LOSS_SHARE, int(rng.integers(2**63)))
        while True:
            place_m = self._layout.drop(rng)
            room = buildings.at(user, place_m)
            distance_m = np.linalg.norm(self._layout.sites_m - place_m, axis=1).min()
            if distance_m - (room.depth_m if room else 0.0) >= NEAREST_M[self._environment]:
                return np.append(place_m, USER_HEIGHT_M + (FLOOR_M * room.floor if room else 0.0)), room

    def _links_to(self, site: int) -> tuple[Array, _SiteRays]:
        """The large-scale configuration's coupling gains `[user, sector]`, and the rays that a simulation would get."""
        rooms: dict[UserId, Indoor] = {user: room for user, room in enumerate(self._rooms) if room}
        model = StandardModel(self._environment, self._carrier_ghz, self._seed, site, rooms)
        places_m = self._layout.as_seen_from(site, self._places_m)
        station_m = np.append(self._layout.sites_m[site], self._station_height_m)
        users, offsets_m = tuple(range(len(places_m))), places_m - station_m

        links = model.large_scale.draw(offsets_m, np.full(len(users), self._station_height_m), self._rooms)
        antenna_gains = []
        for column in self._sectors(10, 1):
            directions = column.directions(*angles_of(offsets_m))
            antenna_gains.append(
                column.element_gain(directions) * metrics.port_gain(column, directions, TILT_ZENITH_DEG)
            )
        along_the_line = from_db(model.large_scale.gain_db(links, offsets_m))[:, None] * np.column_stack(antenna_gains)

        paths = model(People(0.0, users, places_m, np.zeros_like(places_m), station_m, self._carrier_ghz * 1e9))
        columns = tables.parameters(self._environment, self._carrier_ghz)
        mean_db, deviation_db = np.array([it.cross_polarisation_db for it in columns])[links.state[paths.owner]].T
        ratio_db = stream(self._seed, "cross polarisation", site).normal(mean_db, deviation_db)
        cross_share = np.where(paths.label == model.direct_label, 0.0, from_db(-ratio_db))
        angles = np.array([paths.aod_az_rad, paths.aod_zen_rad, paths.aoa_az_rad, paths.aoa_zen_rad], np.float32)
        gain, delay_s = np.asarray(paths.gain), np.asarray(paths.delay_s)
        return along_the_line, _SiteRays(paths.owner, gain, delay_s, angles, cross_share)

    def _coupling_gains(self, rays: _SiteRays) -> tuple[Array, Array]:
        """`[user, sector]` from port 0: of 4 × 4 tilted elements in configuration 1, and of one element in 2.

        The device's two antennas together take both polarisations, so the mean of the two is half of that power.
        """
        powers = rays.gain * (1 + rays.cross_share) / 2
        from_panel, from_element = [], []
        for panel in self._sectors(4, 4):
            directions = panel.directions(*rays.angles_rad[:2])
            received = powers * panel.element_gain(directions)
            from_element.append(np.bincount(rays.owner, received))
            from_panel.append(np.bincount(rays.owner, received * metrics.port_gain(panel, directions, TILT_ZENITH_DEG)))
        return np.column_stack(from_panel), np.column_stack(from_element)

    def _eigenvalues(self, rays: _SiteRays, sector: int, user: int) -> dict[str, float]:
        """Of the channel from 2 × 2 vertical elements to the device's pair, without path loss and shadowing."""
        own, array = np.flatnonzero(rays.owner == user), self._sectors(2, 2)[sector]
        aod_az, aod_zen, aoa_az, aoa_zen = rays.angles_rad[:, own]
        directions = array.directions(aod_az, aod_zen)
        amplitudes = np.sqrt(rays.gain[own] / rays.gain[own].sum() * array.element_gain(directions))
        sent = amplitudes[:, None] * array.steering(array.frequencies(directions)).conj()
        received = metrics.received_fields(rays.cross_share[own], aoa_az, aoa_zen, stream(self._seed, "device", user))
        largest, smallest = to_db(metrics.block_eigenvalues(received, sent, rays.delay_s[own]))
        return {
            "largest_eigenvalue_db": largest,
            "smallest_eigenvalue_db": smallest,
            "eigenvalue_ratio_db": largest - smallest,
        }

    def _sectors(self, rows: int, columns: int) -> list[AntennaArray]:
        return [
            AntennaArray(rows, columns, boresight_rad=math.radians(boresight_deg), element="3gpp")
            for boresight_deg in self._layout.boresights_deg
        ]


def _spreads(rays: _SiteRays, user: int) -> dict[str, float]:
    own = np.flatnonzero(rays.owner == user)
    spreads = {"ds_ns": metrics.rms_spread(rays.delay_s[own], rays.gain[own]) * 1e9}
    for metric, angles in zip(("asd_deg", "zsd_deg", "asa_deg", "zsa_deg"), rays.angles_rad[:, own], strict=True):
        spreads[metric] = math.degrees(metrics.circular_spread(angles.astype(float), rays.gain[own]))
    return spreads
