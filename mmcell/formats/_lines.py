"""Text files of bare numbers, read a line at a time so that every error can name its line."""

import re
from array import array
from collections.abc import Collection, Iterator
from itertools import takewhile
from pathlib import Path

import numpy as np

from mmcell.errors import InputError
from mmcell.formats._columns import Columns, numbered
from mmcell.formats._reading import COMMENT, check_rows, quoted
from mmcell.units import Array

_SPACED = re.compile(r"[^,\s]\s+[^,\s]")
_SEPARATORS = str.maketrans({",": " ", ";": " ", '"': " ", "−": "-"})
_HEAD_LETTERS = 1 << 16
_BLANK = ' \t\n\xa0,;"'


class Lines:
    """The lines that are neither empty nor comments. `number` is that of the last one taken."""

    def __init__(self, path: Path, text: str) -> None:
        self.path = path
        self.number = 0
        self._lines = enumerate(re.finditer(r"[^\n]*\n|[^\n]+", text), 1)

    def __iter__(self) -> Iterator[str]:
        return self

    def __next__(self) -> str:
        for number, match in self._lines:
            line = match[0].strip(_BLANK)
            if line and (line[0] != "#" or not COMMENT.match(line)):
                self.number = number
                return match[0].strip()
        raise StopIteration

    @property
    def where(self) -> str:
        return f"{self.path}, line {max(self.number, 1)}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}")

    def take(self, what: str) -> str:
        """The next line, which must exist."""
        line = next(self, None)
        if line is None:
            raise self.error(f"the file ends here, but {what} should follow; is it cut short?")
        return line

    def parse(self, line: str, what: str, sizes: Collection[int] | None = None) -> list[float]:
        """The numbers on the last line taken, of which there must be one of `sizes`."""
        try:
            values = list(map(float, cells(line)))
        except ValueError:
            word = next(cell for cell in cells(line) if not is_number(cell))
            raise self.error(f"{quoted(word)} is not a number; expected {what}") from None
        if sizes is not None and len(values) not in sizes:
            expected = f"at least {min(sizes)}" if len(sizes) > 2 else " or ".join(map(str, sizes))
            raise self.error(f"{quoted(line)} has {len(values)} numbers, but should have {expected}: {what}")
        return values

    def numbers(self, what: str, *sizes: int) -> list[float]:
        """The numbers on the next line."""
        return self.parse(self.take(what), what, sizes)

    def whole(self, value: float, what: str) -> int:
        """A count or an index from the last line taken."""
        if not (0 <= value < 1e15 and value.is_integer()):
            raise self.error(f"{what} is {value:g}, but must be a whole number, 0 or more")
        return int(value)

    def matrix(self, what: str, sizes: Collection[int]) -> tuple[Array, Array]:
        """The remaining lines as equally long rows, and their line numbers. Titles above the first are skipped."""
        flat, numbers = array("d"), array("q")
        for line in self:
            if numbers or not is_title(line):
                row = self.parse(line, what, sizes)
                sizes = [len(row)]
                flat.extend(row)
                numbers.append(self.number)
                check_rows(self.path, len(numbers))
        if not numbers:
            raise self.error(f"the file ends with no row of {what}")
        return np.array(flat).reshape(len(numbers), -1), np.array(numbers)


class Rows:
    """Rows of numbers that a reader collects, each with the line that it came from."""

    def __init__(self, lines: Lines, *names: str) -> None:
        self._lines, self._names = lines, names
        self._flat, self._numbers = array("d"), array("q")

    def add(self, *values: float, line: int | None = None) -> None:
        """Add a row, whose last cells may be left out."""
        self._flat.extend(values + (np.nan,) * (len(self._names) - len(values)))
        self._numbers.append(line or self._lines.number)
        check_rows(self._lines.path, len(self._numbers))

    def columns(self) -> Columns:
        """The rows so far, with `user` as integers."""
        values = dict(zip(self._names, np.array(self._flat).reshape(-1, len(self._names)).T, strict=True))
        values["user"] = values["user"].astype(np.int64)
        return Columns(self._lines.path, values, numbered(self._lines.path, self._numbers))


def cells(line: str) -> list[str]:
    """Split at spaces, tabs, semicolons or commas; a comma is a decimal mark where the others do the splitting."""
    if "," in line and "." not in line and (";" in line or _SPACED.search(line)):
        line = line.replace(",", ".")
    return line.translate(_SEPARATORS).split()


def is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def is_title(line: str) -> bool:
    """Whether a line is mostly words, unlike a row of numbers with a slip in it."""
    words = cells(line)
    return not words or (not is_number(words[0]) and 2 * sum(map(is_number, words)) <= len(words))


def titles(text: str) -> list[str]:
    """The lines above the first row of numbers, in lower case. One of them may be a header."""
    return list(takewhile(is_title, (line.lstrip("#% ") for line in text[:_HEAD_LETTERS].lower().splitlines())))


def first_row(text: str) -> list[str]:
    """The cells of the first line that is not a title, by which a file of bare numbers is recognised."""
    return next((cells(line) for line in Lines(Path(), text) if not is_title(line)), [])
