from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from channel.scenes import people_at

from mmcell import read_paths
from mmcell.channel.grid import Grid, is_grid
from mmcell.channel.samples import AOD_AZ, AOD_ZEN, GAIN_DB, Samples, match
from mmcell.channel.trace import Route, TraceModel
from mmcell.units import LIGHT_MPS, from_db, to_db


def player(samples, own):
    """One user's paths at any time, along the samples `own`."""
    model = TraceModel(samples, {0: Route(samples.times_s[own], own)}, 1.0)
    return lambda time_s: model(replace(people_at([[0, 0]]), time_s=time_s))


def played(rows):
    samples = Samples.of(pd.DataFrame(rows).assign(user=0), 1.5)
    return player(samples, np.arange(len(samples.times_s)))


@pytest.fixture(scope="module")
def munich():
    return Samples.of(read_paths("builtin:munich-walks").rows, 1.5)


def test_munich_with_every_second_sample_left_out(munich):
    def bins(azimuth, zenith):
        return 256 * 0.5 * np.sin(zenith) * np.sin(azimuth - np.radians(60))

    misses, excess_db = [], []
    for own in np.split(np.arange(len(munich.times_s)), munich.user_starts[1:-1]):
        at = player(munich, own[::2])
        for left_out in own[1:-1:2]:
            paths, truth = at(munich.times_s[left_out]), munich.paths(left_out)
            if len(truth) and len(paths.gain):
                found, strongest = paths.gain.argmax(), truth[truth[:, GAIN_DB].argmax()]
                misses.append(bins(paths.aod_az_rad, paths.aod_zen_rad)[found] - bins(*strongest[[AOD_AZ, AOD_ZEN]]))
                excess_db.append(to_db(paths.gain.sum() / from_db(truth[:, GAIN_DB]).sum()))
    median, most = np.percentile(np.abs(misses), [50, 95])
    print(f"{len(misses)} samples: median {median:.4f} bin, 95% {most:.3f} bin, power {np.mean(excess_db):+.2f} dB")
    assert len(misses) > 300 and median < 0.05
    assert abs(np.mean(excess_db)) < 0.15  # four standard errors


def test_at_its_samples_a_trace_gives_the_tables_paths(munich):
    own = np.arange(munich.user_starts[1])
    at = player(munich, own)
    for sample in own:
        paths, truth = at(munich.times_s[sample]), munich.paths(sample)
        there = paths.gain > 0
        np.testing.assert_allclose(to_db(paths.gain[there]), truth[:, GAIN_DB])
        np.testing.assert_allclose(paths.aod_az_rad[there], truth[:, AOD_AZ])
        assert len(set(paths.label)) == len(paths.label)


def test_matching_finds_each_path_again_in_any_order(munich):
    before = munich.paths(np.diff(munich.path_starts).argmax())
    order = np.random.default_rng(1).permutation(len(before))[:-2]
    old, new = match(before, before[order], 0.5)
    assert len(new) == len(order) and np.array_equal(order[new], old)


def test_a_path_is_interpolated_the_short_way_round_and_others_fade_in_and_out():
    columns = "time_s", "gain_db", "aod_az_deg"
    rows = [(0, -100, 179), (0, -110, 20), (1, -90, -60), (1, -104, -179), (2, -104, -178)]
    at = played([dict(zip(columns, row, strict=True)) for row in rows])
    early, late, after = at(0.25), at(1.5), at(5.0)
    np.testing.assert_allclose(np.degrees(early.aod_az_rad), [179.5, 20, -60])
    np.testing.assert_allclose(early.gain, from_db(np.array([-101, -110, -90])) * np.array([1, 0.75, 0.25]) ** 2)
    assert late.label.tolist() == [early.label[2], early.label[0]] and after.label.tolist() == [early.label[0]]
    np.testing.assert_allclose(np.degrees(after.aod_az_rad), -178)


def test_a_user_passes_through_a_sample_with_no_path():
    at = played({"time_s": [0, 1, 2], "gain_db": [-100, np.nan, -100], "aod_az_deg": [5, np.nan, 5]})
    np.testing.assert_allclose(
        [at(time_s).gain.sum() for time_s in (0, 0.5, 1, 1.5, 2)], [1e-10, 2.5e-11, 0, 2.5e-11, 1e-10]
    )


def test_without_arrival_angles_the_doppler_shift_follows_from_the_delay():
    at = played({"time_s": [0, 1], "gain_db": -100, "aod_az_deg": 0, "delay_s": np.array([50, 49]) / LIGHT_MPS})
    np.testing.assert_allclose(at(0.5).doppler_hz, 28e9 / LIGHT_MPS)


@pytest.fixture(scope="module")
def square():
    """Receivers 2 m apart, around a building that has no path."""
    x, y = 2.0 * np.indices((20, 20)).reshape(2, -1)
    gain_db = np.where((np.abs(x - 19) < 8) & (np.abs(y - 19) < 8), np.nan, -100)
    return Samples.of(pd.DataFrame({"user": range(400), "x_m": x, "y_m": y, "gain_db": gain_db, "aod_az_deg": 0}), 1.5)


def test_a_grid_is_told_from_scattered_points_and_from_a_line(square):
    assert is_grid(square.positions_m) and not is_grid(square.positions_m[:99])
    assert not is_grid(np.random.default_rng(1).uniform(0, 40, (400, 3)))
    assert not is_grid(np.outer(np.arange(400), [1.0, 0, 0]))


def test_a_walk_over_a_grid_keeps_its_speed_its_heading_and_to_covered_neighbours(square):
    route = Grid(square).route(0, 1.5, 600.0, np.random.default_rng(1))
    steps = np.diff(square.positions_m[route.samples], axis=0)
    lengths = np.linalg.norm(steps, axis=1)
    assert route.times_s[-2] < 600 <= route.times_s[-1] and set(lengths.round(3)) == {2.0, 2.828}
    np.testing.assert_allclose(lengths / np.diff(route.times_s), 1.5)
    assert all(len(square.paths(sample)) for sample in route.samples)
    assert 0.65 < np.mean(np.vecdot(steps[1:], steps[:-1]) / lengths[1:] / lengths[:-1]) < 0.87  # 0.87 without walls
