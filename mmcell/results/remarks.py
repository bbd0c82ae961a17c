"""What a run says about itself: doubts about its numbers, and plain notes.

A manifest lists all remarks under `notes`, and those that are doubts once more under `doubts`.
"""

from collections.abc import Iterable, Mapping
from typing import Any


class Doubt(str):
    """A remark that puts a result in real doubt, and says by about how much. It is shown as a warning."""


def stored(remarks: Iterable[str]) -> dict[str, list[str]]:
    """The manifest's entries for these remarks."""
    notes = list(remarks)
    return {"notes": notes, "doubts": [note for note in notes if isinstance(note, Doubt)]}


def restored(manifest: Mapping[str, Any]) -> list[str]:
    """The remarks of a manifest. One from before doubts were told apart has nothing but doubts."""
    notes = manifest.get("notes", [])
    doubts = notes if manifest.get("doubts") is None else manifest["doubts"]
    return [Doubt(note) if note in doubts else note for note in notes]


def doubts_and_notes(remarks: Iterable[str]) -> tuple[list[str], list[str]]:
    entries = stored(remarks)
    return entries["doubts"], [note for note in entries["notes"] if not isinstance(note, Doubt)]


def warning_lines(remarks: Iterable[str]) -> list[str]:
    return [f"warning: {remark}" for remark in remarks if isinstance(remark, Doubt)]
