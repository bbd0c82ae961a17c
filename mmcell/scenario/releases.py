"""Defaults that have changed since a release. A sweep stores only the keys that were set, so it still means them."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mmcell.storage.files import read_text

_DEFAULTS: dict[str, dict[str, Any]] = {"0.1.0": {"csit.period_ms": "coherence", "csit.uplink_price": 0.0}}


def defaults_of(manifest: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults of a stored sweep that are not today's. One that has been continued since lists them itself."""
    if manifest["kind"] != "sweep":
        return {}
    return dict(manifest.get("defaults", _DEFAULTS.get(manifest["versions"].get("mmcell"), {})))


def defaults_beside(path: Path) -> dict[str, Any]:
    """Those that hold for a scenario file because it is a stored sweep's own."""
    if path.name != "scenario.toml":
        return {}
    try:
        return defaults_of(json.loads(read_text(path.with_name("manifest.json"))))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):  # There is no manifest of mmcell's.
        return {}


def with_defaults(values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """A scenario's tables, with each of the defaults whose key they do not set."""
    filled = dict(values)
    for key, value in defaults.items():
        table, _, name = key.partition(".")
        if isinstance(own := filled.get(table, {}), dict):
            filled[table] = {name: value, **own}
    return filled
