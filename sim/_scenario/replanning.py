"""How a scenario plans again as time passes, in live mode and in a simulation alike."""

from dataclasses import replace

from ...errors import InputError
from ...protocol._horizon import slots_over
from ...protocol._limits import MAX_SLOTS
from ...protocol._live.planner import Replanning
from ...protocol._rounds.plan import CLAIM_S, Plan
from .night import Night
from .nightly import Nightly
from .scenario import Scenario


def usual_plan(night: Night) -> Plan:
    """The settings that every plan shares."""
    return replace(night.plan, claim_s=CLAIM_S, quiet=not night.scenario.live.heartbeats)


def replanning_of(night: Night, slots: int) -> Replanning:
    """The keys of `[live]` and any limit on the load, for plans of so many slots."""
    scenario, limit_kw = night.scenario, night.plan.limit_kw
    if not float(60 * scenario.night.slot_minutes).is_integer():
        raise InputError(
            "night.slot_minutes must be a whole number of seconds in live mode and in simulate"
        )
    minutes = scenario.live.replan_minutes
    return Replanning(
        slots,
        newcomers_only=scenario.live.replan == "newcomers",
        every_s=None if minutes is None else 60 * minutes,
        limit_kw=None if limit_kw is None else Nightly(scenario.night, limit_kw),
        reseeds=not night.algorithm.picks_starts,
    )


def horizon_slots(scenario: Scenario) -> int:
    """How many slots `live.horizon_hours` makes."""
    slots = slots_over(3_600 * scenario.live.horizon_hours, 60 * scenario.night.slot_minutes)
    if slots > MAX_SLOTS:
        raise InputError(f"live.horizon_hours makes {slots} slots; the limit is {MAX_SLOTS}")
    return max(slots, 1)
