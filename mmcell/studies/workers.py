"""Where a sweep's points run: in this process, in local ones, or on a Dask cluster.

Each runner takes jobs by name, and yields a name and its outcome as each point ends.
"""

import warnings
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, wait
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeAlias

from mmcell.errors import InputError, ModelWarning
from mmcell.results import folder as disk
from mmcell.results.study import Outcome
from mmcell.storage.files import replacing
from mmcell.studies.points import Job, execute, execute_elsewhere, files_to_send
from mmcell.studies.processes import local_process

Outcomes: TypeAlias = Generator[tuple[str, Outcome], None, None]
Runner: TypeAlias = Callable[[Mapping[str, Job]], Outcomes]

ATTEMPTS = 2
CONNECT_S = 10
_DEATH = "its worker died each time that it was tried, perhaps for lack of memory"


@contextmanager
def runner(workers: int, dask: Any) -> Iterator[Runner]:
    """The runner that the user asked for. A cluster is connected to at once, before any folder is touched."""
    if dask is None:
        yield in_this_process if workers == 1 else partial(in_local_processes, workers)
        return
    if workers != 1:
        raise InputError(f"workers = {workers} with dask = {dask}: give one or the other")
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a sweep on Dask needs the extra: pip install ".[dask]" in mmcell\'s folder') from None
    if isinstance(dask, Client):
        yield partial(on_dask, dask)
        return
    try:
        client = Client(dask, timeout=CONNECT_S, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"dask = {dask}: cannot reach a scheduler there, such as tcp://HOST:8786: {error}") from None
    try:
        yield partial(on_dask, client)
    finally:
        client.close()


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
                    yield name, _kept(jobs[name], Outcome(error=_DEATH), {})


def on_dask(client: Any, jobs: Mapping[str, Job]) -> Outcomes:
    """Dask moves a dead worker's points itself. Those that it gives up on may be innocent, and are retried alone."""
    from distributed import KilledWorker, as_completed

    if jobs and not client.nthreads():
        warnings.warn("the Dask cluster has no worker yet; the sweep waits for one", ModelWarning, stacklevel=2)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # scattered data would be lost with its worker
        names = {name for job in jobs.values() for name in files_to_send(job)}
        contents = {name: client.submit(bytes, Path(name).read_bytes(), pure=False) for name in names}
    version = disk.versions().get("mmcell")
    batches = deque([list(jobs)])
    running: dict[Any, str] = {}
    try:
        while batches:
            batch = batches.popleft()
            for name in batch:
                inputs = [contents[file] for file in files_to_send(jobs[name])]
                running[client.submit(_Sealed(jobs[name], version), *inputs, pure=False)] = name
            for future in as_completed(running, loop=client.loop):
                name = running.pop(future)
                try:
                    yield name, _kept(jobs[name], *future.result())
                except KilledWorker:
                    if len(batch) > 1:
                        batches.append([name])
                    else:
                        yield name, _kept(jobs[name], Outcome(error=_DEATH), {})
                future.release()
    except CancelledError as error:
        raise ConnectionError(f"the Dask scheduler dropped the sweep; repeat it to run the rest: {error}") from None
    finally:
        for future in [*running, *contents.values()]:
            future.release()


class _Sealed:
    """A job as a callable, because Dask would search a dataclass argument for futures and rebuild it."""

    def __init__(self, job: Job, version: str | None) -> None:
        self._job, self._version = job, version

    def __call__(self, *contents: bytes) -> tuple[Outcome, dict[str, bytes]]:
        return execute_elsewhere(self._job, self._version, *contents)

    def __repr__(self) -> str:
        return "mmcell-point"


def _kept(job: Job, outcome: Outcome, files: Mapping[str, bytes]) -> Outcome:
    """Write what a worker could not. The manifest follows the logs, and the outcome follows everything."""
    if job.folder is not None:
        for name in sorted(files, key=lambda name: name == disk.MANIFEST):
            (job.folder / name).parent.mkdir(parents=True, exist_ok=True)
            with replacing(job.folder / name) as draft:
                draft.write_bytes(files[name])
        outcome.write(job.folder)
    return outcome
