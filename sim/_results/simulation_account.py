"""Draws up the result of a simulation from its ledger."""

from collections import Counter
from dataclasses import dataclass
from importlib.metadata import version
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...agents._traffic import Tally
from ...protocol._horizon import DAY_S, Horizon, slots_over
from ...protocol._profile import Profile
from ...protocol._rounds.progress import NO_SESSION
from ...protocol._rounds.transformer import TransformerAgent
from ...protocol._street import usual_phases
from ...transformer._cables import Outlet
from .._caveats import Caveat
from .._scenario.fleet import Stay, rounding_of
from .._scenario.simulation import Simulation
from .._scenario.street import phase_warnings
from .assess import Background, assess, limit_warnings
from .ledger import early_warnings, shortfall_kwh, shortfall_warnings
from .low_current import low_current_warnings
from .outcome import Outcome
from .overload import overload_warnings
from .signalling import signalling_of
from .simulation import AgreedPlan, Baselines, SimulatedDay, SimulatedSession, SimulationResult
from .street_wording import cables_advice, street_warnings
from .wording import counted, hours_text


class PlanLog:
    """The plans in which some EV took part, and how often each warning was given of one."""

    def __init__(self, clock: Horizon) -> None:
        self.plans: list[AgreedPlan] = []
        self.warnings = Counter[str]()
        self._clock = clock

    def add(self, agent: TransformerAgent) -> None:
        members, progress = agent.schedule.members, agent.progress
        if not (
            evs := [ev_id for ev_id, member in members.items() if member.session != NO_SESSION]
        ):
            return
        agreement = agent.agreement()
        self.warnings.update(agreement.warnings)
        plan = AgreedPlan(
            slot=self._clock.slot_at(agent.plan.starts_at),
            evs=len(evs),
            newcomers=sum(ev_id not in agent.plan.history.last_plans_w for ev_id in evs),
            rounds=progress.round,
            status=agreement.status,
            seconds=round(progress.seconds, 6),
        )
        self.plans.append(plan)


class PlayedStay(NamedTuple):
    """What a car drew in each slot of its stay, and what its connection carried."""

    drawn: Profile
    possible_w: int = 0
    """The most of its need that its stay can give, in watts times slots."""
    ip_bytes: int | None = None
    went_alone: bool = False
    """Whether it ever chose a start by itself."""


@dataclass(frozen=True)
class PlayedWorld:
    """What happened in a world. `stays` is in the order of the simulation's."""

    stays: list[PlayedStay]
    plans: PlanLog
    ip_bytes_by_day: list[int | None]
    """All connections' bytes from the start to the end of each whole day."""


class Talk(NamedTuple):
    """A simulation's messages: as counted, as any real sockets saw them, and their faults."""

    tally: Tally
    on_sockets: Tally | None
    incidents: Counter[str]


def account_for_simulation(
    simulation: Simulation,
    played: PlayedWorld,
    broker: str,
    talk: Talk | None,
    foreseen: PlayedWorld | None,
) -> SimulationResult:
    """The result of a simulation, beside what its cars would have done if `foreseen`."""
    night, clock, scenario = simulation.first_night, simulation.clock, simulation.scenario
    background = _background_of(simulation)
    outlets = [_outlet(simulation, stay) for stay in simulation.stays]

    def outcome_of(profiles: list[Profile]) -> Outcome:
        draws = zip(outlets, profiles, strict=True)
        return assess(background, [(outlet, each) for outlet, each in draws if each.watts])

    outcome = outcome_of([stay.drawn for stay in played.stays])
    sessions = _sessions(simulation, played, outlets, with_bytes=talk is not None)
    baselines = Baselines(
        no_evs=assess(background, []),
        plug_and_charge=outcome_of([_uncontrolled(stay) for stay in simulation.stays]),
        foresight=outcome_of([stay.drawn for stay in foreseen.stays]) if foreseen else None,
        foresight_unmet_kwh=foreseen and _unmet_kwh(_sessions(simulation, foreseen, outlets)),
    )
    warnings = simulation.warnings + _energy_warnings(simulation, played, sessions, talk)
    warnings += _planning_warnings(played, talk) + _load_warnings(simulation, outcome, outlets)
    if hours := baselines.no_evs.hours_above_limit_kw:
        text = (
            f"the demand without EVs is itself above transformer.limit_kw for {hours_text(hours)}"
        )
        warnings.append(Caveat(text, "load limit"))
    if foreseen:
        warnings += [f"with foresight, {each}" for each in _planning_warnings(foreseen, None)]
    return SimulationResult(
        evswarm_version=version("evswarm"),
        algorithm=night.algorithm.name,
        broker=broker,
        days=simulation.days,
        starts_at=clock.slot_start(0).isoformat(),
        timezone=scenario.night.timezone,
        slot_minutes=scenario.night.slot_minutes,
        rated_kw=background.physics.rated_kw,
        limit_kw=None if background.limit_kw is None else list(background.limit_kw),
        exogenous_kw=(background.demand_w / 1000).tolist(),
        ambient_c=background.ambient_c.tolist(),
        load_kw=outcome.load_kw,
        asked_kwh=round(sum(session.asked_kwh for session in sessions), 6),
        delivered_kwh=round(sum(session.delivered_kwh for session in sessions), 6),
        unmet_kwh=_unmet_kwh(sessions),
        replans=len(played.plans.plans),
        outcome=outcome,
        comparison=baselines,
        signalling=signalling_of(talk.tally) if talk else None,
        sessions=sessions,
        daily=_days(simulation, played, sessions, outcome, talk),
        plans=played.plans.plans,
        encoding=scenario.protocol.encoding,
        qos=scenario.protocol.qos,
        seed=scenario.seed,
        synthetic=night.synthetic,
        custom_code=night.custom_code,
        warnings=warnings,
    )


def _background_of(simulation: Simulation) -> Background:
    rules, clock, known = (
        simulation.first_night.plan.rules,
        simulation.clock,
        simulation.surroundings,
    )
    limit_kw = simulation.replanning.limit_kw
    return Background(
        clock,
        rules.plant.physics(),
        known.demand_w,
        known.ambient_c,
        rules.initial_oil_c,
        known.street,
        simulation.scenario.grid,
        limit_kw.over(clock.start_s, clock.slot_s, clock.slots).tolist() if limit_kw else None,
    )


def _phases(stay: Stay) -> int:
    return stay.phases or usual_phases(round(1000 * stay.power_kw))


def _outlet(simulation: Simulation, stay: Stay) -> Outlet | None:
    street = simulation.first_night.plan.street
    if street is None or stay.house is None:
        return None
    return street.cables.outlet(stay.house, _phases(stay))


def _uncontrolled(stay: Stay) -> Profile:
    """What the car draws if it charges from the moment that it really plugged in."""
    watts = stay.need.watts[stay.early_slots :]
    return Profile(stay.arrival, watts[: stay.departure - stay.arrival])


def _sessions(
    simulation: Simulation,
    played: PlayedWorld,
    outlets: list[Outlet | None],
    *,
    with_bytes: bool = False,
) -> list[SimulatedSession]:
    sessions = list[SimulatedSession]()
    for stay, outcome, outlet in zip(simulation.stays, played.stays, outlets, strict=True):
        delivered_kwh = sum(outcome.drawn.watts) * simulation.clock.slot_hours / 1000
        session = SimulatedSession(
            id=stay.id,
            arrival=stay.arrival,
            departure=stay.departure,
            power_kw=stay.power_kw,
            asked_kwh=round(stay.asked_kwh, 9),
            delivered_kwh=round(delivered_kwh, 9),
            unmet_kwh=round(shortfall_kwh(stay.asked_kwh, delivered_kwh), 9),
            drawn_kw=[watts / 1000 for watts in outcome.drawn.watts],
            agreed=not outcome.went_alone,
            ip_bytes=(outcome.ip_bytes or 0) if with_bytes else None,
            house=outlet.house if outlet else None,
            phase=outlet.phase if outlet else None,
        )
        sessions.append(session)
    return sessions


def _unmet_kwh(sessions: list[SimulatedSession]) -> float:
    return round(sum(session.unmet_kwh for session in sessions), 6)


def _days(
    simulation: Simulation,
    played: PlayedWorld,
    sessions: list[SimulatedSession],
    outcome: Outcome,
    talk: Talk | None,
) -> list[SimulatedDay]:
    clock = simulation.clock
    count = max(slots_over(clock.slots * clock.slot_s, DAY_S), 1)
    firsts = [slots_over(day * DAY_S, clock.slot_s) for day in range(count)]
    firsts = [first for first in firsts if first < clock.slots]

    def by_day(slots: list[int], weights: list[float] | None = None) -> list[float]:
        days = np.searchsorted(firsts, slots, side="right") - 1
        return np.bincount(days.astype(np.int64), weights, minlength=len(firsts)).tolist()

    arrivals = [session.arrival for session in sessions]
    arrived, replans = by_day(arrivals), by_day([plan.slot for plan in played.plans.plans])
    unmet_kwh = by_day(arrivals, [session.unmet_kwh for session in sessions])
    ev_kw = np.array(outcome.load_kw) - simulation.surroundings.demand_w / 1000
    ip_bytes: list[int | None] = [None] * len(firsts)
    if talk:
        so_far = [size or 0 for size in played.ip_bytes_by_day[: len(firsts) - 1]]
        ip_bytes = [b - a for a, b in pairwise([0, *so_far, talk.tally.modelled_ip_bytes])]
    return [
        SimulatedDay(
            starts_at=clock.slot_start(first).isoformat(),
            sessions=round(arrived[day]),
            drawn_kwh=round(float(ev_kw[first:after].sum()) * clock.slot_hours, 6),
            unmet_kwh=round(unmet_kwh[day], 6),
            peak_load_kw=max(outcome.load_kw[first:after], key=abs),
            peak_hot_spot_c=max(outcome.hot_spot_c[first:after]),
            replans=round(replans[day]),
            ip_bytes=ip_bytes[day],
        )
        for day, (first, after) in enumerate(pairwise([*firsts, clock.slots]))
    ]


def _energy_warnings(
    simulation: Simulation, played: PlayedWorld, sessions: list[SimulatedSession], talk: Talk | None
) -> list[str]:
    algorithm, stays = simulation.first_night.algorithm, simulation.stays
    slot_kwh_per_w = simulation.clock.slot_hours / 1000
    asked_kwh = [stay.asked_kwh for stay in stays]
    possible_kwh = [stay.possible_w * slot_kwh_per_w for stay in played.stays]
    no_time_kwh = list(map(shortfall_kwh, asked_kwh, possible_kwh))
    withheld_kwh = map(shortfall_kwh, (session.unmet_kwh for session in sessions), no_time_kwh)
    cause = f"{algorithm.name} leaves"
    if not algorithm.may_fall_short:
        cause = "plans that came late leave"
    elif talk and (talk.incidents or any(stay.went_alone for stay in played.stays)):
        cause = f"plans that came late, or else {algorithm.name}, leave"
    warnings = shortfall_warnings("stays that are too short leave", "session", no_time_kwh)
    warnings += shortfall_warnings(cause, "session", withheld_kwh)
    warnings += rounding_of(asked_kwh, possible_kwh).warnings(simulation.scenario.fleet)
    early_kwh = [stay.early_w * slot_kwh_per_w for stay in stays if stay.early_slots]
    warnings += early_warnings(early_kwh)
    if algorithm.varies_power:
        each = zip(played.stays, stays, strict=True)
        draws = [(own.drawn, _phases(stay)) for own, stay in each if own.drawn.watts]
        warnings += low_current_warnings(algorithm.name, draws)
    return warnings


def _planning_warnings(played: PlayedWorld, talk: Talk | None) -> list[str]:
    warnings = [
        f"{warning} (in {counted(plans, 'plan')})"
        for warning, plans in played.plans.warnings.most_common()
    ]
    if alone := sum(stay.went_alone for stay in played.stays):
        warnings.append(
            f"in {counted(alone, 'session')} the car chose a start by itself, as no plan came in"
            " time or its charge is longer than live.horizon_hours"
        )
    if talk is None:
        return warnings
    if talk.incidents:
        told = ", ".join(f"{what} ({count:,})" for what, count in talk.incidents.most_common())
        warnings.append(f"the transformer met with these faults: {told}")
    if talk.on_sockets:
        counted_bytes, real_bytes = map(_bytes_but_keep_alives, (talk.tally, talk.on_sockets))
        if counted_bytes != real_bytes:
            warnings.append(
                f"the counts are those of Mosquitto 2.0 without logins: they have {counted_bytes:,}"
                f" bytes of MQTT besides keep-alives, where the sockets had {real_bytes:,}"
            )
    return warnings


def _bytes_but_keep_alives(tally: Tally) -> int:
    kept_alive = sum(
        counts[2] for row, counts in tally.overhead.items() if row.kind == "keep_alive"
    )
    return tally.totals.mqtt_bytes - kept_alive


def _load_warnings(
    simulation: Simulation, outcome: Outcome, outlets: list[Outlet | None]
) -> list[str]:
    warnings = limit_warnings(outcome) + overload_warnings(
        outcome.peak_hot_spot_c, outcome.overload
    )
    if (street := simulation.surroundings.street) is None:
        return warnings
    beyond = street_warnings(outcome.street)
    if beyond and outlets:
        night = simulation.first_night
        beyond += cables_advice(simulation.scenario, night.algorithm, night.costs)
    return warnings + phase_warnings(street.grid, filter(None, outlets)) + beyond
