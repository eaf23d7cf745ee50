"""A digest of the user's code: its source files, and the values with which it runs.

The objects are pickled into a hash, much as cloudpickle would send them by value. Plain pickles
would not do, because they differ between two runs of one program: cloudpickle gives each class a
random id, and the order of a set changes. The code of libraries counts only by its name.
"""

import contextlib
import hashlib
import inspect
import pickle
import secrets
import sys
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any, cast
from weakref import WeakKeyDictionary

import cloudpickle  # pyright: ignore[reportMissingTypeStubs]

from .users_code import UNTRACEABLE, imported_by, names_in, source_of, users_file, users_modules

_REDUCERS = cast("Any", cloudpickle).Pickler.dispatch_table
_PROTOCOL = 4


def code_digest(roots: Iterable[object]) -> str:
    """A digest of these objects, and of all the user's code and values to which they lead.

    A function leads to its file and to the globals that it names. A module leads to its file and
    to all of its values. If the objects cannot be followed, the digest equals no other.
    """
    digest = hashlib.sha256()
    pickler = _DigestPickler(SimpleNamespace(write=digest.update))
    try:
        for root in roots:
            pickler.dump(root)
        for definition in pickler.definitions:  # the list grows as they lead to others
            pickler.dump(list(pickler.parts_of(definition)))
    except Exception:  # noqa: BLE001 - an object's own pickling may raise anything
        return secrets.token_hex()
    return digest.hexdigest()


class _DigestPickler(pickle.Pickler):
    """Writes the same bytes for the same objects in any process. They are never loaded."""

    def __init__(self, file: Any) -> None:
        super().__init__(file, _PROTOCOL)
        self.definitions: list[Any] = []
        """The functions, classes and modules met so far. Each is written as its place here."""
        self._places: dict[int, int] = {}
        self._modules = users_modules()

    def persistent_id(self, obj: Any) -> object:
        """What to write in place of an object, or None to pickle it as usual."""
        kind = cast("type[object]", type(obj))
        # Pickle would show whether two equal strings or tuples happen to be one object.
        if kind is str:
            return obj.encode(errors="surrogatepass")
        if kind is tuple:
            return ["tuple", *obj] if obj else b"()"
        if issubclass(kind, set | frozenset):
            return ["set", *sorted(obj, key=repr)]
        if kind is CodeType:
            return [obj.co_code, obj.co_names, obj.co_varnames, obj.co_consts]
        if issubclass(kind, FunctionType | type | ModuleType):
            if id(obj) not in self._places:
                self._places[id(obj)] = len(self.definitions)
                self.definitions.append(obj)
            return self._places[id(obj)]
        return None

    def reducer_override(self, obj: Any) -> Any:
        kind = cast("type[object]", type(obj))
        if kind is cached_property:
            return kind, (obj.func,)
        if kind is WeakKeyDictionary:  # a cache, such as that of `singledispatch`
            return kind, ()
        # A library's wrapper, such as a cache or a compiler, has state that changes no result.
        wrapped = getattr(obj, "__dict__", {}).get("__wrapped__")
        if wrapped is not None and not self._is_users(kind.__module__):
            return kind, (wrapped,)
        try:
            reduced = _REDUCERS[kind](obj) if kind in _REDUCERS else obj.__reduce_ex__(_PROTOCOL)
        except Exception:  # noqa: BLE001 - a lock or an open file has no value to compare
            return kind, (getattr(obj, "__dict__", None),)
        return (kind, (reduced,)) if isinstance(reduced, str) else reduced

    def parts_of(self, definition: Any) -> Iterator[object]:
        """The name of a function, a class or a module and, if it is the user's, its contents."""
        yield getattr(definition, "__qualname__", definition.__name__)
        if isinstance(definition, FunctionType):
            yield from self._function_parts(definition)
        elif isinstance(definition, ModuleType):
            if definition.__name__ in self._modules:
                yield self._file_of(definition.__name__)
                yield _own_values(definition)
        elif self._is_users(definition.__module__):
            yield self._file_of(definition.__module__)
            yield definition.__bases__
            yield _own_values(definition)
        else:
            yield definition.__module__

    def _function_parts(self, function: FunctionType) -> Iterator[object]:
        # Even a library's function may enclose one of the user's.
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # the variable has no value yet
                yield cell.cell_contents
        module = function.__globals__.get("__name__", "")
        if not self._is_users(module):
            yield module
            return
        # A file may have been edited since it was imported, so the compiled code counts too.
        yield from (self._file_of(module), function.__code__, vars(function))
        yield from (function.__defaults__, function.__kwdefaults__)
        names = names_in(function.__code__)
        if names & UNTRACEABLE:
            yield [value for value in function.__globals__.values() if callable(value)]
        yield {name: function.__globals__[name] for name in sorted(names & {*function.__globals__})}
        for imported in imported_by(function):
            self._modules[imported.__name__] = imported
            yield imported
        if not source_of(function):  # then any of its names could be an import
            yield [file.read_bytes() for file in map(users_file, sorted(names)) if file]

    def _is_users(self, module: str) -> bool:
        return module == "__main__" or module in self._modules or module not in sys.modules

    def _file_of(self, module: str) -> bytes | None:
        """A script's own file does not count, so that a line that sets `jobs` may change."""
        with contextlib.suppress(KeyError, OSError):
            return Path(self._modules[module].__file__ or "").read_bytes()
        return None


def _own_values(owner: object) -> dict[str, object]:
    """The values in a module or a class, less what Python, pydantic and enums keep there."""
    return {
        name: value
        for name, value in dict(vars(owner)).items()
        if inspect.isfunction(value)
        or name == "__pydantic_fields__"
        or not (name.startswith("__") or name == "_value2member_map_")
    }
