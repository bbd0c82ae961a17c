"""DeepMIMO v3: `BS<n>_UE_<a>-<b>.mat`, with `params.mat` beside it or, in a dynamic scenario, one folder up."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from mmcell.errors import InputError
from mmcell.formats._arrays import matrix, read_variables, scalar
from mmcell.formats._columns import OTHER_ENTRIES, POLARIZATION, POSITION, Columns, checked, join
from mmcell.formats._reading import Reading, bare_name, listing, matching, parents
from mmcell.formats._snapshots import Snapshot, read_series
from mmcell.formats.paths import PathTable, build_imported
from mmcell.units import Array

NAME = re.compile(r"bs(?P<tx>[0-9]{1,9})_ue_(?P<first>[0-9]{1,12})-(?P<end>[0-9]{1,12})\.mat")
PARAMETERS = re.compile(r"(.*\.)?params\.mat")
CHANNELS = ("channels", "channels_VV")
_SCENE = re.compile(r"scene_([0-9]{1,9})", re.IGNORECASE)
_ROWS = ("phase_rad", "delay_s", "gain_db", "aoa_az_deg", "aoa_zen_deg", "aod_az_deg", "aod_zen_deg")


def read(source: Path, reading: Reading) -> PathTable:
    columns, carrier_ghz, bs_m = _read_snapshot(source, reading)
    return build_imported(columns, reading, carrier_ghz, bs_m)


def is_dynamic(folders: Sequence[Path]) -> bool:
    """Whether sibling folders are the snapshots of one scenario."""
    return all(_SCENE.fullmatch(folder.name) for folder in folders) and bool(matching(folders[0].parent, PARAMETERS))


def read_dynamic(folders: Sequence[Path], source: Path, reading: Reading) -> PathTable:
    numbers = sorted(int(folder.name.rpartition("_")[2]) for folder in folders)
    for before, after in pairwise(numbers):
        if after != before + 1:
            raise InputError(f"{source}: scene_{after} follows scene_{before}; add the snapshots between, or name one")
    return read_series(source, folders, _read_snapshot, reading)


def _read_snapshot(source: Path, reading: Reading) -> Snapshot:
    folder = source if source.is_dir() else source.parent
    if source.is_dir() or PARAMETERS.fullmatch(bare_name(source)):
        found = matching(folder, NAME)
        if not found:
            raise InputError(f"{source}: holds no paths; they are in files named like BS1_UE_0-5000.mat")
    else:
        found = {source: named} if (named := NAME.fullmatch(bare_name(source))) else {}
    chunks = _chunks(source, found, reading) if found else {source: 0}
    parts, places = zip(*(_read_chunk(path, first, reading) for path, first in chunks.items()), strict=True)
    columns = join(source, parts)

    carrier_ghz = stated_dbm = None
    if path := _parameter_file(source, folder):
        parameters = read_variables(path, reading)
        carrier_ghz = checked(path, "carrier_ghz", scalar(parameters.get("carrier_freq"), path, "carrier_freq") / 1e9)
        if "transmit_power" in parameters:
            stated_dbm = checked(path, "power_dbm", scalar(parameters["transmit_power"], path, "transmit_power"))
    sent_dbm = reading.sent_dbm(stated_dbm)
    for name in columns.values.keys() & {"gain_db", *POLARIZATION[::2]}:
        columns.values[name] = columns.values[name] - sent_dbm
    return Snapshot(columns, carrier_ghz, places[0])


def _parameter_file(source: Path, folder: Path) -> Path | None:
    if PARAMETERS.fullmatch(bare_name(source)):
        return source
    in_scene = any(_SCENE.fullmatch(name) for name in (folder.name, folder.resolve().name))
    for place in [folder, *(parents(folder) if in_scene else [])]:
        found = list(matching(place, PARAMETERS))
        found = [path for path in found if bare_name(path) == "params.mat"][:1] or found
        if len(found) > 1:
            raise InputError(f"{place}: holds {listing([path.name for path in found])}; keep only this run's")
        if found:
            return found[0]
    return None


def _chunks(source: Path, found: dict[Path, re.Match[str]], reading: Reading) -> dict[Path, int]:
    """One base station's files, each with the number of its first user."""
    chosen = reading.pick(source, {int(match["tx"]) for match in found.values()})
    spans = sorted((int(m["first"]), int(m["end"]), path) for path, m in found.items() if int(m["tx"]) == chosen)
    for (_, end, before), (first, _, after) in pairwise(spans):
        if first < end:
            raise InputError(f"{after}: has some of the users of {before.name}; name one file, or remove one")
    return {path: first for first, _, path in spans}


def _read_chunk(path: Path, first: int, reading: Reading) -> tuple[Columns, Array | None]:
    variables = read_variables(path, reading)
    channels = next((variables[name] for name in CHANNELS if name in variables), None)
    if not isinstance(channels, list) or not channels:
        raise InputError(f"{path}: has no cell array named channels or channels_VV, as a DeepMIMO v3 file has")
    blocks = [_block(cell, f"{path}, user {first + index}") for index, cell in enumerate(channels)]
    names, others = list(_ROWS), [variables.get(f"channels_{entry.upper()}") for entry in OTHER_ENTRIES]
    if "channels" not in variables and all(isinstance(it, list) and len(it) == len(channels) for it in others):
        reading.notes.append("The file is dual-polar: kept all four pairs, and took VH as sent in V and received in H.")
        for index, cells in enumerate(zip(*others, strict=True)):
            blocks[index] = _joined([blocks[index], *(_block(cell, f"{path}, user {first + index}") for cell in cells)])
        names += [
            f"{kind}_{entry}_{unit}" for entry in OTHER_ENTRIES for kind, unit in (("phase", "rad"), ("gain", "db"))
        ]
    elif "channels" not in variables:
        reading.notes.append("The file is dual-polar, but lacks a pair: took VV, vertical at both ends.")
    receiver = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    values = dict(zip(names, matrix(np.concatenate(blocks, axis=1), path, "p"), strict=True))
    values |= {name: np.radians(values[name]) for name in names if name.startswith("phase")}
    values["user"] = first + receiver
    if "rx_locs" in variables:
        places = matrix(variables["rx_locs"], path, "rx_locs")
        if len(places) != len(blocks) or places.shape[1] < 3:
            raise InputError(f"{path}: rx_locs has the shape {places.shape}, but there are {len(blocks)} users")
        values.update(zip(POSITION, places[receiver, :3].T, strict=True))
    origin = matrix(variables["tx_loc"], path, "tx_loc").ravel() if "tx_loc" in variables else None
    if origin is not None and len(origin) != 3:
        raise InputError(f"{path}: tx_loc holds {len(origin)} numbers, but must hold x, y and z")
    return Columns(path, values, lambda row: f"{path}, user {first + receiver[row]}"), origin


def _joined(blocks: Sequence[Array]) -> Array:
    """One user's four lists of paths as one, with two more rows for each further list's phase and power.

    Each list is in its own order, and may lack weak paths. The same path has the same delay and angles in all.
    """
    paths: dict[tuple[object, ...], Array] = {}
    for number, block in enumerate(blocks):
        seen: Counter[bytes] = Counter()
        for own in block.T[~np.isnan(block[2])]:
            seen[place := np.delete(own, [0, 2]).tobytes()] += 1
            silent = np.array([0, own[1], -np.inf, *own[3:], *[0, -np.inf] * 3], block.dtype)
            paths.setdefault((place, seen[place]), silent)[[5 + 2 * number, 6 + 2 * number] if number else [0, 2]] = (
                own[[0, 2]]
            )
    return np.column_stack([*paths.values()]) if paths else np.full((len(_ROWS) + 6, 1), np.nan, np.float32)


def _block(cell: Any, where: str) -> Array:
    """One user's `[quantity, path]` matrix; a column of NaN if it has no path."""
    paths = cell.get("p") if isinstance(cell, dict) else None
    if not isinstance(paths, np.ndarray) or paths.ndim != 2 or (paths.size and len(paths) < len(_ROWS)):
        raise InputError(f"{where}: its cell of channels must hold a matrix p with 8 rows and a column for each path")
    return paths[: len(_ROWS)] if paths.size else np.full((len(_ROWS), 1), np.nan, np.float32)
