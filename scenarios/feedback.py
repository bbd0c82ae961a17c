"""Net rate and feedback in the hot spot, against the bits of a coefficient and against the uplink's capacity."""

from pathlib import Path

import matplotlib.pyplot as plt

import mmcell

out = Path("runs/feedback")
# The station chooses the report periods, so it fits them to the size of a report and to the uplink.
changes = {"duration_s": 0.28, "cell.antennas": 64, "cell.subbands": 4}
scenario = mmcell.Scenario.load("hotspot").set(changes)
grids = {"csit.bits": [2, 4, 8, 16], "csit.uplink_mbps": [0.3, 1, 3, 10, 30]}

figure, (rates, costs) = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
for (key, values), rate, cost in zip(grids.items(), rates, costs, strict=True):
    study = mmcell.sweep(scenario, {key: values}, seeds=3, out=out / key, workers=2)
    print(study.summary.pivot_table(["net_mbps", "geomean_mbps", "feedback_mbps"], key, "scheme").round(1).to_string())
    mmcell.plot.merit(study, key, "net_mbps", ax=rate)
    mmcell.plot.merit(study, key, "feedback_mbps", ax=cost)
figure.savefig(out / "feedback.png")
