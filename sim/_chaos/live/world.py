"""A transformer, a broker, a bridge and its chargers on one virtual clock, and their faults."""

import datetime as dt
import json
import random
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from ....agents._bridge.effects import Finished
from ....agents._bridge.terms import Policy
from ....agents._bridge.wishes import ChargerSettings, WishDefaults
from ....agents._memory import MemoryNetwork
from ....protocol._algorithms.best_response.roles import BestResponse
from ....protocol._machine import Send
from ....protocol._rounds.roles import Roles
from ....protocol._series import Series
from ..._cars.car import VOLTS, VirtualCar
from ..._cars.charger import ChargerModel, VirtualCharger
from .bridge import KEEP_ALIVE_S, TOPICS, VirtualBridge
from .feeder import SLOT_S, VirtualFeeder
from .load_oracle import LoadOracle
from .oracle import SiteOracle
from .stay_oracle import Asked

BEGAN = dt.datetime(2027, 1, 12, 22, tzinfo=ZoneInfo("Europe/Paris"))
BEGAN_S = BEGAN.timestamp()
_MAX_EVENTS = 200_000


@dataclass(frozen=True)
class Setting:
    """What stays the same all night. Without a wish, a car wants `energy_kwh` by `departs_s`."""

    chargers: Mapping[str, ChargerModel]
    hourly_kw: Sequence[float]
    energy_kwh: float = 10.0
    departs_s: float = 8 * 3600
    horizon_s: float = 9 * 3600
    meter_s: float = 300.0
    silent_s: float | None = None
    site_amps: int | None = None
    cost_per_kwh: Series | None = None
    roles: Roles = field(default_factory=BestResponse)
    hourly_limit_kw: Sequence[float] | None = None
    """The transformer's limit on the total load, for each hour of `hourly_kw`."""

    def policy(self) -> Policy:
        """The usual one, slowed to the pace of the meters."""
        silent_s = self.silent_s or max(Policy.silent_s, 2.5 * self.meter_s)
        return Policy(silent_s=silent_s, report_s=2 * self.meter_s, site_amps=self.site_amps)


class _UncountedNetwork(MemoryNetwork):
    """Counting packets would take a tenth of the time."""

    def _count(self, *args: object, **keys: object) -> None:
        pass


class World:
    """Each fault lasts `for_s`, and is skipped while one of its kind is under way."""

    def __init__(self, setting: Setting, seed: int = 0) -> None:
        self.network = network = _UncountedNetwork()
        self.setting, self._chance = setting, random.Random(seed)
        policy = setting.policy()
        notice_s = policy.silent_s + 3 * max(setting.meter_s, 300)
        self.chargers: dict[str, VirtualCharger] = {}
        usual = Asked(1000 * setting.energy_kwh, setting.departs_s)
        self.oracle = SiteOracle(network, BEGAN, self.chargers, usual, policy.site_amps, notice_s)
        for name, model in setting.chargers.items():
            self.chargers[name] = VirtualCharger(model, network, self.oracle.review)
        self.bridge = self.oracle.bridge = VirtualBridge(
            network,
            BEGAN_S,
            self.chargers,
            _defaults(setting),
            policy,
            setting.roles,
            self._token,
            self,
        )
        self._load = LoadOracle(BEGAN_S, self.chargers, self.bridge, notice_s, self.oracle.fail)
        self.feeder = self._load.feeder = self.oracle.feeder = VirtualFeeder(
            network,
            BEGAN_S,
            setting.hourly_kw,
            setting.hourly_limit_kw,
            int(setting.horizon_s // SLOT_S),
            setting.roles,
            self._token,
            self._load.committed,
        )
        self.hears, self.sees, self.reads = self.oracle.hears, self.oracle.sees, self.oracle.reads
        self._stepped_unseen = False
        self.feeder.start()
        self.bridge.start()
        network.at(self._chance.uniform(0, setting.meter_s), self._poll)
        for hour in range(len(setting.hourly_limit_kw or ())):
            network.at(3600 * hour, self.oracle.review)

    @property
    def broken(self) -> list[str]:
        return [f"{words} (at {at_s:.0f} s)" for words, at_s in self.oracle.broken.items()]

    def run_until(self, time_s: float) -> None:
        reached: list[bool] = []
        self.network.at(time_s, lambda: reached.append(True))
        for _ in range(_MAX_EVENTS):
            if reached:
                return self.oracle.review()
            self.network.run(1)
        return self.oracle.fail("the night", "does not end")

    def ends(self, finished: Finished) -> None:
        self.oracle.ends(finished)
        self._load.left(finished.connector_id)

    def plug_in(self, name: str, car: VirtualCar) -> None:
        self.chargers[name].connect(car)
        self.oracle.arrives(name)
        self.bridge.report(name)

    def unplug(self, name: str) -> None:
        self.oracle.leaves(name)
        self.chargers[name].connect(None)
        self.bridge.report(name)

    def wish(self, name: str, energy_kwh: float, departs_s: float, **more: bool) -> None:
        """Publish a retained wish."""
        wish = {"energy_kwh": energy_kwh, "depart": time_of_day(departs_s).isoformat(), **more}
        self.network.publish(Send(TOPICS.wish(name), json.dumps(wish).encode(), retain=True))

    def command(self, name: str, **keys: object) -> None:
        self.network.publish(Send(TOPICS.command(name), json.dumps(keys).encode()))

    def override(self, name: str) -> None:
        """The driver starts the charge at the charger."""
        if (site := self.bridge.site) and name in self.bridge.in_contact & self.oracle.stays.keys():
            self.oracle.overridden(name)
            site.overridden(name)
            self.bridge.tick()

    def restart_bridge(self, for_s: float, *, graceful: bool = False) -> None:
        if self.bridge.running:
            self.bridge.stop() if graceful else self.bridge.kill()
            self._later(for_s, self._start_bridge)

    def freeze_bridge(self, for_s: float, *, asleep: bool = False) -> None:
        """Stop its process. If its computer is `asleep`, the host's time stands still too."""

        def thaw() -> None:
            self.bridge.slept_s += for_s * asleep
            self.oracle.clock_is_read(stepped_unseen=False)
            self.bridge.thaw()

        if self.bridge.running:
            self.bridge.freeze()
            if for_s > KEEP_ALIVE_S:
                self._later(KEEP_ALIVE_S, self.bridge.drop_connections)
            self._later(for_s, thaw)

    def restart_transformer(self, for_s: float, *, graceful: bool = False) -> None:
        if self.feeder.transformer:
            self.feeder.stop(graceful=graceful)
            self._later(for_s, self.feeder.start)

    def restart_broker(self, for_s: float) -> None:
        def set_up(up: bool) -> None:
            self.bridge.broker_up = up
            self.bridge.review_contact()

        if self.bridge.broker_up:
            self.network.restart_broker(for_s, lambda: self._chance.uniform(0, 2))
            set_up(False)
            self._later(for_s + 2, lambda: set_up(True))

    def lose_messages(self, for_s: float, share: float = 0.3) -> None:
        """Of the agents' messages each way, and of the meters' values."""
        if self.bridge.loses is None:
            self.bridge.loses = lambda: self._chance.random() < share
            self._later(for_s, lambda: setattr(self.bridge, "loses", None))

    def cut_power(self, name: str, for_s: float, *, forgets: bool = False) -> None:
        """A charger that `forgets` loses its order and its register, and begins a transaction."""
        charger = self.chargers[name]
        if self._switch_off(name, "powered", for_s) and forgets:
            charger.reset_meter()
            charger.connect(charger.car)
            charger.forget()

    def cut_link(self, name: str, for_s: float) -> None:
        self._switch_off(name, "linked", for_s)

    def withhold_power(self, name: str, for_s: float) -> None:
        if self._switch_off(name, "permitted", for_s) and (stay := self.oracle.stays.get(name)):
            stay.pauses_unseen(min(for_s, 2 * self.setting.meter_s))

    def set_bridge_clock(self, ahead_s: float) -> None:
        self.oracle.review()
        self.bridge.ahead_s = ahead_s
        for charger in self.chargers.values():
            charger.changes += 1
        self._stepped_unseen |= self.bridge.site is None
        if self.bridge.running:
            self.bridge.tick()
            self.oracle.clock_is_read(stepped_unseen=False)

    def set_transformer_clock(self, ahead_s: float) -> None:
        self.feeder.ahead_s = ahead_s

    def step_charger_clock(self, name: str, by_s: float) -> None:
        self.chargers[name].step_clock(by_s)

    def _switch_off(self, name: str, what: str, for_s: float) -> bool:
        charger = self.chargers[name]

        def switch(on: bool) -> None:
            setattr(charger, what, on)
            charger.update()
            self.bridge.review_contact()

        if was_on := getattr(charger, what):
            switch(False)
            self._later(for_s, lambda: switch(True))
        return was_on

    def _start_bridge(self) -> None:
        self.oracle.clock_is_read(stepped_unseen=self._stepped_unseen)
        self._stepped_unseen = False
        self.bridge.start()

    def _later(self, after_s: float, action: Callable[[], None]) -> None:
        def act() -> None:
            action()
            self.oracle.review()

        self.oracle.review()
        self.network.at(self.network.now + after_s, act)

    def _poll(self) -> None:
        self.oracle.review()
        self._load.audit(self.network.now)
        self.bridge.poll()
        self.oracle.audit(transformer_is_heard=self._load.can_tell)
        self.network.at(self.network.now + self.setting.meter_s, self._poll)

    def _token(self) -> int:
        return self._chance.randrange(2**31)


def time_of_day(time_s: float) -> dt.time:
    return (BEGAN + dt.timedelta(seconds=time_s)).time()


def _defaults(setting: Setting) -> WishDefaults:
    chargers = {
        name: ChargerSettings(power_kw=each.amps * each.phases * VOLTS / 1000, phases=each.phases)
        for name, each in setting.chargers.items()
    }
    depart, zone = time_of_day(setting.departs_s), BEGAN.tzinfo
    assert isinstance(zone, ZoneInfo)
    return WishDefaults(
        setting.energy_kwh,
        7.4,
        depart,
        zone,
        chargers=chargers,
        cost_per_kwh=lambda _from_s, _to_s: setting.cost_per_kwh,
    )
