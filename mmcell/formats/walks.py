"""The way points that every reader of walks gives, and the checks behind them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from mmcell.errors import InputError
from mmcell.formats._columns import Columns, starts
from mmcell.formats._reading import Reading, check_rows, listing

WALK_COLUMNS = ("time_s", "x_m", "y_m")


@dataclass(frozen=True, eq=False)
class WalkTable:
    """Way points `user, time_s, x_m, y_m`, sorted by user and strictly rising time, joined by straight lines.

    A user is present from its first time to its last, or for ever after its first if `stays`.
    """

    rows: pd.DataFrame
    stays: bool = False
    notes: tuple[str, ...] = ()
    """What was assumed."""
    files: tuple[Path, ...] = ()
    """Every file that was read."""


def build(columns: Columns, reading: Reading, stays: bool = False) -> WalkTable:
    """Check and sort a reader's columns. A way point that is given twice counts once."""
    check_rows(columns.source, len(columns.values["user"]))
    for name in WALK_COLUMNS:
        columns.check_filled(name, True, "every way point needs one")
        columns.check_range(name)
    codes, ids = columns.users(reading)
    order = np.lexsort([columns.values["time_s"], codes])
    codes = codes[order]
    time, x, y = (columns.values[name][order] for name in WALK_COLUMNS)
    first = starts(codes, time)
    jumps = starts(x, y) & ~first
    if jumps.any():
        row = int(jumps.argmax())
        raise InputError(
            f"{columns.where(order[row])}: user {ids[codes[row]]} is at ({x[row]:g}, {y[row]:g}) at {time[row]:g} s,"
            f" but also at ({x[row - 1]:g}, {y[row - 1]:g}) ({columns.where(order[row - 1])})"
        )
    rows = pd.DataFrame({"user": ids[codes[first]], "time_s": time[first], "x_m": x[first], "y_m": y[first]})
    if not stays and len(lone := ids[np.bincount(codes[first]) == 1]):
        reading.notes.append(
            f"{len(lone):,} walkers have a single way point, and so are never present (ids {listing(lone, 8)}); one who"
            " stands needs a row for its arrival and one for its leaving."
        )
    return WalkTable(rows, stays, *reading.finish())
