"""The finished runs of an unfinished sweep or study, kept so that it can resume.

`state.json` says whose runs they are, and each run is a line of JSON. Within `Journal.keeping`,
each call of `in_parallel` is a batch, which the same call finds again by its place in the order.
"""

import contextlib
import hashlib
import itertools
import json
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from contextvars import ContextVar
from functools import partial
from importlib.metadata import version
from typing import Any, ClassVar, Generic, Literal, TypeVar, cast, get_type_hints

from pydantic import Field, TypeAdapter, ValidationError
from pydantic_core import to_jsonable_python

from ...errors import InputError
from .._record import Record
from .._results.progress import announce
from .._scenario.scenario import Scenario
from .._store.folder import STATE, Folder

R = TypeVar("R")

# The suffix keeps it out of what the folder publishes.
RUNS = "runs.jsonl.partial"


class OtherWorkError(InputError):
    """The folder holds the unfinished runs of another sweep or study."""


class _Owner(Record):
    kind: str
    format_version: Literal[1] = 1
    evswarm_version: str = Field(default_factory=partial(version, "evswarm"))


class SweepIdentity(_Owner):
    """What must be the same for a sweep to resume. `grid` is a digest."""

    kind: Literal["sweep"] = "sweep"  # pyright: ignore[reportIncompatibleVariableOverride]
    grid: str
    broker: str

    parts: ClassVar[str] = "grid, scenario, seeds, broker, algorithm or custom code"


class StudyIdentity(_Owner):
    """What must be the same for a study, or "all", to resume. `inputs` is a digest."""

    kind: Literal["study"] = "study"  # pyright: ignore[reportIncompatibleVariableOverride]
    study: str
    full: bool
    inputs: str

    parts: ClassVar[str] = "name, scenario, data, --full, algorithm or custom code"


class _Entry(Record):
    """A finished run. A sweep has one batch, and its identity says what that holds."""

    batch: str = ""
    digest: str = ""
    """Of the batch's tasks, and of what else they depend on."""
    run: int
    row: Any


class Journal:
    """A folder's finished runs. Raises `OtherWorkError` unless they belong to `identity`."""

    def __init__(self, folder: Folder, identity: SweepIdentity | StudyIdentity) -> None:
        self._folder, self._identity = folder, identity
        self._file = folder.staging / RUNS
        self.resumed = (folder.staging / STATE).exists() and self._is_ours()
        if not self.resumed:
            folder.clear()
        self._earlier = list(self._read()) if self.resumed else []

    @contextlib.contextmanager
    def keeping(self, study: str = "") -> Generator[None]:
        """Within this, `in_parallel` keeps its results here, and plays only the missing runs."""
        names = (f"{study}/{n}" for n in itertools.count()) if study else iter([""])
        before = _keeper.set((self, names))
        try:
            yield
        finally:
            _keeper.reset(before)

    def earlier(self, batch: str, digest: str = "") -> dict[int, Any]:
        """What earlier attempts kept of a batch, by the number of the run."""
        entries = [entry for entry in self._earlier if entry.batch == batch]
        if any(entry.digest != digest for entry in entries):
            raise self._refusal()
        return {entry.run: entry.row for entry in entries}

    def add(self, run: int, row: object, batch: str = "", digest: str = "") -> None:
        """Append a finished run to the file. `row` is made of what JSON holds."""
        # Only now, so that work that never ran does not claim the folder.
        if not (self._folder.staging / STATE).exists():
            self._folder.write(STATE, self._identity.model_dump_json())
        entry = _Entry(batch=batch, digest=digest, run=run, row=row)
        with self._file.open("a", encoding="utf-8") as file:
            file.write(json.dumps(entry.model_dump(exclude_defaults=True)) + "\n")

    def _is_ours(self) -> bool:
        ours = self._identity
        try:
            saved = ours.model_validate_json((self._folder.staging / STATE).read_bytes())
        except ValidationError:
            raise self._refusal(f"unfinished work that this {ours.kind} cannot resume") from None
        if saved.model_copy(update={"evswarm_version": ours.evswarm_version}) != ours:
            raise self._refusal()
        if ours.kind == "study" and saved != ours:  # whose runs may measure other things
            announce(f"evswarm {saved.evswarm_version} began this study, so it starts afresh.")
            return False
        return True

    def _refusal(self, what: str = "") -> OtherWorkError:
        ours = self._identity
        what = what or f"an unfinished {ours.kind} with a different {ours.parts}"
        return OtherWorkError(f"{self._folder.path} holds {what}: choose another `out`")

    def _read(self) -> Iterator[_Entry]:
        self._file.touch()
        *lines, torn = self._file.read_bytes().split(b"\n")
        os.truncate(self._file, self._file.stat().st_size - len(torn))
        for line in lines:
            with contextlib.suppress(ValidationError):  # that run is simply played again
                yield _Entry.model_validate_json(line)


class Batch(Generic[R]):
    """The results of some tasks by their index, kept in memory alone."""

    def __init__(self) -> None:
        self.results: dict[int, R] = {}

    def add(self, run: int, result: R) -> None:
        """Keep a finished run."""
        self.results[run] = result


class _KeptBatch(Batch[R]):
    def __init__(self, journal: Journal, name: str, digest: str, returns: Any) -> None:
        super().__init__()
        self._write = partial(journal.add, batch=name, digest=digest)
        self._adapter = TypeAdapter[R](returns)
        for run, row in journal.earlier(name, digest).items():
            with contextlib.suppress(ValidationError):
                self.results[run] = self._adapter.validate_python(row)

    def add(self, run: int, result: R) -> None:
        row = to_jsonable_python(result, fallback=lambda array: array.tolist())
        # As a later attempt would read it, so that both give the same files.
        self.results[run] = self._adapter.validate_python(row)
        self._write(run, row)


_keeper = ContextVar[tuple[Journal, Iterator[str]] | None]("journal", default=None)


@contextlib.contextmanager
def next_batch(
    work: Callable[..., R], tasks: Sequence[object], depends_on: bytes
) -> Generator[Batch[R]]:
    """Where these tasks' results go: to the journal that is keeping runs, if one is."""
    if (keeper := _keeper.get()) is None:
        yield Batch()
        return
    journal, names = keeper
    name = next(names)
    digest = _digest(tasks, depends_on) if name else ""
    before = _keeper.set(None)  # a batch inside a task is part of that task
    try:
        yield _KeptBatch(journal, name, digest, _return_type(work))
    finally:
        _keeper.reset(before)


def _digest(tasks: Sequence[object], depends_on: bytes) -> str:
    """It covers the tasks' scenarios and plain values, and of other objects only the class."""

    def described(part: object) -> str:
        if isinstance(part, Scenario):
            return part.model_dump_json(exclude_unset=True)
        return type(part).__name__

    text = json.dumps(list(tasks), default=described, skipkeys=True)
    return hashlib.sha256(text.encode() + depends_on).hexdigest()[:16]


def _return_type(work: Callable[..., object]) -> Any:
    function = cast("partial[object]", work).func if isinstance(work, partial) else work
    return get_type_hints(function)["return"]
