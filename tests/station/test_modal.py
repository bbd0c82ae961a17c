"""Precoding on the modes' Gram matrix, against the same on all antennas."""

import numpy as np
import pytest
from cells import of, run
from channel.scenes import assert_close
from jsdm.literal import complex_normal

from mmcell.jsdm.factors import Factors
from mmcell.radio.antennas import AntennaArray
from mmcell.station import beliefs
from mmcell.station.modal import ErrorModes, ModalBelief
from mmcell.station.robust import Belief


@pytest.mark.parametrize("antennas", [15, 40])
@pytest.mark.parametrize("snr", [0.1, 1e3, 1e8])
@pytest.mark.parametrize("unknown", [0.01, 0.5, 1])
def test_a_modal_belief_gives_what_a_plain_one_does(unknown, snr, antennas):
    rng, counts, rows = np.random.default_rng(1), np.array([3, 1, 5, 2, 4, 4]), np.array([0, 1, 2, 4, 5])
    waves = AntennaArray(1, antennas).centred_steering(rng.random((counts.sum(), 2)))
    factors = Factors(waves * np.sqrt(snr / antennas * rng.exponential(size=(len(waves), 1))).astype("f"), counts)
    weights = (complex_normal(rng, 5, 3, 5) * np.sqrt(1 - unknown)).astype(np.complex64)
    weights[1] = 0  # a user without a report
    modal = ModalBelief(ErrorModes(factors, np.full(len(waves), unknown)), rows, weights)
    plain = Belief(modal.estimates, modal.errors)
    assert np.abs(np.vecdot(modal.joint_beams(), plain.joint_beams())).min() > 0.999
    np.testing.assert_allclose(modal.expected_powers(), plain.expected_powers(), rtol=0.03, atol=0.05)
    for quick, literal in zip(modal.products(), plain.products(), strict=True):
        assert_close(quick, literal, 1e-4)


@pytest.mark.parametrize("cell", ["default", "munich"])
def test_the_shortcuts_of_joint_precoding_move_no_rate(cell, monkeypatch):
    keys = {"duration_s": 0.08, "cell.subbands": 4, "users.count": 16, "schemes": ["full-csit", "type2"]}
    keys |= {"csit.period_ms": 4}
    quick = of(run(keys, base=cell))
    monkeypatch.setattr(beliefs, "MOST_MODES_PER_ANTENNA", 0)
    monkeypatch.setattr(beliefs, "NEGLIGIBLE_SHARE", 0)
    literal = of(run(keys, base=cell))
    assert not quick.equals(literal)
    np.testing.assert_allclose(quick, literal, rtol=0.005)
