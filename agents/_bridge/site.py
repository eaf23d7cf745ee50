"""All of a bridge's connectors: their sessions, their drivers' wishes, and what drivers are told.

It is the `Machine` of the bridge's own connection. It runs whether or not that is up, until it is
stopped. After each event, its host carries out `take_effects`, in order, before it sends anything.
After any other method, and whenever an agent notes a `window`, the host gives it a tick.
"""

from collections.abc import Callable
from math import inf, isfinite

from ...protocol._algorithms.best_response.roles import BestResponse
from ...protocol._limits import MAX_POWER_KW, is_name
from ...protocol._live.ev import LiveEv
from ...protocol._machine import Event, HostEvent, Identity, Note, Output, Received, Send, client_id
from ...protocol._rounds.roles import Roles
from ...protocol._wire.status import OFFLINE, ONLINE
from ...protocol._wire.topics import ANYONE, Topics
from .board import Board
from .effects import Correct, Effect, Enforce, Finished, Save, Wake
from .inbox import Inbox
from .outlook import is_short, outlook
from .profile_session import ProfileSession
from .saved import BridgeSaved, SavedSession
from .session import ChargingSession
from .supply import Supply
from .terms import Deviation, MeterValue, Order, Plug, Policy
from .wishes import WishDefaults, next_time_of_day

_STEP_S = 2.0
"""A jump of the wall clock beyond this is a step."""
_SAVE_EVERY_S = 60.0
_FORGET_AFTER_S = 86_400
"""So long after its departure, a session whose charger has not come back is ended."""


class Site:
    """The machine. `clocks` turns the host's time into Unix time, and the seconds that the computer
    has slept for, which the host's time leaves out. Its cars negotiate in `roles`."""

    def __init__(
        self,
        saved: BridgeSaved,
        defaults: WishDefaults,
        policy: Policy,
        clocks: Callable[[float], tuple[float, float]],
        new_token: Callable[[], int],
        now: float,
        discovery_prefix: str | None = None,
        roles: Roles | None = None,
    ) -> None:
        self.saved, self.sessions = saved, dict[str, ChargingSession]()
        self.finished, self.wake_at = False, now
        self._defaults, self._policy = defaults, policy
        self._clocks, self._new_token, self._roles = clocks, new_token, roles or BestResponse()
        saved.adopt(self._roles.wire_name)
        topics = self._topics = Topics(saved.feeder)
        self._board = Board(saved, defaults, policy.report_s / 6, discovery_prefix)
        self._inbox = Inbox(saved, defaults.chargers, self._board, self._note)
        self.identity = Identity(
            # The same after a restart, so that the broker ends the old connection and its will.
            client_id("e", f"{saved.feeder}/{saved.name}", 0),
            (topics.wish(ANYONE), topics.command(ANYONE)),
            Send(topics.bridge(saved.name), OFFLINE, retain=True),
        )
        self._supply = Supply(policy.site_amps, policy) if policy.site_amps else None
        self._time_s, self._slept_s = clocks(now)
        self._offset_s, self._started_at, self._now = self._time_s - now, now, now
        self._outputs: list[Output] = []
        self._effects: list[Effect] = []
        self._orders: dict[str, Order | None] = {}
        self._deviations: dict[str, Deviation | None] = {}
        self._on_disk: dict[str, object] = {}
        self._save_s, self._parted = inf, False
        self._expected = sorted(defaults.chargers)
        self._restored = {name for name, each in saved.connectors.items() if each.session}
        for name in sorted(self._restored):
            self._note("resuming", ev=name)
            self._open(name)
            self.sessions[name].absent = True
        if self._time_s < saved.saved_s - _STEP_S:
            self._shift(self._time_s - saved.saved_s)

    def plugged_in(self, name: str, plug: Plug, now: float, *, found_charging: bool) -> None:
        """A car is at the connector. Say it again if `plug` changes."""
        self._read_clock(now)
        if (
            self._parted
            or (connector := self._inbox.connector(name, "charger left to itself")) is None
        ):
            return
        if (saved := connector.session) and saved.plug.transaction is not None:
            if plug.transaction not in (None, saved.plug.transaction):
                self._close(name, "")
            else:
                plug = Plug(plug.max_amps, plug.phases, saved.plug.transaction)
        if (session := self.sessions.get(name)) and session.absent:
            session.absent = False
            self._orders.pop(name, None)
            session.interrupt(self._time_s)
        if saved := connector.session:
            known = saved.plug
            saved.plug = Plug(
                plug.max_amps or known.max_amps, plug.phases or known.phases, plug.transaction
            )
            self._resolve(name)
        else:
            goal, time_s = self._defaults.resolve(name, plug, connector.wish), self._time_s
            departs_s = next_time_of_day(goal.depart, self._defaults.zone, time_s)
            connector.session = SavedSession(
                self._new_token(), plug, goal, time_s, departs_s, time_s, overridden=found_charging
            )
            self._open(name)
        connector.seen = True

    def unplugged(self, name: str, now: float) -> None:
        """There is no car at the connector."""
        self._read_clock(now)
        if name in self.sessions:
            self._close(name, "")
        elif is_name(name) and not self._parted:
            connector = self._inbox.connector(name, "charger ignored")
            if connector and not connector.seen:
                connector.seen = True
                self._board.touch(name)

    def measured(self, name: str, value: MeterValue, now: float) -> None:
        self._read_clock(now)
        numbers = (value.power_w, value.register_wh, value.stay_wh)
        sound = all(isfinite(number) for number in numbers if number is not None)
        possible = sound and abs(value.power_w or 0) <= 1000 * MAX_POWER_KW
        if session := self.sessions.get(name):
            session.reached_s = self._time_s
        if session and possible and any(n is not None for n in numbers):
            session.measure(value, self._time_s)
            self._save_s = min(self._save_s, self._time_s + _SAVE_EVERY_S)

    def overridden(self, name: str) -> None:
        """The driver has started the charge at the charger."""
        if session := self.sessions.get(name):
            session.saved.overridden = True

    def hindered(self, name: str, why: str) -> None:
        """This stands in the way of the charge. With no words, nothing does any more."""
        if session := self.sessions.get(name):
            session.hindrance = why

    def interrupt(self, name: str, now: float) -> None:
        """The charger is back after an outage, or has been given its order in another way."""
        self._read_clock(now)
        if session := self.sessions.get(name):
            session.interrupt(self._time_s)

    def part(self, keeping_time: set[str], now: float) -> None:
        """Stop controlling. These connectors will end a hold by themselves, as ordered."""
        self._read_clock(now)
        if self._supply:
            self._supply.part(self.sessions, self._time_s)
        self._save()
        for name, session in self.sessions.items():
            order = session.part(self._time_s, keeps_time=name in keeping_time)
            if order and not session.share_amps and session.saved.phase != "charged":
                outcome = "it gets 6 A beyond the limit" if order.on else "it stays paused"
                self._note("no share", ev=name, reason=f"the supply has no 6 A left, so {outcome}")
            self._effects += [Enforce(name, order), Wake(session.agent, stop=True)]
        self.sessions = {}
        self._parted = True

    def handle(self, event: Event, now: float) -> list[Output]:
        self._read_clock(now)
        if isinstance(event, Received) and not self._parted:
            self._receive(event)
        elif event is HostEvent.CONNECTED:
            self._board.forget()
            self._outputs.append(Send(self._topics.bridge(self.saved.name), ONLINE, retain=True))
        if event is HostEvent.STOP:
            self.finished = True
            self._outputs.append(Send(self._topics.bridge(self.saved.name), OFFLINE, retain=True))
        elif self._parted:
            self.wake_at = inf
        else:
            self._step()
        outputs, self._outputs = self._outputs, []
        return outputs

    def take_effects(self) -> list[Effect]:
        effects, self._effects = self._effects, []
        return effects

    def _read_clock(self, now: float) -> None:
        wall_s, slept_s = self._clocks(now)
        by_s = wall_s - now - self._offset_s - (slept_s - self._slept_s)
        self._now, self._time_s, self._offset_s, self._slept_s = now, wall_s, wall_s - now, slept_s
        if abs(by_s) > _STEP_S:
            self._shift(by_s)

    def _shift(self, by_s: float) -> None:
        self._note("clock stepped", by_s=round(by_s), reason="charges keep their durations")
        self._board.forget()
        self._save_s = self._time_s
        self._orders.clear()  # their times mean other moments now
        for name, session in self.sessions.items():
            session.shift(by_s, self._time_s, dated_elsewhere=name in self._restored)

    def _step(self) -> None:
        time_s, sessions = self._time_s, self.sessions
        for name in [name for name, each in sessions.items() if each.absent]:
            # By the host's time too, since a step of the clock proves no absence.
            overdue_s = min(time_s - sessions[name].saved.departs_s, self._now - self._started_at)
            if overdue_s > _FORGET_AFTER_S:
                self._close(name, "the charger was not heard from again")
        if self._supply:
            self._supply.step(sessions, time_s)
        else:
            for session in sessions.values():
                session.share_amps = session.wanted_amps
                session.step(time_s, session.share_amps)
        if self._unsaved():
            self._save()
        overdue = self._now - self._started_at > self._policy.silent_s
        while overdue and self._expected:
            connector = self.saved.connectors.get(name := self._expected.pop())
            if not (connector and connector.seen):
                self._note("not seen", ev=name, reason="its settings are unused: is it misspelt?")
        for name, session in sessions.items():
            self._act(name, session)
            absent = overdue and session.absent
            self._outputs += self._board.show(
                name, session, outlook(session, time_s, absent=absent), time_s
            )
        self._outputs += self._board.show_idle()
        due_s = min([each.wake_s for each in sessions.values()], default=inf)
        self.wake_at = self._now + min(due_s - time_s, self._policy.report_s)

    def _act(self, name: str, session: ChargingSession) -> None:
        self._outputs += session.notes
        session.notes.clear()
        if name not in self._orders or self._orders[name] != session.order:
            self._orders[name] = session.order
            self._effects.append(Enforce(name, session.order))
        if session.agent_has_news:
            session.agent_has_news = False
            self._effects.append(Wake(session.agent))
        deviation = session.check.deviation if session.order else None
        if deviation and deviation != self._deviations.get(name):
            if deviation != "draws nothing" and not session.saved.overridden:
                watts = round(session.power_w or 0)
                self._note("charger disobeys", ev=name, measured_w=watts, reason=f"it {deviation}")
            if deviation != "draws nothing" or not session.check.has_drawn:  # or it is just full
                self._effects.append(Correct(name, deviation))
        self._deviations[name] = deviation

    def _unsaved(self) -> bool:
        """Whether anything but the counts has changed, or a count by a twentieth of its goal."""
        facts: dict[str, object] = {}
        for name, session in self.sessions.items():
            saved = session.saved
            twentieths = saved.count.delivered_wh // (50 * saved.goal.energy_kwh)
            flags = saved.phase, saved.charge_now, saved.overridden, saved.reserved_amps
            plan = saved.window, saved.load_limited
            facts[name] = saved.token, saved.plug, saved.goal, plan, flags, twentieths
        changed, self._on_disk = facts != self._on_disk, facts
        return changed or self._time_s >= self._save_s

    def _save(self) -> None:
        self.saved.saved_s, self._save_s = self._time_s, inf
        self._effects.append(Save(self.saved))

    def _open(self, name: str) -> None:
        connector, policy = self.saved.connectors[name], self._policy
        assert connector.session
        agent = LiveEv(
            name,
            feeder=self.saved.feeder,
            session=connector.session.token,
            patience_s=policy.fallback_after_s,
            wall_s=lambda now: now + self._offset_s,
            roles=self._roles,
            report_s=policy.report_s,
        )
        kind = ChargingSession if self._roles.picks_starts else ProfileSession
        self.sessions[name] = kind(
            connector.session,
            agent,
            connector.draw,
            self._defaults,
            policy,
            lambda time_s: time_s - self._offset_s,
            self._time_s,
        )
        self._note_need(name)

    def _close(self, name: str, why_short: str) -> None:
        session, connector = self.sessions.pop(name), self.saved.connectors[name]
        saved, time_s = session.saved, self._time_s
        if not session.metered:
            why_short = "not known: the charger reported no energy"
        elif is_short(session.missing_wh, saved.goal.energy_kwh):
            early = time_s < session.ready_by_s and not saved.stalled
            why_short = why_short or session.hindrance or ("" if early else saved.why_short)
            why_short = why_short or "it left before it was due"
            self._note(
                "left short",
                ev=name,
                short_kwh=round(session.missing_wh / 1000, 3),
                reason=why_short,
            )
        else:
            why_short = ""
        connector.session, connector.draw = None, saved.peak or connector.draw
        self._effects += [
            Enforce(name, None),
            Wake(session.agent, stop=True),
            Finished(name, saved, time_s, why_short),
        ]
        self._orders.pop(name, None)
        self._deviations.pop(name, None)
        self._board.touch(name)
        self._restored.discard(name)

    def _receive(self, received: Received) -> None:
        if news := self._inbox.receive(received):
            self._save_s = min(self._save_s, self._time_s + (0 if news.ours else _SAVE_EVERY_S))
            if news.charge_now is not None and news.name in self.sessions:
                self.sessions[news.name].set_charge_now(news.charge_now, self._time_s)
            self._resolve(news.name, late=received.retained)

    def _resolve(self, name: str, *, late: bool = False) -> None:
        """Give the session its goal anew, if a wish or the charger has changed it."""
        if session := self.sessions.get(name):
            goal = self._defaults.resolve(
                name, session.saved.plug, self.saved.connectors[name].wish
            )
            if goal != session.saved.goal:
                session.set_goal(goal, self._time_s, late=late)
                self._note_need(name)

    def _note_need(self, name: str) -> None:
        session = self.sessions[name]
        goal = session.saved.goal
        self._note(
            "need",
            ev=name,
            energy_kwh=goal.energy_kwh,
            depart=str(goal.depart),
            in_hours=round((session.saved.departs_s - self._time_s) / 3600, 1),
            amps=goal.current.amps,
            phases=goal.current.phases,
            power_w=session.power_w_at(goal.current.amps),
        )

    def _note(self, kind: str, **facts: object) -> None:
        self._outputs.append(Note(kind, facts))
