"""The tables of docs/findings.md, as Markdown. Name some to make only those; all of them take about half an hour.

Every figure is a mean over seeds ± its 95% confidence interval. A ratio is taken seed by seed.
"""

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t as student

import mmcell

COVARIANCE, JSDM, ADAPTIVE, FULL, PREDICTIVE = "covariance-jsdm", "jsdm", "adaptive", "full-csit", "predictive"
MAIN = [COVARIANCE, JSDM, ADAPTIVE, FULL, PREDICTIVE]
EVERY = [*MAIN, "type2", "type2-r16", "type2-r17", "type2-r18"]
SHORT = {"duration_s": 0.4, "cell.subbands": 4}
TRACKED = {"covariance.estimator": "tracked"}
Table = dict[str, dict[str, str]]


def runs(cell: str, *keys: dict[str, Any], seeds: int = 3) -> pd.DataFrame:
    """The summaries as `[seed, (figure, scheme)]`."""
    scenario = mmcell.Scenario.load(cell).set({key: value for part in keys for key, value in part.items()})
    study = mmcell.sweep(scenario, {}, seeds, workers=2)
    if not study.finished:
        raise RuntimeError(study.failures.traceback.iloc[0])
    return study.summary.pivot(index="seed", columns="scheme")


def mean(samples: pd.Series, digits: int = 0, sign: str = "") -> str:
    margin = student.ppf(0.975, samples.count() - 1) * samples.sem()
    return f"{samples.mean():{sign},.{digits}f} ± {margin:,.{digits}f}"


def ratio(samples: pd.Series, baseline: pd.Series) -> str:
    return mean(samples / baseline, 2)


def change(samples: pd.Series, baseline: pd.Series) -> str:
    """In percent."""
    return mean(100 * (samples / baseline - 1), 1, "+")


def variants(**each: dict[str, Any]) -> dict[str, Any]:
    return {f"variants.{name}.{key}": value for name, keys in each.items() for key, value in keys.items()}


def against_covariance(found: pd.DataFrame, schemes: list[str]) -> dict[str, str]:
    """Covariance-JSDM's net rate; and the others' as multiples of it, each with its feedback in brackets."""
    baseline, feedback = found.net_mbps[COVARIANCE], found.feedback_mbps.mean()
    others = {it: f"{ratio(found.net_mbps[it], baseline)} ({float(f'{feedback[it]:.2g}'):g})" for it in schemes[1:]}
    return {COVARIANCE: mean(baseline)} | others


def cells() -> Table:
    table = {}
    for cell in ("munich", "plaza", "default", "umi", "hotspot", "mixed"):
        found = runs(cell, SHORT, TRACKED if cell == "munich" else {}, {"schemes": MAIN}, seeds=4)
        fair = found.geomean_mbps
        table[f"`{cell}`, net rate"] = against_covariance(found, MAIN)
        table[f"`{cell}`, geometric mean"] = {it: ratio(fair[it], fair[COVARIANCE]) for it in MAIN}
        table[f"`{cell}`, geometric mean"][COVARIANCE] = mean(fair[COVARIANCE])
    return table


def speed() -> Table:
    schemes, keys = [COVARIANCE, JSDM, ADAPTIVE], {"duration_s": 0.2}
    found = {
        it: runs("hotspot", SHORT, keys, {"schemes": schemes, "users.speed_mps": it}) for it in (0.2, 0.5, 1, 2, 3)
    }
    return {f"{speed_mps} m/s": against_covariance(each, schemes) for speed_mps, each in found.items()}


def estimators() -> Table:
    table, names = {}, ("tracked", "windowed", "sample")
    for window_ms in (20, 200):
        each = {it: {"scheme": COVARIANCE, "covariance.estimator": it} for it in ("genie", *names)}
        keys = {"duration_s": 2, "covariance.window_ms": window_ms, "schemes": list(each)}
        rates = runs("munich", SHORT, keys, variants(**each)).net_mbps
        table[f"{window_ms} ms"] = {it: mean(100 * rates[it] / rates.genie, 1) for it in names}
    return table


def waves() -> Table:
    """The share of covariance-JSDM's rate that is kept, in percent."""

    def rates(*keys: dict[str, Any]) -> pd.Series:
        return runs("munich", SHORT, {"schemes": [COVARIANCE], "duration_s": 2}, *keys).net_mbps[COVARIANCE]

    table, curved = {}, {"channel.spherical": True}
    true = rates(curved, {"covariance.estimator": "genie"})
    for estimator in ("windowed", "tracked"):
        learned = rates(curved, {"covariance.estimator": estimator})
        table[f"Spherical waves: `{estimator}`, of `genie`"] = {COVARIANCE: mean(100 * learned / true, 1)}
    for name, chains in (("a digital array", None), ("64 RF chains", 64)):
        wide = TRACKED | {"cell.bandwidth_mhz": 400, "precoder.rf_chains": chains, "duration_s": 0.5}
        kept = rates(wide, {"channel.squint": True}) / rates(wide)
        table[f"400 MHz on {name}: with squint, of without"] = {COVARIANCE: mean(100 * kept, 1)}
    return table


def walkers() -> Table:
    """What a referee would change in the headline about walkers."""
    changes: dict[str, dict[str, Any]] = {
        "None": {},
        "24 of the 32 users, drawn by the seed": {"users.count": 24},
        "64 antennas": {"cell.antennas": 64},
        "A 16 × 16 array": {"cell.antennas": [16, 16]},
        "32 RF chains": {"precoder.rf_chains": 32, "duration_s": 0.2},
        "Everyone is served": {"scheduler.algorithm": "all"},
        "`windowed` covariances": {"covariance.estimator": "windowed"},
        "20 dB less power": {"cell.tx_power_dbm": 10},
        "The NR link": {"link.rate": "nr"},
        "Spherical waves": {"channel.spherical": True},
        "A tenth of the power diffuse, and a gait": {"channel.diffuse_share": 0.1, "users.gait_sway": 0.2},
        "Reports 4 ms late": {"csit.delay_ms": 4},
        "Frames of 0.25 ms, and no delay": {"frame_ms": 0.25, "csit.delay_ms": 0, "duration_s": 0.2},
        "Feedback for free": {"csit.uplink_price": 0},
        "64 antennas, no delay, and feedback for free": {
            "cell.antennas": 64,
            "csit.delay_ms": 0,
            "csit.uplink_price": 0,
        },
        "The geometry updated every 1 ms": {"channel.update_ms": 1},
    }
    schemes = [COVARIANCE, JSDM, FULL, PREDICTIVE]
    return {
        name: against_covariance(runs("munich", SHORT, TRACKED, {"schemes": schemes, "duration_s": 0.3}, keys), schemes)
        for name, keys in changes.items()
    }


def seated() -> Table:
    """What a referee would change in the headline about seated people."""
    changes: dict[str, dict[str, Any]] = {
        "None": {},
        "Algorithm 1": {"scheduler.algorithm": "greedy1"},
        "Users are not grouped": {"scheduler.group_similarity": 1},
        "True covariances": {"covariance.estimator": "genie"},
        "Block diagonalization": {"precoder.prebeamformer": "bd"},
        "32 antennas": {"cell.antennas": 32},
        "12 RF chains": {"precoder.rf_chains": 12},
        "20 dB less power": {"cell.tx_power_dbm": 10},
        "The NR link": {"link.rate": "nr"},
        "A delay spread of 300 ns": {"channel.cluster_delay_ns": 300},
        "An uplink of 2 Mbit/s": {"csit.uplink_mbps": 2},
        "Two people in each group": {
            "channel.groups": [{"users": 2, "clusters_deg": [[it, 8]]} for it in (-35, 0, 35)]
        },
    }
    schemes = [COVARIANCE, JSDM]
    return {
        name: against_covariance(runs("hotspot", SHORT, {"schemes": schemes, "duration_s": 0.2}, keys), schemes)
        for name, keys in changes.items()
    }


def periods() -> Table:
    """Net rate less feedback: `auto` against the best fixed period that it may choose."""
    cases: dict[str, tuple[str, dict[str, Any], list[Any]]] = {
        "`hotspot`, 0.05 m/s": ("hotspot", {}, [1, 2, 3, 5, 10]),
        "`hotspot`, 0.5 m/s": ("hotspot", {"users.speed_mps": 0.5}, [1, 2, 4]),
        "`hotspot`, 1 m/s": ("hotspot", {"users.speed_mps": 1}, [1, 2, 4]),
        "`mixed`": ("mixed", {}, [1, "coherence"]),
        "`default`": ("default", {}, [1, 2, 3, 4, "coherence"]),
        "`munich`": ("munich", {}, [1, 2, 3, "coherence"]),
    }
    table: Table = {}
    for name, (cell, keys, periods_ms) in cases.items():
        table[name] = {}
        for scheme in (JSDM, FULL):
            worth = _less_feedback(cell, keys, scheme, scheme, periods_ms)
            best = worth.drop(columns=scheme).mean().idxmax()
            table[name][scheme] = f"{change(worth[scheme], worth[best])} (best: {best.removeprefix('at')})"
    table["`mixed`, `adaptive` against any period"] = {}
    for scheme in (JSDM, FULL):
        worth = _less_feedback("mixed", {}, ADAPTIVE, scheme, [1, 2, 3, 5, 10])
        best = worth.drop(columns=ADAPTIVE).mean().idxmax()
        text = f"{change(worth[ADAPTIVE], worth[best])} (best: {best.removeprefix('at')})"
        table["`mixed`, `adaptive` against any period"][scheme] = text
    return table


def _less_feedback(cell: str, keys: dict[str, Any], automatic: str, fixed: str, periods_ms: list[Any]) -> pd.DataFrame:
    each = {f"at{period}": {"scheme": fixed, "csit.period_ms": period} for period in periods_ms}
    found = runs(cell, SHORT, keys, variants(**each), {"duration_s": 0.16, "schemes": [automatic, *each]})
    return found.net_mbps - found.feedback_mbps


def subbands() -> Table:
    """The change in net rate from 32 subbands to 4, at 64 antennas."""
    table = {}
    for cell in ("munich", "plaza", "default", "umi", "hotspot", "mixed"):
        keys = {"schemes": EVERY, "cell.antennas": 64, "duration_s": 0.16}
        few, many = (runs(cell, keys, {"cell.subbands": count}, seeds=4).net_mbps for count in (4, 32))
        table[f"`{cell}`"] = {scheme: change(few[scheme], many[scheme]) for scheme in EVERY}
    return table


def duration() -> Table:
    """The change in net rate from a run of 5 s to one of 1 s, with people who stay put."""
    table, schemes = {}, [COVARIANCE, JSDM, FULL]
    for cell, keys in (("default", {"users.speed_mps": 0, "users.stay_s": 1e6}), ("hotspot", {"cell.antennas": 32})):
        common = {"schemes": schemes, "cell.antennas": 64, "cell.subbands": 2} | keys
        short, long = (runs(cell, common, {"duration_s": length_s}, seeds=4).net_mbps for length_s in (1, 5))
        table[f"`{cell}`"] = {scheme: change(short[scheme], long[scheme]) for scheme in schemes}
    return table


def free() -> Table:
    """Each scheme's geometric mean in `default`, against its own with free knowledge."""
    paid = runs("default", SHORT, {"schemes": EVERY, "duration_s": 0.3}, seeds=10).geomean_mbps
    keys = {"covariance.estimator": "genie", "csit.feedback": "ideal", "schemes": [COVARIANCE, JSDM, FULL]}
    unpaid = runs("default", SHORT, keys, {"duration_s": 0.3}, seeds=10).geomean_mbps
    own = {COVARIANCE: COVARIANCE, JSDM: JSDM, ADAPTIVE: JSDM}  # with free knowledge, the rest are all full CSIT
    return {"Change (%)": {it: change(paid[it], unpaid[own.get(it, FULL)].replace(0, np.nan)) for it in EVERY}}


TABLES: dict[str, Callable[[], Table]] = {
    table.__name__: table
    for table in (cells, walkers, seated, speed, estimators, waves, periods, subbands, duration, free)
}


def markdown(table: Table) -> str:
    heads = list(next(iter(table.values())))
    rows = [["", *(f"`{head}`" for head in heads)], ["---"] * (1 + len(heads))]
    rows += [[name, *(cells[head] for head in heads)] for name, cells in table.items()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(TABLES))
    warnings.simplefilter("ignore", mmcell.ModelWarning)
    for name in parser.parse_args().tables or TABLES:
        print(f"\n{name}\n{markdown(TABLES[name]())}", flush=True)


if __name__ == "__main__":
    main()
