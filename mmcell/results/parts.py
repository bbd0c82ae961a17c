"""A log as a sequence of Arrow tables, kept in memory or as a folder of Parquet files."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from mmcell.errors import InputError
from mmcell.results.columns import LOGS, TEXT
from mmcell.results.folder import PART_PATTERN
from mmcell.storage.files import replacing


class Parts:
    """One log. On disk each part appears whole or not at all, so the log opens whenever its writer stops."""

    def __init__(self, name: str, folder: Path | None) -> None:
        self._columns = LOGS[name]
        self._path = None if folder is None else folder / f"{name}.parquet"
        self._held: list[pa.Table] = []
        self._count = 0

    def create(self) -> None:
        """Start with a part of no rows. The first real part replaces it, and so decides the type of `user`."""
        self._store(self.empty())

    def empty(self) -> pa.Table:
        """The log's columns, with no rows."""
        return pa.schema({name: column.type for name, column in self._columns.items()}).empty_table()

    def append(self, columns: Mapping[str, Any]) -> None:
        """Add a part, from one sequence for each column."""
        arrays = {}
        for name, column in self._columns.items():
            array = pa.array(np.asarray(columns[name]))
            arrays[name] = array if name == "user" and array.type == TEXT else array.cast(column.type)
        self._store(pa.table(arrays))
        self._count += 1

    def _store(self, table: pa.Table) -> None:
        if self._path is None:
            self._held[self._count :] = [table]
            return
        self._path.mkdir(exist_ok=True)
        with replacing(self._path / PART_PATTERN.replace("*", f"{self._count:06d}")) as draft, draft.open("wb") as file:
            pq.write_table(table, file)

    def __iter__(self) -> Iterator[pa.Table]:
        if self._path is None:
            yield from self._held
            return
        for number, path in enumerate(sorted(self._path.glob(PART_PATTERN))):
            if path.name != PART_PATTERN.replace("*", f"{number:06d}"):
                raise InputError(f"{self._path}: part {number} is missing")
            try:
                with path.open("rb") as file:
                    yield pq.ParquetFile(file).read(use_threads=False)
            except (OSError, pa.ArrowException) as error:
                raise InputError(f"{path}: cannot be read: {error}") from None
