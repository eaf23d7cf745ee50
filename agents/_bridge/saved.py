"""What a bridge remembers. Times are Unix times."""

from dataclasses import astuple, dataclass, field
from typing import Any, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from ...protocol._live.car_planner import ChargePlan
from .energy import EnergyCount
from .meter_check import Draw
from .terms import Plug
from .wishes import Goal, PartialWish

Phase = Literal["waiting", "charging", "charged"]


@dataclass
class SavedSession:
    """One car's stay so far."""

    token: int
    """Its agent's session id, by which the transformer knows it again."""
    plug: Plug
    goal: Goal
    plugged_s: float
    departs_s: float
    departs_after_s: float
    """The departure is the first time after this that the clocks show the goal's."""
    phase: Phase = "waiting"
    window: ChargePlan | None = None
    count: EnergyCount = field(default_factory=EnergyCount)
    booked_wh: float = 0.0
    """The count at which the window's whole slots are used up."""
    draw: Draw | None = None
    """The latest, and `peak` the highest."""
    peak: Draw | None = None
    charge_now: bool = False
    overridden: bool = False
    topping_up: bool = False
    """It has what it asked for, and goes on until it is full."""
    unsure: bool = False
    """Another car may have taken its place unseen, so the count may not be this one's."""
    stalled: bool = False
    reserved_amps: int = 0
    """The most that the charger may draw, by the orders that it may still be following."""
    why_short: str = ""
    load_limited: bool = False
    """The transformer keeps to a limit on its load, so the car may draw only what is planned."""


@dataclass
class SavedConnector:
    """What outlasts a connector's cars, and the session of the present one."""

    wish: PartialWish = field(default_factory=PartialWish)
    published: PartialWish | None = None
    """The last one heard on `wish/ID`, which must not undo later commands if it comes again."""
    draw: Draw | None = None
    """The highest of the last car that charged."""
    seen: bool = False
    session: SavedSession | None = None


class BridgeSaved(BaseModel):
    """`bridge.json`: all that a restart needs."""

    model_config = ConfigDict(allow_inf_nan=False)

    format_version: Literal[1, 2] = 2
    feeder: str
    name: str
    """The bridge's own, in its topic and its statuses."""
    serves: str = ""
    """Which chargers it was started for."""
    saved_s: float = 0.0
    connectors: dict[str, SavedConnector] = Field(default_factory=dict[str, SavedConnector])
    algorithm: str | None = None
    """The name of the algorithm that made the sessions' plans, or None for best response."""

    def adopt(self, algorithm: str | None) -> None:
        """Go on under this algorithm. Cars whose plans another one made will ask for new plans."""
        if algorithm == self.algorithm:
            return
        self.algorithm, self.format_version = algorithm, 2 if algorithm else 1
        for connector in self.connectors.values():
            if session := connector.session:
                session.load_limited = False
                if session.phase == "waiting":
                    session.window = None

    @model_validator(mode="after")
    def _has_oldest_version(self) -> Self:
        """Best response needs nothing of version 2, so an earlier release can resume its state."""
        self.format_version = 2 if self.algorithm else 1
        return self

    @model_serializer(mode="wrap")
    def _in_its_version(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        values: dict[str, Any] = serialize(self)
        if self.format_version == 1:
            del values["algorithm"]
            for connector in values["connectors"].values():
                if session := connector["session"]:
                    del session["load_limited"]
                    if session["window"]:
                        del session["window"]["steps"]
        return values

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        sizes: list[float] = []
        for connector in self.connectors.values():
            draws = [connector.draw]
            if session := connector.session:
                draws += [session.draw, session.peak]
                sizes += [session.goal.energy_kwh, *astuple(session.goal.current)]
                if window := session.window:
                    # A profile may pause, or have nothing at all. An unbroken charge may not.
                    powers_w = [window.power_w, *(watts for _, watts in window.steps)]
                    sizes += [watts for watts in powers_w if watts or not self.algorithm]
            sizes += [size for draw in draws if draw for size in astuple(draw)]
        if not all(0 < size < 1e7 for size in sizes):
            raise ValueError("an energy, a power or a current is out of range")
        return self
