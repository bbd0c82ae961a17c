"""Columns of numbers that remember where each row came from, and the checks that all tables share."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mmcell.errors import InputError
from mmcell.formats._reading import ERROR_CELL, POWER_OPTION, Reading, check_rows, listing, quoted
from mmcell.storage.spreadsheet import unescape
from mmcell.units import Array

Set = TypeVar("Set")

POSITION = ("x_m", "y_m", "z_m")
BASE_STATION = ("bs_x_m", "bs_y_m", "bs_z_m")
OTHER_ENTRIES = {"hv": (0, 1), "vh": (1, 0), "hh": (1, 1)}
"""In a path's matrix `[received, sent]`. A name has the sent polarisation first; `gain_db` and `phase_rad` are `vv`."""
POLARIZATION = tuple(name for entry in OTHER_ENTRIES for name in (f"gain_{entry}_db", f"phase_{entry}_rad"))

RANGES: dict[str, tuple[float, float]] = {
    "time_s": (-1e10, 1e10),
    **dict.fromkeys(POSITION + BASE_STATION, (-1e7, 1e7)),
    "gain_db": (-1000, 0),
    "delay_s": (0, 1e-3),
    **dict.fromkeys(("aod_az_deg", "aoa_az_deg"), (-360, 360)),
    **dict.fromkeys(("aod_zen_deg", "aoa_zen_deg"), (0, 180)),
    "phase_rad": (-1e9, 1e9),
    **dict.fromkeys(POLARIZATION[::2], (-1000, 0)),
    **dict.fromkeys(POLARIZATION[1::2], (-1e9, 1e9)),
    "half_width_deg": (0, 90),
    "carrier_ghz": (0.1, 1000),
    "power_dbm": (-100, 100),
}
ROUNDING_DEG = 1e-3
"""How far rounding can put an angle beyond a limit: π in single precision is 180.000003°, and 1.5708 is 90.0002°."""
_HINTS = {
    "gain_db": f"; it is a gain, not a loss, and a ray tracer's received power needs {POWER_OPTION}",
    "delay_s": " seconds",
    "carrier_ghz": " GHz",
    **dict.fromkeys(("aod_zen_deg", "aoa_zen_deg"), "; it is the angle from straight up, not an elevation"),
}
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|average|mean):?", re.IGNORECASE)
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,17}")
_DECIMAL = re.compile(r"-?[0-9]{1,15}[.,](0+|[0-9]{4,}[eE]\+[0-9]{2})")


@dataclass
class Columns:
    """Equally long columns, with NaN for an empty cell. `where(row)` names the file and the place in it."""

    source: object
    values: dict[str, Array]
    where: Callable[[int], str]

    def refuse(self, bad: Array, cause: Callable[[int], str]) -> None:
        """Raise for the first bad row."""
        if bad.any():
            row = int(bad.argmax())
            raise InputError(f"{self.where(row)}: {cause(row)}")

    def check_range(self, name: str) -> None:
        """Refuse an impossible value. One that only rounding has put beyond a limit becomes that limit."""
        column = self.values[name]
        low, high = RANGES[name]
        if (outside := (column < low) | (column > high)).any():
            self.refuse(outside & ~_is_possible(name, column), lambda row: _out_of_range(name, column[row]))
            self.values[name] = column.clip(low, high)

    def check_filled(self, name: str, rows: Array | bool, reason: str) -> None:
        """Refuse an empty cell among `rows`."""
        self.refuse(np.isnan(self.values[name]) & rows, lambda _: f"{name} is empty or NaN, but {reason}")

    def users(self, reading: Reading) -> tuple[Array, Array]:
        """Each row's index into the ids, and the ids in order: integers if all are, or else text in natural order."""
        codes, found = pd.factorize(self.values["user"], use_na_sentinel=False)
        if found.dtype.kind == "i":
            ids, ranks = np.unique(found.astype(np.int64), return_inverse=True)
            return ranks[codes], ids
        names = ["" if pd.isna(name) else unicodedata.normalize("NFC", unescape(str(name).strip())) for name in found]
        self.refuse(np.array([not name for name in names])[codes], lambda _: "user is empty, but every row needs one")
        self.refuse(
            np.array([not name.replace("\xa0", " ").isprintable() for name in names])[codes],
            lambda row: f"user {quoted(names[codes[row]])} holds a control character",
        )
        self.refuse(
            np.array([bool(_SUMMARY.fullmatch(name) or ERROR_CELL.fullmatch(name)) for name in names])[codes],
            lambda row: f"user {quoted(names[codes[row]])} is a spreadsheet's total or error; remove or rename it",
        )
        integers = [_integer(name) for name in names]
        if None not in integers:
            ids, ranks = np.unique(np.array(integers, np.int64), return_inverse=True)
            return ranks[codes], ids
        rank = {name: index for index, name in enumerate(sorted(set(names), key=natural))}
        _doubt_similar_ids(list(rank), reading)
        return np.array([rank[name] for name in names])[codes], np.array(list(rank), object)


def _doubt_similar_ids(ids: list[str], reading: Reading) -> None:
    spellings: dict[str, list[str]] = {}
    for name in ids:
        spellings.setdefault(re.sub(r"\s", "", name.casefold()), []).append(quoted(name))
    if similar := [" and ".join(names[:4]) for names in spellings.values() if len(names) > 1]:
        reading.notes.append(f"Took ids that differ only in case or spacing as different users: {listing(similar, 4)}.")


def numbered(source: object, numbers: Any, unit: str = "line") -> Callable[[int], str]:
    """The `where` of rows that come from these lines, or other units, of a file."""
    return lambda row: f"{source}, {unit} {numbers[row]}"


def join(source: object, parts: Sequence[Columns]) -> Columns:
    """The rows of several files, with the columns that all of them have."""
    if len(parts) == 1:
        return parts[0]
    offsets = np.cumsum([0, *(len(part.values["user"]) for part in parts)])
    check_rows(source, offsets[-1])

    def where(row: int) -> str:
        index = int(np.searchsorted(offsets, row, "right")) - 1
        return parts[index].where(row - offsets[index])

    shared = [name for name in parts[0].values if all(name in part.values for part in parts)]
    return Columns(source, {name: np.concatenate([part.values[name] for part in parts]) for name in shared}, where)


def join_sets(source: object, sets: dict[str, Columns], reading: Reading) -> Columns:
    """The rows of several sets of receivers, each of which counts its own: user 7 of set `r002` becomes `r002-7`."""
    if len(sets) > 1:
        reading.notes.append(f"Joined the receiver sets {listing(sets)}; an id is the set and the receiver's number.")
        for name, part in sets.items():
            part.values["user"] = np.char.add(f"{name}-", part.values["user"].astype(str))
    return join(source, list(sets.values()))


def without_stations(sets: dict[str, Set], stations: Collection[int], own: int, reading: Reading) -> dict[str, Set]:
    """Of the receiver sets `r<number>`, those of users. A set that also transmits has one number for both."""
    users = {name: files for name, files in sets.items() if int(name[1:]) not in stations}
    others = {name: files for name, files in sets.items() if int(name[1:]) != own}
    kept = users or others or sets
    if left_out := [name for name in sets if name not in kept]:
        reading.notes.append(f"Left out the receivers that are themselves transmitters: {listing(left_out)}.")
    if not users:
        reading.notes.append(f"Took the receivers of {listing(kept)} as users, although they also transmit.")
    return kept


def checked(where: object, name: str, value: float) -> float:
    """One value that must be possible for the column `name`."""
    low, high = RANGES[name]
    if not _is_possible(name, value):
        raise InputError(f"{where}: {_out_of_range(name, value)}")
    return float(min(max(value, low), high))


def natural(name: str) -> tuple[list[Any], str]:
    """A sort key under which `ue2` comes before `ue10`."""
    parts = re.split(r"0*([0-9]+)", name.casefold())
    return [(len(part), part) if index % 2 else part for index, part in enumerate(parts)], name


def starts(*keys: Array) -> Array:
    """For sorted rows, whether each is the first with its keys."""
    first = np.ones(len(keys[0]), bool)
    first[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return first


def _is_possible(name: str, values: Any) -> Any:
    """Whether a value, or each of an array, is in its column's range, up to the rounding of single precision."""
    low, high = RANGES[name]
    below, above = (ROUNDING_DEG, ROUNDING_DEG) if name.endswith("_deg") else (1e-7 * abs(low), 1e-7 * abs(high))
    return (low - below <= values) & (values <= high + above)


def _out_of_range(name: str, value: float) -> str:
    low, high = RANGES[name]
    return f"{name} = {value:.10g} is not between {low:g} and {high:g}{_HINTS.get(name, '')}"


def _integer(name: str) -> int | None:
    """The integer that an id stands for, also where a numeric program wrote it as `7.0` or `7.000000e+00`."""
    if _INTEGER.fullmatch(name):
        return int(name)
    if _DECIMAL.fullmatch(name) and (value := float(name.replace(",", "."))).is_integer() and abs(value) < 1e15:
        return int(value)
    return None
