"""`evswarm watch`."""

from typing import Annotated
from zoneinfo import ZoneInfo

from ...agents._mqtt.address import Address, parse_listen
from ...errors import InputError
from .._readers.keys import checked_zone
from .._scenario.keys.values import checked_name
from . import options as o


def watch(
    broker: o.BrokerUrl,
    feeder: Annotated[str, o.option("feeder", "The feeder to follow.", metavar="NAME")] = "main",
    once: Annotated[
        bool, o.option("once", "Exit when a negotiation that was seen open closes.")
    ] = False,
    web: Annotated[bool, o.option("web", "Serve a dashboard for a browser instead.")] = False,
    listen: Annotated[
        str, o.option("listen", "Where the dashboard listens.", metavar="HOST:PORT")
    ] = "127.0.0.1:8080",
    timezone: Annotated[
        str | None, o.option("timezone", "The dashboard's time zone. Default: this machine's.")
    ] = None,
    connect_timeout_s: o.ConnectTimeout = 0,
    credentials: o.Login = o.ANONYMOUS,
) -> None:
    """Follow the negotiations on a broker, live. It only listens.

    Example: evswarm watch --broker mqtt://127.0.0.1:1883 --web
    """
    from ...agents._loop import run_sync
    from ...agents._mqtt.host import Host, new_token
    from ...protocol._watch.observer import Observer
    from .watch_view import follow

    try:
        checked_name(feeder)
    except ValueError as error:
        raise InputError(f"--feeder: {error}") from None
    try:
        zone = ZoneInfo(checked_zone(timezone)) if timezone else None
    except ValueError as error:
        raise InputError(f"--timezone: {error}") from None
    address = Address.parse(broker, credentials).of(f"{feeder}-observer")
    observer = Observer(feeder, new_token(), once=once)

    async def serve() -> None:
        from .._report.dashboard import dashboard
        from .._report.live import LivePage

        async with dashboard(LivePage(observer, feeder, zone), *parse_listen(listen)) as url:
            print(f"The dashboard is at {url}", flush=True)
            await Host(observer, address, qos=0, connect_timeout_s=connect_timeout_s).run()

    try:
        run_sync(serve() if web else follow(observer, feeder, address, connect_timeout_s))
    except KeyboardInterrupt:
        if once:  # without --once, a signal is the ordinary way to end
            raise
