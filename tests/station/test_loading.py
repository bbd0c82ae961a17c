import numpy as np
import pytest
from jsdm.literal import complex_normal

from mmcell.station import loading
from mmcell.station.loading import GroupLoad
from mmcell.station.robust import Belief
from mmcell.station.user_sets import best_set, zero_forcing_sets


def rates_of(load, unknown, power, most):
    """Each user's bit/s/Hz for 1 to `most` users, with `power` times the stream power behind the gains."""
    gains = zip(load._kept[:most] * power, load._stray[:most] * power, strict=True)
    return np.array([loading._rate(kept, stray, unknown, others) for others, (kept, stray) in enumerate(gains)])


def known(channels):
    estimates = np.array(channels, np.complex64)[:, None]
    return Belief(estimates, estimates[:, :0])


@pytest.mark.parametrize("beams", [1, 4, 64])
def test_with_equal_gains_each_other_user_takes_one_dimension(beams):
    load, users = GroupLoad(np.append(np.full(beams, 30.0), 0), 100), np.arange(1, beams + 1)
    np.testing.assert_allclose(rates_of(load, 0.0, 2.0, 100), np.log2(1 + 60 * (beams - users + 1)))
    np.testing.assert_allclose(rates_of(load, 1.0, 2.0, 100), np.log2(1 + 60 / (1 + 60 * (users - 1))))


def test_with_unequal_gains_it_predicts_the_mean_gain_of_zero_forcing():
    """The limit is within a few percent at 16 beams, and 300 draws of each user add 2%."""
    gains, rng = np.geomspace(100, 1, 16), np.random.default_rng(1)
    predicted = 2 ** rates_of(GroupLoad(gains, 16), 0.0, 1.0, 16) - 1
    for users in (1, 4, 8, 12):
        h = complex_normal(rng, 300, users, 16) * np.sqrt(gains)
        kept = 1 / np.einsum("tkk->tk", np.linalg.inv(h @ h.conj().swapaxes(1, 2))).real
        assert kept.mean() == pytest.approx(predicted[users - 1], rel=0.08)


def test_reports_are_worth_less_the_more_they_leave_unknown():
    load = GroupLoad(np.full(8, 100.0), 8)
    gains = list(load.best_totals(np.array([0, 0.1, 0.5, 1]), 3, 8) - rates_of(load, 1.0, 1.0, 1)[0])
    assert (np.diff(gains) < 0).all() and gains[-1] == pytest.approx(0, abs=1e-12)
    assert -np.diff(load.best_totals(np.array([0, 1]), 1, 1)) == pytest.approx(np.log2(801 / 101))


def test_zero_forcing_serves_orthogonal_users_and_the_worthier_of_two_alike():
    belief = known(100 * np.array([[1, 0, 0], [0, 1j, 0], [1j, 0.001, 0], [0, 0, 1]]))
    for weights, most, served in (
        ([1, 1, 2, 1], 4, [1, 2, 3]),
        ([2, 1, 1, 1], 4, [0, 1, 3]),
        ([1, 3, 1, 2], 2, [1, 3]),
    ):
        assert [each.tolist() for each in zero_forcing_sets(belief, np.array(weights, float), most)] == [served] * 2


@pytest.mark.parametrize("seed", range(8))
def test_the_choice_of_users_equals_its_literal_form(seed):
    rng = np.random.default_rng(seed)
    h, weights = complex_normal(rng, 7, 5) * 10 ** rng.uniform(0, 1.5, (7, 1)), rng.uniform(0.5, 2, 7)

    def gains(users):
        return 1 / np.linalg.inv(h[users].conj() @ h[users].T + np.eye(len(users))).diagonal().real - 1

    def worth(users):
        beams = np.linalg.solve(h[users].T @ h[users].conj() + len(users) * np.eye(5), h[users].T)
        power = np.abs(h[users].conj() @ beams / np.linalg.norm(beams, axis=0)) ** 2
        return np.log2(1 + power.diagonal() / (power.sum(axis=1) - power.diagonal() + len(users))) @ weights[users]

    order = []
    for streams in range(1, 8):
        rates = {k: weights[k] * np.log1p(gains([*order, k])[-1] / streams) for k in range(7) if k not in order}
        order.append(max(rates, key=rates.get))
    sets = [np.sort(order[:count]) for count in range(1, 8)]
    best = max(sets, key=lambda users: np.log1p(gains(users) / len(users)) @ weights[users])
    assert zero_forcing_sets(known(h), weights, 7)[0].tolist() == best.tolist()
    assert best_set(known(h), weights, sets).tolist() == max(sets, key=worth).tolist()


def test_errors_that_meet_the_other_beams_make_the_cautious_set_smaller():
    estimates = known(100 * np.eye(3)).estimates
    belief = Belief(estimates, np.broadcast_to(estimates[:, 0], (3, 3, 3)))
    hopeful, cautious = zero_forcing_sets(belief, np.ones(3), 3)
    assert (len(hopeful), len(cautious)) == (3, 1) and len(best_set(belief, np.ones(3), [hopeful, cautious])) == 1


def test_a_group_serves_the_number_of_members_that_is_worth_most():
    rng, chosen = np.random.default_rng(9), set()
    for _ in range(40):
        load, unknown, values = GroupLoad(rng.exponential(300, 6), 6), rng.random(5) ** 4, rng.uniform(0.5, 1, 5)
        worth = [
            values[:n].sum() * rates_of(load, unknown[:n].mean(), 9 / (7 + 2 * n), n)[-1] - 3.0 / 2 * np.log2(7 + 2 * n)
            for n in range(1, 6)
        ]
        chosen.add(count := load.best_count(unknown, values, 9, 2, 7, 3.0))
        assert count == 1 + np.argmax(worth)
    assert len(chosen) > 2
