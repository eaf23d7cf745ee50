"""The finished runs of an unfinished sweep, study or district, kept so that it can resume.

`state.json` says whose runs they are, and each run is a line of JSON in a second file.
"""

import contextlib
import json
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib.metadata import version
from typing import Any, Literal

from pydantic import Field, ValidationError

from ...errors import InputError
from .._record import Record
from .._results.progress import announce
from .._store.folder import STATE, Folder
from .._store.identity import identity
from .._store.saved import FileStore, UnreadableError, read_model

# The suffix keeps the file out of what the folder publishes.
RUNS = "runs.jsonl.partial"

Kind = Literal["sweep", "study", "district"]

_INPUTS: dict[Kind, str] = {
    "sweep": "grid, scenario, data, seeds, broker, algorithm or custom code",
    "study": "name, scenario, data, --full, algorithm or custom code",
    "district": "list of feeders, scenario, data, broker, algorithm or custom code",
}


class OtherWorkError(InputError):
    """The folder holds the unfinished runs of another sweep, study or district."""


class _JournalState(Record):
    """`state.json`. `inputs` is the identity of the work."""

    kind: Kind
    format_version: Literal[2] = 2
    evswarm_version: str = Field(default_factory=partial(version, "evswarm"))
    inputs: str


def _from_version_1(values: dict[str, Any]) -> dict[str, Any]:
    """Version 1 had its own fields for each kind of work, which now become one identity."""
    shared = {key: values.pop(key) for key in ("kind", "format_version", "evswarm_version")}
    return shared | {"inputs": identity(values)}


class JournalEntry(Record):
    """A finished run. A sweep of version 1 had only one step, and no digest."""

    batch: str = "sweep/0"
    """The step to which the run belongs: a name, and how many steps of that name came before."""
    digest: str = ""
    """The identity of that step's cases."""
    run: int
    row: Any


class Journal:
    """A folder's finished runs. Raises `OtherWorkError` unless they are of these `inputs`.

    `released` gives the fields that version 1 would have saved for the same work.
    """

    def __init__(
        self,
        folder: Folder,
        kind: Kind,
        inputs: Mapping[str, object],
        released: Callable[[], Mapping[str, object]] = dict[str, object],
    ) -> None:
        self._folder, self._file = folder, folder.staging / RUNS
        self._state = _JournalState(kind=kind, inputs=identity(inputs))
        self._has_written_state = False
        saved = self._saved_state(released)
        self.resumed = saved is not None
        self.is_of_version_1 = saved is not None and saved.inputs != self._state.inputs
        if not self.resumed:
            folder.clear()
        self._earlier = list(self._read()) if self.resumed else []

    def earlier(self, step: str) -> list[JournalEntry]:
        """What earlier attempts kept of a step."""
        return [entry for entry in self._earlier if entry.batch == step]

    def add(self, run: int, row: object, step: str, digest: str = "") -> None:
        """Append a finished run to the file. `row` is made of what JSON holds."""
        # Only now, so that work that never ran does not claim the folder.
        if not self._has_written_state:
            self._folder.write(STATE, self._state.model_dump_json())
            self._has_written_state = True
        entry = JournalEntry(batch=step, digest=digest, run=run, row=row)
        with self._file.open("a", encoding="utf-8") as file:
            file.write(json.dumps(entry.model_dump()) + "\n")

    def refusal(self, what: str = "") -> OtherWorkError:
        """The error for a folder whose runs are not those of this work."""
        kind = self._state.kind
        what = what or f"an unfinished {kind} with a different {_INPUTS[kind]}"
        return OtherWorkError(f"{self._folder.path} holds {what}: choose another `out`")

    def _saved_state(self, released: Callable[[], Mapping[str, object]]) -> _JournalState | None:
        """The state of an earlier attempt at this work, or None if the work starts afresh."""
        ours, store = self._state, FileStore(self._folder.staging / STATE)
        foreign = self.refusal(f"unfinished work that this {ours.kind} cannot resume")
        try:
            saved = read_model(store, _JournalState, "", {1: _from_version_1})
        except UnreadableError:
            raise foreign from None
        if saved is None:
            return None
        if saved.kind != ours.kind:
            raise foreign
        if saved.inputs != ours.inputs and saved.inputs != identity(released()):
            raise self.refusal()
        # The runs of another version's study may measure other things.
        if ours.kind == "study" and saved.evswarm_version != ours.evswarm_version:
            announce(f"evswarm {saved.evswarm_version} began this study, so it starts afresh.")
            return None
        return saved

    def _read(self) -> Iterator[JournalEntry]:
        self._file.touch()
        *lines, torn = self._file.read_bytes().split(b"\n")
        os.truncate(self._file, self._file.stat().st_size - len(torn))
        for line in lines:
            with contextlib.suppress(ValidationError):  # that run is simply played again
                yield JournalEntry.model_validate_json(line)
