"""The spectral efficiencies of IMT-2020's two networks at 4 GHz, beside the companies' mean in 3GPP TR 37.910."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy import stats

import mmcell

out = Path("runs/imt2020")
DASK = None  # a scheduler's address, such as "tcp://head-node:8786", runs the seeds there
SEEDS = {"imt2020-indoor": 5, "imt2020-urban": 3}
COMPANIES = {"imt2020-indoor": (10.95, 0.36), "imt2020-urban": (11.04, 0.37)}  # Tables 5.4.1.1.1-1 and 5.4.1.2.1-1

rows = []
for name, seeds in SEEDS.items():
    scenario = mmcell.Scenario.load(name)
    summary = mmcell.sweep(scenario, {}, seeds=seeds, out=out / name, workers=2, dask=DASK).summary
    of_seeds = {"average": summary.net_mbps / scenario.network.cells, "5th percentile": summary.p5_mbps}
    for (metric, mbps), theirs in zip(of_seeds.items(), COMPANIES[name], strict=True):
        ours = mbps / scenario.cell.bandwidth_mhz
        interval = stats.t.ppf(0.975, len(ours) - 1) * ours.sem() if len(ours) > 1 else np.nan
        rows.append({"metric": metric, "network": name, "mmcell": ours.mean(), "±": interval, "3GPP": theirs})
table = pd.DataFrame(rows).set_index(["metric", "network"]).sort_index(ascending=[False, True])
print("In bit/s/Hz for each cell and for one user, with 95% intervals over the seeds.")
print(table.assign(ratio=table["mmcell"] / table["3GPP"]).round(3))

figure, axes = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")
for ax, (metric, label) in zip(
    axes, [("average", "Average of a cell"), ("5th percentile", "5th-percentile user")], strict=True
):
    part = table.loc[metric]
    part[["mmcell", "3GPP"]].plot.bar(ax=ax, yerr=[part["±"].fillna(0), 0 * part["3GPP"]], rot=0, xlabel="", capsize=4)
    ax.set(ylabel=f"{label} (bit/s/Hz)", ylim=(0, 1.3 * part[["mmcell", "3GPP"]].max(axis=None)))
figure.savefig(out / "imt2020.png")
