import numpy as np
import pytest
from jsdm.literal import complex_normal
from station.outlooks import EVERYWHERE, outlook_of

from mmcell.jsdm.factors import Factors
from mmcell.radio.roster import Roster
from mmcell.scenario.sections import Scheduler
from mmcell.station.precoding.precoders import expected_sinr
from mmcell.station.precoding.solvers import Solvers
from mmcell.station.precoding.zero_forcing import group_gains
from mmcell.station.scheduling.backlog import Backlog
from mmcell.station.scheduling.fairness import Fairness
from mmcell.station.scheduling.greedy import grown, zero_forcing_sets
from mmcell.station.scheduling.group_size import best_size, best_totals, user_sinr
from mmcell.station.scheduling.worth import LinkModel

SHANNON, CAPPED = LinkModel(0.0), LinkModel(0.0, gap=2.0, most_bits=4.0)


def waiting(bit_values, link=SHANNON):
    fairness = Fairness(Scheduler(), 1e-3, roster := Roster())
    roster.follow(tuple(range(len(bit_values))))
    fairness.rate[:] = 1 / np.array(bit_values)
    return Backlog(0.0, None, np.arange(len(bit_values)), fairness, 0.0, link.rate)


def known(channels, modes=None):
    return outlook_of(np.array(channels)[:, None].repeat(2, axis=1), modes)


@pytest.mark.parametrize("beams", [1, 4, 64])
def test_with_equal_gains_each_other_user_takes_one_dimension(beams):
    (kept, stray), users = group_gains(np.append(np.full(beams, 60.0), 0), 100), np.arange(1, beams + 1)
    np.testing.assert_allclose(user_sinr(kept, stray, 0.0), [*60 * (beams - users + 1), 0])
    np.testing.assert_allclose(user_sinr(kept, stray, 1.0)[:-1], 60 / (1 + 60 * (users - 1)))


def test_with_unequal_gains_it_predicts_the_mean_gain_of_zero_forcing():
    """The limit is within a few percent at 16 beams, and 300 draws of each user add 2%."""
    gains, rng = np.geomspace(100, 1, 16), np.random.default_rng(1)
    for users in (1, 4, 8, 12):
        h = complex_normal(rng, 300, users, 16) * np.sqrt(gains)
        kept = 1 / np.einsum("tkk->tk", np.linalg.inv(h @ h.conj().swapaxes(1, 2))).real
        assert kept.mean() == pytest.approx(group_gains(gains, 16)[0][users - 1], rel=0.08)


def test_reports_are_worth_less_the_more_they_leave_unknown():
    gains, unknown = group_gains(np.full((3, 8), 100.0), 8), np.array([0, 0.1, 0.5, 1])[:, None, None]
    totals = best_totals(*gains, unknown, np.array([8, 1, 1]))
    assert (np.diff(totals[:, 0]) < 0).all()
    np.testing.assert_allclose([totals[0, 1], *totals[-1]], np.log2([801, 101, 101, 101]))


def test_a_group_serves_the_number_of_members_that_is_worth_most():
    rng, chosen = np.random.default_rng(9), set()
    for _ in range(40):
        kept, stray = group_gains(-np.sort(-rng.exponential(300, 6)), 6)
        unknown, values, worth = rng.random(5) ** 4, rng.uniform(0.5, 1, 5), []
        for n in range(1, 6):
            sinr = user_sinr(kept * 9 / (7 + 2 * n), stray * 9 / (7 + 2 * n), unknown[:n].mean())[n - 1]
            worth.append(values[:n].sum() * np.log2(1 + sinr) - 3.5 / 2 * np.log2(7 + 2 * n))
        chosen.add(size := best_size(kept, stray, unknown, values, 9, 2, np.full(7, 0.5), SHANNON.rate))
        assert size == 1 + np.argmax(worth)
    assert len(chosen) > 2


def test_zero_forcing_serves_orthogonal_users_and_the_worthier_of_two_alike():
    outlook = known(100 * np.array([[1, 0, 0], [0, 1j, 0], [1j, 0.001, 0], [0, 0, 1]]))
    for weights, most, served in (
        ([1, 1, 2, 1], 4, [1, 2, 3]),
        ([2, 1, 1, 1], 4, [0, 1, 3]),
        ([1, 3, 1, 2], 2, [1, 3]),
    ):
        sets = zero_forcing_sets(waiting(weights), outlook, most, 9)
        assert [each.rows.tolist() for each in sets] == [served] * 2


@pytest.mark.parametrize("seed", range(8))
def test_the_greedy_set_and_the_rates_of_a_set_equal_their_literal_forms(seed):
    rng = np.random.default_rng(seed)
    h, weights = complex_normal(rng, 7, 5) * 10 ** rng.uniform(0, 1.5, (7, 1)), rng.uniform(0.5, 2, 7)

    def gains(users):
        return 1 / np.linalg.inv(h[users].conj() @ h[users].T + np.eye(len(users))).diagonal().real - 1

    def rates(users):
        beams = np.linalg.solve(h[users].T @ h[users].conj() + len(users) * np.eye(5), h[users].T)
        power = np.abs(h[users].conj() @ beams / np.linalg.norm(beams, axis=0)) ** 2
        return np.log2(1 + power.diagonal() / (power.sum(axis=1) - power.diagonal() + len(users)))

    order, outlook = [], known(h)
    for streams in range(1, 8):
        added = {k: weights[k] * np.log1p(gains([*order, k])[-1] / streams) for k in range(7) if k not in order}
        order.append(max(added, key=added.get))
    sets = [np.sort(order[:count]) for count in range(1, 8)]
    best = max(sets, key=lambda users: np.log1p(gains(users) / len(users)) @ weights[users])
    assert zero_forcing_sets(waiting(weights), outlook, 7, 7)[0].rows.tolist() == best.tolist()
    for users in sets:
        ranks = np.ones_like(users)
        powers = Solvers().pick(outlook, users, ranks).powers(outlook, EVERYWHERE)
        np.testing.assert_allclose(SHANNON.rate(expected_sinr(*powers, ranks, 1)).mean(axis=0), rates(users), rtol=2e-3)


@pytest.mark.parametrize("link", [SHANNON, CAPPED])
@pytest.mark.parametrize("seed", range(6))
def test_a_set_grows_by_the_user_who_adds_the_most_weighted_rate(seed, link):
    rng = np.random.default_rng(seed)
    gains, values = rng.exponential(3, (9, 9)) + np.diag(10 ** rng.uniform(0, 3, 9)), rng.uniform(0.5, 2, 9)

    def worth(users):
        among = gains[np.ix_(users, users)]
        sinr = among.diagonal() / (among.sum(axis=1) - among.diagonal() + len(users))
        return values[users] @ np.minimum(np.log2(1 + sinr / link.gap), link.most_bits)

    sets = [[8]]
    while len(sets) < 6:
        sets.append(max(([*sets[-1], new] for new in range(7) if new not in sets[-1]), key=worth))
    peak = next((at for at in range(5) if worth(sets[at + 1]) <= worth(sets[at])), 5)
    given = waiting(values, link), gains, np.array([8]), np.arange(7), 6
    assert grown(*given).tolist() == sets[peak] and grown(*given, fill=True).tolist() == sets[-1]


def test_a_link_with_a_cap_spends_a_strong_users_spare_snr_on_another():
    gains, nobody = np.array([[1e4, 100], [0, 30.0]]), np.arange(0)
    served = [grown(waiting([1, 1], link), gains, nobody, np.arange(2), 2) for link in (SHANNON, CAPPED)]
    assert [users.tolist() for users in served] == [[0], [0, 1]]


def test_errors_that_meet_the_other_beams_make_the_cautious_set_smaller():
    outlook = known(100 * np.eye(3), Factors(np.tile(100 * np.eye(3, dtype="F"), (3, 1)), np.full(3, 3)))
    assert [len(it.rows) for it in zero_forcing_sets(waiting(np.ones(3)), outlook, 3, 3)] == [3, 1]


@pytest.mark.parametrize(
    ("most_users", "most_layers", "ranks"), [(3, 6, [2, 1, 2]), (3, 4, [2, 1, 1]), (3, 3, [1, 1, 1]), (2, 6, [2, 1])]
)
def test_layers_are_added_by_their_worth_within_the_limits(most_users, most_layers, ranks):
    """All six layers are orthogonal. The second user's second one is too faint to be worth its power."""
    gains = np.array([[100, 70], [90, 0.1], [80, 60]])
    estimates = (gains[..., None] * np.eye(6).reshape(3, 2, 6)).reshape(3, 1, 2, 2, 3).repeat(2, axis=1)
    served, _ = zero_forcing_sets(waiting(np.ones(3)), outlook_of(estimates), most_users, most_layers)
    assert served.ranks.tolist() == ranks


def test_fairness_keeps_plain_means_at_first_and_then_forgets():
    """The second user has data only in every other frame. A first frame at the least rate counts for each."""
    fairness = Fairness(Scheduler(fairness_ms=10), 1e-3, roster := Roster())
    roster.follow(("a", "b"))
    for frame in range(8):
        fairness.record(np.arange(1 + frame % 2), np.array([frame % 2]), np.array([3.0]))
    np.testing.assert_allclose([fairness.rate, fairness.share], [[12.01 / 9, 12.01 / 5], [5 / 9, 1]])
    for _ in range(20):
        before = fairness.rate[0]
        fairness.record(np.arange(1), np.arange(0), np.zeros(0))
    assert fairness.rate[0] == pytest.approx(0.9 * before) and fairness.waited.tolist() == [21, 20]
