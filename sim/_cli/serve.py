"""`evswarm serve`."""

import asyncio
import contextlib
import ipaddress
import socket
from collections.abc import AsyncGenerator, Coroutine
from pathlib import Path
from typing import Annotated, Any

from ...agents._logs import log
from ...agents._mqtt.address import Address, parse_listen
from ...errors import InputError
from . import options as o
from .bridge import GarageOptions
from .bridge_ocpp import OcppOptions

_CONNECT_TIMEOUT_S = 5.0


def serve(
    garage: GarageOptions,
    driver: OcppOptions,
    broker: Annotated[
        str | None, o.option("broker", "Use this broker, and start none.", metavar="URL")
    ] = None,
    mqtt_listen: Annotated[
        str, o.option("mqtt-listen", "Where its own broker listens.", metavar="HOST:PORT")
    ] = "127.0.0.1:1883",
    web_listen: Annotated[
        str, o.option("web-listen", "Where the dashboard listens.", metavar="HOST:PORT")
    ] = "127.0.0.1:8080",
    out: Annotated[
        Path, o.option("out", "Folder for the saved state and the sessions.", metavar="DIR")
    ] = Path("runs", "live"),
    credentials: o.Login = o.ANONYMOUS,
) -> None:
    """Run all that an OCPP wallbox needs: a broker, the live transformer, the bridge, a dashboard.

    Example: evswarm serve --energy-kwh 20 --depart 07:00
    """
    from ...agents._loop import run_sync
    from ...agents._mqtt.host import Host, new_token
    from ...protocol._watch.observer import Observer
    from .._report.dashboard import dashboard
    from .._report.live import LivePage
    from .._service.bridging import run_bridge
    from .._service.live_transformer import serve_live

    feeder, zone = garage.scenario.protocol.feeder, garage.settings.defaults.zone
    web, mqtt = parse_listen(web_listen, "--web-listen"), parse_listen(mqtt_listen, "--mqtt-listen")
    given = Address.parse(broker, credentials) if broker else None

    async def run() -> None:
        async with contextlib.AsyncExitStack() as stack:
            address = given or await stack.enter_async_context(_own_broker(*mqtt))
            observer = Observer(feeder, new_token(), once=False)
            page = LivePage(observer, feeder, zone)
            url = await stack.enter_async_context(dashboard(page, *web))
            print(f"The broker is at {address}\nThe dashboard is at {url}", flush=True)
            watching = address.of(f"{feeder}-observer")
            state = garage.state or out / "bridge"
            await _together(
                Host(observer, watching, qos=0, connect_timeout_s=_CONNECT_TIMEOUT_S).run(),
                serve_live(garage.scenario, address, out, _CONNECT_TIMEOUT_S, garage.algorithm),
                run_bridge(driver(garage), garage.settings, address, feeder, state),
            )

    with contextlib.suppress(KeyboardInterrupt):  # a signal is the ordinary way to end
        run_sync(run())


@contextlib.asynccontextmanager
async def _own_broker(host: str, port: int) -> AsyncGenerator[Address]:
    from ...agents._brokers.brokers import choose_broker, serve_broker

    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        with socket.create_server((host, port), family=family) as probe:
            host, port = probe.getsockname()[:2]
    except (OSError, TypeError) as error:
        raise InputError(
            f"the broker cannot listen on {host}:{port}: {error}. To use one that is there"
            " already, give --broker; or choose another --mqtt-listen"
        ) from None
    ip = ipaddress.ip_address(host)
    if not ip.is_loopback:
        log.warning("open broker", reason="anyone who reaches it can command the chargers")
    async with serve_broker(choose_broker(None), Address(host, port)):
        yield Address(("127.0.0.1", "::1")[ip.version == 6] if ip.is_unspecified else host, port)


async def _together(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run them until one ends. They stop from the last to the first, which the later ones need."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in reversed(tasks):
            task.cancel()
            await asyncio.wait([task])
    for task in done:
        task.result()
