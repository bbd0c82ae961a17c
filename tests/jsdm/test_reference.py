"""Outside values: `reference.json` comes from a separate, literal reading of the paper, and sets the tolerances."""

import json
from pathlib import Path

import numpy as np
import pytest
from jsdm import literal
from numpy.testing import assert_allclose

from mmcell import jsdm, read_paths
from mmcell.jsdm.covariances import array_response
from mmcell.jsdm.precoding import invert, rates

REFERENCE = json.loads((Path(__file__).parent / "reference.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("case", REFERENCE["covariance"])
def test_covariance(case):
    covariance = jsdm.cluster_covariance(case["clusters_deg"], case["antennas"], spacing=case["spacing"])
    assert_allclose(covariance[:, 0], np.array(case["first_column_re_im"]) @ [1, 1j], atol=1e-8, rtol=0)


@pytest.mark.parametrize("case", REFERENCE["selection"])
def test_selection(case):
    """The first case lists user 2 for `greedy1`, who has no bin to itself: see the next test."""
    spectra = np.array(case["spectra"])
    assert jsdm.select(spectra, "greedy1") == [k for k, own in literal.alone(spectra, case["greedy1"]).items() if own]
    assert jsdm.select(spectra, "greedy2") == case["greedy2"]
    assert literal.q1(spectra, jsdm.select(spectra, "exact1"), np.ones(8)) == pytest.approx(case["best_q1"], abs=1e-12)
    assert len(jsdm.select(spectra, "exact2")) == case["best_count"]


def test_the_one_departure_from_the_reference_is_a_user_who_adds_exactly_nothing():
    """Step 3 of algorithm 1 asks for a strict rise, and in exact arithmetic this user brings none."""
    cases = REFERENCE["selection"]
    assert [case for case in cases if jsdm.select(case["spectra"], "greedy1") != case["greedy1"]] == cases[:1]
    spectra, ones = np.rint(1e4 * np.array(cases[0]["spectra"])).astype(int), [1] * 8
    assert literal.q1(spectra, [1, 4], ones) == literal.q1(spectra, [1, 2, 4], ones) == 45942


@pytest.mark.parametrize(("problem", "served"), [("1", [1]), ("2", [0, 1])])
@pytest.mark.parametrize("method", ["greedy", "exact"])
def test_the_papers_two_users(method, problem, served):
    spectra = [jsdm.flat_spectrum([(-0.1, 0.1), (0.2, 0.25)]), jsdm.flat_spectrum([(-0.1, 0.1), (-0.4, -0.3)])]
    assert jsdm.select(spectra, method + problem) == served


@pytest.fixture(scope="module")
def munich():
    """Each walker's direction sines and path gains at time 0, for an array that faces 60°."""
    rows = read_paths("builtin:munich-walks").rows.query("time_s == 0")
    rows = rows.assign(u=np.sin(np.radians(rows["aod_zen_deg"])) * np.sin(np.radians(rows["aod_az_deg"] - 60)))
    users = [own.dropna(subset="gain_db") for _, own in rows.groupby("user")]
    return [(own["u"].to_numpy(), 10 ** (own["gain_db"].to_numpy() / 10)) for own in users]


@pytest.mark.parametrize(
    "case", REFERENCE["munich_snapshot"], ids=lambda case: f"{case['algorithm']}-{case['antennas']}"
)
def test_munich_snapshot(munich, case):
    antennas, rng = case["antennas"], np.random.default_rng(1)
    spectra = [jsdm.path_spectrum(np.degrees(np.arcsin(u)), gains, antennas, floor_db=20) for u, gains in munich]
    selected = jsdm.select(spectra, case["algorithm"])
    assert selected == case["selected"]

    snr = 1.0 / (1.380649e-23 * 290 * 100e6 * 10**0.7)
    served = [munich[k] for k in selected]
    covariances = [jsdm.path_covariance(np.degrees(np.arcsin(u)), gains, antennas) for u, gains in served]
    beams = np.hstack(jsdm.slnr_prebeamformers(covariances, [1] * len(served), len(served) / snr))
    channels = [
        np.sqrt(gains) * np.exp(2j * np.pi * rng.random((300, len(u)))) @ array_response(u, antennas).T
        for u, gains in served
    ]
    sum_rate = rates(np.stack(channels, axis=-1), beams, np.array([snr])).sum(axis=-1).mean()
    assert sum_rate == pytest.approx(case["sum_rate"], rel=0.02)


@pytest.fixture(scope="module")
def common_scatterer():
    """Mean sum rates. Multiplexing has few spare dimensions, so its draws scatter, and it needs ten times as many."""
    rng, snr = np.random.default_rng(1), 10 ** (np.array(REFERENCE["common_scatterer"]["snr_db"]) / 10)
    covariances = [jsdm.cluster_covariance([(centre, 15), (0, 15)], 400) for centre in (-45, 60)]
    many = [jsdm.draw_channels(covariance, 50, 400, rng) for covariance in covariances]
    few = [group[:40] for group in many]
    everyone = np.concatenate(few, axis=-1)
    user_rates = {
        "full_csit_zf": rates(everyone, invert(everyone), snr),
        "orthogonalization_b100": jsdm.orthogonalization(covariances, few, snr, dims=[100, 100]),
        "multiplexing_b73_b52": jsdm.multiplexing(covariances, many, snr, ranks=[186, 164], dims=[73, 52]),
        "multiplexing_b50_b50": jsdm.multiplexing(covariances, many, snr, ranks=[186, 164], dims=[50, 50]),
    }
    return {name: values.sum(axis=-1).mean(axis=-1) for name, values in user_rates.items()}


def test_common_scatterer(common_scatterer):
    for name, found in common_scatterer.items():
        share = 0.10 if name.endswith("b50_b50") else 0.02
        # The reference is rounded to one decimal.
        assert_allclose(found, REFERENCE["common_scatterer"][name], rtol=share, atol=0.05, err_msg=name)


def test_orthogonalization_wins_at_low_snr_and_multiplexing_has_twice_its_slope(common_scatterer):
    turns, together = common_scatterer["orthogonalization_b100"], common_scatterer["multiplexing_b73_b52"]
    assert (turns > together).tolist() == [True, True, True, False, False, False]
    assert np.diff(turns)[-1] == pytest.approx(50 * np.log2(10), rel=0.01)
    assert np.diff(together)[-1] / np.diff(turns)[-1] == pytest.approx(2, rel=0.02)
