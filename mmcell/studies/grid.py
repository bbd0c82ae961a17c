"""A sweep's grid: every setting checked, and everything that decides its numbers written down."""

import copy
import json
import math
import os
import warnings
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from mmcell.errors import InputError
from mmcell.formats import read_paths, read_walks
from mmcell.results.folder import checksum, new_manifest
from mmcell.results.study import Point, describe, points_of, settings_of
from mmcell.scenario import PLUGIN_PREFIX, Scenario
from mmcell.scenario.document import all_keys
from mmcell.scenario.schema import normalise
from mmcell.storage.files import BUILTIN_PREFIX
from mmcell.studies.fingerprints import fingerprint
from mmcell.studies.points import Job

MAX_RUNS = 100_000


class Grid:
    """The jobs of a sweep, in order, and its manifest. Making one refuses whatever is wrong with any point's input."""

    def __init__(
        self, scenario: Scenario, vary: Mapping[str, Iterable[Any]], seeds: int, plugins: Mapping[str, object]
    ) -> None:
        self._offered = dict(plugins)
        self._read: dict[tuple[Any, ...], dict[str, str]] = {}
        values = self._values(vary)
        if (runs := seeds * math.prod(map(len, values.values()))) > MAX_RUNS:
            raise InputError(f"the grid and its seeds make {runs:,} runs; the limit is {MAX_RUNS:,}")
        seed_list = list(range(scenario.seed, scenario.seed + seeds))
        base = scenario.set({"seed": scenario.seed})
        base.set({"seed": seed_list[-1]})
        checked = [self._job(base, setting) for setting in settings_of(values)]
        labels = {key: _labels(key, each) for key, each in values.items()}
        self.jobs: list[tuple[Point, Job]] = [
            (point, checked[place // seeds].with_seed(point.seed))
            for place, point in enumerate(points_of(labels, seed_list))
        ]
        self.plugins = {name: plugin for job in checked for name, plugin in job.plugins.items()}
        facts = {
            "name": base.name,
            "scenario": base.model_dump(mode="json", exclude_unset=True, exclude_none=True),
            "vary": labels,
            "seeds": seed_list,
            "plugins": {name: fingerprint(plugin) for name, plugin in self.plugins.items()},
            "inputs": {path: digest for job in checked for path, digest in job.inputs.items()},
        }
        self.manifest = new_manifest("sweep", facts)

    def _values(self, vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
        if not isinstance(vary, Mapping):
            raise InputError(f"vary = {vary!r}: must map keys to lists, such as {{'cell.antennas': [64, 128]}}")
        values: dict[str, list[Any]] = {}
        for given, each in vary.items():
            key = str(given).strip().lower()
            if key == "seed":
                raise InputError("seed cannot be varied as a key; give the number of seeds, and set the first")
            if key in values:
                raise InputError(f"{key} is varied twice")
            listed = isinstance(each, Iterable) and not isinstance(each, str | Mapping | set | frozenset)
            values[key] = [normalise(self._named(value), all_keys(), key) for value in each] if listed else []
            if not values[key]:
                raise InputError(f"{key} = {each!r}: must be a list of one or more values")
        return values

    def _named(self, value: Any) -> Any:
        """A function or class as the entry that names it."""
        if not callable(value):
            return os.fspath(value) if isinstance(value, os.PathLike) else value
        name = next((name for name, known in self._offered.items() if known is value), getattr(value, "__name__", ""))
        if not name or self._offered.setdefault(name, value) is not value:
            raise InputError(
                f"{value!r} has no name of its own to show in the tables; "
                f'pass it as plugins={{"NAME": ...}} and vary "{PLUGIN_PREFIX}NAME"'
            )
        return PLUGIN_PREFIX + name

    def _job(self, base: Scenario, setting: Mapping[str, Any]) -> Job:
        try:
            scenario = base.set(copy.deepcopy(setting))
            return Job(scenario, self._plugins(scenario), self._inputs(scenario))
        except InputError as error:
            raise InputError(f"at {describe(setting)}: {error}" if setting else str(error)) from None

    def _plugins(self, scenario: Scenario) -> dict[str, object]:
        tables = [table for table in scenario.model_dump().values() if isinstance(table, dict)]
        entries = [entry for table in tables for entry in table.values() if str(entry).startswith(PLUGIN_PREFIX)]
        names = [entry.removeprefix(PLUGIN_PREFIX) for entry in entries]
        for name in names:
            if name not in self._offered:
                raise InputError(f"{PLUGIN_PREFIX}{name}: no such plug-in; there are {sorted(self._offered)}")
        return {name: self._offered[name] for name in names}

    def _inputs(self, scenario: Scenario) -> dict[str, str]:
        """The checksum of each file that a scenario reads. Each source is read once, which also checks it."""
        channel, walks = scenario.channel, scenario.users.file
        source = (channel.file, channel.transmitter, channel.file_power_dbm, walks)
        if source not in self._read:
            files: dict[str, Path] = {}
            with warnings.catch_warnings(action="ignore"):  # the points will say the same
                if channel.file is not None:
                    paths = read_paths(channel.file, transmitter=channel.transmitter, power_dbm=channel.file_power_dbm)
                    files |= _by_name(channel.file, paths.files)
                if walks is not None:
                    files |= _by_name(walks, read_walks(walks).files)
            self._read[source] = {name: checksum(path) for name, path in files.items()}
        return self._read[source]


def difference(old: Mapping[str, Any], new: Mapping[str, Any], with_results: Collection[str]) -> str:
    """What makes two sweeps' manifests different studies, or nothing.

    More seeds continue a study, and so does a change to a plug-in that is not among those `with_results`.
    """
    before, after = _flat(old["scenario"]), _flat(new["scenario"])
    for key in sorted(before.keys() | after.keys()):
        moved = key.endswith(".file") and key in before and key in after  # its content is compared instead
        if before.get(key) != after.get(key) and not moved:
            return f"its {key} is {before.get(key, 'the default')}, not {after.get(key, 'the default')}"
    if list(old["vary"].items()) != list(new["vary"].items()):
        return f"it varies {old['vary']}, not {new['vary']}"
    if len(old["seeds"]) > len(new["seeds"]):
        return f"it has {len(old['seeds'])} seeds, not {len(new['seeds'])}"
    if changed := sorted(name for name in with_results if old["plugins"].get(name) != new["plugins"][name]):
        return f"the code of {PLUGIN_PREFIX}{changed[0]}, or a value that it uses, has changed"
    if list(old["inputs"].values()) != list(new["inputs"].values()):
        altered = [path for path, digest in new["inputs"].items() if digest not in old["inputs"].values()]
        return f"it read other content than is now in {', '.join(altered or new['inputs'])}"
    if old["versions"].get("mmcell") != new["versions"].get("mmcell"):
        return f"mmcell {old['versions'].get('mmcell')} made it"
    return ""


def _flat(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in tables.items():
        flat |= _flat(value, f"{prefix}{name}.") if isinstance(value, dict) else {prefix + name: value}
    return flat


def _by_name(source: str, files: Iterable[Path]) -> dict[str, Path]:
    return {source if source.startswith(BUILTIN_PREFIX) else str(path): path for path in files}


def _labels(key: str, values: list[Any]) -> list[Any]:
    """Each value as one cell of a table."""
    labels = [json.dumps(value) if isinstance(value, list | dict) else value for value in values]
    labels = ["default" if label is None else label for label in labels]
    if len(set(labels)) < len(labels):
        raise InputError(f"{key} = {labels}: each value may be given once")
    return labels
