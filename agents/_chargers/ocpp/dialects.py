"""The calls we make, as each version of OCPP words them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from ..._bridge.terms import Current
from .lenient import Json, fields, rows, text, whole
from .schedules import ChargingSchedule, Form, RateUnit, utc

Version = Literal["1.6", "2.0.1"]

_KEYS = {
    "1.6": (
        "ChargingScheduleAllowedChargingRateUnit",
        "ChargeProfileMaxStackLevel",
        "ChargingScheduleMaxPeriods",
    ),
    "2.0.1": ("RateUnit", "ProfileStackLevel", "PeriodsPerSchedule"),
}
# Clear of the small ids that other systems use. One for each connector, so a new one replaces.
_FIRST_PROFILE_ID = 7700


class Request(NamedTuple):
    """An OCPP call, without its message id."""

    action: str
    payload: Json


class Style(NamedTuple):
    """The unit and stack level of a charging profile. Chargers differ in which they accept."""

    unit: RateUnit
    stack_level: int


@dataclass
class Abilities:
    """What charging profiles a charger takes. `styles` are those to try, the likeliest first."""

    styles: list[Style]
    max_periods: int | None = None


def ask_abilities(version: Version) -> Request:
    """The call that asks what the charger's smart charging supports."""
    if version == "1.6":
        return Request("GetConfiguration", {"key": list(_KEYS[version])})
    component = {"name": "SmartChargingCtrlr"}
    wanted = [{"component": component, "variable": {"name": key}} for key in _KEYS[version]]
    return Request("GetVariables", {"getVariableData": wanted})


def abilities_in(version: Version, reply: Json) -> Abilities:
    """Read the reply to `ask_abilities`. What it leaves out gets the likeliest value."""
    told = {text(row.get("key")): row.get("value") for row in rows(reply.get("configurationKey"))}
    for row in rows(reply.get("getVariableResult")):
        told[text(fields(row.get("variable")).get("name"))] = row.get("attributeValue")
    unit, level, periods = (told.get(key) for key in _KEYS[version])
    named = {word.strip().lower() for word in text(unit).split(",")}
    only_watts = named & {"power", "w"} and not named & {"current", "a"}
    units: tuple[RateUnit, RateUnit] = ("W", "A") if only_watts else ("A", "W")
    # Level 1 before 0: one charger cannot clear level 0, and another refuses its own maximum.
    levels = (0,) if whole(level) == 0 else (1, 0)
    return Abilities([Style(u, n) for n in levels for u in units], whole(periods) or None)


def set_profile(
    version: Version,
    connector: int,
    transaction: int | str | None,
    form: Form,
    style: Style,
    schedule: ChargingSchedule,
    current: Current,
) -> Request:
    """The call that puts this schedule on a connector, replacing our earlier charging profile."""

    def limit(offer: Current | None) -> int:
        return 0 if offer is None else offer.amps if style.unit == "A" else offer.power_w

    rates: Json = {
        "chargingRateUnit": style.unit,
        "chargingSchedulePeriod": [
            {"startPeriod": offset, "limit": limit(offer), "numberPhases": current.phases}
            for offset, offer in schedule.periods
        ],
    }
    profile: Json = {
        "stackLevel": style.stack_level,
        "chargingProfilePurpose": form.purpose,
        "chargingProfileKind": form.kind,
    }
    if form.kind == "Absolute":
        rates["startSchedule"] = utc(schedule.start_s)
    if schedule.lapses_s is not None:
        if not form.whole:  # some chargers refuse it, and a second period can do without
            profile["validTo"] = utc(schedule.lapses_s)
        if form.kind == "Absolute":  # chargers differ on when a Relative one begins
            rates["duration"] = schedule.lapses_s - schedule.start_s
    if form.purpose == "TxProfile" and transaction is not None:
        profile["transactionId"] = whole(transaction) if version == "1.6" else str(transaction)
    ours = _FIRST_PROFILE_ID + connector
    if version == "1.6":
        profile |= {"chargingProfileId": ours, "chargingSchedule": rates}
        payload: Json = {"connectorId": connector, "csChargingProfiles": profile}
    else:
        profile |= {"id": ours, "chargingSchedule": [{"id": ours, **rates}]}
        payload = {"evseId": connector, "chargingProfile": profile}
    return Request("SetChargingProfile", payload)


def clear_profile(version: Version, connector: int) -> Request:
    """The call that removes our charging profile from a connector."""
    key = "id" if version == "1.6" else "chargingProfileId"
    return Request("ClearChargingProfile", {key: _FIRST_PROFILE_ID + connector})


def ask_for_transactions(version: Version, evse: int) -> Request:
    """The call that reveals transactions under way: in 1.6 all, and in 2.0.1 this EVSE's."""
    if version == "1.6":
        return Request("TriggerMessage", {"requestedMessage": "StatusNotification"})
    return Request("TriggerMessage", {"requestedMessage": "TransactionEvent", "evse": {"id": evse}})


def ask_for_meter(version: Version, connector: int) -> Request:
    """The call that asks for a connector's meter values now."""
    where: Json = {"connectorId": connector} if version == "1.6" else {"evse": {"id": connector}}
    return Request("TriggerMessage", {"requestedMessage": "MeterValues", **where})
