"""The angle-delay tracker, on soundings that are written out from the signal model."""

import numpy as np
import pytest

from mmcell.learning.path_tracking import TONES, PathTracker, ScatteredSounding, scattered_tones
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.carrier import Radio
from mmcell.radio.signatures import PathModel

CARRIER_HZ, BAND_HZ, RATIO, NOISE, STEP_S = 28e9, 100e6, 27 / 28, 0.1, 0.008


def follow(paths_at, shape=(1, 64), soundings=20, **waves):
    """`paths_at(t)` lists (amplitude, vertical, horizontal, delay in ns, range in wavelengths) of one user."""
    radio, rng = Radio(AntennaArray(*shape), CARRIER_HZ, BAND_HZ, 1, 1.0, **waves), np.random.default_rng(5)
    tracker, places = PathTracker(PathModel(radio), RATIO, NOISE), radio.array.offsets() / 2
    for time_s in STEP_S * np.arange(soundings):
        tones_hz = scattered_tones(BAND_HZ, rng)
        heard = rng.normal(0, (NOISE / 2) ** 0.5, (TONES, radio.array.size, 2)) @ [1, 1j]
        for amplitude, *frequencies, delay_ns, reach in paths_at(time_s):
            along = places @ (-2 * np.array(frequencies))
            farther = np.sqrt(reach**2 - 2 * reach * along + np.sum(places**2, axis=1)) - reach
            turns = RATIO * farther + tones_hz[:, None] * delay_ns * 1e-9 + rng.random()
            heard += amplitude * np.exp(2j * np.pi * turns)
        tracker.observe(ScatteredSounding(time_s, ("a",), tones_hz, heard[None, None].astype(np.complex64), np.ones(1)))
    confirmed = (tracker.tracks.label > 0) & (tracker.tracks.soundings > 1)
    found = tracker.tracks[confirmed]
    return tracker, found[np.argsort(-found.power)]


FAR = 1e7


def test_tones_are_distinct_subcarriers_within_the_band():
    for band_hz in (1e4, 1e8, 2e9):
        tones_hz = scattered_tones(band_hz, np.random.default_rng(1))
        assert np.all(np.diff(tones_hz) > 0) and np.abs(tones_hz).max() <= band_hz / 2 < np.ptp(tones_hz)


def test_paths_are_told_apart_by_angle_or_by_delay_alone():
    """The last two delays are 160 ns apart, which 16 evenly spaced tones could not tell from 0."""
    paths = [(3.0, 0, 0.11, 300.0, FAR), (2.0, 0, -0.3, 300.0, FAR), (1.0, 0, 0.4, 1900, FAR), (0.5, 0, 0.4, 2060, FAR)]
    tracker, found = follow(lambda _: paths)
    amplitudes, _, frequencies, delays_ns, _ = np.array(paths).T
    assert np.allclose(found.geometry[:, 0], frequencies, atol=0.02 / 64)
    assert np.allclose(found.geometry[:, 1] * 1e9, delays_ns, atol=0.2)
    assert np.allclose(found.power, amplitudes**2, rtol=0.1)
    assert tracker.unexplained[1].sum() < 1e-3 * tracker.power[0]


def test_a_ground_reflection_a_third_of_a_resolution_away_is_a_path_of_its_own():
    _, found = follow(lambda _: [(3.0, 0, 0.2, 300.0, FAR), (1.0, 0, 0.2 + 0.3 / 64, 303.0, FAR)], soundings=30)
    assert np.allclose(found.geometry[:, 1] * 1e9, [300, 303], atol=0.3)


def test_the_drift_of_an_angle_is_learned():
    _, found = follow(lambda time_s: [(2.0, 0, 0.1 + 0.03 * time_s, 200.0, FAR)], soundings=40)
    assert found.rate[:, 0] == pytest.approx([0.03], rel=0.15)


def test_a_path_that_dies_ends_and_one_that_is_born_starts():
    _, found = follow(lambda time_s: [(2.0, 0, 0.1 if time_s < 0.05 else -0.2, 200.0, FAR)], soundings=45)
    assert found.geometry[:, 0] == pytest.approx([-0.2], abs=1e-3)


def test_noise_alone_makes_no_path():
    tracker, _ = follow(lambda _: [], soundings=40)
    assert not tracker.tracks.label.any()


def test_a_planar_array_finds_both_angles():
    _, found = follow(lambda _: [(2.0, 0.13, -0.27, 450.0, FAR), (1.0, -0.2, -0.27, 450.0, FAR)], shape=(8, 8))
    assert np.allclose(found.geometry[:, :2], [[0.13, -0.27], [-0.2, -0.27]], atol=2e-3)


def test_a_curved_wave_is_one_path_even_if_its_radius_is_not_its_length():
    """A scatterer 20 m from the array, on a path of 90 m."""
    _, found = follow(lambda _: [(2.0, 0, 0.1, 300.0, 1870.0)], shape=(1, 256), spherical=True)
    assert 1 / found.geometry[:, 1] == pytest.approx([1870], rel=0.02)
