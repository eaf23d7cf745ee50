"""`evswarm bridge ocpp`."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ...agents._chargers.ocpp.timing import Timing
from ...agents._mqtt.address import parse_listen
from . import options as o
from .bridge import BridgeOptions, Garage, check_seconds

if TYPE_CHECKING:
    from .._service.bridging import Driver

# No option takes these, because process lists would show them.
_PASSWORDS = "EVSWARM_CHARGER_PASSWORDS"


def _access(name: str, help_text: str, **more: Any) -> Any:
    return o.option(name, help_text, rich_help_panel="Charger security", **more)


def _central_from(
    listen: Annotated[
        str, o.option("listen", "Chargers connect to ws://HOST:PORT/ID.", metavar="HOST:PORT")
    ] = "127.0.0.1:9000",
    forward: Annotated[
        str | None,
        o.option("forward", "The chargers' present back end, without their ids.", metavar="URL"),
    ] = None,
    edges: Annotated[
        bool, o.option("edges", "Send one limit at each edge, never a whole window.")
    ] = False,
    hold_s: Annotated[
        float, o.option("hold-s", "A pause lapses this long after the bridge last renewed it.")
    ] = Timing.hold_s,
    known_chargers: Annotated[
        Path | None,
        _access("known-chargers", f"Lines of ID:PASSWORD. Or set {_PASSWORDS}.", metavar="FILE"),
    ] = None,
    accept_unknown: Annotated[
        bool, _access("accept-unknown", "Let in any charger that is not listed.")
    ] = False,
    tls_cert: Annotated[
        Path | None, _access("tls-cert", "Serve wss:// with this certificate.", metavar="FILE")
    ] = None,
    tls_key: Annotated[Path | None, _access("tls-key", "Its key.", metavar="FILE")] = None,
    max_chargers: Annotated[
        int, _access("max-chargers", "Refuse more than this.", min=1, max=10_000)
    ] = 200,
) -> Callable[[Garage], "Driver"]:
    from ...agents._chargers.ocpp import gate
    from ...agents._chargers.ocpp.central import CentralSystem
    from ...agents._chargers.ocpp.forward import checked_url
    from .._service.bridging import Driver

    check_seconds("hold-s", hold_s, 1)
    known = gate.read_chargers(known_chargers) if known_chargers else {}
    if lines := os.environ.get(_PASSWORDS):
        known |= gate.parse_chargers(lines, _PASSWORDS)
    host, port = parse_listen(listen)
    door = gate.Gate(host, port, known, accept_unknown, gate.server_tls(tls_cert, tls_key))
    url = None if forward is None else checked_url(forward)

    def driver(garage: Garage) -> Driver:
        meter_s = min(garage.settings.policy.settle_s, Timing.meter_s)
        timing = Timing(hold_s=hold_s, meter_s=meter_s, edges_only=edges)
        return Driver(
            "ocpp",
            listen,
            lambda events: CentralSystem(
                door, events, timing, max_chargers=max_chargers, forward_to=url
            ).run(),
        )

    return driver


OcppOptions = Annotated[Callable[[Garage], "Driver"], o.Shared(_central_from)]


def ocpp(bridge: BridgeOptions, driver: OcppOptions) -> None:
    """Be the central system of chargers that speak OCPP 1.6J or 2.0.1.

    Example: evswarm bridge ocpp --listen 127.0.0.1:9000 --broker mqtt://127.0.0.1:1883
    """
    bridge.run(driver(bridge.garage))
