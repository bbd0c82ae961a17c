"""One run's schemes, shared among several processes.

Each process simulates the same world from the same seed, with some of the schemes. Their rows are written to the one
log in the order that a single process would give them, so nothing in it depends on the number of cores.
"""

import warnings
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import replace
from multiprocessing.connection import Connection
from typing import Any, cast

import numpy as np

from mmcell.results import FrameRow, RunLog
from mmcell.sim.extensions import Plugins
from mmcell.sim.observing import Observer
from mmcell.sim.setup import Setup
from mmcell.sim.simulation import simulate
from mmcell.studies.processes import local_process, send_to_parent

EFFORTS = {"covariance-jsdm": 1, "jsdm": 2, "adaptive": 2}
JOINT_EFFORT = 6
"""About how long a frame of each scheme takes, against one of covariance-JSDM."""
EFFORT_WORTH_A_PROCESS = 4000
"""To start a process takes about as long as so many frames of covariance-JSDM."""
MOST_FRAMES_AHEAD = 1000

Entry = tuple[str, Any]
"""The name of a method of `RunLog`, and its argument."""


def shares(setup: Setup, workers: int, kept_here: str) -> list[list[str]]:
    """The schemes of each process, this one's first. The slowest are dealt first, each to whoever has least to do."""
    scenario = setup.scenario
    effort = {name: EFFORTS.get(scenario.alone(name).schemes[0], JOINT_EFFORT) for name in scenario.schemes}
    for processes in range(min(workers, len(effort)), 1, -1):
        hands: list[list[str]] = [[kept_here], *([] for _ in range(processes - 1))]
        for name in sorted((name for name in effort if name != kept_here), key=effort.__getitem__, reverse=True):
            min(hands, key=lambda hand: sum(effort[held] for held in hand)).append(name)
        least = min(sum(effort[name] for name in hand) for hand in hands)
        if least * setup.timing.frames * scenario.network.cells >= EFFORT_WORTH_A_PROCESS:
            return [[name for name in scenario.schemes if name in hand] for hand in hands]
    return [list(scenario.schemes)]


def simulate_shared(
    hands: Sequence[Sequence[str]],
    setup: Setup,
    plugins: Plugins,
    log: RunLog,
    observer: Observer | None,
    progress: Callable[[int], object],
) -> None:
    """`simulate`, with one process for each list of schemes. The observer sees only those of the first."""
    notes_before = len(log.notes)
    if len(hands) == 1:
        simulate(setup, plugins, log, observer, progress)
    else:
        with ExitStack() as stack:
            own = _Buffer()
            others = [_Helper(stack, _with_only(setup, hand), plugins, log) for hand in hands[1:]]
            buffers = list(zip(hands, [own, *(other.buffer for other in others)], strict=True))
            of_scheme = {name: buffer for hand, buffer in buffers for name in hand}

            def write(done: int) -> None:
                """Log the frames that all have ended. A process that is far behind is waited for."""
                log.notes += own.take_notes()
                for other in others:
                    other.receive(done if done == setup.timing.frames else done - MOST_FRAMES_AHEAD, done)
                while all(len(buffer.frames) >= len(hand) for hand, buffer in buffers):
                    for name in setup.scenario.schemes:
                        for method, argument in of_scheme[name].frames.popleft():
                            getattr(log, method)(argument)
                progress(min(done, *(other.done for other in others)))

            simulate(_with_only(setup, hands[0]), plugins, cast(RunLog, own), observer, write)
    log.notes[notes_before:] = sorted(log.notes[notes_before:])


class _Buffer:
    """Stands in for a `RunLog`. Each of its `frames` holds what one scheme has logged at the end of one frame."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        self.frames: deque[list[Entry]] = deque()

    def frame(self, row: FrameRow) -> None:
        self.frames.append([("frame", row)])

    def users(self, columns: Mapping[str, Any]) -> None:
        self.frames[-1].append(("users", {name: np.array(values) for name, values in columns.items()}))

    def packets(self, columns: Mapping[str, Any]) -> None:
        self.frames[-1].append(("packets", {name: np.array(values) for name, values in columns.items()}))

    def take_notes(self) -> list[str]:
        notes, self.notes = self.notes, []
        return notes


class _Helper:
    """Another process, which lasts as long as `stack`."""

    def __init__(self, stack: ExitStack, setup: Setup, plugins: Plugins, log: RunLog) -> None:
        pool = stack.enter_context(local_process())
        self._pipe: Connection = pool.pipe
        self._future: Future[None] = pool.submit(_help, setup, plugins)
        self._log, self.buffer, self.done = log, _Buffer(), 0

    def receive(self, least: int, most: int) -> None:
        """Take its frames until it has done `least`, and then what is waiting until it has done `most`."""
        while self.done < most:
            if self._pipe.poll(0.1 if self.done < least else 0):
                self.done, frames, notes, caught = self._pipe.recv()
                self.buffer.frames += frames
                self._log.notes += notes
                for warning in caught:
                    warnings.warn(warning, stacklevel=1)
            elif self._future.done() and self._future.exception() is not None:
                self._future.result()  # raises what ended it
            elif self.done >= least:
                return


def _help(setup: Setup, plugins: Plugins) -> None:
    buffer = _Buffer()
    with warnings.catch_warnings(record=True) as caught:

        def send(done: int) -> None:
            send_to_parent((done, buffer.frames, buffer.take_notes(), [warning.message for warning in caught]))
            buffer.frames.clear()
            caught.clear()

        simulate(setup, plugins, cast(RunLog, buffer), None, send)


def _with_only(setup: Setup, schemes: Sequence[str]) -> Setup:
    return replace(setup, scenario=setup.scenario.model_copy(update={"schemes": tuple(schemes)}))
