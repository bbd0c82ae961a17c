"""The figures of docs/predictive.md. Name the tables to make only some of them."""

import argparse
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t as student

import mmcell
from mmcell.plugins import Belief
from mmcell.station.beliefs.outlook import UsersBelief
from mmcell.station.precoding.slnr import slnr_beams

COVARIANCE, PREDICTIVE, FREE = "covariance-jsdm", "predictive", "free"
COMMON = {
    "schemes": [COVARIANCE, PREDICTIVE],
    "covariance.estimator": "tracked",
    "csit.uplink_mbps": 3,
    "cell.subbands": 2,
    "duration_s": 0.3,
}
WITH_FREE = {
    "schemes": [COVARIANCE, PREDICTIVE, FREE],
    "variants.free.scheme": "full-csit",
    "variants.free.csit.feedback": "ideal",
}
INSTANTS = 0.5 + np.array([-1, 0, 1]) / 8**0.5
"""Of a frame. They have the variance of the whole frame."""
SMALL = {"cell.antennas": 64}
WALKING = {"users.dwell_s": 0}


def cell(name: str, keys: dict[str, Any]) -> mmcell.Scenario:
    return mmcell.Scenario.load(name).set(COMMON | keys)


def with_interval(values: list[float]) -> str:
    """The mean over the seeds, with its 95% interval if there are several."""
    if len(values) == 1:
        return f"{values[0]:.3f}"
    half = student.ppf(0.975, len(values) - 1) * np.std(values, ddof=1) / len(values) ** 0.5
    return f"{np.mean(values):.2f} ± {half:.2f}"


def compared(name: str, keys: dict[str, Any], seeds: int = 1) -> dict[str, Any]:
    """`predictive` against the other schemes of the same runs."""
    runs = [mmcell.run(cell(name, keys | {"seed": 1 + seed})).summary.set_index("scheme") for seed in range(seeds)]
    own = pd.DataFrame([summary.loc[PREDICTIVE] for summary in runs])

    def ratios(figure: str, other: str) -> list[float]:
        return [summary[figure][PREDICTIVE] / summary[figure][other] for summary in runs]

    return {
        "net_mbps": round(own.net_mbps.mean()),
        "over covariance": with_interval(ratios("net_mbps", COVARIANCE)),
        "worst seed": round(min(ratios("net_mbps", COVARIANCE)), 3),
        "geomean": with_interval(ratios("geomean_mbps", COVARIANCE)),
        "over free": with_interval(ratios("net_mbps", FREE)) if FREE in runs[0].index else "",
        "feedback_mbps": round(own.feedback_mbps.mean(), 2),
        "period_ms": round(own.report_period_ms.mean(), 1),
        "pilots_percent": round(100 * own.training_fraction.mean(), 2),
    }


def errors_db(scenario: mmcell.Scenario) -> tuple[float, float]:
    """The stated and the true error over the frames, as mean shares of a served and predicted user's power.

    The phase by which a user's whole channel turns within a frame harms no beam, so it is taken out.
    """
    beliefs, shares = [], []

    def precoder(belief: Belief) -> np.ndarray:
        beliefs[:] = [belief]
        users = UsersBelief(belief.estimates[:, :, None, None], belief.errors, np.ones(len(belief.errors), int))
        return slnr_beams(users)[:, :, 0]

    def observer(frame: mmcell.plugins.Frame) -> None:
        if frame.time_s < 0.1 or not beliefs or len(frame.served) != len(beliefs[0].errors):
            return
        belief, truth = beliefs.pop(), frame._truth
        true = np.array([truth.response(frame.time_s + scenario.frame_ms * at / 1e3, frame.served) for at in INSTANTS])[
            ..., 0, 0, :
        ]
        true *= np.exp(1j * np.angle(np.sum(true.conj() * true[1], axis=(2, 3), keepdims=True)))
        stated = np.mean(np.abs(belief.errors) ** 2, axis=2).sum(axis=1)
        missed = np.mean(np.abs(true - belief.estimates) ** 2, axis=(0, 2, 3))
        predicted = belief.estimates.any(axis=(1, 2)) & (truth.power[frame.served] > 0)
        shares.extend(np.column_stack([stated, missed])[predicted] / truth.power[frame.served][predicted, None])

    watched = scenario.set({"schemes": [PREDICTIVE], "precoder.method": "plugin:watch"})
    mmcell.run(watched, plugins={"watch": precoder}, observer=observer)
    stated_db, true_db = 10 * np.log10(np.mean(shares, axis=0))
    return stated_db, true_db


def munich() -> dict[Any, Any]:
    keys = WITH_FREE | {"duration_s": 2.0, "cell.subbands": 16}
    return {size: compared("munich", keys | {"cell.antennas": size}) for size in (256, 64)}


def costs() -> dict[Any, Any]:
    settings = ((8, 3), (8, 12), (8, 48), (5, 12), (3, 12))
    return {str(it): compared("munich", SMALL | {"csit.bits": it[0], "csit.period_ms": it[1]}) for it in settings}


def cells() -> dict[Any, Any]:
    names, diffuse = ("default", "plaza", "hotspot", "mixed"), {"channel.diffuse_share": 0.5, "duration_s": 0.25}
    clean = {name: compared(name, {}, seeds=4) for name in names}
    return clean | {f"{name}, diffuse": compared(name, diffuse, seeds=4 if name == "default" else 1) for name in names}


def speed() -> dict[Any, Any]:
    return {mps: compared("default", WALKING | {"users.speed_mps": mps}, seeds=4) for mps in (0.05, 1.5, 3, 4.5, 10)}


def realism() -> dict[Any, Any]:
    keys = SMALL | WITH_FREE
    changes = [{}, {"users.gait_sway": 0.2}, {"channel.spherical": True}, {"users.playback": 3}]
    changes += [{"channel.diffuse_share": share} for share in (0.1, 0.3, 0.5)]
    changes += [{"channel.diffuse_share": 0.1, "cell.antennas": 256, "duration_s": 0.2}]
    return {str(change): compared("munich", keys | change) for change in changes}


def errors() -> dict[Any, Any]:
    cases = [("munich", {}), ("munich", SMALL), ("munich", SMALL | {"csit.period_ms": 24, "duration_s": 1.0})]
    cases += [("munich", SMALL | {"users.gait_sway": 0.2}), ("munich", SMALL | {"channel.diffuse_share": 0.1})]
    cases += [("default", {}), ("plaza", {})]
    return {
        f"{name} {keys}": dict(zip(("stated", "true"), errors_db(cell(name, keys)), strict=True))
        for name, keys in cases
    }


TABLES = {table.__name__: table for table in (munich, costs, cells, speed, realism, errors)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(TABLES)}; all by default")
    for name in parser.parse_args().tables or TABLES:
        if name not in TABLES:
            parser.error(f"there is no table {name!r}")
        print(f"{name}\n{pd.DataFrame(TABLES[name]()).T.to_string()}\n", flush=True)
