"""The channel model: one site's paths to people who come, walk and go.

A user's link is drawn where the user first appears. Its path loss, shadowing and cluster powers then follow the place,
and its clusters drift by the report's procedure A. That procedure keeps a link's state and spreads for ever, so a long
walk would leave the model's statistics behind. Once a user is a correlation distance from the place of its draw, it
therefore gets a new draw, and the power passes from the old one to the new over the next metre.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from mmcell.channel.paths import Paths, People
from mmcell.channel.tr38901.buildings import Indoor
from mmcell.channel.tr38901.clusters import MOST_CLUSTERS, RAYS, ClusterFields, Clusters, folded_zenith
from mmcell.channel.tr38901.largescale import LargeScale, Links, field_places_m
from mmcell.channel.tr38901.tables import STATES
from mmcell.radio.antennas import angles_of
from mmcell.units import LIGHT_MPS, Array, UserId, from_db

CROSS_FADE_M = 1.0
LABELS_PER_SITE = 1 << 32
"""A site's first label is that of its direct rays. Labels key the rays' phases, so no two sites share one."""


@dataclass
class _Walker:
    """How far a user is with its latest draw. Places are offsets from the site."""

    draw: int
    """How many draws it had before."""
    drawn_at_m: list[float]
    last_m: list[float]
    share: float
    """Of the power. Below 1, the draw before is still fading out."""
    reach_m: float = math.inf
    """How far from `drawn_at_m` the next draw is due."""


@dataclass(frozen=True)
class _Draws:
    """The draws that are in use, a row each. A user has one, or two during a cross-fade."""

    user: Array
    number: Array
    """How many draws the user had before this one."""
    links: Links
    clusters: Clusters

    @cached_property
    def rays(self) -> tuple[Array, Array, Array, Array]:
        """For the clusters that are kept: angles `[angle, cluster, ray]`; delays, XPRs and labels `[cluster, ray]`."""
        row, slot = np.nonzero(self.clusters.kept)
        labels = 1 + (self.number[row] * MOST_CLUSTERS + slot)[:, None] * RAYS + np.arange(RAYS)
        angles = np.ascontiguousarray(self.clusters.ray_angles_rad[row, slot].swapaxes(0, 1))
        return angles, self.clusters.ray_delays_s[row, slot], self.clusters.ray_xpr_db[row, slot], labels


class _Centres(NamedTuple):
    """Direct rays, or clusters without their rays, at one moment."""

    owner: Array
    gain: Array
    angles: Array
    """`[angle, centre]`."""
    delay_s: Array


class StandardModel:
    """`environment` is `umi`, `uma` or `inh`. The cells of a site share its model, and other sites' are independent.

    `rooms` holds the users who are indoors or in cars. A link depends on the seed, the site, and its user's places as
    seen from `People.station_m`, and not on who else is present.
    """

    def __init__(
        self,
        environment: str,
        carrier_ghz: float,
        seed: int,
        site: int = 0,
        rooms: Mapping[UserId, Indoor] | None = None,
    ) -> None:
        self._rooms = rooms or {}
        self.direct_label = site * LABELS_PER_SITE
        self.large_scale = LargeScale(environment, carrier_ghz, seed, site)
        self._fields = [ClusterFields(environment, carrier_ghz, seed, site, state) for state in STATES]
        self._draws: _Draws | None = None
        self._walkers: dict[UserId, _Walker] = {}
        self._centres: tuple[_Centres, _Centres] | None = None

    def __call__(self, people: People) -> Paths:
        if not people.users:
            self._draws, self._walkers = None, {}
            return Paths(np.zeros(0, int), 0.0, 0.0)
        self._centres = self._drifted(people)
        return self.in_detail(np.ones(len(people.users), bool))

    def outline(self, people: People) -> Paths:
        """Each cluster as one path, which is enough for a link's mean power. `in_detail` may follow."""
        self._centres = direct, (owner, gain, angles, delay_s) = self._drifted(people)
        assert self._draws is not None
        xpr_db, labels = (per_ray[:, 0] for per_ray in self._draws.rays[2:])
        return self._paths(direct, slice(None), owner, gain, angles, delay_s, labels, xpr_db)

    def in_detail(self, wanted: Array) -> Paths:
        """The rays of the people who are `wanted`, at the moment of the last call."""
        assert self._centres is not None and self._draws is not None
        direct, (owner, gain, angles, delay_s) = self._centres
        own = slice(None) if wanted.all() else wanted[owner]
        offsets, delays_s, xpr_db, labels = self._draws.rays
        ray_angles = offsets[:, own] + angles[:, own, None]
        ray_angles[1::2] = folded_zenith(ray_angles[1::2])
        of_rays = (
            owner[own].repeat(RAYS),
            (gain[own] / RAYS).repeat(RAYS),
            ray_angles,
            delay_s[own, None] + delays_s[own],
        )
        return self._paths(direct, wanted[direct.owner], *of_rays, labels[own], xpr_db[own])

    def _paths(self, direct: _Centres, seen: Array | slice, *scattered: Array) -> Paths:
        """Some of the direct rays, and then the others: their owner, gain, angles, delay, label and XPR."""
        owner, gain, angles, delay_s, labels, xpr_db = scattered
        count = len(direct.owner[seen])
        aod_az, aod_zen, aoa_az, aoa_zen = np.hstack([direct.angles[:, seen], angles.reshape(4, -1)])
        return Paths(
            np.append(direct.owner[seen], owner),
            np.append(direct.gain[seen], gain),
            *(aod_az, aod_zen, aoa_az, aoa_zen),
            delay_s=np.append(direct.delay_s[seen], delay_s),
            label=self.direct_label + np.append(np.zeros(count, np.int64), labels),
            xpr_db=np.append(np.full(count, np.inf), xpr_db),
        )

    def _drifted(self, people: People) -> tuple[_Centres, _Centres]:
        """The direct rays, and the clusters that `_Draws.rays` lists."""
        offsets_m = people.positions_m - people.station_m
        draws, index_of = self._follow(people, offsets_m), {user: index for index, user in enumerate(people.users)}
        owner = np.array([index_of[user] for user in draws.user])
        links, clusters, now_m = draws.links, draws.clusters, offsets_m[owner]
        # A cross-fade blends the two gains in decibels. Blended as powers, the stronger would take over at once.
        shares = self._shares(draws)
        gains = shares * from_db(np.bincount(owner, shares * self.large_scale.gain_db(links, now_m)))[owner]
        lengths_m, angles = clusters.after(now_m - links.offset_m)
        powers, places_m = np.empty(lengths_m.shape), field_places_m(now_m, links.floor)
        for state, cluster_fields in enumerate(self._fields):
            if (rows := links.state == state).any():
                drifted = places_m[rows], lengths_m[rows], clusters.decay_per_m[rows], clusters.kept[rows]
                powers[rows] = cluster_fields.powers(*drifted)

        direct_gains = np.bincount(owner, gains * links.direct_share, len(offsets_m))
        seen = np.flatnonzero(direct_gains)
        direct_angles = np.array([*angles_of(offsets_m[seen]), *angles_of(-offsets_m[seen])])
        direct = _Centres(seen, direct_gains[seen], direct_angles, np.linalg.norm(offsets_m[seen], axis=1) / LIGHT_MPS)
        row, slot = np.nonzero(clusters.kept)
        cluster_gains = (gains * (1 - links.direct_share))[row] * powers[row, slot]
        return direct, _Centres(owner[row], cluster_gains, angles[:, row, slot], lengths_m[row, slot] / LIGHT_MPS)

    def _follow(self, people: People, offsets_m: Array) -> _Draws:
        """Advance the cross-fades, draw for those who are new or have walked far, and forget what is out of use."""
        index_of = {user: index for index, user in enumerate(people.users)}
        self._walkers = {user: walker for user, walker in self._walkers.items() if user in index_of}
        due = []
        for user, offset_m in zip(people.users, offsets_m.tolist(), strict=True):
            walker = self._walkers.get(user)
            if walker is None:
                self._walkers[user] = _Walker(0, offset_m, offset_m, 1.0)
                due.append(user)
            elif (beyond_m := math.dist(offset_m, walker.drawn_at_m) - walker.reach_m) > 0:
                self._walkers[user] = _Walker(walker.draw + 1, offset_m, offset_m, min(beyond_m / CROSS_FADE_M, 1.0))
                due.append(user)
            elif walker.share < 1:
                walker.share = min(walker.share + math.dist(offset_m, walker.last_m) / CROSS_FADE_M, 1.0)
                walker.last_m = offset_m

        parts = [] if self._draws is None else [self._draws]
        if due:
            rows = [index_of[user] for user in due]
            parts += self._draw(due, offsets_m[rows], np.broadcast_to(people.station_m, offsets_m.shape)[rows, 2])
        draws = parts[0] if len(parts) == 1 else _joined(parts)
        in_use = self._shares(draws) > 0
        self._draws = draws if in_use.all() else _rows(draws, in_use)
        return self._draws

    def _draw(self, users: list[UserId], offsets_m: Array, station_height_m: Array) -> Iterator[_Draws]:
        """New draws, for one state at a time."""
        links = self.large_scale.draw(offsets_m, station_height_m, [self._rooms.get(user) for user in users])
        for user, state in zip(users, links.state.tolist(), strict=True):
            self._walkers[user].reach_m = self._fields[state].distance_m
        names, numbers = np.array(users, object), np.array([self._walkers[user].draw for user in users])
        for state, cluster_fields in enumerate(self._fields):
            if (rows := links.state == state).any():
                own = _rows(links, rows)
                yield _Draws(names[rows], numbers[rows], own, cluster_fields.draw(own))

    def _shares(self, draws: _Draws) -> Array:
        """The part of its user's power that each draw carries."""
        shares = np.zeros(len(draws.user))
        for row, (user, number) in enumerate(zip(draws.user, draws.number.tolist(), strict=True)):
            if (walker := self._walkers.get(user)) and number >= walker.draw - 1:
                shares[row] = walker.share if number == walker.draw else 1 - walker.share
        return shares


def _rows(table: Any, rows: Array) -> Any:
    """Some rows of an array, or of every array in a dataclass."""
    if isinstance(table, np.ndarray):
        return table[rows]
    return type(table)(*(_rows(getattr(table, field.name), rows) for field in fields(table)))


def _joined(tables: Sequence[Any]) -> Any:
    """The rows of several arrays, or of several dataclasses of arrays, one after the other."""
    if isinstance(tables[0], np.ndarray):
        return np.concatenate(tables)
    return type(tables[0])(*(_joined([getattr(it, field.name) for it in tables]) for field in fields(tables[0])))
