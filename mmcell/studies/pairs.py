"""Paired runs: the same people and fading, with causes of loss taken away."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from mmcell.results import RunLog
from mmcell.sim.extensions import Plugins
from mmcell.sim.setup import Setup
from mmcell.studies.cores import shares, simulate_shared
from mmcell.studies.processes import local_process

FREE_KNOWLEDGE = {"covariance.estimator": "genie", "csit.feedback": "ideal"}
FRAMES_WORTH_A_PROCESS = 2000


def paired_setups(setup: Setup, report: bool) -> dict[str, Setup]:
    """The steps from free knowledge, whose key is `bound`, towards the run itself. Each adds one cause of loss."""
    scenario = setup.scenario

    def changed(keys: Mapping[str, Any], free_training: bool = False) -> Setup:
        """The keys hold for the variants too."""
        inherited = {f"variants.{name}.{key}": None for name in scenario.variants for key in keys}
        return replace(setup, scenario=scenario.set({**keys, **inherited}), free_training=free_training)

    bound = changed(FREE_KNOWLEDGE)
    if not scenario.output.losses:
        wanted = report and bound.scenario != scenario if scenario.output.bound == "auto" else scenario.output.bound
        return {"bound": bound} if wanted else {}
    fresh = {"csit.delay_ms": 0.0, "csit.uplink_mbps": None, "csit.period_ms": scenario.frame_ms}
    return {
        "bound": bound,
        "covariance error": changed({"csit.feedback": "ideal"}),
        "CSIT noise and quantisation": changed(fresh, free_training=True),
        "CSIT age": changed({}, free_training=True),
    }


@contextmanager
def started(setup: Setup, plugins: Plugins, on_spare_core: bool, workers: int) -> Iterator[Callable[..., pd.DataFrame]]:
    """Yields a function that takes a progress callback and gives the run's summary.

    With `on_spare_core`, it starts at once, in another process. The logs go to a temporary folder, so that memory does
    not grow with the run's length.
    """
    with ExitStack() as stack:
        folder = Path(stack.enter_context(TemporaryDirectory(prefix="mmcell-")))
        if on_spare_core:
            future = stack.enter_context(local_process()).submit(_summary, setup, plugins, folder, int, workers)
            yield lambda progress: future.result()
        else:
            yield lambda progress: _summary(setup, plugins, folder, progress, workers)


def is_worth_a_process(setup: Setup, plugins: Plugins) -> bool:
    """A long run of built-in parts is, if there is a second core."""
    long = setup.timing.frames * len(setup.scenario.schemes) >= FRAMES_WORTH_A_PROCESS
    return long and not plugins.any and (os.cpu_count() or 1) > 1


def _summary(
    setup: Setup, plugins: Plugins, folder: Path, progress: Callable[[int], object], workers: int
) -> pd.DataFrame:
    with RunLog(setup.scenario, folder, facts={}, inputs=()) as log:
        simulate_shared(shares(setup, workers, setup.scenario.schemes[0]), setup, plugins, log, None, progress)
        return log.finish(0.0).summary


def losses(steps: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Each step's net rate, and what it lost against the step before."""
    rates = pd.DataFrame({cause: summary.set_index("scheme").net_mbps for cause, summary in steps.items()})
    table = pd.DataFrame({"net_mbps": rates.stack(), "loss_mbps": (0.0 - rates.diff(axis=1).fillna(0.0)).stack()})
    return table.rename_axis(["scheme", "cause"]).reset_index()
