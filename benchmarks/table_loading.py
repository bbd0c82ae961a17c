"""Time and memory to load a path table of a million paths, and one of a tenth as many.

Each load runs in a new process. Memory is that process's peak resident size, on Linux or macOS.
"""

import argparse
import gzip
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from timing import in_new_process, peak_mb

from mmcell import read_paths

PATHS_PER_SAMPLE, SAMPLES_PER_USER = 10, 100
FORMS = ("csv", "csv.gz", "decimal-comma.csv", "parquet")


def write_tables(stem: Path, paths: int) -> None:
    """Random walks with all 16 columns of a ray tracer's table, to its usual precision, in each form."""
    rng = np.random.default_rng(1)
    sample = np.arange(paths) // PATHS_PER_SAMPLE
    x, y = rng.uniform(-100, 100, (2, sample[-1] + 1))[:, sample].round(3)
    ranges = {"gain_db": (-160, -80), "phase_rad": (-np.pi, np.pi)}
    ranges |= {"aod_az_deg": (-180, 180), "aod_zen_deg": (0, 180), "aoa_az_deg": (-180, 180), "aoa_zen_deg": (0, 180)}
    frame = pd.DataFrame(
        {"user": sample // SAMPLES_PER_USER, "time_s": sample % SAMPLES_PER_USER / 10, "x_m": x, "y_m": y, "z_m": 1.5}
        | {name: rng.uniform(low, high, paths).round(4) for name, (low, high) in ranges.items()}
        | {"delay_s": rng.uniform(1e-7, 1e-6, paths).round(14)}
        | {"carrier_ghz": 28.0, "bs_x_m": 8.5, "bs_y_m": 21.0, "bs_z_m": 27.0}
    )
    text = frame.to_csv(index=False).encode()
    Path(f"{stem}.csv").write_bytes(text)
    Path(f"{stem}.csv.gz").write_bytes(gzip.compress(text, 1))
    Path(f"{stem}.decimal-comma.csv").write_bytes(text.replace(b",", b";").replace(b".", b","))
    frame.to_parquet(f"{stem}.parquet")


def load(file: Path, paths: int) -> tuple[float, float, float]:
    """Seconds, the process's peak in MB, and what the load added to that peak."""
    before_mb, start = peak_mb(), time.perf_counter()
    table = read_paths(file)
    elapsed_s = time.perf_counter() - start
    assert len(table.rows) == paths
    return elapsed_s, peak_mb(), peak_mb() - before_mb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paths", type=int, default=1_000_000)
    parser.add_argument("--trials", type=int, default=3)
    options = parser.parse_args()
    print(f"{'form':18}{'paths':>10}{'file MB':>9}{'seconds':>9}{'peak MB':>9}{'added MB':>10}")
    with tempfile.TemporaryDirectory() as folder:
        for paths in (options.paths // 10, options.paths):
            stem = Path(folder) / str(paths)
            # A child starts with its parent's peak, so the parent never holds a table.
            in_new_process(write_tables, stem, paths)
            for form in FORMS:
                file = Path(f"{stem}.{form}")
                trials = [in_new_process(load, file, paths) for _ in range(options.trials)]
                seconds, peak, added = map(statistics.median, zip(*trials, strict=True))
                size_mb = file.stat().st_size / 1e6
                print(f"{form:18}{paths:10,}{size_mb:9.0f}{seconds:9.2f}{peak:9.0f}{added:10.0f}", flush=True)


if __name__ == "__main__":
    main()
