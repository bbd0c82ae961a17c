"""The figures of docs/codebooks.md. Name the tables to make only some of them."""

import argparse

import numpy as np
import pandas as pd

import mmcell
from mmcell.plugins import Belief
from mmcell.station.beliefs.outlook import UsersBelief
from mmcell.station.precoding.slnr import slnr_beams

TRIED = {"type2-r16": (1, 4, 6, 8), "type2-r17": (1, 2, 3, 4), "type2-r18": (1, 5, 7, 9)}
KEYS = {"duration_s": 0.2, "covariance.estimator": "tracked"}
CELLS = {
    "munich 64": ("munich", {"cell.antennas": 64}),
    "munich 256": ("munich", {}),
    "hotspot": ("hotspot", {}),
}
SEEDS = (1, 2, 3)


def combinations() -> pd.DataFrame:
    """Each combination's net rate over covariance-JSDM's, with its standard error over the seeds; and its feedback."""
    variants = {
        f"{scheme} {number}": {"scheme": scheme, "csit": {"type2_combination": number}}
        for scheme, numbers in TRIED.items()
        for number in numbers
    }
    keys, rows = KEYS | {"variants": variants, "schemes": ["covariance-jsdm", *variants]}, []
    for cell, (name, own) in CELLS.items():
        for seed in SEEDS:
            summary = mmcell.run(mmcell.Scenario.load(name).set(keys | own | {"seed": seed})).summary
            rows.append(summary.assign(cell=cell, gain=summary.net_mbps / summary.net_mbps[0]))
            print(rows[-1][["cell", "scheme", "gain", "geomean_mbps", "feedback_mbps"]], flush=True)
    by_variant = pd.concat(rows).groupby(["cell", "scheme"], sort=False)
    return by_variant.agg(
        gain=("gain", "mean"),
        error=("gain", "sem"),
        feedback_mbps=("feedback_mbps", "mean"),
        period_ms=("report_period_ms", "mean"),
        sgcs=("sgcs", "mean"),
    )


def errors_db(scenario: mmcell.Scenario) -> tuple[float, float]:
    """The stated and the true error of one scheme's belief, as mean shares of a served user's power.

    A report leaves out the phase that all antennas share, so each estimate is first turned onto the true channel.
    """
    beliefs, shares = [], []

    def precoder(belief: Belief) -> np.ndarray:
        beliefs[:] = [belief]
        users = UsersBelief(belief.estimates[:, :, None, None], belief.errors, np.ones(len(belief.errors), int))
        return slnr_beams(users)[:, :, 0]

    def observer(frame: mmcell.plugins.Frame) -> None:
        if frame.time_s < scenario.duration_s / 2 or not beliefs or len(frame.served) != len(beliefs[0].errors):
            return
        belief, true = (
            beliefs.pop(),
            frame._truth.response(frame.time_s + scenario.frame_ms / 2e3, frame.served)[:, :, 0, 0],
        )
        turned = belief.estimates * np.exp(1j * np.angle(np.vecdot(belief.estimates, true)))[..., None]
        stated = np.mean(np.abs(belief.errors) ** 2, axis=2).sum(axis=1)
        missed, power = np.mean(np.abs(true - turned) ** 2, axis=(1, 2)), frame._truth.power[frame.served]
        reported = belief.estimates.any(axis=(1, 2)) & (power > 0)
        shares.extend(np.column_stack([stated, missed])[reported] / power[reported, None])

    mmcell.run(scenario.set({"precoder.method": "plugin:watch"}), plugins={"watch": precoder}, observer=observer)
    stated_db, true_db = 10 * np.log10(np.mean(shares, axis=0))
    return stated_db, true_db


def errors() -> pd.DataFrame:
    """On the Munich walks, and on the same walks 25 times slower."""
    rows = {}
    for playback in (1.0, 0.04):
        for scheme in TRIED:
            keys = KEYS | {"duration_s": 0.12, "cell.antennas": 64, "users.playback": playback, "schemes": [scheme]}
            rows[playback, scheme] = errors_db(mmcell.Scenario.load("munich").set(keys))
    return pd.DataFrame(rows, index=["stated_db", "true_db"]).T


if __name__ == "__main__":
    tables = {"combinations": combinations, "errors": errors}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"of {', '.join(tables)}")
    for table in parser.parse_args().tables or tables:
        print(tables[table]().round(3).to_string())
