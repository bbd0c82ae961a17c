"""The base station decides from what has reached it, and from nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from cells import SCHEMES, SMALL, run, watched

from mmcell.channel.geometric import GeometricModel

CHANGE_S = 0.035
TDD = {"cell.duplex": "tdd", "cell.tdd_pattern": "DDDDDDSU", "csit.feedback": "sounding"}


class Changing(GeometricModel):
    def __call__(self, people):
        paths = super().__call__(people)
        if people.time_s < CHANGE_S:
            return paths
        return replace(paths, aod_az_rad=paths.aod_az_rad + 0.3, gain=paths.gain * 3, delay_s=paths.delay_s * 9)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"covariance.estimator": "tracked", "csit.feedback": "analog", "link.rate": "nr"},
        {"covariance.estimator": "sample", "csit.uplink_mbps": 5, "traffic.model": "cbr", "precoder.rf_chains": 3},
        TDD | {"csit.predictor": "wiener", "csit.delay_ms": 0, "hardware.phase_walk_deg": 10},
        TDD | {"precoder.rf_chains": 4, "link.rate": "nr"},
    ],
)
def test_a_later_channel_changes_no_earlier_decision(keys):
    """The sounding at 35 ms already hears the change, so only `tracked` may act on it in that frame."""
    shared = (SMALL, keys, {"schemes": SCHEMES, "channel.model": "plugin:model", "channel.update_ms": 5})
    before, frames = watched(*shared, plugins={"model": GeometricModel})
    after, changed = watched(*shared, plugins={"model": Changing})
    blind = 35 + (keys.get("covariance.estimator") != "tracked")
    for scheme in SCHEMES:
        pairs = zip(frames[scheme], changed[scheme], strict=True)
        same = [np.array_equal(a.served, b.served) and np.array_equal(a.beams, b.beams) for a, b in pairs]
        assert all(same[:blind]) and not all(same[blind:])
        assert any(len(frame.served) for frame in frames[scheme][:blind])
        assert not np.allclose(frames[scheme][35].channel, changed[scheme][35].channel)
    assert before.frames[before.frames.time_s < CHANGE_S].equals(after.frames[after.frames.time_s < CHANGE_S])


def test_a_report_is_used_only_after_its_delay():
    keys = {"covariance.estimator": "genie", "csit.delay_ms": 7, "scheduler.algorithm": "all", "duration_s": 0.01}
    _, frames = watched(SMALL, keys, {"users.speed_mps": 0.05})
    selective = [not np.allclose(frame.beams[0], frame.beams[1], atol=1e-4) for frame in frames["full-csit"]]
    assert selective == [False] * 7 + [True] * 3


def test_nobody_is_served_before_the_first_window_ends():
    frames = run(SMALL, {"schemes": SCHEMES}).frames
    first_s = np.where(frames.scheme == "beam-sweep", 0.002, 0.02)  # which waits only for its first reports
    assert ((frames.streams > 0) == (frames.time_s >= first_s)).all()
