"""Beliefs against the Gaussian posterior, with full matrices in double precision."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from channel.scenes import assert_close
from jsdm.literal import complex_normal
from scipy.special import j0
from station.outlooks import lone_belief

from mmcell.feedback.reports import Estimate
from mmcell.jsdm.factors import Factors, unit
from mmcell.learning.covariances import Covariances
from mmcell.learning.knowledge import Knowledge
from mmcell.radio.carrier import Frequencies
from mmcell.radio.coherence import Coherence
from mmcell.radio.layers import Ports
from mmcell.radio.roster import Roster
from mmcell.radio.signals import Request
from mmcell.station.beliefs import ageing
from mmcell.station.beliefs.ageing import MISMATCH, AgeingBeliefs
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


class Beliefs(AgeingBeliefs):
    """With reports at the subbands themselves, so that interpolation plays no part."""

    def __init__(self, subbands, carrier_hz):
        super().__init__(Frequencies(subbands), Coherence(carrier_hz, 1e8), Ports(), Roster())

    def receive(self, reports):
        for it in reports:
            request = Request(it.user, it.time_s, SUBBANDS, it.beams, it.noise, it.noise)
            super().receive(request, Estimate(it.values[:, None, None], it.noise, it.beams))

    def belief(self, time_s, knowledge):
        return lone_belief(self.at(time_s, knowledge), np.arange(len(knowledge.group)), slice(SUBBANDS))


@pytest.fixture(autouse=True)
def no_interpolation(monkeypatch):
    monkeypatch.setattr(ageing, "interpolator", lambda bands, _, places: (np.eye(len(places), bands), 0.0, 1.0))


def knowledge_of(rng, snr=100.0, counts=(4, 2, 1), users=(0, 1, 2)):
    members = [complex_normal(rng, count, ANTENNAS) * np.sqrt(snr / ANTENNAS) for count in counts]
    covariances = Covariances(users, Factors.of(members, ANTENNAS), np.zeros((len(users), ANTENNAS)))
    return Knowledge(
        covariances, np.arange(len(users)), SPEEDS_MPS[: len(users)], np.zeros(len(users)), np.ones(len(users), int)
    )


def report_of(rng, user, dims, time_s=0.0):
    """Of `dims` orthonormal beams, or of the antennas."""
    beams = None if dims is None else np.linalg.qr(complex_normal(rng, ANTENNAS, dims))[0].T.astype(np.complex64)
    values = 10 * complex_normal(rng, SUBBANDS, dims or ANTENNAS)
    return Report(user, time_s, beams, values, rng.uniform(1, 3, dims or ANTENNAS))


def believed(knowledge, reports, time_s):
    beliefs = Beliefs(SUBBANDS, 28e9)
    beliefs.receive(reports)
    return beliefs.belief(time_s, knowledge)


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
    belief, shares = beliefs.belief(1 + age_s, knowledge), beliefs.at(1 + age_s, knowledge).unknown_share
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


@pytest.mark.parametrize("age_s", [0.001, 0.005])
def test_a_belief_within_beams_is_the_projected_one(age_s):
    """After 5 ms, the first user's report is spent."""
    rng, rows, beliefs = np.random.default_rng(4), np.array([2, 0]), Beliefs(SUBBANDS, 28e9)
    knowledge, beams = knowledge_of(rng), unit(complex_normal(rng, 2, 3, ANTENNAS))
    beliefs.receive([report_of(rng, user, dims) for user, dims in enumerate([2, 3, 1])])
    part, whole = (lone_belief(beliefs.at(age_s, knowledge), rows, slice(1, 3), within) for within in (beams, None))
    assert_close(part.estimates, np.einsum("kfm,kbm->kfb", whole.estimates, beams.conj()), 1e-5)
    assert_close(part.errors, np.einsum("kem,kbm->keb", whole.errors, beams.conj()), 1e-5)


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
        kept, fresh = beliefs.belief(time_s, knowledge), believed(knowledge, last.values(), time_s)
        assert_close(kept.estimates, fresh.estimates, 1e-5)
        assert_close(*(np.array([outer(rows) for rows in belief.errors]) for belief in (kept, fresh)), 1e-4)


def test_a_groups_covariance_is_the_mean_of_its_members():
    knowledge = replace(knowledge_of(np.random.default_rng(6)), group=np.array([0, 1, 0]))
    users, groups = knowledge.covariances.factors, [knowledge.factors[at] for at in knowledge.factor_of_group]
    assert_close(outer(groups[0]), (outer(users[0]) + outer(users[2])) / 2, 1e-9)
    assert np.array_equal(groups[1], users[1])
