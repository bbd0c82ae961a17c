"""One run of a scenario, and the paired runs that show where its rate went."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from time import perf_counter
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from mmcell.errors import InputError, ModelWarning
from mmcell.results import Result, RunLog, check_free, write_report
from mmcell.results.folder import absolute
from mmcell.scenario import Scenario
from mmcell.sim.extensions import Plugins
from mmcell.sim.observing import Observer
from mmcell.sim.setup import Setup, prepare
from mmcell.sim.simulation import simulate

FREE_KNOWLEDGE = {"covariance.estimator": "genie", "csit.feedback": "ideal"}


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
    """Simulate a scenario.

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
    with threadpool_limits(1):
        setup = prepare(scenario, found)
        for message in setup.source.warnings:
            warnings.warn(message, ModelWarning, stacklevel=2)
        pairs = _paired_setups(setup, report)

        def notices(number: int) -> Callable[[int], None]:
            total = (1 + len(pairs)) * setup.frames
            return lambda done: None if progress is None else progress(number * setup.frames + done, total)

        with RunLog(setup.scenario, folder, overwrite=overwrite, facts=setup.facts, inputs=setup.source.files) as log:
            start = perf_counter()
            simulate(setup, found, log, observer, notices(0))
            wall_s = perf_counter() - start
            steps = {cause: _summary(pair, found, notices(1 + n)) for n, (cause, pair) in enumerate(pairs.items())}
            if steps:
                log.table("bound", steps["bound"])
            if scenario.output.losses:
                log.table("losses", _losses(steps | {"training time": log.summary()}))
            result = log.finish(wall_s)
    if report:
        write_report(result)
    return result


def _paired_setups(setup: Setup, report: bool) -> dict[str, Setup]:
    """The steps from the bound to the run itself. Each adds one cause of loss to those before it."""
    scenario = setup.scenario

    def changed(keys: Mapping[str, Any], **blocks: Any) -> Setup:
        return replace(setup, scenario=scenario.set(keys), blocks=replace(setup.blocks, **blocks))

    bound = changed(FREE_KNOWLEDGE)
    if not scenario.output.losses:
        wanted = report and bound.scenario != scenario if scenario.output.bound == "auto" else scenario.output.bound
        return {"bound": bound} if wanted else {}
    fresh = {"csit.delay_ms": 0.0, "csit.uplink_mbps": None}
    return {
        "bound": bound,
        "covariance error": changed({"csit.feedback": "ideal"}),
        "CSIT noise and quantisation": changed(fresh, period_s=setup.blocks.frame_s, free_training=True),
        "CSIT age": changed({}, free_training=True),
    }


def _summary(setup: Setup, plugins: Plugins, progress: Callable[[int], None]) -> pd.DataFrame:
    """A paired run's logs go to a temporary folder, so that memory does not grow with its length."""
    with (
        TemporaryDirectory(prefix="mmcell-") as folder,
        RunLog(setup.scenario, Path(folder), facts={}, inputs=()) as log,
    ):
        simulate(setup, plugins, log, None, progress)
        return log.finish(0.0).summary


def _losses(steps: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    rates = pd.DataFrame({cause: summary.set_index("scheme").net_mbps for cause, summary in steps.items()})
    table = pd.DataFrame({"net_mbps": rates.stack(), "loss_mbps": (0.0 - rates.diff(axis=1).fillna(0.0)).stack()})
    return table.rename_axis(["scheme", "cause"]).reset_index()
