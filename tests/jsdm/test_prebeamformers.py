"""Block diagonalization, leakage-based beams and grouping, against their literal forms."""

import numpy as np
import pytest
from jsdm import literal
from numpy.testing import assert_allclose

from mmcell import InputError, jsdm
from mmcell.jsdm.diagonalization import diagonalize_factors, effective_rank, principal_modes


def random_factors(seed, antennas, columns, scale=1.0):
    """Groups whose powers differ by up to 40 dB."""
    rng = np.random.default_rng(seed)
    return [literal.complex_normal(rng, antennas, n) * np.sqrt(scale * 10 ** rng.uniform(-4, 0)) for n in columns]


def covariances_of(factors):
    return [factor @ factor.conj().T for factor in factors]


def assert_same_spans(found, expected, atol=1e-7):
    for ours, theirs in zip(found, expected, strict=True):
        assert ours.shape == theirs.shape
        assert_allclose(literal.projector(ours), literal.projector(theirs), atol=atol)


@pytest.mark.parametrize("scale", [1.0, 1e-12])
@pytest.mark.parametrize("ranks", [[5, 3, 8, 1], [2, 1, 4, 0]], ids=["exact", "approximate"])
def test_block_diagonalization_equals_one_svd_a_group(ranks, scale):
    factors, dims = random_factors(1, 24, [5, 3, 8, 1], scale), [2, 3, 4, 1]
    expected = literal.block_diagonalize(covariances_of(factors), ranks, dims)
    beams, used = diagonalize_factors(factors, ranks, dims)
    assert used == ranks
    assert_same_spans(beams, expected)
    assert_same_spans(jsdm.block_diagonalize(covariances_of(factors), ranks, dims), expected)
    for beam in beams:
        assert_allclose(beam.conj().T @ beam, np.eye(beam.shape[1]), atol=1e-12)


def test_modes_that_are_nearly_dependent_are_nulled_as_by_an_svd_with_a_tolerance():
    """Three groups' copies of a common cluster have singular values of every size, so no one answer is right."""
    covariances = [jsdm.cluster_covariance([(centre, 8), (0, 6)], 64) for centre in (-45, 25, 55)]
    ranks, dims = [15, 16, 13], [4, 5, 3]
    beams = jsdm.block_diagonalize(covariances, ranks, dims)
    strict, loose = (literal.block_diagonalize(covariances, ranks, dims, dependent) for dependent in (1e-8, 1e-6))
    for g, r in enumerate(covariances):
        least, ours, most = (np.vdot(form[g], r @ form[g]).real for form in (strict, beams, loose))
        assert least <= ours * (1 + 1e-4) and ours <= most * (1 + 1e-4)
        others = np.hstack(beams[:g] + beams[g + 1 :])
        assert np.abs(literal.strongest(r, ranks[g]).conj().T @ others).max() < 1e-7


def test_a_common_path_is_nulled_although_the_stacked_modes_are_dependent():
    covariances = [jsdm.path_covariance([own, 10], [1, 5], 16) for own in (-50, -20, 40)]
    beams = jsdm.block_diagonalize(covariances, [2] * 3, [1] * 3)
    assert_same_spans(beams, literal.block_diagonalize(covariances, [2] * 3, [1] * 3))
    heard = np.array([[np.vdot(beam, r @ beam).real for beam in beams] for r in covariances])
    assert_allclose(heard - np.diag(heard.diagonal()), 0, atol=1e-12)
    assert heard.diagonal().min() > 15


def test_without_room_the_public_form_refuses_and_the_simulators_lowers_the_ranks():
    factors = random_factors(2, 12, [6] * 4)
    with pytest.raises(InputError, match=r"no room for dims\[0\] = 2"):
        jsdm.block_diagonalize(covariances_of(factors), [6] * 4, [2] * 4)
    beams, used = diagonalize_factors(factors, [6] * 4, [2] * 4)
    assert min(used) >= 1
    assert sum(used) - min(used) in (9, 10), "twelve antennas less two beams leave ten to null, in stages of two"
    assert_same_spans(beams, literal.block_diagonalize(covariances_of(factors), used, [2] * 4))


def test_ranks_are_kept_if_the_beams_that_are_needed_fit():
    beams, used = diagonalize_factors(random_factors(3, 8, [6, 6]), [6, 6], [4, 4], needed=[2, 2])
    assert used == [6, 6]
    assert [beam.shape[1] for beam in beams] == [2, 2]


def test_of_two_groups_with_the_same_single_path_the_stronger_is_served():
    a = literal.response(0.3, 8)[:, None]
    beams, used = diagonalize_factors([a, 2 * a, np.zeros((8, 0))], [1, 1, 1], [1, 1, 1])
    assert used == [0, 1, 0]
    assert [beam.shape[1] for beam in beams] == [0, 1, 0]
    assert abs(np.vdot(beams[1], a)) ** 2 == pytest.approx(8)


@pytest.mark.parametrize("columns", [3, 9])
def test_principal_modes_are_orthogonal_and_keep_the_covariance(columns):
    (factor,) = random_factors(4, 6, [columns])
    modes = principal_modes(factor)
    powers = np.linalg.svd(factor, compute_uv=False) ** 2
    assert_allclose(modes.conj().T @ modes, np.diag(powers), atol=1e-12)
    assert_allclose(*covariances_of([modes, factor]), atol=1e-12)


def test_the_effective_rank_counts_modes_above_the_floor():
    modes = np.diag(np.sqrt([1, 0.02, 0.005]))
    assert [effective_rank(modes, floor_db) for floor_db in (0, 20, 30)] == [1, 2, 3]


@pytest.mark.parametrize("scale", [1.0, 1e-12])
@pytest.mark.parametrize("antennas", [8, 32], ids=["more modes than antennas", "fewer"])
@pytest.mark.parametrize("dims", [[1, 1, 1, 1], [2, 3, 4, 1]])
def test_leakage_beams_are_the_generalised_eigenvectors(antennas, dims, scale):
    covariances = covariances_of(random_factors(5, antennas, [5, 3, 8, 1], scale))
    found = jsdm.slnr_prebeamformers(covariances, dims, 1e-3 * scale)
    for ours, theirs in zip(found, literal.slnr_prebeamformers(covariances, dims, 1e-3 * scale), strict=True):
        assert_allclose(np.abs(np.vecdot(ours, theirs, axis=0)), 1, atol=1e-6)
        assert_allclose(np.linalg.norm(ours, axis=0), 1)


@pytest.mark.parametrize("noise", [1e2, 1.0, 1e-3, 1e-6])
def test_a_single_leakage_beam_reaches_the_best_ratio_among_the_near_equal_modes_of_clusters(noise):
    covariances = [jsdm.cluster_covariance([(centre, 8), (0, 6)], 48) for centre in (-45, 25, 55)]
    forms = jsdm.slnr_prebeamformers, literal.slnr_prebeamformers
    for own, *beams in zip(covariances, *(form(covariances, [1] * 3, noise) for form in forms), strict=True):
        leakage = sum(covariances) - own + noise * np.eye(48)
        ours, best = (np.vdot(beam, own @ beam).real / np.vdot(beam, leakage @ beam).real for beam in beams)
        assert ours == pytest.approx(best, rel=2e-3)  # repeated squaring leaves modes within 2% of each other mixed


@pytest.mark.parametrize("similarity", [0.3, 0.8, 0.95])
def test_grouping_equals_its_literal_form(similarity):
    rng = np.random.default_rng(6)
    covariances = [
        jsdm.cluster_covariance([(rng.choice([-40, 0, 25]) + rng.normal(0, 2), rng.uniform(2, 6))], 32)
        * 10 ** rng.uniform(-15, -8)
        for _ in range(20)
    ]
    groups = jsdm.group_users(covariances, similarity)
    assert groups == literal.group_users(covariances, similarity)
    assert 3 <= len(groups) < 20


def test_grouping_ignores_power_and_leaves_a_silent_user_alone():
    left, right = (jsdm.cluster_covariance([(centre, 5)], 16) for centre in (-30, 30))
    assert jsdm.group_users([left, right, 0 * left, 1e-14 * left, right]) == [[0, 3], [1, 4], [2]]
