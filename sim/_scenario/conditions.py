"""What the EVs cannot change: the other demand, the weather and the prices."""

import datetime as dt
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil
from typing import TYPE_CHECKING, cast

import numpy as np

from ...errors import InputError
from ...protocol._series import Series
from ...transformer._lifetime import RATED_OIL_C, nominal_scale
from ...transformer._physics import Floats, Transformer
from .._readers.cache import series_in
from .._readers.keys import USUAL_AIR_C
from .clock import NightClock
from .coverage import check_covered, covered_dates, dated, file_readings, file_spans, no_night
from .houses import DEFAULT_HOUSE_KWH, Households
from .nightly import Nightly
from .plausibility import doubts, moved_demand, transformer_doubts
from .played_span import PlayedSpan, days_of, year_spans
from .scenario import Scenario
from .street import check_solved, demand_warnings, grid_of, grid_warnings, with_grid_defaults
from .synthetic import synthetic_year
from .tariffs import two_rate_prices

if TYPE_CHECKING:
    from .._grid.loaded import LoadedStreet

DEFAULT_AMBIENT_C = 20.0
_MOST_STEPS = 600_000  # a year of minutes; finer slots add time but no accuracy

Over = Callable[[float, float, int], Floats]
"""From a Unix time, a slot's length and a number of slots to a value for each, as `Series.over`."""


@dataclass(frozen=True)
class NightConditions:
    """Demand and temperature cover the slots and then the tail."""

    exogenous_w: list[int]
    ambient_c: list[float]
    prices: list[float]
    initial_oil_c: float


class Conditions:
    """A scenario's demand, temperature and prices, for any of its nights.

    One night takes its scale and its oil's history from all of the demand. A year, `as_year`, takes
    them from the span that it plays, as if every file had been trimmed to that. Synthetic demand is
    the same feeder in both.
    """

    def __init__(self, scenario: Scenario, *, as_year: bool = False) -> None:
        self._grid, assumed = grid_of(scenario), grid_warnings(scenario)
        scenario, warnings = dated(with_grid_defaults(scenario))
        self.scenario = scenario
        """With the defaults that `[grid]` sets, and a default `night.date` moved into the files."""
        self._clock = NightClock.of(scenario.night)
        self._physics = scenario.transformer.physics()
        self._files = file_readings(scenario)
        self._spans = year_spans(scenario) if as_year else file_spans(scenario)
        self._listed: dict[str, Floats] = {}
        self.warnings = warnings + assumed + transformer_doubts(scenario.transformer)
        for section, reading in self._files.items():
            self.warn(*reading.warnings, *doubts(scenario, section, reading))
        self.synthetic = ["street"] if self._grid and self._grid.synthetic else list[str]()
        """Which inputs are synthetic."""
        self.tail_slots = round(scenario.game.tail_hours / self._clock.slot_hours)
        self._weather = self._ambient()
        self.unscaled_demand = self._demand()
        self._played = self._played_span() if as_year else None
        if self._played:
            self.warn(*self._played.warnings(self._clock.zone))
        self.demand = self._scaled(self.unscaled_demand)
        if "demand" in self._listed:
            self._listed["demand"] = self.demand.values
        if isinstance(per_kwh := scenario.prices.per_kwh, list):
            _one_a_slot("prices.per_kwh", per_kwh, self._clock, 0)

    @cached_property
    def ambient(self) -> Series:
        """Over the demand's whole span. A list holds in every night."""
        if (listed := self._listed.get("ambient")) is None:
            return self._weather
        slot_s, demand = self._clock.slot_s, self.demand
        slots = ceil((demand.end_s - demand.start_s) / slot_s)
        values = self._weather.over(demand.start_s, slot_s, slots)
        for date in self.dates():
            first = round(
                (NightClock.of(self.scenario.night, date).start_s - demand.start_s) / slot_s
            )
            values[first : first + len(listed)] = listed[: max(slots - first, 0)]
        return Series(demand.start_s, slot_s, values, demand.repeats)

    @cached_property
    def first_oil_c(self) -> float:
        """The oil as the demand begins: as at rated load, or as a year of houses leaves it."""
        if not self._houses or self.scenario.demand.scale == "lifetime":  # which assumes the first
            return RATED_OIL_C
        load, ambient_c = self._by_slot(self.demand)
        oil_c = self._physics.oil_c(load.values, ambient_c, load.step_s / 3_600, RATED_OIL_C)
        return float(oil_c[-1])

    def on_any_day(self) -> tuple[Series | Nightly, Series | Nightly]:
        """The demand in kW and the air in °C at any time. Listed demand comes again each night."""
        night, listed = self.scenario.night, self._listed
        if "demand" not in listed:
            return self.demand, self.ambient
        demand = Nightly(night, listed["demand"].tolist())
        return demand, Nightly(
            night, listed["ambient"].tolist()
        ) if "ambient" in listed else self.ambient

    def dates(self) -> list[dt.date]:
        """Every night that the demand and the other files cover. Listed demand has one."""
        night = self.scenario.night
        if "demand" in self._listed:
            return [night.date]
        dates = covered_dates(night, self._spans) if self._spans else None
        if dates == [] and self.scenario.fleet.replays_file:
            raise no_night(night, self._spans)
        if dates is None:
            first, after = (dt.date(night.date.year + n, 1, 1) for n in (0, 1))
            return [first + dt.timedelta(days=n) for n in range((after - first).days)]
        return [d for d in dates if "demand" in self._files or d.year == night.date.year]

    def played(self, demand: Series) -> Series:
        """The part of `demand` or `unscaled_demand` that counts: in a year, the span played."""
        return self._played.cut(demand) if self._played else demand

    def house_demand_kw(self, start_s: float, slot_s: float, slots: int) -> Floats | None:
        """[slot, house]: `demand.over` these slots, by house. None without `demand.houses`."""
        return self._houses.split(self.demand, start_s, slot_s, slots) if self._houses else None

    def street(self, start_s: float, slot_s: float, demand_kw: Floats) -> "LoadedStreet | None":
        """The network of `[grid]` under this demand, which has a value for each of these slots."""
        slots = start_s, slot_s, len(demand_kw)
        return self.street_under(demand_kw, slot_s, lambda over: over(*slots))

    def street_under(
        self, demand_kw: Floats, slot_s: float, sampled: Callable[[Over], Floats]
    ) -> "LoadedStreet | None":
        """The same for slots that need not follow one another. `sampled` reads a series in them."""
        if self._grid is None:
            return None
        from .._grid.loaded import LoadedStreet

        step_s = self.demand.step_s if "demand" in self._files else slot_s
        self.warn(*demand_warnings(self._grid, demand_kw, step_s, slot_s))
        if self._houses:
            demand_kw = sampled(cast("Over", self.house_demand_kw))
        street = LoadedStreet(self._grid, demand_kw)
        check_solved(self._grid, street.without_evs.converged.tolist())
        return street

    def night(self, clock: NightClock) -> NightConditions:
        check_covered(clock, self._spans)
        ambient_c = self._tonight("ambient", self._weather, clock)
        return NightConditions(
            np.rint(1000 * self._tonight("demand", self.demand, clock)).astype(np.int64).tolist(),
            ambient_c.round(2 if "ambient" in self.synthetic else 6).tolist(),
            tariff(self.scenario, clock),
            self._initial_oil_c(clock),
        )

    def _basis(self, demand: Series) -> Series:
        """The part of the demand that sets its scale and the oil's history."""
        return demand if "demand" in self.synthetic else self.played(demand)

    def _played_span(self) -> PlayedSpan | None:
        """None where there is nothing to cut: listed demand, or the synthetic year's whole loop."""
        if "demand" in self._listed or not self._spans or not (dates := self.dates()):
            return None
        night, demand = self.scenario.night, self.unscaled_demand
        sources = {
            f"{section}.file": (reading.series.start_s, reading.series.end_s)
            for section, reading in self._files.items()
            if not reading.typical
        }
        if log := [span for span in self._spans if not span.whole]:
            sources["fleet.file"] = days_of(night, covered_dates(night, log))
        if "demand" in self.synthetic:
            if len(dates) == round((demand.end_s - demand.start_s) / 86_400):
                return None
            # Its last night ends in the next year.
            end_s = max(demand.end_s, days_of(night, dates)[1])
            sources[f"the synthetic year {night.date.year}"] = (demand.start_s, end_s)
        return PlayedSpan(sources)

    def _tonight(self, section: str, series: Series, clock: NightClock) -> Floats:
        if section in self._listed:
            return self._listed[section]
        slots = clock.slots + self.tail_slots
        if not series.repeats and clock.start_s + slots * clock.slot_s > series.end_s:
            self.warn(f"{section}.file ends within a night's tail, so its last value fills it")
        return series.over(clock.start_s, clock.slot_s, slots)

    def _ambient(self) -> Series:
        """The weather without a night's list, which says nothing of the year."""
        if "ambient" in self._files:
            return self._files["ambient"].series
        celsius, demand = self.scenario.ambient.celsius, self.scenario.demand
        given = celsius if isinstance(celsius, list) else [] if celsius is None else [celsius]
        if odd := [value for value in given if not USUAL_AIR_C[0] <= value <= USUAL_AIR_C[1]]:
            self.warn(f"ambient.celsius: {odd[0]:g} °C is implausible for air")
        own_demand = demand.kw is not None or demand.file is not None
        if isinstance(celsius, list):
            listed = self._given("ambient", "celsius", celsius)
            if demand.kw is not None:
                return listed
            celsius = float(listed.values.mean()) if own_demand else None
        elif celsius is None and not own_demand:
            self.synthetic.append("ambient")
        elif celsius is None:
            celsius = DEFAULT_AMBIENT_C
            if demand.file:
                self.warn(f"neither ambient.file nor ambient.celsius is set: it is {celsius:g} °C")
        if celsius is None:
            return self._synthetic_year()[1]
        return Series(self._clock.start_s, self._clock.slot_s, np.array([celsius], np.float64))

    def _demand(self) -> Series:
        if "demand" in self._files:
            return self._files["demand"].series
        if self.scenario.demand.kw is None:
            self.synthetic.append("demand")
            return self._houses.total_kw if self._houses else self._synthetic_year()[0]
        return self._given("demand", "kw", self.scenario.demand.kw)

    @cached_property
    def _houses(self) -> Households | None:
        keys, night = self.scenario.demand, self.scenario.night
        if keys.houses is None:
            return None
        house_kwh, grid = keys.house_kwh or DEFAULT_HOUSE_KWH, self._grid
        drawn = grid is None or (grid.synthetic and len(grid.cables.houses) == keys.houses)
        sizes = grid.houses.shares if grid and not drawn else None
        return Households(keys.houses, house_kwh, night.date.year, night.timezone, keys.seed, sizes)

    def _scaled(self, demand: Series) -> Series:
        unitless = "demand" in self.synthetic and not self._houses
        scale = self.scenario.demand.scale or ("lifetime" if unitless else "none")
        if scale == "none" and not unitless:
            return demand
        basis = self._basis(demand)
        if isinstance(scale, str):
            if scale == "none":
                raise InputError(
                    'demand.scale: the synthetic year has no unit, so "none" needs your own demand'
                )
            if "demand" in self._files and (days := (basis.end_s - basis.start_s) / 86_400) < 360:
                self.warn(f'demand.scale = "lifetime" rests on {days:.0f} days, not on a year')
            load, ambient_c = self._by_slot(basis)
            year = load.values, ambient_c, load.step_s / 3_600
            try:
                factor = nominal_scale(self._physics, *year)
            except ValueError as error:
                raise InputError(f"demand.scale: {error}; give a mean in kW") from None
            with suppress(ValueError):  # no scale suits the default transformer
                means_kw = basis.values.mean() * np.array(
                    [factor, nominal_scale(Transformer(), *year)]
                )
                self.warn(*moved_demand(self.scenario.transformer, *means_kw))
            return demand.scaled(factor)
        if (mean_kw := float(basis.values.mean())) <= 1e-6:
            raise InputError(
                f"demand.scale: a demand with a mean of {mean_kw:g} kW cannot be scaled"
            )
        return demand.scaled(scale / mean_kw)

    def _by_slot(self, demand: Series) -> tuple[Series, Floats]:
        """Demand and temperature on the steps of the thermal law, whose answer depends on them."""
        span_s, weather = demand.end_s - demand.start_s, self._weather
        step_s = max(self._clock.slot_s, span_s / _MOST_STEPS)
        steps = (demand.start_s, step_s, max(int(span_s / step_s + 1e-9), 1))
        short_s = max(weather.start_s - demand.start_s, demand.end_s - weather.end_s)
        if not weather.repeats and short_s > 86_400:
            if "demand" in self.synthetic:
                weather = self._synthetic_year()[1]
            else:
                self.warn("ambient.file is shorter than the demand, so its end values are held")
        return Series(demand.start_s, step_s, demand.over(*steps)), weather.over(*steps)

    def _initial_oil_c(self, clock: NightClock) -> float:
        given = self.scenario.transformer.initial_oil_c
        if given != "year":
            return given
        oil = self._oil_without_evs_c
        steps = int((clock.start_s - oil.start_s) // oil.step_s)
        if "demand" in self.synthetic:
            steps %= len(oil.values)
        if steps <= 0 or "demand" in self._listed:
            return self.first_oil_c
        return round(float(oil.values[steps - 1]), 6)

    @cached_property
    def _oil_without_evs_c(self) -> Series:
        load, ambient_c = self._by_slot(self._basis(self.demand))
        oil_c = self._physics.oil_c(load.values, ambient_c, load.step_s / 3_600, self.first_oil_c)
        return Series(load.start_s, load.step_s, oil_c)

    def _given(self, section: str, name: str, given: list[float]) -> Series:
        key, clock = f"{section}.{name}", self._clock
        if len(given) == clock.slots and self.tail_slots:
            self.warn(f"{key} ends with the night, so its last value fills the tail")
            given = given + given[-1:] * self.tail_slots
        self._listed[section] = np.array(_one_a_slot(key, given, clock, self.tail_slots), float)
        return Series(clock.start_s, clock.slot_s, self._listed[section])

    def _synthetic_year(self) -> tuple[Series, Series]:
        night = self.scenario.night
        return synthetic_year(night.date.year, night.timezone, self.scenario.demand.seed)

    def warn(self, *warnings: str) -> None:
        """Add those that are new to `warnings`."""
        self.warnings += [warning for warning in warnings if warning not in self.warnings]


def tariff(scenario: Scenario, clock: NightClock) -> list[float]:
    """The price of a kWh in each slot of a night."""
    keys = scenario.prices
    if keys.file:
        check_covered(clock, file_spans(scenario, ["prices"]))
        prices = series_in("prices", keys, scenario.night.timezone).series
        return prices.over(clock.start_s, clock.slot_s, clock.slots).round(12).tolist()
    if keys.peak_per_kwh is not None:
        return two_rate_prices(keys, clock)
    if isinstance(keys.per_kwh, list):
        return _one_a_slot("prices.per_kwh", keys.per_kwh, clock, 0)
    return [float(keys.per_kwh)] * clock.slots


def tariff_before(scenario: Scenario, clock: NightClock, slots: int) -> list[float]:
    """The price of a kWh in so many slots before a night. A list's last price holds by day."""
    keys, earlier = scenario.prices, replace(clock.moved_to(clock.time_at(-slots)), slots=slots)
    if keys.file:
        prices = series_in("prices", keys, scenario.night.timezone).series
        return prices.over(earlier.start_s, earlier.slot_s, slots).tolist()
    return (
        keys.per_kwh[-1:] * slots if isinstance(keys.per_kwh, list) else tariff(scenario, earlier)
    )


def limit_kw(scenario: Scenario, clock: NightClock) -> list[float] | None:
    """The cap on the total load in each slot of a night, if the scenario has one."""
    limit = scenario.transformer.limit_kw
    if isinstance(limit, list):
        return _one_a_slot("transformer.limit_kw", limit, clock, 0)
    return None if limit is None else [float(limit)] * clock.slots


def _one_a_slot(key: str, values: list[float], clock: NightClock, tail_slots: int) -> list[float]:
    if len(values) != clock.slots + tail_slots:
        with_tail = f" (or {clock.slots + tail_slots} with the tail)" if tail_slots else ""
        raise InputError(
            f"{key} has {len(values)} values, but night.slots is {clock.slots}{with_tail}"
        )
    return list(values)
