"""The path table that every reader of channels gives, and the checks behind it."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from mmcell.errors import InputError
from mmcell.formats._columns import BASE_STATION, OTHER_ENTRIES, POLARIZATION, POSITION, Columns, checked, starts
from mmcell.formats._headers import KEPT_NOTES
from mmcell.formats._reading import Reading, check_rows, listing
from mmcell.storage.spreadsheet import write_csv, writing
from mmcell.units import Array

SAMPLE_COLUMNS = ("time_s", *POSITION)
PATH_COLUMNS = (
    "gain_db",
    "delay_s",
    "aod_az_deg",
    "aod_zen_deg",
    "aoa_az_deg",
    "aoa_zen_deg",
    "phase_rad",
    "half_width_deg",
    *POLARIZATION,
)
FAINTEST_ENTRY_DB = -100.0
"""An entry of a path's matrix that has no power is kept this far under the strongest, to have a decibel value."""
CONSTANT_COLUMNS = ("carrier_ghz", *BASE_STATION)
NOTE_SEPARATOR = " | "
_REPEATS = "paths repeat another exactly"
_DEFAULTS = {"aod_zen_deg": 90.0, "half_width_deg": 0.0}
_WORDS = {"delay_s": "delays", "phase_rad": "phases", "aoa_az_deg": "arrival angles", "x_m": "the users' positions"}


@dataclass(frozen=True, eq=False)
class PathTable:
    """Paths from one base station, a row each, sorted by user, time and falling gain.

    `user`, `gain_db`, `aod_az_deg`, `aod_zen_deg` and `half_width_deg` are always there; another column is there only
    if every path has it. A sample with no path is one row whose path cells are NaN, and its position may be NaN too.
    """

    rows: pd.DataFrame
    """The paths."""
    carrier_ghz: float | None = None
    """None if the source does not state it."""
    bs_m: tuple[float, float, float] | None = None
    """The base station's place, if the source states it."""
    notes: tuple[str, ...] = ()
    """What was assumed."""
    files: tuple[Path, ...] = ()
    """Every file that was read."""

    def describe(self) -> str:
        """What the table holds, in a few lines. The notes are not among them."""
        rows = self.rows
        counts = rows.groupby("user", sort=False)["gain_db"].count()
        silent = counts.index[counts == 0]
        samples = len(rows.drop_duplicates(["user", "time_s"])) if "time_s" in rows else len(counts)
        span = f", from {rows['time_s'].min():g} to {rows['time_s'].max():g} s" if "time_s" in rows else ""
        place = "not stated" if self.bs_m is None else f"({listing([f'{value:g}' for value in self.bs_m])}) m"
        return "\n".join(
            [
                f"users: {len(counts)}",
                f"samples: {samples}{span}",
                f"paths: {counts.sum()}",
                f"carrier: {'not stated' if self.carrier_ghz is None else f'{self.carrier_ghz:g} GHz'}",
                f"base station: {place}",
                f"users with no path: {len(silent)}" + (f" (ids {listing(silent, 8)})" if len(silent) else ""),
                f"samples with no path: {rows['gain_db'].isna().sum()}",
            ]
        )

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write `.csv`, `.csv.gz` or `.parquet`, whole or not at all. It reads back exactly, notes included."""
        path = Path(path).expanduser()
        constants = zip(CONSTANT_COLUMNS, (self.carrier_ghz, *(self.bs_m or ())), strict=False)
        frame = self.rows.assign(**{name: value for name, value in constants if value is not None})
        if self.notes:
            # A column, unlike a comment above the header, leaves the file a plain table to every other program.
            notes = "".join(letter if letter.isprintable() else " " for letter in NOTE_SEPARATOR.join(self.notes))
            frame[KEPT_NOTES] = pd.Series([notes], frame.index[:1], object)
        if path.name.lower().endswith((".csv", ".csv.gz")):
            write_csv(frame, path)
        elif path.suffix.lower() == ".parquet":
            with writing(path) as stream:
                frame.to_parquet(stream, index=False)
        else:
            raise InputError(f"{path}: the name of a path table must end in .csv, .csv.gz or .parquet")


def build(columns: Columns, reading: Reading, carrier_ghz: float | None = None, bs_m: Array | None = None) -> PathTable:
    """Check and sort a reader's columns. Rows with no path are dropped from samples that have one."""
    values = columns.values
    check_rows(columns.source, len(values["user"]))
    _floor_entries(values)
    _blank_powerless(values, reading)
    real = _check_cells(columns)
    for name, default in _DEFAULTS.items():
        values.setdefault(name, np.where(real, default, np.nan))

    codes, ids = columns.users(reading)
    times = values.get("time_s", np.zeros(len(codes)))
    order = _order([codes, times, -values["gain_db"]], [values[name] for name in PATH_COLUMNS if name in values])
    first = starts(codes[order], times[order])
    _check_positions(columns, order, first)
    order = order[first | real[order]]

    # Adding zero turns -0.0 into 0.0, which sorts the same but is written otherwise.
    numbers = {name: values.pop(name)[order] + 0.0 for name in SAMPLE_COLUMNS + PATH_COLUMNS if name in values}
    rows = pd.DataFrame({"user": ids[codes[order]], **numbers}, copy=False)
    paths = [numbers[name] for name in ("time_s", *PATH_COLUMNS) if name in numbers]
    if (repeats := ~starts(codes[order], *paths)).any() and not any(_REPEATS in note for note in reading.notes):
        where = columns.where(order[repeats.argmax()])
        reading.notes.append(f"{repeats.sum():,} {_REPEATS} ({where}): each counts, and adds power.")
    place = None if bs_m is None else (float(bs_m[0]), float(bs_m[1]), float(bs_m[2]))
    return PathTable(rows, carrier_ghz, place, *reading.finish())


def build_imported(
    columns: Columns, reading: Reading, carrier_ghz: float | None = None, bs_m: Array | None = None
) -> PathTable:
    """`build`, for another program's files, with a note of what they leave out."""
    if bs_m is not None:
        for name, value in zip(BASE_STATION, bs_m, strict=True):
            checked(columns.source, name, value)
    table = build(columns, reading, carrier_ghz, bs_m)
    notes = list(table.notes)
    if carrier_ghz is None:
        notes.append("No carrier is stated: the scenario's cell.carrier_ghz applies.")
    absent = [words for name, words in _WORDS.items() if name not in table.rows]
    if absent := absent + ["the base station's position"] * (bs_m is None):
        notes.append(f"Not known, and so left out of the table: {listing(absent)}.")
    return replace(table, notes=tuple(notes))


def carrier_phase(phase_rad: Array, delay_s: Array, carrier_ghz: float) -> Array:
    """`phase - 2π f τ`, within ±π: a path's phase with the carrier's delay term."""
    with np.errstate(all="ignore"):
        return (phase_rad - 2 * np.pi * (carrier_ghz * 1e9 * delay_s % 1) + np.pi) % (2 * np.pi) - np.pi


def matrix_columns(matrices: Array) -> dict[str, Array]:
    """The gains and phases of complex amplitudes `[..., received, sent]`. With one polarisation, those are 1 × 1."""
    entries = {"": (0, 0)} | {f"_{name}": at for name, at in OTHER_ENTRIES.items() if matrices.shape[-1] == 2}
    with np.errstate(divide="ignore"):
        gains_db = 10 * np.log10(np.abs(matrices) ** 2)
    gains_db[~matrices.any(axis=(-2, -1))] = np.nan
    gains = {f"gain{name}_db": gains_db[..., *at] for name, at in entries.items()}
    return gains | {f"phase{name}_rad": np.angle(matrices[..., *at]) for name, at in entries.items()}


def _floor_entries(values: dict[str, Array]) -> None:
    names = ["gain_db", *(name for name in POLARIZATION[::2] if name in values)]
    floor_db = np.fmax.reduce([values[name] for name in names]) + FAINTEST_ENTRY_DB
    for name in names if len(names) > 1 else ():
        values[name] = np.where(values[name] < floor_db, floor_db, values[name])


def _blank_powerless(values: dict[str, Array], reading: Reading) -> None:
    """A power of 0 is -inf dB. Such a row still says that its sample exists."""
    if (dead := np.isneginf(values["gain_db"])).any():
        reading.notes.append(f"Left out {dead.sum():,} paths that have no power: their gain is -inf dB.")
        for name in values.keys() & PATH_COLUMNS:
            values[name] = np.where(dead, np.nan, values[name])


def _check_cells(columns: Columns) -> Array:
    """Check each row alone, drop the empty columns, and return which rows are paths."""
    values = columns.values
    for name in [name for name in values if name != "user"]:
        columns.check_range(name)
        if name not in ("gain_db", "aod_az_deg") and np.isnan(values[name]).all():
            del values[name]
    real = ~np.isnan(values["gain_db"])
    for name in PATH_COLUMNS:
        if name in values:
            columns.check_filled("gain_db", ~np.isnan(values[name]), f"{name} is not; with no path, leave both empty")
            columns.check_filled(name, real, "every path needs one" + ("" if name == "aod_az_deg" else " if any has"))
    if values.keys() & POLARIZATION and (
        absent := [name for name in ("phase_rad", *POLARIZATION) if name not in values]
    ):
        raise InputError(
            f"{columns.source}: has part of a matrix between the polarisations, but lacks {listing(absent)}"
        )
    if not real.any():
        raise InputError(f"{columns.source}: no receiver has any path")
    if "time_s" in values:
        columns.check_filled("time_s", True, "every row needs one if any has")
    if axes := [name for name in POSITION if name in values]:
        if axes[:2] != ["x_m", "y_m"]:
            raise InputError(f"{columns.source}: has {listing(axes)}, but a position needs both x_m and y_m")
        placed = real | np.any([~np.isnan(values[name]) for name in axes], axis=0)
        for name in axes:
            columns.check_filled(name, placed, "every path needs a whole position if any has")
    return real


def _order(keys: list[Array], tie_breakers: list[Array]) -> Array:
    """The order by `keys`. Ties are rare, so only the tied rows pay for a sort on every column."""
    order = np.lexsort(keys[::-1])
    first = starts(*(key[order] for key in keys))
    tied = ~(first & np.append(first[1:], True))
    rows = order[tied]
    order[tied] = rows[np.lexsort([key[rows] for key in (keys + tie_breakers)[::-1]])]
    return order


def _check_positions(columns: Columns, order: Array, first: Array) -> None:
    """Refuse a sample whose rows disagree about where the user is."""
    leader = np.empty_like(order)
    leader[order] = order[first][np.cumsum(first) - 1]
    for name in POSITION:
        if name in columns.values:
            column = columns.values[name]
            moved = np.abs(column - column[leader]) > 0
            if moved.any():
                row = int(moved.argmax())
                raise InputError(
                    f"{columns.where(row)}: {name} = {column[row]:.10g}, but user {columns.values['user'][row]} is at"
                    f" {column[leader[row]]:.10g} in the same sample ({columns.where(leader[row])}); a user who moves"
                    " needs another time_s for each position"
                )
