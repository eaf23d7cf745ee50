"""What an EV wants of a night, and which profiles give it that."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np

from ..transformer._physics import Floats
from . import _draws
from ._profile import Profile


@dataclass(frozen=True)
class WholeStay:
    """What an EV knows of its stay beyond the slots of one plan. None of this is ever sent."""

    wanted_kwh: float
    """All that the car still wants, even if the stay or the plan is too short for it."""
    departure: int
    """The first slot in which the car is gone, which may lie beyond the plan."""
    delivered_kwh: float = 0.0
    """What the car will have drawn when the plan's first slot begins."""
    last_plan_w: Floats | None = None
    """What its previous plan has in each slot of this one. None for a newcomer."""
    memory: Mapping[str, Any] | None = None
    """What the EV's algorithm kept when its previous plan was agreed."""


@dataclass(frozen=True)
class Need:
    """A charge of `slots` slots at `power_w`, during the stay [arrival, departure).

    The stay, the costs and the prices are never sent.
    """

    arrival: int
    departure: int
    slots: int
    power_w: int
    private_cost: Sequence[float] | None = None
    """The paper's g^EV: one value for each start."""
    prices_per_kwh: Sequence[float] | None = None
    """The EV's tariff in each slot of the night."""
    last_w: tuple[int, ...] = ()
    """What it draws in its last slots in place of `power_w`: a taper, or the energy left."""
    house: int | None = None
    """On a street: where it charges, unless it leaves that to the transformer."""
    phases: Literal[1, 3] | None = None
    """On a street: how many it draws on."""
    may_fall_short: bool = False
    """Whether the algorithm may give it less than its energy."""
    whole_stay: WholeStay | None = None
    """None where the need is all that there is to know."""

    @property
    def watts(self) -> tuple[int, ...]:
        """What it draws in each slot from its start, when it charges as fast as it can."""
        return (self.power_w,) * (self.slots - len(self.last_w)) + self.last_w

    @property
    def total_w(self) -> int:
        """Its energy, in watts times slots."""
        return (self.slots - len(self.last_w)) * self.power_w + sum(self.last_w)

    @property
    def peak_w(self) -> int:
        """The most that it draws. That is below `power_w` if all its slots are last ones."""
        return self.power_w if len(self.last_w) < self.slots else max(self.last_w)

    @property
    def starts(self) -> range:
        """The slots from which a charge at full power ends in time."""
        return range(self.arrival, self.departure - self.slots + 1)

    def profile_at(self, start: int) -> Profile:
        """The charge from that slot, as fast as it goes."""
        return Profile(start, self.watts)

    def is_met_by(self, profile: Profile) -> bool:
        """Whether the profile gives this energy, within the stay and the power."""
        given_w = sum(profile.watts)
        if given_w > self.total_w or (given_w < self.total_w and not self.may_fall_short):
            return False
        in_stay = self.arrival <= profile.start and profile.end <= self.departure
        return (in_stay or not given_w) and profile.peak_w <= self.peak_w


class Entry(NamedTuple):
    """An EV's part in a negotiation: its need, and the start that it holds, if it has one."""

    need: Need
    start: int | None = None


def first_start(ev_id: str, need: Need, seed: int, at_random: bool) -> int:
    """The start that an EV announces before the first round."""
    draw = _draws.uniform(seed, ev_id, 0) if at_random else 0.0
    return need.starts[int(draw * len(need.starts))]


def fallback_start(ev_id: str, need: Need) -> int:
    """A start that needs no transformer: it fills the battery, and differs from EV to EV."""
    return need.starts[int(_draws.uniform(0, f"{ev_id}/fallback", 0) * len(need.starts))]


def nearest_feasible(wanted_kw: Floats, max_kw: Floats, total_kw: float | Floats) -> Floats:
    """The powers [..., slot] nearest to `wanted_kw` that lie in [0, max_kw] and sum to `total_kw`.

    They are `wanted_kw`, shifted by one level and clipped. Their sum is piecewise linear in that
    level, so its corners give the level exactly.
    """
    corners = np.concatenate([-wanted_kw, max_kw - wanted_kw], axis=-1)
    order = corners.argsort(axis=-1, kind="stable")
    levels = np.take_along_axis(corners, order, axis=-1)
    slopes = np.where(order < wanted_kw.shape[-1], 1, -1).cumsum(axis=-1)[..., :-1]
    sums = (slopes * np.diff(levels)).cumsum(axis=-1)
    piece = (sums < total_kw * (1 - 1e-12)).sum(axis=-1, keepdims=True)
    piece = np.minimum(piece, sums.shape[-1] - 1)
    excess = np.take_along_axis(sums, piece, axis=-1) - total_kw
    slope = np.maximum(np.take_along_axis(slopes, piece, axis=-1), 1)
    level = np.take_along_axis(levels, piece + 1, axis=-1) - excess / slope
    return np.clip(wanted_kw + level, 0, max_kw)
