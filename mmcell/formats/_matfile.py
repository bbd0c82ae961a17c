"""Numbers, cells and structs from a MATLAB level 5 file.

`scipy.io.loadmat` is not used: one damaged byte can make it crash the interpreter, and it unpacks without limit.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mmcell.formats._reading import check_rows, check_unpacked, parsing
from mmcell.storage.files import MAX_FILE_BYTES

MAGIC = b"MATLAB "
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _NUMERIC, _COMPLEX = 1, 2, range(6, 16), 0x800
_STORED = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}


def read_variables(data: bytes, path: Path) -> dict[str, Any]:
    """Each variable: an array if real numbers, a list if a cell, a dict if a struct, and otherwise None."""
    with parsing(path, "a MATLAB file"):
        order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
        if order is None:
            raise ValueError("no level 5 header")
        return dict(_Parser(path, order).variables(memoryview(data)[_HEADER_BYTES:]))


class _Parser:
    def __init__(self, path: Path, order: str) -> None:
        self._path, self._order = path, order
        self._tag = struct.Struct(f"{order}II")
        self._unpacked = self._members = 0

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                kind, body = next(self._elements(self._inflate(body)))
            yield self._matrix(kind, body)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            kind, size = self._tag.unpack_from(data, at)
            if kind >> 16:  # Up to four bytes share a word with their tag.
                kind, size, begin, at = kind & 0xFFFF, kind >> 16, at + 4, at + 8
            else:
                begin, at = at + 8, at + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if begin + size > min(at, len(data)):
                raise ValueError("a variable runs past its end")
            yield kind, data[begin : begin + size]

    def _inflate(self, body: memoryview) -> memoryview:
        _, size = self._tag.unpack(zlib.decompressobj().decompress(body, self._tag.size))
        self._unpacked += size
        check_unpacked(self._path, self._unpacked)
        stream = zlib.decompressobj()
        data = stream.decompress(body, min(size, MAX_FILE_BYTES) + 2 * self._tag.size)
        if not stream.eof:
            raise ValueError("a packed variable does not end where it should")
        return memoryview(data)

    def _matrix(self, kind: int, body: memoryview) -> tuple[str, Any]:
        if kind != _MATRIX:
            raise ValueError(f"an element of type {kind} stands in place of a variable")
        if not body:
            return "", np.empty((0, 0))
        parts = self._elements(body)
        flags = int(self._numbers(*next(parts))[0])
        category = flags & 0xFF
        if flags & _COMPLEX or category not in (_CELL, _STRUCT, *_NUMERIC):
            return "", None
        shape = self._numbers(*next(parts)).tolist()
        name = _text(next(parts)[1])
        if category in _NUMERIC:
            return name, self._numbers(*next(parts)).reshape(shape, order="F")
        if category == _CELL:
            return name, self._children(parts, math.prod(shape))
        width, packed = int(self._numbers(*next(parts))[0]), next(parts)[1]
        fields = [_text(packed[at : at + width]) for at in range(0, len(packed), width)]
        values = self._children(parts, math.prod(shape) * len(fields))
        records = [
            dict(zip(fields, values[at : at + len(fields)], strict=True))
            for at in range(0, len(values), len(fields) or 1)
        ]
        return name, records[0] if len(records) == 1 else records

    def _children(self, parts: Iterator[tuple[int, memoryview]], count: int) -> list[Any]:
        self._members += abs(count)
        check_rows(self._path, self._members, "cells")
        children = [self._matrix(*part)[1] for _, part in zip(range(count + 1), parts, strict=False)]
        if len(children) != count:
            raise ValueError(f"{count} cells are announced, but not stored")
        return children

    def _numbers(self, kind: int, body: memoryview) -> Any:
        if kind not in _STORED:
            raise ValueError(f"{kind} is not a type of number")
        return np.frombuffer(body, self._order + _STORED[kind])


def _text(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")
