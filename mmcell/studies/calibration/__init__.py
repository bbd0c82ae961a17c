"""3GPP's calibrations of TR 38.901 (its clause 7.8) and for IMT-2020, on the simulator's own channel and antennas."""

from collections.abc import Callable, Iterator
from functools import partial
from importlib.resources import files
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from mmcell.errors import InputError
from mmcell.jsdm import checks
from mmcell.randomness import stream
from mmcell.scenario.sections import STANDARD_CARRIERS_GHZ
from mmcell.storage.spreadsheet import write_csv
from mmcell.studies.calibration import imt2020, tr38901
from mmcell.studies.calibration.drops import Samples
from mmcell.studies.calibration.tr38901 import Band

NAMES = {"umi": "UMi", "uma": "UMa", "inh": "InH"}
IMT2020 = "imt2020"
TABLE = "calibration.csv"
FIGURES = {name: f"calibration-{name}.png" for name in (*NAMES, IMT2020)}
REFERENCES = "calibration-30ghz.csv", "calibration-indoor-30ghz.csv", "calibration-imt2020.csv"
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
    """Run one calibration, or all. Returns the curves, and the table and figures written to the folder `out`."""
    from mmcell.studies.calibration.figure import write_figure

    possible = list(FIGURES if carrier_ghz == 30 else NAMES)
    environments = possible if environment is None else [environment.strip().lower()]
    if environments[0] not in FIGURES:
        raise InputError(f"there is no calibration of {environment!r}; name {', '.join(FIGURES)}, or nothing for all")
    if environments[0] not in possible:
        raise InputError(f"--carrier-ghz {carrier_ghz:g}: the cases of {IMT2020} have carriers of their own")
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
        tables = {name: curves(name, carrier_ghz, users, seed, progress) for name in environments}
    write_csv(table := pd.concat(tables.values(), ignore_index=True), out / TABLE)
    for name, own in tables.items():
        write_figure(beside_reference(own), out / FIGURES[name])
    return table, [out / TABLE, *(out / FIGURES[name] for name in environments)]


def curves(
    environment: str, carrier_ghz: float, users: int, seed: int, progress: Progress | None = None
) -> pd.DataFrame:
    """The percentiles of every metric over the users, as the rows of `calibration.csv`."""
    if environment == IMT2020:
        jobs = [(case.name, case.carrier_ghz, partial(imt2020.measure, case)) for case in imt2020.CASES]
    else:
        jobs = [(NAMES[environment], carrier_ghz, partial(tr38901.measure, environment, carrier_ghz))]
    rows = []
    for name, own_ghz, measure in jobs:
        drops: list[Samples] = []
        for first in range(0, users, USERS_PER_DROP):
            count = min(USERS_PER_DROP, users - first)
            drops.append(measure(count, int(stream(seed, "calibration", first).integers(2**63))))
            if progress:
                progress(f"{name} users", first + count, users)
        for key in sorted(drops[0], key=lambda key: (key[0] != "large_scale", key[0])):
            values = np.percentile(np.concatenate([drop[key] for drop in drops]), PERCENTILES)
            rows += [(name, own_ghz, *key, *point) for point in zip(PERCENTILES, values, strict=True)]
    return pd.DataFrame(rows, columns=[*CURVE, "percentile", "value"]).round({"value": 4})


def beside_reference(table: pd.DataFrame) -> pd.DataFrame:
    """The same rows with the companies' `mean`, `min` and `max`, which are NaN where none was published."""
    texts = [StringIO((files("mmcell") / "data" / name).read_text("utf-8")) for name in REFERENCES]
    reference = pd.concat([pd.read_csv(text, dtype={"carrier_ghz": float}) for text in texts])
    return table.astype({"carrier_ghz": float}).merge(reference, how="left", on=[*CURVE, "percentile"])


def describe(table: pd.DataFrame) -> Iterator[str]:
    """A line for each curve: its median, the companies' mean, and how many points lie inside their range."""
    compared = beside_reference(table)
    width = 2 + (compared.scenario + compared.configuration.str.ljust(11) + compared.metric).str.len().max()
    yield f"{'':{width}}{'Median':>8}{'3GPP':>8}  Inside the range"
    for (scenario, _, configuration, metric), curve in compared.groupby(CURVE, sort=False):
        median, curve = curve[curve.percentile == 50].iloc[0], curve.dropna(subset="mean")
        theirs = "-" if pd.isna(median["mean"]) else f"{median['mean']:.2f}"
        inside = f"{curve.value.between(curve['min'], curve['max']).sum()} of {len(curve)}"
        name = f"{scenario} {configuration:11} {metric}"
        yield f"{name:{width}}{median.value:8.2f}{theirs:>8}  {'-' if pd.isna(median['min']) else inside}"
    if compared["mean"].isna().all():
        yield "note: mmcell has the companies' curves for 30 GHz alone, so there is nothing to compare these with."
    for environment, name in NAMES.items():
        for carrier_ghz in table.carrier_ghz[table.scenario == name].unique():
            if (band := Band.nearest(environment, carrier_ghz)).carrier_ghz != carrier_ghz:
                yield (
                    f"note: 3GPP gives no power for {carrier_ghz:g} GHz, so {name}'s SINR takes that of the nearest "
                    f"set-up, at {band.carrier_ghz:g} GHz: {band.power_dbm:g} dBm over {band.bandwidth_mhz:g} MHz."
                )
