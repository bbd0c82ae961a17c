"""A plain table of walks: a row for each way point, as CSV, a workbook or Parquet."""

from pathlib import Path

from mmcell.formats._delimited import read_columns
from mmcell.formats._headers import Layout
from mmcell.formats._reading import Reading
from mmcell.formats.walks import WALK_COLUMNS, WalkTable, build

LAYOUT = Layout("a table of walks", ("user", *WALK_COLUMNS))


def read(path: Path, reading: Reading) -> WalkTable:
    return build(read_columns(path, LAYOUT, reading), reading)
