"""This source against an earlier commit's, which is taken from git.

`speed` and `large` are ratios of medians of alternating trials, in CPU time, with reading the trace, learning,
selection and logs inside. `rates` pairs the two over seeds. `first_run` is timed by the clock, as it uses two cores.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import t as student

from mmcell.scenario.variants import SCHEME_NAMES

ROOT = Path(__file__).resolve().parents[1]
DURATIONS_S = {"covariance-jsdm": 1.0, "jsdm": 0.5, "full-csit": 0.3, "type2": 0.3}
PAIRED = {"duration_s": 0.24, "output.warmup_s": 0.06, "cell.subbands": 4, "schemes": SCHEME_NAMES[:9]}
LARGE = {"cell.antennas": 1024, "users.count": 256, "duration_s": 0.03}
WORKER = """
import json, sys, tempfile, time, warnings
import mmcell
from timing import peak_mb
warnings.simplefilter("ignore")
for line in sys.stdin:
    name, keys, on_disk = json.loads(line)
    with tempfile.TemporaryDirectory() as folder:
        scenario, start = mmcell.Scenario.load(name).set(keys), time.process_time()
        summary = mmcell.run(scenario, out=folder if on_disk else None).summary
        rates = summary[["scheme", "net_mbps", "geomean_mbps"]].to_dict("records")
        print(json.dumps({"seconds": time.process_time() - start, "mb": peak_mb(), "rates": rates}), flush=True)
"""


def environment(source: Path) -> dict[str, str]:
    """Bytecode is kept, as it is in an installation."""
    paths = os.pathsep.join([str(source), str(ROOT / "benchmarks")])
    return os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPATH": paths}


@contextmanager
def worker(source: Path) -> Iterator[Callable[..., dict[str, Any]]]:
    """A function that runs a scenario in one process on that source, and gives its CPU seconds, peak MB and rates."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", WORKER], cwd=source, env=environment(source), **pipes) as process:

        def run(name: str, keys: dict[str, Any], on_disk: bool = False) -> dict[str, Any]:
            print(json.dumps([name, keys, on_disk]), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline() or sys.exit(f"The source in {source} failed on {keys}."))

        run("default", {"duration_s": 0.05})  # so that no trial pays for imports
        yield run


def speed(earlier: Path, options: argparse.Namespace) -> None:
    with worker(earlier) as old, worker(ROOT) as new:
        for cell in options.cells or ["munich"]:
            for scheme in options.schemes or DURATIONS_S:
                keys = {"schemes": [scheme], "duration_s": DURATIONS_S.get(scheme, 0.3)}
                trials = [[run(cell, keys)["seconds"] for run in (old, new)] for _ in range(1 + options.trials)]
                then, now = np.median(trials[1:], axis=0) / keys["duration_s"]  # the first loads the compiled loops
                print(f"{cell} {scheme}: {now:.2f} ms a frame, was {then:.2f}: {then / now:.0%} of the frame rate")


def rates(earlier: Path, options: argparse.Namespace) -> None:
    """Each scheme's mean over the seeds against the earlier one, with the 95% interval of the paired difference."""
    cells, seeds = options.cells or ["default", "hotspot", "munich", "umi"], range(1, 1 + options.trials)
    keys = PAIRED | ({"schemes": options.schemes} if options.schemes else {})

    def table(source: Path) -> pd.DataFrame:
        with worker(source) as run:
            runs = {(cell, seed): run(cell, keys | {"seed": seed})["rates"] for cell in cells for seed in seeds}
        parts = {key: pd.DataFrame(rows).set_index("scheme") for key, rows in runs.items()}
        return pd.concat(parts, names=["cell", "seed"])

    with ThreadPoolExecutor(2) as pool:
        then, now = pool.map(table, (earlier, ROOT))
    means, changes = (it.groupby(["cell", "scheme"], sort=False) for it in (then, now - then))
    halves = student.ppf(0.975, len(seeds) - 1) * changes.sem()
    percent = 100 * pd.concat({"change": changes.mean() / means.mean(), "±": halves / means.mean()}, axis=1)
    print("In percent:", percent.swaplevel(axis=1).sort_index(axis=1, ascending=[False, True]).round(2).to_string())


def first_run(earlier: Path, options: argparse.Namespace) -> None:
    def seconds(source: Path, cache: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            start, settings = time.perf_counter(), environment(source) | {"NUMBA_CACHE_DIR": cache}
            subprocess.run(
                [sys.executable, "-m", "mmcell", "run"], cwd=folder, env=settings, check=True, capture_output=True
            )
            return time.perf_counter() - start

    for name, source in (("Earlier", earlier), ("Now", ROOT)):
        with tempfile.TemporaryDirectory() as cache:
            first, later = seconds(source, cache), np.median([seconds(source, cache) for _ in range(options.trials)])
        print(f"{name}, mmcell run takes {first:.1f} s at first and then {later:.1f} s: {first / later:.2f} times")


def large(earlier: Path, options: argparse.Namespace) -> None:
    with worker(earlier) as old, worker(ROOT) as new:
        trials = [[run("default", LARGE) for run in (old, new)] for _ in range(min(options.trials, 3))]
    then, now = np.median([[it["seconds"] for it in pair] for pair in trials], axis=0)
    print(f"1,024 antennas, 256 users: {now:.1f} s in {trials[-1][1]['mb']:.0f} MB,", end=" ")
    print(f"was {then:.1f} s in {trials[-1][0]['mb']:.0f} MB")


def memory(earlier: Path, options: argparse.Namespace) -> None:
    with worker(ROOT) as new:
        short, long = (new("default", {"duration_s": duration_s}, on_disk=True)["mb"] for duration_s in (0.4, 4.0))
    print(f"The default cell: {short:.0f} MB for 0.4 s, {long:.0f} MB for 4 s")


def main() -> None:
    parts = {part.__name__: part for part in (speed, rates, first_run, large, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="to compare with")
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default, all")
    parser.add_argument("--trials", type=int, default=5, help="or seeds")
    parser.add_argument("--cells", nargs="+")
    parser.add_argument("--schemes", nargs="+")
    options = parser.parse_args()
    if set(options.parts) - set(parts) or options.trials < 2:
        parser.error(f"give at least two trials, and parts among {', '.join(parts)}")
    sys.stdout.reconfigure(line_buffering=True)
    archive = subprocess.run(
        ["git", "archive", options.commit, "mmcell"], cwd=ROOT, stdout=subprocess.PIPE, check=False
    )
    if archive.returncode:
        sys.exit(f"This needs a git clone that holds commit {options.commit}.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for name in options.parts or parts:
            parts[name](Path(folder), options)


if __name__ == "__main__":
    main()
