"""The present state of people and blockers, and the true channels that follow from it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mmcell.channel.attachment import Attachment
from mmcell.channel.blockage import transmission
from mmcell.channel.devices import Devices
from mmcell.channel.gait import Gaits
from mmcell.channel.layout import Layout
from mmcell.channel.paths import People
from mmcell.channel.site import Site
from mmcell.channel.truth import Channel
from mmcell.errors import InputError
from mmcell.randomness import stream, user_key
from mmcell.scenario.sections import Blocker, Users
from mmcell.units import Array, UserId

MAX_STEERING_ENTRIES = 1 << 28
RAYS_MAY_GROW = 4
"""That limit holds for the rays at the start. Later ones may pass it by this factor, as a cross-fade doubles them."""
AUDIBLE_SNR = 1.0
"""A station overhears another cell's user if all its power, aimed at that user, would reach this SNR."""


def id_order(user: UserId) -> tuple[object, ...]:
    """Sorts ids as people do: 2 before 10, and "ue2" before "ue10"."""
    if isinstance(user, int):
        return (0, user)
    return (1, [int(part) if odd % 2 else part for odd, part in enumerate(re.split(r"(\d+)", user))], user)


@dataclass
class _Person:
    key: int
    sway_direction: Array
    motion: Array
    """`[(position at time 0, velocity, fading velocity), xyz]` of the present leg."""
    walks: bool = False


@dataclass(frozen=True, eq=False)
class Links:
    """The truth between every cell and every user."""

    to_everyone: Sequence[Channel]
    """Each cell's channel to all who are present. In a large network, its weak links have no rays."""
    serving: Array
    """Each user's cell."""
    weak: Sequence[Array] = ()
    """For each cell, the `Channel.spectra` of those weak links."""

    @property
    def users(self) -> tuple[UserId, ...]:
        return self.to_everyone[0].users

    @cached_property
    def members(self) -> list[Array]:
        """Each cell's users, as indices into `users`."""
        return [np.flatnonzero(self.serving == cell) for cell in range(len(self.to_everyone))]

    @cached_property
    def strangers(self) -> list[Array]:
        """For each cell, the others' users to whom it has rays."""
        return [np.flatnonzero((self.serving != cell) & (it.power > 0)) for cell, it in enumerate(self.to_everyone)]

    @cached_property
    def to_members(self) -> list[Channel]:
        return [channel.of(rows) for channel, rows in zip(self.to_everyone, self.members, strict=True)]

    @cached_property
    def to_strangers(self) -> list[Channel]:
        return [channel.of(rows) for channel, rows in zip(self.to_everyone, self.strangers, strict=True)]

    @cached_property
    def to_overheard(self) -> list[Channel]:
        """Each cell's channel to the strangers whom it could disturb."""
        return [it.of(np.flatnonzero(it.power * it.array_gain >= AUDIBLE_SNR)) for it in self.to_strangers]


class World:
    """People move and blockers come through its methods; `links` is the truth as of the last `update`."""

    def __init__(
        self,
        seed: int,
        settings: Users,
        layout: Layout,
        sites: Mapping[int, Site],
        attachment: Attachment,
        devices: Devices,
        detailed_cells: int,
    ) -> None:
        """Each user has rays to so many cells. If that is not all, the sites' models must be `OutlinedModel`s."""
        self._detailed_cells = detailed_cells
        self._seed, self._settings, self._attachment = seed, settings, attachment
        self._layout, self._sites, self._devices = layout, sites, devices
        self._present: dict[UserId, _Person] = {}
        self._users: tuple[UserId, ...] | None = ()
        self._blockers: list[Blocker] = []
        self._links: Links | None = None
        self.update(0.0)

    def move(self, user: UserId, time_s: float, position_m: Array, velocity_mps: Array, sway_mps: float | None) -> None:
        """A user arrives, or starts a new leg."""
        if user not in self._present:
            heading = stream(self._seed, "sway", user).uniform(0, 2 * np.pi)
            direction = np.array([math.cos(heading), math.sin(heading), 0.0])
            self._present[user] = _Person(user_key(self._seed, user), direction, np.zeros((3, 3)))
            self._users = None
        person = self._present[user]
        sway = person.sway_direction * (self._settings.dwell_speed_mps if sway_mps is None else sway_mps)
        fading = velocity_mps if velocity_mps.any() else sway
        person.motion = np.array([position_m - velocity_mps * time_s, velocity_mps, fading])
        person.walks = bool(velocity_mps.any()) or sway_mps is not None  # a stated speed stands in for a walk

    def leave(self, user: UserId) -> None:
        del self._present[user]
        self._users = None

    def block(self, blocker: Blocker) -> None:
        self._blockers.append(blocker)
        self._links = None

    def unblock(self, blocker: Blocker) -> None:
        self._blockers.remove(blocker)
        self._links = None

    def update(self, time_s: float) -> None:
        """Move the geometry to `time_s`, and let the users choose their cells."""
        if self._users is None:
            self._users = tuple(sorted(self._present, key=id_order))
        self._links = None
        self._keys = np.array([self._present[user].key for user in self._users], np.uint64)
        self._unblocked = self._trace(time_s, self._users)
        channels = [self._behind_blockers(channel) for channel in self._unblocked]
        powers = np.array([channel.power * channel.radio.array.size for channel in channels[: len(self._layout.cells)]])
        self._attachment.update(time_s, self._users, powers)
        self._links = self._through_devices(channels)

    @property
    def links(self) -> Links:
        if self._links is None:
            self._links = self._through_devices([self._behind_blockers(channel) for channel in self._unblocked])
        return self._links

    @property
    def channel(self) -> Channel:
        """The first cell's channel to everyone. In a single cell, that is all there is."""
        return self.links.to_everyone[0]

    def _trace(self, time_s: float, users: tuple[UserId, ...]) -> list[Channel]:
        """Each cell's channel, without blockers and to one isotropic port; and then any outlines of weak links."""
        persons, layout = [self._present[user] for user in users], self._layout
        origin, velocity, fading = np.array([person.motion for person in persons]).reshape(-1, 3, 3).transpose(1, 0, 2)
        keys, places_m = self._keys, origin + velocity * time_s
        gaits = Gaits.draw(keys, self._settings.gait_sway * np.array([person.walks for person in persons]))
        views = {}
        for site, cell in layout.first_cells.items():
            people = People(time_s, users, places_m, fading, np.array(cell.position_m), cell.carrier_ghz * 1e9)
            views[site] = people, layout.as_seen_from(site, places_m), keys, gaits
        if self._detailed_cells == len(layout.cells) or not users:
            return self._by_cell({site: self._sites[site].channels(*view) for site, view in views.items()})
        outlines = self._by_cell({site: self._sites[site].outlines(*view) for site, view in views.items()})
        detailed, sites = self._strongest(outlines), np.array(layout.sites)
        channels = self._by_cell(
            {it: self._sites[it].channels(*view, detailed[sites == it]) for it, view in views.items()}
        )
        return channels + [outline.only(~own) for outline, own in zip(outlines, detailed, strict=True)]

    def _by_cell(self, of_site: dict[int, list[Channel]]) -> list[Channel]:
        for first, *_ in of_site.values():
            check_rays(first, self._detailed_cells, len(first.users), RAYS_MAY_GROW)
        return [of_site[site].pop(0) for site in self._layout.sites]

    def _strongest(self, outlines: list[Channel]) -> Array:
        """`[cell, user]`: whether a link is among its user's strongest. That to its present cell always counts."""
        powers = np.array([outline.power for outline in outlines])
        powers[np.arange(len(powers))[:, None] == self._attachment.cells_of(outlines[0].users)] = np.inf
        return (-powers).argsort(axis=0, kind="stable").argsort(axis=0) < self._detailed_cells

    def _behind_blockers(self, channel: Channel) -> Channel:
        if not self._blockers:
            return channel
        passed = transmission(self._blockers, channel.users, channel.rays.owner, channel.rays.aoa_az)
        return replace(channel, amplitude=channel.amplitude * np.sqrt(passed))

    def _through_devices(self, channels: list[Channel]) -> Links:
        serving, cells = self._attachment.cells, len(self._layout.cells)
        channels = self._devices.at_ports(channels, serving, self._keys)
        return Links(channels[:cells], serving, [outline.spectra() for outline in channels[cells:]])


def check_rays(channel: Channel, cells: int, users: int, margin: int = 1) -> None:
    """Refuse so many cells and users, if each link may have as many rays as the richest one of this channel."""
    most, antennas = np.bincount(channel.rays.owner).max(initial=0), channel.radio.array.size
    if cells * users * most * antennas > margin * MAX_STEERING_ENTRIES:
        raise InputError(
            f"{f'{cells} cells × ' * (cells > 1)}{users} users × up to {most} rays × {antennas} antennas is over the "
            f"limit of {MAX_STEERING_ENTRIES:,}; lower users.count or cell.antennas"
        )
