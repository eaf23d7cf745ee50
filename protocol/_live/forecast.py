"""What a live transformer expects. Times are Unix times by the feeder's clock."""

from collections import deque
from math import inf
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from ...transformer._physics import Floats, Transformer
from .._horizon import DAY_S, Horizon, slots_over
from .._limits import MAX_LOAD_KW, MAX_SLOTS
from .._series import Series
from .._wire.messages import Forecast, Reading
from .metered import learn
from .saved import LiveSaved

Basis = Literal["forecast", "readings", "scenario"]

_DOUBT_S = 3_600
_HOTTEST_C = 1e9  # the most that the rules of a game can carry
_SURPRISE_FADES_S = 2 * 3_600
"""A meter's difference from the forecast is assumed to fade with this time constant."""


class Expected(Protocol):
    """A quantity as it is expected to be, such as a `Series`."""

    def over(self, start_s: float, slot_s: float, slots: int) -> Floats:
        """Its mean in each of these slots."""
        ...


class Forecaster:
    """Forecasts the demand, the air and the oil, and keeps the saved oil temperature current.

    Its slots are those of `grid`, continued both ways. If it `learns`, the meter's latest whole day
    takes the place of the scenario's `demand`. It gives the air to `ambient_digits` decimals, since
    every EV is sent those values.
    """

    def __init__(
        self,
        saved: LiveSaved,
        physics: Transformer,
        demand: Expected,
        ambient: Expected,
        grid: Horizon,
        *,
        learns: bool,
        ambient_digits: int = 2,
    ) -> None:
        self.saved, self.grid, self.slot_s = saved, grid, grid.slot_s
        self.remember_s = 0.0
        """For how long a booking that is not firm is kept after its charge has ended."""
        self.measured_kw = deque[float](maxlen=slots_over(DAY_S, grid.slot_s))
        """The latest total load that was measured in each of the latest slots that have one."""
        self.physics, self._demand, self._ambient = physics, demand, ambient
        self._learns, self._ambient_digits = learns, ambient_digits
        self._keep_bookings_until_s = -inf
        self._measured_slot: int | None = None

    @property
    def metered_day(self) -> Forecast | None:
        """The day that stands for the demand, if one does."""
        return self.saved.metered_day if self._learns else None

    def sources(self, start_s: float, slots: int) -> tuple[Basis, Basis]:
        """What the demand and the air in these slots rest on. A forecast must cover them all."""
        forecast = self.saved.forecast
        if forecast and self._covered(forecast, len(forecast.demand_kw), start_s, slots).all():
            demand = "forecast"
        else:
            demand = "readings" if self.metered_day else "scenario"
        air = (
            forecast
            and self._covered(forecast, len(forecast.ambient_c or ()), start_s, slots).all()
        )
        return demand, "forecast" if air else "scenario"

    def demand_kw(self, start_s: float, slots: int) -> Floats:
        """Without EVs: the usual demand, under the latest forecast, corrected by the meter."""
        saved, forecast, day = self.saved, self.saved.forecast, self.metered_day
        usual = Series(day.starts_at, day.step_s, np.array(day.demand_kw)) if day else self._demand
        demand_kw = self._overlaid(usual, forecast and forecast.demand_kw, start_s, slots)
        ages_s = np.maximum(start_s + self.slot_s * np.arange(slots) - saved.surprise_at_s, 0)
        corrected_kw = demand_kw + saved.surprise_kw * np.exp(-ages_s / _SURPRISE_FADES_S)
        return np.clip(corrected_kw, -MAX_LOAD_KW, MAX_LOAD_KW)

    def ambient_c(self, start_s: float, slots: int) -> Floats:
        forecast = self.saved.forecast
        ambient_c = self._overlaid(self._ambient, forecast and forecast.ambient_c, start_s, slots)
        return ambient_c.round(self._ambient_digits)

    def oil_c_at(self, time_s: float) -> float:
        """The oil's temperature at a slot's edge, if the demand and the bookings hold."""
        saved = self.saved
        slots = min(round((time_s - saved.oil_at_s) / self.slot_s), MAX_SLOTS)
        if slots <= 0:
            return saved.oil_c
        start_s = time_s - slots * self.slot_s
        load_kw = self.demand_kw(start_s, slots)
        for booking in saved.bookings.values():
            load_kw += booking.profile.mean_w(Horizon(start_s, self.slot_s, slots)) / 1000
        ambient_c = self.ambient_c(start_s, slots)
        oil_c = self.physics.oil_c(load_kw, ambient_c, self.slot_s / 3_600, saved.oil_c)
        return min(float(oil_c[-1]), _HOTTEST_C)

    def advance(self, time_s: float) -> None:
        """Take the slots that have passed into the thermal state, and forget finished charges."""
        saved, edge_s = self.saved, self._edge_before(time_s)
        if edge_s > saved.oil_at_s:
            saved.oil_c, saved.oil_at_s = self.oil_c_at(edge_s), edge_s
            if time_s >= self._keep_bookings_until_s:
                self._forget_bookings(edge_s)

    def take_measured(self, slot: int, load_kw: float | None, oil_c: float) -> None:
        """Take the true load of a slot that is about to end, and the oil's temperature at its end.

        A simulation measures these at the transformer. Unlike a reading, they correct no forecast.
        The slot before its first one has no load.
        """
        if load_kw is not None:
            self._keep_load(slot, load_kw)
        self.saved.oil_c, self.saved.oil_at_s = min(oil_c, _HOTTEST_C), self.grid.time_at(slot + 1)
        self._forget_bookings(self.grid.time_at(slot))

    def clock_stepped(self, from_s: float, to_s: float) -> None:
        """No time has passed, so the oil and the last reading are as they were.

        The bookings are by the cars' clocks. They are kept for a while, as the step may be undone.
        """
        saved = self.saved
        self.advance(from_s)
        saved.oil_at_s = self._edge_before(to_s)
        saved.surprise_at_s += to_s - from_s
        self._keep_bookings_until_s = to_s + _DOUBT_S

    def read(self, reading: Reading, time_s: float) -> None:
        """Correct the forecast and the oil by a meter's reading."""
        saved = self.saved
        self.advance(time_s)
        self._keep_load(self.grid.slot_at(time_s), reading.load_kw)
        booked_w = sum(booking.profile.power_w_at(time_s) for booking in saved.bookings.values())
        demand_kw = reading.load_kw - booked_w / 1000
        if self._learns:
            learn(saved, demand_kw, time_s)
        saved.surprise_kw, saved.surprise_at_s = 0.0, time_s
        saved.surprise_kw = demand_kw - float(self.demand_kw(saved.oil_at_s, 1)[0])
        if reading.oil_c is not None:
            saved.oil_c = reading.oil_c

    def _forget_bookings(self, ended_by_s: float) -> None:
        self.saved.bookings = {
            ev_id: booking
            for ev_id, booking in self.saved.bookings.items()
            if booking.ends_at + (0 if booking.firm else self.remember_s) > ended_by_s
        }

    def _keep_load(self, slot: int, load_kw: float) -> None:
        if slot == self._measured_slot:
            self.measured_kw.pop()
        self._measured_slot = slot
        self.measured_kw.append(load_kw)

    def _edge_before(self, time_s: float) -> float:
        return self.grid.time_at(self.grid.slot_at(time_s))

    def _overlaid(
        self, usual: Expected, told: list[float] | None, start_s: float, slots: int
    ) -> Floats:
        values, forecast = usual.over(start_s, self.slot_s, slots), self.saved.forecast
        if not (told and forecast):
            return values
        series = Series(forecast.starts_at, forecast.step_s, np.array(told))
        covered = self._covered(forecast, len(told), start_s, slots)
        return np.where(covered, series.over(start_s, self.slot_s, slots), values)

    def _covered(
        self, forecast: Forecast, steps: int, start_s: float, slots: int
    ) -> NDArray[np.bool_]:
        since_s = start_s + self.slot_s * np.arange(slots) - forecast.starts_at
        return (since_s >= 0) & (since_s + self.slot_s <= steps * forecast.step_s)
