"""Finding the objects behind a scenario's `"plugin:NAME"` entries."""

import inspect
from collections.abc import Mapping
from operator import attrgetter
from typing import Any

from mmcell.errors import InputError
from mmcell.scenario import Scenario
from mmcell.scenario.sections import PLUGIN_PREFIX

KEYS = ("scheduler.algorithm", "precoder.method", "covariance.estimator", "users.mobility", "channel.model")


class Plugins:
    def __init__(self, scenario: Scenario, given: Mapping[str, object]) -> None:
        self._objects: dict[str, Any] = {}
        for key in KEYS:
            value = attrgetter(key)(scenario)
            if not value.startswith(PLUGIN_PREFIX):
                continue
            name = value.removeprefix(PLUGIN_PREFIX)
            if not callable(given.get(name)):
                raise InputError(
                    f"{key} = {value!r}, but no such function or class was given ({', '.join(given) or 'none was'}); "
                    "pass it in plugins={...}, or name its file with --plugin"
                )
            self._objects[key] = given[name]

    @property
    def any(self) -> bool:
        return bool(self._objects)

    def has(self, key: str) -> bool:
        return key in self._objects

    def build(self, key: str, argument: object) -> Any:
        """The plug-in for a key, or `None`. A class gives a new instance, made with `argument` if it takes one."""
        plugin = self._objects.get(key)
        if not isinstance(plugin, type):
            return plugin
        needs = inspect.signature(plugin).parameters.values()
        return plugin(argument) if any(need.default is need.empty for need in needs) else plugin()
