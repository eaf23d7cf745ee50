"""What a bridge tells drivers of each connector. It is JSON, and no part of a negotiation."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from .._limits import MAX_UPSTREAM_BYTES

ONLINE, OFFLINE = b"online", b"offline"
"""What a bridge retains on `bridge/NAME`."""

ConnectorState = Literal["unplugged", "booking", "waiting", "trial", "charging", "charged", "free"]


class ConnectorStatus(BaseModel):
    """Retained on `status/ID`. Times are Unix times. Readers ignore keys that they do not know."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    bridge: str
    state: ConnectorState
    asked_kwh: float
    depart: str
    until_full: bool
    charge_now: bool = False
    delivered_kwh: float | None = None
    """None without a meter."""
    power_w: int | None = None
    starts_at: float | None = Field(default=None, ge=0, lt=2**37)
    ends_at: float | None = Field(default=None, ge=0, lt=2**37)
    departs_at: float | None = Field(default=None, ge=0, lt=2**37)
    short_kwh: float = 0.0
    """What the car will lack at departure, even if it charges as fast as any limit allows."""
    problem: str = ""
    answers: int | None = None
    """The id of the latest command, which was `refused` for this reason if there is one."""
    refused: str = ""

    @classmethod
    def parsed(cls, payload: bytes) -> Self | None:
        """None if it is not a status."""
        try:
            small = len(payload) <= 4 * MAX_UPSTREAM_BYTES
            return cls.model_validate_json(payload) if small else None
        except ValidationError:
            return None
