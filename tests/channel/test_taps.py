"""Summing rays tap by tap gives the channel of summing them one by one."""

import numpy as np
import pytest

import mmcell
from mmcell.channel.paths import Paths
from mmcell.sim.setup import world_of


@pytest.mark.parametrize("antennas", [1, 13, 64, [3, 5]])
def test_taps_give_the_sum_over_all_rays(antennas):
    rng, runs = np.random.default_rng(1), [1, 20, 10, 45, 20, 20, 7]
    owner, count = np.repeat([0, 0, 0, 1, 3, 3, 3], runs), sum(runs)  # user 2 has no path
    delays = np.repeat([1e-7, 2e-7, 3e-7, 3e-7, 5e-7, 1e-7, 5e-7], runs)
    paths = Paths(owner, 1e-10 * rng.random(count), rng.normal(size=count), rng.uniform(1, 2, count), delay_s=delays)
    scenario = mmcell.Scenario(cell={"antennas": antennas, "subbands": 3})
    world = world_of(scenario, lambda scenario, site: lambda people: paths)
    for user in range(4):
        world.move(user, 0.0, np.zeros(3), np.array([1.0, 0.0, 0.0]), None)
    world.update(0.0)
    channel, time_s = world.channel, 0.003
    offsets_hz, turns = channel.radio.subbands_hz, channel.phase_turns(time_s)
    weights = channel.amplitude * np.exp(2j * np.pi * (offsets_hz[:, None] * delays - turns))
    expected = np.array([(weights * (owner == user)) @ channel.steering for user in range(4)])
    beams, rows = rng.normal(size=(2, channel.radio.array.size)) + 0j, np.array([3, 2, 0])
    earlier = np.exp(-2j * np.pi * offsets_hz * 7e-8)[:, None]
    for found, wanted in (
        (channel.response(time_s)[:, :, 0, 0], expected),
        (channel.response(time_s, rows, slice(1, 2))[:, :, 0, 0], expected[rows, 1:2]),
        (channel.response(time_s, rows[:0])[:, :, 0, 0], expected[:0]),
        (channel.response_at(time_s, offsets_hz)[:, :, 0, 0], expected),
        (channel.received(time_s, rows, beams[None, :, None])[:, 0], beams @ expected[rows].conj().swapaxes(1, 2)),
        (channel.on_ports(turns, 3, offsets_hz, 7e-8, beams)[:, 0, 0], earlier * expected[3] @ beams.T),
    ):
        assert found == pytest.approx(wanted, abs=1e-5 * np.abs(expected).max())
