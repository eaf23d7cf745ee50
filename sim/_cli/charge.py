"""`evswarm charge`."""

import datetime as dt
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from ...agents._bridge.wishes import Command
from ...agents._mqtt.address import Address
from ...errors import EvswarmError, InputError
from ...protocol._watch.connectors import Connectors
from ...protocol._watch.enquiry import CommandToSend, Enquiry
from .._readers.keys import checked_zone
from .._report.connectors import printable, worded
from .._scenario.keys.values import checked_name
from . import options as o

_MOST_NAMED = 20


def _unless_inherited(context: typer.Context, parameter: typer.CallbackParam, value: Any) -> Any:
    source = context.get_parameter_source(parameter.name or "")
    return value if source and source.name == "COMMANDLINE" else None


def _change(flags: str, help_text: str, **more: Any) -> Any:
    """An option whose variable is dropped: EVSWARM_DEPART is there to set a bridge's default."""
    return typer.Option(
        flags,
        envvar="EVSWARM_" + flags.partition("/")[0].removeprefix("--").upper().replace("-", "_"),
        help=help_text,
        callback=_unless_inherited,
        show_envvar=False,
        show_default=False,
        rich_help_panel="Changes, which count only on the command line",
        **more,
    )


def _change_from(
    now: Annotated[
        bool | None, _change("--now/--no-now", "Charge this car at once, or go back to waiting.")
    ] = None,
    energy_kwh: Annotated[
        float | None, _change("--energy-kwh", "What this car and later ones need.")
    ] = None,
    depart: Annotated[
        str | None,
        _change("--depart", "When they leave, in the bridge's time zone.", metavar="HH:MM"),
    ] = None,
    until_full: Annotated[
        bool | None, _change("--until-full/--no-until-full", "Go on until the car is full.")
    ] = None,
    reset: Annotated[
        bool | None, _change("--reset", "Go back to the bridge's defaults first.")
    ] = None,
) -> Command | None:
    given = {"energy_kwh": energy_kwh, "depart": depart, "until_full": until_full}
    try:
        change = Command.checked(given | {"charge_now": now, "reset": bool(reset)})
    except InputError as error:
        key, _, rule = str(error).partition(" ")
        raise InputError(f"--{key.replace('_', '-')} {rule}") from None
    return None if change == Command() else change


def charge(
    connector_id: Annotated[
        str | None,
        typer.Argument(metavar="ID", help="A connector. Default: show all.", show_default=False),
    ] = None,
    *,
    broker: o.BrokerUrl = "mqtt://127.0.0.1:1883",
    feeder: Annotated[str, o.option("feeder", "The bridge's feeder.", metavar="NAME")] = "main",
    timezone: Annotated[
        str | None,
        o.option("timezone", "For the times shown. Default: this machine's.", metavar="ZONE"),
    ] = None,
    wait_s: Annotated[float, o.option("wait-s", "How long the bridge has to answer.")] = 10.0,
    change: Annotated[Command | None, o.Shared(_change_from)] = None,
    credentials: o.Login = o.ANONYMOUS,
) -> None:
    """Show how the cars at a bridge's chargers stand, or change what one of them gets.

    Example: evswarm charge garage --energy-kwh 30 --depart 06:30
    """
    from ...agents._loop import run_sync
    from ...agents._mqtt.host import Host, new_token

    zone = _checked(connector_id, feeder, timezone, wait_s)
    if change and not connector_id:
        raise InputError("a change needs a connector's ID: `evswarm charge` alone lists them")
    address = Address.parse(broker, credentials).of(f"{feeder}-operator")
    token, command = new_token(), None
    if change:
        payload = change.model_copy(update={"id": token}).model_dump_json(exclude_defaults=True)
        command = CommandToSend(payload.encode(), token)
    enquiry = Enquiry(feeder, token, wait_s, connector_id, command)

    async def visit() -> None:
        await Host(enquiry, address, qos=1).run()

    run_sync(visit())
    connectors = enquiry.connectors
    if enquiry.answer and not enquiry.answer.refused:
        typer.echo("The bridge has taken the change.")
    for name in sorted(connectors.statuses):
        if connector_id in (None, name):
            typer.echo(_paragraph(connectors, name, zone))
    if enquiry.sent:
        _check_answer(enquiry, wait_s)
    else:
        _check_known(connectors, connector_id, f"feeder {feeder} at {address}")
        if connector_id and connectors.is_stale(connector_id):
            unsent = ", so nothing was changed" if change else ""
            raise EvswarmError(f"the bridge of {connector_id} is offline{unsent}")


def _checked(
    connector_id: str | None, feeder: str, timezone: str | None, wait_s: float
) -> ZoneInfo | None:
    """The time zone, once all these are found sound."""
    if not 0 < wait_s <= 3600:
        raise InputError(f"--wait-s should be above 0 and at most 3600, not {wait_s:g}")
    for label, check, value in (
        ("ID", checked_name, connector_id),
        ("--feeder", checked_name, feeder),
        ("--timezone", checked_zone, timezone),
    ):
        try:
            if value is not None:
                check(value)
        except ValueError as error:
            raise InputError(f"{label}: {error}") from None
    return ZoneInfo(timezone) if timezone else None


def _paragraph(connectors: Connectors, connector_id: str, zone: dt.tzinfo | None) -> str:
    text = worded(connectors, connector_id, zone)
    lines = [f"  {label.title():11}{part}" for label, part in text._asdict().items() if part]
    return "\n".join([f"{connector_id}: {text.state}", *lines[2:]])


def _check_known(connectors: Connectors, connector_id: str | None, where: str) -> None:
    known = sorted(connectors.statuses)
    if not known:
        raise EvswarmError(
            f"no connector is known on {where}: no bridge has seen a charger there,"
            " or the broker does not let this user read statuses, or like RabbitMQ gives no"
            " retained message to a wildcard"
        )
    if connector_id and connector_id not in known:
        more = f" and {len(known) - _MOST_NAMED:,} more" if len(known) > _MOST_NAMED else ""
        names = ", ".join(known[:_MOST_NAMED]) + more
        raise InputError(f"there is no connector {connector_id} on {where}, only {names}")


def _check_answer(enquiry: Enquiry, wait_s: float) -> None:
    if enquiry.answer is None:
        cause = f"did not answer in {wait_s:g} s" if enquiry.is_live else "went offline"
        raise EvswarmError(f"the bridge {cause}, so the change may not have been made")
    if enquiry.answer.refused:
        raise EvswarmError(f"the bridge refused the change: {printable(enquiry.answer.refused)}")
