"""Reading a user's file however it was saved, and writing a file whole or not at all."""

import codecs
import gzip
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mmcell.errors import InputError

MAX_FILE_BYTES = 1 << 30
BUILTIN_PREFIX = "builtin:"
_DATA = Path(__file__).parents[1] / "data"


def locate(name: str | os.PathLike[str]) -> Path:
    """The file behind a name, which may be one of the package's own, such as `builtin:munich-walks`."""
    text = os.fspath(name)
    if not text.startswith(BUILTIN_PREFIX):
        return Path(text).expanduser()
    shipped = {BUILTIN_PREFIX + path.name.removesuffix(".csv.gz"): path for path in _DATA.glob("*.csv.gz")}
    if text not in shipped:
        raise InputError(f"{text} does not ship with mmcell; these do: {', '.join(sorted(shipped))}")
    return shipped[text]


def read_bytes(path: Path, limit: int = MAX_FILE_BYTES) -> bytes:
    """A file's content, unpacked if it is gzip, and refused if that exceeds `limit` bytes."""
    too_large = InputError(f"{path}: larger than the limit of {limit / 2**20:g} MiB, which counts after decompression")
    try:
        if path.stat().st_size > limit:
            raise too_large
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            if int.from_bytes(data[-4:], "little") > limit and _unpacks_beyond(path, limit):
                raise too_large
            with gzip.open(path) as packed:
                data = packed.read(limit + 1)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the gzip data is truncated or damaged ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > limit:
        raise too_large
    return data


def _unpacks_beyond(path: Path, limit: int) -> bool:
    """Check a gzip trailer's claim without holding the data: in a truncated file the trailer is any four bytes."""
    with gzip.open(path) as packed:
        packed.seek(limit)
        return bool(packed.read(1))


def decode(data: bytes, path: Path) -> str:
    """Text with `\\n` line ends, from UTF-8, UTF-16, UTF-32 or Windows-1252, with or without a byte-order mark."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encodings = ["utf-32"]
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encodings = ["utf-16"]
    elif b"\0" in data[:2]:
        encodings = ["utf-16-le" if data[0] else "utf-16-be"]
    else:
        encodings = ["utf-8-sig", "cp1252"]
    for encoding in encodings:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        if (at := text.find("\0")) >= 0:
            line = text.count("\n", 0, at) + 1
            raise InputError(f"{path}, line {line}: holds a NUL byte, so the file is damaged or is not text")
        return text
    raise InputError(f"{path}: not text in UTF-8, UTF-16 or Windows-1252")


def is_code_page(data: bytes) -> bool:
    """Whether `decode` falls back on Windows-1252 for this text, which is a guess: no code page marks itself."""
    if data.isascii() or b"\0" in data:
        return False
    try:
        data.decode()
    except UnicodeDecodeError:
        return True
    return False


def read_text(path: Path, limit: int = MAX_FILE_BYTES) -> str:
    """A text file's content, however it was saved."""
    return decode(read_bytes(path, limit), path)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden sibling to write, which takes the place of `path` only if the block ends well."""
    draft = path.with_name(f".{os.getpid()}.{path.name}")
    try:
        yield draft
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
