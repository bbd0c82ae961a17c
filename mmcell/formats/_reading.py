"""One call of a reader: what the user asked for, which files were opened, and what had to be assumed."""

import io
import os
import re
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from mmcell.errors import InputError
from mmcell.storage.files import MAX_FILE_BYTES, decode, read_bytes

MAX_ROWS = 20_000_000
POWER_OPTION = "--power-dbm or channel.file_power_dbm"
TRANSMITTER_OPTION = "--transmitter or channel.transmitter"
# What a spreadsheet leaves in a cell that it could not compute begins like a comment, but its row is data.
ERROR_CELL = re.compile(r"#(?:N/A|NV\b|NAME\?|[A-Z][A-Z/0]+!)")
COMMENT = re.compile(rf"(?!{ERROR_CELL.pattern})#.*")

Name = TypeVar("Name", int, str)


@dataclass
class Reading:
    """A reader takes each option that its format has a use for, and `finish` owns up to the others."""

    transmitter: int | str | None = None
    power_dbm: float | None = None
    notes: list[str] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)

    def content(self, path: Path) -> bytes:
        """A file's bytes, unpacked."""
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file")
        data = read_bytes(path)
        if not data:
            raise InputError(f"{path}: the file is empty")
        self.files.append(path.absolute())
        return data

    def text(self, path: Path) -> str:
        """A file's text, however it was saved."""
        return decode(self.content(path), path)

    def whole_text(self, path: Path) -> str:
        """The text of a file whose last number, were it cut, would still read as a number."""
        text = self.text(path)
        self.doubt_ending(path, text)
        return text

    def doubt_ending(self, path: Path, text: str) -> None:
        """Own up to the one truncation that cannot be told from a whole file."""
        if not text[-1:].isspace():
            self.notes.append(f"{path.name} ends without a line break: assumed that its last value is not cut short.")

    def pick(self, source: object, names: Collection[Name], default: Name | None = None) -> Name:
        """The transmitter that the user asked for, or else the default or the only one."""
        wanted, self.transmitter = self.transmitter, None
        listed = listing(sorted(names))
        if wanted is None:
            if len(names) == 1:
                return next(iter(names))
            if default is not None and default in names:
                self.notes.append(f"Took {default} of the transmitters {listed}; {TRANSMITTER_OPTION} picks another.")
                return default
            raise InputError(f"{source}: has {len(names)} transmitters, {listed}; pick one with {TRANSMITTER_OPTION}")
        for name in names:
            if str(name).lower() == str(wanted).lower():
                return name
        raise InputError(f"{source}: has no transmitter {wanted!r}, only {listed}; pick one with {TRANSMITTER_OPTION}")

    def sent_dbm(self, stated: float | None = None, usual: float = 0.0) -> float:
        """The transmit power that turns a file's received powers into gains."""
        told, self.power_dbm = self.power_dbm, None
        if told is not None:
            if stated not in (None, told):
                self.notes.append(f"Took the transmit power as {told:g} dBm, as told; the files state {stated:g} dBm.")
            return told
        if stated is None:
            self.notes.append(f"No transmit power is stated: assumed {usual:g} dBm. Give it with {POWER_OPTION}.")
            return usual
        return stated

    def finish(self) -> tuple[tuple[str, ...], tuple[Path, ...]]:
        """The notes and the files, each once."""
        if self.transmitter is not None:
            self.notes.append(f"Ignored the choice of transmitter {self.transmitter!r}: this file names none.")
        if self.power_dbm is not None:
            self.notes.append(f"Ignored the transmit power of {self.power_dbm:g} dBm: this format holds path gains.")
        return tuple(dict.fromkeys(self.notes)), tuple(dict.fromkeys(self.files))


def matching(folder: Path, name: re.Pattern[str]) -> dict[Path, re.Match[str]]:
    """The files in a folder whose names match, whether or not `.gz` follows. Hidden ones do not count."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError:
        return {}
    return {path: match for path in paths if (match := name.fullmatch(bare_name(path))) and path.is_file()}


def parents(folder: Path) -> list[Path]:
    """The folder above, as the user names it and, if that is through a link, as it lies on the disk."""
    return list(dict.fromkeys([Path(os.path.abspath(folder)).parent, folder.resolve().parent]))


def bare_name(path: Path) -> str:
    """A file's name in lower case, without `.gz`."""
    return path.name.lower().removesuffix(".gz")


def listing(items: Collection[object], most: int = 20) -> str:
    """Items for a message, cut short if there are many."""
    shown = ", ".join(str(item) for item in list(items)[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"


def quoted(value: object) -> str:
    """A piece of a file for a message, cut short if it is long."""
    text = str(value).strip()
    return repr(text if len(text) <= 60 else f"{text[:60]}...")


def check_rows(source: object, count: int, unit: str = "rows") -> None:
    """Refuse more rows than the limit."""
    if count > MAX_ROWS:
        raise InputError(f"{source}: {count:,} {unit} are more than the limit of {MAX_ROWS:,}")


def check_unpacked(source: object, size: int, limit: int | None = None) -> None:
    """Refuse a container whose content is larger than a file may be, or than a `limit` of its own."""
    if size > (limit := limit or MAX_FILE_BYTES):
        raise InputError(f"{source}: unpacks to more than the limit of {limit / 2**20:g} MiB")


def unzip(data: bytes, path: Path, limit: int | None = None) -> Iterator[tuple[str, bytes]]:
    """The name and content of each member of a zip archive. None is unpacked beyond the size that it states."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_unpacked(path, sum(member.file_size for member in archive.infolist()), limit)
        for member in archive.infolist():
            if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError(f"{member.filename} is packed in an unusual way")
            with archive.open(member) as stream:
                yield member.filename, stream.read(member.file_size)


@contextmanager
def parsing(path: Path, kind: str) -> Iterator[None]:
    """Blame the file for whatever a library's parser raises: for damaged input that can be nearly any exception."""
    try:
        yield
    except InputError:
        raise
    except RecursionError:
        raise InputError(f"{path}: its content is nested too deeply to be {kind} that mmcell reads") from None
    except Exception as error:
        raise InputError(f"{path}: not {kind}, or truncated or damaged ({quoted(error)})") from None
