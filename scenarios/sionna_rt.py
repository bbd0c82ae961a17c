"""Trace four walkers in Sionna RT's street canyon, write their path table, and simulate it.

Needs the `rt` extra. Run as `python scenarios/sionna_rt.py [FOLDER]`.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from sionna import rt

import mmcell

STATION_M = [-40.0, 0.0, 10.0]
STARTS_M = np.array([[-25.0, 6.0, 1.5], [-15.0, -6.0, 1.5], [0.0, 3.0, 1.5], [20.0, -2.0, 1.5]])
VELOCITIES_MPS = np.array([[1.2, 0.0, 0.0], [-1.0, 0.0, 0.0], [0.0, -1.3, 0.0], [-0.9, 0.6, 0.0]])
TIMES_S = np.linspace(0.0, 2.0, 6)


def trace() -> rt.Paths:
    """One receiver for each walker and time. Both ends are one isotropic antenna: mmcell adds the arrays."""
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 28e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("station", position=STATION_M))
    places_m = STARTS_M[:, None] + VELOCITIES_MPS[:, None] * TIMES_S[:, None]
    for index, place_m in enumerate(places_m.reshape(-1, 3).tolist()):
        scene.add(rt.Receiver(f"sample-{index}", position=place_m))
    return rt.PathSolver()(scene, max_depth=3, refraction=False, samples_per_src=100_000, seed=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("runs/sionna-rt"))
    file = parser.parse_args().folder / "paths.csv"

    # The reader takes each receiver for a user, so give them back their walker and time.
    table = mmcell.read_paths(trace())
    walker, step = np.divmod(table.rows["user"].to_numpy(), len(TIMES_S))
    table = replace(table, rows=table.rows.assign(user=walker, time_s=TIMES_S[step]))
    table.write(file)
    print(f"Wrote {file}", table.describe(), sep="\n")

    result = mmcell.run(mmcell.Scenario.load().set({"channel.file": file}))
    print(result.summary[["scheme", "net_mbps", "geomean_mbps", "streams", "feedback_mbps"]].round(1))


if __name__ == "__main__":
    main()
