"""The figures of docs/findings.md. Name the tables to make only some of them."""

import argparse
from typing import Any

import pandas as pd
from scipy import stats

import mmcell

COVARIANCE, JSDM, FULL, ADAPTIVE = "covariance-jsdm", "jsdm", "full-csit", "adaptive"
EVERYONE = {"scheduler.algorithm": "all", "duration_s": 0.2}
EVERY_FRAME = EVERYONE | {"csit.period_ms": 1.0, "csit.delay_ms": 0.0}


def study(name: str, keys: dict[str, Any], vary: dict[str, list[Any]], seeds: int = 1) -> pd.DataFrame:
    return mmcell.sweep(mmcell.Scenario.load(name).set(keys), vary, seeds, workers=2).summary


def by(summary: pd.DataFrame, key: str, figure: str = "net_mbps", across: str = "scheme") -> pd.DataFrame:
    """Means over the seeds."""
    return summary.pivot_table(figure, key, across, sort=False)


def estimators() -> pd.DataFrame:
    vary = {"covariance.window_ms": [20, 200], "covariance.estimator": ["genie", "tracked", "windowed", "sample"]}
    summary = study("munich", {"schemes": [COVARIANCE], "duration_s": 8.0}, vary)
    rates = by(summary, "covariance.window_ms", across="covariance.estimator")
    return 100 * rates.drop(columns="genie").div(rates.genie, axis=0)


def cells() -> pd.DataFrame:
    rows = {}
    for name in ("munich", "plaza", "hotspot", "mixed"):
        summary = study(name, {"schemes": [COVARIANCE, JSDM, ADAPTIVE], "duration_s": 1.0}, {}, seeds=4)
        means = summary.groupby("scheme", sort=False)[["net_mbps", "feedback_mbps"]].mean()
        rows[name] = pd.concat([means.net_mbps, means.feedback_mbps.iloc[1:].add_suffix(" feedback")])
    return pd.DataFrame(rows).T


def speed() -> pd.DataFrame:
    vary = {"users.speed_mps": [0.05, 0.2, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0]}
    keys = {"schemes": [COVARIANCE, JSDM, ADAPTIVE], "duration_s": 0.5}
    return by(study("hotspot", keys, vary, seeds=2), *vary)


def exact() -> pd.DataFrame:
    keys = EVERY_FRAME | {"covariance.estimator": "genie", "csit.noise": False, "schemes": [JSDM, FULL]}
    return by(study("munich", keys, {"csit.feedback": ["ideal", "analog"]}), "csit.feedback", "gross_mbps")


def age() -> pd.DataFrame:
    vary = {"csit.delay_ms": [0, 1, 2, 3, 5, 10]}
    keys = EVERY_FRAME | {"schemes": [COVARIANCE, JSDM, FULL, "type2", ADAPTIVE]}
    return by(study("munich", keys, vary), *vary, "gross_mbps")


def uplink() -> pd.DataFrame:
    vary = {"csit.uplink_mbps": [None, 100, 10]}
    return by(study("munich", EVERY_FRAME, vary), *vary)


def feedback() -> pd.DataFrame:
    vary = {"cell.antennas": [64, 128, 256]}
    return by(study("munich", EVERYONE | {"schemes": [JSDM, FULL, "type2"]}, vary), *vary, "feedback_mbps")


def waves() -> pd.DataFrame:
    def rates(keys: dict[str, Any]) -> pd.Series:
        return study("munich", {"schemes": [COVARIANCE], "duration_s": 2.0} | keys, {}, seeds=3).net_mbps

    kept = {}
    for name, spherical in (("plane", False), ("spherical", True)):
        true = rates({"channel.spherical": spherical, "covariance.estimator": "genie"})
        for estimator in ("windowed", "tracked"):
            learned = rates({"channel.spherical": spherical, "covariance.estimator": estimator})
            kept[f"{estimator}, {name} waves"] = learned / true
    for name, chains in (("digital array", None), ("64 RF chains", 64)):
        wide = {"covariance.estimator": "tracked", "cell.bandwidth_mhz": 400, "precoder.rf_chains": chains}
        kept[f"squint, {name}"] = rates(wide | {"channel.squint": True}) / rates(wide)
    shares = 100 * pd.DataFrame(kept)
    return pd.DataFrame({"share": shares.mean(), "interval": stats.t.ppf(0.975, len(shares) - 1) * shares.sem()})


def geometry() -> pd.DataFrame:
    vary = {"channel.update_ms": ["auto", 1]}
    return by(study("munich", {"duration_s": 1.0}, vary, seeds=2), *vary)


TABLES = {table.__name__: table for table in (estimators, cells, speed, exact, age, uplink, feedback, waves, geometry)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    for name in parser.parse_args().tables or TABLES:
        print(f"\n{name}\n{TABLES[name]().round(1).to_string()}", flush=True)


if __name__ == "__main__":
    main()
