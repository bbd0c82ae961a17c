"""Small true channels, and their literal double-precision form."""

import numpy as np
from cells import scenario

from mmcell.channel.paths import Paths, People
from mmcell.sim.setup import world_of as empty_world
from mmcell.units import LIGHT_MPS

STATION_M = np.array([0.0, 0.0, 10.0])


def world_of(paths, velocities_mps, keys=None):
    """Users with these velocities, who see `paths`: a `Paths`, or a channel model."""
    settings = scenario({"users.dwell_speed_mps": 0}, keys or {})
    world = empty_world(settings, lambda scenario, site: paths if callable(paths) else lambda people: paths)
    for user, velocity in enumerate(np.array(velocities_mps, float)):
        world.move(user, 0.0, np.array([30.0, 0.0, 1.5]), velocity, None)
    world.update(0.0)
    return world


def random_paths(rng, counts):
    total = sum(counts)
    return Paths(
        owner=np.repeat(np.arange(len(counts)), counts),
        gain=10 ** rng.uniform(-12, -10, total),
        aod_az_rad=rng.uniform(-np.pi, np.pi, total),
        aod_zen_rad=rng.uniform(1, 2.2, total),
        aoa_az_rad=rng.uniform(-np.pi, np.pi, total),
        aoa_zen_rad=rng.uniform(1, 2.2, total),
        delay_s=rng.uniform(5e-8, 2e-6, total),
        phase_rad=rng.uniform(-np.pi, np.pi, total),
        range_m=rng.uniform(1, 20, total),
    )


def people_at(places_m, time_s=0.0, carrier_hz=28e9):
    places = np.array(places_m, float)
    places = np.column_stack([places, np.full(len(places), 1.5)]) if places.shape[1] == 2 else places
    return People(time_s, tuple(range(len(places))), places, np.zeros_like(places), STATION_M, carrier_hz)


def direction(azimuth, zenith):
    return np.array([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)])


def element_places_m(radio):
    """In the world's frame, from the first element."""
    array, tilt = radio.array, radio.array.downtilt_rad
    along, up = direction(array.boresight_rad + np.pi / 2, np.pi / 2), direction(array.boresight_rad, tilt)
    places = [row * up + column * along for row in range(array.rows) for column in range(array.columns)]
    return np.array(places) * array.spacing_wavelengths * LIGHT_MPS / radio.carrier_hz


def literal_response(radio, paths, velocities_mps, time_s):
    """`[user, subband, antenna]`: the conjugate of the sum of the waves, from the distance that each one travels."""
    places, response = element_places_m(radio), np.zeros((len(velocities_mps), radio.subbands, radio.array.size), "D")
    offsets_hz = (np.arange(radio.subbands) - (radio.subbands - 1) / 2) * radio.bandwidth_hz / radio.subbands
    for p, user in enumerate(paths.owner):
        out = direction(paths.aod_az_rad[p], paths.aod_zen_rad[p])
        farther_m = -places @ out
        if radio.spherical:
            centre = places.mean(axis=0)
            farther_m = np.linalg.norm(centre + paths.range_m[p] * out - places, axis=1) - paths.range_m[p]
            farther_m -= centre @ out
        nearer_m = time_s * direction(paths.aoa_az_rad[p], paths.aoa_zen_rad[p]) @ velocities_mps[user]
        for f, offset_hz in enumerate(offsets_hz):
            turns = (
                radio.carrier_hz * nearer_m - (radio.carrier_hz + radio.squint * offset_hz) * farther_m
            ) / LIGHT_MPS
            turns -= offset_hz * paths.delay_s[p]
            response[user, f] += np.sqrt(paths.gain[p] * radio.snr) * np.exp(
                1j * paths.phase_rad[p] + 2j * np.pi * turns
            )
    return response.conj()


def lone(response):
    """Without the axes of the one receive port and the one polarisation."""
    return response[..., 0, 0, :]


def assert_close(actual, expected, share):
    """Within a share of the largest entry."""
    np.testing.assert_allclose(actual, expected, rtol=0, atol=share * np.abs(expected).max())
