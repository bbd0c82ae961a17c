"""The files that a Q-D trace was made from: its settings, and each node's positions, rotations and arrays."""

import os
import re
from collections.abc import Collection
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from mmcell.errors import InputError
from mmcell.formats._columns import RANGES, checked
from mmcell.formats._lines import Lines, cells, is_number
from mmcell.formats._reading import Reading, matching, quoted
from mmcell.storage.files import read_text
from mmcell.units import Array

CARRIER, STEPS, DURATION, PHASES = "carrierFrequency", "numberOfTimeDivisions", "totalTimeDuration", "enablePhaseOutput"
_MOBILITY, _MOBILITY_TYPE = "mobilitySwitch", "mobilityType"
_KEYS = {key.lower(): key for key in (CARRIER, STEPS, DURATION, PHASES, _MOBILITY, _MOBILITY_TYPE)}
_DEFAULTS = {CARRIER: 60e9, STEPS: 10.0, DURATION: 1.0}
_SETTINGS = re.compile(r"paracfgcurrent\.txt")
_LARGEST_VALUE = 1e7


class Inputs:
    """What lies beside a trace, or in `Input` where the trace lies in NIST's `Output/Ns3/QdFiles`."""

    def __init__(self, folder: Path, reading: Reading) -> None:
        self.folder, self._reading = folder, reading
        self._places = _places(folder)
        self._settings: dict[str, float] = {}
        self._has_defaults = False
        if path := next((path for place in self._places for path in matching(place, _SETTINGS)), None):
            self._read_settings(path)
        self._files: dict[str, dict[int, Path]] = {}
        self._positions = self._node_files("position", "x, y and z", [3])
        self._rotations = self._node_files("rotation", "three angles in radians", [3])
        self._arrays = self._node_files("paa", "an array's x, y and z, and perhaps three angles", [3, 6])
        self.array_counts = {node: len(rows) for node, rows in self._arrays.items()}
        if _MOBILITY_TYPE in self._settings and 0 not in self._positions:
            # Early versions number these files from 1, and use them only for one type of mobility.
            used = (self._settings.get(_MOBILITY), self._settings[_MOBILITY_TYPE]) == (1, 2)
            self._positions = {node - 1: rows for node, rows in self._positions.items() if used}
        motions = [*self._positions.values(), *self._rotations.values()]
        self.moves = any((rows != rows[0]).any() for rows in motions)
        self.at_rest = len(self._positions) > 1 and not self.moves

    def setting(self, key: str) -> float | None:
        """A setting's value. Q-D's own file, which has a header, leaves out those that have their defaults."""
        if key not in self._settings and key in _DEFAULTS and self._has_defaults:
            self._reading.notes.append(f"paraCfgCurrent.txt has no {key}: took Q-D's default, {_DEFAULTS[key]:g}.")
            return _DEFAULTS[key]
        return self._settings.get(key)

    @cached_property
    def steps(self) -> int | None:
        """How many steps Q-D traced: the stated number, or that of a node's rows if it has several but fewer."""
        # A file of settings with no nodes beside it may have been written by hand, only to give the duration.
        stated = self.setting(STEPS) if self._positions else self._settings.get(STEPS)
        if not stated:
            return None
        rows = [len(rows) for rows in (*self._positions.values(), *self._rotations.values()) if len(rows) > 1]
        steps = min([int(stated), *rows])
        if steps < stated:
            self._reading.notes.append(
                f"A node has {steps} positions or rotations for {stated:g} steps: divided the duration among {steps}."
            )
        return steps

    def positions(self, node: int, count: int) -> Array | None:
        """A node's `[step, axis]` positions, if a file has them."""
        return self._at_steps("position", self._positions, node, count)

    def orientations(self, node: int, array: int, count: int) -> Rotation | None:
        """For each step, what turns a direction from an array's frame into the world's; None if they are the same."""
        in_world, in_node = self._at_steps("rotation", self._rotations, node, count), np.zeros(3)
        if node in self._arrays and self._arrays[node].shape[1] == 6:
            if array >= len(self._arrays[node]):
                raise InputError(f"{self._files['paa'][node]}: has no row for array {array}, which the trace has")
            in_node = self._arrays[node][array, 3:]
        in_world = np.zeros((count, 3)) if in_world is None else in_world.copy()
        if not in_world.any() and not in_node.any():
            return None
        return Rotation.from_euler("ZXY", in_world) * Rotation.from_euler("ZXY", in_node)

    def _at_steps(self, kind: str, tables: dict[int, Array], node: int, count: int) -> Array | None:
        if node not in tables:
            return None
        if 1 < len(tables[node]) < count:
            place = next(iter(self._files[kind].values())).parent
            raise InputError(f"{place}: the {kind}s of node {node} end after {len(tables[node])} of {count} steps")
        return np.broadcast_to(tables[node][:count], (count, 3))

    def _node_files(self, kind: str, what: str, sizes: Collection[int]) -> dict[int, Array]:
        name = re.compile(rf"node{kind}([0-9]{{1,9}})\.dat")
        files = {int(match[1]): path for place in self._places[::-1] for path, match in matching(place, name).items()}
        # Q-D takes an empty file of arrays as one array at the node's centre.
        self._files[kind] = {node: path for node, path in files.items() if kind != "paa" or read_text(path).strip()}
        tables = {}
        for node, path in sorted(self._files[kind].items()):
            tables[node], lines = Lines(path, self._reading.text(path)).matrix(what, sizes)
            if (wild := ~(np.abs(tables[node]) <= _LARGEST_VALUE).all(axis=1)).any():
                raise InputError(f"{path}, line {lines[wild.argmax()]}: holds a value that cannot be one of {what}")
        return tables

    def _read_settings(self, path: Path) -> None:
        lines = Lines(path, self._reading.text(path))
        rows = 0
        for line in lines:
            words = cells(line)
            if any(word.lower() in _KEYS for word in words) and re.search(r"(?i)\d\s*([kmg]hz|ms|min)\b", line):
                raise lines.error(f"{quoted(line)} has a unit, but Q-D takes bare hertz and seconds")
            self._has_defaults |= "parametername" in line.lower()
            rows += len(words) > 1 and "parametername" not in line.lower()
            if (written := next((word for word in words if word.lower() in _KEYS), None)) is None:
                continue
            key, rest = _KEYS[written.lower()], [word for word in words if word != written]
            if len(numbers := list(filter(is_number, rest))) != 1:
                raise lines.error(f"{written} is {quoted(' '.join(rest))}, but must be one number")
            value = float(numbers[0])
            if self._settings.setdefault(key, value) != value:
                raise lines.error(f"{written} is {value:g}, but must have one value, and be a number")
            if key == CARRIER:
                checked(lines.where, "carrier_ghz", value / 1e9)
            elif key == STEPS:
                lines.whole(value, written)
            elif key == PHASES and value not in (0, 1):
                raise lines.error(f"{written} is {value:g}, but must be 0 or 1")
            elif key == DURATION and value != 0 and not 1e-9 <= value <= RANGES["time_s"][1]:
                raise lines.error(f"{written} is {value:g}, which is no duration in seconds")
        if not rows:
            raise lines.error("the file ends with no line of a parameter's name and its value; is it cut short?")


def _places(folder: Path) -> list[Path]:
    """The trace's folder, and one `Input`. The path as it is named comes first, since `Output` may be a link."""
    for full in (Path(os.path.abspath(folder)), folder.resolve()):
        for above in (full, *full.parents)[:3]:
            if above.name.lower() == "output":
                for name in ("Input", "input"):
                    if (above.parent / name).is_dir():
                        return [folder, above.parent / name]
    return [folder]
