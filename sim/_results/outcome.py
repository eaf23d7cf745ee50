"""What a load does to the transformer and to any street, as results store it."""

from .._record import Record
from .overload import Overload
from .street import StreetNight

NO_EVS, PLUG_AND_CHARGE, AGREED = "No EVs", "Plug and charge", "Agreed schedule"
"""What summaries and figures call the loads that a night compares."""


class Outcome(Record):
    """What one load does to the transformer, and to any street, over a span of slots."""

    load_kw: list[float]
    hot_spot_c: list[float]
    peak_load_kw: float
    peak_hot_spot_c: float
    ageing_hours: float | None
    """Hours of nominal life used up. None where that overflows a double."""
    log10_ageing_hours: float
    losses_kwh: float | None
    """On a street, those of its power flow: None if that does not converge."""
    overload: Overload | None = None
    """Hours above the limits of IEC 60076-7. None in a result that predates it."""
    min_voltage_pu: float | None = None
    """The lowest at any house. None without a street, or if its power flow does not converge."""
    street: StreetNight | None = None
    hours_above_limit_kw: float | None = None
    """For how long the load passes `transformer.limit_kw`. None without that key."""
