"""CSV that is safe to open in a spreadsheet, and that mmcell reads back exactly.

Text that would run as a formula, or pass for a comment, gets an apostrophe in front. So does text that already looks
escaped, which is what makes the escape reversible.
"""

import gzip
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO

import pandas as pd

from mmcell.errors import InputError
from mmcell.storage.files import replacing

_ACTIVE = re.compile(r"'*(?![+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\Z)(\s*[=+\-@#]|[\t\r])")


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write `frame` without its index, whole or not at all; as gzip if the name ends in `.gz`."""
    path = Path(path)
    packed = path.suffix.lower() == ".gz"
    with writing(path) as raw, gzip.GzipFile("", "wb", 6, raw, mtime=0) if packed else nullcontext(raw) as stream:
        _map_text(frame, _escape_cell).to_csv(stream, index=False, lineterminator="\n", encoding="utf-8")


def unescape(cells: Any) -> Any:
    """Undo the escape of `write_csv` in a DataFrame, a Series or one cell."""
    return _map_text(cells, _unescape_cell)


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """A stream that becomes `path` if the block ends well. A place that cannot be written is the user's to mend."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file to write")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft, draft.open("wb") as stream:
            yield stream
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _escape_cell(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _ACTIVE.match(cell) else cell


def _unescape_cell(cell: Any) -> Any:
    return cell[1:] if isinstance(cell, str) and cell.startswith("'") and _ACTIVE.match(cell) else cell


def _map_text(cells: Any, change: Callable[[Any], Any]) -> Any:
    if isinstance(cells, pd.DataFrame):
        return pd.DataFrame({change(name): _map_text(column, change) for name, column in cells.items()})
    if isinstance(cells, pd.Series):
        if cells.dtype.kind != "O":
            return cells
        kind = cells.dtype if isinstance(cells.dtype, pd.StringDtype) else object
        return pd.Series([change(cell) for cell in cells.tolist()], cells.index, kind, cells.name)
    return change(cells)
