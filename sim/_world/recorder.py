"""The transformer as a run sees it: the same machine, with what it does written down."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

from ...agents._counts.inference import Inference
from ...agents._logs import log
from ...agents._traffic import Tally
from ...errors import AlgorithmError, EvswarmError, InputError
from ...protocol._machine import Event, Note, Output, Received, Send, Wrapper
from ...protocol._profile import Profile
from ...protocol._rounds.ev import decided_profile
from ...protocol._rounds.transformer import TransformerAgent
from ...protocol._wire.codec import encode
from .._results.account import account
from .._results.result import Fault, Result
from .._results.signalling import signalling_of, signalling_warnings
from .._results.trace import Trace
from .._scenario.night import Night

_MAX_FAULTS = 1_000
_MAX_LOGGED_FAULTS = 50
_MAX_TRACED_DROPS = 10_000
_PROGRESS_EVERY_S = 5.0


def feeder_taken(feeder: str) -> InputError:
    """The error for a transformer that lost its claim."""
    return InputError(
        f"another transformer is serving feeder {feeder} on this broker:"
        " stop it, or set another protocol.feeder"
    )


class Recorder(Wrapper):
    """Writes the trace and the log, lists the faults, and draws up the result at the end.

    The traffic of EVs in other programs, which no socket here sees, is inferred into `tally`.
    If it `takes_counts`, their own can replace that at the end: see `inference`.
    """

    def __init__(
        self,
        night: Night,
        agent: TransformerAgent,
        trace: Trace | None,
        *,
        takes_counts: bool = False,
    ) -> None:
        super().__init__(agent)
        self.night = night
        self.agent = agent
        self.tally = Tally()
        protocol = night.scenario.protocol
        self.inference = Inference(
            self.tally,
            protocol.qos,
            protocol.mqtt_version,
            replaceable_evs=protocol.max_evs if takes_counts else 0,
        )
        self.faults: list[Fault] = []
        self.elapsed_s = 0.0
        self.on_open: Callable[[], None] = lambda: None
        self._trace = trace
        self._simulated = {vehicle.id: vehicle.need for vehicle in night.vehicles}
        self._fallbacks: dict[str, Profile] = {}
        self._errors: dict[object, object] = {}
        self._began_at: float | None = None
        self._round = self._moves = self._drops = 0
        self._progress_due_s = _PROGRESS_EVERY_S

    def flush(self) -> None:
        if self._trace:
            self._trace.flush()

    def handle(self, event: Event, now: float) -> Sequence[Output]:
        outputs = self.agent.handle(event, now)
        self.record(event, outputs, now)
        return outputs

    def record(self, event: Event, outputs: Sequence[Output], now: float) -> None:
        """Write down an event that the agent has handled, and what it did."""
        if self._began_at is None:
            self._began_at = now - self.elapsed_s
        self.elapsed_s = now - self._began_at
        if isinstance(event, Received):
            self._received(event)
        for output in outputs:
            if isinstance(output, Note):
                self._noted(output)
            else:
                self._sent(output)

    def ev_noted(self, note: Note) -> None:
        """Write down what a simulated EV says of itself, which the transformer cannot know."""
        if note.kind == "fault":
            self._noted(note)
        elif note.kind == "failed":
            self._errors[note.facts["ev"]] = note.facts["error"]
        elif note.kind == "decided" and note.facts["source"] in ("fallback", "refused"):
            start = "" if note.facts["start"] is None else f" to slot {note.facts['start']}"
            what = f"{note.facts['source']}{start}: {note.facts['reason']}"
            self._noted(Note("fault", {"what": what, "ev": note.facts["ev"]}))
            ev_id = str(note.facts["ev"])
            if ev_id in self._simulated and (
                profile := decided_profile(note, self._simulated[ev_id])
            ):
                self._fallbacks[ev_id] = profile

    def raise_failure(self) -> None:
        """Raise if the transformer, or the algorithm of a simulated EV, has failed."""
        for ev_id in self.agent.progress.errors:
            if isinstance(error := self._errors.get(ev_id), AlgorithmError):
                raise error
        plan = self.night.plan
        match self.agent.failure:
            case "feeder_taken":
                raise feeder_taken(plan.feeder)
            case "broker_lost":
                raise EvswarmError(f"the broker was gone for over {plan.broker_timeout_s:g} s")
            case "stopped":
                raise EvswarmError("stopped")
            case None:
                pass

    def result(self, broker: str) -> Result:
        self.raise_failure()
        inferred, reported = list(self.inference.inferred), self.inference.reported
        signalling = signalling_of(self.tally, inferred, reported)
        warnings = signalling_warnings(self.night, self.tally, len(inferred) + reported)
        plan = replace(self.night.plan, expected=self.agent.roster.expected)
        night = replace(self.night, plan=plan, warnings=self.night.warnings + warnings)
        return account(
            night, self.agent.agreement(), signalling, self.faults, broker, self._fallbacks
        )

    def _received(self, received: Received) -> None:
        outbox = self.agent.outbox
        drops = outbox.dropped.total()
        if self._trace and (drops == self._drops or drops <= _MAX_TRACED_DROPS):
            self._trace.message("received", received, self.elapsed_s)
        if drops.bit_length() > self._drops.bit_length():  # the 1st, 2nd, 4th, 8th, …
            log.info("messages dropped", **outbox.dropped)
        self._drops = drops
        sender = outbox.topics.sender(received.topic)
        if sender and sender not in self._simulated:
            self.inference.published(sender, received)
            if sender not in self.inference.inferred and sender in self.agent.schedule.members:
                opened = encode(self.agent.opening(), self.night.plan.encoding)
                self.inference.seated(sender, Send(outbox.topics.state, opened))

    def _sent(self, send: Send) -> None:
        if self._trace:
            self._trace.message("sent", send, self.elapsed_s)
        if remote := self.inference.inferred:
            topics = self.agent.outbox.topics
            if send.topic in (topics.load, topics.state):
                self.inference.broadcast(send)
            elif (ev_id := topics.addressee(send.topic)) and ev_id in remote:
                self.inference.told(ev_id, send)

    def _noted(self, note: Note) -> None:
        if self._trace:
            self._trace.note(note, self.elapsed_s)
        facts = note.facts
        if note.kind == "turn":
            if facts["round"] != self._round:
                self._end_round(cast("int", facts["round"]))
            self._moves += facts["was"] != facts["start"]
        elif note.kind == "round":
            log.info("round", number=facts["round"], moves=facts["moves"])
        elif note.kind == "fault":
            if facts["ev"] in self._errors:
                self.raise_failure()
            if len(self.faults) < _MAX_LOGGED_FAULTS:
                log.warning(str(facts["what"]), **({"ev": facts["ev"]} if facts["ev"] else {}))
            if len(self.faults) < _MAX_FAULTS:
                self.faults.append(Fault.model_validate({"time_s": self.elapsed_s, **facts}))
        elif note.kind == "joined":
            log.debug("joined", **facts)
            if self.elapsed_s >= self._progress_due_s:
                self._progress_due_s = self.elapsed_s + _PROGRESS_EVERY_S
                log.info("gathering", evs=facts["evs"], expected_evs=self.night.plan.expected)
        else:
            self._end_round(0)
            log.info(note.kind, **facts)
            if note.kind == "opened":
                self.on_open()

    def _end_round(self, next_round: int) -> None:
        if self._round:
            log.info("round", number=self._round, moves=self._moves)
        self._round, self._moves = next_round, 0
