"""All that is private to an EV: its need, its prices and its link."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import copysign, isfinite

import numpy as np

from ...agents._link import Link
from ...errors import InputError
from ...protocol._algorithms.best_response.game import cost_of_starts
from ...protocol._need import Need
from ...protocol._profile import Profile
from .clock import NightClock
from .costs import Costs
from .fleet import Stay, stays
from .keys.fleet import PricingKeys
from .links import link_of
from .scenario import Scenario


@dataclass(frozen=True)
class Vehicle:
    """A simulated EV."""

    id: str
    need: Need
    link: Link
    pricing: PricingKeys
    asked_kwh: float
    """What its driver wants, before that is rounded to slots or cut to the stay."""
    early_slots: int = 0
    """For how many slots it was already plugged in when the night began."""
    unmet_kwh: float = 0.0
    """Left out of the need, as the stay is too short for it."""

    @property
    def uncontrolled(self) -> Profile:
        """What it draws in the night if it charges from the moment that it really plugged in."""
        return Profile(self.need.arrival, self.need.watts[self.early_slots :] or (0,))

    def pays(self, cost: float) -> float:
        """The paper's f_i."""
        keys = self.pricing
        return keys.offset + keys.scale * copysign(abs(cost) ** keys.exponent, cost)


def vehicles(
    scenario: Scenario,
    clock: NightClock,
    prices: Sequence[float],
    costs: Costs,
    ids: Sequence[str] | None = None,
) -> list[Vehicle]:
    """The EVs of this night, or only those with these ids."""
    shared_link = link_of(scenario.network)
    return [
        Vehicle(
            stay.id,
            priced_need(stay, scenario.game.beta, prices, clock.slot_hours, costs),
            link_of(scenario.network, stay.keys.network) if stay.keys else shared_link,
            (stay.keys and stay.keys.pricing) or scenario.fleet.pricing,
            stay.asked_kwh,
            stay.early_slots,
            stay.unmet_kwh,
        )
        for stay in stays(scenario, clock, ids)
    ]


def priced_need(
    stay: Stay, beta: float, per_kwh: Sequence[float], slot_hours: float, costs: Costs
) -> Need:
    """The stay's need, with its tariff and its own cost of each start."""
    private, tariff = None, (stay.keys and stay.keys.prices) or per_kwh
    need = replace(stay.need, prices_per_kwh=tariff)
    if costs.private:
        private = [float(costs.private(stay.id, start)) for start in need.starts]
        if not all(map(isfinite, private)):
            raise InputError(f"EV {stay.id}: its private cost is not finite at every start")
    elif beta:
        per_slot = stay.power_kw * slot_hours * np.array(tariff)
        private = (beta * cost_of_starts(need, per_slot)).tolist()
    return need if private is None else replace(need, private_cost=private)
