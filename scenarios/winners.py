"""Which scheme nets the most in the hot spot, over speed and array size, when reports share a 20 Mbit/s uplink."""

from pathlib import Path

import mmcell

out = Path("runs/winners")
# Feedback is not taken off the net rate, so only a limit on the uplink compares the schemes at equal cost.
changes = {"csit.uplink_mbps": 20, "duration_s": 0.3, "cell.subbands": 4}
scenario = mmcell.Scenario.load("hotspot").set(changes)
vary = {"users.speed_mps": [0.1, 0.3, 1, 4], "cell.antennas": [32, 64, 128]}
study = mmcell.sweep(scenario, vary, seeds=3, out=out, workers=2)
print(study.summary.pivot_table(["net_mbps", "geomean_mbps"], list(vary), "scheme").round().to_string())

ax = mmcell.plot.winners(study, "users.speed_mps", "cell.antennas")
ax.figure.savefig(out / "winners.png")
