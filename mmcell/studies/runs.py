"""One run of a scenario."""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from time import perf_counter

from mmcell.errors import InputError, ModelWarning
from mmcell.results import Result, RunLog, check_free, write_report
from mmcell.results.folder import absolute
from mmcell.scenario import Scenario
from mmcell.sim import notes
from mmcell.sim.extensions import Plugins
from mmcell.sim.observing import Frame, Observer
from mmcell.sim.photographer import Photographer
from mmcell.sim.setup import prepare
from mmcell.sim.simulation import simulate
from mmcell.studies import pairs


def run(
    scenario: Scenario | str | os.PathLike[str] = "default",
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = False,
    plugins: Mapping[str, object] | None = None,
    observer: Observer | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Simulate a scenario under each of its schemes, on the same people and fading, and return the `Result`.

    Args:
        scenario: A `Scenario`; or a scenario's file or built-in name.
        out: A folder for the logs. Without one they stay in memory.
        overwrite: Replace the results that `out` holds.
        report: Also write `report.html` in `out`.
        plugins: The objects behind `"plugin:NAME"` entries, by name.
        observer: Called with each scheme's `Frame`; not in the paired runs.
        progress: Called with the frames done and the frames in all, the paired runs' included.
    """
    if report and out is None:
        raise InputError("report=True needs a folder; give one with out=")
    scenario = scenario if isinstance(scenario, Scenario) else Scenario.load(scenario)
    folder: Path | None = None if out is None else absolute(out)
    if folder is not None:
        check_free(folder, overwrite)
    found = Plugins(scenario, plugins or {})
    setup = prepare(scenario, found)
    for message in setup.source.warnings:
        warnings.warn(message, ModelWarning, stacklevel=2)
    paired = pairs.paired_setups(setup, report)

    def notices(number: int) -> Callable[[int], None]:
        total = (1 + len(paired)) * setup.timing.frames
        return lambda done: None if progress is None else progress(number * setup.timing.frames + done, total)

    photographer = Photographer(setup.scenario)

    def watch(frame: Frame) -> None:
        if folder is not None:
            photographer(frame)
        if observer is not None:
            observer(frame)

    with ExitStack() as stack:
        log = RunLog(setup.scenario, folder, overwrite=overwrite, facts=setup.facts, inputs=setup.source.files)
        stack.enter_context(log)
        summaries = {
            cause: stack.enter_context(pairs.started(pair, found, on_spare_core=report and cause == "bound"))
            for cause, pair in paired.items()
        }
        start = perf_counter()
        simulate(setup, found, log, None if folder is None and observer is None else watch, notices(0))
        wall_s, own = perf_counter() - start, log.summary()
        if folder is not None and photographer.snapshot is not None:
            photographer.snapshot.write(folder)
        log.notes += notes.full_uplink(own, setup.facts["uplink_capacity_mbps"])
        steps = {cause: summary(notices(number)) for number, (cause, summary) in enumerate(summaries.items(), 1)}
        if steps:
            log.table("bound", steps["bound"])
            log.notes += notes.above_reference(own, steps["bound"])
        if scenario.output.losses:
            log.table("losses", pairs.losses(steps | {"training time": own}))
        result = log.finish(wall_s)
    if report:
        write_report(result)
    return result
