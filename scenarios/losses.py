"""Where the rate went: from the free-knowledge reference to the net rate, cause by cause."""

from pathlib import Path

import matplotlib.pyplot as plt

import mmcell

out = Path("runs/losses")
changes = {"duration_s": 0.3, "cell.antennas": 128, "cell.subbands": 4, "output.losses": True}

figure, axes = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
for name, ax in zip(["munich", "hotspot"], axes, strict=True):
    result = mmcell.run(mmcell.Scenario.load(name).set(changes), out=out / name, overwrite=True)
    print(result.losses.pivot_table("net_mbps", "cause", "scheme", sort=False).rename_axis(name).round())
    print(*result.manifest["notes"], sep="\n")
    mmcell.plot.losses(result, ax=ax).set_xlabel(f"{name}: rate lost (Mbit/s)")
figure.savefig(out / "losses.png")
