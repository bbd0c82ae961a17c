"""One site's rays to the people who are present, and the channels of its cells."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from mmcell.channel.diffuse import with_diffuse_rays
from mmcell.channel.gait import Gaits
from mmcell.channel.paths import ChannelModel, OutlinedModel, Paths, People, Rays, trace_rays
from mmcell.channel.truth import Channel
from mmcell.errors import InputError
from mmcell.radio.antennas import unit_vectors
from mmcell.radio.carrier import Radio
from mmcell.randomness import site_seed
from mmcell.scenario import sections
from mmcell.units import LIGHT_MPS, Array

RAYS_PER_BIN = 2


class Site:
    """Its cells see the same rays, each through its own array."""

    def __init__(self, number: int, model: ChannelModel, radios: Sequence[Radio], settings: sections.Channel) -> None:
        self._model, self._radios, self._settings = model, radios, settings
        self._salt = np.uint64(site_seed(0, number))
        """Makes the users' keys the site's own. It is 0 for site 0."""
        self._last: Channel | None = None

    def outlines(self, people: People, seen_m: Array, keys: Array, gaits: Gaits) -> list[Channel]:
        """Each cell's channel as its `OutlinedModel` outlines it. It serves only for mean powers."""
        rays = self._traced(cast(OutlinedModel, self._model).outline(replace(people, positions_m=seen_m)), keys)
        still = np.zeros(len(rays.owner))
        return self._through_arrays(Channel.plain(self._radios[0], people, rays, still, still, still, gaits), None)

    def channels(
        self, people: People, seen_m: Array, keys: Array, gaits: Gaits, detailed: Array | None = None
    ) -> list[Channel]:
        """Each cell's channel, without blockers and to one isotropic port. The model is told the places `seen_m`.

        After `outlines`, `detailed[cell, user]` says which links get their rays. The others have none.
        """
        if detailed is not None:
            paths = cast(OutlinedModel, self._model).in_detail(detailed.sum(axis=0) > 0)
        else:
            paths = (
                self._model(replace(people, positions_m=seen_m)) if people.users else Paths(np.zeros(0, int), 0.0, 0.0)
            )
        velocities = people.velocities_mps * (people.carrier_hz / LIGHT_MPS)
        rays = with_diffuse_rays(self._traced(paths, keys), self._settings.diffuse_share, velocities)
        doppler = np.einsum("ri,ri->r", unit_vectors(rays.aoa_az, rays.aoa_zen), velocities[rays.owner])
        doppler = np.where(np.isnan(rays.doppler_hz), doppler, rays.doppler_hz)
        self._last = Channel.plain(self._radios[0], people, rays, doppler, *self._phases(rays, people.time_s), gaits)
        return self._through_arrays(self._last, detailed)

    def _traced(self, paths: Paths, keys: Array) -> Rays:
        if not isinstance(paths, Paths):
            raise InputError(f"the channel model must return mmcell.plugins.Paths, not {type(paths).__name__}")
        array = self._radios[0].array
        rays_per_rad = RAYS_PER_BIN * array.columns * array.spacing_wavelengths
        return trace_rays(paths, keys ^ self._salt, rays_per_rad, self._settings.cluster_delay_ns * 1e-9)

    def _through_arrays(self, plain: Channel, detailed: Array | None) -> list[Channel]:
        channels = []
        for cell, radio in enumerate(self._radios):
            own = plain if detailed is None else plain.only(detailed[cell])
            directions = radio.array.directions(own.rays.aod_az, own.rays.aod_zen)
            amplitude = np.sqrt(own.rays.gain * radio.array.element_gain(directions) * radio.snr)
            channels.append(replace(own, radio=radio, directions=directions, amplitude=amplitude))
        return channels

    def _phases(self, rays: Rays, time_s: float) -> tuple[Array, Array]:
        """Each ray's first phase and what motion has added since, in turns. A ray that lives on keeps its phase."""
        last = self._last
        if last is None or not len(rays.key) or not len(last.rays.key):
            return rays.turns, np.zeros(len(rays.key))
        if last.rays.key.tobytes() == rays.key.tobytes():  # only for speed
            return last.first_turns, last.motion_turns(time_s)
        order = np.argsort(last.rays.key)
        before = order[np.searchsorted(last.rays.key, rays.key, sorter=order) % len(order)]
        lives_on = last.rays.key[before] == rays.key
        first = np.where(lives_on, last.first_turns[before], rays.turns)
        return first, np.where(lives_on, last.motion_turns(time_s)[before], 0.0)
