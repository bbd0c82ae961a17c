"""Finding the objects behind a scenario's `"plugin:NAME"` entries."""

import inspect
from collections.abc import Mapping
from typing import Any

from mmcell.errors import InputError
from mmcell.scenario import Scenario
from mmcell.scenario.sections import PLUGIN_PREFIX


class Plugins:
    def __init__(self, scenario: Scenario, given: Mapping[str, object]) -> None:
        self._objects: dict[str, Any] = {}
        for key, name in scenario.plugin_names():
            plugin, entry = given.get(name), PLUGIN_PREFIX + name
            if key == "csit.feedback" and name in given and not _is_class_with(plugin, "encode", "decode"):
                raise InputError(
                    f"{key} = {entry!r}: must be a class with `encode` and `decode` methods, not an instance of one"
                )
            if not callable(plugin):
                raise InputError(
                    f"{key} = {entry!r}, but no such function or class was given ({', '.join(given) or 'none was'}); "
                    "pass it in plugins={...}, or name its file with --plugin"
                )
            self._objects[entry] = plugin
        self.notes: list[str] = []
        """What the run should say of the plug-ins."""
        if given and not self._objects:
            self.note(
                f'No key is set to "plugin:NAME", so none of the plug-ins that were given ran: {", ".join(given)}.'
            )

    def note(self, remark: str) -> None:
        if remark not in self.notes:
            self.notes.append(remark)

    @property
    def any(self) -> bool:
        return bool(self._objects)

    def build(self, entry: str, argument: object) -> Any:
        """The plug-in behind a key's value, or `None`. A class is made anew, with `argument` if it takes one."""
        plugin = self._objects.get(entry)
        if not isinstance(plugin, type):
            return plugin
        needs = inspect.signature(plugin).parameters.values()
        return plugin(argument) if any(need.default is need.empty for need in needs) else plugin()


def _is_class_with(plugin: object, *methods: str) -> bool:
    return isinstance(plugin, type) and all(callable(getattr(plugin, name, None)) for name in methods)
