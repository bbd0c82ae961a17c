"""Which reader a source needs."""

import os
from typing import Any

from mmcell.files import locate
from mmcell.formats import path_table, walks
from mmcell.formats._delimited import Layout, read_columns
from mmcell.formats._reading import Reading
from mmcell.formats.paths import PathTable
from mmcell.formats.walks import WalkTable


def read_paths(source: Any, *, transmitter: int | str | None = None, power_dbm: float | None = None) -> PathTable:
    """Read a channel in any known format."""
    return path_table.read(locate(source), Reading(transmitter, power_dbm))


def read_walks(path: str | os.PathLike[str]) -> WalkTable:
    """Read walks in any known format."""
    reading = Reading()
    layout = Layout("a table of walks", ("user", *walks.WALK_COLUMNS))
    return walks.build(read_columns(locate(path), layout, reading), reading)
