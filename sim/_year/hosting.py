"""How many EVs a transformer and any street host, and which limit the next one breaks."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...protocol._profile import Ints
from ...transformer._physics import Floats
from .._results.street import StreetOutcome, failing_slots
from .._scenario.algorithms import ResolvedAlgorithm
from .._scenario.costs import Costs
from .._scenario.scenario import Scenario
from .._scenario.scenario_file import load_scenario
from .inputs import YearInputs
from .limits import Broken, Criteria, broken_by
from .play import Year, play_year
from .summary import YearResult, summarise

if TYPE_CHECKING:
    from .._grid.flow import Flows

_FIRST_STRIDE = 8
_SUSPECTS = 8
_CHEAP_EV_NIGHTS = 5_000  # So small a year costs too little to skip.


class Trial(NamedTuple):
    """What one size of fleet does to the transformer."""

    lifetime_years: float
    peak_hot_spot_c: float
    hours_above_limits: float
    within_limit: bool


@dataclass(frozen=True)
class Hosting:
    """The answer for one algorithm and, on a street, for one placement."""

    placement: int | None
    evs: int
    year: YearResult
    """With that many EVs."""
    broken: list[Broken]
    """By one EV more, or already by none. Empty if the search ended at its largest fleet."""
    trials: dict[int, Trial]
    """Each size that was tried, from the smallest."""

    @property
    def skipped(self) -> bool:
        """Whether some smaller fleet was not tried."""
        return any(evs not in self.trials for evs in range(self.evs))


def host(
    scenario: Scenario,
    inputs: YearInputs,
    criteria: Criteria,
    costs: Costs,
    task: tuple[ResolvedAlgorithm, int | None],
) -> Hosting:
    """Add EVs by strides until a limit breaks, and then close in on the largest fleet that fits.

    On a street, each size is solved in its most suspect slots, and the answer in all of them.
    """
    algorithm, placement = task
    placed = {} if placement is None else {"grid.placement": placement}
    known = np.zeros(0, dtype=np.int64)  # The slots in which a fleet failed unsuspected.
    trials: dict[int, Trial] = {}

    def tried(evs: int) -> tuple[Year, StreetOutcome | None, list[Broken]]:
        sized = load_scenario(scenario, {"fleet.count": evs, **placed})
        year = play_year(sized, algorithm, costs=costs, inputs=inputs)
        street = _in_suspect_slots(year, known) if evs else _in_all_slots(year)
        broken, heat = broken_by(year, criteria, street), year.with_evs
        figures = heat.lifetime_years, heat.peak_hot_spot_c, heat.overload.normal.any
        trials[evs] = Trial(*figures, within_limit=not broken)
        return year, street, broken

    held, held_street, broken = tried(0)
    evs, too_many = 0, 1 if broken else criteria.most_evs + 1
    while evs + 1 < too_many:
        room = (too_many - evs) // 2 if broken else criteria.most_evs - evs
        size = evs + min(_stride(evs, held_street, len(inputs.dates), criteria), room)
        year, street, found = tried(size)
        if found:
            too_many, broken = size, found
        else:
            evs, held, held_street = size, year, street
    while evs and held.flows and (found := broken_by(held, criteria, _in_all_slots(held))):
        known = np.union1d(known, _failed(held, held.flows))
        while found and evs:
            evs, broken = evs - 1, found
            held, _, found = tried(evs)
    return Hosting(placement, evs, summarise(held), broken, dict(sorted(trials.items())))


def _stride(evs: int, street: StreetOutcome | None, nights: int, criteria: Criteria) -> int:
    """How many EVs to add to a fleet that fits.

    More EVs never help a transformer, so without a street the fleet doubles. On a street, one more
    EV can relieve another phase, or lead to another equilibrium, so a fleet may pass where a
    smaller one failed. No size near a limit may be skipped there: the stride is a third of the EVs
    that would reach one, and half of the fleet at most.
    """
    if street is None:
        return max(evs, _FIRST_STRIDE)
    if criteria.every_size or evs * nights <= _CHEAP_EV_NIGHTS:
        return 1
    return max(int(evs * min((1 / max(_strain(street), 1e-9) - 1) / 3, 0.5)), 1)


def _in_all_slots(year: Year) -> StreetOutcome | None:
    return year.street_outcome(year.flows) if year.flows else None


def _in_suspect_slots(year: Year, known: Ints) -> StreetOutcome | None:
    if (street := year.inputs.street) is None:
        return None
    slots = np.union1d(_suspects(year), known)
    return year.street_outcome(street.in_slots(slots, year.outlets, year.outlet_kw))


def _strain(street: StreetOutcome) -> float:
    """The largest share of any limit's allowance that is used."""
    highest_pu = max(street.worst["max_voltage_pu"].value, 1.0)
    unloaded = {"min_voltage_pu": highest_pu, "max_voltage_pu": 1.0}
    return max(
        (worst.value - start) / (worst.limit - start) if worst.limit != start else 1.0
        for measure, worst in street.worst.items()
        for start in [unloaded.get(measure, 0.0)]
    )


def _suspects(year: Year) -> Ints:
    """The slots that linear estimates hold to be the worst. They only choose what is solved."""
    street = year.inputs.street
    assert street
    bare, cables, outlets = street.without_evs, street.grid.cables, year.outlets
    drops = year.outlet_kw @ cables.shared_microohm(outlets, outlets)
    drop_pu: Floats = drops.max(axis=1, initial=0) * 1e-3 / cables.voltage_v**2
    shares = [[(phase in on) / len(on) for phase in "ABC"] for _, on in outlets]
    phases_kw = year.outlet_kw @ np.reshape(shares, (len(outlets), 3))
    scores = (
        drop_pu - bare.min_voltage_pu,
        drop_pu + bare.max_voltage_pu,
        phases_kw.max(axis=1) + year.inputs.demand_kw / 3,
        np.ptp(phases_kw, axis=1),
        drop_pu,
    )
    return np.unique([np.argsort(score)[-_SUSPECTS:] for score in scores])


def _failed(year: Year, flows: "Flows") -> Ints:
    assert year.scenario.grid
    slots = np.flatnonzero(failing_slots(flows, year.scenario.grid))
    return slots[:: len(slots) // (8 * _SUSPECTS) + 1]
