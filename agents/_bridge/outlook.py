"""What the driver is told: whether the car will have its energy, and if not, why."""

from typing import NamedTuple

from .meter_check import TOLERANCE
from .session import ChargingSession

_LEAST_SHORT_WH = 50.0

SILENT = "the charger has gone silent: its power or its link may be cut"
ASLEEP = "the car has not begun to draw: it is full or asleep, or the charger withholds power"
STOPPED = "the car has stopped drawing, and may be full"
SUPPLY = "the site's supply is shared with other cars"
GAVE_WAY = "its share of the supply has gone to another car"
LOAD_LIMIT = "the transformer's limit on its load leaves too little for this car"
SLOW = "the car draws less than it is offered"
NO_TIME = "there is too little time before the departure"
NO_METER = "the charger reports no energy, so it stays on until the departure"
UNSURE = "another car may have come while the charger was out of reach, so it stays on"
DEMONSTRATION = "the feeder's clock is sped up, so windows are too short for real energy"


class Outlook(NamedTuple):
    """What a car will lack even if it charges from now on, and what stands in its way."""

    short_wh: float = 0.0
    problem: str = ""


def is_short(missing_wh: float, asked_kwh: float) -> bool:
    """Whether this is more than a meter's rounding."""
    return missing_wh >= min(_LEAST_SHORT_WH, 20 * asked_kwh)


def outlook(session: ChargingSession, time_s: float, *, absent: bool) -> Outlook:
    """The outlook at this time. If `absent`, its charger has yet to come back after a restart."""
    saved, missing_wh, window = session.saved, session.missing_wh, session.agent.plan
    if session.agent.clock.scale > 1:
        return Outlook(0.0, DEMONSTRATION)
    if not is_short(missing_wh, saved.goal.energy_kwh):
        return Outlook(0.0, UNSURE if saved.unsure and time_s < saved.departs_s else "")
    wanted_amps = session.wanted_amps
    power_w: float = session.power_w_at(session.share_amps or wanted_amps)
    if not (session.order and session.order.reduced_from):
        power_w = min(power_w, session.check.mean_w)
    if session.order is None and session.check.draw:  # it is released, and may draw anything
        power_w = session.check.draw.power_w
    begun = window is not None and saved.phase == "charging"
    # What the meter has not reported is taken as planned: it has its own warning.
    mute = session.mute
    from_s = max(window.start_s, saved.count.heard_s or 0) if window and begun and mute else time_s
    if begun and session.power_w and not session.silent:
        from_s = saved.count.heard_s or time_s
    short_wh = missing_wh - power_w * max(saved.departs_s - from_s, 0) / 3600
    short_wh = short_wh if is_short(short_wh, saved.goal.energy_kwh) else 0.0
    crowded = not session.share_amps or (short_wh and session.share_amps < wanted_amps)
    if crowded:
        short_wh = min(short_wh or missing_wh, missing_wh - session.best_wh)
        short_wh = short_wh if is_short(short_wh, saved.goal.energy_kwh) else 0.0
    withheld_wh = session.withheld_wh
    # With no meter, only the plan can tell what a car under a limit has had.
    withheld = is_short(withheld_wh, saved.goal.energy_kwh) and (mute or withheld_wh > short_wh)
    short_wh = withheld_wh if withheld else short_wh
    if session.hindrance or absent or (session.silent and not session.reached):
        return Outlook(short_wh, session.hindrance or SILENT)
    if saved.stalled:
        cause = STOPPED if saved.draw else ASLEEP
        return Outlook(short_wh, cause if session.share_amps else f"{cause}; {GAVE_WAY}")
    # A car that the limit has held back ends up short of time, but the limit stays the cause.
    if withheld or (short_wh and saved.why_short == LOAD_LIMIT):
        return Outlook(short_wh, LOAD_LIMIT)
    if crowded:
        return Outlook(short_wh, SUPPLY)
    if short_wh:
        slow = power_w < (1 - TOLERANCE) * saved.goal.current.power_w
        return Outlook(short_wh, SLOW if slow else NO_TIME)
    unmetered = window and mute and (begun if session.metered else time_s >= window.end_s)
    return Outlook(0.0, NO_METER if unmetered else "")
