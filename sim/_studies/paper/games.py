"""Algorithm 1 on nights whose demand or prices a study may replace."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..._scenario.clock import NightClock
from ..._scenario.conditions import Conditions, NightConditions
from ..._scenario.fleet import stays
from ..._scenario.forecast import forecast
from ..._scenario.scenario import Scenario
from ..._scenario.scenario_file import load_scenario
from ..._year.nights import Charging, Ending, Nights
from ..._year.policies import charge_under

_BATCH_CELLS = 120_000


class Evening(NamedTuple):
    """What the EVs know as a night begins."""

    clock: NightClock
    known: NightConditions


def evenings(
    scenario: Scenario, dates: Sequence[dt.date], *, as_year: bool = True
) -> list[Evening]:
    """What the EVs know on each date. As in a year, the oil starts as it would without EVs."""
    scenario = load_scenario(scenario, {"transformer.initial_oil_c": "year"})
    conditions = Conditions(scenario, as_year=as_year)
    clocks = [NightClock.of(scenario.night, date) for date in dates]
    return [Evening(c, forecast(scenario, conditions, c, conditions.night(c))) for c in clocks]


def play(scenario: Scenario, played: Sequence[Evening]) -> Iterator[tuple[Nights, Charging]]:
    """Play the nights by best response, and yield them in batches, which bound the memory."""
    size = max(_BATCH_CELLS // scenario.night.slots**2, 1)
    for first in range(0, len(played), size):
        batch = played[first : first + size]
        fleets = [stays(scenario, evening.clock) for evening in batch]
        nights = Nights(scenario, [evening.known for evening in batch], fleets)
        yield nights, charge_under("best-response", nights)


def endings(task: tuple[Scenario, Sequence[Evening]]) -> list[Ending]:
    """Play the nights, and return how each negotiation ended."""
    return [ending for _, charging in play(*task) for ending in charging.endings or ()]
