"""Nomadic users, and those who pass by them."""

import numpy as np
import pytest
from cells import scenario
from scipy import stats

from mmcell.channel.blockage import passers_by, transmission
from mmcell.channel.mobility import nomadic
from mmcell.scenario.sections import Blockage, Blocker
from mmcell.units import to_db

RARE = 0.001
"""A right process fails a test of its distribution with this chance."""
KEYS = {"users.count": 100, "users.stay_s": 20, "users.speed_mps": 1.4, "users.walk_s": 1, "users.dwell_s": 3}


@pytest.fixture(scope="module")
def walks():
    return list(nomadic(scenario(KEYS, {"duration_s": 300, "cell.boresight_deg": 90})))


def test_arrivals_are_poisson_and_stays_exponential_so_that_the_count_is_kept(walks):
    starts, ends = np.array([walk.times_s[[0, -1]] for walk in walks]).T
    assert (starts == 0).sum() == 100 and len({walk.user for walk in walks}) == len(walks)
    assert stats.kstest(np.diff(np.sort(starts[starts > 0])), "expon", args=(0, 0.2)).pvalue > RARE
    assert stats.kstest((ends - starts)[starts < 150], "expon", args=(0, 20)).pvalue > RARE
    assert (ends - starts).sum() / 300 == pytest.approx(100, abs=12)  # its deviation is √(100 × 2 × 20 / 300) = 3.7


def test_people_arrive_evenly_over_the_sector_and_stay_within_it(walks):
    x, y = np.array([walk.positions_m[0] for walk in walks]).T
    assert stats.kstest(x**2 + y**2, "uniform", args=(100, 9900)).pvalue > RARE
    assert stats.kstest(np.degrees(np.arctan2(y, x)), "uniform", args=(30, 120)).pvalue > RARE
    x, y = np.concatenate([walk.positions_m for walk in walks]).T
    assert np.hypot(x, y).max() <= 100 and np.abs(np.degrees(np.arctan2(x, y))).max() <= 60


def test_people_walk_at_their_speed_for_their_share_of_the_time(walks):
    spans = np.concatenate([np.diff(walk.times_s) for walk in walks])
    speeds = np.concatenate([np.linalg.norm(np.diff(walk.positions_m, axis=0), axis=1) for walk in walks]) / spans
    assert set(speeds.round(6)) == {0, 1.4}
    assert spans[speeds > 0].sum() / spans.sum() == pytest.approx(1 / 4, abs=0.012)  # 7,500 walks give 0.003


def test_a_longer_run_and_a_larger_crowd_start_with_the_same_walks(walks):
    longer = {walk.user: walk for walk in walks}
    for walk in nomadic(scenario(KEYS, {"duration_s": 30, "cell.boresight_deg": 90, "users.count": 5})):
        np.testing.assert_allclose([longer[walk.user].place_at(time_s) for time_s in walk.times_s], walk.positions_m)


def blocked_db(blockers, time_s, azimuths_deg):
    there = [each for each in blockers if each.start_s <= time_s < each.start_s + each.duration_s]
    return -to_db(transmission(there, (0,), np.zeros(len(azimuths_deg), int), np.radians(azimuths_deg)))


def test_each_direction_is_blocked_at_the_stated_rate_and_for_the_stated_time():
    settings = Blockage(rate_hz=2, duration_s=0.3, width_deg=90)
    blockers = list(passers_by(settings, 0, 5.0, 305.0, np.random.default_rng(1)))
    for azimuth_deg in (0, 180):
        hits = [each for each in blockers if blocked_db([each], each.start_s, [azimuth_deg])]
        assert len(hits) == pytest.approx(600, abs=3.5 * np.sqrt(600))
        assert stats.kstest(np.diff([each.start_s for each in hits]), "expon", args=(0, 0.5)).pvalue > RARE
        assert stats.kstest([each.duration_s for each in hits], "expon", args=(0, 0.3)).pvalue > RARE


def test_blockage_is_in_its_steady_state_from_the_start():
    """A direction has a Poisson number of blockers, with the mean `rate × duration`, as in an M/M/∞ queue."""
    settings, rng = Blockage(rate_hz=2, duration_s=0.3, width_deg=120, loss_db=10), np.random.default_rng(2)
    histories = [list(passers_by(settings, 0, 5.0, 5.4, rng)) for _ in range(1000)]
    for time_s in (5.0, 5.3):
        counts = np.concatenate([blocked_db(blockers, time_s, [10]) for blockers in histories]) / 10
        assert counts.mean() == pytest.approx(0.6, abs=3.5 * np.sqrt(0.6 / 1000))
        assert np.mean(counts == 0) == pytest.approx(np.exp(-0.6), abs=3.5 * np.sqrt(0.25 / 1000))


def test_blockers_cover_their_own_user_and_arc_and_their_losses_add():
    blockers = [
        Blocker(user="7", azimuth_deg=175, width_deg=30, loss_db=20),
        Blocker(loss_db=3),
        Blocker(user=9, loss_db=50),
    ]
    through = transmission(blockers, (2, 7), np.array([0, 1, 1, 1]), np.radians([175, -171, -169, 161]))
    np.testing.assert_allclose(-to_db(through), [3, 23, 3, 23])
