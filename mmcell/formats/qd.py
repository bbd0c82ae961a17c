"""The quasi-deterministic (Q-D) traces of NIST and ns-3: `qdOutput.json`, or one `Tx<i>Rx<j>.txt` a link."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mmcell.errors import InputError
from mmcell.formats._columns import POSITION, RANGES, Columns, checked, join
from mmcell.formats._lines import Lines, cells, first_row, is_number, is_title
from mmcell.formats._reading import Reading, bare_name, listing, matching, parsing, quoted
from mmcell.formats.paths import PathTable, build_imported, carrier_phase
from mmcell.units import Array

NAME = re.compile(r"qdoutput\.json|tx(?P<tx>[0-9]{1,9})rx(?P<rx>[0-9]{1,9})\.txt")
ASSUMED_STEP_S = 0.1
_KEYS = {
    "Delay": "delay_s",
    "Gain": "gain_db",
    "Phase": "phase_rad",
    "AODEL": "aod_zen_deg",
    "AODAZ": "aod_az_deg",
    "AOAEL": "aoa_zen_deg",
    "AOAAZ": "aoa_az_deg",
}
_CONFIGURATION = re.compile(r"paracfgcurrent\.txt")
_SPACE = re.compile(r"\s*")


@dataclass(frozen=True)
class _Settings:
    carrier_ghz: float | None = None
    steps: int | None = None
    duration_s: float | None = None


@dataclass(frozen=True)
class _Link:
    """For each step, its `[quantity, path]` matrix and its place in the file."""

    steps: list[Array]
    places: list[str]


def recognises(head: str) -> bool:
    """Whether a text is a Q-D trace, whatever its name."""
    if _is_json(head):
        return '"TX"' in head or '"Delay"' in head
    rows = [cells(line) for line in Lines(Path(), head) if not is_title(line) and cells(line) != ["0"]][:3]
    return len(first_row(head)) == 1 and len(rows) == 3 and rows[0] == [str(len(rows[1]))] == [str(len(rows[2]))]


def read(source: Path, reading: Reading) -> PathTable:
    folder = source if source.is_dir() else source.parent
    settings = _settings(_companion(folder, _CONFIGURATION), reading)
    transmitter, links = _links(source, settings, reading)
    count = settings.steps or max(len(link.steps) for link in links.values())
    for link in links.values():
        if len(link.steps) != count:
            other = "paraCfgCurrent.txt states" if settings.steps else "another link has"
            raise InputError(f"{link.places[-1]}: the link ends after {len(link.steps)} steps, but {other} {count}")

    origin = _positions(folder, transmitter, count, reading)
    moves = origin is not None and bool((origin != origin[0]).any())
    if moves:
        reading.notes.append(f"Node {transmitter} moves, which a base station does not: left out every position.")
    parts = [
        _columns(source, user, link, None if moves else _positions(folder, user, count, reading))
        for user, link in sorted(links.items())
    ]
    columns = join(source, parts)
    _settle_times(columns.values, count, settings, reading)
    _settle_paths(columns, settings.carrier_ghz, reading)
    return build_imported(columns, reading, settings.carrier_ghz, None if origin is None or moves else origin[0])


def _is_json(text: str) -> bool:
    return text[:1000].lstrip().startswith(("{", "["))


def _companion(folder: Path, name: re.Pattern[str]) -> Path | None:
    """A file beside the trace, or in `Input` where the trace lies in NIST's `Output/Ns3/QdFiles`."""
    full = folder.resolve()
    inputs = [above.parent / "Input" for above in (full, *full.parents)[:3] if above.name == "Output"]
    return next((path for place in (folder, *inputs) for path in matching(place, name)), None)


def _settings(path: Path | None, reading: Reading) -> _Settings:
    if path is None:
        return _Settings()
    lines = Lines(path, reading.text(path))
    found: dict[str, Any] = {}
    for line in lines:
        key, *rest = cells(line) or [""]
        if key.lower() not in ("carrierfrequency", "numberoftimedivisions", "totaltimeduration"):
            continue
        if len(rest) != 1 or not is_number(rest[0]):
            raise lines.error(f"{key} is {quoted(' '.join(rest))}, but must be one number")
        value = float(rest[0])
        if key.lower() == "carrierfrequency":
            found["carrier_ghz"] = checked(lines.where, "carrier_ghz", value / 1e9)
        elif key.lower() == "numberoftimedivisions":
            found["steps"] = lines.whole(value, key)
        elif value == 0 or 1e-9 <= value <= RANGES["time_s"][1]:
            found["duration_s"] = value
        else:
            raise lines.error(f"{key} is {value:g}, which is no duration in seconds")
    return _Settings(**found)


def _links(source: Path, settings: _Settings, reading: Reading) -> tuple[int, dict[int, _Link]]:
    """The transmitter, and its link to each receiver."""
    paths = list(matching(source, NAME)) if source.is_dir() else [source]
    names = {path: match for path in paths if (match := NAME.fullmatch(bare_name(path))) and match["tx"]}
    for path in paths:
        if path not in names:
            text = reading.text(path)
            if _is_json(text) or bare_name(path).endswith(".json"):
                return _json_links(path, text, settings, reading)
            reading.notes.append(f"{path.name} is not named like Tx0Rx1.txt: assumed the link from node 0 to node 1.")
            return 0, {1: _text_link(path, reading)}
    chosen = reading.pick(source, {int(match["tx"]) for match in names.values()}, default=0)
    return chosen, {int(m["rx"]): _text_link(path, reading) for path, m in names.items() if int(m["tx"]) == chosen}


def _text_link(path: Path, reading: Reading) -> _Link:
    lines = Lines(path, reading.whole_text(path))
    link = _Link([], [])
    for line in lines:
        if link.steps or not is_title(line):
            count = lines.whole(lines.parse(line, "the number of paths in a step", [1])[0], "the number of paths")
            link.places.append(f"{path}, step at line {lines.number}")
            rows = [lines.numbers(f"the {key} of each path", count) if count else [] for key in _KEYS]
            link.steps.append(np.array(rows))
    if not link.steps:
        raise lines.error("the file ends with no step of a Q-D trace")
    return link


def _json_links(path: Path, text: str, settings: _Settings, reading: Reading) -> tuple[int, dict[int, _Link]]:
    records: dict[tuple[int, ...], tuple[str, dict[str, Any]]] = {}
    for where, record in _json_values(path, text):
        if missing := [key for key in ("TX", "RX", *_KEYS) if not isinstance(record, dict) or key not in record]:
            raise InputError(f"{where}: has no {listing(missing)}, as a link of a Q-D trace has")
        key = tuple(record.get(name, 0) for name in ("TX", "RX", "PAA_TX", "PAA_RX"))
        if not all(type(index) is int and 0 <= index < 10**9 for index in key):
            raise InputError(f"{where}: TX, RX, PAA_TX and PAA_RX are {quoted(key)}, but must be whole numbers")
        if key in records:
            raise InputError(f"{where}: the link from node {key[0]} to node {key[1]} appears a second time")
        records[key] = where, record
    if not records:
        raise InputError(f"{path}: has no link of a Q-D trace")
    chosen = reading.pick(path, {key[0] for key in records}, default=0)
    links = {}
    for (tx, rx, *_), (where, record) in sorted(records.items()):
        if tx == chosen and rx in links:
            reading.notes.append("Some nodes have several phased arrays: took the first of each.")
        elif tx == chosen:
            links[rx] = _json_link(where, record, settings)
    return chosen, links


def _json_values(path: Path, text: str) -> Iterator[tuple[str, Any]]:
    """The values of JSON Lines, or the members of one JSON array, each with its place."""
    decoder, line, begin, end = json.JSONDecoder(), 1, 0, 0
    while (at := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        line, begin = line + text.count("\n", begin, at), at
        with parsing(path, "JSON"):
            try:
                value, end = decoder.raw_decode(text, at)
            except json.JSONDecodeError as error:
                place = f"{path}, line {error.lineno}, column {error.colno}"
                raise InputError(f"{place}: not valid JSON ({error.msg}); is the file cut short?") from None
        yield from ((f"{path}, line {line}", record) for record in (value if isinstance(value, list) else [value]))


def _json_link(where: str, record: dict[str, Any], settings: _Settings) -> _Link:
    """MATLAB drops the brackets around a single value, so a flat list is one step, or else one path a step."""
    series = [record[key] if isinstance(record[key], list) else [record[key]] for key in _KEYS]
    if not any(isinstance(step, list) for step in series[0]):
        if settings.steps is None and len(series[0]) > 1:
            raise InputError(f"{where}: Delay is a flat list; only paraCfgCurrent.txt can tell if of steps or paths")
        series = series if (settings.steps or 1) > 1 and series[0] else [[steps] for steps in series]
    if len({len(steps) for steps in series}) > 1:
        raise InputError(f"{where}: {listing(_KEYS)} have {listing([len(s) for s in series])} steps, not equally many")
    link = _Link([], [f"{where}, step {index}" for index in range(len(series[0]))])
    for place, rows in zip(link.places, zip(*series, strict=True), strict=True):
        try:
            step = np.array([row if isinstance(row, list) else [row] for row in rows], float)
        except (TypeError, ValueError, OverflowError):
            step = np.empty(0)
        if step.ndim != 2:
            raise InputError(f"{place}: {listing(_KEYS)} must each hold one number for each path")
        link.steps.append(step)
    return link


def _positions(folder: Path, node: int, count: int, reading: Reading) -> Array | None:
    """A node's `[step, axis]` positions, if a file has them."""
    path = _companion(folder, re.compile(rf"nodeposition{node}\.dat"))
    if path is None:
        return None
    places, numbers = Lines(path, reading.text(path)).matrix("x, y and z", [3])
    if 1 < len(places) < count:
        raise InputError(f"{path}, line {numbers[-1]}: the file ends after {len(places)} of {count} steps")
    return np.broadcast_to(places[:count], (count, 3))


def _columns(source: Path, user: int, link: _Link, positions: Array | None) -> Columns:
    """A link's rows, with the step's number in place of its time."""
    blocks = [step if step.size else np.full((len(_KEYS), 1), np.nan) for step in link.steps]
    step = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    values = dict(zip(_KEYS.values(), np.concatenate(blocks, axis=1), strict=True))
    values.update(user=np.full(len(step), user), time_s=step)
    if positions is not None:
        values.update(zip(POSITION, positions[step].T, strict=True))
    return Columns(source, values, lambda row: link.places[step[row]])


def _settle_times(values: dict[str, Array], count: int, settings: _Settings, reading: Reading) -> None:
    step = values.pop("time_s")
    if count > 1 and settings.duration_s:
        values["time_s"] = step * settings.duration_s / count
    elif count > 1:
        values["time_s"] = np.round(step * ASSUMED_STEP_S, 9)
        reading.notes.append(
            f"No duration is stated: assumed {ASSUMED_STEP_S:g} s a step. A paraCfgCurrent.txt beside the trace, with"
            " the line 'totalTimeDuration SECONDS', sets it."
        )


def _settle_paths(columns: Columns, carrier_ghz: float | None, reading: Reading) -> None:
    """Drop paths without power or direction. Give the phases the carrier's delay term, or else leave them out."""
    values = columns.values
    if (dead := values["gain_db"] < RANGES["gain_db"][0]).any():
        reading.notes.append(f"Left out {dead.sum():,} paths with gains under {RANGES['gain_db'][0]:g} dB.")
    # A node that touches a surface gets a reflection with a leg of no length, and so an angle of NaN.
    angles = [values[name] for name in _KEYS.values() if name.endswith("_deg") and not np.isnan(values[name]).all()]
    if (lost := np.isnan(angles).any(axis=0) & ~np.isnan(values["gain_db"]) & ~dead).any():
        where = columns.where(int(lost.argmax()))
        reading.notes.append(f"Left out {lost.sum():,} paths with an angle of NaN, the first in {where}.")
    for name in _KEYS.values():
        values[name][dead | lost] = np.nan
    columns.check_range("phase_rad")
    phase = values.pop("phase_rad")
    if carrier_ghz is not None:
        values["phase_rad"] = carrier_phase(phase, values["delay_s"], carrier_ghz)
