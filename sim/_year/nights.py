"""Many nights as arrays, shaped [night, slot] and [night, EV]."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...protocol._algorithms.best_response.game import Game
from ...protocol._profile import Ints
from ...protocol._street import usual_phases
from ...protocol._wire.messages import Status
from ...transformer._cables import Outlet
from ...transformer._physics import Floats
from .._scenario.conditions import NightConditions
from .._scenario.costs import Costs, checked
from .._scenario.fleet import Stay
from .._scenario.night import rules_of
from .._scenario.scenario import Scenario
from .._scenario.street import outlets_of, street_of


class Nights:
    """What a policy may know. Where nights differ in fleet size, the spare EVs have no power."""

    def __init__(
        self,
        scenario: Scenario,
        conditions: Sequence[NightConditions],
        fleets: Sequence[Sequence[Stay]],
        costs: Costs | None = None,
    ) -> None:
        self.scenario = scenario
        self.costs = costs or Costs()
        self._checked_network = checked(self.costs).network
        self.rules = rules_of(scenario, conditions[0])
        self._physics = self.rules.plant.physics()
        self.fleets = fleets
        self.demand_w: Floats = np.array([night.exogenous_w for night in conditions], np.float64)
        """The forecast, over the slots and then the tail."""
        self.forecast_w = self.demand_w[:, : self.rules.slots]
        self.prices: Floats = np.array([night.prices for night in conditions], np.float64)
        self.ambient_c: Floats = np.array([night.ambient_c for night in conditions], np.float64)
        self.initial_oil_c: Floats = np.array([each.initial_oil_c for each in conditions], float)
        sizes = [len(fleet) for fleet in fleets]
        self._present: NDArray[np.bool_] = np.arange(max(sizes)) < np.array(sizes)[:, None]
        self._evs = evs = [ev for fleet in fleets for ev in fleet]
        self.arrival = self._laid_out([ev.arrival for ev in evs], spare=0)
        self.departure = self._laid_out([ev.departure for ev in evs], spare=1)
        self.slots = self._laid_out([ev.slots for ev in evs], spare=1)
        power_kw = self._floats_laid_out([ev.power_kw for ev in evs])
        self.power_w: Ints = np.rint(1000 * power_kw).astype(np.int64)
        self.choices: Ints = self.departure - self.slots - self.arrival + 1
        """How many starts each EV has."""
        self.watts = self._watts()
        """[night, EV, slot from its start]"""
        self.street = street_of(scenario)
        self.outlets, self.outlet = self._seated()
        """The outlets in use on a street, and each EV's index among them."""

    def game(self, night: int) -> Game:
        """The agents' game on that night."""
        weather = self.ambient_c[night], self.demand_w[night, self.rules.slots :] / 1000
        oil_c = float(self.initial_oil_c[night])
        return Game(self.rules, self._physics, *weather, oil_c, self._checked_network)

    def by_id(self, value: Callable[[str], float]) -> Floats:
        """[night, EV]: a value that depends on the id alone."""
        ids, places = self._ids
        return np.array([*map(value, ids), 0.0])[places]

    def drawn_kw(self, starts: Ints, early: int = 0) -> Floats:
        """[night, EV, slot]: each charge from its start, with `early` slots before the night."""
        drawn_kw = np.zeros((*starts.shape, early + self.rules.slots))
        nights, evs, steps = drawing = np.nonzero(self.watts)
        drawn_kw[nights, evs, (early + starts)[nights, evs] + steps] = self.watts[drawing] / 1000
        return drawn_kw

    def early_slots(self) -> Ints:
        """[night, EV]: for how many slots each car was plugged in before its night began."""
        if not self.scenario.fleet.file:
            return np.zeros_like(self.arrival)
        return self._laid_out([ev.early_slots for ev in self._evs], spare=0)

    def asked_kwh(self) -> Floats:
        """[night, EV]: what each driver wants, before it is rounded to slots or cut to the stay."""
        return self._floats_laid_out([ev.asked_kwh for ev in self._evs])

    def phases(self) -> Ints:
        """[night, EV]: on how many phases each car draws."""
        if self._evs and self._evs[0].phases:  # Either every stay gives its phases, or none does.
            return self._laid_out([ev.phases or 1 for ev in self._evs], spare=1)
        powers_w = np.unique(self.power_w)
        usual = np.array([usual_phases(power_w) for power_w in powers_w.tolist()], np.int64)
        return usual[powers_w.searchsorted(self.power_w)]

    def tariffs(self) -> Floats:
        """[night, EV, slot]: the price of a kWh to each EV."""
        tariffs = np.repeat(self.prices[:, None], self.slots.shape[1], axis=1)
        for row, fleet in zip(
            tariffs, self.fleets if self.scenario.fleet.evs else (), strict=False
        ):
            for place, ev in enumerate(fleet):
                if ev.keys and ev.keys.prices:
                    row[place] = ev.keys.prices
        return tariffs

    @cached_property
    def _ids(self) -> tuple[list[str], Ints]:
        places: dict[str, int] = {}
        indices = [places.setdefault(ev.id, len(places)) for ev in self._evs]
        return list(places), self._laid_out(indices, spare=-1)

    def _laid_out(self, values: list[int], spare: int) -> Ints:
        laid_out = np.full(self._present.shape, spare)
        laid_out[self._present] = values
        return laid_out

    def _floats_laid_out(self, values: list[float]) -> Floats:
        laid_out = np.zeros(self._present.shape)
        laid_out[self._present] = values
        return laid_out

    def _watts(self) -> Ints:
        drawing = np.arange(int(self.slots.max(initial=1))) < self.slots[..., None]
        watts: Ints = drawing * self.power_w[..., None]
        if last_w := [watts for ev in self._evs for watts in ev.last_w]:
            full = self._laid_out([ev.slots - len(ev.last_w) for ev in self._evs], spare=1)
            watts[drawing & (np.arange(drawing.shape[-1]) >= full[..., None])] = last_w
        return watts

    def _seated(self) -> tuple[list[Outlet], Ints]:
        if self.street is None:
            return [], np.zeros(self._present.shape, np.int64)
        places: dict[Outlet, int] = {}
        outlets = (outlet for fleet in self.fleets for outlet in outlets_of(self.street, fleet))
        indices = [places.setdefault(outlet, len(places)) for outlet in outlets]
        return list(places), self._laid_out(indices, spare=0)


class Ending(NamedTuple):
    """How one night's iteration stopped."""

    status: Status
    rounds: int


@dataclass(frozen=True)
class Charging:
    """What a policy decides."""

    power_kw: Floats
    """[night, EV, slot]"""
    endings: list[Ending] | None = None
    starts: Ints | None = None
    """[night, EV]: the first slot of each charge, for a policy that charges at full power."""
    warnings: Sequence[str] = ()
    """Each once for every night that it applies to."""
    early_kw: Floats | None = None
    """[night, EV, slot]: what is drawn in the slots just before the night, if anything is."""
