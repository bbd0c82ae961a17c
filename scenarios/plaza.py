"""The sparse plaza: how much of JSDM's rate covariance-JSDM keeps without CSIT, as the square fills."""

from pathlib import Path

import matplotlib.pyplot as plt
import seaborn as sns

import mmcell

out = Path("runs/plaza-crowd")
changes = {"duration_s": 0.4, "cell.subbands": 4, "schemes": ["covariance-jsdm", "jsdm"]}
scenario = mmcell.Scenario.load("plaza").set(changes)
study = mmcell.sweep(scenario, {"users.count": [4, 8, 16, 32]}, seeds=6, out=out, workers=2)

# A seed is one crowd, which both schemes serve. Crowds differ far more than schemes do, so compare seed by seed.
rates = study.summary.pivot(index=["users.count", "seed"], columns="scheme", values="net_mbps")
kept = (100 * rates["covariance-jsdm"] / rates["jsdm"]).rename("percent")
print(kept.groupby("users.count").agg(["mean", "min", "max"]).round(1))
print(study.summary.pivot_table(["net_mbps", "geomean_mbps"], "users.count", "scheme").round(1).to_string())
print(*study.notes, sep="\n")

figure, (rate, share) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
mmcell.plot.merit(study, ax=rate)
sns.stripplot(kept.reset_index(), x="users.count", y="percent", jitter=False, size=7, alpha=0.5, ax=share)
share.axhline(100, color=mmcell.plot.SCHEME_COLORS["jsdm"])
share.set(ylabel="Covariance-JSDM (% of JSDM's net rate)", title="One dot for each seed")
figure.savefig(out / "plaza.png")
