"""The two forms of a Q-D trace: `qdOutput.json`, or one `Tx<i>Rx<j>.txt` for each link."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mmcell.errors import InputError
from mmcell.formats._lines import Lines, is_title
from mmcell.formats._qd_inputs import Inputs
from mmcell.formats._reading import Reading, bare_name, listing, matching, parsing, quoted
from mmcell.units import Array

TEXT_NAME = re.compile(r"tx(?P<tx>[0-9]{1,9})rx(?P<rx>[0-9]{1,9})\.txt")
KEYS = {
    "Delay": "delay_s",
    "Gain": "gain_db",
    "Phase": "phase_rad",
    "AODEL": "aod_zen_deg",
    "AODAZ": "aod_az_deg",
    "AOAEL": "aoa_zen_deg",
    "AOAAZ": "aoa_az_deg",
}
_SPACE = re.compile(r"\s*")
_FIRST_ARRAYS = "Some nodes have several phased arrays: took the first of each."


@dataclass(frozen=True)
class Link:
    """For each step, its `[quantity, path]` matrix and its place in the file; and the arrays at the link's ends."""

    steps: list[Array]
    places: list[str]
    arrays: tuple[int, int] = (0, 0)


def is_json(text: str) -> bool:
    return text[:1000].lstrip().startswith(("{", "["))


def read_links(source: Path, inputs: Inputs, reading: Reading) -> tuple[int, dict[int, Link]]:
    """The transmitter, and its link to each receiver."""
    paths = list(matching(source, re.compile(rf"qdoutput\.json|{TEXT_NAME.pattern}"))) if source.is_dir() else [source]
    ends = {path: _ends(match) for path in paths if (match := TEXT_NAME.fullmatch(bare_name(path)))}
    for path in paths:
        if path not in ends:
            text = reading.text(path)
            if is_json(text) or bare_name(path).endswith(".json"):
                return _json_links(path, text, inputs, reading)
            reading.notes.append(f"{path.name} is not named like Tx0Rx1.txt: assumed the link from node 0 to node 1.")
            ends = {path: (0, 1)}
            break
    chosen = reading.pick(source, {tx for tx, _ in ends.values()}, default=0)
    blocks = {rx: _text_blocks(path, reading) for path, (tx, rx) in ends.items() if tx == chosen}
    arrays = inputs.array_counts
    if not arrays and inputs.steps is None:
        arrays = _arrays_by_length(inputs.folder, reading)
        if not arrays and any(len(link.steps) > 1 for link in blocks.values()):
            reading.notes.append("No file counts the steps or the phased arrays: assumed one array at each node.")
    return chosen, {
        rx: _first_arrays(link, arrays.get(chosen, 1) * arrays.get(rx, 1), reading) for rx, link in blocks.items()
    }


def _ends(name: re.Match[str]) -> tuple[int, int]:
    return int(name["tx"]), int(name["rx"])


def _text_blocks(path: Path, reading: Reading) -> Link:
    lines = Lines(path, reading.whole_text(path))
    link = Link([], [])
    for line in lines:
        if link.steps or not is_title(line):
            count = lines.whole(lines.parse(line, "the number of paths in a step", [1])[0], "the number of paths")
            link.places.append(f"{path}, step at line {lines.number}")
            rows = [lines.numbers(f"the {key} of each path", count) if count else [] for key in KEYS]
            link.steps.append(np.array(rows))
    if not link.steps:
        raise lines.error("the file ends with no step of a Q-D trace")
    return link


def _first_arrays(blocks: Link, pairs: int, reading: Reading) -> Link:
    """In each step, a text trace has a block for each pair of arrays. The first block is of each node's first."""
    if len(blocks.steps) % pairs:
        raise InputError(
            f"{blocks.places[-1]}: the link ends after {len(blocks.steps)} blocks, but each step has one for each of"
            f" its {pairs} pairs of arrays; is the file cut short?"
        )
    if pairs > 1:
        reading.notes.append(_FIRST_ARRAYS)
    return Link(blocks.steps[::pairs], blocks.places[::pairs])


def _arrays_by_length(folder: Path, reading: Reading) -> dict[int, int]:
    """Each node's arrays where no companion counts them: link (i, j) has `steps × arrays[i] × arrays[j]` blocks."""
    files = {_ends(match): path for path, match in matching(folder, TEXT_NAME).items()}
    lengths = {}
    for ends, path in files.items() if len(files) > 1 else ():
        try:
            lengths[ends] = len(_text_blocks(path, Reading()).steps)
        except InputError:
            continue  # It is refused if it is one of the links that are wanted.
    steps = min(lengths.values(), default=1)
    if not any(length > steps and length % steps == 0 for length in lengths.values()):
        return {}
    reading.files += [files[ends].absolute() for ends in lengths]
    nodes = {node for ends in lengths for node in ends}
    arrays = {node: min(length for ends, length in lengths.items() if node in ends) // steps for node in nodes}
    if lengths != {(tx, rx): steps * arrays[tx] * arrays[rx] for tx in nodes for rx in nodes if tx != rx}:
        shown = [f"{files[ends].name} has {length}" for ends, length in lengths.items()]
        raise InputError(
            f"{folder}: the links differ in their blocks ({listing(shown, 6)}), so some nodes have several phased"
            " arrays, or a file is cut short. A NodePaa<i>.dat with a line 0,0,0 for each array of node i counts them"
        )
    several = [f"node {node} has {count}" for node, count in sorted(arrays.items()) if count > 1]
    reading.notes.append(f"Counted the phased arrays from the lengths of the links: {listing(several)}.")
    return arrays


def _json_links(path: Path, text: str, inputs: Inputs, reading: Reading) -> tuple[int, dict[int, Link]]:
    records: dict[tuple[Any, ...], tuple[str, dict[str, Any]]] = {}
    for where, value in _json_values(path, text):
        # The keys are PAA_TX and AODEL in some versions, and paaTx and aodEl in others.
        record = {key.lower().replace("_", ""): item for key, item in value.items()} if isinstance(value, dict) else {}
        if missing := [key for key in ("TX", "RX", *KEYS) if key.lower() not in record]:
            raise InputError(f"{where}: has no {listing(missing)}, as a link of a Q-D trace has")
        key = tuple(record.get(name, 0) for name in ("tx", "rx", "paatx", "paarx"))
        if not all(type(index) is int and 0 <= index < 10**9 for index in key):
            raise InputError(f"{where}: TX, RX, PAA_TX and PAA_RX are {quoted(key)}, but must be whole numbers")
        if key in records:
            raise InputError(f"{where}: the link from node {key[0]} to node {key[1]} appears a second time")
        records[key] = where, record
    if not records:
        raise InputError(f"{path}: has no link of a Q-D trace")
    chosen = reading.pick(path, {key[0] for key in records}, default=0)
    links = {}
    for (tx, rx, tx_array, rx_array), (where, record) in sorted(records.items()):
        if tx == chosen and rx in links:
            reading.notes.append(_FIRST_ARRAYS)
        elif tx == chosen:
            links[rx] = _json_link(where, record, (tx_array, rx_array), inputs)
    return chosen, links


def _json_values(path: Path, text: str) -> Iterator[tuple[str, Any]]:
    """The values of JSON Lines, or the members of one JSON array, each with its place."""
    decoder, line, begin, end = json.JSONDecoder(), 1, 0, 0
    while (at := _SPACE.match(text, end).end()) < len(text):  # type: ignore[union-attr]
        line, begin = line + text.count("\n", begin, at), at
        with parsing(path, "JSON"):
            try:
                value, end = decoder.raw_decode(text, at)
            except json.JSONDecodeError as error:
                place = f"{path}, line {error.lineno}, column {error.colno}"
                raise InputError(f"{place}: not valid JSON ({error.msg}); is the file cut short?") from None
        yield from ((f"{path}, line {line}", record) for record in (value if isinstance(value, list) else [value]))


def _json_link(where: str, record: dict[str, Any], arrays: tuple[int, int], inputs: Inputs) -> Link:
    """MATLAB drops the brackets around a single value, so a flat list is one step, or else one path a step."""
    series = [value if isinstance(value := record[key.lower()], list) else [value] for key in KEYS]
    if not any(isinstance(step, list) for step in series[0]):
        if inputs.steps is None and len(series[0]) > 1:
            raise InputError(f"{where}: Delay is a flat list; only paraCfgCurrent.txt can tell if of steps or paths")
        # Where nothing moves, every step has the same path, so values that differ are of several paths.
        several_paths = inputs.at_rest and any(delay != series[0][0] for delay in series[0])
        if (inputs.steps or 1) == 1 or not series[0] or several_paths:
            series = [[paths] for paths in series]
    if len({len(steps) for steps in series}) > 1:
        raise InputError(f"{where}: {listing(KEYS)} have {listing([len(s) for s in series])} steps, not equally many")
    link = Link([], [f"{where}, step {index}" for index in range(len(series[0]))], arrays)
    for place, rows in zip(link.places, zip(*series, strict=True), strict=True):
        try:
            step = np.array([row if isinstance(row, list) else [row] for row in rows], float)
        except (TypeError, ValueError, OverflowError):
            step = np.empty(0)
        if step.ndim != 2:
            raise InputError(f"{place}: {listing(KEYS)} must each hold one number for each path")
        link.steps.append(step)
    return link
