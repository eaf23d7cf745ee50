"""What a bridge remembers. Times are Unix times."""

from dataclasses import astuple, dataclass, field
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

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

    format_version: Literal[1] = 1
    feeder: str
    name: str
    """The bridge's own, in its topic and its statuses."""
    serves: str = ""
    """Which chargers it was started for."""
    saved_s: float = 0.0
    connectors: dict[str, SavedConnector] = Field(default_factory=dict[str, SavedConnector])

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        sizes: list[float] = []
        for connector in self.connectors.values():
            draws = [connector.draw]
            if session := connector.session:
                draws += [session.draw, session.peak]
                sizes += [session.goal.energy_kwh, *astuple(session.goal.current)]
                sizes += [session.window.power_w] if session.window else []
            sizes += [size for draw in draws if draw for size in astuple(draw)]
        if not all(0 < size < 1e7 for size in sizes):
            raise ValueError("an energy, a power or a current is out of range")
        return self
