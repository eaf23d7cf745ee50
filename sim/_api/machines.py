"""Runs a user's own machines to their end, in memory or on a broker."""

import asyncio
import json
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import inf, isnan
from numbers import Real
from typing import Any, cast

from ...agents._brokers.brokers import choose_broker, open_broker
from ...agents._filters import check_identity, check_qos, check_topic
from ...agents._loop import run_sync
from ...agents._mqtt.address import Address, Credentials
from ...agents._mqtt.host import Host
from ...agents._mqtt.network import SwarmNetwork
from ...agents._mqtt.open_files import allow_open_files
from ...agents._traffic import Tally, protocol_label
from ...errors import EvswarmError, InputError
from ...protocol._machine import Event, HostEvent, Identity, Machine, Note, Output, Received, Send
from .._results.result import Signalling
from .._results.signalling import signalling_of
from .._scenario.links import link_of
from .._scenario.scenario_file import load_scenario

_EVENTS_AT_ONCE = 200
_MEMBERS = ("identity", "wake_at", "finished", "handle")
_NAMES_SHOWN = 5


def run_machines(
    machines: Iterable[Machine],
    *,
    broker: str | None = None,
    qos: int = 1,
    credentials: Credentials | None = None,
    timeout_s: float = 60.0,
    on_note: Callable[[Note], None] | None = None,
    network: Mapping[str, object] | None = None,
    seed: int = 0,
) -> Signalling:
    """Run machines until all have finished, each on its own connection, and count their packets.

    No machine gets `CONNECTED` before all have subscribed. Their clock, in seconds, starts then.
    A JSON object with a "type" is counted under that type. Each `Note` goes to `on_note`.

    `broker` is "memory", "embedded", "mosquitto" or a URL; by default Mosquitto if it is installed.
    `credentials` are for a URL, with `{id}` standing for each client id. `qos` is 0, 1 or 2.
    `network` puts each machine behind a bad link, given by a scenario's `network` keys, such as
    `{"loss": 0.2}`, and drawn from `seed`. `timeout_s` bounds both real and virtual time.

    Raises `InputError` for bad input or an invalid output, and `EvswarmError` if time runs out or
    a machine raises. The machine's exception, with its traceback, is then the cause.
    """
    check_qos(qos)
    if not (_is_number(timeout_s) and 0 < timeout_s < inf):
        raise InputError(f"timeout_s must be a finite number above 0, not {timeout_s!r}")
    if not (on_note is None or callable(on_note)):
        raise InputError(f"on_note must be a function, not {on_note!r:.80}")
    if not isinstance(cast("object", credentials), Credentials | None):
        # The value is not repeated: it may hold a password.
        raise InputError(f"credentials must be Credentials, not {type(credentials).__name__}")
    broker, tally = choose_broker(broker), Tally(_json_label)
    link = link_of(load_scenario({"seed": seed, "network": network or {}}).network)
    swarm = SwarmNetwork(qos, seed=seed, tally=tally)
    hosted = [swarm.behind(machine, link, machine.name) for machine in _checked(machines)]
    run = _Run(hosted, swarm, float(timeout_s), on_note)
    run_sync(run.in_memory() if broker == "memory" else run.on_broker(broker, credentials))
    return signalling_of(tally)


@dataclass
class _Clock:
    """The host's time at which the first machine was told `CONNECTED`."""

    start_s: float | None = None


class _Checked:
    """A user's machine, with its outputs checked and its errors named.

    It sees the same on every host: a clock that starts at 0, a `TICK` only when one is due, and
    no event before its first `CONNECTED` or after it has finished.
    """

    def __init__(self, machine: Machine, clock: _Clock) -> None:
        self.identity = machine.identity
        self.name = self.identity.client_id
        self.finished = bool(machine.finished)
        self.wake_at = inf
        self._machine = machine
        self._clock = clock
        self._started = False

    def handle(self, event: Event, now: float) -> Sequence[Output]:
        if self._clock.start_s is None:
            self._clock.start_s = now
        self._started = self._started or event is HostEvent.CONNECTED
        if self.finished or not self._started or (event is HostEvent.TICK and now < self.wake_at):
            return ()
        own_now = now - self._clock.start_s
        try:
            if event is HostEvent.TICK:
                own_now = max(own_now, self._machine.wake_at)  # the subtraction may round down
            outputs = cast("object", self._machine.handle(event, own_now))
            if isinstance(outputs, Iterable) and not isinstance(outputs, Send | Note):
                outputs = list(cast("Iterable[object]", outputs))
            wake_at, self.finished = self._machine.wake_at, bool(self._machine.finished)
        except (Exception, SystemExit) as error:
            what = f"a message on {event.topic}" if isinstance(event, Received) else event.name
            raise EvswarmError(f"machine {self.name} failed on {what}: {error!r}") from error
        try:
            self.wake_at = _checked_time(wake_at) + self._clock.start_s
            return _checked_outputs(outputs)
        except InputError as error:
            raise InputError(f"machine {self.name}: {error}") from None


@dataclass(frozen=True)
class _Run:
    """Machines that are ready to be hosted, and the settings that both kinds of host share."""

    machines: list[Machine]
    swarm: SwarmNetwork
    timeout_s: float
    on_note: Callable[[Note], None] | None

    async def in_memory(self) -> None:
        network = self.swarm.in_memory()
        for machine in self.machines:
            network.add(machine, self.on_note)
        network.at(self.timeout_s, self._require_finished)
        # Machines that answer each other for ever never move the virtual clock.
        deadline = time.monotonic() + self.timeout_s
        while not network.run(_EVENTS_AT_ONCE):
            if time.monotonic() > deadline and (waiting := self._unfinished()):
                raise self._timed_out(waiting, "real time")
            await asyncio.sleep(0)  # lets a signal through

    async def on_broker(self, broker: str, credentials: Credentials | None) -> None:
        allow_open_files(len(self.machines) * (2 if broker == "embedded" else 1))
        async with open_broker(broker, credentials) as address:
            tasks = [asyncio.create_task(host.run()) for host in self._hosts(address)]
            try:
                done, _ = await asyncio.wait(
                    tasks, timeout=self.timeout_s, return_when=asyncio.FIRST_EXCEPTION
                )
                for task in done:
                    task.result()
                if waiting := self._unfinished():
                    raise self._timed_out(waiting, "real time")
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)

    def _hosts(self, address: Address) -> list[Host]:
        barrier = asyncio.Barrier(len(self.machines))
        return [
            self.swarm.host(
                machine,
                address.of(machine.identity.client_id),
                on_note=self.on_note,
                barrier=barrier,
            )
            for machine in self.machines
        ]

    def _unfinished(self) -> list[Machine]:
        return [machine for machine in self.machines if not machine.finished]

    def _require_finished(self) -> None:
        waiting = self._unfinished()
        if any(machine.wake_at < inf for machine in waiting):
            raise self._timed_out(waiting, "virtual time")
        if waiting:
            raise EvswarmError(
                f"{_names(waiting)} can never finish: no message is on its way, and no timer is set"
            )

    def _timed_out(self, waiting: list[Machine], clock: str) -> EvswarmError:
        return EvswarmError(
            f"{_names(waiting)} did not finish within timeout_s, {self.timeout_s:g} s of {clock}"
        )


def _checked(machines: object) -> list[_Checked]:
    if not isinstance(machines, Iterable):
        raise InputError(f"machines must be a list of machines, not {machines!r:.80}")
    clock, checked = _Clock(), list[_Checked]()
    for index, machine in enumerate(cast("Iterable[Any]", machines)):
        try:
            _check_machine(machine)
        except InputError as error:
            raise InputError(f"machines[{index}]: {error}") from None
        checked.append(_Checked(machine, clock))
    if not checked:
        raise InputError("machines is empty")
    if all(machine.finished for machine in checked):
        raise InputError("the machines have all finished already: make new ones")
    ((name, count),) = Counter(machine.name for machine in checked).most_common(1)
    if count > 1:
        raise InputError(f"{count} machines have the client id {name!r}: each needs its own")
    return checked


def _check_machine(machine: Any) -> None:
    if isinstance(machine, type):
        raise InputError(f"{machine.__name__} is a class: give an instance of it")
    if missing := [name for name in _MEMBERS if not hasattr(machine, name)]:
        raise InputError(f"{machine!r:.80} is not a machine: it lacks {', '.join(missing)}")
    identity = machine.identity
    if not isinstance(identity, Identity):
        raise InputError(f"identity must be an Identity, not {identity!r:.80}")
    if identity.will is not None:
        _check_send(identity.will)
    check_identity(identity)


def _checked_outputs(outputs: object) -> list[Output]:
    if not isinstance(outputs, list):
        raise InputError(f"handle must return a list of Send and Note, not {outputs!r:.80}")
    for output in cast("list[object]", outputs):
        if not isinstance(output, Note):
            _check_send(output)
    return cast("list[Output]", outputs)


def _check_send(send: object) -> None:
    if not isinstance(send, Send):
        raise InputError(f"{send!r:.80} is not a Send")
    check_topic(send.topic)
    if not isinstance(cast("object", send.payload), bytes):
        raise InputError(f"a payload must be bytes, not {type(send.payload).__name__}")
    if send.retain not in (False, True):
        raise InputError(f"retain must be True or False, not {send.retain!r:.80}")


def _checked_time(wake_at: float) -> float:
    if not _is_number(wake_at) or isnan(wake_at):
        raise InputError(f"wake_at must be seconds, or math.inf for never, not {wake_at!r:.80}")
    return float(wake_at)


def _is_number(value: object) -> bool:
    return not isinstance(value, bool) and isinstance(value, Real)


def _names(machines: list[Machine]) -> str:
    shown = ", ".join(machine.identity.client_id for machine in machines[:_NAMES_SHOWN])
    more = len(machines) - _NAMES_SHOWN
    return f"{shown} and {more:,} more" if more > 0 else shown


# Each receiver of a broadcast counts the same payload.
@lru_cache(maxsize=64)
def _json_label(payload: bytes) -> tuple[str, int]:
    """The "type" and "round" of any JSON object that has them, and not only of our messages."""
    try:
        fields = json.loads(payload)
        kind, round_ = fields["type"], fields.get("round")
    except (ValueError, TypeError, KeyError, RecursionError):
        return protocol_label(payload)
    if not isinstance(kind, str):
        return protocol_label(payload)
    return kind, round_ if type(round_) is int else 0
