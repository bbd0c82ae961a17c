"""Logs and studies whose numbers are known by hand."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from mmcell import Scenario
from mmcell.results import FrameRow, RunLog, Study
from mmcell.results.folder import new_manifest, write_json
from mmcell.results.study import Outcome, points_of

CAUSES = ["bound", "covariance error", "CSIT noise and quantisation", "CSIT age", "training time"]


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    plt.close("all")


@pytest.fixture
def open_log():
    """Opens the log of four 1 ms frames of 100,000 symbols, the first two of them warm-up."""

    def make(out=None, changes=(), *, overwrite=False, inputs=()):
        scenario = Scenario(duration_s=0.004, schemes=["jsdm"], output={"warmup_s": 0.002, "interval_ms": 1})
        facts = {"bands": np.int64(3), "notes": ["Two users stand in the near field."]}
        return RunLog(scenario.set(dict(changes)), out, overwrite=overwrite, facts=facts, inputs=inputs)

    return make


@pytest.fixture
def user_rows():
    def make(**columns):
        plain = {"scheme": "jsdm", "user": 0, "time_s": 0.002, "duration_s": 0.001, "x_m": 3.0, "y_m": 4.0, "cell": 0}
        return plain | {"net_mbps": 0.0, "sinr_db": 10.0, "outage": False, "served": 1.0, "beam_deg": 90.0} | columns

    return make


@pytest.fixture
def make_result(open_log, user_rows):
    """A run with every table. In turn, its frames net 10, 20, 30 and 40 Mbit/s."""

    def make(out=None, changes=(), users=(0, 1)):
        with open_log(out, {"traffic.model": "cbr", "link.rate": "nr", **dict(changes)}) as log:
            for frame in range(4):
                time_s = frame / 1e3
                log.frame(FrameRow("jsdm", time_s, 10 * (frame + 1), 50, 2, 2000, 700, 500, 100, 30, queued_bits=1e6))
                log.users(
                    user_rows(user=users, time_s=time_s, x_m=[3 + frame, -6], net_mbps=[5, 30], beam_deg=[90, np.nan])
                )
            packets = {"scheme": "jsdm", "user": users, "time_s": 0.002, "bits": 100, "delivered_bits": [100, 0]}
            log.packets(packets | {"delay_s": [0.001, 0.002], "status": ["delivered", "dropped"]})
            log.table("bound", pd.DataFrame({"scheme": ["jsdm"], "net_mbps": [64.0]}))
            steps = {"net_mbps": [64.0, 54, 56, 40, 35], "loss_mbps": [0.0, 10, -2, 16, 5]}
            log.table("losses", pd.DataFrame({"scheme": "jsdm", "cause": CAUSES, **steps}))
            return log.finish(0.5)

    return make


@pytest.fixture
def make_study():
    """A study in which `rates(setting, seed)` gives each scheme's net rate, or None for a failure."""

    def make(vary, seeds, rates, folder=None, name="study"):
        manifest = new_manifest("sweep", {"name": name, "scenario": {"name": name}, "vary": vary, "seeds": seeds})
        outcomes = {}
        for point in points_of(vary, seeds):
            if net := rates(point.setting, point.seed):
                summary = pd.DataFrame({"scheme": list(net), "net_mbps": list(map(float, net.values()))})
                summary = summary.assign(feedback_mbps=summary.net_mbps / 10, p5_mbps=0.0)
                outcomes[point.name] = Outcome({"summary": summary})
            else:
                outcomes[point.name] = Outcome(error="it <b>broke</b>")
        if folder is not None:
            write_json(folder / "manifest.json", manifest)
        return Study(manifest, outcomes, folder)

    return make
