"""Counts the energy that a car has taken. In doubt it counts too little, so the car gets more."""

from dataclasses import dataclass, field

from .terms import MeterValue

_FIRST_STEP_S, _LONGEST_STEP_S = 60.0, 900.0
_BURST_S = 5.0
_RESET_S = 120.0
"""A register that has stayed below half its highest for this long, and rises, was reset."""
_REGISTER_STEP_WH = 150.0
"""Some registers count in tenths of a kWh."""
_COARSEST_STEP_WH = 1000.0
_OVER = 1.25
"""A register may rise this much faster than the power or the offer suggests."""


@dataclass
class EnergyCount:
    """Follows the meter's register while that rises at a possible rate, and else sums its power."""

    settled_wh: float = 0.0
    summed_wh: float = 0.0
    """From power, since the register last rose. Its next rise takes the place of this."""
    heard_s: float | None = None
    """The time of the latest meter value."""
    lone: bool = False
    """Whether that is the only one, and a bare register, as a charger with no meter may give."""
    power_w: float | None = None
    power_s: float = 0.0
    steps_s: list[float] = field(default_factory=list[float])
    """The latest intervals between values of power."""
    highest_wh: float | None = None
    """The register's highest value. A lower one is old news, a glitch or a reset."""
    register_s: float = 0.0
    low_wh: float | None = None
    """The latest value if it is below half the highest, as values have been for `low_s`."""
    low_s: float = 0.0
    room_wh: float = 0.0
    """What the register may yet rise by, in a burst of values that the charger had queued."""
    offered_wh: float = 0.0
    """What was on offer while the register stood, as a slow or coarse one may show at once."""
    ceiling_wh: float | None = None
    """The most that the power shows since the register last rose, if it was shown throughout."""
    disputed: bool = False
    """Whether the last rise was above that. One alone is a jump, and more show a wrong power."""
    stay_wh: float = 0.0
    """The charger's own count for the car, which falls when another comes."""

    @property
    def delivered_wh(self) -> float:
        return self.settled_wh + self.summed_wh

    @property
    def metered(self) -> bool:
        return self.heard_s is not None and not self.lone

    def add(self, value: MeterValue, time_s: float, most_w: float, offer_w: float = 0.0) -> None:
        """Take a meter value. No rise faster than `most_w` is believed."""
        offered_wh = self.offered_wh + offer_w * (time_s - (self.heard_s or time_s)) / 3600
        most_wh = max(offer_w * _LONGEST_STEP_S / 3600, _COARSEST_STEP_WH, self.offered_wh)
        self.lone = self.heard_s is None and value.power_w is None
        self.heard_s, self.offered_wh = time_s, min(offered_wh, most_wh)
        self.stay_wh = self.stay_wh if value.stay_wh is None else value.stay_wh
        # A mean over a span comes from the register, which is counted already.
        if value.power_w is not None and value.power_w <= most_w and not value.span_s:
            self._sum(max(value.power_w, 0.0), time_s)
        if value.register_wh is not None:
            self._follow(value.register_wh, time_s, most_w)

    def interrupt(self) -> None:
        """The charger has been away or has a new order, so its last power no longer holds."""
        self.power_w = self.ceiling_wh = None

    def change_offer(self, offer_w: float, time_s: float) -> None:
        """A profile changes the offer. With no register, the last power has held until now.

        A profile changes too often to leave out the whole interval around each change.
        """
        is_recent = time_s - (self.heard_s or 0) <= max(self.steps_s, default=0)
        if self.power_w is None or self.highest_wh is not None or not is_recent:
            return self.interrupt()
        self.summed_wh += self.power_w * (time_s - self.power_s) / 3600
        self.power_w, self.power_s = min(self.power_w, offer_w), time_s
        return None

    def is_restarted(self, stay_wh: float | None) -> bool:
        """Whether the charger's own count has fallen to this."""
        return stay_wh is not None and stay_wh < self.stay_wh - _REGISTER_STEP_WH

    def exceeds(self, energy_wh: float) -> bool:
        """Whether the count is above this by more than a register's rounding."""
        return self.delivered_wh > energy_wh + _REGISTER_STEP_WH

    def cap(self, most_wh: float) -> None:
        if self.delivered_wh > most_wh:
            self.settled_wh, self.summed_wh = max(most_wh, 0.0), 0.0

    def shift(self, by_s: float) -> None:
        self.power_s += by_s
        self.register_s += by_s
        self.heard_s = self.heard_s and self.heard_s + by_s

    def _sum(self, power_w: float, time_s: float) -> None:
        if self.power_w is not None:
            # A silence much longer than usual may have been a power cut.
            usual_s = max(self.steps_s, default=_FIRST_STEP_S)
            step_s = min(time_s - self.power_s, max(2 * usual_s, 1.0), _LONGEST_STEP_S)
            self.summed_wh += min(power_w, self.power_w) * step_s / 3600
            self.steps_s = [*self.steps_s[-4:], step_s]
            if self.ceiling_wh is not None:
                self.ceiling_wh += max(power_w, self.power_w) * (time_s - self.power_s) / 3600
        self.power_w, self.power_s = power_w, time_s

    def _follow(self, register_wh: float, time_s: float, most_w: float) -> None:
        elapsed_s, self.register_s = time_s - self.register_s, time_s
        if self.highest_wh is None or self._was_reset(register_wh, self.highest_wh, elapsed_s):
            self.settled_wh, self.summed_wh, self.highest_wh = self.delivered_wh, 0.0, register_wh
            self.low_wh, self.offered_wh = None, 0.0
            self.ceiling_wh = 0.0 if self.power_w is not None else None
            return
        rise_wh = register_wh - self.highest_wh
        self.room_wh = (self.room_wh if elapsed_s < _BURST_S else 0) + most_w * elapsed_s / 3600
        if rise_wh > 0:
            self.settled_wh += rise_wh if self._believes(rise_wh) else self.summed_wh
            self.room_wh = max(self.room_wh - rise_wh, 0)
            self.summed_wh, self.offered_wh, self.highest_wh = 0.0, 0.0, register_wh
            self.ceiling_wh = 0.0 if self.power_s == time_s and self.power_w is not None else None

    def _believes(self, rise_wh: float) -> bool:
        was_disputed, beyond_wh = self.disputed, rise_wh - _REGISTER_STEP_WH
        # A register of whole kWh may have been just short of its first step.
        first_step = not self.settled_wh and rise_wh == _COARSEST_STEP_WH
        shown = self.ceiling_wh is not None and self.power_s == self.register_s
        self.disputed = beyond_wh > _OVER * (self.ceiling_wh or 0) if shown else first_step
        possible = beyond_wh <= max(self.room_wh, _OVER * self.offered_wh)
        return possible and (was_disputed or not self.disputed)

    def _was_reset(self, register_wh: float, highest_wh: float, elapsed_s: float) -> bool:
        if register_wh >= highest_wh / 2:
            self.low_wh = None
        elif self.low_wh is None:
            self.low_wh, self.low_s = register_wh, 0.0
        else:
            rose, self.low_wh = register_wh > self.low_wh, register_wh
            self.low_s += elapsed_s
            return rose and self.low_s >= _RESET_S
        return False
