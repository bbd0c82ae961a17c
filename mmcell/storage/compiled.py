"""Plain loops over arrays, which Numba compiles when they are first called and keeps on disk for later runs.

Such a loop fills arrays that its caller has made, and calls no other function of the package. Numba checks no index.
To step through one in Python, with its indices checked, set the environment variable `NUMBA_DISABLE_JIT=1`.
"""

import signal
import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

Loop = TypeVar("Loop", bound=Callable[..., Any])

OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
"""Arithmetic is as written, but that a product and a sum may be rounded as one. Division by 0 is as in NumPy."""


def compiled(loop: Loop) -> Loop:
    """A decorator. Numba takes half a second to load, so that waits for the first call too."""

    @cache
    def machine_code() -> Callable[..., Any]:
        import numba

        try:
            made = numba.njit(cache=True, **OPTIONS)(loop)
        except RuntimeError:  # neither the package's folder nor the user's cache can be written to
            made = numba.njit(**OPTIONS)(loop)
        if made is not loop:
            made.compile = _uninterrupted(made.compile)
        return made

    @wraps(loop)
    def call(*arguments: Any) -> Any:
        return machine_code()(*arguments)

    return cast(Loop, call)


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
