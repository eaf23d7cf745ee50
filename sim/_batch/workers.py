"""Workers: processes that each do one job for a run, on this machine or on a cluster.

A worker reads its job from standard input, and writes its report to standard output. One more byte
on its input asks it to stop and report. If its input closes, its parent is dead, and it dies too.
Pickle is safe here: both ends are this program, joined by a private pipe or the user's cluster.
"""

import asyncio
import contextlib
import gc
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, BinaryIO, NamedTuple, TypeVar

from ...agents._children import end_process
from ...agents._loop import run_sync
from ...agents._mqtt.address import Address
from ...errors import EvswarmError
from .packing import Packed, pack, unpack

T = TypeVar("T")

REPORT_TIMEOUT_S = 10.0
"""How long a worker has to report, once it is asked to stop."""
_LENGTH_BYTES = 8


class Place(NamedTuple):
    """Where workers run. `run` is `run_worker`, or has that called on another machine."""

    name: str
    run: Callable[[bytes, asyncio.Event], Coroutine[Any, Any, bytes]]
    why_unreachable: Callable[[Address], Awaitable[str]]
    """Why a broker cannot be reached from there. Empty if it can."""


async def employ(
    place: Place, work: Callable[[], Awaitable[T]], keep: Callable[[T | None], None], remedy: str
) -> None:
    """Do `work` in a new worker, and hand `keep` what it returns, or None if the worker died.

    Cancelling this cancels `work`, which may still return something for `keep`. An `EvswarmError`
    in `work` is raised here. `remedy` ends the error for work that cannot be sent.
    """
    stop = asyncio.Event()
    running = asyncio.create_task(place.run(pickle.dumps(pack(work, remedy)), stop))
    try:
        await asyncio.wait([running])
    finally:
        stop.set()
        try:
            await asyncio.wait([running], timeout=REPORT_TIMEOUT_S)
        finally:
            running.cancel()
            await asyncio.wait([running])
        report = b"" if running.cancelled() else running.result()
        returned = pickle.loads(report) if report else None
        if isinstance(returned, EvswarmError):
            raise returned
        keep(returned)


async def run_worker(job: bytes, stop: asyncio.Event) -> bytes:
    """Start a worker on this machine, and return its report, which is empty if it died."""
    paths = os.pathsep.join(map(os.path.abspath, sys.path))
    worker = await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", __name__),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,
        env={"OPENBLAS_NUM_THREADS": "1"} | os.environ | {"PYTHONPATH": paths},
    )
    assert worker.stdin
    assert worker.stdout
    if not worker.stdin.is_closing():  # the worker may be dead already
        worker.stdin.write(job)
    stopping = asyncio.create_task(_pass_on(stop, worker.stdin))
    try:
        report = await worker.stdout.read()
    finally:
        stopping.cancel()
        worker.stdin.close()
        await end_process(worker)
    return report[_LENGTH_BYTES:] if _is_whole(report) else b""


def _is_whole(report: bytes) -> bool:
    return len(report) == _LENGTH_BYTES + int.from_bytes(report[:_LENGTH_BYTES])


async def _pass_on(stop: asyncio.Event, pipe: asyncio.StreamWriter) -> None:
    await stop.wait()
    if not pipe.is_closing():
        pipe.write(b".")


async def _work(job: Packed, orders: BinaryIO) -> object:
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    assert task

    def follow_parent() -> None:  # in a thread, because the user's code may never return
        while orders.read(1):
            with contextlib.suppress(RuntimeError):  # the work has just ended
                loop.call_soon_threadsafe(task.cancel)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    try:
        return await unpack(job)()
    except EvswarmError as error:
        return error
    except asyncio.CancelledError:
        return None


def _main() -> None:
    gc.set_threshold(20_000)  # as the command does
    pipe = os.dup(1)
    os.dup2(2, 1)  # what a user's algorithm prints must not mix with the report
    orders = os.fdopen(os.dup(0), "rb")  # Python cannot exit while a thread reads `sys.stdin`
    try:
        job = pickle.load(orders)
    except (EOFError, pickle.UnpicklingError):
        return  # the run ended as it began
    report = pickle.dumps(run_sync(_work(job, orders)))
    sys.stdout.flush()
    with contextlib.suppress(BrokenPipeError), os.fdopen(pipe, "wb") as parent:
        parent.write(len(report).to_bytes(_LENGTH_BYTES) + report)


if __name__ == "__main__":
    _main()
