"""`evswarm bridge openevse` and `evswarm bridge goe`."""

from typing import Annotated, Any

from ...agents._chargers.bridge import bridge_user
from ...agents._chargers.goe import GoE
from ...agents._chargers.mqtt_charger import MqttCharger
from ...agents._chargers.mqtt_site import MqttSite, named_topics
from ...agents._chargers.openevse import OpenEvse
from ...agents._mqtt.address import Address, Credentials
from ...errors import InputError
from . import options as o
from .bridge import BridgeOptions, Launch


def _option(name: str, help_text: str, metavar: str) -> Any:
    return o.option(name, help_text, metavar=metavar, rich_help_panel="Chargers")


Named = Annotated[
    list[str] | None,
    _option("charger", "A charger's topic. Repeatable. Default: all that are found.", "[ID=]TOPIC"),
]
Url = Annotated[str | None, _option("charger-broker", "Their broker, if not --broker.", "URL")]
User = Annotated[str | None, _option("charger-username", "MQTT user on that broker.", "USER")]
Password = Annotated[str | None, _option("charger-password-file", "Holds its password.", "FILE")]
Ca = Annotated[str | None, _option("charger-ca-file", "The CA of that broker.", "FILE")]


def openevse(
    bridge: BridgeOptions,
    named: Named = None,
    url: Url = None,
    user: User = None,
    password: Password = None,
    ca: Ca = None,
) -> None:
    """Bridge OpenEVSE chargers, through their MQTT API.

    Example: evswarm bridge openevse --broker mqtt://127.0.0.1:1883 --energy-kwh 20 --depart 07:00
    """
    _serve(OpenEvse, bridge, named, url, Credentials(user, None, password, ca))


def goe(
    bridge: BridgeOptions,
    named: Named = None,
    url: Url = None,
    user: User = None,
    password: Password = None,
    ca: Ca = None,
) -> None:
    """Bridge go-e chargers, through their MQTT API v2.

    Example: evswarm bridge goe --broker mqtt://127.0.0.1:1883 --phases 3 --power-kw 11
    """
    _serve(GoE, bridge, named, url, Credentials(user, None, password, ca))


def _serve(
    kind: type[MqttCharger],
    bridge: Launch,
    named: list[str] | None,
    url: str | None,
    credentials: Credentials,
) -> None:
    from .._service.bridging import Driver

    if not url and credentials != Credentials():
        raise InputError("the chargers' user, password and CA need --charger-broker")
    theirs = Address.parse(url, credentials) if url else bridge.address
    address, ids = theirs.of(bridge_user(bridge.feeder)), named_topics(named or ())
    serves = " ".join([str(address), *sorted(ids)])
    name = kind.__name__.lower()
    bridge.run(Driver(name, serves, lambda events: MqttSite(kind, events, address).run(ids)))
