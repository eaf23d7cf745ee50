"""The keys of the game, and of how the agents talk."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ....agents._framing import MqttVersion
from ....agents._link import Broadcast, Duplex
from ....protocol._limits import MAX_EVS, MAX_ROUNDS
from ....protocol._rounds.plan import Order
from ....protocol._wire.messages import Encoding, ModeName
from ....protocol._wire.rules import Weights
from .values import Milliseconds, Name, Probability, Section, Timeout, as_text


class GameKeys(Weights, Section):
    """`[game]`: the costs and the order of play."""

    tail_hours: float = Field(default=0.0, ge=0, le=240)
    order: Order = "fixed"
    delta: float = Field(default=0.0, ge=0)
    max_rounds: int = Field(default=50, ge=1, le=MAX_ROUNDS)
    gan_weight: float = Field(default=0.5, ge=1e-3, le=1e3)


class ProtocolKeys(Section):
    """`[protocol]`: how the agents talk, and how long they wait."""

    feeder: Name = "main"
    mode: ModeName = "broadcast"
    standing_proposals: bool | None = None
    encoding: Encoding = "json"
    qos: int = Field(default=1, ge=0, le=2)
    mqtt_version: Annotated[MqttVersion, BeforeValidator(as_text)] = "3.1.1"
    turn_timeout_s: Timeout = 5.0
    join_timeout_s: Timeout = 30.0
    broker_timeout_s: Timeout = 60.0
    counts_timeout_s: Timeout = 2.0
    fallback_after_s: Timeout = 120.0
    max_evs: int = Field(default=MAX_EVS, ge=1, le=MAX_EVS)


class LiveKeys(Section):
    """`[live]`: planning again as time passes, in live mode and in `simulate`."""

    horizon_hours: float = Field(default=24.0, gt=0, le=240)
    time_scale: float = Field(default=1.0, ge=1, le=100_000)
    demand: Literal["readings", "scenario"] | None = None
    replan: Literal["all", "newcomers"] = "all"
    replan_minutes: Annotated[float, Field(ge=0.1, le=1e6)] | None = None
    heartbeats: bool = False


class LinkKeys(Section):
    """One EV's simulated link."""

    preset: Literal["ethernet", "lte-m", "nb-iot", "plc"] | None = None
    delay_ms: Milliseconds | None = None
    jitter_ms: Milliseconds | None = None
    loss: Probability | None = None
    duplicate: Probability | None = None
    reorder: Probability | None = None
    bandwidth_kbps: Annotated[float, Field(ge=0.01)] | None = None


class NetworkKeys(LinkKeys):
    """`[network]`: each EV's simulated link, and whether the links are one medium."""

    shared: bool | None = None
    broadcast: Broadcast | None = None
    duplex: Duplex | None = None

    @model_validator(mode="after")
    def _something_to_share(self) -> Self:
        if self.shared and not (self.preset or self.bandwidth_kbps):
            raise ValueError("shared needs a rate to share: give preset or bandwidth_kbps")
        return self
