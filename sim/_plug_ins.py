"""Imports a class that a user names on a command line or in Python."""

import importlib
import sys
from pathlib import Path
from types import ModuleType

from ..errors import AlgorithmError, InputError


def imported(choice: str, base: type) -> object:
    """What `module:Class` or `file.py:Class` names, which should be a subclass of `base`."""
    where, _, name = choice.rpartition(":")
    label = f"{base.__name__.lower()} {choice}"
    try:
        module = _module(where)
    except (FileNotFoundError, ModuleNotFoundError) as error:
        missing = getattr(error, "name", None) or getattr(error, "filename", None)
        if missing and (
            f"{where}.".startswith(f"{missing}.") or missing == str(Path(where).resolve())
        ):
            raise InputError(f"{label}: cannot find {where} from {Path.cwd()}") from None
        raise AlgorithmError(f"importing {where} failed: {error}") from error
    except (Exception, SystemExit) as error:
        raise AlgorithmError(
            f"importing {where} failed: {type(error).__name__}: {error}"
        ) from error
    if not hasattr(module, name):
        classes = [key for key, value in vars(module).items() if is_subclass(value, base)]
        has = f"; it has {', '.join(classes)}" if classes else ""
        raise InputError(f"{label}: {where} has no {name}{has}")
    return getattr(module, name)


def _module(where: str) -> ModuleType:
    """A module by its name, which may lie in the working folder, or by its file's path."""
    folder, name = Path.cwd(), where
    if where.endswith(".py"):
        path = Path(where).resolve(strict=True)
        folder, name = path.parent, path.stem
    # It stays on the path, so that the module can import its neighbours at any time.
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
    module = importlib.import_module(name)
    local = folder / f"{name}.py"
    if (
        local.exists()
        and Path(getattr(module, "__file__", None) or "").resolve() != local.resolve()
    ):
        raise ImportError(f"another module is already called {name}: rename {local}")
    return module


def is_subclass(value: object, base: type) -> bool:
    """Whether it is a class derived from `base`, and not `base` itself."""
    return isinstance(value, type) and issubclass(value, base) and value is not base
