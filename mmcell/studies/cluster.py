"""A sweep's points on a Dask cluster, which is checked before any of them starts."""

import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pkgutil import resolve_name
from typing import Any

from mmcell.errors import InputError, ModelWarning
from mmcell.results.study import Outcome
from mmcell.studies import remote
from mmcell.studies.inputs import inputs_of
from mmcell.studies.points import Job, died

CONNECT_S = 10
ANSWER_S = 120
_ENVIRONMENT = f"{remote.__name__}:ENVIRONMENT"
_REMEDY = "install the same packages throughout the cluster"


@contextmanager
def connected(dask: Any) -> Iterator[Any]:
    """A client of a cluster that can run this mmcell's points, from an address or the user's own client."""
    try:
        from distributed import Client
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise InputError('a sweep on Dask needs the extra: pip install ".[dask]" in mmcell\'s folder') from None
    try:
        with warnings.catch_warnings(action="ignore", category=VersionMismatchWarning):  # `_check` names what matters
            client = dask if isinstance(dask, Client) else Client(dask, timeout=CONNECT_S, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"dask = {dask}: cannot reach a scheduler there, such as tcp://HOST:8786: {error}") from None
    try:
        _check(client)
        yield client
    finally:
        if client is not dask:
            client.close()


def _check(client: Any) -> None:
    """Ask with a function of the standard library, which even a process without mmcell can receive."""
    try:
        client.run_on_scheduler(resolve_name, _ENVIRONMENT, callback_timeout=ANSWER_S)
    except Exception as error:
        raise InputError(f"the Dask scheduler {_failure(error)}; {_REMEDY}") from None
    try:
        answers = client.run(resolve_name, _ENVIRONMENT, on_error="return", callback_timeout=ANSWER_S)
    except Exception as error:
        raise InputError(f"a Dask worker {_failure(error)}; {_REMEDY}") from None
    faults: dict[str, list[str]] = {}
    for address, answer in sorted(answers.items()):
        if isinstance(answer, BaseException):
            faults.setdefault(_failure(answer), []).append(address)
        elif found := remote.differences(answer, remote.ENVIRONMENT):
            faults.setdefault(f"has {found}", []).append(address)
    if faults:
        lines = [
            f"the Dask worker {first}{f', like {len(others)} more,' if others else ''} {fault}"
            for fault, (first, *others) in faults.items()
        ]
        raise InputError("\n".join(lines) + f"; {_REMEDY}")


def _failure(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return f"did not say within {ANSWER_S} s whether it has mmcell"
    if isinstance(error, ImportError) and "mmcell." in str(error):  # The package is there, but not this module.
        return f"has another mmcell than the client's {remote.ENVIRONMENT.get('mmcell')}"
    return f"cannot import mmcell ({type(error).__name__}: {error})"


def on_dask(client: Any, jobs: Mapping[str, Job]) -> Generator[tuple[str, Outcome], None, None]:
    """Dask moves a dead worker's points itself. Those that it gives up on may be innocent, and are retried alone."""
    from distributed import KilledWorker, as_completed

    if jobs and not client.nthreads():
        warnings.warn("the Dask cluster has no worker yet; the sweep waits for one", ModelWarning, stacklevel=2)
    inputs = {name: inputs_of(job.scenario) for name, job in jobs.items()}
    sources = {source: jobs[name].inputs for name in jobs for source in inputs[name]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # scattered data would be lost with its worker
        parcels = {
            source: client.submit(bytes, remote.parcel(source, sums), pure=False) for source, sums in sources.items()
        }
    batches, point = deque([list(jobs)]), _task()
    running: dict[Any, str] = {}
    try:
        while batches:
            batch = batches.popleft()
            for name in batch:
                plugins = {key: bytes(packed) for key, packed in jobs[name].plugins.items()}  # type: ignore[call-overload]
                own = [parcels[source] for source in inputs[name]]
                running[client.submit(point, remote.order_of(jobs[name]), plugins, own, pure=False)] = name
            for future in as_completed(running, loop=client.loop):
                name = running.pop(future)
                try:
                    yield name, remote.receive(future.result(), jobs[name].folder)
                except ImportError as error:
                    raise InputError(f"a Dask worker that joined later {_failure(error)}; {_REMEDY}") from None
                except KilledWorker:
                    if len(batch) > 1:
                        batches.append([name])
                    else:
                        yield name, died(jobs[name])
                future.release()
    except CancelledError as error:
        raise ConnectionError(f"the Dask scheduler dropped the sweep; repeat it to run the rest: {error}") from None
    finally:
        for future in [*running, *parcels.values()]:
            future.release()


def _task() -> Callable[..., dict[str, bytes]]:
    """A local function travels as its code. So a late worker without mmcell raises an error, and does not crash."""

    def mmcell_point(*arguments: Any) -> dict[str, bytes]:
        from mmcell.studies.remote import carry_out

        return carry_out(*arguments)

    return mmcell_point
