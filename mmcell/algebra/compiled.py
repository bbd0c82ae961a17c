"""Plain loops over arrays, which Numba compiles when they are first called and keeps on disk for later runs.

A loop is compiled again when its own file changes, or that of a loop that it calls. So it must use no constant of any
other file. Numba checks no index. To step through a loop in Python, with its indices checked, set the environment
variable `NUMBA_DISABLE_JIT=1`.
"""

import inspect
import signal
import threading
from collections.abc import Callable
from functools import cached_property, update_wrapper
from operator import attrgetter
from pathlib import Path
from typing import Any, TypeVar, cast
from zlib import crc32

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

    __call__ = property(attrgetter("_machine_code"))  # quicker than a method that passes the arguments on

    @cached_property
    def _machine_code(self) -> Any:
        import numba  # which takes half a second, and so waits for the first call too

        options: dict[str, Any] = {"error_model": "numpy", "fastmath": self._liberties}
        for file in sorted(self._files() - {inspect.getfile(self._loop)}):  # Numba itself watches the loop's own
            self._loop.__qualname__ += f"_{crc32(Path(file).read_bytes()):x}"
        try:
            made = numba.njit(cache=True, **options)(self._loop)
        except RuntimeError:  # neither the package's folder nor the user's cache can be written to
            made = numba.njit(**options)(self._loop)
        if made is not self._loop:
            made.compile = _uninterrupted(made.compile)
        return made

    def _files(self) -> set[str]:
        """Its own, and those of the loops that it calls."""
        named = (self._loop.__globals__.get(name) for name in self._loop.__code__.co_names)
        called = [it for it in named if isinstance(it, _Compiled) and it is not self]
        return {inspect.getfile(self._loop)}.union(*(it._files() for it in called))

    @property
    def _numba_type_(self) -> Any:
        """What Numba asks for when one loop calls another."""
        return self._machine_code._numba_type_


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
