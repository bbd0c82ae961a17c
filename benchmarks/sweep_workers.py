"""How much faster a sweep is on two local workers than on one, with their start-up and the logs included."""

import argparse
import statistics
import tempfile
import time

import pandas as pd

import mmcell

VARY = {"cell.antennas": [64, 128]}


def timed(scenario: mmcell.Scenario, seeds: int, workers: int) -> tuple[float, pd.DataFrame]:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        study = mmcell.sweep(scenario, VARY, seeds, out=folder, workers=workers)
        elapsed_s = time.perf_counter() - start
    assert study.finished, study.failures
    return elapsed_s, study.summary


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=3)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--duration-s", type=float, default=1.0, help="simulated time of each run")
    options = parser.parse_args()
    scenario = mmcell.Scenario(duration_s=options.duration_s)
    mmcell.run(scenario.set({"duration_s": 0.05}))  # so that no trial pays for this process's imports

    times: dict[int, list[float]] = {1: [], 2: []}
    tables = []
    for trial in range(options.trials):
        for workers, so_far in times.items():
            elapsed_s, summary = timed(scenario, options.seeds, workers)
            so_far.append(elapsed_s)
            tables.append(summary)
            pd.testing.assert_frame_equal(summary, tables[0], check_exact=True)
            print(f"trial {trial + 1}, {workers} worker(s): {elapsed_s:.1f} s", flush=True)
    one, two = map(statistics.median, times.values())
    print(f"Medians: {one:.1f} s and {two:.1f} s. Two workers are {one / two:.2f} times as fast, with equal tables.")


if __name__ == "__main__":
    main()
