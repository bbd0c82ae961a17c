"""Plain loops over arrays, which Numba compiles when they are first called and keeps on disk for later runs.

A loop is compiled again when its own file changes, or that of a loop that it calls. So it must use no constant of any
other file. Numba checks no index. To step through a loop in Python, with its indices checked, set the environment
variable `NUMBA_DISABLE_JIT=1`.
"""

import inspect
import logging
import signal
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cached_property, partial, update_wrapper
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

LOG = logging.getLogger(__name__)
Loop = TypeVar("Loop", bound=Callable[..., Any])


def compiled(loop: Loop) -> Loop:
    """A decorator. Arithmetic is as written, but that a product and a sum may be rounded as one."""
    return cast(Loop, update_wrapper(_Compiled(loop, {"contract"}), loop))


def compiled_sum(loop: Loop) -> Loop:
    """The same for a long sum, whose terms may be added in any order, and so several at a time."""
    return cast(Loop, update_wrapper(_Compiled(loop, {"contract", "reassoc"}), loop))


class _Compiled:
    def __init__(self, loop: Callable[..., Any], liberties: set[str]) -> None:
        self._loop, self._liberties = loop, liberties
        self._made: list[Any] = []
        """Numba holds these only weakly."""

    __call__ = property(attrgetter("_machine_code"))  # quicker than a method that passes the arguments on

    @cached_property
    def _machine_code(self) -> Any:
        for file in sorted(self._files() - {inspect.getfile(self._loop)}):  # Numba itself watches the loop's own
            self._loop.__qualname__ += f"_{crc32(Path(file).read_bytes()):x}"
        try:
            made = self._handed_to_numba(cache=True)
        except RuntimeError:  # neither the package's folder nor the user's cache can be written to
            made = self._handed_to_numba()
        if made is not self._loop:
            made.compile = _uninterrupted(partial(_compile, made, made.compile))
        return made

    @cached_property
    def _numba_type_(self) -> Any:
        """What Numba asks for when one loop calls another. That needs no entry from Python, which is slow to make.

        It is copied into the caller. Or else a fresh loop and a stored one would call versions that round differently.
        """
        return self._handed_to_numba(no_cpython_wrapper=True, forceinline=True)._numba_type_

    def _handed_to_numba(self, **options: Any) -> Any:
        import numba  # which takes half a second, and so waits for the first call too

        options |= {"error_model": "numpy", "fastmath": self._liberties, "no_cfunc_wrapper": True}
        self._made.append(numba.njit(**options)(self._loop))
        return self._made[-1]

    def _files(self) -> set[str]:
        """Its own, and those of the loops that it calls."""
        named = (self._loop.__globals__.get(name) for name in self._loop.__code__.co_names)
        called = [it for it in named if isinstance(it, _Compiled) and it is not self]
        return {inspect.getfile(self._loop)}.union(*(it._files() for it in called))


def _compile(made: Any, compile_or_load: Callable[[Any], Any], types: Any) -> Any:
    """One process at a time. Two that stored the same loop for different types could each take the other's file."""
    from filelock import FileLock

    with ExitStack() as stack:
        if made.stats.cache_path:
            with suppress(OSError, NotImplementedError):  # a file system without locks
                stack.enter_context(FileLock(Path(made.stats.cache_path, f"{made.__name__}.lock")))
        entry = compile_or_load(types)
    if made.stats.cache_misses:
        LOG.info("Compiled %s.", made.__name__)
    return entry


def _uninterrupted(function: Callable[..., Any]) -> Callable[..., Any]:
    """Ctrl-C waits until the function returns. Inside the compiler's callbacks it would be lost."""

    def call(*arguments: Any) -> Any:
        if threading.current_thread() is not threading.main_thread() or not callable(signal.getsignal(signal.SIGINT)):
            return function(*arguments)
        caught = []
        handler = signal.signal(signal.SIGINT, lambda *_: caught.append(True))
        try:
            return function(*arguments)
        finally:
            signal.signal(signal.SIGINT, handler)
            if caught:
                signal.raise_signal(signal.SIGINT)

    return call
