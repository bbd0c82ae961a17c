"""Covariances, the channels drawn from them, and their angular spectra."""

import numpy as np
import pytest
from jsdm import literal
from numpy.testing import assert_allclose
from scipy import integrate, special

from mmcell import jsdm
from mmcell.jsdm.spectra import bin_index, cut


@pytest.mark.parametrize(
    ("clusters", "antennas", "spacing"),
    [([(20, 0.01)], 16, 0.5), ([(-45, 15), (0, 15)], 128, 0.5), ([(85, 30)], 32, 0.3), ([(10, 60)], 1, 0.5)],
)
def test_cluster_covariance_is_the_integral(clusters, antennas, spacing):
    found = jsdm.cluster_covariance(clusters, antennas, spacing=spacing)
    assert_allclose(found, literal.cluster_covariance(clusters, antennas, spacing), atol=1e-9)


def test_scattering_from_all_round_gives_the_bessel_function():
    assert_allclose(jsdm.cluster_covariance([(0, 180)], 400)[:, 0], special.j0(np.pi * np.arange(400)), atol=1e-10)


def test_path_covariance_is_a_sum_of_outer_products_and_so_are_clusters_without_width():
    responses = [literal.response(np.radians(angle), 12) for angle in (-30, 5)]
    expected = sum(power * np.outer(a, a.conj()) for power, a in zip((2, 0.5), responses, strict=True))
    assert_allclose(jsdm.path_covariance([-30, 5], [2, 0.5], 12), expected, atol=1e-12)
    assert_allclose(jsdm.cluster_covariance([(-30, 0), (5, 0)], 12, powers=[2, 0.5]), expected, atol=1e-12)


def test_drawn_channels_are_circular_independent_and_have_the_covariance():
    covariance = jsdm.cluster_covariance([(30, 10)], 6)
    first, second = jsdm.draw_channels(covariance, 2, 40_000, np.random.default_rng(1)).T
    error = 5 / np.sqrt(40_000)  # five standard deviations
    assert_allclose(first @ first.conj().T / 40_000, covariance, atol=error)
    assert_allclose(first @ first.T / 40_000, 0, atol=error)
    assert_allclose(first @ second.conj().T / 40_000, 0, atol=error)


def test_cluster_spectrum_is_the_papers_formula():
    spectrum = jsdm.cluster_spectrum([(30, 10), (-20, 5)])
    assert_allclose(spectrum.intervals[0], -0.5 * np.sin(np.radians([40, 20])))
    level = 1 / (2 * 2 * np.radians(10)) / np.sqrt(0.5**2 - 0.25**2)
    assert_allclose(spectrum.density([-0.25, 0.0, 0.25]), [level, 0, 0])


def test_the_spectrum_is_the_fourier_transform_of_the_antenna_correlation():
    spectrum, column = jsdm.cluster_spectrum([(30, 10)]), jsdm.cluster_covariance([(30, 10)], 8)[:, 0]
    found, _ = integrate.quad_vec(
        lambda f: spectrum.density(f) * np.exp(2j * np.pi * f * np.arange(8)), *spectrum.intervals[0]
    )
    assert_allclose(found, column, atol=1e-9)


@pytest.mark.parametrize("clusters", [[(0, 15), (5, 2)], [(80, 25)], [(-90, 5)], [(170, 30)], [(0, 180)]])
def test_a_spectrum_holds_the_power_of_its_angles_even_behind_the_array(clusters):
    edges, steps = np.linspace(-0.5, 0.5, 21), (np.arange(100_000) + 0.5) / 50_000 - 1
    angles = np.radians(np.concatenate([centre + half * steps for centre, half in clusters]))
    expected = np.histogram(-0.5 * np.sin(angles), edges)[0] / len(angles)
    assert_allclose(jsdm.cluster_spectrum(clusters).integrate(edges), expected, atol=1e-4)


def test_the_axis_is_cut_at_every_intervals_ends():
    powers, widths = cut([jsdm.flat_spectrum([(-0.1, 0.2)]), jsdm.flat_spectrum([(0.1, 0.5)])])
    assert_allclose(widths, [0.4, 0.2, 0.1, 0.3])
    assert_allclose(powers, [[0, 0.2, 0.1, 0], [0, 0, 0.1, 0.3]])


def test_bins_are_centred_and_wrap():
    assert bin_index([-0.5, -0.44, -0.43, 0.0, 0.43, 0.44, 0.5], 8).tolist() == [0, 0, 1, 4, 7, 0, 0]


def test_paths_add_up_in_their_bins_unless_they_are_under_the_floor():
    angles, powers = [30, 31, -30], [1.0, 0.5, 0.005]
    assert_allclose(jsdm.path_spectrum(angles, powers, 8), [0, 0, 1.5, 0, 0, 0, 0.005, 0])
    assert_allclose(jsdm.path_spectrum(angles, powers, 8, floor_db=20), [0, 0, 1.5, 0, 0, 0, 0, 0])
    assert jsdm.path_spectrum([], [], 4).tolist() == [0, 0, 0, 0]
