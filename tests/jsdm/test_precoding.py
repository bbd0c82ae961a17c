"""Zero forcing, Multiplexing and Orthogonalization, against the paper's formulas."""

import numpy as np
import pytest
from jsdm import literal
from numpy.testing import assert_allclose

from mmcell import jsdm

COVARIANCES = [jsdm.cluster_covariance([(centre, 15), (0, 15)], 32) for centre in (-45, 60)]
SNR = [0.1, 1e3]


@pytest.fixture
def channels():
    rng = np.random.default_rng(1)
    return [
        jsdm.draw_channels(covariance, users, 2, rng) for covariance, users in zip(COVARIANCES, (3, 2), strict=True)
    ]


@pytest.mark.parametrize(("beams", "users", "regularization"), [(6, 4, 0), (4, 4, 0), (6, 4, 0.3), (3, 5, 0.3)])
def test_zero_forcing_is_the_formula(beams, users, regularization):
    h = literal.complex_normal(np.random.default_rng(2), beams, users)
    assert_allclose(jsdm.zero_forcing(h, regularization=regularization), literal.zero_forcing(h, regularization))


@pytest.mark.parametrize("scale", [1.0, 1e-7])
def test_zero_forcing_diagonalises_the_channel_with_one_factor_and_unit_power_a_stream(scale):
    h = scale * literal.complex_normal(np.random.default_rng(3), 8, 5)
    precoder = jsdm.zero_forcing(h)
    heard = h.conj().T @ precoder
    assert_allclose(heard / heard[0, 0], np.eye(5), atol=1e-12)
    assert np.linalg.norm(precoder) ** 2 == pytest.approx(5)


def test_multiplexing_counts_the_interference_between_groups(channels):
    ranks, dims = [10, 9], [5, 4]
    found = jsdm.multiplexing(COVARIANCES, channels, SNR, ranks=ranks, dims=dims)
    beams = literal.block_diagonalize(COVARIANCES, ranks, dims)
    for draw, groups in enumerate(zip(*channels, strict=True)):
        v = np.hstack([b @ literal.zero_forcing(b.conj().T @ h) for b, h in zip(beams, groups, strict=True)])
        assert_allclose(found[:, draw], [literal.rates(np.hstack(groups), v, power) for power in SNR], rtol=1e-6)


def test_orthogonalization_gives_each_group_half_the_time_and_all_the_power(channels):
    found = jsdm.orthogonalization(COVARIANCES, channels, SNR, dims=[8, 8])
    for covariance, group, own in zip(COVARIANCES, channels, np.split(found, [3], axis=-1), strict=True):
        b = literal.strongest(covariance, 8)
        for draw, h in enumerate(group):
            v = b @ literal.zero_forcing(b.conj().T @ h)
            assert_allclose(2 * own[:, draw], [literal.rates(h, v, power) for power in SNR], rtol=1e-6)
