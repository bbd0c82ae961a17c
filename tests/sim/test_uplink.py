import numpy as np

from mmcell.feedback.reports import Message
from mmcell.radio.duplex import Duplex
from mmcell.radio.signals import Probe, Request
from mmcell.scenario.sections import Csit
from mmcell.sim.bill import Bill
from mmcell.sim.clock import Clock, Phase
from mmcell.sim.uplink import Uplink


def arrivals(settings, users):
    """Each user reports 1,500 bits at 0, 1, 2 and 3 ms. Gives (user, measured, arrived), in ms, and the bits sent."""
    clock, log, bill = Clock(), [], Bill(1e5)
    uplink = Uplink(
        clock,
        settings,
        Duplex(),
        bill,
        lambda got, now: log.extend((it.request.user, it.request.time_s, now * 1e3) for it in got),
    )

    def train():
        for ms in range(4):
            yield clock.at(ms * 10**6, Phase.TRAINING)
            uplink.submit([Message(Request(user, ms, 1, None, np.ones(1), np.ones(1)), None, 1500) for user in users])

    clock.process(train())
    clock.run()
    return log, bill.report_bits


def test_an_unlimited_uplink_only_delays():
    assert arrivals(Csit(delay_ms=2), "a") == ([("a", ms, ms + 2) for ms in range(4)], 6000)


def test_reports_take_turns_and_a_newer_one_replaces_one_that_waits():
    log, bits = arrivals(Csit(delay_ms=0.25, uplink_mbps=1), "ab")
    assert log == [("a", 0, 1.75), ("b", 1, 3.25), ("a", 3, 4.75), ("b", 3, 6.25)]
    assert bits == 6000


def test_training_that_overflows_a_frame_goes_on_in_the_next_and_soundings_take_none_of_it():
    bill = Bill(frame_symbols=1000)
    for direction in ("downlink", "uplink"):
        bill.charge(Probe(direction, 0.0, np.arange(0), [], 1.0, direct=True, symbols=499 * 4))
    assert [bill.frame(8) for _ in range(3)] == [(1000, 0, 0), (996, 4, 0), (0, 8, 992)]
    assert bill.uplink_symbols == 499 * 4


def test_phases_order_one_tick():
    clock, log = Clock(), []
    for phase in reversed(Phase):
        clock.at(5, phase).callbacks.append(lambda _, phase=phase: log.append((clock.tick, phase)))
    clock.run()
    assert log == [(5, phase) for phase in Phase]
