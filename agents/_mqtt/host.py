"""Runs one machine over MQTT, on the real clock, through broker restarts."""

import asyncio
import contextlib
import random
import secrets
import time
from collections.abc import Callable
from math import inf

from ...errors import InputError
from ...protocol._machine import Event, HostEvent, Machine, Note, Send
from .._framing import MqttVersion
from .._traffic import Tally
from .address import Address
from .connection import BusyError, Connection, LimitError, UnreachableError, connect
from .refusals import BUSY, LIKELY_LIMITS, limit_of, warn_seldom

_SLOW_S = 0.002
_FIRST_BACKOFF_S = 0.1
_LONGEST_BACKOFF_S = 2.0
_REFUSED_S = 10.0
# The least time for which a first connection is retried, if the broker says that it is busy.
_BUSY_S = 10.0
# After so many provoked hang-ups in a row, the broker is taken to have a limit.
_MAX_HANG_UPS = 5
_MAX_BUSY_HANG_UPS = 30


def new_token() -> int:
    """An id for a session or a negotiation. Always ten digits, so byte counts are repeatable."""
    return 10**9 + secrets.randbelow(2**31 - 10**9)


def wall_time(_: float) -> float:
    """Unix time now, as a live machine's `wall_s`. The host's time is ignored."""
    return time.time()


class Host:
    """Runs one machine on its own connection: gives it events and publishes what it sends.

    Its states:

    - Offline: it connects, with a growing pause between attempts. Timers run, and what the machine
      sends is dropped. The first connection is retried for `connect_timeout_s`, later ones for as
      long as the machine goes on.
    - Online: entered with `CONNECTED` once subscribed, and left with `DISCONNECTED`.
    - Done: the machine has finished or raised, or `run` was cancelled. It gets no more events.

    Hosts that share `dialling` limit how many of them connect at once. Hosts that share `barrier`
    go online for the first time together, when all have subscribed. A refused login ends `run`,
    unless there is an `on_refusal` to tell: then the host stays offline, and tries again later.

    A broker may have a limit that the machine breaks. A host that was given a `tally` is part of a
    measurement, which would then be wrong or never end, so `run` ends with an error that names the
    limit. Any other host may be serving real cars: it logs the limit, and keeps trying.
    """

    def __init__(
        self,
        machine: Machine,
        address: Address,
        *,
        qos: int,
        mqtt_version: MqttVersion = "3.1.1",
        tally: Tally | None = None,
        connect_timeout_s: float = 0.0,
        on_note: Callable[[Note], None] | None = None,
        on_refusal: Callable[[InputError], None] | None = None,
        dialling: asyncio.Semaphore | None = None,
        barrier: asyncio.Barrier | None = None,
    ) -> None:
        self._machine = machine
        self._address = address
        self._qos = qos
        self._mqtt_version: MqttVersion = mqtt_version
        self._tally = tally or Tally()
        self._is_measured = tally is not None
        self._connect_timeout_s = connect_timeout_s
        self._on_note, self._on_refusal = on_note, on_refusal
        self._dialling = dialling or asyncio.Semaphore()
        self._barrier = barrier
        self._loop = asyncio.get_running_loop()
        self._connection: Connection | None = None
        self._timer: asyncio.TimerHandle | None = None
        self._timer_at = inf
        self._done: asyncio.Future[None] = self._loop.create_future()
        self._was_online = False
        self._hang_ups = 0
        self.why_delayed: str | None = None
        """Why the latest attempt failed, of those before the first connection."""

    async def run(self) -> None:
        """Return when the machine has finished. If cancelled, give it `STOP` first."""
        online = asyncio.create_task(self._stay_online())
        try:
            await asyncio.wait([online, self._done], return_when=asyncio.FIRST_COMPLETED)
        finally:
            if not online.done():
                self.feed(HostEvent.STOP)
                if not self._done.done():
                    self._done.set_result(None)
                if self._connection is None:
                    online.cancel()
                await asyncio.wait([online])
            if self._timer:
                self._timer.cancel()
            for each in (online, self._done):
                if each.done() and not each.cancelled():
                    each.exception()  # or asyncio would log it, if this task is cancelled
        if not online.cancelled():
            online.result()
        self._done.result()

    def feed(self, event: Event) -> None:
        """Give the machine an event now. If it raises, `run` ends with that error."""
        if self._done.done():
            return
        now = time.monotonic()
        try:
            for output in self._machine.handle(event, now):
                if isinstance(output, Send):
                    if self._connection:
                        self._connection.send(output)
                elif self._on_note:
                    self._on_note(output)
        except Exception as error:  # noqa: BLE001 - `run` raises it; a callback would only log it
            self._done.set_exception(error)
            return
        if self._connection and time.monotonic() - now > _SLOW_S:
            self._connection.flush()  # or it would wait for the other slow machines in this process
        if self._machine.finished:
            self._done.set_result(None)
        elif self._machine.wake_at < self._timer_at:
            # A timer that proves early is cheaper than a new one for every message.
            if self._timer:
                self._timer.cancel()
            self._timer_at = self._machine.wake_at
            self._timer = self._loop.call_later(self._timer_at - time.monotonic(), self._tick)

    def _tick(self) -> None:
        self._timer_at = inf
        self.feed(HostEvent.TICK)

    async def _stay_online(self) -> None:
        first_began = time.monotonic()
        backoff_s = _FIRST_BACKOFF_S
        while not self._done.done():
            began = time.monotonic()
            try:
                await self._serve()
            except UnreachableError as error:
                self._note_unreachable(error, time.monotonic() - first_began)
            except InputError as error:
                await self._note_refusal(error)
            if time.monotonic() - began > _LONGEST_BACKOFF_S:
                backoff_s = _FIRST_BACKOFF_S
            await asyncio.wait([self._done], timeout=backoff_s * random.uniform(0.5, 1))
            backoff_s = min(2 * backoff_s, _LONGEST_BACKOFF_S)

    def _note_unreachable(self, error: UnreachableError, waited_s: float) -> None:
        """Raise `InputError` if the first connection has been tried for long enough."""
        self._hang_ups = 0  # the broker was away, which explains why it hung up
        patience_s = self._connect_timeout_s
        if isinstance(error, BusyError):
            warn_seldom("broker busy", self._address, str(error))
            patience_s = max(patience_s, _BUSY_S)
        if not self._was_online:
            self.why_delayed = f"cannot reach the broker {self._address}: {error}"
            if waited_s >= patience_s:
                raise InputError(self.why_delayed) from None

    async def _note_refusal(self, error: InputError) -> None:
        """Raise the error, unless this host is to try again."""
        if isinstance(error, LimitError) and self._was_online:
            self._meet_limit(str(error))
        elif self._on_refusal:
            self._on_refusal(error)
            await asyncio.wait([self._done], timeout=_REFUSED_S)
        else:
            raise error

    def _meet_limit(self, limit: str) -> None:
        if self._is_measured:
            raise LimitError(limit) from None
        warn_seldom("broker limit", self._address, limit)

    async def _serve(self) -> None:
        async with contextlib.AsyncExitStack() as stack:
            async with self._dialling:
                connection = await stack.enter_async_context(
                    connect(
                        self._address,
                        self._machine.identity,
                        self._qos,
                        self._tally,
                        self._mqtt_version,
                    )
                )
            if connection.granted_qos < self._qos:
                facts = f"it grants QoS {connection.granted_qos}, not {self._qos}"
                if self._is_measured:
                    raise LimitError(limit_of(self._address, "QoS not supported", facts))
                warn_seldom("subscribed at a lower QoS", self._address, facts)
            if self._barrier and not self._was_online:
                await self._barrier.wait()
            stack.callback(self._go_offline)
            self._connection, self._was_online = connection, True
            self.feed(HostEvent.CONNECTED)
            connection.deliver_to(self.feed)
            await asyncio.wait([connection.lost, self._done], return_when=asyncio.FIRST_COMPLETED)
        if limit := connection.limit or self._suspected_limit(connection):
            self._meet_limit(limit)

    def _suspected_limit(self, ended: Connection) -> str | None:
        """Count the connection's end, and describe the likely limit if too many were provoked."""
        self._hang_ups = self._hang_ups + 1 if ended.provoked and not self._done.done() else 0
        most = _MAX_BUSY_HANG_UPS if ended.reason in BUSY else _MAX_HANG_UPS
        if self._hang_ups < most:
            return None
        return (
            f"the broker {self._address} hung up {most} times in a row, each just after a message:"
            f" {ended.reason or LIKELY_LIMITS}"
        )

    def _go_offline(self) -> None:
        if not self._done.done():
            self._connection = None
            self.feed(HostEvent.DISCONNECTED)
