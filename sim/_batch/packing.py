"""Sends work to another process, with the user's own code as it is now.

The worker imports the user's modules, and checks that they equal the sender's. They differ after a
variable was set or a file was edited, and a cluster may lack them. It then takes their classes and
functions by value, with the globals that they name. Those of a script or a notebook always go so.
Only a run's own workers, or the user's cluster, unpack this.
"""

import contextlib
import functools
import io
import marshal
import pickle
import secrets
import sys
import traceback
from collections.abc import Callable, Generator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import cloudpickle  # pyright: ignore[reportMissingTypeStubs]

from ...errors import InputError
from .._store.code_digest import code_digest
from .._store.users_code import UNTRACEABLE, imported_by, is_installed, names_in, users_modules

_cloudpickle: Any = cloudpickle
_CACHED = type(functools.cache(abs))


class Packed(NamedTuple):
    """Work for another process. A form that could not be made is empty."""

    by_import: bytes
    digest: str
    """Of the user's modules that `by_import` needs, as the sender has them."""
    by_value: bytes
    refusal: str
    """The error, for when neither form will do."""
    folders: tuple[str, ...]
    """The sender's own folders on the import path."""
    token: str
    """Unique if there is any of the user's code, and otherwise empty."""


def pack(work: object, remedy: str) -> Packed:
    """Raises `InputError`, ending in `remedy`, if some part cannot be sent."""
    importing, copying = _Pickler(by_value=False), _Pickler(by_value=True)
    by_import = importing.pickled(work)
    by_value = copying.pickled(work) if importing.modules or not by_import else b""
    # A worker that imported a module whose import is running this very call would repeat it.
    stack = (frame for frame, _ in traceback.walk_stack(None) if frame.f_code.co_name == "<module>")
    if any(frame.f_globals.get("__name__") in importing.modules for frame in stack):
        by_import = b""
    refusal = f"your own code cannot be sent to another process ({copying.failure}): {remedy}"
    if not (by_import or by_value):
        raise InputError(refusal)
    return Packed(
        by_import,
        code_digest(importing.modules.values()),
        by_value,
        refusal,
        tuple(str(Path(each).resolve()) for each in sys.path if not is_installed(each)),
        secrets.token_hex() if importing.modules or importing.sent_code else "",
    )


@functools.lru_cache(maxsize=1)  # a worker gets the same work with each task
def unpack(packed: Packed) -> Any:
    """The work. Raises `InputError` if this process cannot have the sender's code."""
    sys.path += [folder for folder in packed.folders if folder not in sys.path]
    with contextlib.suppress(Exception, SystemExit):
        work, modules = _loaded(packed.by_import)
        if code_digest(modules.values()) == packed.digest:
            return work
    if not packed.by_value:
        raise InputError(packed.refusal)
    try:
        work, modules = _loaded(packed.by_value)
    except Exception as error:
        raise InputError(f"your own code cannot be loaded in another process: {error!r}") from error
    sys.modules.update(modules)
    return work


def _loaded(pickles: bytes) -> tuple[Any, dict[str, ModuleType]]:
    file = io.BytesIO(pickles)
    unpickler, modules = pickle.Unpickler(file), dict[str, ModuleType]()
    work = unpickler.load()
    while file.tell() < len(pickles):
        modules |= unpickler.load()
    return work, modules


class _Pickler(_cloudpickle.Pickler):
    """Pickles the work, and then the user's `modules` that the worker must have."""

    def __init__(self, *, by_value: bool) -> None:
        self._file = io.BytesIO()
        _cloudpickle.Pickler.__init__(self, self._file)
        self.modules: dict[str, ModuleType] = {}
        self.sent_code = False
        self.failure = "it needs a package that is missing there"
        self._by_value, self._users = by_value, users_modules()

    def pickled(self, work: object) -> bytes:
        """Nothing if it fails, and `failure` then says why."""
        sent = 0
        try:
            with _registered(self._users if self._by_value else {}):
                _cloudpickle.Pickler.dump(self, work)
                while unsent := dict(list(self.modules.items())[sent:]):
                    sent = len(self.modules)
                    _cloudpickle.Pickler.dump(self, unsent)
        except Exception as error:  # noqa: BLE001 - an object's own pickling may raise anything
            self.failure = str(error)
            return b""
        return self._file.getvalue()

    def reducer_override(self, obj: Any) -> Any:
        kind = obj.__class__
        if kind is CodeType:  # cloudpickle drops the file's name, which a traceback needs
            self.sent_code = True
            return marshal.loads, (marshal.dumps(obj),)
        if kind is functools.cached_property:  # it holds a lock
            return _cached_property, (obj.func, obj.attrname)
        if kind in (FunctionType, ModuleType, _CACHED) or issubclass(kind, type):
            name = obj.__name__ if kind is ModuleType else obj.__module__
            if name in self._users and not self._by_value:
                self.modules[name] = self._users[name]
            elif name in self._users or name == "__main__":
                if kind is _CACHED:  # it would go by name
                    return _cached, (obj.__wrapped__, obj.cache_parameters())
                if kind is FunctionType:
                    self._note_imports(obj)
        return _cloudpickle.Pickler.reducer_override(self, obj)

    def _note_imports(self, function: FunctionType) -> None:
        for name in names_in(function.__code__) & UNTRACEABLE:
            # By value, some of that code would be missed in silence.
            raise pickle.PicklingError(f"{function.__qualname__} calls {name}")
        self.modules |= {module.__name__: module for module in imported_by(function)}


def _cached(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)


def _cached_property(function: Callable[..., object], name: str) -> object:
    made = functools.cached_property(function)
    made.__set_name__(object, name)
    return made


@contextlib.contextmanager
def _registered(modules: dict[str, ModuleType]) -> Generator[None]:
    with contextlib.ExitStack() as stack:
        for name in modules.keys() - _cloudpickle.list_registry_pickle_by_value():
            _cloudpickle.register_pickle_by_value(modules[name])
            stack.callback(_cloudpickle.unregister_pickle_by_value, modules[name])
        yield
