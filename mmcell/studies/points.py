"""Running one point of a sweep, in whatever process and on whatever machine."""

import copy
import errno
import pickle
import tempfile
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
from mmcell.storage.files import BUILTIN_PREFIX, locate

_ONE_AT_A_TIME = threading.Lock()  # warning filters and BLAS settings belong to the process, not to a Dask thread
_DISK_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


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
    return Outcome(tables, result.manifest["notes"])


def _is_full_disk(error: BaseException | None) -> bool:
    return error is not None and (getattr(error, "errno", None) in _DISK_FULL or _is_full_disk(error.__context__))


def execute_elsewhere(job: Job, version: str | None, *contents: bytes) -> tuple[Outcome, dict[str, bytes]]:
    """Run a point without the client's disk: the content of its input files comes in, and its folder's goes back.

    The inputs are laid out under a temporary root as they are under the client's, so that a reader finds a file's
    companions. Taking that root out of the results leaves the client's paths in them.
    """
    if (own := disk.versions().get("mmcell")) != version:
        return Outcome(error=f"the worker has mmcell {own}, and the client {version}"), {}
    with tempfile.TemporaryDirectory(prefix="mmcell-") as temporary:
        root, folder = Path(temporary).resolve() / "inputs", Path(temporary) / "run"
        for name, content in zip(files_to_send(job), contents, strict=True):
            path = Path(_under(root, name))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        sources = {"channel.file": job.scenario.channel.file, "users.file": job.scenario.users.file}
        scenario = job.scenario.set({key: _under(root, name) for key, name in sources.items() if name is not None})
        inputs = {_under(root, name): digest for name, digest in job.inputs.items()}
        outcome = execute(Job(scenario, job.plugins, inputs, job.folder and folder))

        def restored(text: str) -> str:
            return text.replace(str(root), "")

        for path in [path for name in (disk.SCENARIO, disk.MANIFEST) for path in folder.glob(name)]:
            disk.write_text(path, restored(path.read_text(encoding="utf-8")))
        paths = [
            path for path in sorted(folder.rglob("*")) if path.is_file() and path.name not in (disk.LOCK, disk.OUTCOME)
        ]
        files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}
    notes = [restored(note) for note in outcome.notes]
    said = [(category, restored(message)) for category, message in outcome.warnings]
    return Outcome(outcome.tables, notes, said, restored(outcome.error), restored(outcome.traceback)), files


def files_to_send(job: Job) -> list[str]:
    """The inputs that a worker's own mmcell does not hold."""
    return [name for name in job.inputs if not name.startswith(BUILTIN_PREFIX)]


def _under(root: Path, name: str) -> str:
    return name if name.startswith(BUILTIN_PREFIX) else str(root.joinpath(*Path(name).parts[1:]))
