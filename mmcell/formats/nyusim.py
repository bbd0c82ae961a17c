"""NYUSIM: `DirPDPInfo` as text or `.mat`, with `BasicParameters` beside it. Each run is an independent user."""

import re
from pathlib import Path

import numpy as np

from mmcell.errors import InputError
from mmcell.formats._arrays import matrix, read_variables, scalar
from mmcell.formats._columns import Columns, checked, numbered
from mmcell.formats._lines import Lines, cells, first_row, is_number, titles
from mmcell.formats._matfile import MAGIC
from mmcell.formats._reading import Reading, bare_name, listing, matching, quoted
from mmcell.formats.paths import PathTable, build_imported
from mmcell.units import Array

NAME = re.compile(r"(?P<stem>.*dirpdpinfo.*)\.(txt|mat|csv)")
USUAL_POWER_DBM = 30.0
_PARAMETERS = re.compile(r".*basicparam.*\.(txt|mat|csv)")
# What is left of a file's name without these parts is the mark that its user gave to one run's files.
_UNMARKED = re.compile(r"dirpdpinfo|basicparam(eters?|s)?|(co|x)[-_]?pol|\.(txt|mat|csv)$|^[\W_]+|[\W_]+$")
_WIDTH = 11
_ROW = "run, distance, delay, power, phase, departure and arrival azimuth and elevation, path loss and delay spread"


def recognises(head: str) -> bool:
    """Whether a text begins as a `DirPDPInfo` does, with run 1."""
    row = first_row(head)
    return len(row) == _WIDTH and all(map(is_number, row)) and float(row[0]) == 1


def read(source: Path, reading: Reading) -> PathTable:
    path = _only_file(source) if source.is_dir() else source
    if _is_mat(path) or reading.content(path).startswith(MAGIC):
        variables = read_variables(path, reading)
        name = next((name for name in variables if name.startswith("DirPDPInfo")), "DirPDPInfo")
        table = matrix(variables.get(name), path, name)
        if table.shape[1] != _WIDTH or not len(table):
            raise InputError(f"{path}: {name} has the shape {table.shape}, but should have {_WIDTH} columns: {_ROW}")
        where = numbered(path, range(1, len(table) + 1), "row")
    else:
        text = reading.text(path)
        _check_header(path, text)
        table, numbers = Lines(path, text).matrix(_ROW, [_WIDTH])
        where = numbered(path, numbers)

    run, _, delay_ns, power_dbm, phase, aod_az, aod_el, aoa_az, aoa_el = table.T[:9]
    carrier_ghz, stated_dbm = _parameters(path, reading)
    azimuths = Columns(path, {"aod_az_deg": aod_az, "aoa_az_deg": aoa_az}, where)
    for name in azimuths.values:
        azimuths.check_range(name)
    paths = {
        "gain_db": power_dbm - reading.sent_dbm(stated_dbm, USUAL_POWER_DBM),
        "delay_s": delay_ns / 1e9,
        "phase_rad": phase,
        "aod_az_deg": _from_x_axis(aod_az),
        "aod_zen_deg": 90 - aod_el,
        "aoa_az_deg": _from_x_axis(aoa_az),
        "aoa_zen_deg": 90 - aoa_el,
    }
    heard = ~np.isnan(power_dbm)
    named = (run >= 0) & (run < 1e15) & (np.floor(run) == run)
    Columns(path, {}, where).refuse(
        ~named & (heard | ~np.isnan(run)), lambda row: f"the run is {run[row]:g}, but must be a whole number"
    )
    if not heard.all():
        reading.notes.append(f"Left out {(~heard).sum():,} rows whose power is NaN, as under the noise floor.")
    kept = np.flatnonzero(named)
    values = {name: np.where(heard, column, np.nan)[kept] for name, column in paths.items()}
    columns = Columns(path, {"user": run[kept].astype(np.int64), **values}, lambda row: where(kept[row]))
    return build_imported(columns, reading, carrier_ghz)


def _check_header(path: Path, text: str) -> None:
    """The columns are taken by their places, so a header must not say that they have been moved."""
    for title in titles(text):
        places = [title.find(word) for word in ("delay", "power", "phase", "aod", "aoa")]
        if min(places) >= 0 and places != sorted(places):
            raise InputError(f"{path}: its header {quoted(title)} has another order than NYUSIM's, which is {_ROW}")


def _from_x_axis(azimuth_deg: Array) -> Array:
    """NYUSIM's azimuth runs clockwise from +y, and mmcell's anticlockwise from +x."""
    return (90 - azimuth_deg) % 360


def _is_mat(path: Path) -> bool:
    return bare_name(path).endswith(".mat")


def _only_file(folder: Path) -> Path:
    """The folder's one set of drops; as `.mat` if it is there in both forms, since the text is rounded."""
    found = matching(folder, NAME)
    if len({match["stem"] for match in found.values()}) > 1:
        raise InputError(f"{folder}: holds {listing([path.name for path in found])}; name one of them")
    return max(found, key=_is_mat)


def _mark(path: Path) -> str:
    return _UNMARKED.sub("", _UNMARKED.sub("", bare_name(path)))


def _parameter_file(drops: Path, reading: Reading) -> Path | None:
    """The `BasicParameters` of the same run. NYUSIM names every run's alike, so runs in one folder were renamed."""
    offered = list(matching(drops.parent, _PARAMETERS))
    own = [path for path in offered if _mark(path) == _mark(drops)]
    alone = {_mark(path) for path in matching(drops.parent, NAME)} <= {_mark(drops)}
    if not own and alone and offered and not any(map(_mark, offered)):
        own = offered
        reading.notes.append(f"Assumed that {own[0].name} goes with {drops.name}, the only drops in their folder.")
    if offered and not own:
        reading.notes.append(
            f"Did not take {listing([path.name for path in offered], 4)}, which may be of another run; give this run's"
            f" BasicParameters the same ending as {drops.name}."
        )
    return max(own, key=lambda path: _is_mat(path) == _is_mat(drops), default=None)


def _parameters(drops: Path, reading: Reading) -> tuple[float | None, float | None]:
    """The carrier in GHz and the transmit power in dBm."""
    path = _parameter_file(drops, reading)
    if path is None:
        return None, None
    where: object = path
    if _is_mat(path):
        variables = read_variables(path, reading)
        fields = next((value for value in variables.values() if isinstance(value, dict)), variables)
        carrier, power = (scalar(fields.get(name), path, name) for name in ("Frequency", "TXPower"))
    else:
        lines = Lines(path, reading.text(path))
        carrier, power = _text_parameters(lines)
        where = lines.where
    return checked(where, "carrier_ghz", carrier), checked(where, "power_dbm", power)


def _text_parameters(lines: Lines) -> tuple[float, float]:
    """Two values from the line under the header."""
    while "frequency" not in (header := lines.take("a header with Frequency (GHz) and TXPower (dBm)").lower()):
        pass
    names = cells(re.sub(r"\([^)]*\)", "", header).replace("tx power", "txpower").replace(",", " "))
    if "frequency" not in names or "txpower" not in names:
        raise lines.error(f"{quoted(header)} does not name both Frequency (GHz) and TXPower (dBm)")
    values = dict(zip(names, cells(lines.take("a line of values")), strict=False))
    for name in ("frequency", "txpower"):
        if not is_number(values.get(name, "")):
            raise lines.error(f"{name} is {quoted(values.get(name, ''))}, but must be a number")
    if len(values) < len(set(names)):
        raise lines.error(f"has {len(values)} values under {len(names)} names; is the file cut short?")
    return float(values["frequency"]), float(values["txpower"])
