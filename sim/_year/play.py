"""Plays every night under a policy, and lays the charging on the year's true demand."""

import datetime as dt
import importlib
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, TypeGuard
from zoneinfo import ZoneInfo

import numpy as np

from ...agents._mqtt.address import Credentials
from ...errors import InputError
from ...protocol._algorithms.best_response.modes import MODES
from ...protocol._algorithms.interface import Algorithm, name_of
from ...protocol._profile import Ints
from ...transformer._cables import Outlet
from ...transformer._lifetime import lifetime_at
from ...transformer._physics import Floats
from .._results.progress import progress_bar
from .._results.wording import counted
from .._scenario.algorithms import RIVALS, custom_code_of, resolve
from .._scenario.clock import NightClock
from .._scenario.conditions import Conditions, NightConditions
from .._scenario.costs import Costs
from .._scenario.fleet import session_warnings, stays, unmet_warnings
from .._scenario.forecast import forecast
from .._scenario.scenario import Scenario
from .._scenario.scenario_file import load_scenario
from .._scenario.street import phase_warnings
from .._scenario.unused_keys import MESSAGE_KEYS, Usage, unused_key_warnings
from .nights import Charging, Ending, Nights
from .policies import Policy

if TYPE_CHECKING:
    from .._grid.flow import Flows
    from .._grid.loaded import LoadedStreet

# Nights are solved in batches of this many EVs times slots, which bounds the memory.
_BATCH_CELLS = 300_000


@dataclass(frozen=True)
class Year:
    """A played year. `ambient_c`, `exogenous_kw` and `load_kw` cover days as well as nights."""

    scenario: Scenario
    policy: str
    """A built-in policy, or the name of the user's algorithm."""
    dates: list[dt.date]
    windows: Ints
    """[night, slot]: where each night's slots lie in the year."""
    ambient_c: Floats
    exogenous_kw: Floats
    load_kw: Floats
    evs: list[int]
    energy_kwh: Floats
    charging_cost: Floats
    endings: list[Ending] | None
    synthetic: list[str]
    warnings: list[str]
    custom_code: list[str]
    start_s: float
    """The Unix time at which slot 0 begins."""
    outlets: list[Outlet]
    """On a street, each one at which an EV ever draws."""
    outlet_kw: Floats
    """[slot, outlet]: what the EVs draw."""
    street: "LoadedStreet | None"
    first_oil_c: float

    @cached_property
    def flows(self) -> "Flows | None":
        """On a street, the power flow of every slot."""
        return self.street.with_evs(self.outlets, self.outlet_kw) if self.street else None

    def time_of(self, slot: int) -> dt.datetime:
        """When that slot of the year starts."""
        start_s = self.start_s + slot * 3_600 * self.slot_hours
        return dt.datetime.fromtimestamp(start_s, ZoneInfo(self.scenario.night.timezone))

    @property
    def slot_hours(self) -> float:
        """The length of a slot, in hours."""
        return self.scenario.night.slot_minutes / 60

    def hot_spot_c(self, load_kw: Floats) -> Floats:
        """The hot spot in °C in each slot of the year, under this load."""
        physics = self.scenario.transformer.physics()
        return physics.hot_spot_c(load_kw, self.ambient_c, self.slot_hours, self.first_oil_c)

    def lifetime_years(self, load_kw: Floats) -> float:
        """How many years the transformer lasts if every year has this load."""
        return lifetime_at(self.scenario.transformer.physics(), self.hot_spot_c(load_kw))

    def night_losses_kwh(self, *, with_evs: bool = True) -> Floats:
        """The losses during each night. NaN where a street's power flow does not converge."""
        if self.street and self.flows:
            losses_kw = (self.flows if with_evs else self.street.without_evs).losses_kw
        else:
            load_kw = self.load_kw if with_evs else self.exogenous_kw
            losses_kw = self.scenario.transformer.physics().losses_kw(load_kw)
        return losses_kw[self.windows].sum(axis=1) * self.slot_hours


class YearInputs:
    """All of a year but its EVs: the same for any policy, number of EVs or placement of them."""

    def __init__(self, scenario: Scenario) -> None:
        self.conditions = Conditions(_for_a_year(scenario), as_year=True)
        scenario, self.dates = self.conditions.scenario, self.conditions.dates()
        if not self.dates:
            raise InputError("the data covers no whole night")
        self.clocks = [NightClock.of(scenario.night, date) for date in self.dates]
        self.timeline = _timeline(self.conditions, self.clocks)
        self.forecasts = _forecasts(scenario, self.conditions, self.clocks)
        start_s, _, demand_kw, _ = self.timeline
        self.street = self.conditions.street(start_s, self.clocks[0].slot_s, demand_kw)


def play_year(
    scenario: Scenario,
    policy: Policy | Algorithm,
    *,
    broker: str | None = None,
    credentials: Credentials | None = None,
    costs: Costs | None = None,
    inputs: YearInputs | None = None,
) -> Year:
    """Play every night that the data covers: solved in batches, or negotiated over `broker`."""
    costs = costs or Costs()
    check_policy_takes(policy, broker, costs)
    inputs = inputs or YearInputs(scenario)
    conditions, dates, clocks = inputs.conditions, inputs.dates, inputs.clocks
    own = {"fleet": scenario.fleet, "grid": scenario.grid}
    given, scenario = scenario, conditions.scenario.model_copy(update=own)
    start_s, ambient_c, exogenous_kw, windows = inputs.timeline
    load_kw, slot_hours = exogenous_kw.copy(), clocks[0].slot_hours
    evs, energy_kwh, paid, endings = list[int](), list[Floats](), list[Floats](), list[Ending]()
    told, unmet_kwh = Counter[str](), list[float]()
    outlet_kw = defaultdict[Outlet, Floats](lambda: np.zeros(len(load_kw)))
    batch = _nights_at_once(scenario, clocks[0]) if is_solved(policy, scenario, broker) else 1
    with progress_bar("Nights", len(dates), transient=True) as advance:
        for first in range(0, len(dates), batch):
            part = slice(first, first + batch)
            fleets = [stays(scenario, clock) for clock in clocks[part]]
            nights = Nights(scenario, inputs.forecasts[part], fleets, costs)
            charging = _charge(policy, nights, dates[part], broker, credentials)
            np.add.at(load_kw, windows[part], charging.power_kw.sum(axis=1))
            _add_by_outlet(outlet_kw, nights, charging, windows[part])
            evs += map(len, nights.fleets)
            unmet_kwh += (ev.unmet_kwh for fleet in nights.fleets for ev in fleet if ev.unmet_kwh)
            energy_kwh.append(charging.power_kw.sum(axis=(1, 2)) * slot_hours)
            tariffs = nights.tariffs()
            paid.append((charging.power_kw * tariffs).sum(axis=(1, 2)) * slot_hours)
            endings += charging.endings or ()
            told.update(charging.warnings)
            advance(len(nights.fleets))
    warnings = [*dict.fromkeys(conditions.warnings), *session_warnings(scenario, clocks)]
    warnings += unmet_warnings(unmet_kwh)
    warnings += [
        f"{warning} (on {counted(nights, 'night')})" for warning, nights in told.most_common()
    ]
    solved = is_solved(policy, scenario, broker)
    usage = Usage("a year without a broker") if solved else Usage("a year", MESSAGE_KEYS)
    warnings += unused_key_warnings(given, resolve(policy), usage)
    name = policy if isinstance(policy, str) else name_of(policy)
    if inputs.street:
        warnings += phase_warnings(inputs.street.grid, outlet_kw)
    return Year(
        scenario,
        name,
        dates,
        windows,
        ambient_c,
        exogenous_kw,
        load_kw,
        evs,
        np.concatenate(energy_kwh),
        np.concatenate(paid),
        endings or None,
        conditions.synthetic,
        warnings,
        custom_code_of(costs, policy),
        start_s,
        list(outlet_kw),
        np.reshape([*outlet_kw.values()], (len(outlet_kw), len(load_kw))).T,
        inputs.street,
        conditions.first_oil_c,
    )


def check_policy_takes(policy: Policy | Algorithm, broker: str | None, costs: Costs) -> None:
    """Refuse a broker or custom costs that the policy would ignore."""
    if policy == "best-response":
        return
    if broker and isinstance(policy, str) and policy not in RIVALS:
        raise InputError(f"{policy} has no protocol, so it takes no `broker`")
    if custom_code_of(costs):
        name = policy if isinstance(policy, str) else name_of(policy)
        raise InputError(f"{name} would ignore `costs`: set `policy` to best-response")


def nights_of(
    scenario: Scenario,
    conditions: Conditions,
    clocks: Sequence[NightClock],
    costs: Costs | None = None,
) -> Nights:
    """The forecast and the fleet of each of these nights."""
    fleets = [stays(scenario, clock) for clock in clocks]
    return Nights(scenario, _forecasts(scenario, conditions, clocks), fleets, costs)


def _forecasts(
    scenario: Scenario, conditions: Conditions, clocks: Sequence[NightClock]
) -> list[NightConditions]:
    return [forecast(scenario, conditions, clock, conditions.night(clock)) for clock in clocks]


def charge_under(policy: Policy, nights: Nights) -> Charging:
    """What the policy decides for these nights, with no broker."""
    return importlib.import_module(f".{policy.replace('-', '_')}", __package__).charge(nights)


def is_solved(
    policy: Policy | Algorithm, scenario: Scenario, broker: str | None
) -> TypeGuard[Policy]:
    """Whether nights are solved without agents. Waves and users' algorithms have no such solver."""
    in_waves = policy == "best-response" and MODES[scenario.protocol.mode].in_waves
    return not (broker or in_waves or isinstance(policy, Algorithm))


def _charge(
    policy: Policy | Algorithm,
    nights: Nights,
    dates: Sequence[dt.date],
    broker: str | None,
    credentials: Credentials | None,
) -> Charging:
    if is_solved(policy, nights.scenario, broker):
        return charge_under(policy, nights)
    from .negotiated import charge

    return charge(nights, dates, policy, broker or "memory", credentials)


def _add_by_outlet(
    outlet_kw: Mapping[Outlet, Floats], nights: Nights, charging: Charging, windows: Ints
) -> None:
    if not nights.outlets:
        return
    drawn_kw = np.zeros((len(nights.outlets), *windows.shape))
    np.add.at(drawn_kw, (nights.outlet, np.arange(len(windows))[:, None]), charging.power_kw)
    for outlet, its_kw in zip(nights.outlets, drawn_kw, strict=True):
        np.add.at(outlet_kw[outlet], windows, its_kw)


def _nights_at_once(scenario: Scenario, clock: NightClock) -> int:
    evs = max(len(stays(scenario, clock, away_too=True)), 1)
    return max(_BATCH_CELLS // (clock.slots * evs), 1)


def _for_a_year(scenario: Scenario) -> Scenario:
    if scenario.demand.kw is not None or isinstance(scenario.ambient.celsius, list):
        key = "ambient.celsius" if scenario.demand.kw is None else "demand.kw"
        raise InputError(f"{key} lists one night, and a year needs all: give a file instead")
    if scenario.night.slots * scenario.night.slot_minutes > 1_440:
        raise InputError("night.slots: in a year, a night cannot be longer than 24 hours")
    return load_scenario(scenario, {"transformer.initial_oil_c": "year"})


def _timeline(
    conditions: Conditions, clocks: list[NightClock]
) -> tuple[float, Floats, Floats, Ints]:
    """The span played, in slots aligned with the first night: its start, weather and demand."""
    demand, first, slot_s = conditions.played(conditions.demand), clocks[0], clocks[0].slot_s
    start_s = demand.start_s + (first.start_s - demand.start_s) % slot_s
    span = (start_s, slot_s, int((demand.end_s - start_s) / slot_s + 1e-9))
    offsets = np.array([round((clock.start_s - start_s) / slot_s) for clock in clocks])
    # The synthetic year is a loop: its last night ends on its first morning.
    windows = (offsets[:, None] + np.arange(first.slots)) % span[2]
    return start_s, conditions.ambient.over(*span), demand.over(*span), windows
