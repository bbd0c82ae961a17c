"""The users' devices: how each is held, where it steers, and what its ports make of each ray."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mmcell.channel.paths import Rays
from mmcell.channel.polarization import between, device_fields, ray_matrices, station_fields
from mmcell.channel.truth import Channel
from mmcell.jsdm.factors import energy
from mmcell.radio.antennas import AntennaArray, beam_response, unit_vectors
from mmcell.radio.layers import flat
from mmcell.randomness import uniform
from mmcell.scenario.sections import Users, array_shape
from mmcell.units import Array


class _Pose(NamedTuple):
    """Of each user's device."""

    bearing_rad: Array
    """The azimuth that its receiving panel faces. The panel is upright."""
    aim: Array
    """The angular frequencies along which its subarrays steer, `[user, (vertical, horizontal)]`."""
    roll_rad: Array
    """Of its elements, about the panel's boresight."""


class Devices:
    """All have the same antennas, half a wavelength apart. Each draws its bearing and its roll from its user's key."""

    def __init__(self, settings: Users, xpr_db: float) -> None:
        self._settings, self._xpr_db = settings, xpr_db
        (rows, columns), (down, across) = array_shape(settings.antennas), array_shape(settings.ports or 1)
        self._panel = AntennaArray(rows, columns, element="isotropic" if settings.panels == 1 else "3gpp-indoor")
        self._subarray, self._ports = (rows // down, columns // across), AntennaArray(down, across)

    def at_ports(self, channels: list[Channel], serving: Array, keys: Array) -> list[Channel]:
        """From each cell's channel to one isotropic port. A device faces its own cell, and hears all like that."""
        ports = channels[0].radio.ports
        if self._panel.size == self._settings.panels == ports.receive == ports.polarizations == 1:
            return channels
        pose = _Pose(2 * np.pi * uniform(keys, "bearing"), np.zeros((len(keys), 2)), np.pi * uniform(keys, "roll"))
        for cell, channel in enumerate(channels):
            if len(rows := np.flatnonzero((serving == cell) & (channel.power > 0))):
                pose.bearing_rad[rows], pose.aim[rows] = self._facing(channel, rows, pose.bearing_rad[rows])
        return [self._received(channel, pose) for channel in channels]

    def _facing(self, channel: Channel, rows: Array, bearings_rad: Array) -> tuple[Array, Array]:
        """The bearing of the panel that receives each user's strongest path best, and that path's frequencies.

        A device that is one steered array turns to face that path.
        """
        channel, panels, users = channel.of(rows), self._settings.panels, np.arange(len(rows))
        index, real = channel.slots
        bearings_rad = bearings_rad[:, None] + 2 * np.pi * np.arange(panels) / panels
        powers = np.empty((len(rows), panels, index.shape[1]))
        for panel in range(panels):
            directions = _directions(channel.rays, index, bearings_rad[:, panel, None]).reshape(-1, 3)
            powers[:, panel] = (
                real * channel.amplitude[index] ** 2 * self._panel.element_gain(directions).reshape(real.shape)
            )
        better = powers.sum(axis=2).argmax(axis=1)
        strongest = index[users, powers[users, better].argmax(axis=1)]
        turns = panels == self._ports.size == 1
        bearing_rad = channel.rays.aoa_az[strongest] if turns else bearings_rad[users, better]
        return bearing_rad, self._panel.frequencies(_directions(channel.rays, strongest, bearing_rad))

    def _received(self, channel: Channel, pose: _Pose) -> Channel:
        rays, radio = channel.rays, channel.radio
        directions = _directions(rays, slice(None), pose.bearing_rad[rays.owner])
        frequencies = self._panel.frequencies(directions)
        amplitude = channel.amplitude * np.sqrt(self._panel.element_gain(directions))
        amplitude *= beam_response(self._subarray, frequencies - pose.aim[rays.owner])
        of_subarrays, of_elements = self._ports.steering(frequencies * self._subarray), channel.gains
        if max(self._settings.polarizations, radio.ports.polarizations) > 1:  # two single elements count as matched
            received = device_fields(self._settings.polarizations, pose.roll_rad)[rays.owner]
            sent = station_fields(radio.array, radio.ports.polarizations, rays)
            of_elements = between(received, ray_matrices(rays, self._xpr_db), sent).conj()
        rms = np.sqrt(energy(flat(of_elements)) / flat(of_elements).shape[1]) + np.float32(1e-18)
        gains = (of_elements / rms[:, None, None])[:, :, None] * of_subarrays[:, None, :, None]
        return replace(channel, amplitude=amplitude * rms, gains=gains.reshape(len(rms), *channel.port_shape))


def _directions(rays: Rays, which: Array | slice, bearing_rad: Array) -> Array:
    """Some rays' arrivals, in the frame of a panel."""
    return unit_vectors(rays.aoa_az[which] - bearing_rad, rays.aoa_zen[which])
