"""Every message of protocol version 1.

A field's position is its place in the compact encoding, so new fields go last. Receivers ignore
fields they do not know.
"""

from typing import Annotated, Literal, Self

from pydantic import Field, JsonValue, model_validator

from .._limits import MAX_EVS, MAX_POWER_KW, MAX_ROUNDS, MAX_SLOTS, NAME_PATTERN
from .._profile import Profile
from .._timed_profile import TimedProfile
from .rules import Celsius, Kilowatts, Rules, Strict

ModeName = Literal["broadcast", "unicast", "concurrent", "simultaneous"]
Encoding = Literal["json", "compact", "tight"]
Status = Literal["converged", "cycle", "round_limit"]
Refusal = Literal[
    "duplicate_id", "too_late", "full", "unequal_power", "other_algorithm", "unknown_house"
]

BEST_RESPONSE = "best-response"
"""The algorithm of an `open` or a `join` that names none."""
MAX_REASON_CHARACTERS = 300

Name = Annotated[str, Field(pattern=NAME_PATTERN)]
Token = Annotated[int, Field(ge=0, lt=2**31)]
Slot = Annotated[int, Field(ge=0, lt=MAX_SLOTS)]
Round = Annotated[int, Field(ge=0, le=MAX_ROUNDS)]
Count = Annotated[
    int, Field(ge=1, le=MAX_ROUNDS, description="Signals answered since first_round, with this one")
]
Watts = Annotated[int, Field(gt=-(2**53), lt=2**53)]
DrawnWatts = Annotated[int, Field(ge=0, le=MAX_POWER_KW * 1000)]
Powers = Annotated[list[DrawnWatts], Field(min_length=1, max_length=MAX_SLOTS)]
HouseId = Annotated[int, Field(ge=-(2**31), lt=2**31)]
Seconds = Annotated[float, Field(ge=0.001, le=1e9)]
UnixTime = Annotated[float, Field(ge=0, lt=2**37)]
Total = Annotated[int, Field(ge=0, lt=2**53)]
PacketCounts = Annotated[
    dict[Name, list[Annotated[list[Total], Field(min_length=4, max_length=4)]]],
    Field(max_length=64, description="Rows of a round, packets, payload bytes and packet bytes"),
]


class FeederClock(Strict):
    """A demonstration's clock: it read `feeder_s` at `wall_s`, and runs `scale` times as fast."""

    wall_s: UnixTime = 0.0
    feeder_s: UnixTime = 0.0
    scale: float = Field(default=1.0, ge=1, le=1e6)

    def reading_at(self, wall_s: float) -> float:
        return self.feeder_s + (wall_s - self.wall_s) * self.scale

    def wall_at(self, feeder_s: float) -> float:
        return self.wall_s + (feeder_s - self.feeder_s) / self.scale


class Open(Strict):
    """Transformer to all, retained: a negotiation is under way, with these rules."""

    type: Literal["open"] = "open"
    negotiation: Token
    mode: ModeName
    encoding: Literal["json", "compact"]
    retry_s: Seconds
    idle_s: Seconds
    starts_at: int = Field(ge=0, lt=2**37, description="Unix time at which slot 0 begins")
    rules: Rules
    clock: FeederClock | None = None
    algorithm: Name | None = Field(default=None, description="Absent for best response")
    tight: bool | None = Field(default=None, description="The tight encoding may be used instead")
    houses: bool | None = Field(default=None, description="A house message goes with each question")
    quiet: bool | None = Field(default=None, description="Report only when your plan changes")
    newcomers: bool | None = Field(default=None, description="Only EVs without a plan take part")
    limited: bool | None = Field(
        default=None, description="The plans keep to a limit on the load: draw no more than yours"
    )

    @property
    def leanest_encoding(self) -> Encoding:
        return "tight" if self.tight else self.encoding


class Hello(Strict):
    """EV: I have seen no `open`."""

    type: Literal["hello"] = "hello"
    session: Token


class Join(Strict):
    """EV: this is my charge and where I would start it. Repeated, it is a sign of life."""

    type: Literal["join"] = "join"
    negotiation: Token
    session: Token
    start: Slot
    slots: int = Field(ge=1, le=MAX_SLOTS)
    power_w: int = Field(ge=1, le=MAX_POWER_KW * 1000)
    algorithm: Name | None = Field(default=None, description="Absent for best response")
    last_w: Powers | None = Field(
        default=None, description="What I draw in my last slots, in place of power_w"
    )
    reads_house: bool | None = Field(default=None, description="I wait for house messages")
    house: HouseId | None = Field(default=None, description="The load at which I charge")
    phases: Literal[1, 3] | None = None

    @model_validator(mode="after")
    def _ends_within_the_charge(self) -> Self:
        if self.last_w and (len(self.last_w) > self.slots or max(self.last_w) > self.power_w):
            raise ValueError("last_w has at most `slots` values, of at most power_w")
        return self

    @property
    def profile(self) -> Profile:
        last_w = tuple(self.last_w or ())
        return Profile(self.start, (self.power_w,) * (self.slots - len(last_w)) + last_w)


class Hold(Strict):
    """Transformer to one EV: as of `turn`, the load counts you at `start`."""

    type: Literal["hold"] = "hold"
    negotiation: Token
    session: Token
    turn: Token
    round: Round
    start: Slot


class Turn(Strict):
    """Transformer: the total load, and who is to answer it.

    On the `load` topic it asks `ev`, or everyone if `ev` is absent. On an EV's own topic it asks
    that EV and gives its `start`. The load is `load_w`, or the load of turn `base` plus `steps`:
    pairs of a slot and the watts to add from that slot on.
    """

    type: Literal["turn"] = "turn"
    negotiation: Token
    turn: Token
    round: Round
    ev: Name | None = None
    start: Slot | None = None
    load_w: list[Watts] | None = Field(default=None, max_length=MAX_SLOTS)
    base: Token | None = None
    steps: list[Watts] | None = Field(default=None, max_length=2 * MAX_SLOTS)
    charging: list[Annotated[int, Field(ge=0, le=MAX_EVS)]] | None = Field(
        default=None, max_length=MAX_SLOTS, description="EVs charging, if a price depends on it"
    )

    @model_validator(mode="after")
    def _carries_one_load(self) -> Self:
        if self.load_w is None and (self.base is None or self.steps is None or len(self.steps) % 2):
            raise ValueError("a turn needs load_w, or base and pairs of steps")
        return self


class Reply(Strict):
    """EV: taking myself to be at `was`, I choose `start`."""

    type: Literal["reply"] = "reply"
    negotiation: Token
    session: Token
    turn: Token
    round: Round
    was: Slot
    start: Slot
    private_change: float | None = Field(
        default=None, description="In a concurrent wave: what the move adds to my private cost"
    )


class Repeat(Strict):
    """EV: I lack the base of this turn; send it whole."""

    type: Literal["repeat"] = "repeat"
    negotiation: Token
    session: Token
    turn: Token
    round: Round


class Commit(Strict):
    """Transformer to one EV: your final start."""

    type: Literal["commit"] = "commit"
    negotiation: Token
    session: Token
    start: Slot


class Ack(Strict):
    """EV: I will charge as committed."""

    type: Literal["ack"] = "ack"
    negotiation: Token
    session: Token


class Close(Strict):
    """Transformer to all, retained: the negotiation is over."""

    type: Literal["close"] = "close"
    negotiation: Token
    status: Status
    clock: FeederClock | None = None


class Bye(Strict):
    """EV: I will not charge; remove my load."""

    type: Literal["bye"] = "bye"
    session: Token


class Gone(Strict):
    """An EV's last will, published by the broker when the connection breaks."""

    type: Literal["gone"] = "gone"
    session: Token


class Probe(Strict):
    """Transformer to one EV: another agent wants your id; `join` again if you are alive."""

    type: Literal["probe"] = "probe"
    negotiation: Token
    session: Token


class Refuse(Strict):
    """Transformer to one EV: you cannot take part."""

    type: Literal["refuse"] = "refuse"
    negotiation: Token
    session: Token
    reason: Refusal


class Claim(Strict):
    """Transformer to transformers: I want this feeder. With `over`, that rival must yield."""

    type: Literal["claim"] = "claim"
    negotiation: Token
    serving: bool
    over: Token | None = None


class Report(Strict):
    """EV to a live transformer: when I will charge. If `firm`, that is not open to negotiation."""

    type: Literal["report"] = "report"
    session: Token
    starts_at: UnixTime
    ends_at: UnixTime
    power_w: int = Field(ge=1, le=MAX_POWER_KW * 1000)
    firm: bool
    measured_w: Watts | None = None
    watts: Annotated[list[DrawnWatts], Field(min_length=1, max_length=2 * MAX_SLOTS)] | None = (
        Field(
            default=None,
            description="The steps of a power that varies, of which power_w is the highest",
        )
    )
    offsets_s: list[UnixTime] | None = Field(
        default=None, description="When each of those steps begins, in seconds after starts_at"
    )

    @model_validator(mode="after")
    def _has_a_time_for_each_step(self) -> Self:
        offsets_s = self.offsets_s or []
        if len(offsets_s) != len(self.watts or ()) or offsets_s != sorted(offsets_s):
            raise ValueError("a report has one rising offset for each of its watts")
        return self

    @property
    def profile(self) -> TimedProfile:
        if not (self.watts and self.offsets_s):
            return TimedProfile(self.starts_at, max(self.starts_at, self.ends_at), self.power_w)
        times_s = (self.starts_at + offset_s for offset_s in self.offsets_s)
        return TimedProfile.of(zip(times_s, self.watts, strict=True), self.ends_at)


class Forecast(Strict):
    """Operator to a live transformer: the demand without EVs, a value for each step."""

    type: Literal["forecast"] = "forecast"
    starts_at: UnixTime
    step_s: float = Field(ge=1, le=86_400)
    demand_kw: list[Kilowatts] = Field(min_length=1, max_length=MAX_SLOTS)
    ambient_c: list[Celsius] | None = Field(default=None, min_length=1, max_length=MAX_SLOTS)


class Reading(Strict):
    """Meter to a live transformer: the total load now, EVs included."""

    type: Literal["reading"] = "reading"
    load_kw: Kilowatts
    oil_c: float | None = Field(default=None, ge=-100, le=1_000)


class Signal(Strict):
    """Transformer: an algorithm's signal, for everyone on `load` or for one EV on its own topic.

    When `first_round` changes, the algorithm has started again, and an EV forgets what it kept.
    """

    type: Literal["signal"] = "signal"
    negotiation: Token
    turn: Token
    round: Round
    first_round: Round
    data: JsonValue = None


class Answer(Strict):
    """EV: I will draw `watts` from slot `start` on. Without them, I keep my profile."""

    type: Literal["answer"] = "answer"
    negotiation: Token
    session: Token
    turn: Token
    round: Round
    count: Count
    start: Slot | None = None
    watts: Powers | None = None
    data: JsonValue = None

    @model_validator(mode="after")
    def _carries_a_whole_profile(self) -> Self:
        if (self.start is None) != (self.watts is None):
            raise ValueError("an answer has both start and watts, or neither")
        return self

    @property
    def profile(self) -> Profile | None:
        return Profile(self.start or 0, tuple(self.watts)) if self.watts else None


class Assign(Strict):
    """Transformer to one EV: your final profile is `watts` from slot `start` on."""

    type: Literal["assign"] = "assign"
    negotiation: Token
    session: Token
    start: Slot
    watts: Powers

    @property
    def profile(self) -> Profile:
        return Profile(self.start, tuple(self.watts))


class Fail(Strict):
    """EV: my algorithm has failed, so I cannot answer that signal."""

    type: Literal["fail"] = "fail"
    negotiation: Token
    session: Token
    turn: Token
    round: Round
    count: Count
    reason: str = Field(max_length=MAX_REASON_CHARACTERS)


class House(Strict):
    """Transformer to one EV: the cables as seen from your house, for the question of this turn."""

    type: Literal["house"] = "house"
    negotiation: Token
    turn: Token
    round: Round
    microohm: int = Field(ge=0, lt=2**53, description="The resistance of your own path")
    voltage_v: float = Field(ge=1, le=1e6, description="Between a phase and neutral")
    others_microohm_w: list[Watts] = Field(
        max_length=MAX_SLOTS,
        description="In each slot: every other load times the resistance that it shares with you",
    )


class Counts(Strict):
    """EV, after the negotiation and on another connection: the packets that its agent counted.

    `published` and `delivered` are keyed by message type, or for other packets by
    `acknowledgement`, `keep_alive` or `session`.
    """

    type: Literal["counts"] = "counts"
    session: Token
    published: PacketCounts
    delivered: PacketCounts
    connections: Total
    lost: Total = Field(description="Messages that a simulated link lost")
    duplicated: Total
    ip: list[Total] | None = Field(
        default=None,
        min_length=3,
        max_length=3,
        description="As the kernel counted: IP packets, their bytes, and TLS's share of those",
    )


Question = Turn | Signal
Response = Reply | Repeat | Answer | Fail
Commitment = Commit | Assign
Upstream = Hello | Join | Response | Ack | Bye | Gone
Downstream = Open | Hold | Question | Commitment | Close | Probe | Refuse | House
Message = Upstream | Downstream | Claim | Report | Forecast | Reading | Counts

# A type's position is its code in the compact encoding.
TYPES: tuple[type[Message], ...] = (
    Open,
    Hello,
    Join,
    Hold,
    Turn,
    Reply,
    Repeat,
    Commit,
    Ack,
    Close,
    Bye,
    Gone,
    Probe,
    Refuse,
    Claim,
    Report,
    Forecast,
    Reading,
    Signal,
    Answer,
    Assign,
    Fail,
    House,
    Counts,
)
