"""Hybrid beamforming on the Munich walks: net rate against RF chains, with ideal and with 3-bit phase shifters."""

from pathlib import Path

import mmcell

out = Path("runs/rf-chains")
scenario = mmcell.Scenario.load("munich").set({"duration_s": 0.4, "cell.antennas": 64, "cell.subbands": 4})
# None leaves a key at its default, which here is an analog stage without constraints.
vary = {"precoder.rf_chains": [2, 4, 8, 16, 32], "precoder.phase_bits": [None, 3]}
study = mmcell.sweep(scenario, vary, seeds=3, out=out, workers=2)
print(study.summary.pivot_table(["net_mbps", "geomean_mbps"], list(vary), "scheme", sort=False).round().to_string())

ax = mmcell.plot.merit(study, "precoder.rf_chains")
ax.figure.savefig(out / "rf-chains.png")
