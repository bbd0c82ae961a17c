"""Net rate and feedback on the Munich walks as the array grows, beside the rate with free knowledge."""

from pathlib import Path

import matplotlib.pyplot as plt

import mmcell

out = Path("runs/array-size")
scenario = mmcell.Scenario.load("munich").set({"duration_s": 0.4, "cell.subbands": 4, "output.bound": True})
study = mmcell.sweep(scenario, {"cell.antennas": [32, 64, 128, 256]}, seeds=3, out=out, workers=2)
print(
    study.summary.pivot_table(["net_mbps", "geomean_mbps", "feedback_mbps"], "cell.antennas", "scheme")
    .round(1)
    .to_string()
)
print(*study.notes, sep="\n")

figure, (rate, feedback) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
mmcell.plot.merit(study, figure="net_mbps", ax=rate)
mmcell.plot.merit(study, figure="feedback_mbps", ax=feedback)
feedback.set_yscale("symlog", linthresh=1)  # logarithmic, but with room for covariance-JSDM's 0
feedback.set_ylim(-0.2, 2 * study.summary.feedback_mbps.max())
figure.savefig(out / "array-size.png")
