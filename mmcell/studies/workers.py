"""Where a sweep's points run: in this process, in local ones, or on a Dask cluster.

Each runner takes jobs by name, and yields a name and its outcome as each point ends.
"""

from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, TypeAlias

from mmcell.errors import InputError
from mmcell.results.study import Outcome
from mmcell.studies.cluster import connected, on_dask
from mmcell.studies.points import Job, died, execute
from mmcell.studies.processes import local_process

Outcomes: TypeAlias = Generator[tuple[str, Outcome], None, None]
Runner: TypeAlias = Callable[[Mapping[str, Job]], Outcomes]

ATTEMPTS = 2


@contextmanager
def runner(workers: int, dask: Any) -> Iterator[Runner]:
    """The runner that the user asked for. A cluster is checked at once, before any folder is touched."""
    if dask is None:
        yield in_this_process if workers == 1 else partial(in_local_processes, workers)
        return
    if workers != 1:
        raise InputError(f"workers = {workers} with dask = {dask}: give one or the other")
    with connected(dask) as client:
        yield partial(on_dask, client)


def in_this_process(jobs: Mapping[str, Job]) -> Outcomes:
    """One after another, where a debugger can see them."""
    for name, job in jobs.items():
        yield name, execute(job)


def in_local_processes(workers: int, jobs: Mapping[str, Job]) -> Outcomes:
    """Each process is a pool of its own, so that a death costs one point's attempt and says which point it was."""
    from loky import BrokenProcessPool

    waiting, deaths = deque(jobs), Counter[str]()
    idle: list[Any] = []
    running: dict[Future[Outcome], tuple[str, Any]] = {}
    with ExitStack() as stack:
        while waiting or running:
            while waiting and len(running) < workers:
                name = waiting.popleft()
                pool = idle.pop() if idle else stack.enter_context(local_process())
                try:
                    running[pool.submit(execute, jobs[name])] = name, pool
                except BrokenProcessPool:  # it died while idle
                    waiting.appendleft(name)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                name, pool = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    idle.append(pool)
                    yield name, future.result()
                    continue
                deaths[name] += 1
                if deaths[name] < ATTEMPTS:
                    waiting.appendleft(name)
                else:
                    yield name, died(jobs[name])
