"""The greedy algorithms against the paper's steps, and the integer programs against enumeration."""

import numpy as np
import pytest
import scipy.optimize
from jsdm import literal

from mmcell import ModelWarning, jsdm
from mmcell.jsdm.selection import ALGORITHMS, Occupancy
from mmcell.jsdm.spectra import cut

SCALES = {"unit": (0, 0), "path gains": (-135, -125), "far apart": (-220, -40)}
"""The range of the users' powers, in decibels."""


def random_case(seed, scale="unit"):
    """Spectra of 2 to 12 users, of whom some may have no power; weights, in two cases of three; and `ε`."""
    rng = np.random.default_rng(seed)
    users, bins = 12 - seed % 11 * (seed % 2), rng.integers(6, 25)
    spectra = 10 ** rng.uniform(-2, 0, (users, bins)) * (rng.random((users, bins)) < rng.uniform(0.1, 0.4))
    spectra *= 10 ** (rng.uniform(*SCALES[scale], (users, 1)) / 10)
    weights = 10 ** rng.uniform(-9, -6, users) if seed % 3 else np.ones(users)
    return spectra, weights, rng.choice([0, 1, 1.5, 2, 3]) / bins


def random_clusters(seed):
    rng = np.random.default_rng(seed)
    return [jsdm.cluster_spectrum(rng.uniform((-60, 1), (60, 12), (rng.integers(1, 4), 2))) for _ in range(9)]


@pytest.mark.parametrize("scale", ["unit", "path gains"])
def test_greedy_algorithms_take_the_papers_steps(scale):
    for seed in range(40):
        spectra, weights, epsilon = random_case(seed, scale)
        assert jsdm.select(spectra, "greedy1", weights=weights) == literal.greedy1(spectra, weights), seed
        found = jsdm.select(spectra, "greedy2", epsilon=epsilon, weights=weights)
        assert found == literal.greedy2(spectra, epsilon, weights), seed


@pytest.mark.parametrize("scale", SCALES)
def test_exact1_equals_enumeration(scale):
    beaten = 0
    for seed in range(30):
        spectra, weights, _ = random_case(seed, scale)
        exact, greedy = (jsdm.select(spectra, name, weights=weights) for name in ("exact1", "greedy1"))
        best = literal.best_q1(spectra, weights)
        assert literal.q1(spectra, exact, weights) == pytest.approx(best, rel=1e-11, abs=0), seed
        assert literal.feasible(spectra, exact, 0), seed
        beaten += exact != greedy
    assert beaten or scale == "far apart", "like powers must need more than the greedy algorithm"


@pytest.mark.parametrize("scale", ["unit", "path gains"])
def test_exact2_equals_enumeration(scale):
    beaten = 0
    for seed in range(30):
        spectra, weights, epsilon = random_case(seed, scale)
        exact, greedy = (jsdm.select(spectra, name, epsilon=epsilon, weights=weights) for name in ("exact2", "greedy2"))
        assert literal.feasible(spectra, exact, epsilon), seed
        assert weights[exact].sum() == pytest.approx(literal.best_q2(spectra, epsilon, weights), rel=1e-11, abs=0), seed
        beaten += exact != greedy
    assert beaten, "these cases must need more than the greedy algorithm"


def test_exact1_solves_weak_users_beside_one_who_is_200_db_stronger():
    weak = np.array([[0, 2, 2, 0], [0, 3, 0, 0], [0, 0, 3, 0]]) * 1e-20
    spectra = np.vstack([[1, 0, 0, 0], weak])
    assert jsdm.select(spectra, "greedy1") == [0, 1]
    assert jsdm.select(spectra, "exact1") == [0, 2, 3]


@pytest.mark.parametrize("seed", range(6))
def test_intervals_are_selected_by_their_exact_overlaps(seed):
    spectra, ones = random_clusters(seed), np.ones(9)
    powers, widths = cut(spectra)
    assert literal.q1(powers, jsdm.select(spectra, "exact1"), ones) == pytest.approx(literal.best_q1(powers, ones))
    for epsilon in (0, 0.02, 0.1):
        assert jsdm.select(spectra, "greedy2", epsilon=epsilon) == literal.greedy2(powers, epsilon, ones, widths)
        exact = jsdm.select(spectra, "exact2", epsilon=epsilon)
        assert literal.feasible(powers, exact, epsilon, widths)
        assert len(exact) == literal.best_q2(powers, epsilon, ones, widths)


@pytest.mark.parametrize("algorithm", ["greedy2", "exact2"])
def test_a_part_that_is_exactly_epsilon_wide_is_enough(algorithm):
    spectra = [jsdm.flat_spectrum([(-0.1, 0.1), (0.2, 0.25)]), jsdm.flat_spectrum([(-0.1, 0.1), (-0.4, -0.3)])]
    picks = [jsdm.select(spectra, algorithm, epsilon=epsilon) for epsilon in (0.05, 0.051, 0.26, 0.31)]
    assert picks == [[0, 1], [0], [1], []]


def test_unit_power_clusters_tie_and_the_lowest_index_wins():
    spectra = [jsdm.cluster_spectrum([(0, half_width)]) for half_width in (7, 7.1, 7.2, 7.3, 7.4)]
    for first in range(5):
        assert jsdm.select(spectra[first:] + spectra[:first], "greedy1") == [0]


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_nobody_without_power_is_picked(algorithm):
    assert jsdm.select([[0, 0], [1, 0], [0, 0]], algorithm) == [1]
    assert jsdm.select(np.zeros((2, 4)), algorithm) == jsdm.select([], algorithm) == []


@pytest.mark.parametrize("algorithm", ["greedy1", "greedy2", "exact1", "exact2"])
def test_weights_and_candidates_decide_between_rivals(algorithm):
    occupancy = Occupancy(np.array([[1.0, 0], [1, 0], [1, 0], [0, 1]]))
    assert occupancy.select(algorithm) == [0, 3]
    assert occupancy.select(algorithm, weights=np.array([1, 2, 3, 1])) == [2, 3]
    assert occupancy.select(algorithm, weights=np.array([1, 2, 3, 1]), candidates=[0, 1]) == [1]


@pytest.mark.parametrize("problem", "12")
def test_with_no_time_the_greedy_set_comes_back_unproven(problem):
    rng = np.random.default_rng(0)
    spectra = rng.random((40, 40)) * (rng.random((40, 40)) < 0.12)
    with pytest.warns(ModelWarning, match=f"exact{problem} stopped at its time limit.*not proven") as caught:
        found = jsdm.select(spectra, "exact" + problem, time_limit_s=1e-9)
    assert found == jsdm.select(spectra, "greedy" + problem)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("algorithm", "spectra", "best"),
    [("exact1", [[2, 2], [3, 0], [0, 3]], [1, 2]), ("exact2", [[1, 1], [1, 0], [0, 1]], [1, 2])],
)
def test_at_the_time_limit_a_better_set_is_kept(monkeypatch, algorithm, spectra, best):
    solve = scipy.optimize.milp

    def stopped(*args, **options):
        return scipy.optimize.OptimizeResult(solve(*args, **options), success=False, status=1)

    monkeypatch.setattr(scipy.optimize, "milp", stopped)
    weights = [1.1, 1, 1]
    assert jsdm.select(spectra, algorithm.replace("exact", "greedy"), weights=weights) == [0]
    with pytest.warns(ModelWarning, match="not proven"):
        assert jsdm.select(spectra, algorithm, weights=weights) == best


def test_the_conflict_graph_has_supports_and_overlaps():
    intervals = [[(-0.1, 0.1), (0.2, 0.25)], [(-0.1, 0.1), (-0.4, -0.3)], [(0.25, 0.3)]]
    graph = jsdm.conflict_graph([jsdm.flat_spectrum(own) for own in intervals])
    assert list(graph.edges(data="width")) == [(0, 1, pytest.approx(0.2))]
    assert dict(graph.nodes(data="width")) == pytest.approx({0: 0.25, 1: 0.3, 2: 0.05})
    assert jsdm.conflict_graph([[3, 1, 0, 0]]).nodes[0] == {"power": 4, "width": 0.5}
