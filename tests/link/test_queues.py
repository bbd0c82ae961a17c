from itertools import islice

import numpy as np
import pytest
from scipy import stats

from mmcell.link.nr import NrLink
from mmcell.link.queues import Queues, arrivals
from mmcell.link.rates import Shannon, Transmission
from mmcell.scenario.sections import Link, Traffic


def test_ftp3_files_are_poisson_and_meet_the_load():
    settings = Traffic(model="ftp3", load_mbps=20, file_mbytes=0.5)
    waits, bits = np.array(list(islice(arrivals(settings, np.random.default_rng(1)), 2000))).T
    assert (bits == 4e6).all() and stats.kstest(waits, "expon", args=(0, 0.2)).pvalue > 0.001


def test_constant_bit_rate_starts_within_its_first_period():
    settings = Traffic(model="cbr", load_mbps=3, packet_ms=10)
    (first, _), *rest = islice(arrivals(settings, np.random.default_rng(1)), 3)
    assert 0 < first < 0.01 and rest == [(0.01, 3e4)] * 2
    assert not list(arrivals(Traffic(model="cbr", load_mbps=0), np.random.default_rng(1)))


def test_packets_leave_in_order_and_what_is_late_is_dropped():
    queues = Queues(full_buffer=False)
    for deadline_s in (1.0, 2.0, 3.0):
        queues.offer("a", 0.0, 100.0, deadline_s)
    assert queues.settle(queues.take("a", 130), 1.0, arrived=True) == 130
    queues.expire("a", 2.0)
    assert queues.settle(queues.take("a", 500), 3.1, arrived=True) == 0
    ended = [(packet.delivered, packet.dropped, time_s, status) for packet, time_s, status in queues.ended]
    assert ended == [(100, 0, 1.0, "delivered"), (30, 70, 2.0, "dropped"), (0, 100, 3.1, "dropped")]
    assert not queues.has_data("a")


def test_shannon_carries_the_mean_mutual_information_or_what_there_is():
    queues = Queues(full_buffer=False)
    queues.offer(0, 0.0, 1e6, np.inf)
    queues.offer(1, 0.0, 50.0, np.inf)
    outcome = Shannon(queues).send(
        Transmission(0.0, 0.001, [0, 1], np.ones(2, int), np.array([[1, 7], [3, 3]]), np.ones(2), 100)
    )
    np.testing.assert_allclose([*outcome.delivered_bits, *outcome.granted, outcome.gross], [200, 50, 2, 2, 2.5])


@pytest.mark.parametrize("seed", range(6))
def test_any_history_conserves_bits_and_ends_each_packet_once(seed):
    rng, queues, packets, delivered = np.random.default_rng(seed), Queues(full_buffer=False), 0, 0.0
    link = NrLink(queues, Link(harq_attempts=2), seed) if seed % 3 else Shannon(queues)
    for time_s in (np.arange(300) / 1e3).tolist():
        for user in range(3):
            queues.expire(user, time_s)
            if rng.random() < 0.3:
                queues.offer(user, time_s, rng.exponential(4000), time_s + 0.008)
                packets += 1
            if rng.random() < 0.02:
                queues.close(time_s, user)
                link.forget(user, time_s)
        if users := [user for user in range(3) if link.wants(user, time_s)]:
            sinr, symbols = rng.exponential(10, (len(users), 2)), rng.choice([0, 300, 1000])
            frame = Transmission(
                time_s, time_s + 0.001, users, np.ones(len(users), int), sinr, np.full(len(users), 30), symbols
            )
            delivered += link.send(frame).delivered_bits.sum()
        held = queues.unsent_bits() + link.in_flight_bits()
        assert queues.offered == pytest.approx(delivered + queues.dropped + held, abs=1e-5)
    queues.close(0.3)
    assert len({id(packet) for packet, _, _ in queues.ended}) == len(queues.ended) == packets
    assert {status for _, _, status in queues.ended} == {"delivered", "dropped", "unfinished"}
