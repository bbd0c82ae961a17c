"""The files that a scenario reads. This is the one place where a sweep learns of them.

Any table's `file` key counts, at any depth: `users.file` names walks, and every other one names a channel.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from mmcell.formats import PathTable, WalkTable, read_paths, read_walks
from mmcell.results.folder import checksum
from mmcell.scenario import Scenario
from mmcell.storage.files import BUILTIN_PREFIX


@dataclass(frozen=True)
class Input:
    """A file or folder, and all else that decides what is read from it."""

    name: str
    is_walks: bool
    transmitter: int | str | None = None
    power_dbm: float | None = None

    def read(self) -> PathTable | WalkTable:
        with warnings.catch_warnings(action="ignore"):  # the points will say the same
            if self.is_walks:
                return read_walks(self.name)
            return read_paths(self.name, transmitter=self.transmitter, power_dbm=self.power_dbm)

    def checksums(self, table: PathTable | WalkTable) -> dict[str, str]:
        """Of each file behind the `table` that was read from it."""
        return {
            self.name if self.name.startswith(BUILTIN_PREFIX) else str(path): checksum(path) for path in table.files
        }


def inputs_of(scenario: Scenario) -> list[Input]:
    """In the order in which `tables_with_files` finds them."""
    values, channel = scenario.model_dump(mode="json"), scenario.channel
    return [
        Input(table["file"], True)
        if table is values["users"]
        else Input(table["file"], False, _either(table["transmitter"], channel.transmitter), channel.file_power_dbm)
        for table in tables_with_files(values)
    ]


def _either(own: int | str | None, common: int | str | None) -> int | str | None:
    return common if own is None else own


def tables_with_files(values: Any) -> Iterator[dict[str, Any]]:
    """Each table that names a file, from a scenario as nested dictionaries and lists."""
    if isinstance(values, dict) and isinstance(values.get("file"), str):
        yield values
    for value in values.values() if isinstance(values, dict) else values if isinstance(values, list) else ():
        yield from tables_with_files(value)
