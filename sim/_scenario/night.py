"""A scenario worked out into what the transformer and each EV are told."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from ...protocol._algorithms.best_response.modes import MODES
from ...protocol._limits import MAX_LOAD_KW, MAX_SLOTS
from ...protocol._need import Need
from ...protocol._rounds.plan import Plan
from ...protocol._rounds.roles import Roles
from ...protocol._wire.rules import Plant, Rules, Weights
from .._caveats import Caveat, caveats
from .algorithms import Choice, ResolvedAlgorithm, custom_code_of, resolve
from .clock import NightClock
from .conditions import Conditions, NightConditions, limit_kw
from .costs import Costs, checked
from .fleet import night_ids, rounding_of, session_warnings, unmet_warnings, with_count
from .forecast import forecast
from .links import crowding_s, link_of, turn_bytes
from .scenario import Scenario
from .street import check_game, street_of
from .unused_keys import ONE_NIGHT, Usage, unused_key_warnings
from .vehicles import Vehicle, vehicles

if TYPE_CHECKING:
    from .._grid.loaded import LoadedStreet


@dataclass(frozen=True)
class Night:
    """All that is needed to play one night, and to account for it afterwards."""

    scenario: Scenario
    clock: NightClock
    plan: Plan
    vehicles: list[Vehicle]
    """The EVs that this run simulates."""
    costs: Costs
    synthetic: list[str]
    warnings: list[str]
    actual_w: list[int]
    """The other demand as it turns out. The plan holds its forecast."""
    algorithm: ResolvedAlgorithm
    street: "LoadedStreet | None" = None
    """Under the actual demand. None also in a year, whose power flows are solved all at once."""

    @property
    def custom_code(self) -> list[str]:
        """The user's own code that takes part."""
        return custom_code_of(self.costs, self.algorithm)

    def roles(self, *, scored: bool = False) -> Roles:
        """The algorithm for the agents. If `scored`, best response notes its costs for a trace."""
        return self.algorithm.roles(self.scenario, self.costs.network, self if scored else None)

    def private_cost(self, ev_id: str, start: int) -> float | None:
        """An EV's own cost of that start, or None where it is not known."""
        vehicle = self._vehicles_by_id.get(ev_id)
        if vehicle is None:
            return None if self.plan.rules.beta else 0.0
        need = vehicle.need
        if need.private_cost is None:
            return 0.0
        return need.private_cost[start - need.arrival] if start in need.starts else None

    def pays(self, ev_id: str, cost: float) -> float:
        """What an EV pays for that cost: the paper's f_i."""
        if pricing := self.costs.pricing:
            return pricing(ev_id, cost)
        vehicle = self._vehicles_by_id.get(ev_id)
        return vehicle.pays(cost) if vehicle else cost

    @cached_property
    def _vehicles_by_id(self) -> dict[str, Vehicle]:
        return {vehicle.id: vehicle for vehicle in self.vehicles}


def prepare(
    scenario: Scenario,
    costs: Costs | None = None,
    *,
    algorithm: Choice | ResolvedAlgorithm = None,
    with_evs: bool = True,
    in_year: bool = False,
    usage: Usage = ONE_NIGHT,
) -> Night:
    """Work out the scenario's night, alone or as one of a year. Raises `InputError`.

    `usage` says which keys the command reads, so that the night warns of any other that is set.
    """
    costs, algorithm = checked(costs or Costs()), resolve(algorithm)
    if not algorithm.picks_starts and costs != Costs():
        raise InputError("custom costs are for best response: an Algorithm brings its own")
    conditions = Conditions(scenario, as_year=in_year)
    scenario = algorithm.with_round_limit(with_count(conditions.scenario))
    clock = NightClock.of(scenario.night)
    tonight = conditions.night(clock)
    fleet = vehicles(scenario, clock, tonight.prices, costs) if with_evs else []
    plan = _plan(scenario, clock, forecast(scenario, conditions, clock, tonight), fleet)
    if algorithm.picks_starts:
        check_game(scenario)
        check_mode(plan, [ev.need for ev in fleet], costs)
    actual_w = tonight.exogenous_w[: clock.slots]
    actual = clock.start_s, clock.slot_s, np.array(actual_w) / 1000
    street = None if in_year else conditions.street(*actual)
    assumed = conditions.warnings + session_warnings(scenario, [clock])
    warnings = caveats("inputs", assumed) + _need_warnings(scenario, clock, fleet)
    if scenario.demand.file and "initial_oil_c" not in scenario.transformer.model_fields_set:
        hot_oil = (
            f"the oil starts at {tonight.initial_oil_c:g} °C, as at rated load;"
            ' transformer.initial_oil_c = "year" takes it from your data'
        )
        warnings.append(Caveat(hot_oil, "inputs"))
    warnings += unused_key_warnings(scenario, algorithm, usage)
    return Night(
        scenario,
        clock,
        plan,
        fleet,
        costs,
        conditions.synthetic,
        warnings,
        actual_w,
        algorithm,
        street,
    )


def rules_of(scenario: Scenario, tonight: NightConditions) -> Rules:
    """What every EV is told about this night."""
    slots = scenario.night.slots
    tail_w = tonight.exogenous_w[slots:]
    if tail_w and scenario.game.window == "own":
        raise InputError('game.tail_hours needs game.window = "night": an own window has no tail')
    if len(tail_w) > MAX_SLOTS:
        raise InputError(f"game.tail_hours makes {len(tail_w)} slots; the limit is {MAX_SLOTS}")
    if max(map(abs, tonight.exogenous_w)) > 1000 * MAX_LOAD_KW:
        raise InputError(f"demand is beyond the limit of {MAX_LOAD_KW:g} kW")
    return Rules(
        **scenario.game.model_dump(include=set(Weights.model_fields)),
        seed=scenario.seed,
        slots=slots,
        slot_minutes=scenario.night.slot_minutes,
        plant=Plant(**scenario.transformer.model_dump(include=set(Plant.model_fields))),
        initial_oil_c=tonight.initial_oil_c,
        ambient_c=tonight.ambient_c,
        tail_kw=[watts / 1000 for watts in tail_w],
    )


def _need_warnings(scenario: Scenario, clock: NightClock, fleet: list[Vehicle]) -> list[str]:
    needed_kwh = [ev.need.total_w * clock.slot_hours / 1000 for ev in fleet]
    rounding = rounding_of([ev.asked_kwh for ev in fleet], needed_kwh)
    return unmet_warnings(ev.unmet_kwh for ev in fleet) + rounding.warnings(scenario.fleet)


def _plan(
    scenario: Scenario, clock: NightClock, tonight: NightConditions, fleet: list[Vehicle]
) -> Plan:
    game, protocol, ids = scenario.game, scenario.protocol, night_ids(scenario, clock)
    if len(ids) > protocol.max_evs:
        raise InputError(
            f"the fleet has {len(ids)} EVs, but protocol.max_evs is {protocol.max_evs}"
        )
    links = [ev.link for ev in fleet] or [link_of(scenario.network)]
    return Plan(
        rules=rules_of(scenario, tonight),
        exogenous_w=tuple(tonight.exogenous_w[: clock.slots]),
        feeder=protocol.feeder,
        starts_at=round(clock.start_s),
        mode=protocol.mode,
        encoding=protocol.encoding,
        order=game.order,
        delta=game.delta,
        max_rounds=game.max_rounds,
        standing_proposals=protocol.standing_proposals,
        listed=tuple(ids),
        expected=len(ids),
        max_evs=protocol.max_evs,
        turn_timeout_s=protocol.turn_timeout_s,
        round_trip_s=link_of(scenario.network).round_trip_s(turn_bytes(clock.slots)),
        airtime_s=crowding_s(links, clock.slots, protocol) / len(links),
        join_timeout_s=protocol.join_timeout_s,
        broker_timeout_s=protocol.broker_timeout_s,
        street=street_of(scenario),
        limit_kw=limit_kw(scenario, clock),
    )


def check_mode(plan: Plan, needs: list[Need], costs: Costs) -> None:
    """Raise `InputError` if best response cannot play these needs in the plan's mode."""
    powers = len({watts for need in needs for watts in need.watts})
    own_cost = costs.network is not None
    if lack := MODES[plan.mode].lack(plan.rules, plan.delta, powers=powers, own_cost=own_cost):
        raise InputError(f'protocol.mode = "{plan.mode}" needs {lack}')
