"""Alternating trials, peak memory on Linux or macOS, and a command line for tables."""

import argparse
import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any


def frame_rates(jobs: Mapping[str, Callable[[], int]], trials: int) -> dict[str, float]:
    """The median frames a second of each job, which returns its frames. Every trial runs all the jobs in turn."""
    rates: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(trials):
        for name, job in jobs.items():
            start = time.perf_counter()
            frames = job()
            rates[name].append(frames / (time.perf_counter() - start))
    return {name: statistics.median(each) for name, each in rates.items()}


def peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def print_tables(description: str | None, *makers: Callable[[], Any]) -> None:
    """Make and print the tables that the command line names, or all."""
    tables, parser = {maker.__name__: maker for maker in makers}, argparse.ArgumentParser(description=description)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help=", ".join(tables))
    for name in parser.parse_args().tables or tables:
        print(f"\n{name}\n{tables[name]().to_string()}", flush=True)
