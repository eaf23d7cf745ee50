"""Judges a load: what it does to the transformer and to any street, over any span of time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import exp, log
from typing import TYPE_CHECKING

import numpy as np

from ...protocol._profile import Ints, Profile
from ...transformer._cables import Outlet
from ...transformer._lifetime import lifetime_at
from ...transformer._physics import Floats, Transformer, log_sum_exp
from .._caveats import Caveat
from .._scenario.clock import NightClock
from .._scenario.keys.grid import GridKeys
from .outcome import Outcome
from .overload import Overload, overload_of
from .street import street_night, street_outcome
from .wording import hours_text

if TYPE_CHECKING:
    from .._grid.loaded import LoadedStreet

_LOG_LARGEST_DOUBLE = 709.0
# Demand and profiles are rounded to whole watts, which must not count as breaking a limit.
_LIMIT_TOLERANCE_KW = 0.0015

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


@dataclass(frozen=True, eq=False)
class LoadedTransformer:
    """A transformer under a total load, over a night or a year.

    Each figure is worked out when it is first read, so a search pays only for those that it uses.
    """

    physics: Transformer
    load_kw: Floats
    ambient_c: Floats
    slot_hours: float
    initial_oil_c: float
    limit_kw: Sequence[float] | Floats | None = None

    @cached_property
    def hot_spot_c(self) -> Floats:
        weather = self.ambient_c, self.slot_hours, self.initial_oil_c
        return self.physics.hot_spot_c(self.load_kw, *weather)

    @cached_property
    def oil_c(self) -> Floats:
        return self.physics.oil_c(self.load_kw, self.ambient_c, self.slot_hours, self.initial_oil_c)

    @property
    def losses_kw(self) -> Floats:
        return self.physics.losses_kw(self.load_kw)

    @property
    def peak_load_kw(self) -> float:
        """The load that is furthest from zero, which may be an export."""
        return float(self.load_kw[np.abs(self.load_kw).argmax()])

    @property
    def peak_hot_spot_c(self) -> float:
        return float(self.hot_spot_c.max())

    @property
    def log_ageing_hours(self) -> float:
        """The natural logarithm of the life that is used up, which itself may overflow."""
        return log_sum_exp(self.physics.log_ageing(self.hot_spot_c)) + log(self.slot_hours)

    @cached_property
    def lifetime_years(self) -> float:
        """How long the transformer lasts if this load repeats."""
        return lifetime_at(self.physics, self.hot_spot_c)

    @cached_property
    def overload(self) -> Overload:
        load_pu = self.load_kw / self.physics.rated_kw
        return overload_of(self.hot_spot_c, self.oil_c, load_pu, self.slot_hours)

    @property
    def hours_above_limit_kw(self) -> float | None:
        if self.limit_kw is None:
            return None
        above = self.load_kw > np.array(self.limit_kw) + _LIMIT_TOLERANCE_KW
        return float(above.sum()) * self.slot_hours

    def outcome(self) -> Outcome:
        """All the figures, as a result stores them."""
        log_ageing = self.log_ageing_hours
        return Outcome(
            load_kw=self.load_kw.tolist(),
            hot_spot_c=self.hot_spot_c.tolist(),
            peak_load_kw=self.peak_load_kw,
            peak_hot_spot_c=self.peak_hot_spot_c,
            ageing_hours=exp(log_ageing) if log_ageing < _LOG_LARGEST_DOUBLE else None,
            log10_ageing_hours=log_ageing / log(10),
            losses_kwh=float(self.losses_kw.sum()) * self.slot_hours,
            overload=self.overload,
            hours_above_limit_kw=self.hours_above_limit_kw,
        )


def assess(background: Background, draws: Draws) -> Outcome:
    """What the other demand and these EVs do together."""
    load_w, clock = background.demand_w.copy(), background.clock
    for _, profile in draws:
        load_w[profile.span] += profile.watts
    transformer = LoadedTransformer(
        background.physics,
        load_w / 1000,
        background.ambient_c,
        clock.slot_hours,
        background.initial_oil_c,
        background.limit_kw,
    ).outcome()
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


def limit_warnings(load: Outcome | LoadedTransformer) -> list[str]:
    """A warning if the load passes the owner's cap."""
    if not load.hours_above_limit_kw:
        return []
    hours = hours_text(load.hours_above_limit_kw)
    return [Caveat(f"the load is above transformer.limit_kw for {hours}", "load limit")]


def by_outlet(draws: Draws, slots: int) -> tuple[list[Outlet], Floats]:
    """The outlets in use, and the kW as [slot, outlet]."""
    watts = defaultdict[Outlet, Floats](lambda: np.zeros(slots))
    for outlet, profile in draws:
        assert outlet, "on a street, the roster gives every EV an outlet"
        watts[outlet][profile.span] += profile.watts
    return list(watts), np.reshape([*watts.values()], (len(watts), slots)).T / 1000
