"""DeepMIMO v4: one `[receiver, path]` matrix a file, with `params.json` beside them."""

import json
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from mmcell.errors import InputError
from mmcell.formats._arrays import from_padded, matrix, read_variables
from mmcell.formats._columns import Columns, checked, join_sets
from mmcell.formats._reading import Reading, bare_name, matching, parsing, quoted
from mmcell.formats.paths import PathTable, build_imported, carrier_phase
from mmcell.units import Array

NAME = re.compile(r"(?P<key>\w+)_(?P<tx>t(?P<set>[0-9]+)_tx[0-9]+)_(?P<rx>r[0-9]+)\.(npz|mat)")
PARAMETERS = re.compile(r"params\.json")
_COLUMNS = {
    "power": "gain_db",
    "aod_az": "aod_az_deg",
    "aod_el": "aod_zen_deg",
    "aoa_az": "aoa_az_deg",
    "aoa_el": "aoa_zen_deg",
    "delay": "delay_s",
    "phase": "phase_rad",
}


def read(source: Path, reading: Reading) -> PathTable:
    folder = source if source.is_dir() else source.parent
    sets = _receiver_sets(source, folder, reading)
    columns = join_sets(source, {name: _read_set(source, files, reading) for name, files in sets.items()}, reading)
    if "aod_zen_deg" not in columns.values:
        reading.notes.append("Found no aod_el file: assumed that every path leaves level, at a zenith of 90°.")
    carrier_ghz, tracer = _parameters(folder, reading)
    _settle_phases(columns.values, carrier_ghz, tracer, reading)
    files = next(iter(sets.values()))
    origin = _read_matrix(files, "tx_pos", (1, 3), reading)[0] if "tx_pos" in files else None
    return build_imported(columns, reading, carrier_ghz, origin)


def _receiver_sets(source: Path, folder: Path, reading: Reading) -> dict[str, dict[str, Path]]:
    """One transmitter's files, by receiver set and key."""
    named = NAME.fullmatch(bare_name(source))
    found = {
        path: match
        for path, match in matching(folder, NAME).items()
        if not named or match.group("tx", "rx") == named.group("tx", "rx")
    }
    if not found:
        raise InputError(f"{source}: holds no paths; they are in files named like power_t000_tx000_r001.npz")
    chosen = reading.pick(source, {match["tx"] for match in found.values()})
    sets: dict[str, dict[str, Path]] = defaultdict(dict)
    for path, match in found.items():
        if match["tx"] == chosen:
            sets[match["rx"]][match["key"]] = path
    stations = {f"r{match['set']}" for match in found.values()}
    users = {name: files for name, files in sets.items() if name not in stations}
    if users and len(users) < len(sets):
        reading.notes.append("Left out the receivers that are themselves transmitters.")
    return users or sets


def _read_set(source: Path, files: dict[str, Path], reading: Reading) -> Columns:
    for key in ("power", "aod_az"):
        if key not in files:
            name = NAME.sub(rf"{key}_\g<tx>_\g<rx>", bare_name(next(iter(files.values()))))
            raise InputError(f"{source}: needs {name}.npz or .mat in the same folder, as a path is a gain and an angle")
    power = _read_matrix(files, "power", None, reading)
    paths = {"gain_db": power}
    for key, name in _COLUMNS.items():
        if key in files and name not in paths:
            paths[name] = _read_matrix(files, key, power.shape, reading)
    positions = _read_matrix(files, "rx_pos", (len(power), 3), reading) if "rx_pos" in files else None
    return from_padded(f"{files['power']} or a companion", paths, positions)


def _read_matrix(files: dict[str, Path], key: str, shape: tuple[int, ...] | None, reading: Reading) -> Array:
    numbers = matrix(read_variables(files[key], reading).get(key), files[key], key)
    if shape is not None and numbers.shape != shape:
        raise InputError(f"{files[key]}: {key} has the shape {numbers.shape}, but should have {shape}")
    return numbers


def _parameters(folder: Path, reading: Reading) -> tuple[float | None, str | None]:
    """The carrier, and the name of the ray tracer."""
    path = next(iter(matching(folder, PARAMETERS)), None)
    if path is None:
        return None, None
    with parsing(path, "JSON"):
        document: Any = json.loads(reading.text(path))
    tracing = document.get("rt_params") if isinstance(document, dict) else None
    if not isinstance(tracing, dict):
        raise InputError(f"{path}: has no rt_params, as the params.json of DeepMIMO v4 has")
    hertz = tracing.get("frequency")
    if not isinstance(hertz, int | float) or abs(hertz) > 1e300:
        raise InputError(f"{path}: rt_params.frequency is {quoted(hertz)}, but must be a number of hertz")
    return checked(path, "carrier_ghz", hertz / 1e9), str(tracing.get("raytracer_name"))


def _settle_phases(values: dict[str, Array], carrier_ghz: float | None, tracer: str | None, reading: Reading) -> None:
    """Give the phases the carrier's delay term. DeepMIMO keeps each tracer's own, and Sionna's lack it."""
    if "phase_rad" not in values:
        return
    phase = np.radians(values.pop("phase_rad"))
    if carrier_ghz is None or tracer is None:
        reading.notes.append("Found no params.json: assumed that the phases include the carrier's delay term.")
    elif "sionna" in tracer.lower():
        if "delay_s" not in values:
            return
        phase = carrier_phase(phase, values["delay_s"], carrier_ghz)
    values["phase_rad"] = phase
