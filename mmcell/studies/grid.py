"""A sweep's grid: every setting checked, and everything that decides its numbers written down."""

import copy
import itertools
import json
import math
import os
from collections.abc import Collection, Iterable, Mapping
from typing import Any

from mmcell.errors import InputError
from mmcell.results.folder import new_manifest
from mmcell.results.study import Point, describe, flat_keys, numbers_of, points_in, settings_of
from mmcell.scenario import PLUGIN_PREFIX, Scenario
from mmcell.scenario.document import all_keys
from mmcell.scenario.releases import defaults_of, with_defaults
from mmcell.scenario.schema import normalise
from mmcell.studies.fingerprints import fingerprint
from mmcell.studies.inputs import Input, inputs_of
from mmcell.studies.points import Job

MAX_RUNS = 100_000


class Grid:
    """The jobs of a sweep, in order, and its manifest. Making one refuses whatever is wrong with any point's input.

    `defaults` take the place of today's, for a sweep that an earlier release began.
    """

    def __init__(
        self,
        scenario: Scenario,
        vary: Mapping[str, Iterable[Any]],
        seeds: int,
        plugins: Mapping[str, object],
        defaults: Mapping[str, Any],
    ) -> None:
        self._offered, self._defaults = dict(plugins), dict(defaults)
        self._checksums: dict[Input, dict[str, str]] = {}
        values = self._values(vary)
        if (runs := seeds * math.prod(map(len, values.values()))) > MAX_RUNS:
            raise InputError(f"the grid and its seeds make {runs:,} runs; the limit is {MAX_RUNS:,}")
        seed_list = list(range(scenario.seed, scenario.seed + seeds))
        base = self._changed(scenario, {"seed": scenario.seed})
        base.set({"seed": seed_list[-1]})
        self._jobs = [self._job(base, setting) for setting in settings_of(values)]
        self.plugins = {name: plugin for job in self._jobs for name, plugin in job.plugins.items()}
        facts = {
            "name": base.name,
            "scenario": base.model_dump(mode="json", exclude_unset=True, exclude_none=True),
            "defaults": self._defaults,
            "vary": {key: _labels(key, each) for key, each in values.items()},
            "numbers": list(range(len(self._jobs))),
            "seeds": seed_list,
            "plugins": {name: fingerprint(plugin) for name, plugin in self.plugins.items()},
            "inputs": {path: digest for job in self._jobs for path, digest in job.inputs.items()},
        }
        self.manifest = new_manifest("sweep", facts)

    @property
    def jobs(self) -> list[tuple[Point, Job]]:
        seeds = len(self.manifest["seeds"])
        points = points_in(self.manifest)
        return [(point, self._jobs[place // seeds].with_seed(point.seed)) for place, point in enumerate(points)]

    def continue_from(self, old: Mapping[str, Any]) -> None:
        """Take over a stored sweep's folders. Its settings keep their numbers, and new ones get the next."""
        known = dict(zip(map(_identity, settings_of(old["vary"])), numbers_of(old), strict=True))
        fresh = itertools.count(max(known.values()) + 1)
        settings = map(_identity, settings_of(self.manifest["vary"]))
        self.manifest["numbers"] = [known[setting] if setting in known else next(fresh) for setting in settings]
        self.manifest["started"] = old["started"]

    def difference(self, old: Mapping[str, Any], with_results: Collection[str]) -> str:
        """What makes a stored sweep another study than this one, or nothing.

        More values or seeds continue a study, and so does a change to a plug-in that is not among those `with_results`.
        """
        new = self.manifest
        before, after = flat_keys(with_defaults(old["scenario"], defaults_of(old))), flat_keys(new["scenario"])
        for key in sorted(before.keys() | after.keys()):
            moved = key.endswith(".file") and key in before and key in after  # its content is compared instead
            if _without_file_names(before.get(key)) != _without_file_names(after.get(key)) and not moved:
                return f"its {key} is {before.get(key, 'the default')}, not {after.get(key, 'the default')}"
        if old["vary"].keys() != new["vary"].keys():
            return f"it varies {old['vary']}, not {new['vary']}"
        for key, values in old["vary"].items():
            if dropped := [value for value in values if value not in new["vary"][key]]:
                return f"it varies {key} over {dropped} as well. To add values, list its own with them"
        if len(old["seeds"]) > len(new["seeds"]):
            return f"it has {len(old['seeds'])} seeds, not {len(new['seeds'])}"
        if changed := sorted(name for name in with_results if old["plugins"].get(name) != new["plugins"][name]):
            return f"the code of {PLUGIN_PREFIX}{changed[0]}, or a value that it uses, has changed"
        # The inputs of the stored settings, in the order in which the stored sweep would have listed them.
        jobs = dict(zip(map(_identity, settings_of(new["vary"])), self._jobs, strict=True))
        inputs = {path: sha for each in settings_of(old["vary"]) for path, sha in jobs[_identity(each)].inputs.items()}
        if list(old["inputs"].values()) != list(inputs.values()):
            altered = [path for path, digest in inputs.items() if digest not in old["inputs"].values()]
            return f"it read other content than is now in {', '.join(altered or inputs)}"
        return ""

    def _changed(self, scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
        changed = scenario.set(copy.deepcopy(changes))
        if not self._defaults:
            return changed
        return Scenario(**with_defaults(changed.model_dump(exclude_unset=True), self._defaults))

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
            scenario = self._changed(base, setting)
            return Job(scenario, self._plugins(scenario), self._inputs(scenario))
        except InputError as error:
            raise InputError(f"at {describe(setting)}: {error}" if setting else str(error)) from None

    def _plugins(self, scenario: Scenario) -> dict[str, object]:
        names = [name for _, name in scenario.plugin_names()]
        for name in names:
            if name not in self._offered:
                raise InputError(f"{PLUGIN_PREFIX}{name}: no such plug-in; there are {sorted(self._offered)}")
        return {name: self._offered[name] for name in names}

    def _inputs(self, scenario: Scenario) -> dict[str, str]:
        """The checksum of each file that a scenario reads. Each source is read once, which also checks it."""
        for source in (sources := inputs_of(scenario)):
            if source not in self._checksums:
                self._checksums[source] = source.checksums(source.read())
        return {name: digest for source in sources for name, digest in self._checksums[source].items()}


def _without_file_names(value: Any) -> Any:
    """A key's value, with only the fact that each of its tables has a file, as a listed site may."""
    if not isinstance(value, list):
        return value
    return [item | {"file": bool(item.get("file"))} if isinstance(item, dict) else item for item in value]


def _identity(setting: Mapping[str, Any]) -> frozenset[tuple[str, Any]]:
    """A setting, whatever the order of its keys."""
    return frozenset(setting.items())


def _labels(key: str, values: list[Any]) -> list[Any]:
    """Each value as one cell of a table."""
    labels = [json.dumps(value) if isinstance(value, list | dict) else value for value in values]
    labels = ["default" if label is None else label for label in labels]
    if len(set(labels)) < len(labels):
        raise InputError(f"{key} = {labels}: each value may be given once")
    return labels
