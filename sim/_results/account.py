"""Draws up the result of a finished negotiation."""

from collections import defaultdict
from collections.abc import Sequence
from importlib.metadata import version
from math import exp, log

import numpy as np

from ...errors import AlgorithmError, EvswarmError
from ...protocol._profile import Profile
from ...protocol._rounds.plan import Plan
from ...protocol._rounds.progress import Agreement, Member
from ...protocol._wire.messages import BEST_RESPONSE
from ...protocol._wire.rules import Rules
from ...transformer._cables import Outlet
from ...transformer._physics import Floats, log_sum_exp
from .._scenario.night import Night
from .._scenario.street import phase_warnings
from .overload import overload_of, overload_warnings
from .result import Charge, Comparison, Fault, Outcome, Result, Signalling
from .street import StreetView, street_night, street_outcome, street_view
from .street_wording import cables_advice, street_warnings
from .wording import answering_evs, counted

_LOG_LARGEST_DOUBLE = 709.0

_Draws = Sequence[tuple[Outlet | None, Profile]]
"""Where each EV draws, if on a street, and what."""


def account(
    night: Night, agreement: Agreement, signalling: Signalling, faults: list[Fault], broker: str
) -> Result:
    """The result of a night that ended in this agreement."""
    plan, progress, members = night.plan, agreement.progress, agreement.schedule
    rules = plan.rules
    exogenous_kw = np.array(night.actual_w) / 1000
    draws = [(member.outlet, member.profile) for member in members.values()]
    agreed = _outcome_with(night, draws)
    return Result(
        evswarm_version=version("evswarm"),
        status=agreement.status,
        rounds=progress.round,
        turns=progress.turns,
        schedule=[_charge(ev_id, member, rules.slots) for ev_id, member in members.items()],
        unresponsive=agreement.unresponsive,
        never_came=agreement.never_came,
        departed=list(progress.departed),
        exogenous_kw=exogenous_kw.tolist(),
        load_kw=agreed.load_kw,
        hot_spot_c=agreed.hot_spot_c,
        ambient_c=rules.ambient_c[: rules.slots],
        slot_starts=[night.clock.slot_start(slot).isoformat() for slot in range(rules.slots)],
        slot_minutes=rules.slot_minutes,
        rated_kw=rules.plant.rated_kw,
        negotiation_seconds=progress.seconds,
        signalling=signalling,
        comparison=Comparison(
            no_evs=_outcome_with(night, []),
            plug_and_charge=_plug_and_charge(night, members),
            agreed=agreed,
        ),
        feeder=plan.feeder,
        broker=broker,
        mode=plan.mode if night.algorithm is None else "simultaneous",
        encoding=plan.encoding,
        qos=night.scenario.protocol.qos,
        mqtt_version=night.scenario.protocol.mqtt_version,
        seed=rules.seed,
        synthetic=night.synthetic,
        faults=faults,
        dropped=agreement.dropped,
        warnings=night.warnings
        + agreement.warnings
        + _warnings(agreement, plan, agreed)
        + _street_warnings(night, draws, agreed),
        algorithm=night.roles().wire_name or BEST_RESPONSE,
        custom_code=night.custom_code,
        errors=list(progress.errors.values()),
        street=_street_view(night, draws, agreed),
    )


def require_agreement(result: Result) -> Result:
    """The result, unless an algorithm failed, or the night had EVs and none stayed to the end."""
    if result.errors:
        raise AlgorithmError(result.errors[0])
    if answering_evs(result):
        return result
    if result.departed:
        raise EvswarmError("every EV left or fell silent before the end, so nothing was agreed")
    if result.schedule or result.never_came:
        raise EvswarmError("no EV answered, so nothing was agreed")
    return result


def negotiation_warnings(night: Night, result: Result) -> list[str]:
    """The result's warnings about the agents, less those about the inputs and the limits."""
    agreed = result.comparison.agreed
    others = night.warnings + overload_warnings(agreed.peak_hot_spot_c, agreed.overload)
    others += street_warnings(agreed.street) + cables_advice(night.scenario)
    return [warning for warning in result.warnings if warning not in others]


def outcome(rules: Rules, load_kw: Floats) -> Outcome:
    """What that load does to the transformer."""
    physics, slot_hours = rules.plant.physics(), rules.slot_minutes / 60
    ambient_c = np.array(rules.ambient_c[: rules.slots])
    hot_spot_c = physics.hot_spot_c(load_kw, ambient_c, slot_hours, rules.initial_oil_c)
    oil_c = physics.oil_c(load_kw, ambient_c, slot_hours, rules.initial_oil_c)
    log_ageing = log_sum_exp(physics.log_ageing(hot_spot_c)) + log(slot_hours)
    return Outcome(
        load_kw=load_kw.tolist(),
        hot_spot_c=hot_spot_c.tolist(),
        peak_load_kw=float(load_kw[np.abs(load_kw).argmax()]),
        peak_hot_spot_c=float(hot_spot_c.max()),
        ageing_hours=exp(log_ageing) if log_ageing < _LOG_LARGEST_DOUBLE else None,
        log10_ageing_hours=log_ageing / log(10),
        losses_kwh=float(physics.losses_kw(load_kw).sum()) * slot_hours,
        overload=overload_of(hot_spot_c, oil_c, load_kw / physics.rated_kw, slot_hours),
    )


def _plug_and_charge(night: Night, members: dict[str, Member]) -> Outcome | None:
    """An EV in another program shows its arrival only if it first announces that as its start."""
    rules = night.plan.rules
    arrivals = {vehicle.id: vehicle.need.arrival for vehicle in night.vehicles}
    if rules.initial != "arrival" and not members.keys() <= arrivals.keys():
        return None
    firsts = [
        (ev.outlet, ev.first.moved_to(arrivals.get(ev_id, ev.first.start)))
        for ev_id, ev in members.items()
    ]
    return _outcome_with(night, firsts)


def _outcome_with(night: Night, draws: _Draws) -> Outcome:
    load_w = np.array(night.actual_w)
    for _, profile in draws:
        load_w[profile.span] += profile.watts
    transformer = outcome(night.plan.rules, load_w / 1000)
    if night.street is None or (limits := night.scenario.grid) is None:
        return transformer
    clock, flows = night.clock, night.street.with_evs(*_by_outlet(draws, night.clock.slots))
    street = street_outcome(flows, limits, clock.slot_hours, clock.slot_start)
    losses_kwh = float(flows.losses_kw.sum()) * clock.slot_hours
    return transformer.model_copy(
        update={
            "losses_kwh": None if street.hours_unsolved else losses_kwh,
            "min_voltage_pu": street.value("min_voltage_pu"),
            "street": street_night(street, flows),
        }
    )


def _by_outlet(draws: _Draws, slots: int) -> tuple[list[Outlet], Floats]:
    """The outlets in use, and the kW as [slot, outlet]."""
    watts = defaultdict[Outlet, Floats](lambda: np.zeros(slots))
    for outlet, profile in draws:
        assert outlet, "on a street, the roster gives every EV an outlet"
        watts[outlet][profile.span] += profile.watts
    return list(watts), np.reshape([*watts.values()], (len(watts), slots)).T / 1000


def _street_view(night: Night, draws: _Draws, agreed: Outcome) -> StreetView | None:
    if night.street is None or agreed.street is None:
        return None
    return street_view(night.street, *_by_outlet(draws, night.clock.slots), agreed.street)


def _street_warnings(night: Night, draws: _Draws, agreed: Outcome) -> list[str]:
    if night.street is None:
        return []
    beyond = street_warnings(agreed.street)
    if beyond and draws and night.algorithm is None and night.costs.network is None:
        beyond += cables_advice(night.scenario)
    return phase_warnings(night.street.grid, (outlet for outlet, _ in draws if outlet)) + beyond


def _charge(ev_id: str, member: Member, night_slots: int) -> Charge:
    """A constant power is left for the result to spell out, if it has room."""
    profile, outlet = member.profile, member.outlet
    varies = min(profile.watts) != profile.peak_w
    return Charge(
        id=ev_id,
        start=profile.start,
        slots=profile.slots,
        power_kw=profile.mean_w / 1000,
        profile_kw=(profile.over(night_slots) / 1000).tolist() if varies else None,
        house=outlet.house if outlet else None,
        phase=outlet.phase if outlet else None,
    )


def _warnings(agreement: Agreement, plan: Plan, agreed: Outcome) -> list[str]:
    warnings, expected, progress = list[str](), plan.expected, agreement.progress
    if (came := len(progress.members) + len(progress.departed)) < expected:
        warnings.append(f"only {came} of the {expected} expected EVs came")
    elif came > expected > 0 and not plan.at_most:
        warnings.append(f"{came} EVs came, though {expected} were expected; all are in the result")
    if agreement.never_came:
        warnings.append(
            f"the figures leave out {counted(agreement.never_came, 'EV')} that never came,"
            " so the real load may be higher"
        )
    if left := len(progress.departed):
        warnings.append(f"the figures leave out {counted(left, 'EV')} that left before the commit")
    if silent := sum(member.silent for member in progress.members.values()):
        warnings.append(
            f"{silent} of the EVs stopped answering; their last announced load is counted"
        )
    return warnings + overload_warnings(agreed.peak_hot_spot_c, agreed.overload)
