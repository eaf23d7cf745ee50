"""Independent tasks on this machine's cores or on a cluster, with a progress bar."""

import contextlib
import importlib
import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from functools import partial
from multiprocessing import TimeoutError as PoolTimeoutError
from pathlib import Path
from typing import Any, TypeVar

import joblib  # pyright: ignore[reportMissingTypeStubs]

from ...agents._loop import run_sync
from ...errors import EvswarmError
from .._results.progress import progress_bar
from .cluster import CONNECT_TIMEOUT_S, open_cluster
from .keep_alive import keep_scheduler
from .packing import Packed, pack, unpack

T = TypeVar("T")
R = TypeVar("R")

_SILENCE_TIMEOUT_S = 6 * 3_600
_FIRST_WORKER_TIMEOUT_S = 60
_ORPHAN_CHECK_S = 0.5

_joblib: Any = joblib


def in_parallel(
    work: Callable[[T], R], tasks: Sequence[T], jobs: int | None, label: str
) -> list[R]:
    """The results in the order of the tasks. `jobs` of None takes every core.

    Nothing is kept on disk. Work that should resume plays through a `Batch`.
    """
    results: dict[int, R] = {}
    for_each(work, tasks, results.__setitem__, jobs=jobs, label=label)
    return [results[index] for index in range(len(tasks))]


def for_each(
    work: Callable[[T], R],
    tasks: Sequence[T],
    keep: Callable[[int, R], None],
    *,
    jobs: int | None,
    label: str,
    scheduler: str | None = None,
) -> None:
    """Hand `keep` each task's index and result as soon as it is there."""
    if not tasks:
        return
    jobs = min(jobs or int(_joblib.cpu_count()), len(tasks))
    elsewhere = bool(scheduler) or jobs > 1
    surroundings = hash((str(Path.cwd()), *os.environ.items()))
    if elsewhere:
        packed = pack(work, "set `jobs` to 1")
        work = partial(_unpacked, packed)
        if packed.token:  # the user's code may change a worker in ways that we cannot see
            surroundings = hash(packed.token)
    backend = _on_cluster(scheduler) if scheduler else _on_this_machine(jobs, surroundings)
    calls = (_joblib.delayed(_numbered)(work, index, task) for index, task in enumerate(tasks))
    timeout_s = _SILENCE_TIMEOUT_S if elsewhere else None
    try:
        with _quiet(), backend, progress_bar(label, len(tasks)) as advance:
            pool = _joblib.Parallel(
                return_as="generator_unordered", batch_size=1, timeout=timeout_s
            )
            # Closing the generator early is what makes joblib end its workers.
            with contextlib.closing(pool(calls)) as results:
                for index, result in results:
                    keep(index, result)
                    advance(1)
    except BrokenExecutor:
        raise EvswarmError("a worker died, perhaps for want of memory: try fewer `jobs`") from None
    except (TimeoutError, PoolTimeoutError):
        raise EvswarmError("timed out waiting for the workers") from None


def _unpacked(work: Packed, task: object) -> Any:
    return unpack(work)(task)


def _numbered(work: Callable[[T], R], index: int, task: T) -> tuple[int, R]:
    return index, work(task)


@contextlib.contextmanager
def _on_cluster(address: str) -> Generator[None]:
    """Within this, joblib runs its tasks on the cluster whose scheduler is at `address`."""

    async def check() -> None:
        async with open_cluster(address, "scheduler", _FIRST_WORKER_TIMEOUT_S):
            pass

    run_sync(check())
    dask: Any = importlib.import_module("distributed")
    try:
        with (
            dask.Client(address, timeout=CONNECT_TIMEOUT_S) as client,
            keep_scheduler(client),
            _joblib.parallel_config("dask", n_jobs=-1) as config,
        ):
            _always_remote(config["backend"])
            yield
    except (CancelledError, dask.KilledWorker, ImportError) as error:
        raise EvswarmError(
            f"the Dask cluster at {address} failed; is it up, with evswarm on every worker?"
            f" {type(error).__name__}: {error}"
        ) from None


def _always_remote(backend: Any) -> None:
    """joblib would run everything here, unannounced, if the cluster had a single thread."""
    threads = backend.effective_n_jobs

    def at_least_two(n_jobs: int) -> int:
        return max(threads(n_jobs), 2)

    backend.effective_n_jobs = at_least_two


def _on_this_machine(jobs: int, surroundings: int) -> contextlib.AbstractContextManager[object]:
    """joblib keeps its workers for the next call, unless that has other `surroundings`."""
    return _joblib.parallel_config(
        "loky", n_jobs=jobs, initializer=_follow_parent, initargs=(os.getpid(), surroundings)
    )


def _follow_parent(parent: int, _surroundings: int) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed outright."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_ORPHAN_CHECK_S)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _quiet() -> Generator[None]:
    """Runs in this process log no more than those in workers do."""
    before = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="joblib")  # of the tasks that Ctrl-C cancels
            yield
    finally:
        logging.disable(before)
