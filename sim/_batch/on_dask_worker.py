"""What a run calls on a Dask worker. Other versions of evswarm may call `installation` too."""

import asyncio
import contextlib
import hashlib
import ipaddress
import os
import socket
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

from .workers import REPORT_TIMEOUT_S, run_worker

DIAL_TIMEOUT_S = 5
_CHECK_S = 0.1


def installation() -> str:
    """Names the code here. Two checkouts may differ under one version, so it has their digest."""
    root, digest = Path(__file__).parents[2], hashlib.sha256()
    for layer in ("transformer", "protocol", "agents", "sim"):
        for file in sorted((root / layer).rglob("*.py")):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return f"evswarm {version('evswarm')} ({digest.hexdigest()[:8]}) on Python {python}"


def loopback_name() -> str:
    """The same for any two processes that share a loopback interface."""
    with contextlib.suppress(OSError):
        boot = Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii")
        return f"{boot} {Path('/proc/self/ns/net').readlink()}"
    return socket.gethostname()


async def why_unreachable(host: str, port: int, runs_loopback: str) -> str:
    """Why the run's broker cannot be reached from here. Empty if it can."""
    # Whatever listens on another machine's loopback is not the run's broker.
    if _is_loopback(host) and loopback_name() != runs_loopback:
        return "it is on this machine's loopback. Give `broker` a URL that every worker can reach"
    try:
        async with asyncio.timeout(DIAL_TIMEOUT_S):
            _, writer = await asyncio.open_connection(host, port)
    except TimeoutError:
        return f"no answer within {DIAL_TIMEOUT_S} s"
    except OSError as error:
        return os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
    writer.close()
    return ""


async def host_worker(key: str, dask_worker: Any) -> bytes:
    """`run_worker`, for the job that Dask holds here under `key`.

    Dask drops the job when the run releases it, or is gone. Either way, the worker must stop.
    """
    stop = asyncio.Event()
    running = asyncio.create_task(run_worker(dask_worker.data[key], stop))
    try:
        while key in dask_worker.data and not running.done():
            await asyncio.wait([running], timeout=_CHECK_S)
        stop.set()
        await asyncio.wait([running], timeout=REPORT_TIMEOUT_S)
        return running.result() if running.done() else b""
    finally:
        running.cancel()


def _is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost"
    return address.is_loopback or address.is_unspecified
