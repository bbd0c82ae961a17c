"""BonnMotion's own `.movements`: a line for each node, with `time x y` for each of its way points."""

import re
from pathlib import Path

from mmcell.formats._lines import Lines, Rows, is_title
from mmcell.formats._reading import Reading
from mmcell.formats.walks import WALK_COLUMNS, WalkTable, build

SUFFIX = ".movements"


def read(path: Path, reading: Reading) -> WalkTable:
    text = reading.whole_text(path)
    size, point = (4, "time, x, y and z") if re.search(r"(?mi)^#\s*3D\s*$", text) else (3, "time, x and y")
    lines = Lines(path, text)
    rows = Rows(lines, "user", *WALK_COLUMNS)
    node = 0
    for line in lines:
        if not node and is_title(line):
            continue
        values = lines.parse(line, f"the {point} of each way point")
        if not values or len(values) % size:
            raise lines.error(f"has {len(values)} numbers, but each way point is {point}; is the file cut short?")
        for at in range(0, len(values), size):
            if at and values[at] < values[at - size]:
                raise lines.error(f"the time {values[at]:g} follows {values[at - size]:g}; each way point is {point}")
            rows.add(node, *values[at : at + 3])
        node += 1
    if not node:
        raise lines.error("the file ends with no node in it")
    return build(rows.columns(), reading, stays=True)
