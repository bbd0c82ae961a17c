"""The true channel against waves added one by one. Single precision carries 1e-7, and sums lose a digit or two."""

from dataclasses import replace

import numpy as np
import pytest
from cells import scenario
from channel.scenes import assert_close, direction, literal_response, lone, random_paths, world_of
from jsdm.literal import cluster_covariance, complex_normal
from scipy.special import j0

from mmcell.air.data import layer_sinr
from mmcell.channel.clusters import ClusterModel
from mmcell.channel.paths import Paths
from mmcell.jsdm.factors import unit
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.coherence import Coherence
from mmcell.radio.signals import Streams
from mmcell.units import LIGHT_MPS, to_db

SINGLE = 1e-5
ARRAYS = [1, 2, 7, 256, [3, 5], [4, 6], [5, 1]]
WAVES = [{}, {"channel.spherical": True}, {"channel.squint": True}, {"channel.spherical": True, "channel.squint": True}]


def stream_sinr(channel, time_s, rows, beams):
    return layer_sinr(channel, time_s, Streams(rows, np.ones_like(rows), beams[:, :, None], 0))


def cell(antennas, waves, seed=0):
    rng = np.random.default_rng(seed)
    keys = {"cell.antennas": antennas, "cell.subbands": 3, "cell.bandwidth_mhz": 800, "cell.spacing_wavelengths": 0.6}
    paths, velocities = random_paths(rng, [3, 0, 5, 1]), rng.normal(size=(4, 3))
    world = world_of(paths, velocities, keys | waves | {"cell.boresight_deg": 40, "cell.downtilt_deg": 12})
    return world, lambda time_s: literal_response(world.channel.radio, paths, velocities, time_s)


@pytest.mark.parametrize("waves", WAVES)
@pytest.mark.parametrize("antennas", ARRAYS)
def test_response_and_sinr_equal_their_literal_forms(antennas, waves):
    (world, literal), rows, time_s = cell(antennas, waves), np.array([3, 0, 2]), 100.0
    channel, h, rng = world.channel, literal(time_s), np.random.default_rng(1)
    assert_close(lone(channel.response(time_s)), h, SINGLE)
    assert_close(lone(channel.response(time_s, rows, slice(1, None))), h[rows, 1:], SINGLE)
    mirrored = channel.radio.array.centred_steering(channel.frequencies[[8, 0, 3]])[None]
    for beams in (mirrored, complex_normal(rng, 1, 3, h.shape[2]), complex_normal(rng, 3, 3, h.shape[2])):
        power = np.abs(np.einsum("kfm,fsm->kfs", h[rows].conj(), unit(beams) * np.ones((3, 1, 1)))) ** 2 / 3
        signal = np.einsum("kfk->kf", power)
        expected = signal / (1 + power.sum(axis=2) - signal)
        np.testing.assert_allclose(stream_sinr(channel, time_s, rows, unit(beams)), expected, rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("waves", WAVES)
@pytest.mark.parametrize("antennas", ARRAYS)
def test_pilots_on_beams_are_the_channel_within_them(antennas, waves):
    channel = cell(antennas, waves)[0].channel
    offsets_hz, turns = channel.radio.subbands_hz, channel.phase_turns(2.0)
    beams = complex_normal(np.random.default_rng(4), 2, channel.radio.array.size).astype(np.complex64)
    expected = lone(channel.response(2.0)) * np.exp(-2j * np.pi * offsets_hz * 5e-8)[:, None]
    for ports, wanted in ((None, expected), (beams, expected @ beams.conj().T)):
        assert_close(
            [lone(channel.on_ports(turns, row, offsets_hz, 5e-8, ports)) for row in range(4)], wanted, 10 * SINGLE
        )


def test_products_with_the_rays_are_kept_only_for_beams_that_cannot_change():
    channel, rng = cell(ARRAYS[0], WAVES[0])[0].channel, np.random.default_rng(3)
    fixed, changing = complex_normal(rng, 2, 1, 3, 1, channel.radio.array.size).astype(np.complex64)
    fixed.flags.writeable = False
    for time_s, rows in ((1.0, [3, 0]), (1.002, [3, 0]), (1.002, [2, 1])):
        changing *= 2
        for beams in (fixed, changing):
            expected = beams[0, :, 0] @ lone(channel.response(time_s, np.array(rows))).conj().swapaxes(1, 2)
            assert_close(channel.received(time_s, np.array(rows), beams)[:, 0], expected, 1e-4)


def test_a_cell_without_a_ray_has_a_zero_channel():
    channel = world_of(Paths(np.zeros(0, int), 0.0, 0.0), np.ones((2, 3)), {"cell.antennas": 4}).channel
    rows, beams = np.arange(2), np.full((1, 2, 4), 0.5)
    answers = channel.response(0), stream_sinr(channel, 0, rows, beams)
    assert not any(each.any() for each in (*answers, channel.uplink_response(0, 27e9, np.zeros(2))))


def test_phases_run_on_through_updates_while_other_paths_come_and_go():
    rng = np.random.default_rng(2)
    paths, velocities = replace(random_paths(rng, [4, 2]), label=np.arange(6)), rng.normal(size=(2, 3))

    def model(people):
        kept = np.arange(6)[:: -1 if people.time_s > 0.015 else 1]
        kept = kept[kept != 1] if people.time_s > 0.025 else kept
        return Paths(**{name: value[kept] if np.ndim(value) else value for name, value in vars(paths).items()})

    world = world_of(model, velocities, {"cell.antennas": 8})
    for time_s in (0.01, 0.02, 0.03):
        world.update(time_s)
        expected = literal_response(world.channel.radio, model(world.channel.people), velocities, time_s + 0.003)
        assert_close(lone(world.channel.response(time_s + 0.003)), expected, SINGLE)


@pytest.mark.parametrize("waves", WAVES)
@pytest.mark.parametrize("antennas", [33, [3, 5]])
def test_the_uplink_is_the_same_ray_on_another_carrier_with_a_phase_of_its_own(antennas, waves):
    rng = np.random.default_rng(3)
    paths, velocities = random_paths(rng, [1, 1]), rng.normal(size=(2, 3))
    channel = world_of(paths, velocities, {"cell.antennas": antennas, "cell.subbands": 3} | waves).channel
    radio = replace(channel.radio, carrier_hz=21e9, array=channel.radio.array.at_carrier(0.75))
    heard = np.stack([lone(channel.uplink_response(time_s, 21e9, radio.subbands_hz)) for time_s in (0, 0.01)], axis=1)
    ratio = heard / np.stack([literal_response(radio, paths, velocities, time_s) for time_s in (0, 0.01)], axis=1)
    own = ratio[:, :1, :1, :1]
    assert_close(ratio, own / np.abs(own) * np.ones(ratio.shape), SINGLE)
    assert np.abs(own - 1).min() > 0.01


@pytest.fixture(scope="module")
def seated():
    """400 users who share two clusters, at 2 m/s."""
    groups = [{"users": 400, "clusters_deg": [[-20, 10], [30, 5]], "gain_db": -100}]
    keys = {"cell.antennas": 16, "cell.subbands": 4, "channel.model": "clusters", "channel.groups": groups}
    return world_of(ClusterModel(scenario(keys)), np.tile([0, 2, 0], (400, 1)), keys).channel


def test_fading_has_clarkes_autocorrelation(seated):
    """Some 5,000 rays, each with a cosine of variance 1/2, and their cross terms: an error of about 0.015."""
    lags_s = np.linspace(0, 0.006, 13)
    first = seated.response(0.0)
    measured = np.array([np.vdot(first, seated.response(lag)) for lag in lags_s]) / np.vdot(first, first)
    clarke = j0(2 * np.pi * 2 * 28e9 / LIGHT_MPS * lags_s)
    np.testing.assert_allclose(measured, clarke, atol=0.05)
    np.testing.assert_allclose(
        Coherence(28e9, 1e8).correlation(lags_s, np.array(2.0)), clarke * (np.cumprod(clarke > 0)), atol=1e-12
    )


def test_a_clusters_rays_have_the_papers_covariance(seated):
    rays = seated.steering[seated.rays.owner == 0] * seated.amplitude[seated.rays.owner == 0, None]
    expected = cluster_covariance([(-20, 10), (30, 5)], 16) * 1e-10 * seated.radio.snr
    assert_close(rays.T @ rays.conj(), expected, 0.03)  # the midpoint rule, with two rays a bin
    h = seated.response(0.0).reshape(-1, 16)
    assert_close(h.T @ h.conj() / len(h), expected, 0.1)  # 1,600 draws give 0.025 an entry


def test_the_delay_spread_of_two_paths():
    paths = Paths(np.array([0, 0, 2]), np.array([3e-10, 1e-10, 1e-10]), 0.0, delay_s=np.array([1e-7, 5e-7, 2e-7]))
    spreads = world_of(paths, np.zeros((3, 3))).channel.delay_spreads_s
    np.testing.assert_allclose(spreads, [4e-7 * np.sqrt(3) / 4, 0, 0], atol=1e-15)


def test_the_3gpp_element_is_3_db_down_at_half_its_width_from_the_tilted_boresight():
    array = AntennaArray(2, 2, 0.5, np.radians(50), np.radians(10), "3gpp")
    azimuth, zenith = np.radians([[50, 50, 50, 230], [100, 132.5, 67.5, 80]])
    np.testing.assert_allclose(to_db(array.element_gain(array.directions(azimuth, zenith))), [8, 5, 5, -22])
    level = replace(array, downtilt_rad=0.0)
    np.testing.assert_allclose(to_db(level.element_gain(level.directions(*np.radians([[82.5], [122.5]])))), 2)


@pytest.mark.parametrize(("rows", "tilt", "zenith"), [(1, 0.0, np.pi / 2), (4, 0.2, 1.9)])
def test_azimuths_undo_frequencies(rows, tilt, zenith):
    array, azimuths = AntennaArray(rows, 8, 0.5, 0.7, tilt), np.linspace(-0.6, 2, 9)
    frequencies = array.frequencies(array.directions(azimuths, np.full(9, zenith)))
    np.testing.assert_allclose(array.azimuths(frequencies), azimuths)


def test_a_device_hears_as_its_elements_do_when_they_are_phased_along_its_aim():
    rng = np.random.default_rng(4)
    azimuth, zenith = np.append(1.0, rng.uniform(-3, 3, 20)), np.append(1.3, rng.uniform(0, 3, 20))
    paths = Paths(np.zeros(21, int), np.append(2e-10, np.full(20, 1e-10)), 0.0, aoa_az_rad=azimuth, aoa_zen_rad=zenith)
    arrivals, side, up = direction(azimuth, zenith).T, direction(1.0 + np.pi / 2, np.pi / 2), np.array([0, 0, 1])
    places = np.array([(row - 0.5) * up + (column - 1) * side for row in range(2) for column in range(3)]) / 2
    expected = np.exp(2j * np.pi * (arrivals - arrivals[0]) @ places.T).sum(axis=1) / np.sqrt(6)
    plain, steered = (world_of(paths, np.zeros((1, 3)), {"users.antennas": it}).channel for it in (1, [2, 3]))
    np.testing.assert_allclose(steered.amplitude / plain.amplitude, expected, atol=1e-6)
