"""A broker for the length of one run, on a free loopback port."""

import asyncio
import contextlib
import os
import re
import shutil
import socket
import subprocess
import tempfile
from collections.abc import AsyncGenerator
from pathlib import Path

from ...errors import EvswarmError, InputError, naming_full_disk
from .._children import die_with_parent, end_process
from .._mqtt.address import Address, Credentials
from .._mqtt.open_files import allow_open_files

LOOPBACK = "127.0.0.1"
_START_TIMEOUT_S = 10.0

_MOSQUITTO_CONF = """\
listener {port} {host}
max_topic_alias 65535
allow_anonymous true
set_tcp_nodelay true
max_inflight_messages 0
max_queued_messages 200000
log_type error
"""
# These undo three defaults of Mosquitto 2.1, so that a run has the same messages as on 2.0 and in
# memory: topic aliases from the broker, a copy for each matching filter, and packets of 2 MB at
# most. Version 2.0 would refuse the first line, and 3.0 is to drop the second.
_MOSQUITTO_2_1_CONF = """\
max_topic_alias_broker 0
allow_duplicate_messages false
max_packet_size 268435455
"""


def find_mosquitto() -> str | None:
    """The path of the Mosquitto program, if it is installed."""
    # Debian and Homebrew keep it in an sbin folder, which is often not on the PATH.
    folders = [os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"]
    return shutil.which("mosquitto", path=os.pathsep.join(folders))


def mosquitto_version(program: str) -> tuple[int, ...]:
    """The major and minor version that the program's help states, or nothing if it states none."""
    try:
        helped = subprocess.run(
            [program, "-h"], capture_output=True, timeout=_START_TIMEOUT_S, check=False
        )
    except (OSError, subprocess.TimeoutExpired):
        return ()  # starting the broker will fail too, and say why
    found = re.search(rb"version (\d+)\.(\d+)", helped.stdout)
    return tuple(map(int, found.groups())) if found else ()


def choose_broker(broker: str | None) -> str:
    """`memory`, `embedded`, `mosquitto` or a URL."""
    if broker is None:
        return "mosquitto" if find_mosquitto() else "embedded"
    if broker in ("memory", "embedded", "mosquitto"):
        return broker
    if "://" not in str(broker) and "@" not in str(broker):
        raise InputError(
            f"broker {broker!r} is not memory, embedded, mosquitto, mqtt://HOST:PORT or mqtts://HOST:PORT"
        )
    return str(Address.parse(broker))


@contextlib.asynccontextmanager
async def open_broker(
    broker: str, credentials: Credentials | None = None, *, clients: int = 0, clients_here: int = 0
) -> AsyncGenerator[Address]:
    """The address of a URL, or of a private broker that runs within the block.

    It allows the open files for so many `clients`, of which `clients_here` are in this process.
    """
    # Mosquitto inherits this process's limit.
    needed = {"embedded": clients + clients_here, "mosquitto": clients}.get(broker, clients_here)
    allow_open_files(needed)
    if "://" in broker:
        yield Address.parse(broker, credentials)
        return
    async with serve_broker(broker, Address(LOOPBACK, free_port())) as address:
        yield address


@contextlib.asynccontextmanager
async def serve_broker(broker: str, address: Address) -> AsyncGenerator[Address]:
    """Run `mosquitto` or the `embedded` broker at this address, within the block."""
    if broker == "mosquitto":
        serving = _mosquitto(address)
    else:
        from .embedded import embedded_broker

        serving = embedded_broker(address)
    async with serving:
        yield address


def free_port() -> int:
    """A loopback port that nothing listens on at present."""
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return probe.getsockname()[1]


@contextlib.asynccontextmanager
async def _mosquitto(address: Address) -> AsyncGenerator[None]:
    program = find_mosquitto()
    if program is None:
        raise InputError("Mosquitto is not installed: install it, or use --broker embedded")
    settings = _MOSQUITTO_CONF.format(port=address.port, host=address.host)
    if (2, 1) <= await asyncio.to_thread(mosquitto_version, program) < (3, 0):
        settings += _MOSQUITTO_2_1_CONF
    if os.geteuid() == 0:
        # Dropping privileges would cancel the request to die with this process.
        settings += "user root\n"
    with tempfile.TemporaryDirectory(prefix="evswarm-") as folder:
        conf, errors = Path(folder, "mosquitto.conf"), Path(folder, "errors")
        with naming_full_disk(conf):
            conf.write_text(settings, encoding="utf-8")
        with errors.open("wb") as stderr:
            process = await asyncio.create_subprocess_exec(
                *die_with_parent(program, "-c", str(conf)),
                stdin=subprocess.DEVNULL,
                stdout=stderr,
                stderr=stderr,
                start_new_session=True,
            )
        try:
            if not await _comes_up(address, process):
                said = errors.read_text(encoding="utf-8", errors="replace").strip()
                raise EvswarmError(f"Mosquitto did not start: {said}")
            yield
        finally:
            await end_process(process)


async def _comes_up(address: Address, process: asyncio.subprocess.Process) -> bool:
    deadline = asyncio.get_running_loop().time() + _START_TIMEOUT_S
    while process.returncode is None and asyncio.get_running_loop().time() < deadline:
        with socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET) as probe:
            if probe.connect_ex((address.host, address.port)) == 0:
                return True
        await asyncio.sleep(0.01)
    return False
