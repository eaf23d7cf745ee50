"""Least laxity first: under a cap on the total load, the car with least time to spare goes first.

A car's laxity is the time until it leaves, less the time that it must still charge at full power.
"""

from ...transformer._physics import Floats
from .edf import Edf


class Llf(Edf):
    """It differs from earliest deadline first only in the order of the cars."""

    name = "llf"

    def deadlines(self, departures: Floats, slots_wanted: Floats) -> Floats:
        return departures - slots_wanted
