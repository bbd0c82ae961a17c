"""Logs, figures of merit and reports. Nothing here knows the simulator, and plotting is imported only to plot."""

import os
from pathlib import Path

from mmcell.results.columns import FrameRow
from mmcell.results.folder import absolute, check_free, read_manifest
from mmcell.results.log import RunLog
from mmcell.results.result import Result
from mmcell.results.study import Study
from mmcell.results.tables import summary_table

__all__ = ["FrameRow", "Result", "RunLog", "Study", "check_free", "load", "summary_table", "write_report"]


def load(folder: str | os.PathLike[str]) -> Result | Study:
    """Open a run's folder as a `Result`, or a sweep's as a `Study`, finished or not."""
    path = absolute(folder)
    return Study.read(path) if read_manifest(path)["kind"] == "sweep" else Result.read(path)


def write_report(results: str | os.PathLike[str] | Result | Study) -> Path:
    """Write `report.html` into the folder of a run or of a sweep."""
    from mmcell.results.report import write

    return write(results if isinstance(results, Result | Study) else load(results))
