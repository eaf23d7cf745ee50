"""Who takes part in a negotiation.

    unseen --join--> seated --time-out--> silent --any message--> seated
                     seated --bye-------> departed

A silent member is asked nothing, but its last profile stays in the load. A second agent that wants
a seated id has the first one probed: it is refused if the first answers, and takes over if not.
"""

from math import inf

from ...transformer._cables import Outlet
from .._street import usual_phases
from .._wire.messages import Hold, Join, Probe, Refusal
from .claims import id_is_taken, refuse
from .outbox import Outbox
from .progress import NO_SESSION, Member
from .roles import Coordinator
from .schedule import Schedule

# An EV that keeps missing its turn and coming back must not hold the others up for ever.
MAX_TIMEOUTS = 3


class Roster:
    """Admits, silences and removes the members of a schedule, and tells the coordinator."""

    def __init__(
        self, schedule: Schedule, outbox: Outbox, coordinator: Coordinator, algorithm: str | None
    ) -> None:
        self._schedule = schedule
        self._plan = schedule.plan
        self._progress = schedule.progress
        self._members = schedule.members
        self._outbox = outbox
        self._coordinator = coordinator
        self._algorithm = algorithm
        self._gone_at: dict[str, float] = {}
        self._challenges: dict[str, tuple[int, float]] = {}
        self._turned_away: set[str] = set()
        seated = {ev_id for ev_id, ev in self._members.items() if ev.session != NO_SESSION}
        self._unseen = set(self._plan.listed) - seated - set(self._progress.departed)
        self._earlier, self._earlier_wait = self._plan.earlier_sessions, False
        self._listed = set(self._plan.listed)
        self._only_listed = self._listed.issuperset([*self._members, *self._progress.departed])

    @property
    def expected(self) -> int:
        """How many EVs are known to be on their way or here."""
        return self._plan.expected if self._only_listed or not self._plan.at_most else 0

    @property
    def complete(self) -> bool:
        """Whether every EV that is expected has come."""
        came = len(self._members) + len(self._progress.departed)
        enough = came >= (self.expected or self._plan.at_most)
        return enough and not (self._plan.awaits_listed and self._unseen)

    def absent(self) -> list[str]:
        """Listed EVs that never came. Where any EV would do, others may have taken their place."""
        if self.complete or not (self._plan.awaits_listed or self._only_listed):
            return []
        return [ev_id for ev_id in self._plan.listed if ev_id in self._unseen]

    def never_came(self) -> int:
        """How many expected EVs have no load, as they never came. Their ids may be unknown."""
        came = len(self._members) + len(self._progress.departed)
        listed = sum(ev_id not in self._members for ev_id in self.absent())
        return max(listed, self.expected - came)

    def admit_earlier(self) -> bool:
        """Let in the EVs of an earlier night, as too few others came. True if any is waiting."""
        waiting, self._earlier, self._earlier_wait = self._earlier_wait, frozenset[int](), False
        if waiting:
            self._outbox.fault("too few new EVs came, so those of an earlier run take part")
        return waiting

    def unresponsive(self) -> list[str]:
        """The EVs that are silent, and those that never came."""
        silent = [ev_id for ev_id in self._schedule.in_order() if self._members[ev_id].silent]
        return list(dict.fromkeys(silent + self.absent()))

    def too_few(self) -> str:
        """Why the EVs that still answer cannot speak for the schedule, or "" if they can.

        An algorithm also comes to rest when nobody is left to move. An EV is missing if it fell
        silent or never came. The rest speak for the schedule if they outnumber the missing EVs,
        or if only one EV is missing.
        """
        joined = [member for member in self._members.values() if member.session != NO_SESSION]
        if not joined:
            wanted = self.expected or self._progress.departed
            return "no EV was there to the end, so nothing was agreed" if wanted else ""
        silent, never_came = sum(member.silent for member in joined), self.never_came()
        answering, missing = len(joined) - silent, silent + never_came
        if answering > missing or answering == missing == 1:
            return ""
        counts = {"never came": never_came, "stopped answering before the end": silent}
        how = " or ".join(words for words, count in counts.items() if count)
        return (
            f"{missing} of the {answering + missing} EVs {how},"
            " so the schedule is only partly played"
        )

    def member(self, ev_id: str, session: int) -> Member | None:
        member = self._members.get(ev_id)
        return member if member and member.session == session else None

    def join(self, ev_id: str, join: Join, turn: int, now: float) -> bool:
        """Answer a `join`. True if it seats a new agent."""
        outbox, member = self._outbox, self._members.get(ev_id)
        if join.start + join.slots > self._plan.rules.slots:
            outbox.drop("out_of_range")
        elif self._progress.departed.get(ev_id) == join.session:
            outbox.drop("stale")
        elif not outbox.may_answer(now, len(self._members)):
            pass
        elif join.session in self._earlier:
            self._earlier_wait = True
            if self.complete:
                self._refuse(ev_id, join.session, "too_late")
        elif member and member.session == join.session:
            self.heard(ev_id, member)
            hold(outbox, ev_id, member, turn, round_=0)
        elif member and self._challenge(ev_id, member, join, now):
            outbox.tell(ev_id, Probe(negotiation=join.negotiation, session=member.session))
        elif reason := self._objection(ev_id, join):
            self._refuse(ev_id, join.session, reason)
        else:
            self._seat(ev_id, join, member)
            hold(outbox, ev_id, self._members[ev_id], turn, round_=0)
            return True
        return False

    def heard(self, ev_id: str, member: Member) -> None:
        """Take note that the seated agent is alive."""
        self._gone_at.pop(ev_id, None)
        if challenge := self._challenges.pop(ev_id, None):
            self._refuse(ev_id, challenge[0], "duplicate_id")
        if member.silent and member.timeouts < MAX_TIMEOUTS and self._progress.status is None:
            member.silent = False
            self._coordinator.roster_changed(same_load=True)
            self._outbox.fault("rejoined", ev_id)

    def gone(self, ev_id: str, now: float) -> None:
        """Take note of the agent's last will."""
        if ev_id in self._gone_at:
            self._outbox.drop("stale")
        else:
            self._gone_at[ev_id] = now
            self._outbox.fault("disconnected", ev_id)

    def long_gone(self, ev_id: str, now: float) -> bool:
        """Whether its time ran out since its will came: EVs that die together cost one wait."""
        return now - self._gone_at.get(ev_id, inf) >= self._plan.patience_s

    def forget_wills(self) -> None:
        self._gone_at.clear()
        self._challenges.clear()

    def give_up_on(self, ev_id: str) -> None:
        member = self._members[ev_id]
        member.silent = True
        member.timeouts += 1
        self._outbox.fault("unresponsive", ev_id)

    def failed(self, ev_id: str, member: Member, reason: str) -> None:
        """Silence for good an agent whose algorithm has failed."""
        member.silent, member.timeouts = True, MAX_TIMEOUTS
        self._progress.errors[ev_id] = "".join(c if c.isprintable() else " " for c in reason)
        self._outbox.fault("its algorithm failed", ev_id)

    def bye(self, ev_id: str, member: Member) -> None:
        self._progress.departed[ev_id] = member.session
        self._schedule.remove(ev_id)
        self._coordinator.roster_changed()
        self._gone_at.pop(ev_id, None)
        self._challenges.pop(ev_id, None)
        self._outbox.fault("left", ev_id)

    def _challenge(self, ev_id: str, member: Member, rival: Join, now: float) -> bool:
        """Whether the member keeps its id for now. It loses it if dead, or deaf to its probes."""
        gone = ev_id in self._gone_at or member.silent
        if not id_is_taken(rival.session, member.session, holder_gone=gone):
            return False
        _, since = self._challenges.get(ev_id, (0, now))
        self._challenges[ev_id] = (rival.session, since)
        return now - since < self._plan.patience_s

    def _objection(self, ev_id: str, join: Join) -> Refusal | None:
        member, departed = self._members.get(ev_id), self._progress.departed
        if join.algorithm != self._algorithm:
            return "other_algorithm"
        street = self._plan.street
        if street and join.house is not None and join.house not in street.cables.places:
            return "unknown_house"
        if self._progress.status is not None:
            same = member and member.first.watts == join.profile.watts
            return None if same else "too_late"
        known = member is not None or ev_id in departed
        if not known and len(self._members) + len(departed) >= self._plan.max_evs:
            return "full"
        return self._coordinator.objection(join)

    def _seat(self, ev_id: str, join: Join, before: Member | None) -> None:
        self._gone_at.pop(ev_id, None)
        self._challenges.pop(ev_id, None)
        self._unseen.discard(ev_id)
        self._only_listed &= ev_id in self._listed
        self._progress.departed.pop(ev_id, None)
        if before and self._progress.status is not None:
            # The schedule is final: an agent that restarted inherits its place in it.
            before.session = join.session
        else:
            first, outlet = join.profile, self._outlet(ev_id, join, before)
            reads_house = bool(join.reads_house) and self._coordinator.tells_houses
            member = Member(join.session, first, first, outlet=outlet, reads_house=reads_house)
            self._progress.errors.pop(ev_id, None)
            self._schedule.admit(ev_id, member)
            self._coordinator.roster_changed()
        again = before is not None and before.session != NO_SESSION
        if again or self._progress.round:
            self._outbox.fault("rejoined" if again else "joined late", ev_id)
        else:
            self._outbox.note("joined", ev=ev_id, evs=len(self._members))

    def _outlet(self, ev_id: str, join: Join, before: Member | None) -> Outlet | None:
        """Where the EV says it draws, or else where it is known to, or else the emptiest house."""
        if (street := self._plan.street) is None:
            return None
        house = street.houses.get(ev_id) if join.house is None else join.house
        if house is None and before and before.outlet:
            house = before.outlet.house
        if house is None:
            house = street.emptiest(ev.outlet.house for ev in self._members.values() if ev.outlet)
        phases = join.phases or street.phases.get(ev_id) or usual_phases(join.power_w)
        return street.cables.outlet(house, phases)

    def _refuse(self, ev_id: str, session: int, reason: Refusal) -> None:
        refuse(self._outbox, ev_id, self._outbox.negotiation_id, session, reason)
        if reason == "other_algorithm":
            # An agent older than this reason keeps asking, which is still one fault.
            if ev_id in self._turned_away or len(self._turned_away) >= self._plan.max_evs:
                return
            self._turned_away.add(ev_id)
        self._outbox.fault(f"refused: {reason.replace('_', ' ')}", ev_id)


def hold(outbox: Outbox, ev_id: str, member: Member, turn: int, round_: int) -> None:
    """Tell an EV where the load counts it, as of that turn."""
    session, start = member.session, member.profile.start
    outbox.tell(
        ev_id,
        Hold(
            negotiation=outbox.negotiation_id, session=session, turn=turn, round=round_, start=start
        ),
    )
