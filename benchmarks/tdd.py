"""The figures of docs/tdd.md. Each is a net rate over covariance-JSDM's on the same radio, as a ratio of means."""

from typing import Any

import pandas as pd
from timing import print_tables

import mmcell
from mmcell.results.merit import confidence_interval

SEEDS = 3
SOUNDED = {
    "duration_s": 0.2,
    "cell.antennas": 64,
    "cell.subbands": 4,
    "cell.duplex": "tdd",
    "csit.feedback": "sounding",
}
MILLISECOND = {"cell.tdd_pattern": "DDDDDDSU"}
WIENER = {"csit.predictor": "wiener"}
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "munich": ("munich", {}),
    "munich, a tenth diffuse": ("munich", {"channel.diffuse_share": 0.1}),
    "hotspot": ("hotspot", {}),
    "umi": ("umi", {}),
}


def gains(cell: str, keys: dict[str, Any], variants: dict[str, dict[str, Any]]) -> dict[str, str]:
    """With its 95% interval over the seeds, and the share of the uplink that the soundings take."""
    own = {f"variants.{name}.{key}": value for name, variant in variants.items() for key, value in variant.items()}
    scenario = mmcell.Scenario.load(cell).set(SOUNDED | keys | own | {"schemes": ["covariance-jsdm", *variants]})
    summary = mmcell.sweep(scenario, {}, seeds=SEEDS).summary.set_index(["seed", "scheme"])
    rates, shares = summary.net_mbps.unstack(), summary.sounding_fraction.groupby("scheme").mean()
    baseline = rates.pop("covariance-jsdm")
    ratios = rates.mean() / baseline.mean()
    residuals = (rates - baseline.to_numpy()[:, None] * ratios.to_numpy()) / baseline.mean()
    halves = confidence_interval(residuals.std(), residuals.count())
    return {name: f"{ratios[name]:.2f} ± {halves[name]:.2f} ({shares[name]:.0%})" for name in variants}


def digital() -> pd.DataFrame:
    """`full-csit` on a digital array, at stated periods."""
    variants = {f"every {ms} ms": {"csit.period_ms": ms} for ms in (1, 5)}
    variants |= {f"predicted {ms} ms": WIENER | {"csit.period_ms": ms} for ms in (1, 2)}
    variants = {name: {"scheme": "full-csit"} | keys for name, keys in variants.items()}
    variants["free"] = {"scheme": "full-csit", "csit.feedback": "ideal"}
    return pd.DataFrame({name: gains(cell, keys | MILLISECOND, variants) for name, (cell, keys) in CASES.items()}).T


def billed() -> pd.DataFrame:
    """DDDSU with prediction, where the station chooses the periods and pays for them."""
    variants, rows = {f"{name} predicted": {"scheme": name} | WIENER for name in ("jsdm", "full-csit")}, {}
    for name in ("munich", "hotspot"):
        for chains in (None, 16, 4):
            own = variants | ({"Sweep": {"scheme": "beam-sweep"}} if chains else {})
            rows[name, chains or "digital"] = gains(name, {"precoder.rf_chains": chains}, own)
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    print_tables(__doc__, digital, billed)
