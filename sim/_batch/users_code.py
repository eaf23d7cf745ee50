"""Tells the user's own code from libraries, and whether two copies of it are the same."""

import contextlib
import dis
import hashlib
import importlib
import importlib.util
import inspect
import pickle
import sys
from collections.abc import Iterable, Iterator
from functools import cached_property, partial
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, cast

import numpy as np

UNTRACEABLE = {"globals", "__subclasses__"}
"""These find code by other means than its name."""

_OURS = __name__.partition(".")[0]
_WRAPPERS = (partial, MethodType, property, cached_property, staticmethod, classmethod)
_WRAPPED = ("func", "args", "keywords", "__func__", "__self__", "fget")


def users_modules() -> dict[str, ModuleType]:
    """The loaded modules, less those of Python, evswarm, installed and compiled packages."""
    files = {
        name: file
        for name, module in sys.modules.copy().items()
        if type(module) is ModuleType
        and module.__name__ == name != "__main__"
        and isinstance(file := vars(module).get("__file__"), str)
    }
    theirs = {*sys.stdlib_module_names, _OURS} | {
        name.partition(".")[0]
        for name, file in files.items()
        if is_installed(file) or file.endswith(tuple(EXTENSION_SUFFIXES))
    }
    return {name: sys.modules[name] for name in files if name.partition(".")[0] not in theirs}


def is_installed(path: str) -> bool:
    """Whether the path lies in Python's own library or among installed packages."""
    python_lib = str(Path(pickle.__file__).parent)
    return "site-packages" in path or "dist-packages" in path or path.startswith(python_lib)


def nested(code: CodeType) -> Iterator[CodeType]:
    """The code, and that of every function, class and comprehension inside it."""
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from nested(inner)


def imported_by(function: FunctionType) -> list[ModuleType]:
    """The user's modules that a function imports when it runs. This loads them."""
    names: list[str] = []
    for code in nested(function.__code__):
        steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
        for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with contextlib.suppress(Exception):  # the function's own import will say why
                    package = function.__globals__.get("__package__")
                    name = importlib.util.resolve_name("." * level.argval + step.argval, package)
                    top = importlib.util.find_spec(name.partition(".")[0])
                    if top and top.has_location and not is_installed(top.origin or ""):
                        __import__(name, fromlist=members.argval)
                        names += [
                            top.name,
                            name,
                            *(f"{name}.{each}" for each in members.argval or ()),
                        ]
    modules = users_modules() if names else {}
    return [modules[name] for name in dict.fromkeys(names) if name in modules]


def fingerprint(roots: Iterable[object], *, whole_modules: bool) -> str:
    """A digest of the user's functions and classes that these lead to, and of what they read.

    With `whole_modules`, it covers every value in their modules, to compare a module here with a
    fresh import. Without, it covers the modules' files and only the values that the code names,
    which a later run of the same program has too.
    """
    walk, digest = _Walk(whole_modules), hashlib.sha256()
    waiting, seen = list(roots), dict[int, object]()
    while waiting:
        value = waiting.pop()
        if isinstance(value, bytes):
            digest.update(value)
        elif isinstance(value, str | int | float | PurePath | None):
            digest.update(repr(value).encode())
        elif id(value) not in seen:
            seen[id(value)] = value  # kept, so that its id is not used again
            waiting += walk.parts_of(value)
    return digest.hexdigest()


class _Walk:
    """Takes values apart, as far as the user's own code goes."""

    def __init__(self, whole_modules: bool) -> None:
        self._whole = whole_modules
        self._modules = users_modules()

    def parts_of(self, value: Any) -> Iterator[object]:
        kind = cast("type[object]", type(value))
        if issubclass(kind, dict | list | tuple):
            yield from value.items() if issubclass(kind, dict) else value
        elif issubclass(kind, set | frozenset):
            yield from sorted(value, key=repr)
        elif kind is CodeType:
            yield from (value.co_code, value.co_names, value.co_consts)
        elif kind in _WRAPPERS:
            yield from (getattr(value, name, None) for name in _WRAPPED)
        elif kind is ModuleType:
            yield from self._module(value)
        elif kind is FunctionType:
            yield from self._function(value) if self._is_users(value) else [value.__qualname__]
        elif issubclass(kind, type):
            for base in filter(self._is_users, value.__mro__):
                yield self._modules.get(base.__module__)
                yield from _named(vars(base))
        elif hasattr(kind, "__array__"):
            array = np.asarray(value)
            yield array.tolist() if array.dtype.hasobject else array.tobytes()
        elif self._is_users(kind) or kind is SimpleNamespace:
            yield from (kind, getattr(value, "__dict__", None))
            yield from (getattr(value, name, None) for name in getattr(kind, "__slots__", ()))
        else:
            yield inspect.getattr_static(value, "__wrapped__", None)
            if self._whole:
                with contextlib.suppress(Exception):  # such as a lock
                    yield pickle.dumps(value)

    def _is_users(self, definition: object) -> bool:
        name = getattr(definition, "__module__", None) or ""
        return name == "__main__" or name in self._modules or name not in sys.modules

    def _module(self, module: ModuleType) -> Iterator[object]:
        if module.__name__ not in self._modules:
            return
        if self._whole:
            yield from _named(vars(module))
            return
        with contextlib.suppress(OSError):
            yield Path(module.__file__ or "").read_bytes()

    def _function(self, function: FunctionType) -> Iterator[object]:
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # not yet assigned
                yield cell.cell_contents
        imported = imported_by(function)
        self._modules |= {module.__name__: module for module in imported}
        yield from (self._modules.get(function.__module__), *imported)
        names = sorted({name for code in nested(function.__code__) for name in code.co_names})
        if UNTRACEABLE.intersection(names):
            yield from filter(callable, list(function.__globals__.values()))
        scopes = [function.__globals__, *map(vars, imported)]
        for scope in scopes:
            for value in (scope[name] for name in names if name in scope):
                yield value
                users = isinstance(value, ModuleType) and value.__name__ in self._modules
                if users and not any(vars(value) is each for each in scopes):
                    scopes.append(vars(value))


def _named(scope: Any) -> Iterator[object]:
    """Special names other than methods are the bookkeeping of Python or pydantic."""
    for name, value in list(scope.items()):
        special = name.startswith("__") or name == "_value2member_map_"  # an enum's cache
        if not special or inspect.isfunction(value):
            yield from (name, value)
