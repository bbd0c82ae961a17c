"""Print, as pip's requirements, the oldest version that pyproject.toml allows of each dependency and test tool."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["test"]:
    floor = re.fullmatch(r"([^<>=;]+)>=([^,;]+)[^;]*(;.*)?", requirement)
    if floor is None:
        sys.exit(f"pyproject.toml: {requirement} must begin with its oldest version, as NAME>=VERSION")
    print(f"{floor[1]}=={floor[2]}{floor[3] or ''}")
