"""One run of a scenario."""

import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from numbers import Integral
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
from mmcell.studies import pairs
from mmcell.studies.cores import shares, simulate_shared


def run(
    scenario: Scenario | str | os.PathLike[str] = "default",
    *,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    report: bool = False,
    plugins: Mapping[str, object] | None = None,
    observer: Observer | None = None,
    progress: Callable[[int, int], None] | None = None,
    workers: int = 1,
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
        workers: The most processes among which a long run shares its schemes. It changes no result. With plug-ins or
            an observer, all stay in this one.
    """
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        raise InputError(f"workers must be a whole number of at least 1, not {workers!r}")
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
    workers = 1 if found.any or observer is not None else workers
    beside = report and "bound" in paired and pairs.is_worth_a_process(paired["bound"], found)
    spare = workers // 2 if beside else 0  # for the run with free knowledge, which goes on at the same time
    hands = shares(setup, workers - spare, photographer.scheme)

    def watch(frame: Frame) -> None:
        if folder is not None:
            photographer(frame)
        if observer is not None:
            observer(frame)

    with ExitStack() as stack:
        log = RunLog(setup.scenario, folder, overwrite=overwrite, facts=setup.facts, inputs=setup.source.files)
        stack.enter_context(log)
        summaries = {
            cause: stack.enter_context(
                pairs.started(pair, found, True, spare)
                if beside and cause == "bound"
                else pairs.started(pair, found, False, workers)
            )
            for cause, pair in paired.items()
        }
        start = perf_counter()
        simulate_shared(hands, setup, found, log, None if folder is None and observer is None else watch, notices(0))
        wall_s, own = perf_counter() - start, log.summary()
        if folder is not None and photographer.snapshot is not None:
            photographer.snapshot.write(folder)
        log.notes += [*found.notes, *notes.full_uplink(own, setup.facts["uplink_capacity_mbps"])]
        log.notes += notes.paid_in_soundings(setup.scenario, own)
        log.notes += notes.long_frames(setup.scenario, own, log.stream_capacities_mbps())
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
