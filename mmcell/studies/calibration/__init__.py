"""3GPP's calibration of TR 38.901 (its clause 7.8), run on the simulator's own channel, antennas and layout."""

from collections.abc import Callable, Iterator
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mmcell.errors import InputError
from mmcell.jsdm import checks
from mmcell.randomness import stream
from mmcell.scenario.sections import STANDARD_CARRIERS_GHZ
from mmcell.storage.spreadsheet import write_csv
from mmcell.studies.calibration.drops import Band, Drop

NAMES = {"umi": "UMi", "uma": "UMa"}
TABLE = "calibration.csv"
FIGURES = {name: f"calibration-{name}.png" for name in NAMES}
CURVE = ["scenario", "carrier_ghz", "configuration", "metric"]
"""The columns that tell one curve from another."""
PERCENTILES = np.arange(5, 100, 5)
MOST_USERS = 1_000_000
USERS_PER_DROP = 190
"""Neighbours share their lines of sight and shadowing, so many small drops say more than one large one."""

Progress = Callable[[str, int, int], None]


def run_calibration(
    environment: str | None, out: Path, carrier_ghz: float, users: int, seed: int, progress: Progress | None = None
) -> tuple[pd.DataFrame, list[Path]]:
    """Calibrate `umi`, `uma` or both. Returns the curves, and the table and figures written to the folder `out`."""
    from mmcell.studies.calibration.figure import write_figure

    environments = list(NAMES) if environment is None else [environment.strip().lower()]
    if environments[0] not in NAMES:
        raise InputError(f"there is no calibration of {environment!r}; name umi or uma, or nothing for both")
    lowest, highest = STANDARD_CARRIERS_GHZ
    if not lowest <= carrier_ghz <= highest:
        raise InputError(f"--carrier-ghz {carrier_ghz:g}: the TR 38.901 channel runs from {lowest} to {highest} GHz")
    if not 1 <= users <= MOST_USERS:
        raise InputError(f"--users {users}: must be from 1 to {MOST_USERS:,}")
    seed, out = checks.count("seed", seed, least=0), out.expanduser()
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out}: cannot be used as a folder: {error.strerror}") from None

    with threadpool_limits(1):
        table = pd.concat(
            [curves(name, carrier_ghz, users, seed, progress) for name in environments], ignore_index=True
        )
    write_csv(table, out / TABLE)
    for name in environments:
        write_figure(beside_reference(table[table.scenario == NAMES[name]]), out / FIGURES[name])
    return table, [out / TABLE, *(out / FIGURES[name] for name in environments)]


def curves(
    environment: str, carrier_ghz: float, users: int, seed: int, progress: Progress | None = None
) -> pd.DataFrame:
    """The percentiles of every metric over the users, as the rows of `calibration.csv`."""
    drops = []
    for first in range(0, users, USERS_PER_DROP):
        count, own_seed = min(USERS_PER_DROP, users - first), int(stream(seed, "calibration", first).integers(2**63))
        drops.append(Drop(environment, carrier_ghz, count, own_seed).measure())
        if progress:
            progress(f"{NAMES[environment]} users", first + count, users)
    rows = []
    for configuration in ("large_scale", "config_1", "config_2"):
        for key in (key for key in drops[0] if key[0] == configuration):
            values = np.percentile(np.concatenate([drop[key] for drop in drops]), PERCENTILES)
            rows += [(NAMES[environment], carrier_ghz, *key, *point) for point in zip(PERCENTILES, values, strict=True)]
    return pd.DataFrame(rows, columns=[*CURVE, "percentile", "value"]).round({"value": 4})


def beside_reference(table: pd.DataFrame) -> pd.DataFrame:
    """The same rows with the companies' `mean`, `min` and `max`, which are NaN where none was published."""
    with (files("mmcell") / "data" / "calibration-30ghz.csv").open(encoding="utf-8") as text:
        reference = pd.read_csv(text, dtype={"carrier_ghz": float})
    return table.astype({"carrier_ghz": float}).merge(reference, how="left", on=[*CURVE, "percentile"])


def describe(table: pd.DataFrame) -> Iterator[str]:
    """A line for each curve: its median, the companies' mean, and how many points lie inside their range."""
    compared = beside_reference(table)
    yield f"{'':40}{'Median':>8}{'3GPP':>8}  Inside the range"
    for (scenario, _, configuration, metric), curve in compared.groupby(CURVE, sort=False):
        median = curve[curve.percentile == 50].iloc[0]
        theirs = "-" if pd.isna(median["mean"]) else f"{median['mean']:.2f}"
        inside = f"{curve.value.between(curve['min'], curve['max']).sum()} of {len(curve)}"
        name = f"{scenario} {configuration:12}{metric}"
        yield f"{name:40}{median.value:8.2f}{theirs:>8}  {'-' if pd.isna(median['min']) else inside}"
    if compared["mean"].isna().all():
        yield "note: mmcell has the companies' curves for 30 GHz alone, so there is nothing to compare these with."
    for environment, name in NAMES.items():
        for carrier_ghz in table.carrier_ghz[table.scenario == name].unique():
            if (band := Band.nearest(environment, carrier_ghz)).carrier_ghz != carrier_ghz:
                yield (
                    f"note: 3GPP gives no power for {carrier_ghz:g} GHz, so {name}'s SINR takes that of the nearest "
                    f"set-up, at {band.carrier_ghz:g} GHz: {band.power_dbm:g} dBm over {band.bandwidth_mhz:g} MHz."
                )
