"""Numbers, cells and structs from a MATLAB 7.3 file.

That is HDF5 behind a header of 512 bytes. Each matrix is transposed, a struct is a group, and a cell holds references.
HDF5 can also point into other files, and can ask for plug-ins to unpack its data. Both are refused.
"""

import io
import math
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from mmcell.errors import InputError
from mmcell.formats._reading import check_rows, check_unpacked, parsing

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_HEADER_BYTES = 512
_MAX_DEPTH = 16
_DEFLATE, _SHUFFLE, _CHECKSUM = 1, 2, 3
_NUMERIC = {"double", "single", "logical", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}


def recognises(data: bytes) -> bool:
    return data.startswith(b"MATLAB 7.3") or data.startswith(HDF5_MAGIC, _HEADER_BYTES)


def read_variables(data: bytes, path: Path) -> dict[str, Any]:
    """Each variable: an array if real numbers, a list if a cell, a dict if a struct, and otherwise None."""
    import h5py

    with parsing(path, "a MATLAB 7.3 file"), h5py.File(io.BytesIO(data), "r") as file:
        _Walk(file, path, loads=False).members(file, 0)  # Every size is counted before any matrix is unpacked.
        return _Walk(file, path, loads=True).members(file, 0)


class _Walk:
    def __init__(self, file: Any, path: Path, loads: bool) -> None:
        self._file, self._path, self._loads = file, path, loads
        self._bytes = self._values = 0

    def members(self, group: Any, depth: int) -> dict[str, Any]:
        import h5py

        found = {}
        for name in group:
            if not isinstance(group.get(name, getlink=True), h5py.HardLink):
                raise InputError(f"{self._path}: {name} is a link, which MATLAB does not write and mmcell won't follow")
            if not name.startswith("#"):  # `#refs#` holds what the cells refer to.
                found[name] = self._value(group[name], depth + 1)
        return found

    def _value(self, node: Any, depth: int) -> Any:
        import h5py

        self._values += 1
        check_rows(self._path, self._values, "cells")
        if depth > _MAX_DEPTH:
            raise InputError(f"{self._path}: its cells and structs are nested more than {_MAX_DEPTH} deep")
        if isinstance(node, h5py.Group):
            return self.members(node, depth) if _class(node) in ("struct", "") else None
        self._count(node)
        if "MATLAB_empty" in node.attrs:  # The dataset holds the matrix's shape.
            return [] if _class(node) in ("cell", "struct") else np.empty((0, 0))
        if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
            check_rows(self._path, self._values + node.size, "cells")
            return [self._value(self._file[reference], depth + 1) for reference in self._read(node).ravel()]
        if node.dtype.kind in "fiu" and _class(node) in (*_NUMERIC, "") and self._loads:
            return self._read(node).T
        return None

    def _count(self, dataset: Any) -> None:
        """Refuse a dataset that lies in another file, or that takes the total past the limit."""
        if dataset.external or dataset.is_virtual:
            raise InputError(f"{self._path}: {dataset.name} keeps its data in another file, which mmcell won't open")
        self._bytes += max(dataset.size or 0, math.prod(dataset.chunks or ())) * max(dataset.dtype.itemsize, 8)
        check_unpacked(self._path, self._bytes)

    def _read(self, dataset: Any) -> Any:
        """The library inflates a chunk for as long as its data lasts, so each is first tried within its own size."""
        settings = dataset.id.get_create_plist()
        filters = [settings.get_filter(index)[0] for index in range(settings.get_nfilters())]
        if [code for code in filters if code != _CHECKSUM] not in ([], [_DEFLATE], [_SHUFFLE], [_SHUFFLE, _DEFLATE]):
            raise InputError(f"{self._path}: {dataset.name} is packed in a way that MATLAB does not use")
        if _DEFLATE in filters:
            size, chunks = math.prod(dataset.chunks) * dataset.dtype.itemsize, list[Any]()
            dataset.id.chunk_iter(chunks.append)
            for chunk in chunks:
                skipped, packed = dataset.id.read_direct_chunk(chunk.chunk_offset)
                inflated = not skipped >> filters.index(_DEFLATE) & 1
                if inflated and len(zlib.decompressobj().decompress(packed, size + 5)) not in (size, size + 4):
                    raise ValueError(f"a chunk of {dataset.name} does not unpack to its stated size")
        return np.asarray(dataset[()])


def _class(node: Any) -> str:
    """MATLAB's name for a variable's type, which it stores as text of a fixed length."""
    if "MATLAB_class" not in node.attrs or node.attrs.get_id("MATLAB_class").dtype.kind != "S":
        return ""
    return bytes(node.attrs["MATLAB_class"]).decode("latin-1")
