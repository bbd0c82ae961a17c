"""A table with a header, as people and spreadsheets save it, or as Parquet."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

from mmcell.errors import InputError
from mmcell.formats._columns import Columns, numbered
from mmcell.formats._reading import COMMENT, Reading, check_rows, check_unpacked, listing, parsing, quoted
from mmcell.storage.files import decode, is_code_page
from mmcell.units import Array

PARQUET_MAGIC = b"PAR1"
_HEADER_LINES = 200
_DELIMITERS = ",;\t| "
_MISSING = pa.array(["", "nan", "na", "n/a", "#n/a", "null", "none"])
_UNITS = r"(_(s|sec|ms|us|µs|ns|min|deg|rad|hz|khz|mhz|m|km|cm|mm|ft))?"


@dataclass(frozen=True)
class Layout:
    """The columns of one kind of table."""

    kind: str
    required: Sequence[str]
    optional: Sequence[str] = ()

    @property
    def known(self) -> tuple[str, ...]:
        return (*self.required, *self.optional)


@dataclass(frozen=True)
class Header:
    line: int
    end: int
    delimiter: str
    names: list[str]


def read_columns(path: Path, layout: Layout, reading: Reading) -> Columns:
    """The known columns of a file: `user` as it is written, and the others as numbers."""
    data = reading.content(path)
    if data.startswith(PARQUET_MAGIC):
        cells = _parquet_cells(data, path, layout, reading)
        return _convert(cells, Columns(path, {}, numbered(path, range(1, len(cells) + 1), "row")))
    text = decode(data, path)
    if is_code_page(data):
        reading.notes.append(f"{path.name} is not UTF-8: assumed Windows-1252. If an id looks wrong, save it as UTF-8.")
    del data
    header = find_header(text, layout)
    if header is None:
        raise InputError(
            f"{path}, line 1: {quoted(text[:200].strip().partition(chr(10))[0])} does not begin {layout.kind}, which"
            f" needs a header with {listing(layout.required)}; nor is the file in another format that mmcell reads"
        )
    reading.doubt_ending(path, text)
    wanted = _wanted(header.names, f"{path}, line {header.line}", layout, reading)
    body = _tidy(text[header.end :], header, path, reading)
    del text
    cells, lines = _text_cells(body, header, path)
    del body
    return _convert(
        cells.select(list(wanted.values())).rename_columns(list(wanted)), Columns(path, {}, numbered(path, lines))
    )


def find_header(text: str, layout: Layout) -> Header | None:
    """The line near the top that names the most known columns; a comment only if no other line names as many."""

    def merit(header: Header) -> tuple[int, bool]:
        begin = text.rfind("\n", 0, header.end - 1) + 1
        return len(set(header.names) & set(layout.known)), not text.startswith("#", begin)

    best = max(_candidates(text), key=merit, default=None)
    return best if best and merit(best)[0] else None


def _candidates(text: str) -> Iterator[Header]:
    for number, match in enumerate(islice(re.finditer(r"[^\n]*\n?", text), _HEADER_LINES), 1):
        if 0 < len(match[0]) < 100_000:
            for delimiter in _DELIMITERS:
                line = " ".join(match[0].lstrip("#% ").split()) if delimiter == " " else match[0]
                names = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                yield Header(number, match.end(), delimiter, [_plain(name) for name in names])


def _plain(name: str) -> str:
    """A column's name without its dress: `Gain (dB)` is `gain_db`."""
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def _wanted(names: list[str], where: str, layout: Layout, reading: Reading) -> dict[str, int]:
    """The place of each known column."""
    others = [name for name in names if name and name not in layout.known]
    for name in layout.known:
        if names.count(name) > 1:
            raise InputError(f"{where}: the column {name} appears {names.count(name)} times")
        if name in names:
            continue
        if name in layout.required:
            raise InputError(
                f"{where}: no column {name} among {listing(names)}; {layout.kind} needs {listing(layout.required)}"
            )
        stem = name.rpartition("_")[0].replace("zen", "(zen|el)")
        for other in others:
            if re.fullmatch(stem + _UNITS, other):
                raise InputError(f"{where}: the column {other} would be ignored; convert it to {name}, or remove it")
    if others:
        reading.notes.append(f"Ignored the unknown columns {listing(others)}.")
    return {name: names.index(name) for name in layout.known if name in names}


def _tidy(body: str, header: Header, path: Path, reading: Reading) -> bytes:
    """The lines under the header, with comments blanked and one delimiter between cells."""
    check_rows(path, body.count("\n"), "lines")
    if "#" in body:
        body, comments = re.subn(rf"(?m)^ *{COMMENT.pattern}", "", body)
        if comments:
            reading.notes.append(f"Skipped {comments:,} lines under the header that start with #, as comments.")
    if not body or body.isspace():
        raise InputError(f"{path}, line {header.line}: there are no rows under this header")
    if header.delimiter == " ":
        body = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]+", " ", body))
    elif '"' in body:
        body = re.sub(rf'(?<=[{header.delimiter}\n]) +"', '"', body)
    return body.encode() if body.endswith("\n") else f"{body}\n".encode()


def _text_cells(body: bytes, header: Header, path: Path) -> tuple[pa.Table, Array]:
    """The cells as text, and the line of each row."""
    names = [str(index) for index in range(len(header.names))]
    lines = np.arange(body.count(b"\n")) + header.line + 1
    blank: list[int] = []
    ragged: list[pyarrow.csv.InvalidRow] = []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        if row.text.strip(f'{header.delimiter} \t\xa0"'):
            ragged.append(row)
            return "error"
        blank.append(row.number - 1)
        return "skip"

    with parsing(path, "a table"):
        try:
            cells = pyarrow.csv.read_csv(
                pa.BufferReader(body),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
                pyarrow.csv.ParseOptions(
                    delimiter=header.delimiter, ignore_empty_lines=False, invalid_row_handler=set_aside
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            _refuse_open_quote(body, header, path)
            if not ragged:
                raise
            row = ragged[0]
            cause = "is the file cut short?" if row.actual_columns < len(names) else "does a cell hold the delimiter?"
            raise InputError(
                f"{path}, line {header.line + row.number}: {quoted(row.text)} has {row.actual_columns} cells, but the"
                f" header has {len(names)}; {cause}"
            ) from None
    if len(cells) + len(blank) != len(lines):
        _refuse_open_quote(body, header, path)
        raise InputError(f"{path}: a quoted cell runs over several lines; keep each row on one line")
    lines = np.delete(lines, blank)
    filled = np.zeros(len(cells), bool)
    for column in cells.columns:
        if not filled.all():
            filled |= pc.not_equal(pc.utf8_trim_whitespace(column), "").to_numpy()
    if not filled.any():
        raise InputError(f"{path}, line {header.line}: there are no rows under this header")
    return (cells, lines) if filled.all() else (cells.filter(filled), lines[filled])


def _refuse_open_quote(body: bytes, header: Header, path: Path) -> None:
    if match := re.search(rf'(?m)(?:^|[{header.delimiter}])"(?:[^"\n]|"")*+$'.encode(), body):
        line = header.line + 1 + body.count(b"\n", 0, match.start())
        raise InputError(f"{path}, line {line}: a quotation mark is not closed on this line; keep each row on one line")


def _parquet_cells(data: bytes, path: Path, layout: Layout, reading: Reading) -> pa.Table:
    with parsing(path, "a Parquet file"):
        about = pq.read_metadata(pa.BufferReader(data))
        groups = [about.row_group(index) for index in range(about.num_row_groups)]
        check_rows(path, max(about.num_rows, sum(group.num_rows for group in groups)))
        check_unpacked(path, sum(group.total_byte_size for group in groups))
        schema = about.schema.to_arrow_schema()
        names = [_plain(name) if not name.startswith("__index") else "" for name in schema.names]
        wanted = _wanted(names, str(path), layout, reading)
        stored = [schema.names[index] for index in wanted.values()]
        for name in stored:
            if pa.types.is_nested(kind := schema.field(name).type) or pa.types.is_temporal(kind):
                raise InputError(f"{path}: the column {name} holds {kind}, not plain numbers or text")
        # Text stays a dictionary until its size is known: one long value can stand for every row.
        cells = pq.ParquetFile(pa.BufferReader(data), read_dictionary=stored).read(stored, use_threads=False)
        cells.validate(full=True)
        check_unpacked(path, sum(_text_bytes(chunk) for column in cells.columns for chunk in column.chunks))
        columns = [
            column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column
            for column in cells.columns
        ]
        numeric = [pa.types.is_integer(column.type) or column.type == pa.float64() for column in columns]
        if not len(cells):
            raise InputError(f"{path}: the table has no rows")
        return pa.table([c if n else c.cast(pa.string()) for c, n in zip(columns, numeric, strict=True)], list(wanted))


def _text_bytes(chunk: pa.Array) -> int:
    if not pa.types.is_dictionary(chunk.type):
        return 0
    return pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0


def _convert(cells: pa.Table, columns: Columns) -> Columns:
    """Fill `columns` from the cells, which may use the decimal point or the decimal comma but not both."""
    commas = []
    for name, column in zip(cells.column_names, cells.columns, strict=True):
        if name == "user":
            users = column.combine_chunks().dictionary_encode(null_encoding="encode")
            columns.values[name] = users.dictionary.to_numpy(zero_copy_only=False)[users.indices.to_numpy()]
            continue
        try:
            numbers = pc.if_else(pc.equal(column, ""), None, column) if column.type == pa.string() else column
            columns.values[name] = numbers.cast(pa.float64(), safe=False).to_numpy()
        except pa.ArrowInvalid:
            columns.values[name] = _loose_numbers(name, column, columns)
            if (row := _first_with(column, ",")) >= 0:
                commas.append((row, f"{name} = {quoted(column[row])}"))
    if commas:
        row, cell = min(commas)
        for name, column in zip(cells.column_names, cells.columns, strict=True):
            if name != "user" and column.type == pa.string() and (other := _first_with(column, ".")) >= 0:
                raise InputError(
                    f"{columns.where(row)}: {cell} has a comma, but {name} = {quoted(column[other])} has a point"
                    f" ({columns.where(other)}); use one decimal mark, and no thousands separator"
                )
    return columns


def _first_with(column: pa.ChunkedArray, mark: str) -> int:
    return pc.index(pc.match_substring(column, mark), True).as_py()


def _loose_numbers(name: str, column: pa.ChunkedArray, columns: Columns) -> Array:
    """Numbers with spaces around them, decimal commas, typeset minus signs, or a word for an empty cell."""
    text = pc.replace_substring(pc.replace_substring(pc.utf8_trim_whitespace(column), ",", "."), "−", "-")
    text = pc.if_else(pc.is_in(pc.ascii_lower(text), _MISSING), None, text)
    try:
        return text.cast(pa.float64()).to_numpy()
    except pa.ArrowInvalid:
        number = pc.match_substring_regex(text, r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$")
        row = pc.index(number, False).as_py()
        raise InputError(f"{columns.where(row)}: {name} = {quoted(column[row])} is not a number") from None
