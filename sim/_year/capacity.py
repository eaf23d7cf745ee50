"""The most EVs that a transformer, and any street, can host under each algorithm."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product

from ...errors import InputError
from ...protocol._limits import MAX_SEED
from .._plots.figure import Figure
from .._results.findings import Findings
from .._results.street_wording import cables_advice
from .._scenario.algorithms import ResolvedAlgorithm
from .._scenario.costs import Costs
from .._scenario.scenario import Scenario
from .._scenario.scenario_file import load_scenario
from .._scenario.street import placement_of
from .capacity_report import LIMIT_LABEL, figures_of, rows_of, sentences_of, title_of, worst_of
from .hosting import host
from .inputs import YearInputs
from .limits import Criteria
from .play import check_takes_costs, play_year
from .policies import has_solver
from .summary import summarise

_QUICK_EVS = 50


class CapacityResult(Findings):
    """The most EVs under each policy.

    Its table has a row for each fleet size that was tried or, on a street, for each placement.
    """

    capacity_evs: dict[str, int]
    """On a street, in the worst placement. 0 also where a limit is missed with no EVs."""
    most_evs: int
    """The largest fleet that could be tried. Where that is the answer, more may fit."""

    def _headline(self) -> str:
        return "EVs under " + ", ".join(
            f"{policy} {'≥' if evs == self.most_evs else ''}{evs:,}"
            for policy, evs in self.capacity_evs.items()
        )

    def _main_figures(self) -> list[Figure]:
        bounded = [figure for figure in self.figures if figure.lines[-1].label == LIMIT_LABEL]
        return bounded or self.figures


def check_search(scenario: Scenario, algorithms: Sequence[ResolvedAlgorithm], costs: Costs) -> None:
    """Refuse a fleet whose size cannot vary, and costs that an algorithm would ignore."""
    for algorithm in algorithms:
        check_takes_costs(algorithm, costs)
    if scenario.fleet.evs is not None:
        raise InputError(
            "capacity varies the fleet's size: give fleet.preset or fleet.file, not fleet.evs"
        )


def capacity_of(
    scenario: Scenario,
    criteria: Criteria,
    algorithms: Sequence[ResolvedAlgorithm],
    placements: int,
    jobs: int | None,
    costs: Costs,
) -> CapacityResult:
    """Search under each algorithm, on a street in so many placements, in up to `jobs` processes."""
    from .._batch.parallel import in_parallel  # A single year does without joblib.

    seeds = _placement_seeds(scenario, placements) if scenario.grid else [None]
    empty = load_scenario(scenario, {"fleet.count": 0})
    inputs, bound = YearInputs(empty), "--most-evs"
    if scenario.grid and inputs.street:
        room = scenario.grid.max_evs_per_house * len(inputs.street.grid.cables.houses)
        if room < criteria.most_evs:
            criteria, bound = replace(criteria, most_evs=room), "grid.max_evs_per_house"
    elif jobs is None and _is_quick(scenario, algorithms):
        jobs = 1
    bare = summarise(play_year(empty, algorithms[0], costs=costs, inputs=inputs))
    search, tasks = partial(host, scenario, inputs, criteria, costs), [*product(algorithms, seeds)]
    found = in_parallel(search, tasks, jobs, "Placements" if scenario.grid else "Policies")
    answers = [found[first : first + len(seeds)] for first in range(0, len(found), len(seeds))]
    worst, summary = worst_of(answers), sentences_of(answers, criteria, bare, bound)
    for algorithm, hosting in zip(algorithms, worst, strict=True):
        street_binds = hosting.trials[0].within_limit and any(each.worst for each in hosting.broken)
        if street_binds:
            summary += [f"Warning: {each}." for each in cables_advice(scenario, algorithm, costs)]
    return CapacityResult(
        name="capacity",
        title=title_of(scenario, criteria),
        summary=summary,
        custom_code=bare.custom_code,
        capacity_evs={hosting.year.policy: hosting.evs for hosting in worst},
        most_evs=criteria.most_evs,
        rows=rows_of(answers),
        figures=figures_of(answers, criteria, bare),
    )


def _placement_seeds(scenario: Scenario, placements: int) -> Sequence[int]:
    first = placement_of(scenario)
    if first + placements - 1 > MAX_SEED:
        raise InputError(f"`placements` {placements} goes past the largest seed, {MAX_SEED}")
    return range(first, first + placements)


def _is_quick(scenario: Scenario, algorithms: Sequence[ResolvedAlgorithm]) -> bool:
    """Whether the searches take less time than a worker needs to start."""
    few_evs = scenario.transformer.rated_kw <= _QUICK_EVS * min(scenario.fleet.powers_kw)
    return few_evs and all(has_solver(algorithm, scenario) for algorithm in algorithms)
