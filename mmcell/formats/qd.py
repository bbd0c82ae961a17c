"""The quasi-deterministic (Q-D) traces of NIST and ns-3: `qdOutput.json`, or one `Tx<i>Rx<j>.txt` a link."""

import re
from pathlib import Path

import numpy as np

from mmcell.errors import InputError
from mmcell.formats._columns import POSITION, RANGES, Columns, join
from mmcell.formats._lines import Lines, cells, first_row, is_title
from mmcell.formats._qd_inputs import CARRIER, DURATION, PHASES, Inputs
from mmcell.formats._qd_traces import KEYS, TEXT_NAME, Link, is_json, read_links
from mmcell.formats._reading import Reading
from mmcell.formats.paths import PathTable, build_imported, carrier_phase
from mmcell.units import Array

NAME = re.compile(rf"qdoutput\.json|{TEXT_NAME.pattern}")
NOT_TRACES = "trianglist"
"""A folder under `Output` whose files are named like traces, but list the triangles that each ray hits."""
ASSUMED_STEP_S = 0.1


def recognises(head: str) -> bool:
    """Whether a text is a Q-D trace, whatever its name."""
    if is_json(head):
        return '"tx"' in head.lower() or '"delay"' in head.lower()
    rows = [cells(line) for line in Lines(Path(), head) if not is_title(line) and cells(line) != ["0"]][:3]
    return len(first_row(head)) == 1 and len(rows) == 3 and rows[0] == [str(len(rows[1]))] == [str(len(rows[2]))]


def read(source: Path, reading: Reading) -> PathTable:
    folder = source if source.is_dir() else source.parent
    if folder.absolute().name.lower() == NOT_TRACES:
        raise InputError(f"{source}: lists the triangles that rays hit; the traces are in Output/Ns3/QdFiles")
    inputs = Inputs(folder, reading)
    transmitter, links = read_links(source, inputs, reading)
    count = _count_steps(links, inputs, reading)

    origin = inputs.positions(transmitter, count)
    moves = origin is not None and bool((origin != origin[0]).any())
    if moves:
        reading.notes.append(f"Node {transmitter} moves, which a base station does not: left out every position.")
    parts = []
    for user, link in sorted(links.items()):
        parts.append(_columns(source, user, link, None if moves else inputs.positions(user, count)))
        for end, node, array in zip(("aod", "aoa"), (transmitter, user), link.arrays, strict=True):
            if (orientations := inputs.orientations(node, array, count)) is not None:
                _turn_into_world(parts[-1], end, orientations.as_matrix())
                reading.notes.append("Some nodes or arrays are rotated: turned their angles into the world's frame.")
    columns = join(source, parts)
    _settle_times(columns.values, count, inputs, reading)
    _drop_unusable_paths(columns, reading)
    carrier_ghz = None if (hertz := inputs.setting(CARRIER)) is None else hertz / 1e9
    _settle_phases(columns, carrier_ghz, inputs)
    return build_imported(columns, reading, carrier_ghz, None if origin is None or moves else origin[0])


def _count_steps(links: dict[int, Link], inputs: Inputs, reading: Reading) -> int:
    """The number of steps, which every link must have."""
    longest = max(len(link.steps) for link in links.values())
    count = inputs.steps or longest
    if longest == 1 and count > 1 and not inputs.moves:
        count = 1
        reading.notes.append("The trace has one step, as Q-D writes it where no node moves or turns.")
    for link in links.values():
        if (steps := len(link.steps)) != count:
            other = "paraCfgCurrent.txt and the nodes' files make it" if inputs.steps else "another link has"
            cause = "is the file cut short?" if steps < count else "are the files whole, and of one run?"
            if steps > count and steps % count == 0:
                cause = "if a node has several phased arrays, its NodePaa<i>.dat must have a row for each"
            raise InputError(f"{link.places[-1]}: the link ends after {steps} steps, but {other} {count}; {cause}")
    return count


def _columns(source: Path, user: int, link: Link, positions: Array | None) -> Columns:
    """A link's rows, with the step's number in place of its time."""
    blocks = [step if step.size else np.full((len(KEYS), 1), np.nan) for step in link.steps]
    step = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    values = dict(zip(KEYS.values(), np.concatenate(blocks, axis=1), strict=True))
    values.update(user=np.full(len(step), user), time_s=step)
    if positions is not None:
        values.update(zip(POSITION, positions[step].T, strict=True))
    return Columns(source, values, lambda row: link.places[step[row]])


def _turn_into_world(columns: Columns, end: str, rotations: Array) -> None:
    """Q-D gives a direction `u` in its array's frame. In the world's it is `R u`, with the step's rotation `R`."""
    values, names = columns.values, (f"{end}_az_deg", f"{end}_zen_deg")
    for name in names:
        columns.check_range(name)
    azimuth, zenith = (np.radians(values[name]) for name in names)
    local = np.column_stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)])
    x, y, z = np.einsum("pij,pj->ip", rotations[values["time_s"]], local)
    # Rounding keeps an azimuth of -1e-9° from becoming 360°.
    values[names[0]] = np.degrees(np.arctan2(y, x)).round(6) % 360
    values[names[1]] = np.degrees(np.arctan2(np.hypot(x, y), z)).round(6)


def _settle_times(values: dict[str, Array], count: int, inputs: Inputs, reading: Reading) -> None:
    step = values.pop("time_s")
    if count > 1 and (duration_s := inputs.setting(DURATION)):
        values["time_s"] = step * duration_s / count
    elif count > 1:
        values["time_s"] = np.round(step * ASSUMED_STEP_S, 9)
        reading.notes.append(
            f"No duration is stated: assumed {ASSUMED_STEP_S:g} s a step. A paraCfgCurrent.txt beside the trace, with"
            " the line 'totalTimeDuration SECONDS', sets it."
        )


def _drop_unusable_paths(columns: Columns, reading: Reading) -> None:
    """Leave out the paths without power or direction."""
    values = columns.values
    if (dead := values["gain_db"] < RANGES["gain_db"][0]).any():
        reading.notes.append(f"Left out {dead.sum():,} paths with gains under {RANGES['gain_db'][0]:g} dB.")
    # A node that touches a surface gets a reflection with a leg of no length, and so an angle of NaN.
    angles = [values[name] for name in KEYS.values() if name.endswith("_deg") and not np.isnan(values[name]).all()]
    if (lost := np.isnan(angles).any(axis=0) & ~np.isnan(values["gain_db"]) & ~dead).any():
        where = columns.where(int(lost.argmax()))
        reading.notes.append(f"Left out {lost.sum():,} paths with an angle of NaN, the first in {where}.")
    for name in KEYS.values():
        values[name][dead | lost] = np.nan


def _settle_phases(columns: Columns, carrier_ghz: float | None, inputs: Inputs) -> None:
    """Give the phases the carrier's delay term `-2π f τ`, or else leave them out."""
    columns.check_range("phase_rad")
    phase = columns.values.pop("phase_rad")
    if inputs.setting(PHASES):  # They have the term, with the opposite sign.
        columns.values["phase_rad"] = -phase
    elif carrier_ghz is not None:
        columns.values["phase_rad"] = carrier_phase(phase, columns.values["delay_s"], carrier_ghz)
