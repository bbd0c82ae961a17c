"""A second process on this machine, which never outlives the first."""

import gc
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

_to_parent: Connection
"""Set in the second process alone."""


@contextmanager
def local_process() -> Iterator[Any]:
    """An executor of one process, which ends with the block or with this process.

    What a job gives to `send_to_parent` comes out of the executor's `pipe`.
    """
    from loky import ProcessPoolExecutor

    lifeline, held = Pipe()
    with lifeline, held:
        pool = ProcessPoolExecutor(1, initializer=_follow_parent, initargs=(lifeline, gc.get_threshold()))
        pool.pipe = held
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)


def send_to_parent(message: object) -> None:
    """Waits while the pipe is full."""
    _to_parent.send(message)


def _follow_parent(lifeline: Connection, garbage_thresholds: tuple[int, int, int]) -> None:
    """Leave Ctrl-C to the parent, and end when it does: its end of the pipe closes however it goes."""

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    global _to_parent
    _to_parent = lifeline
    gc.set_threshold(*garbage_thresholds)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()
