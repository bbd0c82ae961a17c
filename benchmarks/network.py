"""The figures of docs/network.md and docs/imt2020.md. Name the tables to make only some of them."""

import time
from contextlib import nullcontext
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from timing import in_new_process, peak_mb, print_tables

import mmcell
from mmcell.air.interference import Interference
from mmcell.results.merit import confidence_interval

MUNICH = mmcell.Scenario.load("munich-three-cells").set({"duration_s": 0.4, "cell.subbands": 4})
SCHEMES = ["covariance-jsdm", "jsdm", "full-csit", "predictive"]
OTHER_SETTINGS: list[dict[str, Any]] = [
    {"users.count": 16},
    {"users.count": 16, "cell.antennas": 256},
    {"users.count": 16, "cell.element": "3gpp"},
    {"users.count": 16, "users.antennas": 4},
    {"users.count": 16, "link.rate": "nr"},
    {"users.count": 16, "cell.tx_power_dbm": 10},
]
HEXAGONS = {"network.layout": "hexagonal", "schemes": ["covariance-jsdm"], "output.bound": False}
URBAN_21 = {"network.rings": 1, "users.count": 210}
IDEALS: list[dict[str, Any]] = [{"link.receiver_pilots": None}, {"csit.noise": False}, {"link.rate": "shannon"}]
GEOMETRIES: list[dict[str, Any]] = [{"cell.spacing_wavelengths": 0.5}, {"channel.car_share": 0}]


def three_ways(keys: dict[str, Any], seeds: int) -> pd.DataFrame:
    """Summaries `as is`, `coordinated`, and `quiet`: with the same attachments, but no cell heard in another."""

    def silence(interference: Interference, time_s: float, frame_s: float) -> np.ndarray:
        return 0 * interference.at(time_s)[:, None]

    summaries = {}
    for seed in range(1, seeds + 1):
        for way in ("quiet", "as is", "coordinated"):
            own = {"seed": seed, "network.coordination": "covariance" if way == "coordinated" else "none"}
            with mock.patch.object(Interference, "over_frame", silence) if way == "quiet" else nullcontext():
                summaries[way, seed] = mmcell.run(MUNICH.set(keys | own)).summary.set_index("scheme")
    return pd.concat(summaries, names=["way", "seed"])


def with_interval(values: pd.Series, digits: int = 0) -> pd.Series:
    """Each scheme's mean over the seeds, and its 95% interval."""
    groups = values.groupby("scheme", sort=False)
    text = f"{{:.{digits}f}}".format
    return groups.mean().map(text) + " ± " + confidence_interval(groups.std(), groups.count()).map(text)


def effects(runs: pd.DataFrame, figure: str) -> dict[str, pd.Series]:
    """In per cent, paired by seed."""
    quiet, plain, coordinated = (runs[figure][way] for way in ("quiet", "as is", "coordinated"))
    return {
        "interference costs": with_interval(100 * (1 - plain / quiet), 1),
        "coordination adds": with_interval(100 * (coordinated / plain - 1), 1),
        "share won back": with_interval(100 * (coordinated - plain) / (quiet - plain), 1),
    }


def munich() -> pd.DataFrame:
    runs, rows = three_ways({"schemes": SCHEMES}, seeds=4), {}
    for figure, digits in {"geomean_mbps": 0, "net_mbps": 0, "p5_mbps": 0, "feedback_mbps": 1}.items():
        rows |= {(figure, way): with_interval(runs[figure][way], digits) for way in runs.index.unique("way")}
        if figure in ("geomean_mbps", "net_mbps"):
            rows |= {(figure, name): row for name, row in effects(runs, figure).items()}
    return pd.DataFrame(rows).T


def settings() -> pd.DataFrame:
    """Covariance-JSDM's geometric mean. Each seed draws half of the walkers."""
    rows = {}
    for keys in OTHER_SETTINGS:
        runs = three_ways({"schemes": SCHEMES[:1], "duration_s": 0.3} | keys, seeds=6)
        rows[str(keys)] = pd.DataFrame(effects(runs, "geomean_mbps")).iloc[0]
    return pd.DataFrame(rows).T


def cost(name: str, keys: dict[str, Any]) -> dict[str, float]:
    """The frame rate is that of the run's second half, so it leaves out the drop and the first covariance window."""
    scenario, cpu_s = mmcell.Scenario.load(name).set(keys), {}
    start_s = time.process_time()
    mmcell.run(scenario, progress=lambda done, total: cpu_s.update({done: time.process_time()}))
    late = [done for done in cpu_s if done >= max(cpu_s) / 2]
    frames_a_second = (late[-1] - late[0]) / (cpu_s[late[-1]] - cpu_s[late[0]])
    size = {"cells": scenario.network.cells, "users": scenario.users.count}
    return size | {"CPU s": time.process_time() - start_s, "frames a second": frames_a_second, "peak MB": peak_mb()}


def scaling() -> pd.DataFrame:
    """60 frames with 10 users a cell, each run in a new process."""
    rows = {}
    for name, keys in (("umi", HEXAGONS), ("imt2020-urban", {"output.warmup_s": 0})):
        for rings, users in ((1, 210), (2, 570)):
            size = {"network.rings": rings, "users.count": users, "duration_s": 0.06}
            rows[name, rings] = in_new_process(cost, name, keys | size)
    return pd.DataFrame(rows).T.round(1)


def efficiencies(name: str, keys: dict[str, Any], seeds: int) -> pd.DataFrame:
    """The average and the 5th percentile in bit/s/Hz, for each seed."""
    scenario = mmcell.Scenario.load(name).set(keys)
    summary = mmcell.sweep(scenario, {}, seeds=seeds).summary
    rates = {"average": summary.net_mbps / scenario.network.cells, "5th percentile": summary.p5_mbps}
    return pd.DataFrame(rates) / scenario.cell.bandwidth_mhz


def weak_links() -> pd.DataFrame:
    """What the default `network.detailed_cells` changes in 21 cells, in per cent and paired by seed."""
    rows = {}
    for name, keys in (("umi", HEXAGONS | {"users.count": 210}), ("imt2020-urban", URBAN_21)):
        keys = keys | {"link.rate": "shannon", "duration_s": 0.06, "output.warmup_s": 0.02}
        whole, few = (efficiencies(name, keys | own, seeds=3) for own in ({"network.detailed_cells": 21}, {}))
        changes = 100 * (few - whole) / whole.mean()
        rows[name] = pd.concat({"change": changes.mean(), "±": confidence_interval(changes.std(), changes.count())})
    return pd.DataFrame(rows).T.round(2)


def imt2020_causes() -> pd.DataFrame:
    """The means of 2 seeds with one assumption changed, over those as shipped."""
    rows, brief = {}, {"duration_s": 0.25, "output.warmup_s": 0.075}
    for name, size, changes in (("imt2020-indoor", {}, IDEALS), ("imt2020-urban", URBAN_21, IDEALS + GEOMETRIES)):
        shipped = efficiencies(name, brief | size, seeds=2).mean()
        for keys in changes:
            rows[name, str(keys)] = efficiencies(name, brief | size | keys, seeds=2).mean() / shipped
    return pd.DataFrame(rows).T.round(2)


if __name__ == "__main__":
    print_tables(__doc__, munich, settings, scaling, weak_links, imt2020_causes)
