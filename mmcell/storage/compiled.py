"""Plain loops over arrays, which Numba compiles when they are first called and keeps on disk for later runs.

A loop is compiled again when its own file changes, so it must use no loop or constant of another file. Numba checks no
index. To step through one in Python, with its indices checked, set the environment variable `NUMBA_DISABLE_JIT=1`.
"""

import signal
import threading
from collections.abc import Callable
from functools import cached_property, update_wrapper
from typing import Any, TypeVar, cast

Loop = TypeVar("Loop", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
"""Arithmetic is as written, but that a product and a sum may be rounded as one. Division by 0 is as in NumPy."""


def compiled(loop: Loop) -> Loop:
    """A decorator."""
    return cast(Loop, update_wrapper(_Compiled(loop), loop))


class _Compiled:
    def __init__(self, loop: Callable[..., Any]) -> None:
        self._loop = loop

    def __call__(self, *arguments: Any) -> Any:
        return self._machine_code(*arguments)

    @cached_property
    def _machine_code(self) -> Any:
        import numba  # which takes half a second, and so waits for the first call too

        try:
            made = numba.njit(cache=True, **OPTIONS)(self._loop)
        except RuntimeError:  # neither the package's folder nor the user's cache can be written to
            made = numba.njit(**OPTIONS)(self._loop)
        if made is not self._loop:
            made.compile = _uninterrupted(made.compile)
        return made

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
