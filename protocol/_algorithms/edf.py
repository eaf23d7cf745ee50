"""Earliest deadline first: under a cap on the total load, the car that leaves first goes first.

In each slot, the transformer goes through the cars in order. It gives each car the most that its
power, its need and the rest of `transformer.limit_kw` allow. ACN-Sim has the same baseline.
"""

from collections.abc import Generator
from typing import Any

import numpy as np

from ...transformer._physics import Floats
from .interface import Algorithm, EvView, TransformerView


class Edf(Algorithm):
    """Each EV tells its stay and what it wants, and the transformer assigns every profile."""

    name = "edf"
    reads_house = False
    may_fall_short = True

    def deadlines(self, departures: Floats, slots_wanted: Floats) -> Floats:
        """The order of the cars in one slot: the lowest value is served first."""
        return departures

    def serve(
        self, room_kw: float, most_w: Floats, departures: Floats, slots_wanted: Floats
    ) -> Floats:
        """The whole watts that each car gets in one slot, from which `departures` are counted."""
        order = self.deadlines(departures, slots_wanted).argsort(kind="stable")
        room_w = np.floor(1000 * max(room_kw, 0) + 1e-6)
        given_w = np.zeros(len(order))
        given_w[order] = np.diff(np.minimum(most_w[order].cumsum(), room_w), prepend=0)
        return given_w

    def coordinate(self, transformer: TransformerView) -> Generator[Any, dict[str, Floats], Any]:
        yield None
        stays = {ev: stay for ev in transformer.ev_ids if (stay := _stay(transformer.data[ev]))}
        # An EV that gives no usable stay draws what the transformer counts for it, come what may.
        room_kw = transformer.limit_kw - transformer.demand_kw
        for ev_id in transformer.ev_ids:
            if ev_id not in stays:
                room_kw -= transformer.profile_from(ev_id, transformer.first_start[ev_id])
        arrivals, departures, wanted_w, charger_w = np.reshape([*stays.values()], (-1, 4)).T
        power_w = np.rint([1000 * transformer.power_kw[ev] for ev in stays])
        left_w = np.rint(
            [1000 * transformer.energy_kwh[ev] / transformer.slot_hours for ev in stays]
        )
        given_w = np.zeros((len(stays), len(room_kw)))
        for slot, room in enumerate(room_kw.tolist()):
            most_w = np.minimum(power_w, left_w) * ((arrivals <= slot) & (slot < departures))
            given_w[:, slot] = self.serve(room, most_w, departures - slot, wanted_w / charger_w)
            left_w, wanted_w = left_w - given_w[:, slot], wanted_w - given_w[:, slot]
            if not left_w.any():
                break
        return transformer.assign(dict(zip(stays, given_w / 1000, strict=True)))

    def respond(self, ev: EvView, signal: None) -> Any:
        wanted_w = round(1000 * ev.wanted_kwh / ev.slot_hours)
        return ev.answer(data=[ev.arrival, ev.stays_until, wanted_w, round(1000 * ev.charger_kw)])


def _stay(data: Any) -> list[float] | None:
    """The arrival, the departure, the energy wanted in watts times slots, and the power in W."""
    match data:
        case [int(), int(), int(), int(charger_w)] if charger_w > 0 and max(map(abs, data)) < 2**53:
            return [float(number) for number in data]
        case _:
            return None
