"""Rewrites the parts of the manual that come from the code: the scenario's keys, the logs' columns and the API."""

import json
from itertools import groupby
from pathlib import Path

from make_api import api

from mmcell import Scenario
from mmcell.results import columns
from mmcell.scenario.document import all_keys
from mmcell.scenario.schema import Key


def row(key: Key) -> str:
    default = "absent" if key.default is None else f"`{json.dumps(key.default)}`"
    return f"| `{key.name.split('.', 1)[-1]}` | {default} | {key.allowed} | {key.description} |\n"


def keys() -> str:
    tables = []
    for name, members in groupby(all_keys().values(), lambda key: key.name.partition(".")[0] * ("." in key.name)):
        title = f"### `[{name}]`\n\n{Scenario.model_fields[name].annotation.__doc__}" if name else "### Top level"
        tables.append(f"{title}\n\n| Key | Default | Allowed | Meaning |\n| --- | --- | --- | --- |\n")
        tables[-1] += "".join(map(row, members))
    return "\n".join(tables)


def pages() -> dict[Path, str]:
    """Each page as it should be: its own text down to a heading, and the code's from there."""
    made = {}
    parts = ("scenario", "## Keys", keys()), ("logs", "## Columns", columns.reference()), ("api", "## `mmcell`", api())
    for name, heading, text in parts:
        page = Path(__file__).with_name(f"{name}.md")
        made[page] = f"{page.read_text('utf-8').partition(heading)[0]}{heading}\n\n{text}"
    return made


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
