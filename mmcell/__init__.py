"""A system-level simulator of a mm-wave small cell, with JSDM and a price on channel knowledge.

The public names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mmcell.errors import InputError, ModelWarning

if TYPE_CHECKING:
    from mmcell import jsdm, plot, plugins
    from mmcell.formats import read_paths
    from mmcell.results import load
    from mmcell.scenario import Scenario
    from mmcell.studies.runs import run
    from mmcell.studies.sweeps import sweep

__all__ = ["InputError", "ModelWarning", "Scenario", "jsdm", "load", "plot", "plugins", "read_paths", "run", "sweep"]

_MODULES = ("jsdm", "plot", "plugins")
_HOMES = {
    "Scenario": "scenario",
    "load": "results",
    "read_paths": "formats",
    "run": "studies.runs",
    "sweep": "studies.sweeps",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"mmcell.{name}")
    if name in _HOMES:
        return getattr(import_module(f"mmcell.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'mmcell' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
