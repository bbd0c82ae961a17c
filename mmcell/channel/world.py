"""The present state of people and blockers, and the true channel that follows from it."""

import math
import re
from dataclasses import dataclass, replace

import numpy as np

from mmcell.channel.blockage import transmission
from mmcell.channel.diffuse import with_diffuse_rays
from mmcell.channel.gait import Gaits
from mmcell.channel.paths import ChannelModel, Paths, People, Rays, trace_rays
from mmcell.channel.truth import Channel
from mmcell.errors import InputError
from mmcell.radio.antennas import device_response, unit_vectors
from mmcell.radio.carrier import Radio
from mmcell.randomness import stream, user_key
from mmcell.scenario import Scenario
from mmcell.scenario.sections import MAX_USERS, Blocker, array_shape
from mmcell.units import LIGHT_MPS, Array, UserId

RAYS_PER_BIN = 2
MAX_STEERING_ENTRIES = 1 << 28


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


class World:
    """People move and blockers come through its methods; `channel` is the truth as of the last `update`."""

    def __init__(self, scenario: Scenario, radio: Radio, model: ChannelModel) -> None:
        self._scenario, self._radio, self._model = scenario, radio, model
        self._present: dict[UserId, _Person] = {}
        self._users: tuple[UserId, ...] | None = ()
        self._blockers: list[Blocker] = []
        self._channel: Channel | None = None
        self.update(0.0)

    def move(self, user: UserId, time_s: float, position_m: Array, velocity_mps: Array, sway_mps: float | None) -> None:
        """A user arrives, or starts a new leg."""
        if user not in self._present:
            heading = stream(self._scenario.seed, "sway", user).uniform(0, 2 * np.pi)
            direction = np.array([math.cos(heading), math.sin(heading), 0.0])
            self._present[user] = _Person(user_key(self._scenario.seed, user), direction, np.zeros((3, 3)))
            self._users = None
        person = self._present[user]
        sway = person.sway_direction * (self._scenario.users.dwell_speed_mps if sway_mps is None else sway_mps)
        fading = velocity_mps if velocity_mps.any() else sway
        person.motion = np.array([position_m - velocity_mps * time_s, velocity_mps, fading])
        person.walks = bool(velocity_mps.any()) or sway_mps is not None  # a stated speed stands in for a walk

    def leave(self, user: UserId) -> None:
        del self._present[user]
        self._users = None

    def block(self, blocker: Blocker) -> None:
        self._blockers.append(blocker)
        self._channel = None

    def unblock(self, blocker: Blocker) -> None:
        self._blockers.remove(blocker)
        self._channel = None

    def update(self, time_s: float) -> None:
        """Move the geometry to `time_s`. A ray that lives on keeps its phase."""
        if self._users is None:
            self._users = tuple(sorted(self._present, key=id_order))
        if len(self._users) > MAX_USERS:
            raise InputError(f"{len(self._users)} users are present at {time_s:g} s; the limit is {MAX_USERS}")
        persons = [self._present[user] for user in self._users]
        origin, velocity, fading = np.array([person.motion for person in persons]).reshape(-1, 3, 3).transpose(1, 0, 2)
        station = np.array(self._scenario.cell.position_m)
        people = People(time_s, self._users, origin + velocity * time_s, fading, station, self._radio.carrier_hz)
        keys = np.array([person.key for person in persons], np.uint64)
        rays = self._rays_of(people, keys)
        gaits = Gaits.draw(keys, self._scenario.users.gait_sway * np.array([person.walks for person in persons]))
        arrivals = unit_vectors(rays.aoa_az, rays.aoa_zen)
        doppler = np.einsum("ri,ri->r", arrivals, fading[rays.owner]) * (self._radio.carrier_hz / LIGHT_MPS)
        directions = self._radio.array.directions(rays.aod_az, rays.aod_zen)
        amplitude = np.sqrt(rays.gain * self._radio.array.element_gain(directions) * self._radio.snr)
        doppler = np.where(np.isnan(rays.doppler_hz), doppler, rays.doppler_hz)
        phases = self._phases(rays, time_s)
        self._unblocked = Channel(self._radio, people, rays, directions, amplitude, doppler, *phases, gaits)
        self._channel = None

    @property
    def channel(self) -> Channel:
        if self._channel is None:
            self._channel = self._as_received(self._unblocked)
        return self._channel

    def _rays_of(self, people: People, keys: Array) -> Rays:
        paths = self._model(people) if people.users else Paths(np.zeros(0, int), 0.0, 0.0)
        if not isinstance(paths, Paths):
            raise InputError(f"the channel model must return mmcell.plugins.Paths, not {type(paths).__name__}")
        array = self._radio.array
        rays_per_rad = RAYS_PER_BIN * array.columns * array.spacing_wavelengths
        rays = trace_rays(paths, keys, rays_per_rad, self._scenario.channel.cluster_delay_ns * 1e-9)
        velocities = people.velocities_mps * (self._radio.carrier_hz / LIGHT_MPS)
        rays = with_diffuse_rays(rays, self._scenario.channel.diffuse_share, velocities)
        most = np.bincount(rays.owner).max(initial=0)
        if len(keys) * most * array.size > MAX_STEERING_ENTRIES:
            raise InputError(
                f"{len(keys)} users × up to {most} rays × {array.size} antennas is over the limit of "
                f"{MAX_STEERING_ENTRIES:,}; lower users.count or cell.antennas"
            )
        return rays

    def _phases(self, rays: Rays, time_s: float) -> tuple[Array, Array]:
        """Each ray's first phase and what motion has added since, in turns."""
        if not len(rays.key) or not len(self._unblocked.rays.key):
            return rays.turns, np.zeros(len(rays.key))
        last = self._unblocked
        order = np.argsort(last.rays.key)
        before = order[np.searchsorted(last.rays.key, rays.key, sorter=order) % len(order)]
        lives_on = last.rays.key[before] == rays.key
        first = np.where(lives_on, last.first_turns[before], rays.turns)
        return first, np.where(lives_on, last.motion_turns(time_s)[before], 0.0)

    def _as_received(self, channel: Channel) -> Channel:
        """The channel behind the blockers, through each device's own array."""
        rays, amplitude, device = channel.rays, channel.amplitude, array_shape(self._scenario.users.antennas)
        if self._blockers:
            amplitude = amplitude * np.sqrt(transmission(self._blockers, channel.users, rays.owner, rays.aoa_az))
        if device != (1, 1) and len(amplitude):
            index, real = channel.slots
            strongest = index[np.arange(len(index)), np.argmax(amplitude[index] * real, axis=1)]
            arrivals = unit_vectors(rays.aoa_az, rays.aoa_zen)
            amplitude = amplitude * device_response(device, arrivals, arrivals[strongest[rays.owner]])
        return replace(channel, amplitude=amplitude)
