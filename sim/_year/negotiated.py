"""Any algorithm night by night, with real agents and messages."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from ...agents._loop import run_sync
from ...agents._mqtt.address import Credentials
from ...errors import EvswarmError, during
from .._caveats import apart_from
from .._results.account import negotiation_warnings, require_agreement
from .._scenario.algorithms import ResolvedAlgorithm
from .._scenario.night import prepare
from .._scenario.scenario_file import load_scenario
from .._world.run import play_night
from .nights import Charging, Ending, Nights


def charge(
    nights: Nights,
    dates: Sequence[date],
    algorithm: ResolvedAlgorithm,
    broker: str,
    credentials: Credentials | None,
) -> Charging:
    """Negotiate the night of each date over `broker`. Raises `EvswarmError` if an EV is silent."""
    power_kw = np.zeros((*nights.arrival.shape, nights.rules.slots))
    endings, warnings = list[Ending](), list[str]()
    for row, (day, fleet) in enumerate(zip(dates, nights.fleets, strict=True)):
        scenario = load_scenario(nights.scenario, {"night.date": day})
        night = prepare(scenario, nights.costs, algorithm=algorithm, in_year=True)
        with during(f"on the night of {day}"):
            played = run_sync(play_night(night, broker, credentials))
            result = require_agreement(played)
        if result.unresponsive:
            raise EvswarmError(f"on the night of {day}, {result.unresponsive[0]} did not answer")
        agreed = {charge.id: charge for charge in result.schedule}
        for place, ev in enumerate(fleet):
            if ev.id not in agreed:
                raise EvswarmError(f"on the night of {day}, {ev.id} did not take part")
            power_kw[row, place] = agreed[ev.id].drawn_kw(nights.rules.slots)
        endings.append(Ending(result.status, result.rounds))
        # The year's ledger sums these two over all its nights.
        warnings += apart_from(negotiation_warnings(result), "shortfall", "early charging")
    return Charging(power_kw, endings, warnings=warnings)
