"""Alternating trials."""

import statistics
import time
from collections.abc import Callable, Mapping


def frame_rates(jobs: Mapping[str, Callable[[], int]], trials: int) -> dict[str, float]:
    """The median frames a second of each job, which returns its frames. Every trial runs all the jobs in turn."""
    rates: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(trials):
        for name, job in jobs.items():
            start = time.perf_counter()
            frames = job()
            rates[name].append(frames / (time.perf_counter() - start))
    return {name: statistics.median(each) for name, each in rates.items()}
