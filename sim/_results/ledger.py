"""What the cars of one night really draw, which is not always what was agreed."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from ...protocol._profile import Profile
from ...protocol._rounds.progress import Agreement, Member
from ...protocol._street import usual_phases
from .._caveats import Caveat
from .._scenario.night import Night
from .._scenario.vehicles import Vehicle
from .low_current import low_current_warnings
from .wording import counted

# A shortfall below a watt-hour is only the rounding of a profile to whole watts.
LEAST_SHORT_KWH = 0.001


class NightLedger(NamedTuple):
    """Each member's draw by id, the energy that they all go without, and what to tell the user."""

    drawn: dict[str, Profile]
    unmet_kwh: float
    warnings: list[str]


def ledger_of(night: Night, agreement: Agreement, fallbacks: Mapping[str, Profile]) -> NightLedger:
    """A simulated EV draws what it decided to. Any other is taken to draw what was agreed."""
    members, slot_kwh_per_w = agreement.schedule, night.clock.slot_hours / 1000
    vehicles = {vehicle.id: vehicle for vehicle in night.vehicles}
    drawn = {ev_id: fallbacks.get(ev_id, member.profile) for ev_id, member in members.items()}
    warnings = _deviation_warnings(agreement, drawn, fallbacks)
    unmet_kwh, withheld_kwh = list[float](), list[float]()
    for ev_id, member in members.items():
        needed_kwh = sum(member.first.watts) * slot_kwh_per_w
        given_kwh = sum(drawn[ev_id].watts) * slot_kwh_per_w
        vehicle = vehicles.get(ev_id)
        unmet_kwh.append(shortfall_kwh(vehicle.asked_kwh if vehicle else needed_kwh, given_kwh))
        # What a stay is too short for has a warning already, among those about the fleet.
        withheld_kwh.append(min(shortfall_kwh(needed_kwh, given_kwh), unmet_kwh[-1]))
        if vehicle and night.algorithm.is_uncontrolled:
            drawn[ev_id] = vehicle.uncontrolled
    warnings += shortfall_warnings(f"{night.algorithm.name} leaves", "EV", withheld_kwh)
    if night.algorithm.varies_power:
        draws = ((drawn[ev_id], _phases(ev, vehicles.get(ev_id))) for ev_id, ev in members.items())
        warnings += low_current_warnings(night.algorithm.name, draws)
    early_w = [sum(ev.need.watts[: ev.early_slots]) for ev in night.vehicles if ev.early_slots]
    warnings += early_warnings([watts * slot_kwh_per_w for watts in early_w])
    return NightLedger(drawn, round(sum(unmet_kwh), 6), warnings)


def shortfall_kwh(asked_kwh: float, given_kwh: float) -> float:
    """What a car goes without."""
    short_kwh = asked_kwh - given_kwh
    return short_kwh if short_kwh >= LEAST_SHORT_KWH else 0.0


def shortfall_warnings(cause: str, noun: str, shortfalls_kwh: Iterable[float]) -> list[str]:
    """A warning such as "llf leaves 2 EVs short, by 3.5 kWh in all", if any car is short."""
    if not (short_kwh := [kwh for kwh in shortfalls_kwh if kwh]):
        return []
    total = f"{sum(short_kwh):,.1f}" if sum(short_kwh) >= 0.1 else f"{sum(short_kwh):.3f}"
    text = f"{cause} {counted(len(short_kwh), noun)} short, by {total} kWh in all"
    return [Caveat(text, "shortfall")]


def _phases(member: Member, vehicle: Vehicle | None) -> int:
    if member.outlet:
        return len(member.outlet.phase)
    if vehicle:
        return vehicle.need.phases or usual_phases(vehicle.need.power_w)
    return usual_phases(member.first.peak_w)


def _deviation_warnings(
    agreement: Agreement, drawn: Mapping[str, Profile], fallbacks: Mapping[str, Profile]
) -> list[str]:
    members, warnings = agreement.schedule, list[str]()
    if deviating := sum(drawn[ev_id] != member.profile for ev_id, member in members.items()):
        warnings.append(
            f"{deviating} of the EVs refused the profile that was committed, or never got it;"
            " the figures have what they drew instead"
        )
    unknown = [ev_id for ev_id in agreement.assigned if ev_id in members and ev_id not in fallbacks]
    if unsure := sum(not members[ev_id].confirmed for ev_id in unknown):
        warnings.append(
            f"{unsure} of the EVs never accepted the profile assigned, though it is counted;"
            " an EV refuses one that leaves its stay"
        )
    return warnings


def early_warnings(drawn_kwh: list[float]) -> list[str]:
    """A warning of what each of some cars draws before the night under plug and charge."""
    if not drawn_kwh:
        return []
    text = (
        f"under plug and charge, {counted(len(drawn_kwh), 'EV')} that plugged in before the night"
        f" drew {sum(drawn_kwh):,.1f} kWh before it began, which is in none of its figures"
    )
    return [Caveat(text, "early charging")]
