"""Cases, a measure, and a row for each case. Sweeps, studies and districts all play this way."""

import contextlib
import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar, cast, get_type_hints

from pydantic import TypeAdapter, ValidationError
from pydantic_core import to_jsonable_python

from .._results.progress import announce
from .._store import released_digests
from .._store.identity import identity
from .journal import Journal
from .parallel import for_each

Case = TypeVar("Case")
Row = TypeVar("Row")

Pool = Callable[[list[Case], Callable[[int, Row], None]], None]
"""Plays some cases, and hands over each one's place in that list and its row when it has ended."""


class Batch:
    """Plays cases in `jobs` processes, by default one for each core, or on a Dask cluster.

    With a `journal`, each row is kept as JSON, and a later attempt plays only the missing cases.
    Each call is a step, which that attempt finds again by `name` and by the order of the calls.
    """

    def __init__(
        self,
        jobs: int | None = None,
        scheduler: str | None = None,
        journal: Journal | None = None,
        name: str = "",
    ) -> None:
        self._jobs, self._scheduler, self._journal = jobs, scheduler, journal
        self._steps = (f"{name}/{number}" for number in itertools.count())

    def play(
        self,
        measure: Callable[[Case], Row],
        cases: Sequence[Case],
        label: str,
        depends_on: Sequence[object] = (),
    ) -> list[Row]:
        """The row of each case, in order. `label` names the progress bar.

        `measure` is a function, or a `partial` of one, and kept rows are read back as its annotated
        return type. `depends_on` holds any inputs that the journal's own identity lacks.
        """
        pool = partial(for_each, measure, jobs=self._jobs, label=label, scheduler=self._scheduler)
        rows: dict[int, Row] = self.play_on(pool, cases, _return_type(measure), depends_on)
        return [rows[index] for index in range(len(cases))]

    def play_on(
        self,
        pool: Pool[Case, Row],
        cases: Sequence[Case],
        row_type: Any,
        depends_on: Sequence[object] = (),
        is_intact: Callable[[Case], bool] = lambda _: True,
    ) -> dict[int, Row]:
        """The rows by the index of their case, from a pool that may leave some cases without one.

        A kept case is played again unless it `is_intact`, as one whose files are gone is not.
        """
        rows: dict[int, Row] = {}
        keep: Callable[[int, Row], None] = rows.__setitem__
        if self._journal:
            step = _KeptStep(self._journal, next(self._steps), cases, row_type, depends_on)
            rows = {index: row for index, row in step.earlier().items() if is_intact(cases[index])}

            def keep_in_journal(index: int, row: Row) -> None:
                rows[index] = step.add(index, row)

            keep = keep_in_journal
        missing = [index for index in range(len(cases)) if index not in rows]
        if rows and missing:
            announce(f"Resuming: {len(rows):,} of {len(cases):,} runs are done.")
        if missing:
            pool([cases[index] for index in missing], lambda place, row: keep(missing[place], row))
        return rows


class _KeptStep:
    """The rows of one step in a journal."""

    def __init__(
        self,
        journal: Journal,
        name: str,
        cases: Sequence[object],
        row_type: Any,
        depends_on: Sequence[object],
    ) -> None:
        self._journal, self._name, self._cases, self._depends_on = journal, name, cases, depends_on
        self._digest = identity({"cases": list(cases), "depends_on": list(depends_on)})
        self._adapter = TypeAdapter[Any](row_type)

    def earlier(self) -> dict[int, Any]:
        """The rows that earlier attempts kept. Raises `OtherWorkError` if they had other cases."""
        entries = self._journal.earlier(self._name)
        others = {entry.digest for entry in entries} - {self._digest, ""}
        if others and (self._depends_on or others - released_digests.of_cases(self._cases)):
            raise self._journal.refusal()
        rows: dict[int, Any] = {}
        for entry in entries:
            with contextlib.suppress(ValidationError):
                rows[entry.run] = self._adapter.validate_python(entry.row)
        return {index: rows[index] for index in range(len(self._cases)) if index in rows}

    def add(self, index: int, row: object) -> Any:
        """Keep a row. Return it as a later attempt will read it, so that the files are equal."""
        plain = to_jsonable_python(row, fallback=lambda array: array.tolist())
        read_back = self._adapter.validate_python(plain)
        self._journal.add(index, plain, step=self._name, digest=self._digest)
        return read_back


def _return_type(measure: Callable[..., object]) -> Any:
    function = cast("partial[object]", measure).func if isinstance(measure, partial) else measure
    return get_type_hints(function)["return"]
