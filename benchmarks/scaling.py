"""Time and peak memory against antennas, users, subbands and duration.

Each run is in a new process, and writes its logs to a folder. The time is the simulation's own, and the memory is the
process's peak resident size.
"""

import argparse
import statistics
import tempfile
from typing import Any

from timing import in_new_process, peak_mb

import mmcell

BASE = {"duration_s": 0.4}
CHANGES: list[dict[str, Any]] = [
    {},
    {"cell.antennas": 64},
    {"cell.antennas": 256},
    {"users.count": 32},
    {"users.count": 64},
    {"cell.subbands": 64},
    {"duration_s": 4.0},
    {"cell.antennas": 1024, "users.count": 256, "duration_s": 0.05},
]


def measure(changes: dict[str, Any]) -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as folder:
        result = mmcell.run(mmcell.Scenario().set(BASE | changes), out=folder)
        return result.manifest["wall_s"], peak_mb()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=3)
    trials = [[in_new_process(measure, changes) for changes in CHANGES] for _ in range(parser.parse_args().trials)]
    medians = [[*map(statistics.median, zip(*each, strict=True))] for each in zip(*trials, strict=True)]
    print(f"{'seconds':>8}{'ratio':>8}{'peak MB':>9}{'ratio':>8}  the default scenario for 0.4 s, with")
    for changes, (seconds, peak) in zip(CHANGES, medians, strict=True):
        print(f"{seconds:8.1f}{seconds / medians[0][0]:8.2f}{peak:9.0f}{peak / medians[0][1]:8.2f}  {changes}")


if __name__ == "__main__":
    main()
