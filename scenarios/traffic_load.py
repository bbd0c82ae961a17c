"""The throughput that users perceive against the offered load, for five schemes on an NR link."""

from pathlib import Path

import matplotlib.pyplot as plt

import mmcell

out = Path("runs/traffic-load")
scenario = mmcell.Scenario.load(Path(__file__).with_name("downloads.toml"))
study = mmcell.sweep(scenario, {"traffic.load_mbps": [10, 25, 50, 75]}, seeds=3, out=out, workers=2)
print(study.summary.pivot_table("perceived_mbps", "traffic.load_mbps", "scheme", sort=False).round())

# Where many files are unfinished the queues are still growing, and perceived throughput depends on the run's length.
figure, (perceived, unfinished) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
mmcell.plot.merit(study, figure="perceived_mbps", ax=perceived)
mmcell.plot.merit(study, figure="unfinished_fraction", ax=unfinished)
figure.savefig(out / "traffic-load.png")
