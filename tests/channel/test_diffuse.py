"""Diffuse power and the sway of a gait."""

from dataclasses import replace

import numpy as np
import pytest
from channel.scenes import random_paths, world_of

from mmcell.channel.paths import Paths
from mmcell.units import LIGHT_MPS

AHEAD = Paths(np.array([0]), 1e-10, 0.0, aoa_az_rad=0.0, delay_s=1e-7)


@pytest.mark.parametrize("share", [0.1, 0.5, 1.0])
def test_diffuse_power_is_taken_from_each_path_and_changes_no_other_draw(share):
    paths, velocities = random_paths(np.random.default_rng(0), [3, 0, 9, 1]), np.ones((4, 3))
    clean, rough = (world_of(paths, velocities, {"channel.diffuse_share": it}).channel for it in (0, share))
    np.testing.assert_allclose(np.bincount(rough.rays.path, rough.rays.gain), clean.rays.gain)
    kept = np.isin(rough.rays.key, clean.rays.key)
    np.testing.assert_allclose(rough.rays.gain[kept], (1 - share) * clean.rays.gain)
    np.testing.assert_array_equal(rough.motion_turns(1.0)[kept], clean.motion_turns(1.0))
    np.testing.assert_array_equal(rough.first_turns[kept], clean.first_turns)
    assert len(set(rough.rays.key)) == len(rough.rays.key)


@pytest.mark.parametrize("doppler_hz", [np.nan, 50.0])
def test_diffuse_rays_have_the_stated_spreads(doppler_hz):
    paths = replace(AHEAD, owner=np.arange(40), doppler_hz=doppler_hz)
    channel = world_of(paths, [[0, 1, 0]] * 40, {"channel.diffuse_share": 1}).channel
    diffuse = channel.rays.gain > 0  # 2,600 rays give a spread to 2%
    assert np.degrees(channel.rays.aod_az[diffuse].std()) == pytest.approx(3, rel=0.06)
    assert channel.rays.delay_s[diffuse].mean() - 1e-7 == pytest.approx(5e-9, rel=0.06)
    assert channel.doppler_hz[diffuse].std() == pytest.approx(np.radians(17) * 28e9 / LIGHT_MPS, rel=0.1)
    assert channel.doppler_hz[diffuse].mean() == pytest.approx(np.nan_to_num(doppler_hz), abs=2)


def test_the_diffuse_channel_does_not_jump_while_its_paths_trade_power():
    def trading(people):
        return replace(AHEAD, owner=np.zeros(2, int), gain=1e-10 * np.array([0.3 + people.time_s, 0.7 - people.time_s]))

    world, responses, counts = world_of(trading, [[0, 0, 0]], {"channel.diffuse_share": 1}), [], set()
    for time_s in np.linspace(0, 0.03, 200):
        world.update(time_s)
        responses.append(world.channel.response(time_s).ravel())
        counts.add(np.sum(world.channel.rays.path == 0))
    steps = np.linalg.norm(np.diff(responses, axis=0), axis=1) / np.linalg.norm(responses[0])
    assert len(counts) > 1
    assert steps.max() < 0.03  # a whole ray more would add 1/8


@pytest.mark.parametrize("update_s", [0.006, 0.37])
def test_a_gait_swings_the_doppler_shift_smoothly_however_often_the_geometry_moves(update_s):
    paths = replace(AHEAD, owner=np.arange(3))
    world = world_of(paths, [[1, 0, 0], [1, 0, 0], [0, 0, 0]], {"users.gait_sway": 0.2, "users.dwell_speed_mps": 0.05})
    times_s, turns = np.arange(1500) * 1e-3, []
    for time_s in times_s:
        if time_s >= world.channel.people.time_s + update_s:
            world.update(time_s)
        turns.append(world.channel.motion_turns(time_s))
    speeds = np.diff(turns, axis=0) / 1e-3 / world.channel.doppler_hz
    gaits, middles_s = world.channel.gaits, times_s[:-1, None] + 0.5e-3
    swing = np.sin(2 * np.pi * gaits.step_hz * middles_s + gaits.phase_rad)
    np.testing.assert_allclose(speeds, 1 + np.array([0.2, 0.2, 0]) * swing, atol=1e-5)
    assert np.abs(gaits.step_hz - 2).max() <= 0.2
    assert np.abs(speeds[:, 0] - speeds[:, 1]).max() > 0.05
