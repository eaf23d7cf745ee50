"""Judges a load: what it does to the transformer and to any street, over any span of time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from math import exp, log
from typing import TYPE_CHECKING

import numpy as np

from ...protocol._profile import Ints, Profile
from ...transformer._cables import Outlet
from ...transformer._physics import Floats, Transformer, log_sum_exp
from .._caveats import Caveat
from .._scenario.clock import NightClock
from .._scenario.keys.grid import GridKeys
from .overload import overload_of
from .result import Outcome
from .street import street_night, street_outcome
from .wording import hours_text

if TYPE_CHECKING:
    from .._grid.loaded import LoadedStreet

_LOG_LARGEST_DOUBLE = 709.0
# Demand and profiles are rounded to whole watts, which must not count as breaking a limit.
_LIMIT_TOLERANCE_W = 1.0

Draws = Sequence[tuple[Outlet | None, Profile]]
"""Where each EV draws, if it is on a street, and what it draws."""


@dataclass(frozen=True)
class Background:
    """Some slots as they really were, without any EV: the demand, the air and the first oil."""

    clock: NightClock
    physics: Transformer
    demand_w: Ints
    ambient_c: Floats
    initial_oil_c: float
    street: "LoadedStreet | None" = None
    street_limits: GridKeys | None = None
    limit_kw: Sequence[float] | None = None
    """The owner's cap on the total load in each slot."""


def assess(background: Background, draws: Draws) -> Outcome:
    """What the other demand and these EVs do together."""
    load_w, clock = background.demand_w.copy(), background.clock
    for _, profile in draws:
        load_w[profile.span] += profile.watts
    transformer = assess_transformer(
        background.physics,
        load_w / 1000,
        background.ambient_c,
        clock.slot_hours,
        background.initial_oil_c,
    )
    if background.limit_kw is not None:
        above = load_w > 1000 * np.array(background.limit_kw) + _LIMIT_TOLERANCE_W
        hours = float(above.sum()) * clock.slot_hours
        transformer = transformer.model_copy(update={"hours_above_limit_kw": hours})
    if background.street is None or background.street_limits is None:
        return transformer
    flows = background.street.with_evs(*by_outlet(draws, clock.slots))
    street = street_outcome(flows, background.street_limits, clock.slot_hours, clock.slot_start)
    losses_kwh = float(flows.losses_kw.sum()) * clock.slot_hours
    return transformer.model_copy(
        update={
            "losses_kwh": None if street.hours_unsolved else losses_kwh,
            "min_voltage_pu": street.value("min_voltage_pu"),
            "street": street_night(street, flows),
        }
    )


def assess_transformer(
    physics: Transformer, load_kw: Floats, ambient_c: Floats, slot_hours: float, first_oil_c: float
) -> Outcome:
    """What a total load does to the transformer alone."""
    hot_spot_c = physics.hot_spot_c(load_kw, ambient_c, slot_hours, first_oil_c)
    oil_c = physics.oil_c(load_kw, ambient_c, slot_hours, first_oil_c)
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


def limit_warnings(outcome: Outcome) -> list[str]:
    """A warning if the load passes the owner's cap."""
    if not outcome.hours_above_limit_kw:
        return []
    hours = hours_text(outcome.hours_above_limit_kw)
    return [Caveat(f"the load is above transformer.limit_kw for {hours}", "load limit")]


def by_outlet(draws: Draws, slots: int) -> tuple[list[Outlet], Floats]:
    """The outlets in use, and the kW as [slot, outlet]."""
    watts = defaultdict[Outlet, Floats](lambda: np.zeros(slots))
    for outlet, profile in draws:
        assert outlet, "on a street, the roster gives every EV an outlet"
        watts[outlet][profile.span] += profile.watts
    return list(watts), np.reshape([*watts.values()], (len(watts), slots)).T / 1000
