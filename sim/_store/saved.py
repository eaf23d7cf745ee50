"""Saved state: the lock on its folder, its versioned model, and its atomic replacement.

A night's checkpoint, a batch's journal, `live.json` and `bridge.json` are all kept this way.
"""

import contextlib
import fcntl
import json
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeVar

from pydantic import BaseModel

from ...errors import InputError, naming_full_disk

Model = TypeVar("Model", bound=BaseModel)

Upgrades = Mapping[int, Callable[[dict[str, Any]], dict[str, Any]]]
"""For each old format version, a function that turns its values into those of the next version."""


class UnreadableError(InputError):
    """Saved state is damaged, or has a format that this evswarm does not know."""

    is_from_later_version = False


class Store(Protocol):
    """Where saved state outlives its program."""

    def read(self) -> bytes | None: ...

    def write(self, text: str) -> None: ...

    def clear(self) -> None: ...


@dataclass(frozen=True)
class FileStore:
    """A `Store` in one file, which is replaced whole."""

    path: Path

    def read(self) -> bytes | None:
        return self.path.read_bytes() if self.path.exists() else None

    def write(self, text: str) -> None:
        write_atomically(self.path, text)

    def clear(self) -> None:
        self.path.unlink(missing_ok=True)

    def __str__(self) -> str:
        return str(self.path)


def read_model(
    store: Store, model: type[Model], remedy: str, upgrades: Upgrades | None = None
) -> Model | None:
    """The saved state in the model's own format version, or None if nothing is saved.

    Raises `UnreadableError`, whose message ends in `remedy`.
    """
    if (data := store.read()) is None:
        return None
    newest: int = model.model_fields["format_version"].default
    error = UnreadableError(f"{store} is damaged or from a later evswarm: {remedy}")
    try:
        values = json.loads(data)
        version = values.get("format_version", newest)
        error.is_from_later_version = version > newest
        while upgrades and version in upgrades:
            values = upgrades[version](values) | {"format_version": version + 1}
            version += 1
        return model.model_validate_json(json.dumps(values))
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise error from None


def write_model(path: Path, model: BaseModel) -> None:
    """Replace a file with the model, as JSON that a person can read."""
    write_atomically(path, model.model_dump_json(indent=1) + "\n")


def write_atomically(path: Path, text: str) -> None:
    """Replace a file, so that a crash leaves either the old text or the new."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        with naming_full_disk(path), partial.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except BaseException:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise


def lock_folder(path: Path, stack: contextlib.ExitStack) -> bool:
    """Make the folder, and hold it until the stack closes. False if another program holds it."""
    path.mkdir(parents=True, exist_ok=True)
    handle = os.open(path, os.O_RDONLY)
    stack.callback(os.close, handle)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
