"""Imports point one way, and the public surface is the documented one."""

import ast
import sys
from pathlib import Path

import pytest

import mmcell

ROOT = Path(mmcell.__file__).parent
BASICS = {"errors", "units", "files", "folding", "randomness", "spreadsheet"}
BELOW = {
    "jsdm": set(),
    "scenario": set(),
    "formats": set(),
    "channel": {"scenario"},
    "results": {"scenario"},
    "link": {"scenario", "jsdm", "channel"},
    "csi": {"scenario", "jsdm", "channel"},
    "sim": {"scenario", "jsdm", "channel", "csi", "link", "formats", "results"},
    "studies": {"scenario", "jsdm", "channel", "csi", "link", "formats", "results", "sim"},
    **{name: set() for name in sorted(BASICS)},
}


def imports(part):
    files = list((ROOT / part).rglob("*.py")) or [ROOT / f"{part}.py"]
    for node in (node for file in files for node in ast.walk(ast.parse(file.read_text(encoding="utf-8")))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_every_package_has_its_place():
    assert {path.parent.name for path in ROOT.glob("*/__init__.py")} <= BELOW.keys()


@pytest.mark.parametrize("part", BELOW)
def test_imports_point_one_way(part):
    used = list(imports(part))
    assert {name[1] for name in used if name[0] == "mmcell"} <= BELOW[part] | BASICS | {part}
    assert ("simpy" in {name[0] for name in used}) == (part == "sim")


def test_the_mathematics_needs_only_numpy_scipy_and_networkx():
    assert {name[0] for name in imports("jsdm")} - sys.stdlib_module_names == {"mmcell", "numpy", "scipy", "networkx"}


def test_every_public_name_loads():
    for module in (mmcell, mmcell.jsdm, mmcell.plot, mmcell.plugins):
        assert all(getattr(module, name) is not None for name in module.__all__)
