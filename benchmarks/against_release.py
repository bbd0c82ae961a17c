"""Speed against release 0.1.0, whose source is taken from git. Each figure is a ratio of medians of alternating trials.

Simulations are timed in CPU time, with reading the trace, learning, selection and logs inside. `mmcell run`, which uses
two cores, is timed by the clock.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT, RELEASE = Path(__file__).resolve().parents[1], "92be6ad"
LEAST_RATIOS = {"covariance-jsdm": 1.3, "jsdm": 2.0, "type2": 4.0, "full-csit": 4.0}
NEW_SCHEMES = ("predictive", "type2-r16", "type2-r17", "type2-r18")
DURATIONS_S = defaultdict(lambda: 0.3, {"covariance-jsdm": 2.0, "jsdm": 1.0})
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
        mmcell.run(scenario, out=folder if on_disk else None)
        print(json.dumps([time.process_time() - start, peak_mb()]), flush=True)
"""


def environment(source: Path) -> dict[str, str]:
    """Bytecode is kept, as it is in an installation."""
    return os.environ | {
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPATH": os.pathsep.join([str(source), str(ROOT / "benchmarks")]),
    }


@contextmanager
def worker(source: Path) -> Iterator[Any]:
    """A function that runs a scenario in one process on that source, and gives its CPU seconds and the peak MB."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", WORKER], cwd=source, env=environment(source), **pipes) as process:

        def run(name: str, keys: dict[str, Any], on_disk: bool = False) -> list[float]:
            print(json.dumps([name, keys, on_disk]), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline() or sys.exit(f"The source in {source} failed on {keys}."))

        run("default", {"duration_s": 0.05})  # so that no trial pays for imports
        yield run


def verdict(met: bool) -> str:
    return "met" if met else "MISSED"


def schemes(release: Path, trials: int) -> None:
    costs: dict[tuple[str, str], list[float]] = defaultdict(list)
    with worker(release) as old, worker(ROOT) as new:
        for trial in range(-1, trials):  # the first is short, and loads the compiled loops
            for scheme in (*LEAST_RATIOS, *NEW_SCHEMES):
                duration_s = 0.1 if trial < 0 else DURATIONS_S[scheme]
                keys = {"schemes": [scheme], "duration_s": duration_s, "csit.period_ms": "coherence"}
                if trial >= 0 and scheme in LEAST_RATIOS:
                    costs["old", scheme].append(old("munich", keys)[0] / duration_s)
                costs["new", scheme].append(new("munich", keys)[0] / duration_s)
    ms = {key: statistics.median(each[-trials:]) for key, each in costs.items()}
    print('On munich, with csit.period_ms = "coherence", in ms a frame:')
    for scheme, least in LEAST_RATIOS.items():
        now, ratio = ms["new", scheme], ms["old", scheme] / ms["new", scheme]
        print(
            f"{scheme:>16}{now:7.2f}, was{now * ratio:6.2f}: {ratio:.2f} times as fast;", least, verdict(ratio >= least)
        )
    for scheme in NEW_SCHEMES:
        ratio = ms["new", scheme] / ms["new", "full-csit"]
        print(f"{scheme:>16}{ms['new', scheme]:7.2f}: {ratio:.2f} of full-csit's time; 1 {verdict(ratio <= 1)}")


def first_run(release: Path, trials: int) -> None:
    def seconds(source: Path, *arguments: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            start, command = time.perf_counter(), [sys.executable, "-m", "mmcell", *arguments]
            subprocess.run(command, cwd=folder, env=environment(source), check=True, capture_output=True)
            return time.perf_counter() - start

    for source in (release, ROOT):  # as after an installation
        seconds(source, "run", "--set", "duration_s=0.1")
    times = [[seconds(source, "run") for source in (release, ROOT)] for _ in range(trials)]
    then, now = map(statistics.median, zip(*times, strict=True))
    print(f"mmcell run: {now:.1f} s, was {then:.1f} s: {now / then:.0%}; 60% {verdict(now <= 0.6 * then)}")
    print(f"mmcell --help: {statistics.median(seconds(ROOT, '--help') for _ in range(5)):.2f} s")


def large(release: Path, trials: int) -> None:
    with worker(release) as old, worker(ROOT) as new:
        results = [old("default", LARGE) + new("default", LARGE) for _ in range(min(trials, 3))]
    then, _, now, _ = map(statistics.median, zip(*results, strict=True))
    _, peak_then, _, peak = results[-1]
    print(f"1,024 antennas, 256 users: {now:.1f} s, was {then:.1f} s: {then / now:.2f} times as fast; 3", end=" ")
    print(f"{verdict(then >= 3 * now)}. {peak:.0f} MB, was {peak_then:.0f} MB; 2,000 {verdict(peak <= 2000)}")


def memory(release: Path, trials: int) -> None:
    with worker(ROOT) as new:
        short, long = (new("default", {"duration_s": duration_s}, on_disk=True)[1] for duration_s in (0.4, 4.0))
    print(f"The default cell: {short:.0f} MB for 0.4 s, {long:.0f} MB for 4 s; 10% more {verdict(long < 1.1 * short)}")


def main() -> None:
    parts = {part.__name__: part for part in (schemes, first_run, large, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(parts)}; by default, all")
    parser.add_argument("--trials", type=int, default=5)
    options = parser.parse_args()
    if set(options.parts) - set(parts) or options.trials < 1:
        parser.error(f"give at least one trial, and parts among {', '.join(parts)}")
    sys.stdout.reconfigure(line_buffering=True)
    archive = subprocess.run(["git", "archive", RELEASE, "mmcell"], cwd=ROOT, stdout=subprocess.PIPE, check=False)
    if archive.returncode:
        sys.exit(f"This needs a git clone that holds commit {RELEASE}.")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        for name in options.parts or parts:
            parts[name](Path(folder), options.trials)


if __name__ == "__main__":
    main()
