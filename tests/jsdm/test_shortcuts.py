"""The forms on factors and Gram matrices, against full covariance matrices in double precision."""

import numpy as np
import pytest
from channel.scenes import assert_close
from jsdm.literal import complex_normal
from scipy.linalg import eigh, null_space
from station.outlooks import EVERYWHERE, lone_belief, outlook_of

from mmcell.jsdm.factors import Factors, orthonormal, principal, small_eigh, unit
from mmcell.jsdm.grouping import mean_beam_power, peak_frequencies
from mmcell.jsdm.leakage import diagonalizing_beams, leakage_beams, leakage_gains, regular_inverse
from mmcell.radio.antennas import AntennaArray
from mmcell.station.beliefs.outlook import Belief, UsersBelief
from mmcell.station.precoding import slnr
from mmcell.station.precoding.best_mix import dominant_of_arrowhead
from mmcell.station.precoding.two_stage import per_group_beams


def slnr_beams(belief):
    users = UsersBelief(belief.estimates[:, :, None, None], belief.errors, np.ones(len(belief.errors), int))
    return slnr.slnr_beams(users)[:, :, 0]


def draw_factors(rng, counts, antennas, waves, snr=100.0):
    """Plane waves, whose Gram matrix is real, or Gaussian modes, whose is not."""
    modes = complex_normal(rng, sum(counts), antennas)
    if waves:
        modes = np.exp(2j * np.pi * np.outer(rng.random(sum(counts)), np.arange(antennas) - (antennas - 1) / 2))
    factors = Factors(modes * np.sqrt(snr / antennas * 10 ** rng.uniform(-2, 0, (sum(counts), 1))), np.array(counts))
    assert np.isrealobj(factors.gram()) == waves
    return factors


def outer(rows):
    return rows.T @ rows.conj()


def matrices(factors):
    return np.array([outer(factors[member]) for member in range(len(factors))])


def assert_leakage_beams(prebeams, covariances, dims, noise, tolerance):
    """They diagonalise both sides of each group's eigenproblem, with its largest eigenvalues."""
    for own, beams, gains, dim in zip(covariances, prebeams.beams, prebeams.gains, dims, strict=True):
        rest = covariances.sum(axis=0) - own + noise * np.eye(len(own))
        best, used = eigh(own, rest, eigvals_only=True)[::-1][:dim], beams[:dim].astype(complex)
        np.testing.assert_allclose(gains[:dim], best, rtol=tolerance)
        assert_close(used.conj() @ rest @ used.T, np.eye(dim), tolerance)
        assert_close(used.conj() @ own @ used.T, np.diag(best), tolerance)
        assert not beams[dim:].any() and not gains[dim:].any()


@pytest.mark.parametrize("waves", [True, False])
@pytest.mark.parametrize("antennas", [5, 32])
def test_factors_stand_for_their_covariances(antennas, waves):
    rng = np.random.default_rng(antennas)
    factors, members, copies = draw_factors(rng, [3, 0, 1, 4], antennas, waves), np.array([3, 0]), np.array([2, 1])
    full, taken = matrices(factors), factors.take(members, copies)
    np.testing.assert_allclose(factors.power, np.trace(full, axis1=1, axis2=2).real)
    assert_close(factors.eigenvalues, np.linalg.eigvalsh(full)[:, :-5:-1], 1e-6)
    assert factors.ranks(60).tolist() == [3, 0, 1, 4] and factors.ranks(0).tolist() == [1, 0, 1, 1]
    assert_close(matrices(taken), full[members] * copies[:, None, None], 1e-6)
    assert_close(taken.gram(), taken.modes.conj() @ taken.modes.T, 1e-6)
    np.testing.assert_allclose(taken.power, factors.power[members] * copies)
    basis = orthonormal(factors[3][None], np.array([[True, True, True, False]]))[0]
    assert_close(basis.conj() @ basis.T, np.diag([1, 1, 1, 0]), 1e-6)
    assert_close(factors[3][:3] @ basis.conj().T @ basis, factors[3][:3], 1e-6)
    assert_close(matrices(factors.within(basis)), basis.conj() @ full @ basis.T, 1e-6)
    modes = principal(factors.modes)
    assert_close(outer(modes), full.sum(axis=0), 1e-5)  # it drops modes under a millionth of the strongest
    assert_close(modes.conj() @ modes.T, np.diag(np.linalg.eigvalsh(full.sum(axis=0))[::-1][: len(modes)]), 1e-6)


@pytest.mark.parametrize("kind", [np.real, np.asarray])
def test_each_small_matrix_is_decomposed_without_its_padding(kind):
    roots, sizes = kind(complex_normal(np.random.default_rng(1), 3, 4, 4)), np.array([4, 0, 2])
    padded, real = roots @ roots.conj().swapaxes(1, 2), np.arange(4) < sizes[:, None]
    values, vectors = small_eigh(padded, sizes)
    assert_close(
        vectors * values[:, None] @ vectors.conj().swapaxes(1, 2), padded * real[:, None] * real[..., None], 1e-12
    )
    np.testing.assert_allclose(values[2], [*np.linalg.eigvalsh(padded[2, :2, :2]), 0, 0])


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize("size", [1, 2, 12])
def test_an_arrowhead_gives_its_strongest_mode(size, scale):
    """Among the draws are equal and empty modes, modes that stand alone, and matrices of zeros."""
    rng, count = np.random.default_rng(size), 2000
    diagonal = -np.sort(-rng.choice([0, 1e-6, 0.3, 0.999, 1], (count, size)) * scale)
    overlap = complex_normal(rng, count, size) * rng.choice([0, 1e-8, 1e-3, 0.5, 30], (count, size)) * scale**0.5
    corner = np.sum(np.abs(overlap) ** 2, axis=1) + rng.choice([0, 0.5, 1], count) * scale
    matrix = np.column_stack([corner, diagonal])[:, None] * np.eye(size + 1, dtype=complex)
    matrix[:, 1:, 0] = edge = overlap * np.sqrt(diagonal)
    matrix[:, 0, 1:] = edge.conj()
    parts = dominant_of_arrowhead(corner[:, None, None], edge[:, None, None, None], diagonal, np.ones((count, 1, 1)))
    vectors = np.column_stack([part.reshape(count, -1) for part in parts])
    np.testing.assert_allclose(np.linalg.norm(vectors, axis=1), 1)
    reached = np.einsum("ki,kij,kj->k", vectors.conj(), matrix, vectors).real
    np.testing.assert_allclose(reached, np.linalg.eigvalsh(matrix)[:, -1], rtol=1e-6)


@pytest.mark.parametrize("waves", [True, False])
@pytest.mark.parametrize("antennas", [6, 40])
def test_leakage_beams_come_in_the_scaling_that_the_second_stage_needs(antennas, waves):
    factors, dims = draw_factors(np.random.default_rng(2), [4, 1, 3, 2], antennas, waves), np.array([2, 1, 3, 1])
    assert_leakage_beams(leakage_beams(factors, dims, 7.0), matrices(factors), dims, 7.0, 1e-6)


@pytest.mark.parametrize("waves", [True, False])
@pytest.mark.parametrize(("antennas", "snr"), [(128, 1e2), (40, 1e2), (128, 1e7), (40, 1e7)])
def test_modes_in_single_precision_give_each_selection_its_beams(antennas, snr, waves):
    rng = np.random.default_rng(3)
    counts, copies = rng.integers(2, 6, 18), rng.integers(1, 3, 18)
    factors = Factors(draw_factors(rng, counts, antennas, waves, snr).modes.astype(np.complex64), counts)
    full = matrices(Factors(factors.modes.astype(complex), counts)) * copies[:, None, None]
    for served in (15, 18, 3):
        members, dims = rng.permutation(18)[:served], rng.integers(1, 3, served)
        prebeams = leakage_beams(factors.take(members, copies[members]), dims, 20.0)
        assert_leakage_beams(prebeams, full[members], dims, 20.0, 2e-3)


@pytest.mark.parametrize("waves", [True, False])
@pytest.mark.parametrize("antennas", [6, 40])
def test_gains_for_several_noises_are_those_of_the_beams(antennas, waves):
    factors, dims = draw_factors(np.random.default_rng(3), [3, 1, 4, 2], antennas, waves), np.array([2, 1, 4, 1])
    noises = np.array([0.1, 4.0, 1e3])
    for noise, gains in zip(noises, leakage_gains(factors, dims, noises), strict=True):
        np.testing.assert_allclose(gains, leakage_beams(factors, dims, noise).gains, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("kind", [np.real, np.asarray])
@pytest.mark.parametrize("size", [1, 64, 65, 151])
def test_inverting_by_halves_gives_the_inverse(size, kind):
    root = kind(complex_normal(np.random.default_rng(size), size, size))
    matrix = root @ root.conj().T
    assert_close(regular_inverse(matrix, 0.5), np.linalg.inv(matrix + 0.5 * np.eye(size)), 1e-10)


def test_diagonalizing_beams_null_the_others_and_keep_the_strongest_that_is_left():
    factors, dims = draw_factors(np.random.default_rng(5), [3, 2, 2], 16, False), np.array([2, 1, 2])
    prebeams = diagonalizing_beams(factors, dims, dims, 5.0, 50.0)
    for group, (own, dim) in enumerate(zip(matrices(factors), dims, strict=True)):
        others, beams = factors.modes[factors.owner != group], prebeams.beams[group, :dim]
        room = null_space(others.conj())
        best = np.linalg.eigvalsh(room.conj().T @ own @ room)[::-1][:dim] / 5
        assert np.abs(others.conj() @ beams.T).max() < 1e-5
        np.testing.assert_allclose(prebeams.gains[group, :dim], best, rtol=1e-5)
        assert_close(5 * beams.conj() @ beams.T, np.eye(dim), 1e-5)


@pytest.mark.parametrize("count", [3, 20])
@pytest.mark.parametrize("shape", [(1, 16), (4, 6), (5, 1)])
def test_beam_patterns_are_inner_products_with_steering_vectors(shape, count):
    rng, grid = np.random.default_rng(6), tuple(4 * size if size > 1 else 1 for size in shape)
    frequencies = np.indices(grid).reshape(2, -1).T / grid
    steering, snapshots = AntennaArray(*shape).steering(frequencies), complex_normal(rng, 2, count, shape[0] * shape[1])
    expected = np.mean(np.abs(snapshots @ steering.conj().T) ** 2, axis=1)
    assert_close(mean_beam_power(snapshots, shape, grid).reshape(2, -1), expected, 1e-6)
    np.testing.assert_allclose(peak_frequencies(steering, shape), frequencies)


def regularised(h):
    """Unit beams `[subband, user, antenna]` for `[user, subband, antenna]`, by the inverse on the antennas."""
    beams = [np.linalg.solve(outer(rows) + len(h) * np.eye(h.shape[2]), rows.T).T for rows in h.swapaxes(0, 1)]
    return unit(np.array(beams))


def sinr(h, beams):
    power = np.abs(np.einsum("kfm,fsm->kfs", h.conj(), beams)) ** 2
    wanted = np.eye(len(h), dtype=bool)[:, None]
    return (power * wanted).sum(axis=2) / ((power * ~wanted).sum(axis=2) + len(h))


def test_zero_forcing_on_exact_channels_has_the_precision_that_it_needs():
    """Single precision serves while it leaves three digits. A weak user in line with a strong one is the hardest."""
    rng = np.random.default_rng(7)
    for _ in range(300):
        users, antennas = rng.integers(1, 9), rng.choice([4, 8, 64])
        h = complex_normal(rng, users, 2, antennas) * 10 ** rng.uniform(-1.5, rng.uniform(0, 4), (users, 1, 1))
        h[-1] = h[-1] * rng.choice([0, 0.01, 1]) + h[0] * 10 ** rng.uniform(-2, 1)
        h = h.astype(np.complex64).astype(complex)
        np.testing.assert_allclose(sinr(h, slnr_beams(Belief(h, h[:, :0]))), sinr(h, regularised(h)), rtol=5e-3)


def draw_belief(rng, users, modes, antennas, snr, unknown):
    factors = complex_normal(rng, users, modes, antennas) * np.sqrt(
        snr / antennas * rng.exponential(size=(users, modes, 1))
    )
    estimates = complex_normal(rng, users, 3, modes) @ factors * np.sqrt(1 - unknown)
    return Belief(estimates.astype(np.complex64), (factors * np.sqrt(unknown)).astype(np.complex64))


def shares_of_the_best(belief, beams, rest, within=None):
    """Each beam's expected signal over expected leakage and noise, against the best beam `within` a span."""
    within, shares = np.eye(len(rest)) if within is None else within.T, []
    for subband, each in enumerate(beams.astype(complex)):
        rows = np.concatenate([belief.estimates[:, subband, None], belief.errors], axis=1).astype(complex)
        moments = [outer(own) for own in rows]
        for beam, own in zip(each, moments, strict=True):
            other = sum(moments) - own + rest
            best = eigh(*(within.conj().T @ side @ within for side in (own, other)), eigvals_only=True)[-1]
            shares.append(np.vdot(beam, own @ beam).real / np.vdot(beam, other @ beam).real / best)
    return np.array(shares)


@pytest.mark.parametrize("modes", [0, 2])
@pytest.mark.parametrize("snr", [1, 1e4, 1e8])
def test_with_no_error_slnr_beams_are_regularised_zero_forcing(snr, modes):
    h = draw_belief(np.random.default_rng(8), 5, 3, 16, snr, 0.0).estimates
    beams = slnr_beams(Belief(h, np.zeros((5, modes, 16), np.complex64)))
    np.testing.assert_allclose(sinr(h, beams), sinr(h, regularised(h.astype(complex))), rtol=1e-3)


@pytest.mark.parametrize("unknown", [1e-3, 0.3, 0.7, 1])
@pytest.mark.parametrize("snr", [1, 1e3, 1e7])
def test_slnr_beams_come_close_to_the_best_ratio(snr, unknown):
    """They are exact but for choosing the mix of a user's own modes before nulling the others' estimates."""
    belief = draw_belief(np.random.default_rng(9), 8, 3, 48, snr, unknown)
    shares = shares_of_the_best(belief, slnr_beams(belief), 8 * np.eye(48))
    assert shares.min() > 0.999 and shares.max() < 1 + 1e-6


@pytest.mark.parametrize(("unknown", "least"), [(0.0, 0.999), (0.3, 0.95), (1.0, 0.999)])
def test_per_group_beams_are_the_best_within_their_prebeamformers(unknown, least):
    rng, sizes, dims = np.random.default_rng(10), np.array([2, 1, 3, 2, 1]), np.array([3, 2, 4, 4, 1])
    factors, group = draw_factors(rng, [4] * 5, 32, True, 1e3), np.repeat(np.arange(5), sizes)
    loaded, modes = factors.take(np.arange(5), sizes), factors.padded[group]
    made, users = leakage_beams(loaded, dims, 9.0), np.arange(9)
    outlook = outlook_of(complex_normal(rng, 9, 3, 4) @ modes * (1 - unknown) ** 0.5, factors.take(group), unknown)
    prebeams, beams = made.beams, per_group_beams(outlook, users, np.ones(9, int), EVERYWHERE, made, sizes)[:, :, 0]
    np.testing.assert_allclose(np.linalg.norm(beams, axis=2), 1, rtol=1e-5)
    for g, own in enumerate(matrices(loaded)):
        rest, members = outer(loaded.modes) - own + 9 * np.eye(32), np.flatnonzero(group == g)
        shares = shares_of_the_best(
            lone_belief(outlook, members, EVERYWHERE), beams[:, members], rest, prebeams[g, : dims[g]]
        )
        assert shares.mean() > least and shares.max() < 1 + 1e-4


def test_without_an_estimate_a_lone_user_gets_its_first_prebeam():
    factors, dims = draw_factors(np.random.default_rng(11), [4] * 5, 32, True, 1e3), np.array([3, 2, 4, 4, 1])
    made, outlook = leakage_beams(factors, dims, 5.0), outlook_of(np.zeros((5, 2, 32)), factors)
    beams = per_group_beams(outlook, np.arange(5), np.ones(5, int), EVERYWHERE, made, np.ones(5, int))[:, :, 0]
    np.testing.assert_allclose(np.abs(np.vecdot(beams, made.best)), 1, rtol=1e-5)
