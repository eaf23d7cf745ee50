"""Follows a night, and lists the promises that are broken in it."""

import datetime as dt
import json
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import inf

from ....agents._bridge.effects import Finished
from ....agents._bridge.terms import LEAST_AMPS
from ....agents._memory import MemoryNetwork
from ....protocol._machine import Received
from ..._cars.car import VOLTS
from ..._cars.charger import VirtualCharger
from .bridge import TOPICS, VirtualBridge
from .feeder import SLOT_S, VirtualFeeder
from .stay_oracle import Asked, StayOracle

_SWAP_S = 60.0
_ROUNDING_W = 50.0


class SiteOracle:
    """Keeps a `StayOracle` for each car, tells it what the bridge knows, and checks the limits."""

    def __init__(
        self,
        network: MemoryNetwork,
        began: dt.datetime,
        chargers: Mapping[str, VirtualCharger],
        usual: Asked,
        site_amps: int | None,
        notice_s: float,
    ) -> None:
        self.broken: dict[str, float] = {}
        """Each broken promise, and when that was first seen."""
        self.stays: dict[str, StayOracle] = {}
        self.excuses: set[str] = set()
        """Why cars were allowed to leave with less than they would have had without a bridge."""
        self.bridge: VirtualBridge
        self.feeder: VirtualFeeder
        self.limit_notice_s = notice_s
        """For how long the cars may draw more than the transformer's limit leaves them."""
        self._network, self._began, self._chargers = network, began, chargers
        self._site_amps, self._notice_s = site_amps, notice_s
        self._asked = defaultdict[str, Asked](lambda: replace(usual))
        self._published: dict[str, bytes] = {}
        self._known: dict[str, tuple[StayOracle, int]] = {}
        """The car that the bridge last saw at each connector, and its transaction."""
        self._counted: dict[str, StayOracle | None] = {}
        """The car that it had seen before that, whose session it may now end."""
        self._overload_since_s = self._over_limit_since_s = inf

    def fail(self, name: str, words: str) -> None:
        if not any(each.startswith(f"{name} {words[:10]}") for each in self.broken):
            self.broken[f"{name} {words}"] = self._network.now

    def arrives(self, name: str) -> None:
        charger, fail = self._chargers[name], partial(self.fail, name)
        stay = StayOracle(
            name, charger, self.bridge, self._asked[name], self._network.now, self._notice_s, fail
        )
        self.stays[name] = stay
        self._date(stay)
        self._surprise(stay)

    def leaves(self, name: str) -> None:
        self.review()
        del self.stays[name]

    def hears(self, received: Received) -> None:
        name = received.topic.rpartition("/")[2]
        if name not in self._chargers:
            return
        if received.topic == TOPICS.wish(name):
            before, self._published[name] = self._published.get(name), received.payload
            if received.retained and before == received.payload:
                return
        self.review()
        wish, asked, stay = json.loads(received.payload), self._asked[name], self.stays.get(name)
        asked.energy_wh = 1000 * wish.get("energy_kwh", 0) or asked.energy_wh
        was_s = asked.departs_s
        if "depart" in wish:
            clock = dt.time.fromisoformat(wish["depart"])
            moment = dt.datetime.combine(self._began.date(), clock, self._began.tzinfo)
            asked.departs_s = (moment - self._began).total_seconds() % 86_400
        if stay:
            stay.at_once = wish.get("charge_now", stay.at_once) and stay.seen
            stay.unsent = True
            if asked.departs_s != was_s:
                self._date(stay)
            self._surprise(stay)

    def sees(self, name: str) -> None:
        self.review()
        charger, stay = self._chargers[name], self.stays.get(name)
        known, transaction = self._known.pop(name, (None, 0))
        self._counted[name] = known
        if stay is None:
            return
        stay.seen = True
        if charger.model.sort == "switched" or transaction != charger.transaction:
            stay.may_be_another()
        if known and charger.model.sort == "switched":
            if known is not stay and not charger.model.tells_stay:
                stay.mistaken = True
                stay.undetectable = self._network.now - known.heard_s <= _SWAP_S
            stay.misdated |= known.misdated
        elif known is None or transaction != charger.transaction:
            stay.at_once = False
            self._date(stay)
            self._surprise(stay)
        self._known[name] = stay, charger.transaction

    def reads(self, name: str) -> None:
        self.stays[name].is_measured()

    def overridden(self, name: str) -> None:
        self.review()
        self.stays[name].at_once = True
        self._surprise(self.stays[name])

    def ends(self, finished: Finished) -> None:
        """The count of a session must not exceed what its car took."""
        name = finished.connector_id
        if name not in self._counted:  # it has given the charger up
            self._known.pop(name, None)
        elif stay := self._counted[name]:
            stay.check_count(finished.session.count.delivered_wh)

    def clock_is_read(self, *, stepped_unseen: bool) -> None:
        """The bridge runs, and its clock may have been set."""
        self._counted.clear()
        self.review()
        for stay in [*self.stays.values(), *(stay for stay, _ in self._known.values())]:
            stay.misdated = bool(self.bridge.ahead_s) and (stay.misdated or stepped_unseen)
        self.review()

    def review(self) -> None:
        """Take in a change."""
        now = self._network.now
        for charger in self._chargers.values():
            charger.advance()
        if self._site_amps:
            self._check_supply(self._site_amps)
        if self.feeder.limit:
            self._share_limit()
        for stay in self.stays.values():
            stay.review(now)

    def audit(self, *, transformer_is_heard: bool) -> None:
        """The checks that go with a reading of the meters."""
        if self.feeder.limit:
            self._check_limit(transformer_is_heard=transformer_is_heard)
        for stay in self.stays.values():
            stay.audit(self._network.now)
        for name in self.bridge.in_contact - self.stays.keys():
            if self._chargers[name].order:
                self.fail(name, "keeps an order after its car has left")

    def _date(self, stay: StayOracle) -> None:
        """A time of day that has passed means tomorrow."""
        due_s = stay.asked.departs_s
        stay.due_s = due_s if due_s > self._network.now else inf
        stay.misdated = bool(self.bridge.ahead_s)
        if stay.due_s < inf:
            self._network.at(due_s, partial(self._depart, stay, due_s))

    def _depart(self, stay: StayOracle, due_s: float) -> None:
        if stay.due_s == due_s and stay in self.stays.values():
            self.review()
            if excuse := stay.check_promise():
                self.excuses.add(excuse)

    def _surprise(self, stay: StayOracle) -> None:
        """Where a supply is shared, one car's news is news to all."""
        stay.forgive_hold()
        self.review()
        for each in self.stays.values() if stay.supply_lag_s else (stay,):
            each.surprise(self._network.now, "a new wish or car")

    def _share_limit(self) -> None:
        """A car is owed nothing while the limit has no room for all, and then it awaits a plan."""
        known = {*self.stays.values(), *(stay for stay, _ in self._known.values())}
        most_w = sum(3 * stay.charger.model.max_amps * VOLTS for stay in known)
        for stay in self.stays.values():
            stay.limit_binds = self.feeder.room_w(self._network.now) < most_w
            stay.slot_s = SLOT_S

    def _check_limit(self, *, transformer_is_heard: bool) -> None:
        """The limit binds each car that the bridge controls, while it hears the transformer."""
        now = self._network.now
        power_w = sum(
            stay.charger.power_w
            for stay in self.stays.values()
            if stay.name in self.bridge.in_contact
            and not (stay.at_once or stay.mistaken)
            and now < stay.due_s
        )
        is_over = transformer_is_heard and power_w > self.feeder.room_w(now) + _ROUNDING_W
        self._over_limit_since_s = min(self._over_limit_since_s, now) if is_over else inf
        if now - self._over_limit_since_s >= self.limit_notice_s:
            self.fail("the feeder", "draws more than the transformer's limit")

    def _check_supply(self, site_amps: int) -> None:
        now, stays = self._network.now, list(self.stays.values())
        if now - self._overload_since_s > 1:
            self.fail("the site", "draws more than its limit")
        amps = sum(stay.car.amps_at(stay.charger.offer_amps) for stay in stays if self._bound(stay))
        self._overload_since_s = min(self._overload_since_s, now) if amps > site_amps else inf
        known = {*stays, *(stay for stay, _ in self._known.values())}
        scarce = sum(map(_most_amps, known)) > site_amps
        for stay in stays:
            ahead = [
                other
                for other in known
                if other is not stay
                and (other.name not in self.bridge.in_contact or _goes_before(other, stay, now))
            ]
            left_amps = min(site_amps - sum(map(_most_amps, ahead)), stay.charger.model.amps)
            stay.supply_amps = left_amps if left_amps >= LEAST_AMPS else 0
            stay.limited, stay.supply_lag_s = True, scarce * self._notice_s

    def _bound(self, stay: StayOracle) -> bool:
        """Whether it counts towards the limit.

        Out of contact, one with no share gets 6 A, and one with no meter may miss a lower share.
        """
        charger = stay.charger
        least = charger.limit_amps == LEAST_AMPS and stay.name not in self.bridge.in_contact
        unchecked = charger.model.meter == "none" and stay.name not in self.bridge.in_contact
        return not (charger.abandoned or charger.skewed or least or unchecked)


def _goes_before(other: StayOracle, stay: StayOracle, now: float) -> bool:
    """It does if it is more urgent or this one idles, or if it cannot show that it made way."""
    model = other.charger.model
    unclear = _hides_phases(other) or not (model.shows_power or model.meter == "none")
    return unclear or stay.idle or other.at_once or other.due_s <= stay.due_s or now >= stay.due_s


def _hides_phases(stay: StayOracle) -> bool:
    """Whether it has more phases than the bridge was told, and so looks like too many amps."""
    model = stay.charger.model
    return stay.car.phases > model.phases and not model.tells_phases


def _most_amps(stay: StayOracle) -> int:
    model = stay.charger.model
    if _hides_phases(stay):
        return 3 * model.amps
    return model.max_amps if stay.car.phases < model.phases else model.amps
