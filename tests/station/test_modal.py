"""Precoding on the modes' Gram matrix, against the same on all antennas."""

import numpy as np
import pytest
from cells import of, run
from channel.scenes import assert_close
from jsdm.literal import complex_normal

from mmcell.jsdm.factors import Factors, unit
from mmcell.radio.antennas import AntennaArray
from mmcell.station import beliefs, modal
from mmcell.station.modal import ErrorModes, ModalBelief
from mmcell.station.robust import Belief, robust_beams


@pytest.mark.parametrize("antennas", [15, 40])
@pytest.mark.parametrize("snr", [0.1, 1e3, 1e8])
@pytest.mark.parametrize("unknown", [0.01, 0.5, 1])
def test_a_modal_belief_gives_what_a_plain_one_does(unknown, snr, antennas):
    rng, counts, rows = np.random.default_rng(1), np.array([3, 1, 5, 2, 4, 4]), np.array([0, 1, 2, 4, 5])
    waves = AntennaArray(1, antennas).centred_steering(rng.random((counts.sum(), 2)))
    factors = Factors(waves * np.sqrt(snr / antennas * rng.exponential(size=(len(waves), 1))).astype("f"), counts)
    weights = (complex_normal(rng, 5, 3, 5) * np.sqrt(1 - unknown)).astype(np.complex64)
    weights[1] = 0  # a user without a report
    quick = ModalBelief(ErrorModes(factors, np.full(len(waves), unknown)), rows, weights)
    plain = Belief(quick.estimates, quick.errors)
    assert np.abs(np.vecdot(quick.joint_beams(), plain.joint_beams())).min() > 0.999
    np.testing.assert_allclose(quick.expected_powers(), plain.expected_powers(), rtol=0.03, atol=0.05)
    for product, literal in zip(quick.products(), plain.products(), strict=True):
        assert_close(product, literal, 1e-4)


@pytest.mark.parametrize("informed", [False, True])
@pytest.mark.parametrize("snr", [10, 1e4, 1e8])
def test_most_of_a_set_gets_from_its_factorisation_what_its_own_would_give(snr, informed):
    """But for the noise, which stays that of the 20 streams. A part of 10 is too small for that, and has its own."""
    rng, counts = np.random.default_rng(2), np.tile([3, 4, 5, 2], 5)
    waves = AntennaArray(1, 96).centred_steering(rng.random((counts.sum(), 2)))
    factors = Factors(waves * np.sqrt(snr / 96 * rng.exponential(size=(len(waves), 1))).astype("f"), counts)
    weights = complex_normal(rng, 20, 2, 5).astype(np.complex64) * informed
    everyone = ModalBelief(ErrorModes(factors, np.full(len(waves), 0.2)), np.arange(20), weights)
    for users, noise in ((np.delete(np.arange(20), [0, 7, 8]), 20), (np.arange(10), 10)):
        part = everyone.take(users)
        literal = unit(robust_beams(part.estimates.swapaxes(0, 1), part.errors, noise))
        assert np.abs(np.vecdot(part.joint_beams(), literal)).min() > 0.9999
        heard = np.concatenate([part.estimates[:, :1], part.errors], axis=1).conj() @ literal[0].T
        np.testing.assert_allclose(part.expected_powers()[0], np.sum(np.abs(heard) ** 2, axis=1), rtol=0.02, atol=0.05)


@pytest.mark.parametrize("snr", [1e3, 1e4, 1e5, 1e6])
def test_users_on_one_and_the_same_path_are_expected_to_hear_each_other(snr):
    rng, powers = np.random.default_rng(3), np.array([1, 0.06, 0.004]) * snr
    waves = AntennaArray(1, 32).centred_steering(np.full((3, 2), 0.1)) * np.sqrt(powers / 32).astype("f")[:, None]
    weights = complex_normal(rng, 3, 2, 1).astype(np.complex64)
    belief = ModalBelief(ErrorModes(Factors(waves, np.ones(3, int)), np.full(3, 0.05)), np.arange(3), weights)
    heard = powers * (np.abs(weights[..., 0].T) ** 2 + 0.05)
    np.testing.assert_allclose(belief.expected_powers(), heard[..., None].repeat(3, axis=2), rtol=0.05)


@pytest.mark.parametrize(
    ("cell", "more"),
    [("default", {}), ("munich", {}), ("default", {"covariance.estimator": "genie", "csit.feedback": "ideal"})],
)
def test_the_shortcuts_of_joint_precoding_move_no_rate(cell, more, monkeypatch):
    keys = {"duration_s": 0.08, "cell.subbands": 4, "users.count": 16, "schemes": ["full-csit", "type2"]}
    keys |= {"csit.period_ms": 4} | more
    quick = of(run(keys, base=cell))
    monkeypatch.setattr(modal, "MOST_MODES_PER_ANTENNA", 0)
    monkeypatch.setattr(beliefs, "NEGLIGIBLE_SHARE", 0)
    literal = of(run(keys, base=cell))
    assert not quick.equals(literal)
    np.testing.assert_allclose(quick, literal, rtol=0.005)
