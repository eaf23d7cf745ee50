"""Tells drivers how their cars stand: a retained status for each connector, and warnings."""

from math import inf

from ...protocol._machine import Note, Output, Send
from ...protocol._wire.status import ConnectorStatus
from ...protocol._wire.topics import Topics
from .home_assistant import discovery
from .outlook import LOAD_LIMIT, Outlook
from .saved import BridgeSaved
from .session import ChargingSession
from .terms import Plug
from .wishes import Goal, WishDefaults


class Board:
    """Publishes a status when it changes, or at most every `pause_s` if only its figures do.

    With a `discovery_prefix`, Home Assistant is told of each connector too.
    """

    def __init__(
        self,
        saved: BridgeSaved,
        defaults: WishDefaults,
        pause_s: float,
        discovery_prefix: str | None,
    ) -> None:
        self._saved, self._defaults, self._topics = saved, defaults, Topics(saved.feeder)
        self._pause_s, self._prefix = pause_s, discovery_prefix
        self._shown: dict[str, tuple[object, object, float]] = {}
        self._answers: dict[str, tuple[int | None, str]] = {}
        self._warned: dict[str, tuple[int, str, bool]] = {}
        self._announced, self._due = set[str](), set(saved.connectors)

    def forget(self) -> None:
        """Publish everything again, as the broker may have lost it."""
        self._shown, self._announced, self._due = {}, set[str](), set(self._saved.connectors)

    def touch(self, name: str) -> None:
        """Publish this connector's status again."""
        self._shown.pop(name, None)
        self._due.add(name)

    def answer(self, name: str, command_id: int | None, refused: str) -> None:
        self._answers[name] = command_id, refused
        self.touch(name)

    def show(
        self, name: str, session: ChargingSession, outlook: Outlook, time_s: float
    ) -> list[Output]:
        """What is due for a connector with a car."""
        saved, window = session.saved, session.agent.plan
        outputs: list[Output] = [*self._warn(name, session, outlook)]
        facts = session.state, saved.goal, saved.charge_now, window, outlook.problem
        facts = *facts, bool(outlook.short_wh)
        figures = saved.count.delivered_wh, session.power_w, outlook.short_wh
        was_facts, was_figures, shown_s = self._shown.get(name, (None, None, -inf))
        if facts == was_facts and (figures == was_figures or time_s < shown_s + self._pause_s):
            return outputs
        self._shown[name] = facts, figures, time_s
        power_w = None if session.silent else session.power_w
        moments = (window.start_s, window.end_s) if window else (None, None)
        starts_at, ends_at, departs_at = map(_stamp, (*moments, saved.departs_s))
        return outputs + self._publish(
            name,
            saved.goal,
            state=session.state,
            charge_now=saved.charge_now,
            delivered_kwh=round(saved.count.delivered_wh / 1000, 4) if session.metered else None,
            power_w=None if power_w is None else round(power_w),
            starts_at=starts_at,
            ends_at=ends_at,
            departs_at=departs_at,
            short_kwh=round(outlook.short_wh / 1000, 4),
            problem=outlook.problem,
        )

    def show_idle(self) -> list[Output]:
        """What is due for the connectors that have no car."""
        outputs: list[Output] = []
        due, self._due = self._due, set[str]()
        for name in sorted(due):
            connector = self._saved.connectors[name]
            if connector.session is None and (connector.seen or name in self._answers):
                goal = self._defaults.resolve(name, Plug(), connector.wish)
                outputs += self._publish(name, goal, state="unplugged")
        return outputs

    def _warn(self, name: str, session: ChargingSession, outlook: Outlook) -> list[Note]:
        token, short = session.saved.token, outlook.short_wh > 0
        calm = token, "", False
        before, self._warned[name] = self._warned.get(name, calm), (token, outlook.problem, short)
        if outlook.problem or session.saved.why_short == LOAD_LIMIT:
            session.saved.why_short = outlook.problem
        if self._warned[name] == (before if before[0] == token else calm):
            return []
        if short:
            short_kwh = round(outlook.short_wh / 1000, 3)
            return [Note("short", {"ev": name, "short_kwh": short_kwh, "reason": outlook.problem})]
        if outlook.problem:
            return [Note("at risk", {"ev": name, "reason": outlook.problem})]
        return [Note("on course", {"ev": name})]

    def _publish(self, name: str, goal: Goal, **facts: object) -> list[Output]:
        answers, refused = self._answers.get(name, (None, ""))
        status = ConnectorStatus.model_validate(
            {
                "bridge": self._saved.name,
                "asked_kwh": goal.energy_kwh,
                "depart": goal.depart.isoformat("seconds" if goal.depart.second else "minutes"),
                "until_full": goal.until_full,
                "answers": answers,
                "refused": refused,
                **facts,
            }
        )
        outputs: list[Output] = []
        if self._prefix and name not in self._announced:
            self._announced.add(name)
            outputs += discovery(self._prefix, self._saved.feeder, self._saved.name, name)
        payload = status.model_dump_json().encode()
        return [*outputs, Send(self._topics.status(name), payload, retain=True)]


def _stamp(time_s: float | None) -> float | None:
    return round(time_s, 1) if time_s is not None and 0 <= time_s < 2**36 else None
