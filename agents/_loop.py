"""Runs a coroutine from ordinary code, and several coroutines together."""

import asyncio
import contextlib
import signal
import sys
import threading
import time
import traceback
from collections.abc import Coroutine, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from types import FrameType
from typing import Any, TypeVar

import uvloop

from ._logs import log

T = TypeVar("T")

_GRACE_S = 1.0
_REPEAT_S = 0.02


def run_sync(job: Coroutine[Any, Any, T]) -> T:
    """A signal that would raise KeyboardInterrupt lets the job clean up first."""
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        pass
    else:
        # A notebook already has a loop in this thread.
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(run_sync, job).result()
    in_main_thread = threading.current_thread() is threading.main_thread()
    signals = [
        number
        for number in (signal.SIGINT, signal.SIGTERM)
        if in_main_thread and signal.getsignal(number) is signal.default_int_handler
    ]
    stopper = _Stopper()
    try:
        with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
            for number in signals:
                signal.signal(number, stopper.signalled)
            with stopper.watching(task := runner.get_loop().create_task(job)):
                runner.get_loop().run_until_complete(asyncio.wait([task]))
    finally:
        for number in signals:
            signal.signal(number, signal.default_int_handler)
    # A job that never paused, or that we broke into, did not get to answer the signal itself.
    if task.cancelled() or stopper.unanswered:
        raise KeyboardInterrupt from None if task.cancelled() else task.exception()
    return task.result()


async def all_of(jobs: Iterable[Coroutine[Any, Any, None]]) -> None:
    """Run jobs together. The first to fail cancels the rest, and its error is the one raised."""
    try:
        async with asyncio.TaskGroup() as group:
            for job in jobs:
                group.create_task(job)
    except ExceptionGroup as errors:
        first = errors.exceptions[0]
        raise first from first.__cause__


class _Interrupted(SystemExit):
    """Raised in the user's code, where `except Exception` must not catch it."""


class _Stopper:
    """Cancels a task at a signal. If the task lingers, it breaks into the user's own methods."""

    def __init__(self) -> None:
        self.unanswered = False
        """Whether a signal has come that the task has not had as a cancellation."""
        self._task: asyncio.Task[Any] | None = None
        self._patient_until: float | None = None
        self._ended = threading.Event()
        self._repeater: threading.Thread | None = None

    @contextlib.contextmanager
    def watching(self, task: asyncio.Task[Any]) -> Generator[None]:
        self._task = task
        if self.unanswered:
            task.cancel()
        try:
            yield
        finally:
            self._task = None
            self._ended.set()
            if self._repeater:
                self._repeater.join(_GRACE_S)

    def signalled(self, number: int, frame: FrameType | None) -> None:
        if self._patient_until is None:
            self._patient_until, self.unanswered = time.monotonic() + _GRACE_S, True
            if task := self._task:
                self._repeater = threading.Thread(target=self._repeat, args=[number], daemon=True)
                self._repeater.start()
                task.get_loop().call_soon_threadsafe(self._cancel, task)
        elif time.monotonic() < self._patient_until or frame is None or self._task is None:
            return
        elif any(_is_users_method(each) for each, _ in traceback.walk_stack(frame)):
            log.warning("interrupted", at=f"{frame.f_code.co_filename}, line {frame.f_lineno}")
            raise _Interrupted("a signal stopped it")

    def _cancel(self, task: asyncio.Task[Any]) -> None:
        self.unanswered = not task.cancel()

    def _repeat(self, number: int) -> None:
        pause_s = _GRACE_S
        while not self._ended.wait(pause_s):  # each EV may be stuck in its turn
            signal.pthread_kill(threading.main_thread().ident or 0, number)
            pause_s = _REPEAT_S


def _is_users_method(frame: FrameType) -> bool:
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    theirs = package != __name__.partition(".")[0] and package not in sys.stdlib_module_names
    return theirs and frame.f_code.co_name in ("coordinate", "respond", "handle")
