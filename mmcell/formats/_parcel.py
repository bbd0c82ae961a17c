"""A table that has been read, as bytes for another machine.

A sweep sends these to its workers in place of the user's files. A worker then needs no companions, links or file names
of the client's, and cannot read the channel differently.
"""

import json
from pathlib import Path
from typing import TypeVar

import pyarrow as pa

from mmcell.formats._reading import parsing
from mmcell.formats.paths import PathTable
from mmcell.formats.walks import WalkTable

SUFFIX = ".mmcell-parcel"
_FACTS = b"mmcell"

Table = TypeVar("Table", PathTable, WalkTable)


def pack(table: PathTable | WalkTable) -> bytes:
    """The rows in Arrow's stream format, with the other fields as JSON."""
    facts = {name: value for name, value in vars(table).items() if name not in ("rows", "files")}
    rows = pa.Table.from_pandas(table.rows, preserve_index=False).replace_schema_metadata({_FACTS: json.dumps(facts)})
    parcel = pa.BufferOutputStream()
    with pa.ipc.new_stream(parcel, rows.schema) as stream:
        stream.write_table(rows)
    return parcel.getvalue().to_pybytes()


def unpack(path: Path, kind: type[Table]) -> Table:
    """The table that was packed, as it was."""
    with parsing(path, "a table that a sweep has sent"):
        rows = pa.ipc.open_stream(path.read_bytes()).read_all()
        facts = json.loads(rows.schema.metadata[_FACTS])
        facts = {name: tuple(value) if isinstance(value, list) else value for name, value in facts.items()}
        return kind(rows.to_pandas(), files=(path,), **facts)
