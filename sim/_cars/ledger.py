"""Ideal cars that follow their plans, and the ledger of what they draw."""

from dataclasses import dataclass

import numpy as np

from ...protocol._charge_shape import shape_of
from ...protocol._horizon import Horizon
from ...protocol._live.car_planner import CarPlanner, ChargePlan
from ...protocol._profile import Ints


@dataclass(eq=False)
class FollowingCar:
    """A car that draws what its plan offers, while it is there and until it is full."""

    planner: CarPlanner
    stay: Horizon
    arrival: int
    drawn_w: Ints
    """For each slot of its stay: what it drew, or will draw if its plan stands."""
    full_w: int
    """The energy at which it stops, in watts times slots."""
    followed: ChargePlan | None = None


class CarLedger:
    """`load_w` is what all cars draw in each slot. A slot that has passed never changes."""

    def __init__(self, horizon: Horizon) -> None:
        self.load_w = np.zeros(horizon.slots, dtype=np.int64)
        self._horizon = horizon
        self._present: dict[FollowingCar, None] = {}

    def plug_in(self, planner: CarPlanner, arrival: int, departure: int) -> FollowingCar:
        """Begin to follow a car that stays in these slots."""
        horizon, wish, slots = self._horizon, planner.wish, departure - arrival
        stay = Horizon(horizon.time_at(arrival), horizon.slot_s, slots)
        charge = wish.energy_kwh, wish.power_w / 1000, horizon.slot_hours, slots
        full_w = shape_of(*charge, wish.exact_energy, wish.taper_kwh).total_w(wish.power_w)
        car = FollowingCar(planner, stay, arrival, np.zeros(slots, dtype=np.int64), full_w)
        self._present[car] = None
        return car

    def unplug(self, car: FollowingCar) -> None:
        del self._present[car]

    def follow(self, slot: int) -> None:
        """Let every car whose plan has changed follow the new one, from this slot on."""
        for car in self._present:
            if (plan := car.planner.plan) is not car.followed and plan:
                self._redraw(car, plan, max(slot - car.arrival, 0))

    def _redraw(self, car: FollowingCar, plan: ChargePlan, first: int) -> None:
        car.followed, stay = plan, car.stay
        # Rounding the running total, and not each slot, keeps the energy exact.
        offered_w = np.rint(plan.mean_w(stay)[first:].cumsum()).astype(np.int64)
        drawn_w = np.minimum(offered_w, car.full_w - car.drawn_w[:first].sum())
        drawn_w[1:] -= drawn_w[:-1].copy()
        self.load_w[car.arrival + first : car.arrival + stay.slots] += drawn_w - car.drawn_w[first:]
        car.drawn_w[first:] = drawn_w
