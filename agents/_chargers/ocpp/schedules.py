"""Charging schedules, and the forms in which a charger may take them."""

import datetime as dt
import math
from dataclasses import dataclass
from typing import Literal

from ..._bridge.terms import Current, Order

RateUnit = Literal["A", "W"]

# A charger whose clock lags must still find the schedule begun.
BACK_DATE_S = 60


@dataclass(frozen=True)
class ChargingSchedule:
    """When a charging profile allows charging. Outside it there is no limit.

    `periods` says, from each offset in seconds after `start_s`, what to offer, with None for a
    hold. `start_s` and `lapses_s` are Unix times, by the charger's clock.
    """

    start_s: int
    periods: tuple[tuple[int, Current | None], ...]
    lapses_s: int | None = None


@dataclass(frozen=True)
class Form:
    """One way to express an order as a charging profile.

    If `whole`, the charger ends a hold on time by itself. Otherwise it gets one limit at a time.
    """

    whole: bool
    purpose: Literal["TxProfile", "TxDefaultProfile"] = "TxProfile"
    kind: Literal["Absolute", "Relative"] = "Absolute"

    def __str__(self) -> str:
        return "whole" if self.whole else f"edges, {self.kind} {self.purpose}"


# Best first: a default profile outlives the session.
FORMS = (
    Form(whole=True),
    Form(whole=False),
    Form(whole=False, kind="Relative"),
    Form(whole=False, purpose="TxDefaultProfile"),
    Form(whole=False, purpose="TxDefaultProfile", kind="Relative"),
)


def schedule_for(
    order: Order, form: Form, now_s: float, hold_s: float, ahead_s: float
) -> ChargingSchedule:
    """The order as a schedule, for a charger whose clock is `ahead_s` ahead of ours.

    A hold with no known end, and a single limit, lapse after `hold_s`, so that a bridge that dies
    leaves no car uncharged. A reduced current ends just as a hold does. A future start would not do
    for a hold: before it there is no limit.
    """
    start = math.floor(now_s + ahead_s) - BACK_DATE_S

    def offset(time_s: float) -> int:
        return math.ceil(max(time_s, now_s) + ahead_s) - start

    periods, lapses_s = [(0, order.current if order.on else None)], order.lapses_s
    if form.whole and order.holds_back:
        resumes_s = order.resumes_s or min(now_s + hold_s, lapses_s)
        periods.append((offset(resumes_s), order.full_current))
        if lapses_s < math.inf:
            lapses_s = max(lapses_s if order.resumes_s else 0, resumes_s + 1, now_s + 1)
    elif not form.whole and (order.holds_back or lapses_s < math.inf):
        lapses_s = min(now_s + hold_s, lapses_s)
    lapses = start + offset(lapses_s) if lapses_s < math.inf else None
    return ChargingSchedule(start, tuple(periods), lapses)


def utc(unix_s: float) -> str:
    """The time as OCPP writes it, with Z and never an offset, which MicroOcpp ignores."""
    return dt.datetime.fromtimestamp(int(unix_s), dt.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
