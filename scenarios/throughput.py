"""Throughput over time on a street, through which a bus passes."""

from pathlib import Path

import mmcell

out = Path("runs/throughput")
result = mmcell.run(Path(__file__).with_name("street.toml"), out=out, overwrite=True)
print(result.summary[["scheme", "net_mbps", "geomean_mbps", "p5_mbps", "feedback_mbps"]].round(1))

ax = mmcell.plot.throughput(result, window_ms=50)
for bus in result.scenario.blockage.scripted:
    ax.hlines(0, bus.start_s, bus.start_s + bus.duration_s, color="black", linewidth=6)
    ax.annotate("bus", (bus.start_s + bus.duration_s / 2, 0), xytext=(0, 6), textcoords="offset points", ha="center")
ax.figure.savefig(out / "throughput.png")
