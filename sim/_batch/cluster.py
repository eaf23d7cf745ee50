"""Places for a run's workers: this machine, or a Dask cluster.

A worker on a cluster is the same process as on this machine, and a Dask worker is only its
parent. It is started by `Client.run` and not as a task, so Dask never runs it again.
"""

import asyncio
import contextlib
import importlib
import os
from collections.abc import AsyncGenerator, Callable
from functools import partial
from typing import Any

from ...agents._logs import log
from ...agents._mqtt.address import Address
from ...errors import EvswarmError, InputError
from ...protocol._limits import MAX_PROCESSES
from . import on_dask_worker
from .keep_alive import keep_dask_workers, keep_scheduler
from .workers import Place, run_worker

CONNECT_TIMEOUT_S = 5
WORKER_TIMEOUT_S = 5
SILENCE_TIMEOUT_S = 30
_PING_S = 5.0


@contextlib.asynccontextmanager
async def open_places(processes: int, cluster: str | None) -> AsyncGenerator[list[Place]]:
    """So many places on this machine, or on each Dask worker of a cluster."""
    if cluster is None:
        yield [Place(f"process {n}", run_worker, _dial_here) for n in range(1, processes + 1)]
        return
    async with open_cluster(cluster, "cluster", WORKER_TIMEOUT_S) as (client, hosts):
        places = [
            Place(
                f"Dask worker {at}", partial(_run_on, client, at), partial(_dial_from, client, at)
            )
            for at in hosts
        ]
        log.info("cluster", scheduler=cluster, dask_workers=len(hosts))
        # Each takes two of the 512 connections that a scheduler will open to its workers.
        if len(places) * processes > MAX_PROCESSES:
            log.warning(f"a run uses at most {MAX_PROCESSES} processes of a cluster")
        with keep_dask_workers(client, hosts[:MAX_PROCESSES]):
            yield (places * processes)[:MAX_PROCESSES]


async def check_reach(places: list[Place], broker: Address) -> None:
    """Refuse a broker that one of the places cannot reach."""
    places = list(dict.fromkeys(places))
    reasons = await asyncio.gather(*(place.why_unreachable(broker) for place in places))
    for place, why in zip(places, reasons, strict=True):
        if why:
            raise InputError(f"{place.name} cannot reach the broker {broker}: {why}")


@contextlib.asynccontextmanager
async def open_cluster(
    address: str, argument: str, patience_s: float
) -> AsyncGenerator[tuple[Any, list[str]]]:
    """A client, and the addresses of the Dask workers, all of which have this same evswarm.

    It waits `patience_s` for the first of them. Errors name the address as `argument`.
    """
    async with contextlib.AsyncExitStack() as stack:
        client = await _connect(address, argument, stack)
        stack.enter_context(keep_scheduler(client))
        try:
            await client.wait_for_workers(1, timeout=patience_s)
            hosts = sorted(await client.nthreads())
        except (TimeoutError, OSError):
            hosts = []
        if not hosts:
            raise EvswarmError(
                f"the Dask scheduler at {address} has no workers, after {patience_s:g} s"
            )
        await _check_installations(client, hosts)
        yield client, hosts


async def _connect(address: str, argument: str, stack: contextlib.AsyncExitStack) -> Any:
    try:
        dask: Any = importlib.import_module("distributed")
    except ImportError:
        raise InputError(f'`{argument}` needs Dask: pip install "evswarm[cluster]"') from None
    try:
        if not address.strip():  # Dask would start a cluster of its own
            raise ValueError("it is empty")
        client = dask.Client(
            address, timeout=CONNECT_TIMEOUT_S, asynchronous=True, set_as_default=False
        )
        stack.push_async_callback(_close, client)
        return await client
    except (ValueError, TypeError) as error:
        raise InputError(f"`{argument}` needs an address like tcp://HOST:8786: {error}") from None
    except OSError:
        raise InputError(
            f"no Dask scheduler answered at {address} within {CONNECT_TIMEOUT_S} s"
        ) from None


async def _close(client: Any) -> None:
    with contextlib.suppress(OSError):  # a time-out is one too
        await asyncio.wait_for(client.close(), CONNECT_TIMEOUT_S)


async def _check_installations(client: Any, hosts: list[str]) -> None:
    ours = on_dask_worker.installation()
    for host, theirs in (await _ask(client, hosts, on_dask_worker.installation)).items():
        if isinstance(theirs, Exception):
            theirs = f"no evswarm, or another version ({type(theirs).__name__}: {theirs})"
        if theirs != ours:
            raise InputError(
                f"this is {ours}, but the Dask worker {host} has {theirs}:"
                " install the same on every worker"
            )


async def _dial_here(broker: Address) -> str:
    return await on_dask_worker.why_unreachable(
        broker.host, broker.port, on_dask_worker.loopback_name()
    )


async def _dial_from(client: Any, host: str, broker: Address) -> str:
    where = broker.host, broker.port, on_dask_worker.loopback_name()
    return str((await _ask(client, [host], on_dask_worker.why_unreachable, *where))[host])


async def _ask(
    client: Any, hosts: list[str], function: Callable[..., object], *arguments: object
) -> dict[str, object]:
    """What the function returns or raises on each Dask worker."""

    async def answer(host: str) -> object:
        try:
            async with asyncio.timeout(SILENCE_TIMEOUT_S):
                return (await client.run(function, *arguments, workers=[host]))[host]
        except OSError:
            raise EvswarmError(f"the Dask worker {host} does not answer") from None
        except Exception as error:  # noqa: BLE001 - another version may raise anything
            return error

    return dict(zip(hosts, await asyncio.gather(*map(answer, hosts)), strict=True))


async def _run_on(client: Any, host: str, job: bytes, stop: asyncio.Event) -> bytes:
    """`run_worker` on a Dask worker. If that dies or falls silent, there is no report."""
    running = asyncio.create_task(_hosted(client, host, job, stop))
    watching = asyncio.create_task(_until_silent(client, host))
    try:
        await asyncio.wait([running, watching], return_when=asyncio.FIRST_COMPLETED)
        return running.result() if running.done() else b""
    finally:
        running.cancel()
        watching.cancel()


async def _hosted(client: Any, host: str, job: bytes, stop: asyncio.Event) -> bytes:
    try:
        held = await client.scatter(
            job, workers=[host], hash=False, direct=False, timeout=CONNECT_TIMEOUT_S
        )
        stopping = asyncio.create_task(stop.wait())
        stopping.add_done_callback(lambda _: held.release())
        try:
            return (await client.run(on_dask_worker.host_worker, held.key, workers=[host]))[host]
        finally:
            stopping.cancel()
    except Exception as error:  # noqa: BLE001 - Dask has many errors for a worker that is gone
        log.warning("worker lost", dask_worker=host, reason=f"{type(error).__name__}: {error}")
        return b""


async def _until_silent(client: Any, host: str) -> None:
    """Return once a Dask worker has stopped answering, as one that is cut off does."""
    while True:
        await asyncio.sleep(_PING_S)
        ping = asyncio.ensure_future(client.run(os.getpid, workers=[host]))
        try:
            # In steps, so that the time for which this process is itself busy counts for little.
            for _ in range(SILENCE_TIMEOUT_S):
                await asyncio.wait([ping], timeout=1)
            if not ping.done() or ping.exception():
                return
        finally:
            ping.cancel()
