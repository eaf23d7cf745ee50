"""The members' profiles, and the load that they add up to."""

import re
from functools import lru_cache

import numpy as np

from .._profile import Profile
from .._street import CableLoad, Feed
from .plan import Plan
from .progress import Member, Progress


class Schedule:
    """Every change of a profile goes through here, so that the totals stay in step."""

    def __init__(self, plan: Plan, progress: Progress) -> None:
        self.plan = plan
        self.progress = progress
        self.members = progress.members
        self.load_w = np.array(plan.exogenous_w, dtype=np.int64)
        self.charging = np.zeros(plan.rules.slots, dtype=np.int64)
        """How many EVs are between their start and their end, in each slot."""
        self.powers_w: dict[int, int] = {}
        """How many EVs announced each power, in any slot of their charge."""
        self.cables = _cable_load(plan)
        self.version = 0
        """Grows whenever the load changes."""
        self.roster_version = 0
        """Grows whenever an EV is added or removed."""
        self._ranks = plan.ranks or {ev_id: place for place, ev_id in enumerate(plan.listed)}
        for member in self.members.values():
            self._enrol(member, +1)

    def admit(self, ev_id: str, member: Member) -> None:
        self.remove(ev_id)
        self.members[ev_id] = member
        self._enrol(member, +1)

    def remove(self, ev_id: str) -> None:
        if member := self.members.pop(ev_id, None):
            self._enrol(member, -1)

    def move(self, member: Member, profile: Profile) -> None:
        self._count(member, -1)
        member.profile = profile
        self._count(member, +1)

    def feed(self, member: Member) -> Feed | None:
        """The cables as this EV meets them now, if it plays with them."""
        if not (self.cables and member.outlet and member.reads_house):
            return None
        return self.cables.feed(member.outlet, member.profile)

    def in_order(self) -> list[str]:
        """Listed EVs as listed, then the others by id, with ev-2 before ev-10."""
        unlisted = len(self._ranks)
        return sorted(self.members, key=lambda ev: (self._ranks.get(ev, unlisted), _natural(ev)))

    def _enrol(self, member: Member, sign: int) -> None:
        self._count(member, sign)
        self.roster_version += 1
        for power_w in set(member.first.watts):
            self.powers_w[power_w] = self.powers_w.get(power_w, 0) + sign
            if not self.powers_w[power_w]:
                del self.powers_w[power_w]

    def _count(self, member: Member, sign: int) -> None:
        profile = member.profile
        span = profile.span
        if self.cables and member.outlet:
            self.cables.add(member.outlet, profile, sign)
        self.load_w[span] += sign * np.array(profile.watts)
        self.charging[span] += sign
        self.version += 1


def _cable_load(plan: Plan) -> CableLoad | None:
    """The street under the houses' demand, with each fixed charge at its own outlet."""
    if plan.street is None:
        return None
    houses_w = np.array(plan.exogenous_w, dtype=np.int64)
    for _, profile in plan.fixed_on_street:
        houses_w[profile.span] -= profile.watts
    cables = CableLoad(plan.street.cables, houses_w.tolist())
    for outlet, profile in plan.fixed_on_street:
        cables.add(outlet, profile, +1)
    return cables


@lru_cache(maxsize=2**14)
def _natural(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(64), name), name
