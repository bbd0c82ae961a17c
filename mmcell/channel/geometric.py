"""The default world: the New York statistics, made a fixed function of place.

Line of sight and shadowing come from smooth random fields. Each cluster is visible from a disc, and the discs' centres
are a Poisson process, so a user stands in a Poisson number of them and shares them with its neighbours. A cluster is
either a wall near its disc, whose reflection drifts as the user walks, or one of the cell's landmarks.
"""

import math
from itertools import product

import numpy as np
from scipy.special import ndtri

from mmcell.channel import new_york
from mmcell.channel.paths import Paths, People
from mmcell.radio.antennas import angles_of, unit_vectors
from mmcell.randomness import site_seed, stream
from mmcell.scenario import Scenario
from mmcell.units import LIGHT_MPS, Array, from_db

VISIBLE_M = 20.0
EDGE_M = 0.2
"""A cluster fades out over this distance at its disc's rim."""
TILE_M = 80.0
SHADOWING_M = 10.0
LINK_STATE_M = 50.0
STATE_BLEND = 0.01
"""The step of the link state's field over which line of sight or outage sets in: about a third of a metre."""
DIRECT_LABEL = 0


class _Field:
    """A standard normal field on the plane, with correlation `exp(-(d / distance_m)²)`: a sum of plane waves."""

    def __init__(self, rng: np.random.Generator, distance_m: float, waves: int = 64) -> None:
        self._numbers = rng.normal(0, math.sqrt(2) / distance_m, (2, waves))
        self._phases = rng.uniform(0, 2 * np.pi, waves)

    def __call__(self, places_m: Array) -> Array:
        return np.cos(places_m @ self._numbers + self._phases).sum(axis=1) * math.sqrt(2 / len(self._phases))


class GeometricModel:
    def __init__(self, scenario: Scenario, site: int = 0) -> None:
        self._seed, self._settings, cell = site_seed(scenario.seed, site), scenario.channel, scenario.cell
        self._station = np.array(cell.position_m)
        self._shadowing = _Field(stream(self._seed, "shadowing"), SHADOWING_M)
        self._state = _Field(stream(self._seed, "link state"), LINK_STATE_M)
        rng, count = stream(self._seed, "landmarks"), self._settings.landmarks
        azimuths = np.radians(cell.boresight_deg + cell.sector_deg * (rng.random(count) - 0.5))
        reach = cell.radius_m * rng.uniform(0.5, 1.2, (count, 1))
        self._landmarks = self._station + reach * unit_vectors(azimuths, np.full(count, np.pi / 2))
        self._landmark_fans = self._fans(rng, count, new_york.DEPARTURE_SPREAD_RAD)
        self._tiles: dict[tuple[int, int], dict[str, Array]] = {}
        self._clusters: dict[str, Array] = {}

    def __call__(self, people: People) -> Paths:
        places = people.positions_m
        distance = np.maximum(np.linalg.norm(places - self._station, axis=1), 1.0)
        state = self._state(places[:, :2])
        clear = _soft_step(ndtri(new_york.line_of_sight_probability(distance)) - state)
        linked = _soft_step(ndtri(1 - new_york.outage_probability(distance)) - state)
        loss_db = new_york.path_loss_db(distance, clear, self._shadowing(places[:, :2]))
        gain = linked * from_db(-loss_db) * (new_york.CARRIER_HZ / people.carrier_hz) ** 2
        direct_gain = gain * clear / (1 + from_db(-self._settings.rician_k_db))
        seen = np.flatnonzero(direct_gain)
        direct = _ends(places[seen] - self._station, self._station - places[seen]) | {
            "owner": seen,
            "gain": direct_gain[seen],
            "delay_s": distance[seen] / LIGHT_MPS,
            "range_m": distance[seen],
            "label": np.full(len(seen), DIRECT_LABEL),
        }
        scattered = self._scattered(places, gain - direct_gain)
        both = {name: np.concatenate([direct[name], scattered[name]]) for name in direct}
        return Paths(**both, xpr_db=np.where(np.arange(len(both["owner"])) < len(seen), np.inf, np.nan))

    def _scattered(self, places: Array, gain: Array) -> dict[str, Array]:
        """The rays of the clusters that each user sees, which share its `gain`."""
        clusters, rays = self._clusters_around(places[gain > 0] if gain.any() else places[:1]), self._rays
        apart = np.linalg.norm(places[:, None, :2] - clusters["centre"], axis=2)
        reach = np.maximum(VISIBLE_M, apart.min(axis=1, keepdims=True) + EDGE_M)  # in no disc, one sees the nearest
        shares = np.clip((reach - apart) / EDGE_M, 0, 1) * clusters["power"]
        shares *= gain[:, None] / shares.sum(axis=1, keepdims=True)
        owner, which = np.nonzero(shares)
        user, point, normal = places[owner], clusters["point"][which], clusters["normal"][which]
        is_wall = np.abs(normal).sum(axis=1, keepdims=True) > 0
        outward = np.where(is_wall, _mirrored(user, point, normal), point) - self._station
        inward = np.where(is_wall, _mirrored(self._station, point, normal), point) - user
        radius = np.linalg.norm(outward, axis=1)
        length = radius + ~is_wall[:, 0] * np.linalg.norm(inward, axis=1)
        length = np.maximum(length, np.linalg.norm(user - self._station, axis=1))  # behind a wall, the image is nearer
        centres = _ends(outward, inward) | {
            "owner": owner,
            "gain": shares[owner, which] / rays,
            "delay_s": length / LIGHT_MPS,
            "range_m": radius,
            "label": np.zeros(len(owner), np.int64),
        }
        offsets = {name: clusters[name][which].ravel() for name in ("aod_az_rad", "aoa_az_rad", "delay_s", "label")}
        return {name: np.repeat(values, rays) + offsets.get(name, 0) for name, values in centres.items()}

    @property
    def _rays(self) -> int:
        return self._settings.rays_per_cluster

    def _clusters_around(self, places: Array) -> dict[str, Array]:
        """The clusters of the tiles that hold or touch `places`, and of any that were needed before."""
        held = {(x, y) for x, y in np.floor(places[:, :2] / TILE_M).astype(int).tolist()}
        needed = {(x + dx, y + dy) for (x, y), dx, dy in product(held, (-1, 0, 1), (-1, 0, 1))}
        if missing := needed - self._tiles.keys():
            self._tiles |= {tile: self._draw_tile(tile) for tile in missing}
            tiles = [self._tiles[tile] for tile in sorted(self._tiles)]
            self._clusters = {name: np.concatenate([tile[name] for tile in tiles]) for name in tiles[0]}
        return self._clusters

    def _draw_tile(self, tile: tuple[int, int]) -> dict[str, Array]:
        rng = stream(self._seed, "clusters", *tile)
        count = rng.poisson(new_york.MEAN_CLUSTERS * TILE_M**2 / (np.pi * VISIBLE_M**2))
        centre = (np.array(tile) + rng.random((count, 2))) * TILE_M
        power = new_york.cluster_powers(rng, count)
        level = np.column_stack([centre, np.full(count, self._station[2])])
        away = unit_vectors(rng.uniform(0, 2 * np.pi, count), np.full(count, np.pi / 2))
        wall = level + away * VISIBLE_M * rng.uniform(1, 2, (count, 1))
        normal = _unit(_unit(self._station - wall) - away)  # it reflects the base station towards the disc's centre
        common = (rng.random(count) < self._settings.common_share)[:, None]
        landmark = (rng.random(count) * len(self._landmarks)).astype(int)
        first_label = 1 + rng.integers(2**40, size=(count, 1))
        departures = self._fans(rng, count, new_york.DEPARTURE_SPREAD_RAD)
        return {
            "centre": centre,
            "power": power,
            "point": np.where(common, self._landmarks[landmark], wall),
            "normal": np.where(common, 0.0, normal),
            "aod_az_rad": np.where(common, self._landmark_fans[landmark], departures),
            "aoa_az_rad": self._fans(rng, count, new_york.ARRIVAL_SPREAD_RAD),
            "delay_s": rng.exponential(self._settings.cluster_delay_ns * 1e-9, (count, self._rays)),
            "label": first_label + np.arange(self._rays),
        }

    def _fans(self, rng: np.random.Generator, count: int, mean_spread: float) -> Array:
        """Azimuth offsets `[cluster, ray]`, each cluster's with a mean of 0 and an exponentially drawn rms value."""
        spreads, offsets = rng.exponential(mean_spread, (count, 1)), rng.standard_normal((count, self._rays))
        offsets -= offsets.mean(axis=1, keepdims=True)
        return offsets if self._rays == 1 else offsets * spreads / offsets.std(axis=1, keepdims=True)


def _soft_step(margin: Array) -> Array:
    return np.clip(0.5 + margin / STATE_BLEND, 0.0, 1.0)


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _mirrored(place: Array, point: Array, normal: Array) -> Array:
    return place - 2 * normal * np.sum((place - point) * normal, axis=1, keepdims=True)


def _ends(outward: Array, inward: Array) -> dict[str, Array]:
    names = ("aod_az_rad", "aod_zen_rad", "aoa_az_rad", "aoa_zen_rad")
    return dict(zip(names, (*angles_of(outward), *angles_of(inward)), strict=True))
