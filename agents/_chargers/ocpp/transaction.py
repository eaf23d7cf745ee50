"""One transaction on one connector, and the work of putting its order on the charger."""

import asyncio
import time
from math import inf

from ..._bridge.terms import IDLE_W, Deviation, MeterValue, Order, Plug
from ..._logs import log
from ..connector import Events
from .dialects import ask_for_meter, clear_profile, set_profile
from .lenient import text
from .meter import Meter
from .names import connector_id
from .rpc import RpcConnection
from .schedules import FORMS, schedule_for
from .station_state import StationState
from .timing import Timing

_EDGES = 1  # the first form that is not whole
_SET_ANEW, _NO_LIMIT = 1, 2  # the remedies, in turn, for a limit that starts nothing


class Transaction:
    """The `Connector` for one transaction, whose id at the charger is its `key`. Its states:

    - found: the bridge has not been told, as it is not yet known whether the car is charging;
    - `_announced`: the bridge knows of the car;
    - enforcing (it has an `_order`): `update` sends a profile whenever the last one is out of
      date. It works down `FORMS` until the charger both accepts and obeys one;
    - `_ended`: nothing more is sent.
    """

    def __init__(self, number: int, station: StationState, events: Events, timing: Timing) -> None:
        self.id, self.number = connector_id(station.charger, number), number
        self.key: int | str | None = None
        self.car_declines = False
        self._station, self._events, self._timing = station, events, timing
        self._best_form = self._form = _EDGES if timing.edges_only else 0
        self._meter, self._metered_at = Meter(), -inf
        self._max_amps: int | None = None
        self._order: Order | None = None
        self._sent: object = None
        self._renew_at = self._may_be_unstored_until = -inf
        self._stalls = 0
        self._announced = self._ended = self._refused = self._used_default = False
        self._asks_meter = True

    @property
    def confirmed(self) -> bool:
        if self._order and not self._ended:
            return self._sent == self._wanted
        return self.number not in self._station.to_clear

    @property
    def keeps_time(self) -> bool:
        return self.confirmed and FORMS[self._form].whole and not self._refused

    @property
    def due_at(self) -> float:
        """When `update` next has work, in monotonic seconds."""
        meter_at = self._metered_at + self._timing.meter_s
        if self._order is None:
            return meter_at
        return min(meter_at, self._renew_at) if self.confirmed else -inf

    def announce(self, *, found_charging: bool) -> None:
        """Tell the bridge of the car, once."""
        if not self._announced and not self._ended:
            self._announced = True
            self._tell(found_charging=found_charging)

    def identify(self, key: int | str) -> None:
        """Take the transaction's id, and start again from the best form, which may need it."""
        self.key, self._form, self._sent = key, self._best_form, None
        self._may_be_unstored_until = time.monotonic() + self._timing.boot_s
        self._tell()
        self._station.due.set()

    def cap(self, max_amps: int | None) -> None:
        """Never offer more than this."""
        if max_amps != self._max_amps:
            self._max_amps = max_amps
            self._tell()

    def end(self) -> None:
        """Tell the bridge that the car has left, and have any default charging profile cleared."""
        self._ended = True
        if self._used_default:
            self._clear()
        if self._announced:
            self._events.unplugged(self.id)

    def take_meter_values(self, meter_values: object) -> None:
        """Report a `meterValue` list."""
        self._metered_at = time.monotonic()
        volts = self._order.current.volts if self._order else 230.0
        value = self._meter.read(meter_values, volts, self._metered_at)
        if value.power_w is not None:
            self.announce(found_charging=value.power_w > IDLE_W)
        self._events.measured(self.id, value)

    def take_register(self, register_wh: float | None) -> None:
        """Report the register at the start or the stop. A charger with no meter gives 0."""
        if register_wh:
            self._events.measured(self.id, MeterValue(register_wh=register_wh))

    def enforce(self, order: Order | None) -> None:
        if self._ended:  # the connector, and so the profile's id, may be the next car's by now
            return
        self._stalls = self._stalls if order and order.on else 0
        self._order = order
        if order:
            self._station.to_clear.discard(self.number)
            self._station.due.set()
        else:
            self._sent = None
            self._clear()

    def correct(self, deviation: Deviation) -> bool:
        """Try a later form, the same limit anew, or no limit."""
        order = self._order
        if order is None or self._refused:
            return False
        if not self.confirmed or (deviation == "draws nothing" and self.car_declines):
            return self._station.online  # it is too soon to tell
        # On a shared supply, the limit must stay.
        last_remedy = _NO_LIMIT if order.lapses_s < inf else _SET_ANEW
        if deviation == "draws while paused" and self._form < len(FORMS) - 1:
            self._form += 1
        elif deviation == "draws nothing" and self._stalls < last_remedy:
            self._stalls += 1
        elif deviation == "draws too much" and self._stalls == _NO_LIMIT:
            self._stalls = 0
        else:
            return False
        log.warning("profile without effect", ev=self.id, reason=f"it {deviation}")
        self._station.due.set()
        return True

    async def update(self, rpc: RpcConnection) -> None:
        """Make the calls that are due: the profile first."""
        if self._ended:
            return
        if self._order and (not self.confirmed or time.monotonic() >= self._renew_at):
            await self._put(rpc, self._order)
        elif time.monotonic() >= self.due_at:
            self._metered_at = time.monotonic()
            self._events.measured(self.id, MeterValue())
            if not self._asks_meter:
                return
            reply = await rpc.call(ask_for_meter(rpc.version, self.number))
            if reply is None or reply.get("status") not in ("Accepted", "Rejected"):
                self._asks_meter = False
                log.info("charger gives no meter values on request", ev=self.id)

    @property
    def _wanted(self) -> object:
        """Whatever calls for a new profile when it changes."""
        return self._station.epoch, self._form, self._order, self._stalls, self.key

    def _tell(self, *, found_charging: bool = False) -> None:
        if self._announced:
            plug = Plug(self._max_amps, None, self.key)  # OCPP has no standard key for the phases
            self._events.plugged_in(self, plug, found_charging=found_charging)

    def _clear(self) -> None:
        self._station.to_clear.add(self.number)
        self._station.due.set()

    async def _put(self, rpc: RpcConnection, order: Order) -> None:
        if self._station.abilities.max_periods == 1:
            self._form = max(self._form, _EDGES)
        wanted, is_news = self._wanted, not self.confirmed
        if self._stalls and is_news:
            await rpc.call(clear_profile(rpc.version, self.number))
        form: int | None = self._form
        if self._stalls < _NO_LIMIT:
            form = await self._first_accepted(rpc, order, is_news=is_news)
        if form is None and order.on and order.lapses_s < inf:  # an earlier hold must not stand
            await rpc.call(clear_profile(rpc.version, self.number))
        if self._wanted != wanted or self._ended:
            self._sent = None  # the order may have changed back, to one that this has replaced
            return
        if form is None and not self._refused:
            log.error("charger takes no profile", ev=self.id)
        self._form, self._refused = self._form if form is None else form, form is None
        has_end = order.resumes_s or not order.holds_back
        lasts = not self._refused and FORMS[self._form].whole and has_end
        self._sent = self._wanted
        self._renew_at = inf if lasts else time.monotonic() + self._timing.hold_s / 3
        if is_news:
            self._events.interrupted(self.id)

    async def _first_accepted(
        self, rpc: RpcConnection, order: Order, *, is_news: bool
    ) -> int | None:
        # A charger may refuse the first offer only because it has yet to store the transaction.
        early_until, self._may_be_unstored_until = self._may_be_unstored_until, -inf
        for form in range(self._form, len(FORMS)):
            while not await self._offer(rpc, form, order, is_news=is_news):
                if time.monotonic() >= early_until:
                    break
                early_until = -inf
                await asyncio.sleep(self._timing.boot_s / 3)
            else:
                return form
        return None

    async def _offer(self, rpc: RpcConnection, step: int, order: Order, *, is_news: bool) -> bool:
        """Try one form in each style, and say whether the charger accepted it."""
        form, styles = FORMS[step], self._station.abilities.styles
        for style in list(styles):
            if self._ended or self._order != order:
                break
            self._used_default |= form.purpose == "TxDefaultProfile"
            ahead_s = self._station.clock.ahead_s
            schedule = schedule_for(order, form, time.time(), self._timing.hold_s, ahead_s)
            reply = await rpc.call(
                set_profile(
                    rpc.version, self.number, self.key, form, style, schedule, order.current
                )
            )
            status = "silence" if reply is None else text(reply.get("status"))
            facts = {"ev": self.id, "form": str(form), **style._asdict()}
            if status == "Accepted":
                styles.sort(key=lambda other, best=style: other != best)
                amps = order.current.amps if order.on else 0
                (log.info if is_news else log.debug)("profile set", **facts, amps=amps)
                return True
            (log.info if is_news else log.debug)("profile refused", **facts, status=status)
            if reply is None:  # each try would cost another time-out
                break
        return False
