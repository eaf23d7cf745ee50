"""Plays every night under an algorithm, and lays the charging on the year's true demand."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...agents._mqtt.address import Credentials
from ...errors import InputError
from ...protocol._profile import Ints
from ...transformer._cables import Outlet
from ...transformer._physics import Floats
from .._results.assess import LoadedTransformer
from .._results.progress import progress_bar
from .._results.street import StreetOutcome, street_outcome
from .._scenario.algorithms import Choice, ResolvedAlgorithm, custom_code_of, resolve
from .._scenario.clock import NightClock
from .._scenario.conditions import Conditions
from .._scenario.costs import Costs
from .._scenario.fleet import session_warnings, stays
from .._scenario.scenario import Scenario
from .._scenario.street import phase_warnings
from .._scenario.unused_keys import MESSAGE_KEYS, Usage, unused_key_warnings
from .inputs import YearInputs, forecasts_of
from .ledger import YearLedger
from .nights import Charging, Ending, Nights
from .policies import charge_under, has_solver

if TYPE_CHECKING:
    from .._grid.flow import Flows

# Nights are solved in batches of this many EVs times slots, which bounds the memory.
_BATCH_CELLS = 300_000
_SOLVED = Usage("a year without a broker")
_NEGOTIATED = Usage("a year", MESSAGE_KEYS)


@dataclass(frozen=True)
class Year:
    """A played year. Its loads cover days as well as nights, and its lists have a value a night."""

    scenario: Scenario
    algorithm: ResolvedAlgorithm
    costs: Costs
    inputs: YearInputs
    with_evs: LoadedTransformer
    evs: list[int]
    energy_kwh: Floats
    charging_cost: Floats
    unmet_kwh: Floats
    withheld_kwh: float
    """The part of all the unmet energy that the stays had room for, and the algorithm held back."""
    low_current_share: float | None
    endings: list[Ending] | None
    warnings: list[str]
    outlets: list[Outlet]
    """On a street, each one at which an EV ever draws."""
    outlet_kw: Floats
    """[slot, outlet]: what the EVs draw."""

    @property
    def dates(self) -> list[dt.date]:
        return self.inputs.dates

    @property
    def windows(self) -> Ints:
        """[night, slot]: where each night's slots lie in the year."""
        return self.inputs.slots.windows

    @property
    def without_evs(self) -> LoadedTransformer:
        return self.inputs.without_evs

    @property
    def custom_code(self) -> list[str]:
        return custom_code_of(self.costs, self.algorithm)

    @cached_property
    def flows(self) -> "Flows | None":
        """On a street, the power flow of every slot."""
        street = self.inputs.street
        return street.with_evs(self.outlets, self.outlet_kw) if street else None

    def street_outcome(self, flows: "Flows") -> StreetOutcome:
        """These flows of the year, against the street's limits."""
        assert self.scenario.grid
        slot_hours = self.with_evs.slot_hours
        return street_outcome(flows, self.scenario.grid, slot_hours, self.inputs.time_of)

    def night_losses_kwh(self, *, with_evs: bool = True) -> Floats:
        """The losses during each night. NaN where a street's power flow does not converge."""
        if self.inputs.street and self.flows:
            losses_kw = (self.flows if with_evs else self.inputs.street.without_evs).losses_kw
        else:
            losses_kw = (self.with_evs if with_evs else self.without_evs).losses_kw
        return losses_kw[self.windows].sum(axis=1) * self.with_evs.slot_hours


def play_year(
    scenario: Scenario,
    algorithm: Choice | ResolvedAlgorithm,
    *,
    broker: str | None = None,
    credentials: Credentials | None = None,
    costs: Costs | None = None,
    inputs: YearInputs | None = None,
) -> Year:
    """Play every night that the data covers: solved in batches, or negotiated over `broker`."""
    algorithm, costs = resolve(algorithm), costs or Costs()
    check_takes_costs(algorithm, costs)
    solved = not broker and has_solver(algorithm, scenario)
    unused = unused_key_warnings(scenario, algorithm, _SOLVED if solved else _NEGOTIATED)
    inputs = inputs or YearInputs(scenario)
    own = {"fleet": scenario.fleet, "grid": scenario.grid}
    scenario = inputs.conditions.scenario.model_copy(update=own)
    ledger = YearLedger(inputs, algorithm)
    batch = _nights_at_once(scenario, inputs.clocks[0]) if solved else 1
    with progress_bar("Nights", len(inputs.dates), transient=True) as advance:
        for first in range(0, len(inputs.dates), batch):
            part = slice(first, first + batch)
            fleets = [stays(scenario, clock) for clock in inputs.clocks[part]]
            nights = Nights(scenario, inputs.forecasts[part], fleets, costs)
            if solved:
                charging = charge_under(algorithm.name, nights)
            else:
                charging = _negotiated(nights, inputs.dates[part], algorithm, broker, credentials)
            ledger.add(nights, charging)
            advance(len(fleets))
    warnings = [*dict.fromkeys(inputs.conditions.warnings)]
    warnings += session_warnings(scenario, inputs.clocks) + ledger.warnings(scenario.fleet) + unused
    if inputs.street:
        warnings += phase_warnings(inputs.street.grid, ledger.outlet_kw)
    by_outlet = (len(ledger.outlet_kw), inputs.slots.count)
    return Year(
        scenario=scenario,
        algorithm=algorithm,
        costs=costs,
        inputs=inputs,
        with_evs=inputs.transformer_under(ledger.load_kw),
        evs=ledger.evs,
        energy_kwh=np.array(ledger.energy_kwh),
        charging_cost=np.array(ledger.charging_cost),
        unmet_kwh=np.array(ledger.unmet_kwh),
        withheld_kwh=sum(ledger.withheld_kwh),
        low_current_share=ledger.low_current_share,
        endings=ledger.endings or None,
        warnings=warnings,
        outlets=list(ledger.outlet_kw),
        outlet_kw=np.reshape([*ledger.outlet_kw.values()], by_outlet).T,
    )


def check_takes_costs(algorithm: ResolvedAlgorithm, costs: Costs) -> None:
    """Refuse custom costs that the algorithm would ignore."""
    if not algorithm.picks_starts and custom_code_of(costs):
        raise InputError(f"{algorithm.name} would ignore `costs`: set `policy` to best-response")


def nights_of(
    scenario: Scenario,
    conditions: Conditions,
    clocks: Sequence[NightClock],
    costs: Costs | None = None,
) -> Nights:
    """The forecast and the fleet of each of these nights."""
    fleets = [stays(scenario, clock) for clock in clocks]
    return Nights(scenario, forecasts_of(scenario, conditions, clocks), fleets, costs)


def _negotiated(
    nights: Nights,
    dates: Sequence[dt.date],
    algorithm: ResolvedAlgorithm,
    broker: str | None,
    credentials: Credentials | None,
) -> Charging:
    from .negotiated import charge

    charging = charge(nights, dates, algorithm, broker or "memory", credentials)
    if not algorithm.is_uncontrolled:
        return charging
    # No negotiation covers what the cars drew before the night began.
    return replace(charging, early_kw=charge_under("plug-and-charge", nights).early_kw)


def _nights_at_once(scenario: Scenario, clock: NightClock) -> int:
    evs = max(len(stays(scenario, clock, away_too=True)), 1)
    return max(_BATCH_CELLS // (clock.slots * evs), 1)
