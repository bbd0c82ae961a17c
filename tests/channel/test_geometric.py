import runpy
from pathlib import Path

import numpy as np
import pytest
from cells import scenario
from channel.scenes import STATION_M, direction, people_at

from mmcell.channel import new_york
from mmcell.channel.geometric import DIRECT_LABEL, GeometricModel
from mmcell.units import LIGHT_MPS, to_db


def model(seed=1, keys=None):
    return GeometricModel(scenario({"seed": seed}, keys or {}))


def crowd(seed, users=200):
    return np.random.default_rng(seed).uniform([10, -80], [100, 80], (users, 2))


def loss_db(paths):
    return -to_db(np.bincount(paths.owner, paths.gain))


def same_paths(first, second):
    """Indices into each of the paths that a user has in both."""
    return np.intersect1d(first.label * 1000 + first.owner, second.label * 1000 + second.owner, return_indices=True)[1:]


def test_many_drops_meet_the_new_york_statistics():
    table = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "default_world.py"))["compare"](500)
    assert len(table) == 16 and ((table.mmcell - table.source).abs() < 3.5 * table.error).all(), table


def test_cluster_powers_have_the_sources_mean_and_variance_in_decibels():
    """`-ln U` is exponential, with a mean and a variance of 1."""
    power_db, scale = to_db(new_york.cluster_powers(np.random.default_rng(1), 40_000)), 18 / np.log(10)
    np.testing.assert_allclose([power_db.mean(), power_db.var()], [-scale, scale**2 + 16], rtol=0.04)


def test_paths_depend_on_the_place_alone():
    walked, here = model(), crowd(1, 5)
    for far in (here + 120, here - 90):
        walked(people_at(far))
    back, fresh = walked(people_at(here, time_s=9.0)), model()(people_at(here))
    assert all(
        np.array_equal(value, vars(fresh)[name], equal_nan=True) for name, value in vars(back).items() if np.ndim(value)
    )
    assert np.array_equal(model()(people_at(here[:1])).aod_az_rad, fresh.aod_az_rad[fresh.owner == 0])


@pytest.mark.parametrize(("apart_m", "shared", "differing_db"), [(0.5, (0.95, 1), (0, 0.7)), (45, (0, 0.01), (5, 20))])
def test_neighbours_see_like_paths_and_shadowing_and_strangers_do_not(apart_m, shared, differing_db):
    """Discs of 20 m overlap by 98% at 0.5 m. The shadowing's difference there has a median of 0.4 dB at most."""
    world = model(2)
    first, second = world(people_at(crowd(2))), world(people_at(crowd(2) + np.array([0, apart_m])))
    old, new = same_paths(first, second)
    scattered = first.label != DIRECT_LABEL
    assert shared[0] <= scattered[old].sum() / scattered.sum() <= shared[1]
    assert differing_db[0] < np.median(np.abs(loss_db(first) - loss_db(second))) < differing_db[1]
    turn = np.abs(np.sin(first.aod_az_rad[old] - second.aod_az_rad[new]))
    assert (turn <= apart_m / (first.range_m * np.sin(first.aod_zen_rad))[old] + 1e-12).all()


def test_no_paths_power_jumps_along_a_walk():
    """In steps of 5 mm, about one geometry update. A cluster fades over 0.2 m, and may be 30 dB above its rivals."""
    paths = model(3)(people_at(np.linspace([15, -30], [75, 50], 20_001)))
    labels, column = np.unique(paths.label, return_inverse=True)
    gains = np.zeros((20_001, len(labels)))
    gains[paths.owner, column] = paths.gain
    assert (gains == 0).any(axis=0).sum() > 10
    assert np.abs(np.diff(to_db(gains.sum(axis=1)))).max() < 1
    assert np.percentile(np.abs(np.diff(gains / gains.sum(axis=1, keepdims=True), axis=0)).max(axis=1), 99.9) < 0.1


def test_a_path_shortens_as_its_arrival_angle_says_and_none_beats_the_direct_one():
    world, step = model(4, {"channel.rays_per_cluster": 1, "channel.cluster_delay_ns": 0}), np.array([6e-4, 8e-4])
    people = people_at(crowd(4))
    first, second = world(people), world(people_at(crowd(4) + step))
    old, new = same_paths(first, second)
    excess_m = first.delay_s * LIGHT_MPS - np.linalg.norm(people.positions_m - STATION_M, axis=1)[first.owner]
    assert excess_m.min() > -1e-9
    real = ((excess_m > 1e-2) | (first.label == DIRECT_LABEL))[old]
    nearer_m = step @ direction(first.aoa_az_rad, first.aoa_zen_rad)[:2, old]
    np.testing.assert_allclose(
        ((first.delay_s[old] - second.delay_s[new]) * LIGHT_MPS)[real], nearer_m[real], atol=1e-6
    )


def test_the_direct_path_points_at_the_user_and_has_the_rician_factor():
    places = crowd(5)
    paths = model(5)(people_at(places))
    direct = paths.label == DIRECT_LABEL
    users = paths.owner[direct]
    np.testing.assert_allclose(paths.aod_az_rad[direct], np.arctan2(places[users, 1], places[users, 0]))
    rest = np.bincount(paths.owner, paths.gain * ~direct)[users]
    assert np.median(to_db(paths.gain[direct] / rest)) == pytest.approx(9)


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_far_apart_users_share_the_landmarks(share):
    """A landmark has one fan of three rays, level with the array. Some 200 clusters give the share to 0.033."""
    settings, common, places = (
        scenario({"channel.common_share": share, "channel.landmarks": 1}),
        [],
        [[40, 50], [40, -50]],
    )
    for seed in range(50):
        world = GeometricModel(settings.model_copy(update={"seed": seed}))
        paths = world(people_at(places))
        level = (paths.aod_zen_rad == np.pi / 2)[paths.label != DIRECT_LABEL]
        assert len(set(paths.aod_az_rad[paths.label != DIRECT_LABEL][level])) == 3 * level.any()
        common += level.tolist()
    assert np.mean(common) == pytest.approx(share, abs=0.1 * (0 < share < 1))


def test_another_carrier_moves_the_loss_as_in_free_space():
    low, high = (loss_db(model()(people_at(crowd(6, 5), carrier_hz=hz))) for hz in (28e9, 56e9))
    np.testing.assert_allclose(high - low, to_db(4))
