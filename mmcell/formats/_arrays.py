"""Arrays from binary files, and the step from `[receiver, path]` arrays to rows."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from mmcell.errors import InputError
from mmcell.formats import _mat73, _matfile
from mmcell.formats._columns import POSITION, Columns
from mmcell.formats._reading import Reading, check_rows, check_unpacked, parsing, unzip
from mmcell.units import Array


def read_variables(path: Path, reading: Reading) -> dict[str, Any]:
    """The variables of a `.mat` or `.npz` file. Nothing is ever unpickled."""
    data = reading.content(path)
    if _mat73.recognises(data):
        return _mat73.read_variables(data, path)
    if not data.startswith(b"PK"):
        return _matfile.read_variables(data, path)
    with parsing(path, "a NumPy archive of plain numbers"):
        return {
            name.removesuffix(".npy"): np.load(io.BytesIO(content), allow_pickle=False)
            for name, content in unzip(data, path)
        }


def matrix(value: Any, where: object, name: str) -> Array:
    """A variable that must be a matrix of real numbers, as float64."""
    if value is None:
        raise InputError(f"{where}: has no variable {name} that holds real numbers")
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "fiu" or value.ndim != 2:
        found = f"{value.dtype} of shape {value.shape}" if isinstance(value, np.ndarray) else "a cell or struct"
        raise InputError(f"{where}: {name} is {found}, but must be a matrix of real numbers")
    check_rows(where, len(value))
    check_unpacked(where, 8 * value.size)
    return widen(value)


def scalar(value: Any, where: object, name: str) -> float:
    """A variable that must be one number."""
    numbers = matrix(value, where, name)
    if numbers.size != 1:
        raise InputError(f"{where}: {name} holds {numbers.size} numbers, but must hold one")
    return numbers.item()


def widen(numbers: Array) -> Array:
    """As float64. Single precision goes by way of its shortest decimal, so that -103.277 stays -103.277."""
    if numbers.dtype.kind != "f" or numbers.itemsize != 4:
        return np.where(np.isnan(numbers), np.nan, numbers.astype(np.float64))
    single = pa.array(numbers.astype(np.float32).ravel())
    return np.array(single.cast(pa.large_string()).cast(pa.float64())).reshape(numbers.shape)


def from_padded(source: object, paths: dict[str, Array], positions: Array | None) -> Columns:
    """Rows from `[receiver, path]` arrays that are padded with NaN. Receivers count from 0."""
    if not paths["gain_db"].shape[1]:
        paths = {name: np.full((len(cells), 1), np.nan) for name, cells in paths.items()}
    real = ~np.isnan(paths["gain_db"])
    kept = real.copy()
    kept[:, 0] |= ~real.any(axis=1)
    receiver, path = np.nonzero(kept)
    check_rows(source, len(receiver))
    values = {"user": receiver, **{name: np.where(real[kept], cells[kept], np.nan) for name, cells in paths.items()}}
    if positions is not None:
        values.update(zip(POSITION, positions[receiver].T, strict=True))
    return Columns(source, values, lambda row: f"{source}, receiver {receiver[row]}, path {path[row]}")
