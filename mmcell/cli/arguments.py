"""Scenarios, grids and plug-ins, from their form on the command line."""

import sys
from collections.abc import Iterator, Sequence
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import ModuleType
from typing import Any

from mmcell.errors import InputError
from mmcell.scenario import Scenario
from mmcell.scenario.document import parse_value


def scenario_of(source: str, changes: Sequence[str], seed: int | None) -> Scenario:
    values = {key: parse_value(text) for key, text in (_assignment("--set", change) for change in changes)}
    return Scenario.load(source).set(values if seed is None else values | {"seed": seed})


def grid_of(axes: Sequence[str]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for key, text in (_assignment("--vary", axis) for axis in axes):
        if key in grid:
            raise InputError(f"--vary {key} is given twice; list all its values in one")
        grid[key] = [parse_value(part.strip()) for part in _values(text) if part.strip()]
    return grid


def load_plugins(files: Sequence[Path]) -> dict[str, object]:
    """The public functions and classes of Python files that the user asks to have run."""
    found: dict[str, object] = {}
    for file in files:
        path = file.expanduser().resolve()
        if not path.is_file() or path.suffix != ".py":
            raise InputError(f"--plugin {file}: must be a Python file that exists")
        module = sys.modules[f"plugin_{path.stem}"] = ModuleType(f"plugin_{path.stem}")
        module.__file__ = str(path)
        sys.path.append(str(path.parent))
        try:
            SourceFileLoader(module.__name__, str(path)).exec_module(module)
        except SyntaxError as error:
            raise InputError(f"--plugin {file}, line {error.lineno}: {error.msg}") from None
        found |= {name: it for name, it in vars(module).items() if callable(it) and not name.startswith("_")}
    return found


def _assignment(flag: str, text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise InputError(f"{flag} {text}: must be KEY=VALUE, such as cell.antennas=64")
    return key.strip(), value.strip()


def _values(text: str) -> Iterator[str]:
    """Split at the commas that are outside brackets and quotes."""
    depth, quote, start = 0, "", 0
    for place, letter in enumerate(text):
        if quote or letter in "\"'":
            quote = "" if letter == quote else quote or letter
        elif letter == "," and not depth:
            yield text[start:place]
            start = place + 1
        else:
            depth += (letter in "[{") - (letter in "]}")
    yield text[start:]
