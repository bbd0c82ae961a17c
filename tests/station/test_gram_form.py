"""Precoding on the modes' Gram matrix, against the same on all antennas."""

import numpy as np
import pytest
from cells import FREE, of, run
from jsdm.literal import complex_normal
from station.outlooks import EVERYWHERE, outlook_of

from mmcell.jsdm.factors import Factors, unit
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.layers import flat, sent_layers
from mmcell.station.precoding import solvers
from mmcell.station.precoding.slnr import received_powers, slnr_beams, slnr_directions
from mmcell.station.precoding.slnr_gram import GramForm
from mmcell.station.precoding.solvers import Solvers

COUNTS, ROWS = np.array([3, 1, 5, 2, 4, 4]), np.array([0, 1, 2, 4, 5])
ONES = np.ones(5, int)


def drawn(rng, antennas, snr, unknown, calibration_rad=0.0, layers=1, polarizations=1):
    """Plane waves on an array with phase errors, and estimates that are mixes of them. The second user has none."""
    waves = AntennaArray(1, antennas).centred_steering(rng.random((COUNTS.sum(), 2)))
    waves = waves * np.exp(1j * calibration_rad * rng.normal(size=antennas))
    modes = Factors((waves * np.sqrt(snr / antennas * rng.exponential(size=(len(waves), 1)))).astype("F"), COUNTS)
    weights = complex_normal(rng, 6, 3, layers, polarizations, 5) * np.sqrt(1 - unknown)
    weights[1] = 0
    return outlook_of(weights @ modes.padded[:, None, None], modes, unknown)


@pytest.mark.parametrize("calibration_rad", [0, 0.1])
@pytest.mark.parametrize("antennas", [15, 40])
@pytest.mark.parametrize("snr", [2, 1e3, 1e6])
@pytest.mark.parametrize("unknown", [0.01, 0.5, 1])
def test_the_gram_form_gives_the_beams_and_powers_of_the_plain_one(unknown, snr, antennas, calibration_rad):
    outlook = drawn(np.random.default_rng(1), antennas, snr, unknown, calibration_rad)
    quick, belief = Solvers().pick(outlook, ROWS, ONES), outlook.belief(ROWS, ONES, EVERYWHERE)
    assert isinstance(quick, GramForm)
    beams = slnr_beams(belief)
    assert np.abs(np.vecdot(quick.beams(outlook, EVERYWHERE), beams)).min() > 0.999
    powers = np.broadcast_to(sum(quick.powers(outlook, EVERYWHERE)), (3, 5, 5))
    np.testing.assert_allclose(powers, sum(received_powers(belief, beams)), rtol=0.03, atol=0.05)


@pytest.mark.parametrize("ranks", [[2, 2, 2, 2, 2], [2, 1, 1, 2, 1]])
@pytest.mark.parametrize("snr", [2, 1e4])
@pytest.mark.parametrize("unknown", [0.01, 0.5, 1])
def test_so_it_does_with_layers_in_two_polarisations(unknown, snr, ranks):
    outlook, ranks = drawn(np.random.default_rng(1), 24, snr, unknown, layers=2, polarizations=2), np.array(ranks)
    quick, belief = Solvers().pick(outlook, ROWS, ranks), outlook.belief(ROWS, ranks, EVERYWHERE)
    assert isinstance(quick, GramForm)
    assert np.abs(np.vecdot(flat(quick.beams(outlook, EVERYWHERE)), flat(slnr_beams(belief)))).min() > 0.999
    directions = sent_layers(slnr_directions(*belief, ranks.sum()), ranks)
    literal = received_powers(belief, unit(flat(directions)).reshape(directions.shape))
    for found, wanted in zip(quick.powers(outlook, EVERYWHERE), literal, strict=True):
        np.testing.assert_allclose(np.broadcast_to(found, wanted.shape), wanted, rtol=0.03, atol=0.05)


def test_estimates_that_lie_outside_their_modes_are_worked_on_the_antennas():
    rng = np.random.default_rng(2)
    inside = drawn(rng, 40, 1e3, 0.1)
    outlook = outlook_of(inside.fresh + complex_normal(rng, 6, 3, 1, 1, 40), inside.modes, 0.1)
    found, literal = (
        Solvers().pick(outlook, ROWS, ONES).beams(outlook, EVERYWHERE),
        slnr_beams(outlook.belief(ROWS, ONES, EVERYWHERE)),
    )
    assert np.array_equal(found, literal)


def test_what_was_solved_before_changes_no_answer():
    rng, kept = np.random.default_rng(3), Solvers()
    first = drawn(rng, 40, 1e3, 0.1)
    for _ in range(40):
        modes = first.modes if rng.random() < 0.7 else drawn(rng, 40, 1e3, 0.1).modes
        outlook = outlook_of(complex_normal(rng, 6, 3, 5) @ modes.padded, modes, rng.choice([0.1, 0.5]))
        rows = ROWS[: rng.integers(3, 6)]
        again, fresh = (
            it.pick(outlook, rows, ONES[: len(rows)]).powers(outlook, EVERYWHERE) for it in (kept, Solvers())
        )
        assert np.array_equal(again, fresh)


@pytest.mark.parametrize("snr", [1e3, 1e4, 1e5, 1e6])
def test_users_on_one_and_the_same_path_are_expected_to_hear_each_other(snr):
    rng, powers = np.random.default_rng(3), np.array([1, 0.06, 0.004]) * snr
    waves = AntennaArray(1, 32).centred_steering(np.full((3, 2), 0.1)) * np.sqrt(powers / 32).astype("f")[:, None]
    weights = complex_normal(rng, 3, 2, 1)
    outlook = outlook_of(weights * waves[:, None], Factors(waves, np.ones(3, int)), 0.05)
    heard = powers * (np.abs(weights[..., 0].T) ** 2 + 0.05)
    found = sum(GramForm(outlook.modes, outlook.unknown, np.arange(3), ONES[:3], 1).powers(outlook, EVERYWHERE))
    np.testing.assert_allclose(found, heard[..., None].repeat(3, axis=2), rtol=0.05)


@pytest.mark.parametrize(("cell", "more"), [("default", {}), ("munich", {}), ("default", FREE)])
def test_the_gram_form_moves_no_rate(cell, more, monkeypatch):
    keys = {"duration_s": 0.08, "cell.subbands": 4, "users.count": 12, "schemes": ["full-csit", "type2"]}
    keys |= {"csit.period_ms": 4, "scheduler.algorithm": "all"} | more
    quick = of(run(keys, base=cell))
    monkeypatch.setattr(solvers, "MOST_MODES_PER_ANTENNA", 0)
    literal = of(run(keys, base=cell))
    assert not quick.equals(literal)
    np.testing.assert_allclose(quick, literal, rtol=0.005)
