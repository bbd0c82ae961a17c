"""The seated hot spot: neighbours share their angles, so only fresh CSIT can serve them together."""

from pathlib import Path

import matplotlib.pyplot as plt

import mmcell

out = Path("runs/hotspot-beams")
scenario = mmcell.Scenario.load("hotspot").set({"duration_s": 0.5, "cell.subbands": 4, "output.bound": True})
last = {}
result = mmcell.run(scenario, out=out, overwrite=True, observer=lambda frame: last.update({frame.scheme: frame}))
print(result.summary[["scheme", "net_mbps", "geomean_mbps", "streams", "feedback_mbps"]].round(1))

figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")
mmcell.plot.gross_and_net(result, ax=axes[0, 0])
mmcell.plot.throughput(result, ax=axes[0, 1])
frame = last["covariance-jsdm"]
mmcell.plot.spectra(frame.spectra, frame.served, ax=axes[1, 0]).set_title(frame.scheme, loc="right")
axes[1, 1].set_prop_cycle(color=["indigo", "grey", "sienna", "black"])  # colours that no scheme has
labels = [f"user {index}" for index in frame.served]
mmcell.plot.beam_patterns(frame.beams[0], labels, ax=axes[1, 1]).set_title(frame.scheme, loc="right")
figure.savefig(out / "hotspot.png")
