"""What a live transformer remembers. Times are Unix times by the feeder's clock."""

from dataclasses import dataclass
from typing import Literal, Self

from pydantic import BaseModel, Field

from .._timed_profile import Step, TimedProfile
from .._wire.messages import FeederClock, Forecast


@dataclass
class Booking:
    """An EV's profile as it is saved. If `firm`, the profile is no longer open to negotiation."""

    session: int
    starts_at: float
    ends_at: float
    power_w: int
    firm: bool = False
    gone: bool = False
    """Its agent is not known to be connected."""
    steps: tuple[Step, ...] = ()

    @classmethod
    def of(cls, session: int, profile: TimedProfile, *, firm: bool = False) -> Self:
        times = profile.start_s, profile.end_s
        return cls(session, *times, profile.power_w, firm, steps=profile.steps)

    @property
    def profile(self) -> TimedProfile:
        return TimedProfile(self.starts_at, self.ends_at, self.power_w, steps=self.steps)


class LiveSaved(BaseModel):
    """`live.json`: all that a restart needs."""

    format_version: Literal[1] = 1
    feeder: str
    clock: FeederClock | None
    oil_c: float
    oil_at_s: float
    bookings: dict[str, Booking] = Field(default_factory=dict[str, Booking])
    forecast: Forecast | None = None
    surprise_kw: float = 0.0
    """How far the latest reading lay above the forecast."""
    surprise_at_s: float = 0.0
    negotiations: int = 0
    heard_forecasts: list[str] = Field(default_factory=list[str])
    """Digests of the recent forecasts, by which a retained one is known to be old."""
    metered_steps: dict[int, tuple[float, int]] = Field(
        default_factory=dict[int, tuple[float, int]]
    )
    """By the start of each recent quarter-hour: the mean demand in kW, and its readings' count."""
    metered_day: Forecast | None = None
    """The demand in the latest 24 hours that readings covered."""
