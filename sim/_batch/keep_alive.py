"""Tasks that do no work, and only tell Dask that a cluster is in use.

Dask counts nothing but tasks as activity. Without one, a scheduler with an idle time-out shuts
down, and an adaptive cluster retires the Dask workers that host our EVs. These tasks need no
renewing, so they hold while this process is busy. The scheduler drops them when their client
closes or dies.
"""

import contextlib
import importlib
import time
from collections.abc import Generator
from typing import Any
from uuid import uuid4

_CHECK_S = 0.1


@contextlib.contextmanager
def keep_scheduler(client: Any) -> Generator[None]:
    """Keep the scheduler from going idle within the block, even while it has no workers.

    The task asks for a resource that no Dask worker has, so it stays pending and takes no thread.
    """
    pending = client.submit(int, key=_new_key(), resources={"evswarm-keep-alive": 1})
    try:
        yield
    finally:
        pending.release()


@contextlib.contextmanager
def keep_dask_workers(client: Any, hosts: list[str]) -> Generator[None]:
    """Keep an adaptive cluster from retiring these Dask workers within the block.

    Dask spares a worker whose task has seceded, and such a task gives its thread back. Nothing
    waits for the task to start, because a worker that has no free thread is not idle either.
    """

    # The scheduler unpickles every task, and may have no evswarm. A nested function is sent whole.
    def wait_until_released() -> None:
        dask: Any = importlib.import_module("distributed")
        worker = dask.get_worker()
        task = worker.state.tasks[worker.get_current_task()]
        dask.secede()
        while task.state in ("executing", "long-running") and worker.status != dask.Status.closed:
            time.sleep(_CHECK_S)

    waiting = [client.submit(wait_until_released, key=_new_key(), workers=[at]) for at in hosts]
    try:
        yield
    finally:
        for future in waiting:
            future.release()


def _new_key() -> str:
    return f"evswarm-keep-alive-{uuid4().hex}"
