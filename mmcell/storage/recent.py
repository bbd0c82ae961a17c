"""Results that are kept in memory, because the next frames are likely to ask for them again."""

from collections.abc import Callable, Hashable
from typing import Generic, TypeVar

Value = TypeVar("Value")


class Recent(Generic[Value]):
    """The values of the `most` keys that were last asked for."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._values: dict[Hashable, Value] = {}

    def get(self, key: Hashable, make: Callable[[], Value]) -> Value:
        """What `make` gave for this key, which must stand for all that `make` depends on."""
        self._values[key] = value = self._values.pop(key) if key in self._values else make()
        if len(self._values) > self._most:
            del self._values[next(iter(self._values))]
        return value


class Same:
    """A key for an array that is too large to compare, and is never written to. It matches that very array alone."""

    def __init__(self, array: object) -> None:
        self._array = array  # while it is held, no other array can get its id

    def __hash__(self) -> int:
        return id(self._array)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Same) and other._array is self._array
