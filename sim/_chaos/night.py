"""Seeded schedules of faults on the in-memory network, and what must hold after each."""

import random
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...agents._impairment import Impaired, Link
from ...agents._memory import Client, MemoryNetwork
from ...protocol._machine import Event, HostEvent, Machine, Output, Send, Wrapper
from ...protocol._profile import Profile
from ...protocol._rounds.ev import EvAgent
from ...protocol._rounds.transformer import TransformerAgent
from .._scenario.algorithms import Choice, ResolvedAlgorithm, resolve
from .._scenario.night import Night, prepare
from .._scenario.scenario_file import load_scenario
from .._scenario.vehicles import Vehicle
from .._world.checkpoint import Checkpointed, read_checkpoint
from .._world.recorder import Recorder

_MAX_EVENTS = 500_000
_MAX_ROUNDS = 12
"""For algorithms other than best response, some of which need hundreds."""


def check(seed: int, algorithm: Choice = None) -> list[str]:
    """Play one schedule of faults, and return the promises that it broke."""
    chance = random.Random(seed)
    night = _random_night(chance, resolve(algorithm))
    calm = _Swarm(night, chance)
    calm.play()
    storm = _Swarm(night, chance, _random_link(chance))
    # Faults of the network and the transformer must not change the schedule. Those of EVs may.
    faults = [storm.restart_broker, storm.freeze_broker, storm.restart_transformer]
    faults += [storm.replay, storm.garble]
    evs_fail = chance.random() < 0.5
    if evs_fail:
        faults += [storm.kill_ev, storm.stop_ev, storm.restart_ev, storm.clone_ev]
    storm.heard = calm.heard
    if chance.random() < 0.3:
        storm.network.publish(chance.choice([send for send in calm.heard if send.retain]))
    horizon_s = 1 + calm.transformer.turn * storm.link.round_trip_s(0)
    for _ in range(chance.randint(0, 4)):
        storm.network.at(chance.uniform(0, horizon_s), chance.choice(faults))
    if not storm.play(absent=evs_fail and chance.random() < 0.3):
        return ["it did not end"]
    broken = storm.broken_promises()
    if not evs_fail and storm.schedule() != calm.schedule():
        broken.append("the schedule differs from the undisturbed one")
    return broken


def _random_night(chance: random.Random, algorithm: ResolvedAlgorithm) -> Night:
    mode = chance.choice(["broadcast", "unicast", "concurrent", "simultaneous"])
    slots = 12
    scenario = {
        "seed": chance.randrange(2**32),
        "night": {"slots": slots, "slot_minutes": 75},
        "demand": {"kw": [chance.choice([30, 40, 40, 70]) for _ in range(slots)]},
        "fleet": {"count": chance.randint(1, 7), "power_kw": chance.choice([3, 7.4])},
        "game": {
            "window": "night" if mode == "concurrent" else chance.choice(["night", "own"]),
            "order": chance.choice(["fixed", "random", "start"]),
            "initial": chance.choice(["arrival", "random"]),
        },
        "protocol": {
            "mode": mode,
            "encoding": chance.choice(["json", "compact", "tight"]),
            "standing_proposals": chance.random() < 0.5,
        },
    }
    limit = {} if algorithm.picks_starts else {"game.max_rounds": _MAX_ROUNDS}
    night = prepare(load_scenario(scenario, limit), algorithm=algorithm)
    return replace(night, plan=replace(night.plan, claim_s=0.3))


def _random_link(chance: random.Random) -> Link:
    return Link(
        delay_ms=chance.choice([5, 20, 60]),
        jitter_ms=chance.choice([0, 20]),
        loss=chance.choice([0, 0.05, 0.2]),
        duplicate=chance.choice([0, 0.2]),
        reorder=chance.choice([0, 0.2]),
    )


class _Tapped(Wrapper):
    """A machine whose every message is kept, to be replayed later."""

    def __init__(self, machine: Machine, tap: Callable[[Send], None]) -> None:
        super().__init__(machine)
        self._tap = tap

    def handle(self, event: Event, now: float) -> Sequence[Output]:
        outputs = self._inner.handle(event, now)
        for output in outputs:
            if isinstance(output, Send):
                self._tap(output)
        return outputs


class _Stalled(Wrapper):
    """A machine whose messages the broker may be too frozen to pass on. `holds` takes those."""

    def __init__(self, machine: Machine, holds: Callable[[Send], bool]) -> None:
        super().__init__(machine)
        self._holds = holds

    def handle(self, event: Event, now: float) -> Sequence[Output]:
        outputs = self._inner.handle(event, now)
        return [each for each in outputs if not (isinstance(each, Send) and self._holds(each))]


class _MemoryStore:
    """A checkpoint's bytes, which outlive a transformer as a file would."""

    def __init__(self) -> None:
        self._bytes: bytes | None = None

    def read(self) -> bytes | None:
        return self._bytes

    def write(self, text: str) -> None:
        self._bytes = text.encode()

    def clear(self) -> None:
        self._bytes = None


class _Swarm:
    """A transformer and its EVs on a virtual clock, and the faults that can befall them."""

    def __init__(self, night: Night, chance: random.Random, link: Link | None = None) -> None:
        self.link = link or Link()
        self.network = MemoryNetwork(qos=0)
        self.heard: list[Send] = []
        self._night, self._chance = night, chance
        self._evs: list[tuple[EvAgent, int, Client]] = []
        self._client: Client | None = None
        self._store = _MemoryStore()
        self._thaws_at = 0.0
        self.transformer = TransformerAgent(night.plan, night.roles(), self._token())

    def play(self, *, absent: bool = False) -> bool:
        self.network.at(self._chance.uniform(0, 0.5), self._start_transformer)
        for vehicle in self._night.vehicles[absent:]:
            self.network.at(self._chance.uniform(0, 0.5), lambda v=vehicle: self._start_ev(v))
        return self.network.run(_MAX_EVENTS)

    def schedule(self) -> dict[str, Profile]:
        return {ev_id: ev.profile for ev_id, ev in self.transformer.schedule.members.items()}

    def broken_promises(self) -> list[str]:
        transformer, broken = self.transformer, list[str]()
        members, unresponsive = transformer.schedule.members, transformer.roster.unresponsive()
        if not transformer.finished or transformer.failure:
            return [f"the transformer ended in {transformer.failure or transformer.state}"]
        broken += transformer.progress.errors.values()
        load_w = np.array(transformer.plan.exogenous_w)
        for vehicle in self._night.vehicles:
            if member := members.get(vehicle.id):
                load_w[member.profile.span] += member.profile.watts
                if not vehicle.need.is_met_by(member.profile):
                    broken.append(f"the schedule does not meet the need of {vehicle.id}")
            elif vehicle.id not in (*unresponsive, *transformer.progress.departed):
                broken.append(f"{vehicle.id} is not accounted for")
        if (load_w != transformer.schedule.load_w).any():
            broken.append("the load is not the sum of the schedule")
        agreed: set[int] = set()
        for ev, session, _ in self._evs:
            decision = ev.decision
            if decision and decision.profile and not ev.need.is_met_by(decision.profile):
                broken.append(f"{ev.id} would charge in a way that does not meet its need")
            if decision and decision.source == "agreed":
                agreed.add(session)
                if decision.profile != self.schedule().get(ev.id):
                    broken.append(f"{ev.id} and the transformer disagree on the commit")
        for ev_id, member in members.items():
            if ev_id not in unresponsive and member.session not in agreed:
                broken.append(f"{ev_id} has no commit, yet is not listed as unresponsive")
        return broken

    def restart_broker(self) -> None:
        self.network.restart_broker(
            self._chance.uniform(0.1, 8), lambda: self._chance.uniform(0, 2)
        )

    def freeze_broker(self) -> None:
        self._thaws_at = max(self._thaws_at, self.network.now + self._chance.uniform(0.1, 45))

    def restart_transformer(self) -> None:
        if self._client and self._client.alive:
            self.network.kill(self._client)
            self.network.at(self.network.now + self._chance.uniform(0, 5), self._start_transformer)

    def replay(self) -> None:
        """Deliver again messages of this run and of an earlier one."""
        for send in self._chance.choices(self.heard, k=30):
            self.network.publish(send._replace(retain=False))

    def garble(self) -> None:
        for send in self._chance.choices(self.heard, k=30):
            cut = send.payload[: self._chance.randrange(2)] + self._chance.randbytes(20)
            self.network.publish(Send(send.topic, cut))

    def kill_ev(self) -> EvAgent | None:
        if not self._evs:
            return None
        ev, _, client = self._chance.choice(self._evs)
        self.network.kill(client)
        return ev

    def stop_ev(self) -> None:
        if self._evs:
            self.network.feed(self._chance.choice(self._evs)[2], HostEvent.STOP)

    def restart_ev(self) -> None:
        if ev := self.kill_ev():
            vehicle = next(vehicle for vehicle in self._night.vehicles if vehicle.id == ev.id)
            later = self.network.now + self._chance.uniform(0, 8)
            self.network.at(later, lambda: self._start_ev(vehicle))

    def clone_ev(self) -> None:
        self._start_ev(self._chance.choice(self._night.vehicles))

    def _start_ev(self, vehicle: Vehicle) -> None:
        session, feeder = self._token(), self._night.plan.feeder
        ev = EvAgent(
            vehicle.id,
            vehicle.need,
            self._night.roles(),
            feeder=feeder,
            session=session,
            patience_s=120,
        )
        machine = Impaired(
            _Tapped(ev, self._keep),
            self.link,
            seed=session,
            name=ev.id,
            qos=0,
            tally=self.network.tally,
        )
        self._evs.append((ev, session, self.network.add(_Stalled(machine, self._holds))))

    def _start_transformer(self) -> None:
        night, checkpoint = self._night, read_checkpoint(self._store)
        saved = checkpoint.saved if checkpoint else None
        self.transformer = TransformerAgent(night.plan, night.roles(), self._token(), saved=saved)
        recorder = Recorder(night, self.transformer, None)
        if checkpoint:
            checkpoint.restore(recorder)
        machine = Checkpointed(recorder, self._store, timer=lambda: self.network.now)
        self._client = self.network.add(_Stalled(_Tapped(machine, self._keep), self._holds))

    def _holds(self, send: Send) -> bool:
        if frozen := self.network.now < self._thaws_at:
            self.network.at(self._thaws_at, lambda: self.network.publish(send))
        return frozen

    def _keep(self, send: Send) -> None:
        self.heard.append(send)

    def _token(self) -> int:
        return self._chance.randrange(2**31)
