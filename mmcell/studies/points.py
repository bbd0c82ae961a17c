"""Running one point of a sweep, in whatever process and on whatever machine."""

import copy
import errno
import pickle
import threading
import traceback
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from mmcell.errors import InputError
from mmcell.results import folder as disk
from mmcell.results.columns import TABLES
from mmcell.results.study import Outcome
from mmcell.scenario import Scenario
from mmcell.storage.files import locate

_ONE_AT_A_TIME = threading.Lock()  # warning filters and BLAS settings belong to the process, not to a Dask thread
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
disk.source_digest()  # Taken now, since a user may edit the source while a notebook still runs the old one.


class Packed(bytes):
    """A pickled plug-in. It is opened inside its point, so that a module missing on the worker fails only that."""


@dataclass(frozen=True)
class Job:
    """All that a worker needs to run a point."""

    scenario: Scenario
    plugins: Mapping[str, object]
    inputs: Mapping[str, str]
    """The checksum of each file that it reads."""
    folder: Path | None = None

    def with_seed(self, seed: int) -> Self:
        return replace(self, scenario=self.scenario.model_copy(update={"seed": seed}))


def execute(job: Job) -> Outcome:
    """Run a point. Its errors and warnings are returned; only a full disk, which would fail every point, is raised."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True, action="default") as caught:
        try:
            outcome = _run(job)
        except (Exception, SystemExit) as error:
            if _is_full_disk(error):
                raise
            message = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            outcome = Outcome(error=message, traceback=traceback.format_exc())
    said = dict.fromkeys((warning.category.__name__, str(warning.message)) for warning in caught)
    outcome = replace(outcome, warnings=list(said))
    if job.folder is not None:
        outcome.write(job.folder)
    return outcome


def _run(job: Job) -> Outcome:
    from mmcell.studies.runs import run

    for name, digest in job.inputs.items():
        if disk.checksum(locate(name)) != digest:
            raise InputError(f"{name}: has changed since the sweep started")
    # Each point gets its own copy, so that a plug-in object's state cannot depend on the points that ran before.
    plugins = {
        name: pickle.loads(it) if isinstance(it, Packed) else copy.deepcopy(it) for name, it in job.plugins.items()
    }
    result = run(job.scenario, out=job.folder, overwrite=True, plugins=plugins)
    tables = {name: table for name in TABLES if (table := getattr(result, name)) is not None}
    manifest = result.manifest
    return Outcome(tables, manifest["notes"], code=disk.code_of(manifest), doubts=manifest["doubts"])


def _is_full_disk(error: BaseException | None) -> bool:
    return error is not None and (getattr(error, "errno", None) in _DISK_FULL or _is_full_disk(error.__context__))


def died(job: Job) -> Outcome:
    """The end of a point that kills its workers, which they could not write themselves."""
    outcome = Outcome(error="its worker died each time that it was tried, perhaps for lack of memory")
    if job.folder is not None:
        outcome.write(job.folder)
    return outcome
