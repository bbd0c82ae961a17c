"""Logs, figures of merit and reports. Nothing here knows the simulator, and plotting is imported only to plot."""

import os
from pathlib import Path

from mmcell.results.columns import FrameRow
from mmcell.results.log import RunLog
from mmcell.results.result import Result

__all__ = ["FrameRow", "Result", "RunLog", "load"]


def load(folder: str | os.PathLike[str]) -> Result:
    """Open the folder of a run or of a sweep, finished or not."""
    return Result.read(Path(folder).expanduser().absolute())
