"""`evswarm bridge`, and the options that every kind of charger shares."""

import os
import re
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any
from zoneinfo import ZoneInfo

import typer

from ...agents._bridge.home_assistant import DEFAULT_PREFIX
from ...agents._bridge.terms import LEAST_AMPS, Policy
from ...agents._bridge.wishes import ChargerSettings, WishDefaults
from ...agents._chargers.bridge import BridgeSettings
from ...agents._logs import log
from ...agents._mqtt.address import Address
from ...errors import InputError
from .._scenario.keys.values import checked_name
from .._scenario.scenario import Scenario
from .._service.chargers import read_chargers
from . import options as o

if TYPE_CHECKING:
    from .._service.bridging import Driver

bridge = typer.Typer(name="bridge", no_args_is_help=True)


@bridge.callback()
def about() -> None:
    """Let real chargers take part, with one EV for each plugged-in connector.

    Example: evswarm bridge openevse --broker mqtt://127.0.0.1:1883 --energy-kwh 20 --depart 07:00
    """


def _cars(name: str, help_text: str, **more: Any) -> Any:
    return o.option(name, help_text, rich_help_panel="Cars", **more)


@dataclass(frozen=True)
class Garage:
    """What a bridge is told of its cars, and where it keeps their sessions."""

    settings: BridgeSettings
    scenario: Scenario
    state: Path | None
    algorithm: str | None


def garage_from(
    scenario: o.ScenarioFile = None,
    settings: o.Overrides = None,
    algorithm: o.AlgorithmName = None,
    energy_kwh: Annotated[float, _cars("energy-kwh", "What each car needs.")] = 20.0,
    power_kw: Annotated[float, _cars("power-kw", "Rounded to what the charger can deliver.")] = 7.4,
    depart: Annotated[str, _cars("depart", "When cars leave.", metavar="HH:MM")] = "07:00",
    timezone: Annotated[
        str | None,
        _cars("timezone", "Such as Europe/Paris. Default: this machine's.", metavar="ZONE"),
    ] = None,
    until_full: Annotated[
        bool, _cars("until-full", "After that energy, go on charging until the car is full.")
    ] = False,
    phases: Annotated[int, _cars("phases", "For a charger that does not say.")] = 1,
    volts: Annotated[float, _cars("volts", "From phase to neutral.")] = 230.0,
    site_amps: Annotated[
        int | None,
        _cars(
            "site-amps",
            "The most for all connectors together, on a phase.",
            min=LEAST_AMPS,
            max=10_000,
        ),
    ] = None,
    chargers: Annotated[
        Path | None, _cars("chargers", "TOML: settings for each charger.", metavar="FILE")
    ] = None,
    margin_s: Annotated[
        float, _cars("margin-s", "Plan to finish this long before the departure.")
    ] = Policy.margin_s,
    settle_s: Annotated[
        float, _cars("settle-s", "Time for a car to follow a limit, before it is checked.")
    ] = Policy.settle_s,
    fallback_after_s: Annotated[
        float, _cars("fallback-after-s", "Wait this long for the transformer, then pick a start.")
    ] = Policy.fallback_after_s,
    state: Annotated[
        Path | None,
        o.option("state", "Folder for the sessions. Default: one in runs/.", metavar="DIR"),
    ] = None,
    home_assistant: Annotated[
        bool, o.option("home-assistant", "Show each connector in Home Assistant, through MQTT.")
    ] = False,
    discovery_prefix: Annotated[
        str, o.option("discovery-prefix", "Home Assistant's.", metavar="TOPIC")
    ] = DEFAULT_PREFIX,
    _logs: o.Logs = None,
) -> Garage:
    """Check these options, and read the files that they name."""
    from .._scenario.algorithms import resolve
    from .._scenario.live_prices import LivePrices
    from .._scenario.scenario_file import load_scenario

    if not (isfinite(fallback_after_s) and fallback_after_s > 0):
        raise InputError(f"--fallback-after-s should be greater than 0, not {fallback_after_s}")
    check_seconds("settle-s", settle_s, 1)
    check_seconds("margin-s", margin_s, 0)
    if not re.fullmatch(r"[\w-]+(/[\w-]+)*", discovery_prefix):
        raise InputError("--discovery-prefix should be a topic of letters, digits, - and _")
    given = {"energy_kwh": energy_kwh, "power_kw": power_kw, "phases": phases, "volts": volts}
    try:
        leaves = ChargerSettings.checked({**given, "depart": depart}).depart
    except InputError as error:
        key, _, rule = str(error).partition(" ")
        raise InputError(f"--{key.replace('_', '-')} {rule}") from None
    assert leaves
    loaded, zone = o.scenario_from(scenario, settings), _zone(timezone)
    resolved = resolve(algorithm)
    reads_prices = loaded.game.beta if resolved.picks_starts else not resolved.is_built_in
    if "timezone" not in loaded.night.model_fields_set and zone.key:
        loaded = load_scenario(loaded, {"night.timezone": zone.key})
    elif reads_prices and loaded.night.timezone != zone.key:
        log.warning(
            "two time zones", reason=f"prices follow night.timezone, {loaded.night.timezone}"
        )
    defaults = WishDefaults(
        energy_kwh,
        power_kw,
        leaves,
        zone,
        phases,
        volts,
        until_full,
        read_chargers(chargers) if chargers else {},
        LivePrices(loaded, resolved),
    )
    policy = Policy(fallback_after_s, margin_s, settle_s, site_amps=site_amps)
    prefix = discovery_prefix if home_assistant else None
    bridge_settings = BridgeSettings(defaults, policy, prefix, resolved.roles(loaded))
    return Garage(bridge_settings, loaded, state, algorithm)


GarageOptions = Annotated[Garage, o.Shared(garage_from)]


@dataclass(frozen=True)
class Launch:
    """A bridge that only lacks its driver."""

    garage: Garage
    address: Address
    feeder: str

    def run(self, driver: "Driver") -> None:
        from ...agents._loop import run_sync
        from .._service.bridging import run_bridge

        garage = self.garage
        run_sync(run_bridge(driver, garage.settings, self.address, self.feeder, garage.state))


def _launch_from(
    *,
    broker: o.BrokerUrl,
    feeder: Annotated[str, o.option("feeder", "The transformer's feeder.", metavar="ID")] = "main",
    garage: GarageOptions,
    credentials: o.Login = o.ANONYMOUS,
) -> Launch:
    address = Address.parse(broker, credentials)
    if "{id}" not in repr(credentials):
        address.of("").tls_context()  # an unreadable file is reported now, not at plug-in
    try:
        checked_name(feeder)
    except ValueError as error:
        raise InputError(f"--feeder: {error}") from None
    protocol = garage.scenario.protocol
    if protocol.feeder not in (feeder, Scenario().protocol.feeder):
        raise InputError(f"the scenario is for feeder {protocol.feeder}: give that as --feeder")
    return Launch(garage, address, feeder)


BridgeOptions = Annotated[Launch, o.Shared(_launch_from)]


def check_seconds(option: str, seconds: float, least: float) -> None:
    """Raises `InputError` unless it is from `least` to a day."""
    if not least <= seconds <= 86_400:
        raise InputError(f"--{option} should be from {least} to 86400, not {seconds}")


def _zone(name: str | None) -> ZoneInfo:
    chosen = name or os.environ.get("TZ", "").removeprefix(":") or "/etc/localtime"
    try:
        if name or not chosen.startswith("/"):
            return ZoneInfo(chosen)
        with Path(chosen).open("rb") as file:
            key = str(Path(chosen).resolve()).partition("/zoneinfo/")[2]
            return ZoneInfo.from_file(file, key or None)
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"{chosen[:80]!r} is not a time zone: give --timezone, such as Europe/Paris"
        ) from None
