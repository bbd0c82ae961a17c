"""On the Munich walks, a long covariance window saves sounding, but its angles are stale unless they are tracked."""

from pathlib import Path

import matplotlib.pyplot as plt

import mmcell

out = Path("runs/window")
# The default warm-up grows with the window. A fixed one has every point measured over the same stretch of the walks.
changes = {"duration_s": 1.0, "output.warmup_s": 0.2, "cell.subbands": 4, "schemes": ["covariance-jsdm", "jsdm"]}
vary = {"covariance.window_ms": [20, 50, 100, 200], "covariance.estimator": ["windowed", "tracked"]}
study = mmcell.sweep(mmcell.Scenario.load("munich").set(changes), vary, out=out, workers=2)
print(study.summary.pivot_table("net_mbps", "covariance.window_ms", ["scheme", "covariance.estimator"]).round())
print(*study.notes, sep="\n")

figure, axes = plt.subplots(1, 3, figsize=(15, 4.5), layout="constrained")
for merit, ax in zip(["net_mbps", "feedback_mbps", "sounding_fraction"], axes, strict=True):
    mmcell.plot.merit(study, "covariance.window_ms", merit, ax=ax)
figure.savefig(out / "window.png")
