"""Draws up the result of a finished negotiation."""

from collections.abc import Mapping
from importlib.metadata import version

import numpy as np

from ...errors import AlgorithmError, EvswarmError
from ...protocol._profile import Profile
from ...protocol._rounds.plan import Plan
from ...protocol._rounds.progress import Agreement, Member
from ...transformer._cables import Outlet
from .._caveats import LOAD_TOPICS, SCENARIO_TOPICS, apart_from
from .._scenario.night import Night
from .._scenario.street import phase_warnings
from .assess import Background, Draws, assess, by_outlet, limit_warnings
from .ledger import NightLedger, ledger_of
from .outcome import Outcome
from .overload import overload_warnings
from .result import Charge, Comparison, Fault, Result, answering_evs
from .street import StreetView, street_view
from .street_wording import cables_advice, street_warnings
from .traffic import Signalling
from .wording import counted


def account(
    night: Night,
    agreement: Agreement,
    signalling: Signalling,
    faults: list[Fault],
    broker: str,
    fallbacks: Mapping[str, Profile],
) -> Result:
    """The result of a night that ended in this agreement.

    `fallbacks` has what each simulated EV draws that did not take the profile committed to it.
    """
    plan, progress, members = night.plan, agreement.progress, agreement.schedule
    rules, background = plan.rules, _background_of(night)
    ledger = ledger_of(night, agreement, fallbacks)
    draws = [(member.outlet, ledger.drawn[ev_id]) for ev_id, member in members.items()]
    agreed = assess(background, draws)
    return Result(
        evswarm_version=version("evswarm"),
        status=agreement.status,
        rounds=progress.round,
        turns=progress.turns,
        schedule=[
            _charge(ev_id, *draw, rules.slots) for ev_id, draw in zip(members, draws, strict=True)
        ],
        unresponsive=agreement.unresponsive,
        never_came=agreement.never_came,
        departed=list(progress.departed),
        exogenous_kw=(background.demand_w / 1000).tolist(),
        load_kw=agreed.load_kw,
        hot_spot_c=agreed.hot_spot_c,
        ambient_c=rules.ambient_c[: rules.slots],
        slot_starts=[night.clock.slot_start(slot).isoformat() for slot in range(rules.slots)],
        slot_minutes=rules.slot_minutes,
        rated_kw=rules.plant.rated_kw,
        negotiation_seconds=progress.seconds,
        signalling=signalling,
        comparison=Comparison(
            no_evs=assess(background, []),
            plug_and_charge=_plug_and_charge(night, background, members),
            agreed=agreed,
        ),
        feeder=plan.feeder,
        broker=broker,
        mode=plan.mode if night.algorithm.picks_starts else "simultaneous",
        encoding=plan.encoding,
        qos=night.scenario.protocol.qos,
        mqtt_version=night.scenario.protocol.mqtt_version,
        seed=rules.seed,
        synthetic=night.synthetic,
        faults=faults,
        dropped=agreement.dropped,
        warnings=night.warnings
        + agreement.warnings
        + ledger.warnings
        + _warnings(agreement, plan, ledger, agreed)
        + _street_warnings(night, draws, agreed),
        algorithm=night.algorithm.name,
        custom_code=night.custom_code,
        errors=list(progress.errors.values()),
        street=_street_view(night, draws, agreed),
        unmet_kwh=ledger.unmet_kwh,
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


def negotiation_warnings(result: Result) -> list[str]:
    """The result's warnings about the agents, less those about the inputs, loads and currents."""
    return apart_from(result.warnings, *SCENARIO_TOPICS, "needs", *LOAD_TOPICS, "low current")


def _background_of(night: Night) -> Background:
    rules = night.plan.rules
    return Background(
        night.clock,
        rules.plant.physics(),
        np.array(night.actual_w),
        np.array(rules.ambient_c[: rules.slots]),
        rules.initial_oil_c,
        night.street,
        night.scenario.grid,
        night.plan.limit_kw,
    )


def _plug_and_charge(
    night: Night, background: Background, members: dict[str, Member]
) -> Outcome | None:
    """An EV in another program shows its arrival only if it first announces that as its start."""
    simulated = {vehicle.id: vehicle.uncontrolled for vehicle in night.vehicles}
    if night.plan.rules.initial != "arrival" and not members.keys() <= simulated.keys():
        return None
    return assess(
        background, [(ev.outlet, simulated.get(ev_id, ev.first)) for ev_id, ev in members.items()]
    )


def _street_view(night: Night, draws: Draws, agreed: Outcome) -> StreetView | None:
    if night.street is None or agreed.street is None:
        return None
    return street_view(night.street, *by_outlet(draws, night.clock.slots), agreed.street)


def _street_warnings(night: Night, draws: Draws, agreed: Outcome) -> list[str]:
    if night.street is None:
        return []
    beyond = street_warnings(agreed.street)
    if beyond and draws:
        beyond += cables_advice(night.scenario, night.algorithm, night.costs)
    return phase_warnings(night.street.grid, (outlet for outlet, _ in draws if outlet)) + beyond


def _charge(ev_id: str, outlet: Outlet | None, profile: Profile, night_slots: int) -> Charge:
    """A constant power is left for the result to spell out, if it has room."""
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


def _warnings(agreement: Agreement, plan: Plan, ledger: NightLedger, agreed: Outcome) -> list[str]:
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
    if silent := sum(
        ev.silent and ledger.drawn[ev_id] == ev.profile for ev_id, ev in progress.members.items()
    ):
        warnings.append(
            f"{silent} of the EVs stopped answering; their last announced load is counted"
        )
    warnings += limit_warnings(agreed)
    return warnings + overload_warnings(agreed.peak_hot_spot_c, agreed.overload)
