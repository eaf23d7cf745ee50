"""No coordination: every EV charges as fast as it can from the moment that it arrives."""

from collections.abc import Generator
from typing import Any

from ...transformer._physics import Floats
from .interface import Algorithm, EvView, TransformerView


class PlugAndCharge(Algorithm):
    """One empty signal asks each EV what it will draw, so that the transformer knows its load."""

    name = "plug-and-charge"
    reads_house = False

    def coordinate(self, transformer: TransformerView) -> Generator[Any, dict[str, Floats], None]:
        yield None

    def respond(self, ev: EvView, signal: None) -> Floats:
        return ev.profile_from(ev.arrival)
