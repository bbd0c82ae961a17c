"""Beliefs against the Gaussian posterior, with full matrices in double precision."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from channel.scenes import assert_close
from jsdm.literal import complex_normal
from scipy.special import j0

from mmcell.feedback.reports import Estimate, Request
from mmcell.jsdm.factors import Factors, unit
from mmcell.jsdm.folding import halved
from mmcell.learning.covariances import Covariances
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.antennas import AntennaArray
from mmcell.radio.carrier import Frequencies
from mmcell.radio.coherence import Coherence
from mmcell.station import beliefs as beliefs_module
from mmcell.station.beliefs import MISMATCH, AgingBeliefs
from mmcell.station.first_stage import FirstStage
from mmcell.station.mmse import mmse_filter
from mmcell.units import LIGHT_MPS

ANTENNAS, SUBBANDS = 12, 3
SPEEDS_MPS = np.array([1.0, 0.5, 0.0])


@dataclass
class Report:
    user: int
    time_s: float
    beams: np.ndarray | None
    values: np.ndarray
    noise: np.ndarray


class Beliefs(AgingBeliefs):
    """With reports at the subbands themselves, so that interpolation plays no part."""

    def __init__(self, subbands, carrier_hz):
        super().__init__(Frequencies(subbands), Coherence(carrier_hz, 1e8))

    def receive(self, reports):
        for it in reports:
            request = Request(it.user, it.time_s, SUBBANDS, it.beams, it.noise, it.noise)
            super().receive(request, Estimate(it.values, it.noise, it.beams))

    def at(self, time_s, knowledge, rows, subbands=slice(SUBBANDS), beams=None):
        return super().at(time_s, knowledge, rows, subbands, beams)


@pytest.fixture(autouse=True)
def no_interpolation(monkeypatch):
    monkeypatch.setattr(beliefs_module, "interpolator", lambda bands, _, places: (np.eye(len(places), bands), 0.0, 1.0))


def knowledge_of(rng, snr=100.0, counts=(4, 2, 1), users=(0, 1, 2)):
    members = [complex_normal(rng, count, ANTENNAS) * np.sqrt(snr / ANTENNAS) for count in counts]
    covariances = Covariances(users, Factors.of(members, ANTENNAS), np.zeros((len(users), ANTENNAS)))
    return Knowledge(covariances, np.arange(len(users)), SPEEDS_MPS[: len(users)], np.zeros(len(users)))


def report_of(rng, user, dims, time_s=0.0):
    """Of `dims` orthonormal beams, or of the antennas."""
    beams = None if dims is None else np.linalg.qr(complex_normal(rng, ANTENNAS, dims))[0].T.astype(np.complex64)
    values = 10 * complex_normal(rng, SUBBANDS, dims or ANTENNAS)
    return Report(user, time_s, beams, values, rng.uniform(1, 3, dims or ANTENNAS))


def believed(knowledge, reports, time_s, **part):
    beliefs = Beliefs(SUBBANDS, 28e9)
    beliefs.receive(reports)
    return beliefs.at(time_s, knowledge, np.arange(len(knowledge.group)), **part)


def outer(rows):
    return rows.T @ rows.conj()


def posterior(modes, report, kept, mismatch):
    """The mean and the error's covariance, after a time in which the channel correlates by `kept`."""
    prior = outer(modes) + mismatch * np.trace(outer(modes)).real / ANTENNAS * np.eye(ANTENNAS)
    seen = np.eye(ANTENNAS) if report.beams is None else report.beams.conj()
    gain = kept * prior @ seen.conj().T @ np.linalg.inv(seen @ prior @ seen.conj().T + np.diag(report.noise))
    return report.values @ gain.T, prior - kept * gain @ seen @ prior


@pytest.mark.parametrize("dims", [(None, None, None), (2, 5, 1)])
@pytest.mark.parametrize("snr", [0.1, 100, 1e5])
@pytest.mark.parametrize("age_s", [0, 0.002])
def test_the_belief_is_the_mmse_estimate_from_report_age_and_covariance(age_s, snr, dims):
    """The white part that the covariance misses enters the mean, and is left out of the error.

    The error's modes are exact for even noise, and else while that part is weak: here, 3% of the noise at most.
    """
    rng = np.random.default_rng(1)
    knowledge, reports = knowledge_of(rng, snr), [report_of(rng, user, dim, 1.0) for user, dim in enumerate(dims)]
    if snr > 100:
        reports = [replace(report, noise=np.full(len(report.noise), 2.0)) for report in reports]
    beliefs = Beliefs(SUBBANDS, 28e9)
    beliefs.receive(reports)
    belief, shares = beliefs.at(1 + age_s, knowledge, np.arange(3)), beliefs.unknown_share(1 + age_s, knowledge)
    for user, report in enumerate(reports):
        modes, kept = knowledge.covariances.factors[user], j0(2 * np.pi * SPEEDS_MPS[user] * 28e9 / LIGHT_MPS * age_s)
        assert_close(belief.estimates[user], posterior(modes, report, kept, MISMATCH)[0], 1e-4)  # single precision
        error = posterior(modes, report, kept, 0.0)[1]
        assert_close(outer(belief.errors[user]), error, 0.003)
        assert shares[user] == pytest.approx(np.trace(error).real / knowledge.snr[user], rel=0.003)


def test_a_users_belief_does_not_depend_on_how_many_beams_the_others_report():
    rng = np.random.default_rng(2)
    knowledge, own = knowledge_of(rng, 1e6), report_of(rng, 1, 2)
    alone, among = (believed(knowledge, reports, 0.0) for reports in ([own], [report_of(rng, 0, 10), own]))
    assert_close(among.estimates[1], alone.estimates[1], 1e-5)
    assert_close(outer(among.errors[1]), outer(alone.errors[1]), 1e-3)


@pytest.mark.parametrize("age_s", [0.0042, 0.0105])
def test_a_useless_report_or_none_leaves_the_covariance(age_s):
    """At 1 m/s, `J0` first reaches 0 at 4.1 ms, and is positive again at 10.5 ms."""
    rng = np.random.default_rng(3)
    knowledge = knowledge_of(rng)
    belief = believed(knowledge, [report_of(rng, 0, None)], age_s)
    assert not belief.estimates.any()
    for user in range(3):
        assert_close(outer(belief.errors[user]), outer(knowledge.covariances.factors[user]), 1e-5)


@pytest.mark.parametrize("plane", [False, True])
@pytest.mark.parametrize("age_s", [0.001, 0.005])
def test_a_belief_within_beams_is_the_projected_one(plane, age_s, monkeypatch):
    """Plane waves are worked on in real arithmetic. After 5 ms, the first user's report is spent."""
    monkeypatch.setattr(beliefs_module, "NEGLIGIBLE_SHARE", -1)  # so that the literal form leaves nothing out
    rng, rows, dims = np.random.default_rng(4), np.array([2, 0]), np.array([1, 2])

    def vectors(count):
        drawn = complex_normal(rng, count, ANTENNAS).astype(np.complex64)
        return drawn + plane * drawn[:, ::-1].conj()

    knowledge = knowledge_of(rng)
    covariances = replace(knowledge.covariances, factors=Factors(3 * vectors(7), np.array([4, 2, 1])))
    knowledge, beliefs = replace(knowledge, covariances=covariances), Beliefs(SUBBANDS, 28e9)
    first = FirstStage(halved(vectors(3)), dims, ANTENNAS)
    for ports in ([2, 3, 1], [4, 1, 3]):
        beliefs.receive([replace(report_of(rng, user, b), beams=unit(vectors(b))) for user, b in enumerate(ports)])
        part, literal = (beliefs.at(age_s, knowledge, rows, slice(1, 3), beams) for beams in (first, None))
        assert beliefs._is_real(rows, first) == plane
        assert_close(part.estimates, literal.within(first.padded).estimates, 1e-5)
        assert_close(part.errors, literal.within(first.padded).errors, 1e-5)


@pytest.mark.parametrize("antennas", [12, 13])
def test_plane_waves_that_nearly_cancel_stay_fit_for_real_arithmetic(antennas):
    """Otherwise joint precoding falls back on the antennas, which is as right but several times slower."""
    modes = 100 * AntennaArray(1, antennas).centred_steering(np.array([[0, 0.2], [0, 0.2001], [0, -0.3]]))
    assert np.isrealobj(halved(mmse_filter(modes, True, None, np.ones(antennas), MISMATCH).modes))
    assert np.iscomplexobj(halved(mmse_filter(modes, False, None, np.ones(antennas), MISMATCH).modes))


@pytest.mark.parametrize("dims", [None, 3])
def test_whatever_came_before_the_belief_follows_from_the_last_reports_and_covariances(dims):
    rng, beliefs = np.random.default_rng(5), Beliefs(SUBBANDS, 28e9)
    knowledge, last = knowledge_of(rng), {user: report_of(rng, user, dims) for user in range(3)}
    beliefs.receive(last.values())
    for time_s in (np.arange(40) / 2000).tolist():
        if rng.random() < 0.15:
            knowledge = knowledge_of(rng, counts=rng.integers(0, 4, 3))
        for user in [0, 1, 2] if rng.random() < 0.7 else [rng.integers(3)]:
            new = report_of(rng, user, dims, time_s)
            changed = ["time_s", "values", *(name for name in ("beams", "noise") if rng.random() < 0.1)]
            last[user] = replace(last[user], **{name: getattr(new, name) for name in changed})
            beliefs.receive([last[user]])
        kept, fresh = beliefs.at(time_s, knowledge, np.arange(3)), believed(knowledge, last.values(), time_s)
        assert_close(kept.estimates, fresh.estimates, 1e-5)
        assert_close(*(np.array([outer(rows) for rows in belief.errors]) for belief in (kept, fresh)), 1e-4)


def test_a_groups_covariance_is_the_mean_of_its_members():
    knowledge = replace(knowledge_of(np.random.default_rng(6)), group=np.array([0, 1, 0]))
    users, groups = knowledge.covariances.factors, [knowledge.factors[at] for at in knowledge.factor_of_group]
    assert_close(outer(groups[0]), (outer(users[0]) + outer(users[2])) / 2, 1e-9)
    assert np.array_equal(groups[1], users[1]) and knowledge.sharers[knowledge.factor_of_group].tolist() == [2, 1]
