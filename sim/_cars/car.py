"""A car that may be slow, may taper, may be full, and may fall asleep."""

from dataclasses import dataclass
from math import inf

VOLTS = 230.0
_DOZES_AFTER_S = 600.0


@dataclass
class VirtualCar:
    """It takes up to `amps` until it has had `tapers_wh`, and then `taper_amps` until it is full.

    If it has been offered nothing for ten minutes, it needs an offer of `wakes_after_s` to wake.
    """

    amps: float = 32
    phases: int = 1
    room_wh: float = inf
    tapers_wh: float = inf
    taper_amps: float = 0
    wakes_after_s: float = 0.0
    taken_wh: float = 0.0
    idle_s: float = 0.0
    asleep_s: float = 0.0
    """The length of offer that it still needs to wake."""

    def amps_at(self, offer_amps: float) -> float:
        """What it draws now, on each of its phases."""
        if self.asleep_s or self.taken_wh >= self.room_wh:
            return 0
        return min(offer_amps, self.amps if self.taken_wh < self.tapers_wh else self.taper_amps)

    def power_w_at(self, offer_amps: float) -> float:
        return self.amps_at(offer_amps) * self.phases * VOLTS

    def run(self, offer_amps: float, seconds: float) -> None:
        """Let this much time pass under one offer."""
        if not offer_amps:
            self.idle_s += seconds
            if self.idle_s > _DOZES_AFTER_S:
                self.asleep_s = self.wakes_after_s
            return
        waking_s = min(self.asleep_s, seconds)
        self.idle_s, self.asleep_s, seconds = 0.0, self.asleep_s - waking_s, seconds - waking_s
        while seconds > 0 and (power_w := self.power_w_at(offer_amps)):
            edge_wh = min(self.room_wh, self.tapers_wh if self.taken_wh < self.tapers_wh else inf)
            edge_s = 3600 * (edge_wh - self.taken_wh) / power_w
            self.taken_wh = min(self.taken_wh + power_w * seconds / 3600, edge_wh)
            seconds -= edge_s
