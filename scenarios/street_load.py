"""What would JSDM buy over what people ship? Perceived throughput in the built-in `street`, at three loads."""

from pathlib import Path

import matplotlib.pyplot as plt

import mmcell

out = Path("runs/street-load")
scenario = mmcell.Scenario.load("street").set(
    {
        "duration_s": 0.6,
        "cell.subbands": 4,
        "traffic.model": "ftp3",
        "schemes": ["beam-sweep", "jsdm", "jsdm-16-chains"],
        "variants.jsdm-16-chains": {"scheme": "jsdm", "precoder": {"rf_chains": 16}},
    }
)
study = mmcell.sweep(scenario, {"traffic.load_mbps": [20, 50, 100]}, seeds=3, out=out, workers=2)
figures = ["perceived_mbps", "perceived_p5_mbps"]
means = study.summary.groupby(["traffic.load_mbps", "scheme"])[[*figures, "utilization", "sounding_fraction"]].mean()
print(means.round(2).to_string())

figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, name in zip(axes, figures, strict=True):
    mmcell.plot.merit(study, figure=name, ax=ax)
figure.savefig(out / "street-load.png")
