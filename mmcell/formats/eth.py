"""ETH's `obsmat.txt`: `frame id x z y vx vz vy`, with a person's samples 0.4 s apart."""

from pathlib import Path

import numpy as np

from mmcell.errors import InputError
from mmcell.formats._columns import Columns, numbered
from mmcell.formats._lines import Lines, first_row, is_number
from mmcell.formats._reading import Reading
from mmcell.formats.walks import WalkTable, build

SAMPLE_S = 0.4
_WIDTH = 8
_ROW = "frame, id, x, z, y, vx, vz and vy"


def recognises(head: str) -> bool:
    row = first_row(head)
    return len(row) == _WIDTH and all(map(is_number, row))


def read(path: Path, reading: Reading) -> WalkTable:
    table, numbers = Lines(path, reading.text(path)).matrix(_ROW, [_WIDTH])
    frame, person, x, z, y = table.T[:5]
    columns = Columns(path, {"x_m": x, "y_m": y}, numbered(path, numbers))
    counts = table[:, :2]
    columns.refuse(
        ~((np.abs(counts) < 1e15) & (np.floor(counts) == counts)).all(axis=1),
        lambda row: f"frame {frame[row]:g} and id {person[row]:g} must be whole numbers; a row of obsmat is {_ROW}",
    )
    if z.any() and not y.any():
        raise InputError(f"{path}: the fifth column is 0 and the fourth is not, but a row of obsmat is {_ROW}")

    # The frame rate differs between recordings, so the usual gap within one person's samples sets the clock.
    order = np.lexsort([frame, person])
    gaps = np.diff(frame[order])[np.diff(person[order]) == 0]
    sizes, uses = np.unique(gaps[gaps > 0], return_counts=True)
    if not len(sizes):
        raise InputError(f"{path}: nobody appears in two frames, so there is no walk")
    gap = sizes[uses.argmax()]
    reading.notes.append(f"Took {gap:g} frames as {SAMPLE_S:g} s, and frame {frame.min():g} as time 0.")
    columns.values.update(user=person.astype(np.int64), time_s=np.round((frame - frame.min()) / gap * SAMPLE_S, 9))
    return build(columns, reading)
