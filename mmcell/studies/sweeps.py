"""A grid of scenario keys times seeds, run once however often it is interrupted."""

import builtins
import numbers
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from mmcell.errors import InputError, ModelWarning
from mmcell.results import Study, write_report
from mmcell.results import folder as disk
from mmcell.results.study import Outcome, describe, distinct, name_codes, read_outcomes
from mmcell.scenario import Scenario
from mmcell.scenario.releases import defaults_of
from mmcell.studies.fingerprints import pack
from mmcell.studies.grid import Grid
from mmcell.studies.points import Job, Packed
from mmcell.studies.workers import runner


def sweep(
    scenario: Scenario | str | os.PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    seeds: int = 1,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int = 1,
    dask: Any = None,
    plugins: Mapping[str, object] | None = None,
    overwrite: bool = False,
    report: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> Study:
    """Run every combination of the values in `vary` with each of `seeds` seeds, from the scenario's own upwards.

    It returns a `Study`. To run only seeds, pass `{}` as `vary`.

    Args:
        scenario: What the points have in common; or a scenario's file or built-in name.
        vary: Values for each key, such as `{"cell.antennas": [64, 128]}`. A function or class is a plug-in.
        seeds: How many. Settings share each seed's walks and fading, so their differences are paired.
        out: A folder for the tables and each point's logs. Repeating a sweep there, also with more values or
            seeds, runs only what is missing. Without one, the study keeps no logs: `Study.result` and the plots of
            distributions need them.
        workers: Local processes. With 1, the points run in this one.
        dask: A Dask scheduler's address, or a `Client`, in place of local processes.
        plugins: The objects behind `"plugin:NAME"` entries, by name.
        overwrite: Discard the results in `out` and start afresh.
        report: Also write `report.html` in `out`.
        progress: Called with the number of points that have ended and the number of all.

    A point that fails does not stop the rest: it is listed in the study's `failures`.
    """
    if report and out is None:
        raise InputError("report=True needs a folder; give one with out=")
    workers, seeds = _count("workers", workers), _count("seeds", seeds)
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    folder = None if out is None else disk.absolute(out)
    stored = None if folder is None else _stored_sweep(folder, overwrite)
    grid = Grid(scenario, vary, seeds, plugins or {}, defaults_of(stored) if stored else {})
    sent = grid.plugins
    if workers > 1 or dask is not None:
        sent = {name: Packed(pack(name, plugin)) for name, plugin in sent.items()}
    tell = progress or (lambda done, total: None)
    outcomes: dict[str, Outcome] = {}
    with ExitStack() as stack:
        run_all = stack.enter_context(runner(workers, dask))
        if folder is not None:
            outcomes = stack.enter_context(_recording(grid, folder, overwrite))
        jobs = {
            point.name: _placed(job, sent, folder, point.name) for point, job in grid.jobs if point.name not in outcomes
        }
        total = len(outcomes) + len(jobs)
        if notice := _other_code(outcomes, len(jobs), grid):
            warnings.warn(notice, ModelWarning, stacklevel=2)
        tell(len(outcomes), total)
        for name, outcome in stack.enter_context(closing(run_all(jobs))):
            outcomes[name] = outcome
            tell(len(outcomes), total)
    study = Study(grid.manifest, outcomes, folder)
    if report:
        write_report(study)
    for category, message in _warnings([outcomes[point.name] for point, _ in grid.jobs], study):
        warnings.warn(message, category, stacklevel=2)
    return study


def _count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise InputError(f"{name} = {value!r}: must be a whole number from 1")
    return int(value)


def _placed(job: Job, plugins: Mapping[str, object], folder: Path | None, name: str) -> Job:
    """A job with its plug-ins as they travel, and with a folder that holds nothing of an earlier attempt."""
    own = None if folder is None else folder / disk.POINTS / name
    if own is not None and own.exists():
        disk.discard(own)
    return replace(job, plugins={key: plugins[key] for key in job.plugins}, folder=own)


@contextmanager
def _recording(grid: Grid, folder: Path, overwrite: bool) -> Iterator[dict[str, Outcome]]:
    """Claim the folder and yield the points that it has, to be added to. They are tabled however the sweep ends."""
    _resumes(grid, folder, overwrite)
    with disk.locked(folder):
        if not _resumes(grid, folder, overwrite):  # another sweep may have come and gone before the lock
            disk.clear(folder)
        outcomes = _done(grid, folder)
        if len(outcomes) < len(grid.jobs):
            (folder / disk.REPORT).unlink(missing_ok=True)

        def record() -> None:
            Study(grid.manifest, outcomes, folder).write(folder)

        disk.write_json(folder / disk.MANIFEST, grid.manifest)
        disk.write_text(folder / disk.SCENARIO, tomli_w.dumps(grid.manifest["scenario"]))
        record()
        try:
            yield outcomes
        except BaseException:
            with suppress(OSError, InputError):  # a full disk must not hide the error that ended the sweep
                record()
            raise
        record()


def _done(grid: Grid, folder: Path) -> dict[str, Outcome]:
    found = read_outcomes(folder, (point for point, _ in grid.jobs))
    return {name: outcome for name, outcome in found.items() if not outcome.error}


def _stored_sweep(folder: Path, overwrite: bool) -> dict[str, Any] | None:
    """The manifest of the sweep that a folder holds, unless that is given up."""
    if overwrite or not disk.holds_results(folder):
        return None
    manifest = disk.read_manifest(folder)
    return manifest if manifest["kind"] == "sweep" else None


def _resumes(grid: Grid, folder: Path, overwrite: bool) -> bool:
    """Whether the grid continues the folder's study. A folder that holds anything else is refused."""
    if (old := _stored_sweep(folder, overwrite)) is None:
        disk.check_free(folder, overwrite)
        return False
    grid.continue_from(old)
    done = _done(grid, folder) if grid.plugins else {}
    with_results = {name for point, job in grid.jobs if point.name in done for name in job.plugins}
    if reason := grid.difference(old, with_results):
        raise InputError(f"{folder}: holds a different study: {reason}; {disk.REMEDY}")
    return True


def _other_code(kept: Mapping[str, Outcome], missing: int, grid: Grid) -> str:
    """What to say, before any point runs, if those that are kept were not computed by the code that runs now."""
    own = disk.code_of(grid.manifest)
    codes = [outcome.code for outcome in kept.values() if outcome.code != own]
    if not codes:
        return ""
    theirs, ours = name_codes([codes[0], own])
    return (
        f"{len(codes)} finished runs are kept that other code computed: {theirs}, where this is {ours}. "
        + (f"The {missing} that run now may differ from them for that reason alone. " if missing else "")
        + "Pass --overwrite (overwrite=True in Python) to compute them all again."
    )


def _warnings(outcomes: list[Outcome], study: Study) -> Iterator[tuple[type[Warning], str]]:
    """What the points warned of, each thing once, and that some failed."""
    categories = {message: name for outcome in outcomes for name, message in outcome.warnings}
    known = {**vars(builtins), "ModelWarning": ModelWarning}
    for example, message in distinct(categories).items():
        yield known.get(categories[example], UserWarning), message
    if not study.failures.empty:
        count = f"{len(study.failures)} of {study.total} runs failed and are missing from the summary"
        first = study.failures.iloc[0]
        where = describe(first[[*study.vary, "seed"]].to_dict())
        yield ModelWarning, f"{count}, and listed in its failures (failures.csv); at {where}, the first: {first.error}"
