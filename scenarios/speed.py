"""Net rate and feedback against speed, in the hot spot and on the Munich walks."""

from pathlib import Path

import matplotlib.pyplot as plt

import mmcell

out = Path("runs/speed")
# A timed trace brings its own speed, so it is played faster or slower: `users.playback` multiplies the recorded one.
grids = {"hotspot": {"users.speed_mps": [0.1, 0.3, 1, 2, 4]}, "munich": {"users.playback": [0.1, 0.3, 1, 3]}}
changes = {"duration_s": 0.3, "cell.antennas": 64, "cell.subbands": 4}

figure, rows = plt.subplots(2, 2, figsize=(10, 8), layout="constrained")
for (name, vary), row in zip(grids.items(), rows, strict=True):
    scenario = mmcell.Scenario.load(name).set(changes)
    study = mmcell.sweep(scenario, vary, seeds=3, out=out / name, workers=2)
    table = study.summary.pivot_table(["net_mbps", "geomean_mbps", "feedback_mbps"], list(vary), "scheme")
    print(table.round(1).to_string())
    for merit, ax in zip(["net_mbps", "feedback_mbps"], row, strict=True):
        mmcell.plot.merit(study, figure=merit, ax=ax).set_xlabel(f"{name}: {next(iter(vary))}")
figure.savefig(out / "speed.png")
