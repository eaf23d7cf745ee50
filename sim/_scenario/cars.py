"""What the keys of `[fleet]` say of a car: its power, when it plugs in, and how it charges."""

import re
from dataclasses import dataclass
from functools import lru_cache
from math import floor
from typing import Self

from ...protocol import _draws
from ...protocol._charge_shape import Shape, shape_of, slots_for
from .scenario import Scenario

_NUMBERED = re.compile(r"ev-([1-9][0-9]{0,8})")


@dataclass(frozen=True)
class Cars:
    """What the keys of `[fleet]` say of every car, whatever gives its stay."""

    seed: int
    powers_kw: tuple[float, ...]
    shares: tuple[float, ...]
    exact_energy: bool
    taper_kwh: float
    plug_in_probability: float

    @classmethod
    def of(cls, scenario: Scenario) -> Self:
        fleet = scenario.fleet
        weights = fleet.power_shares or [1.0] * len(fleet.powers_kw)
        shares = tuple(weight / sum(weights) for weight in weights)
        shaped = fleet.exact_energy, fleet.taper_kwh
        return cls(scenario.seed, fleet.powers_kw, shares, *shaped, fleet.plug_in_probability)

    def power_kw(self, ev_id: str) -> float:
        """The same on every night, and whichever other cars there are."""
        if len(self.powers_kw) == 1:
            return self.powers_kw[0]
        return self.powers_kw[_kind(self.seed, self.shares, ev_id)]

    def plugs_in(self, ev_id: str, day: int) -> bool:
        """Whether it comes on the night of the date with this ordinal."""
        chance = self.plug_in_probability
        return chance == 1 or _draws.uniform(self.seed, f"{ev_id}/plugs-in", day) < chance

    def shape(self, energy_kwh: float, power_kw: float, slot_hours: float, most: int) -> Shape:
        """The charge of that energy, cut short after `most` slots."""
        return shape_of(energy_kwh, power_kw, slot_hours, most, self.exact_energy, self.taper_kwh)

    def slots_for(self, energy_kwh: float, power_kw: float, slot_hours: float) -> int:
        """How many slots the whole charge takes."""
        return slots_for(energy_kwh, power_kw, slot_hours, self.exact_energy, self.taper_kwh)


@lru_cache(maxsize=2**16)
def _kind(seed: int, shares: tuple[float, ...], ev_id: str) -> int:
    """Which share a car belongs to.

    ev-1, ev-2 and so on are dealt out like seats by Sainte-Laguë's rule, so that a fleet of any
    size is close to the shares. Any other id draws.
    """
    kinds = [kind for kind, share in enumerate(shares) if share]
    if not (numbered := _NUMBERED.fullmatch(ev_id)):
        draw = _draws.uniform(seed, f"{ev_id}/power", 0)
        return next((kind for kind in kinds if draw < sum(shares[: kind + 1])), kinds[-1])
    number, kind = int(numbered[1]), 0
    dealt = [floor(max(number - len(shares), 0) * share + 0.5) for share in shares]
    while sum(dealt) < number:
        kind = min(kinds, key=lambda each: (dealt[each] + 0.5) / shares[each])
        dealt[kind] += 1
    return kind
