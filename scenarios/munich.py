"""32 people walk through ray-traced Munich: rates, a map, who conflicts with whom, and an animation."""

from pathlib import Path

import matplotlib.pyplot as plt

import mmcell

out = Path("runs/munich-walks")
scenario = mmcell.Scenario.load("munich").set({"duration_s": 1.0, "cell.subbands": 4})
last = {}
result = mmcell.run(scenario, out=out, overwrite=True, observer=lambda frame: last.update({frame.scheme: frame}))
print(result.summary[["scheme", "net_mbps", "geomean_mbps", "p5_mbps", "streams", "feedback_mbps"]].round(1))
print(*result.manifest["notes"], sep="\n")

figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
mmcell.plot.throughput(result, window_ms=20, ax=axes[0, 0])
mmcell.plot.rate_distribution(result, ax=axes[0, 1])
mmcell.plot.cell_map(result, "covariance-jsdm", ax=axes[1, 0])
frame = last["covariance-jsdm"]
mmcell.plot.conflict_graph(mmcell.jsdm.conflict_graph(frame.spectra), frame.served, ax=axes[1, 1])
figure.savefig(out / "munich.png")
mmcell.plot.walk_animation(result, "covariance-jsdm").save(out / "walk.gif", writer="pillow")
