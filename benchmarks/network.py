"""The figures of docs/network.md. Name the tables to make only some of them."""

import argparse
import time
from contextlib import nullcontext
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from timing import in_new_process, peak_mb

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
HEXAGONS = mmcell.Scenario.load("umi").set({"network.layout": "hexagonal", "duration_s": 0.05})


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


def cost(keys: dict[str, Any]) -> dict[str, float]:
    scenario, start_s = HEXAGONS.set(keys), time.process_time()
    mmcell.run(scenario)
    links, cpu_s = scenario.network.cells * scenario.users.count, time.process_time() - start_s
    return {"links": links, "CPU s": cpu_s, "ms a link": 1e3 * cpu_s / links, "peak MB": peak_mb()}


def scaling() -> pd.DataFrame:
    """50 frames of `umi` under the three default schemes, each run in a new process."""
    sizes = [(0, 30), (1, 105), (1, 210)]
    keys = [{"network.rings": rings, "users.count": users} for rings, users in sizes]
    return pd.DataFrame([own | in_new_process(cost, own) for own in keys]).round(1)


def main() -> None:
    tables = {table.__name__: table for table in (munich, settings, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(tables))
    for name in parser.parse_args().tables or tables:
        print(f"\n{name}\n{tables[name]().to_string()}", flush=True)


if __name__ == "__main__":
    main()
