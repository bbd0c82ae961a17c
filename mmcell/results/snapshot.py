"""One frame of a run, kept in its folder for the picture that explains JSDM."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Self
from zipfile import BadZipFile
from zlib import error as ZlibError

import numpy as np

from mmcell.results.folder import SNAPSHOT
from mmcell.storage.files import replacing
from mmcell.units import Array

MOST_USERS = 32
"""More would not be legible."""
JSDM_SCHEMES = ("covariance-jsdm", "jsdm", "adaptive")
"""The one that shows the idea most plainly comes first."""


@dataclass(frozen=True)
class Snapshot:
    """What one station knew and did in one frame, for the first `MOST_USERS` of its users."""

    scheme: str
    time_s: float
    cell: int
    present: int
    """How many users the cell had in all."""
    users: Array
    """Their ids, as text."""
    spectra: Array
    """`[user, bin]`, as the station believed them."""
    served: Array
    """Each stream's user, as an index into `users`."""
    beams: Array
    """`[stream, antenna]`, in the middle of the band."""

    def write(self, folder: Path) -> None:
        with replacing(folder / SNAPSHOT) as draft, draft.open("wb") as file:
            np.savez_compressed(file, **vars(self))

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """None if the folder has none that is whole: the picture is no result, so a report does without it."""
        try:
            with (folder / SNAPSHOT).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                values = [arrays[field.name] for field in fields(cls)]
        except (OSError, ValueError, KeyError, EOFError, TypeError, BadZipFile, ZlibError):
            return None
        return cls(*(value if value.ndim else value.item() for value in values))
