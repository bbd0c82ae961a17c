"""Telling whether a plug-in has changed, and sending it to a worker that cannot import it."""

import copyreg
import hashlib
import io
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import cached_property, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from mmcell.errors import InputError

_BOOKKEEPING = {"_abc_impl", "_abc_registry", "_is_protocol"}
_INERT = ("__module__", "__doc__", "__dict__", "__weakref__", "__firstlineno__", "__slotnames__", "__annotations__")


def fingerprint(plugin: object) -> str:
    """A digest of a plug-in's code, and of the user's own code and values that it refers to.

    It is the same in every process, and does not depend on comments, line numbers or file names.
    """
    return _Walk(plugin).digest.hexdigest()


def pack(name: str, plugin: object) -> bytes:
    """A plug-in for another process, with those of the user's own modules that it needs."""
    packed = io.BytesIO()
    registered = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for module in _Walk(plugin).own_modules - registered - {"__main__"}:
            cloudpickle.register_pickle_by_value(sys.modules[module])
            stack.callback(cloudpickle.unregister_pickle_by_value, sys.modules[module])
        try:
            _Pickler(packed).dump(plugin)
        except Exception as error:
            raise InputError(f"plugin:{name} cannot be sent to a worker: {error}") from None
    return packed.getvalue()


class _Pickler(cloudpickle.Pickler):
    """Also sends a function behind `functools.cache`, which would otherwise travel as a name alone."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type(lru_cache(abs))) and not _is_library(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: FunctionType, parameters: Mapping[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


class _Walk:
    """Follows a plug-in's references. An installed library is not entered: its name and version stand for it."""

    def __init__(self, plugin: object) -> None:
        self.digest = hashlib.sha256()
        self.own_modules: set[str] = set()
        self._open: list[int] = []
        self._code_seen: set[int] = set()
        self._visit(plugin)

    def _visit(self, value: Any) -> None:
        if isinstance(value, bytes | bytearray):
            self.digest.update(b"%d:%b" % (len(value), bytes(value)))
        elif value is None or type(value) in (bool, int, float, complex, str):
            self.digest.update(ascii(value).encode() + b",")
        elif id(value) not in self._open and id(value) not in self._code_seen:
            if isinstance(value, FunctionType | type | ModuleType):
                self._code_seen.add(id(value))
            self._open.append(id(value))
            self.digest.update(b"(")
            for part in self._parts(value):
                self._visit(part)
            self.digest.update(b")")
            self._open.pop()
        else:
            self._visit(getattr(value, "__name__", "again"))

    def _parts(self, value: Any) -> Iterator[Any]:
        if isinstance(value, FunctionType | type | ModuleType):
            yield from self._definition(value)
        elif isinstance(value, CodeType):
            yield from (value.co_code, value.co_consts, value.co_names, value.co_varnames)
        elif isinstance(value, set | frozenset):
            yield from sorted(map(fingerprint, value))
        elif type(value) in (list, tuple):
            yield from value
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, property | cached_property):
            yield value.fget if isinstance(value, property) else value.func
        elif (callable(value) and hasattr(value, "__wrapped__")) or isinstance(value, classmethod):
            yield value.__wrapped__
        else:
            yield type(value)
            yield from _state(value)

    def _definition(self, value: Any) -> Iterator[Any]:
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
        yield value.__name__
        if isinstance(value, FunctionType):
            yield [cell.cell_contents for cell in value.__closure__ or () if cell != type(cell)()]
        if _is_library(module):
            yield from (module, str(vars(sys.modules[module.partition(".")[0]]).get("__version__")))
            return
        self.own_modules |= {module} & sys.modules.keys()
        if isinstance(value, FunctionType):
            used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
            yield from (value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), used)
        elif isinstance(value, type):
            yield value.__bases__
            yield sorted(item for item in vars(value).items() if item[0] not in (*_BOOKKEEPING, *_INERT))
        else:
            yield sorted(item for item in vars(value).items() if not item[0].startswith("__"))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _state(value: Any) -> Iterator[Any]:
    """What pickling would keep of an object. One that cannot be pickled, such as an open file, counts by its type."""
    try:
        reducer = copyreg.dispatch_table.get(type(value))
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except Exception:
        return
    for part in [reduced] if isinstance(reduced, str) else reduced:
        yield list(part) if isinstance(part, Iterator) else part


def _is_library(name: str) -> bool:
    module = sys.modules.get(name)
    package = name.partition(".")[0]
    if module is None or name == "__main__":
        return False
    file = getattr(module, "__file__", None)
    if package == "mmcell" or file is None:
        return package == "mmcell" or package in sys.stdlib_module_names or module.__spec__ is not None
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return bool(installed) or Path(file).is_relative_to(sysconfig.get_path("stdlib"))
