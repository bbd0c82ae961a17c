"""A dynamic DeepMIMO scenario, which has a folder for each snapshot and stores no times."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmcell.errors import InputError
from mmcell.formats._columns import POSITION, Columns, join, natural
from mmcell.formats._reading import Reading
from mmcell.formats.paths import PathTable, build_imported
from mmcell.units import Array

ASSUMED_STEP_S = 0.1


class Snapshot(NamedTuple):
    columns: Columns
    carrier_ghz: float | None
    bs_m: Array | None


def read_series(
    source: Path, folders: Sequence[Path], read: Callable[[Path, Reading], Snapshot], reading: Reading
) -> PathTable:
    """One table of the snapshots, in the natural order of their folders' names."""
    folders = sorted(folders, key=lambda folder: natural(folder.name))
    snapshots: list[Snapshot] = []
    options = reading.transmitter, reading.power_dbm
    for step, folder in enumerate(folders):
        reading.transmitter, reading.power_dbm = options
        snapshots.append(read(folder, reading))
        first, users = snapshots[0], snapshots[-1].columns.values["user"]
        if not np.array_equal(np.unique(users), np.unique(first.columns.values["user"])):
            raise InputError(
                f"{folder}: has other receivers than {folders[0].name}, and they have no ids by which to follow them;"
                " name one snapshot's folder"
            )
        if snapshots[-1].carrier_ghz != first.carrier_ghz:
            raise InputError(f"{folder}: has another carrier than {folders[0].name}; name one snapshot's folder")
        if differing := snapshots[-1].columns.values.keys() ^ (first.columns.values.keys() - {"time_s"}):
            raise InputError(f"{folder}: only one of it and {folders[0].name} has {min(differing)}; is a file missing?")
        snapshots[-1].columns.values["time_s"] = np.full(len(users), round(step * ASSUMED_STEP_S, 9))
    reading.notes.append(
        f"No times are stored: assumed {ASSUMED_STEP_S:g} s from one snapshot to the next, {folders[0].name} to"
        f" {folders[-1].name}. users.playback changes the pace."
    )
    columns, bs_m = join(source, [snapshot.columns for snapshot in snapshots]), snapshots[0].bs_m
    if bs_m is not None and any(each.bs_m is not None and (each.bs_m != bs_m).any() for each in snapshots):
        reading.notes.append("The transmitter moves, which a base station does not: left out every position.")
        columns.values, bs_m = {name: cells for name, cells in columns.values.items() if name not in POSITION}, None
    return build_imported(columns, reading, snapshots[0].carrier_ghz, bs_m)
