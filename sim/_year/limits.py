"""The limits that a fleet must keep to be hosted: the transformer's, the cars' and the street's."""

from dataclasses import dataclass
from typing import NamedTuple

from .._results.street import StreetOutcome, Worst
from .._results.street_wording import place_text
from .play import Year

LIMITS = {
    "lifetime_years": "the transformer's lifetime",
    "hot_spot_c": "the transformer's hot spot",
    "unmet_kwh": "the cars' unmet energy",
    "min_voltage_pu": "low voltage",
    "max_voltage_pu": "high voltage",
    "unbalance_percent": "unbalance",
    "cable_percent": "a cable",
    "transformer_percent": "a phase of the transformer",
    "no_solution": "the power flow's collapse",
}
"""Each limit's name in a table, and its words in a summary."""


@dataclass(frozen=True)
class Criteria:
    """The least lifetime in years, the highest hot spot in °C, and the largest fleet to try."""

    lifetime_years: float | None
    hot_spot_c: float | None
    most_evs: int
    every_size: bool = False
    """On a street, whether to skip no fleet size, however far it is from a limit."""

    def __str__(self) -> str:
        life = f"a life of {self.lifetime_years:g} years" if self.lifetime_years is not None else ""
        heat = (
            f"a hot spot of at most {self.hot_spot_c:g} °C" if self.hot_spot_c is not None else ""
        )
        return " and ".join(filter(None, (life, heat)))


class Broken(NamedTuple):
    """A limit that a fleet breaks: its key in `LIMITS`, its words, and its place on the street."""

    limit: str
    text: str
    worst: Worst | None = None


def broken_by(year: Year, criteria: Criteria, street: StreetOutcome | None) -> list[Broken]:
    """Every limit that the year breaks. A fleet that fits only by going short is not hosted."""
    transformer, life, heat = year.with_evs, criteria.lifetime_years, criteria.hot_spot_c
    missed = {
        "lifetime_years": life is not None and transformer.lifetime_years < life,
        "hot_spot_c": heat is not None and transformer.peak_hot_spot_c > heat,
        "unmet_kwh": year.withheld_kwh > 0,
    }
    broken = [Broken(limit, LIMITS[limit]) for limit, is_missed in missed.items() if is_missed]
    if street is None:
        return broken
    if street.hours_unsolved:
        return [*broken, Broken("no_solution", "the power flow, which no longer converges")]
    return broken + [
        Broken(measure, place_text(measure, worst), worst)
        for measure, worst in street.worst.items()
        if worst.hours_beyond
    ]
