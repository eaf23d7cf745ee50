"""Keeps a site's cars within the limit of their supply, also while their shares change.

A car has its share from plugging in until it is charged, so the shares add up to at most the limit
whichever windows overlap, and whether or not the bridge lives. A charged car keeps 6 A if no other
needs them, since its hold ends without the bridge. A share that was lowered goes to another car
only once the meter shows that the charger has followed.
"""

from bisect import bisect_left
from collections.abc import Mapping
from math import ceil, inf
from typing import NamedTuple

from .meter_check import TOLERANCE
from .session import ChargingSession
from .terms import LEAST_AMPS, Policy
from .timing import time_to_allow_s

_AT_ONCE, _IN_TIME, _IF_SPARE, _CHARGED = range(4)
_WORTHWHILE, _REST = 1.25, 6
"""A car that is behind gets a quarter more at once, and less after this many times `silent_s`."""
_WAKING_S = 2700.0
"""A car that draws nothing keeps 6 A for this long, as it may only be asleep."""


class Bid(NamedTuple):
    """The amps that a car needs to finish in time, and the most that it can use."""

    rank: int
    departs_s: float
    needs_amps: int
    most_amps: int


class Supply:
    """The amps on each phase that all connectors share."""

    def __init__(self, limit_amps: int, policy: Policy) -> None:
        self._limit_amps, self._policy = limit_amps, policy
        self._shares: dict[str, int] = {}
        self._shared_for: object = None
        self._shared_s = -inf
        self._stalled_s: dict[str, tuple[object, float]] = {}
        """Since when each car has drawn nothing, under its driver's present wish."""
        self._denied_s: dict[str, float] = {}
        """Since when each car has been kept from its share by what the others may be drawing."""

    def step(self, sessions: Mapping[str, ChargingSession], time_s: float) -> None:
        """Move each session on, with the amps that it may have."""
        for _ in range(2):  # a session that finishes frees a share, and a share can start one
            states = [each.state for each in sessions.values()]
            self._allot(sessions, time_s)
            owed_amps = 0
            for name in [*self._shares, *sorted(sessions.keys() - self._shares.keys())]:
                session = sessions[name]
                others = sum(
                    each.saved.reserved_amps for each in sessions.values() if each is not session
                )
                free_amps = self._limit_amps - others - owed_amps
                session.step(time_s, self._grant(name, session, free_amps, time_s))
                # If one car does not make way, those that come after this one must.
                owed_amps += self._shares.get(name, 0) - session.share_amps
            if states == [each.state for each in sessions.values()]:
                break
        self._forecast(sessions, time_s)

    def part(self, sessions: Mapping[str, ChargingSession], time_s: float) -> None:
        """Share for good: nobody will hand a share on, so every car gets 6 A first.

        None gets more than it has, as the charger that should make way may not hear of it.
        """
        bids = self._bids(sessions, time_s)
        for name, amps in share(self._limit_amps, bids, least_first=True).items():
            session, order = sessions[name], sessions[name].order
            session.share_amps = min(amps, order.full_current.amps) if order else amps
            session.saved.reserved_amps = max(session.saved.reserved_amps, session.share_amps)

    def _allot(self, sessions: Mapping[str, ChargingSession], time_s: float) -> None:
        """Share anew if a car has come, gone, changed its need or fallen behind."""
        for session in sessions.values():
            self._update_reserve(session, time_s)
        bids = self._bids(sessions, time_s)
        basis = [
            (name, bid.rank, bid.departs_s, bid.most_amps, sessions[name].saved.goal)
            for name, bid in bids.items()
        ]
        behind = [
            name
            for name, bid in bids.items()
            if self._shares.get(name, 0) < bid.needs_amps and sessions[name].state == "charging"
        ]
        if basis == self._shared_for and not behind:
            return
        shares = share(self._limit_amps, bids)
        if basis == self._shared_for:
            # Needs drift with time. Shares that followed them would never let a meter settle.
            rested = abs(time_s - self._shared_s) >= _REST * self._policy.silent_s
            gain = 1 if rested else _WORTHWHILE
            if all(shares[name] <= gain * self._shares[name] for name in behind):
                return
        self._shares, self._shared_for, self._shared_s = shares, basis, time_s
        scarce = any(
            shares[name] < bid.needs_amps for name, bid in bids.items() if bid.rank < _IF_SPARE
        )
        for session in sessions.values():
            session.hurried = scarce

    def _bids(self, sessions: Mapping[str, ChargingSession], time_s: float) -> dict[str, Bid]:
        before, self._stalled_s = self._stalled_s, {}
        bids: dict[str, Bid] = {}
        for name, session in sessions.items():
            saved, bids[name] = session.saved, _bid(session, time_s)
            if saved.stalled and bids[name].rank < _CHARGED:
                wish = saved.token, saved.goal, saved.charge_now
                was, since_s = before.get(name, (None, time_s))
                _, since_s = self._stalled_s[name] = wish, since_s if was == wish else time_s
                rank = bids[name].rank if abs(time_s - since_s) < _WAKING_S else _IF_SPARE
                bids[name] = bids[name]._replace(rank=rank, needs_amps=LEAST_AMPS)
        return bids

    def _forecast(self, sessions: Mapping[str, ChargingSession], time_s: float) -> None:
        """Tell each car what it can get, if those before it take only what they lack."""
        taken_amp_hours = 0.0
        for name in self._shares:
            session = sessions[name]
            amps = min(session.wanted_amps, self._limit_amps)
            hours = max(session.saved.departs_s - time_s, 0) / 3600
            amp_hours = min(amps * hours, max(self._limit_amps * hours - taken_amp_hours, 0))
            wh_per_amp_hour = session.power_w_at(amps) / amps
            session.best_wh = amp_hours * wh_per_amp_hour
            if not session.saved.stalled:
                taken_amp_hours += min(session.missing_wh / wh_per_amp_hour, amp_hours)

    def _grant(self, name: str, session: ChargingSession, free_amps: int, time_s: float) -> int:
        """Reserve what is free of its share. If that stays less, the session plans with it."""
        share_amps = self._shares.get(name, 0)
        amps = min(free_amps, share_amps)
        amps = amps if amps >= LEAST_AMPS else 0
        session.saved.reserved_amps = max(session.saved.reserved_amps, amps)
        denied_s = self._denied_s.pop(name, time_s)
        if amps < share_amps:
            self._denied_s[name] = denied_s
        session.share_amps = amps if abs(time_s - denied_s) >= self._policy.silent_s else share_amps
        return amps

    def _update_reserve(self, session: ChargingSession, time_s: float) -> None:
        order, check = session.order, session.check
        if order is None or session.absent:
            return
        ordered = order.full_current.amps if order.on or session.state == "waiting" else 0
        if check.amps is not None and not session.mute:
            within = check.amps <= (1 + TOLERANCE) * ordered + 1
            session.saved.reserved_amps = ordered if within else ceil(check.amps)
        elif session.mute:
            # With no meter to show it, a charger has followed if it is still there afterwards.
            there_s = time_s if session.reached_s == -inf else session.reached_s
            if there_s >= check.ordered_s + self._policy.settle_s:
                session.saved.reserved_amps = ordered


def share(limit_amps: int, bids: Mapping[str, Bid], *, least_first: bool = False) -> dict[str, int]:
    """Each car's amps, which are 0 or at least 6, and add up to at most the limit.

    Needs are met by rank and then by departure, which is the order of the result. What is left is
    spread evenly. With `least_first`, as many cars as can have 6 A before any has more.
    """
    shares, left = dict[str, int](), limit_amps
    for index, name in enumerate(sorted(bids, key=lambda name: (bids[name][:2], name)), 1):
        kept = LEAST_AMPS * min(len(bids) - index, left // LEAST_AMPS - 1) if least_first else 0
        shares[name] = min(bids[name].needs_amps, left - kept) if left >= LEAST_AMPS else 0
        left -= shares[name]
    for _ in range(left):
        if wanting := [name for name in shares if 0 < shares[name] < bids[name].most_amps]:
            shares[min(wanting, key=shares.__getitem__)] += 1
    return shares


def _bid(session: ChargingSession, time_s: float) -> Bid:
    saved, most_amps = session.saved, session.wanted_amps
    if session.state == "charged" and saved.phase == "charged":
        return Bid(_CHARGED, saved.departs_s, LEAST_AMPS, LEAST_AMPS)
    at_once = saved.charge_now or saved.overridden
    if not session.missing_wh:
        return Bid(_AT_ONCE if at_once else _IF_SPARE, saved.departs_s, LEAST_AMPS, most_amps)
    if saved.phase == "charging" and saved.window and not session.metered:
        time_s = saved.window.start_s  # what it has had since is not counted
    fastest_w, left_s = session.power_w_at(most_amps), session.ready_by_s - time_s
    needs_w = time_to_allow_s(session.missing_wh, 1) / left_s if left_s > 0 else fastest_w
    needs_amps = bisect_left(
        range(most_amps), min(needs_w, fastest_w), lo=LEAST_AMPS, key=session.power_w_at
    )
    return Bid(_AT_ONCE if at_once else _IN_TIME, saved.departs_s, needs_amps, most_amps)
