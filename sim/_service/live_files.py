"""A live transformer's folder."""

import contextlib
from pathlib import Path
from typing import TextIO

from ...agents._logs import log
from ...errors import InputError
from ...protocol._live.saved import LiveSaved
from .._results.trace import Trace, drop_torn_line
from .._scenario.scenario import Scenario
from .._store.saved import FileStore, read_model, write_model
from .._store.writing import Writing
from .._world.recorder import Recorder

SAVED = "live.json"
_TRACE_BYTES = 8 * 2**20


def read_saved(out: Path, scenario: Scenario) -> LiveSaved | None:
    """The state in the folder, if any. Raises `InputError` if it is another run's."""
    path = out / SAVED
    saved = read_model(FileStore(path), LiveSaved, "move it, or choose another --out")
    if saved is None:
        if (out / "result.json").exists():
            raise InputError(
                f"{out} holds another run, which --live would replace: choose another --out"
            )
        return None
    scale = saved.clock.scale if saved.clock else 1
    if (saved.feeder, scale) != (scenario.protocol.feeder, scenario.live.time_scale):
        raise InputError(
            f"{path} is for feeder {saved.feeder} at time scale {scale:g}: choose another --out"
        )
    log.info("resuming", bookings=len(saved.bookings))
    return saved


class LiveFiles:
    """The saved state, the latest result, and the trace in two files of bounded size."""

    def __init__(self, folder: Path, broker: str) -> None:
        self._folder, self._broker = folder, broker
        self._trace_path = folder / "trace.jsonl"
        self._trace_file: TextIO | None = None
        self._writing = Writing()

    def trace(self) -> Trace:
        """The trace of a new negotiation."""
        self.close()
        path = self._trace_path
        with self._writing.to(path, proves_nothing=True):
            if path.exists() and path.stat().st_size > _TRACE_BYTES:
                path.replace(self._folder / "trace-before.jsonl")
            if path in self._writing.failing:
                drop_torn_line(path)
            self._trace_file = path.open("a", buffering=1, encoding="utf-8")
        return Trace(self)

    def write(self, text: str, /) -> None:
        """Add to the trace. After a failure, the rest of that negotiation is left out."""
        if file := self._trace_file:
            self._trace_file = None
            with self._writing.to(self._trace_path), contextlib.ExitStack() as failure:
                failure.callback(file.close)
                file.write(text)
                self._trace_file = file
                failure.pop_all()

    def flush(self) -> None:
        """Each line of the trace is written at once."""

    def save(self, saved: LiveSaved) -> None:
        with self._writing.to(self._folder / SAVED):
            write_model(self._folder / SAVED, saved)

    def conclude(self, recorder: Recorder) -> None:
        result, path = recorder.result(self._broker), self._folder / "result.json"
        with self._writing.to(path):
            write_model(path, result)
        log.info("schedule", evs=len(result.schedule), horizon_from=result.slot_starts[0])

    def close(self) -> None:
        file, self._trace_file = self._trace_file, None
        if file:
            with self._writing.to(self._trace_path, proves_nothing=True):
                file.close()
