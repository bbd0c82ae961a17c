"""The sheets of an Excel workbook, as CSV text. No formula is computed, and no link is followed."""

import csv
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from pathlib import Path
from typing import Any

from mmcell.errors import InputError
from mmcell.formats._reading import Reading, check_rows, check_unpacked, parsing, unzip

MAX_WORKBOOK_BYTES = 1 << 28
MAX_SHEET_ROWS = 1 << 20
UNCOMPUTED = "#UNCOMPUTED!"
"""Stands in a cell whose formula has no saved value. Like a spreadsheet's own errors, it is no number and no id."""

_ZIP_MAGIC = b"PK\x03\x04"


def is_workbook(head: bytes, path: Path) -> bool:
    """Whether a file that begins with `head` is a zip archive that is named or laid out as a workbook."""
    named = path.name.lower().removesuffix(".gz").endswith((".xlsx", ".xlsm"))
    return head.startswith(_ZIP_MAGIC) and (named or b"xl/workbook.xml" in head or b"xl/worksheets/" in head)


def read_sheets(data: bytes, path: Path, reading: Reading) -> dict[str, str]:
    """The text of each visible sheet, by its title. Its lines have the numbers of the sheet's rows."""
    import openpyxl

    # openpyxl warns of each style and drawing that it does not know.
    with parsing(path, "an Excel workbook"), warnings.catch_warnings(action="ignore"):
        unpacked = _unpacked(data, path)

        @cache
        def book(saved_values: bool) -> Any:
            return openpyxl.load_workbook(unpacked, read_only=True, data_only=saved_values, keep_links=False)

        sheets, size = {}, 0
        for title in [sheet.title for sheet in book(False).worksheets if sheet.sheet_state == "visible"]:
            rows, formulas = _texts(book(False)[title], path)
            if formulas:
                _take_saved_values(rows, formulas, book(True)[title], path, reading)
            width = max(map(len, rows), default=0)
            # One long text can be shared by every cell, so the size is counted before any line is made.
            size += width * len(rows) + sum(len(cell) for row in rows for cell in row)
            check_unpacked(path, size, MAX_WORKBOOK_BYTES)
            text = io.StringIO()
            csv.writer(text, lineterminator="\n").writerows(
                [" ".join(cell.splitlines()) for cell in row] + [""] * (width - len(row)) for row in rows
            )
            sheets[title] = text.getvalue()
        return sheets


def _unpacked(data: bytes, path: Path) -> io.BytesIO:
    """The archive again without compression, so that openpyxl can unpack no more than has been counted."""
    plain = io.BytesIO()
    members = unzip(data, path, MAX_WORKBOOK_BYTES)
    with zipfile.ZipFile(plain, "w") as archive:
        for name, content in members:
            archive.writestr(name, content)
    return plain


def _rows(sheet: Any, path: Path) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # Some programs state a smaller range than they fill.
    cells = 0
    with closing(sheet.iter_rows()) as rows:
        for number, row in enumerate(rows, 1):
            cells += len(row)
            check_rows(path, cells, "cells")
            if number > MAX_SHEET_ROWS:
                raise InputError(f"{path}: the sheet {sheet.title} has more rows than the limit of {MAX_SHEET_ROWS:,}")
            yield row


def _texts(sheet: Any, path: Path) -> tuple[list[list[str]], set[tuple[int, int]]]:
    """Each cell's text, and the row and column of each formula."""
    rows: list[list[str]] = []
    formulas = set()
    for row in _rows(sheet, path):
        formulas |= {(len(rows), column) for column, cell in enumerate(row) if cell.data_type == "f"}
        rows.append([_text(cell) for cell in row])
    return rows, formulas


def _take_saved_values(
    rows: list[list[str]], formulas: set[tuple[int, int]], sheet: Any, path: Path, reading: Reading
) -> None:
    for number, row in enumerate(_rows(sheet, path)):
        for column, cell in enumerate(row):
            if (number, column) in formulas:
                rows[number][column] = UNCOMPUTED if cell.value is None and cell.data_type == "n" else _text(cell)
    # A library that writes formulas but cannot compute them saves each one's value as 0.
    if all(rows[number][column] == "0" for number, column in formulas):
        for number, column in formulas:
            rows[number][column] = UNCOMPUTED
    reading.notes.append(f"The sheet {sheet.title} has {len(formulas):,} formulas: took the values saved with them.")


def _text(cell: Any) -> str:
    return "" if cell.value is None else str(cell.value)
