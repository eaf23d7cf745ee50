"""The most EVs that a transformer can host."""

from collections.abc import Sequence
from functools import partial

from ...errors import InputError
from ...protocol._algorithms.interface import Algorithm
from .._plots.figure import Axis, Figure, Line, level
from .._results.findings import Findings
from .._results.overload import EMERGENCY, NORMAL, overload_warnings
from .._results.wording import (
    LONGEST_LIFE_YEARS,
    closing_notes,
    counted,
    lifetime_text,
    limits_legend,
    overload_text,
    synthetic_note,
)
from .._scenario.costs import Costs
from .._scenario.scenario import Scenario
from .._scenario.scenario_file import load_scenario
from .criteria import Criteria
from .play import YearInputs, check_policy_takes, is_solved, play_year
from .policies import Policy, label_of
from .summary import YearResult, summarise

_LIMIT = "Limit"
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
            f"{policy} {'≥' * (evs == self.most_evs)}{evs:,}"
            for policy, evs in self.capacity_evs.items()
        )

    def _main_figures(self) -> list[Figure]:
        bounded = [figure for figure in self.figures if figure.lines[-1].label == _LIMIT]
        return bounded or self.figures


def check_search(scenario: Scenario, policies: Sequence[Policy | Algorithm], costs: Costs) -> None:
    """Refuse a fleet whose size cannot vary, and costs that a policy would ignore."""
    for policy in policies:
        check_policy_takes(policy, None, costs)
    if scenario.fleet.evs is not None:
        raise InputError(
            "capacity varies the fleet's size: give fleet.preset or fleet.file, not fleet.evs"
        )


def search(
    scenario: Scenario, criteria: Criteria, costs: Costs, policy: Policy | Algorithm
) -> dict[int, YearResult]:
    """Every fleet size tried, by doubling and then halving. It assumes that more EVs never help."""
    tried: dict[int, YearResult] = {}
    inputs = YearInputs(load_scenario(scenario, {"fleet.count": 0}))

    def fits(evs: int) -> bool:
        sized = load_scenario(scenario, {"fleet.count": evs})
        tried[evs] = summarise(play_year(sized, policy, costs=costs, inputs=inputs))
        return criteria.met_by(tried[evs])

    if fits(0):
        low, high = 0, min(8, criteria.most_evs)
        while low < high and fits(high):
            low, high = high, min(2 * high, criteria.most_evs)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if fits(middle) else (low, middle)
    return dict(sorted(tried.items()))


def capacity_of(
    scenario: Scenario,
    criteria: Criteria,
    policies: Sequence[Policy | Algorithm],
    jobs: int | None,
    costs: Costs,
) -> CapacityResult:
    """Search under each policy, in up to `jobs` processes."""
    from .._batch.parallel import in_parallel  # a single year does without joblib

    if jobs is None and _is_quick(scenario, policies):
        jobs = 1
    found = in_parallel(partial(search, scenario, criteria, costs), policies, jobs, "Policies")
    searches = {tried[0].policy: tried for tried in found}
    most: dict[str, int] = {
        policy: max((evs for evs, year in tried.items() if criteria.met_by(year)), default=0)
        for policy, tried in searches.items()
    }
    bare = found[0][0]
    note = synthetic_note(bare.synthetic)
    return CapacityResult(
        name="capacity",
        title=title_of(scenario, criteria),
        summary=_summary(
            criteria, bare, [(evs, searches[policy][evs]) for policy, evs in most.items()]
        ),
        custom_code=bare.custom_code,
        capacity_evs=most,
        most_evs=criteria.most_evs,
        rows=[
            {
                "policy": policy,
                "evs": evs,
                "lifetime_years": year.lifetime_years,
                "peak_hot_spot_c": year.peak_hot_spot_c,
                "within_limit": criteria.met_by(year),
                "capacity_evs": most[policy],
                "hours_above_limits": year.overload and year.overload.normal.any,
            }
            for policy, tried in searches.items()
            for evs, year in tried.items()
        ],
        figures=[
            _figure(
                "lifetime_years",
                Axis(label="Lifetime by ageing alone", unit="years", log=_is_wide(found)),
                criteria.lifetime_years,
                searches,
                note,
            ),
            _figure(
                "peak_hot_spot_c",
                Axis(label="Peak hot spot", unit="°C"),
                criteria.hot_spot_c,
                searches,
                note,
            ),
        ],
    )


def title_of(scenario: Scenario, criteria: Criteria) -> str:
    """The question, in words."""
    chance = scenario.fleet.plug_in_probability
    how_often = "every night" if chance == 1 else f"on {100 * chance:g}% of nights"
    return f"The most EVs, each charging {how_often}, for {criteria}"


def _is_quick(scenario: Scenario, policies: Sequence[Policy | Algorithm]) -> bool:
    """Whether the searches take less time than a worker needs to start."""
    few_evs = scenario.transformer.rated_kw <= _QUICK_EVS * min(scenario.fleet.powers_kw)
    solved = all(is_solved(policy, scenario, None) for policy in policies)
    return few_evs and solved


def _summary(
    criteria: Criteria, bare: YearResult, fullest: list[tuple[int, YearResult]]
) -> list[str]:
    """The answer in words, from the year with no EVs and each policy's largest fleet and year."""
    if criteria.met_by(bare):
        summary = [
            f"{label_of(year.policy, year.custom_code)}:"
            f" {'at least ' * (evs == criteria.most_evs)}{evs:,} EVs ({year_figures(year)})."
            for evs, year in fullest
        ]
    else:
        summary = [
            f"It misses the limit with no EVs at all: {year_figures(bare)}."
            " Check transformer.rated_kw and demand.scale."
        ]
    return [*summary, limits_legend(), *closing_sentences(criteria, bare, [y for _, y in fullest])]


def closing_sentences(criteria: Criteria, bare: YearResult, fullest: list[YearResult]) -> list[str]:
    """Advice and warnings, from the year with no EVs and each policy's fullest year."""
    summary: list[str] = []
    above = any(year.overload and year.overload.normal.hot_spot for year in fullest)
    if above and criteria.hot_spot_c is None and criteria.met_by(bare):
        summary.append(
            "The hot spot passes its limit before ageing binds: to keep to it, add"
            f" --hot-spot-c {NORMAL.hot_spot_c:g}, or {EMERGENCY.hot_spot_c:g} for an emergency."
        )
    # What holds only without EVs, such as another lifetime, says nothing of the answer.
    heat = _heat(bare)
    shared = [w for w in bare.warnings if w in heat or all(w in y.warnings for y in fullest)]
    warnings = shared + [each for year in fullest for each in _warnings(year, shared)]
    return summary + closing_notes(bare.synthetic, bare.custom_code, warnings)


def year_figures(year: YearResult) -> str:
    """The transformer's figures, to go in brackets."""
    return (
        f"{overload_text(year.overload)} above limits, {year.peak_hot_spot_c:,.0f} °C,"
        f" {lifetime_text(year.lifetime_years, year.peak_hot_spot_c)}"
    )


def _heat(year: YearResult) -> list[str]:
    return overload_warnings(year.peak_hot_spot_c, year.overload)


def _warnings(year: YearResult, shared: list[str]) -> list[str]:
    """What went amiss in a year with EVs, and not in the others."""
    warnings = [warning for warning in year.warnings if warning not in shared]
    if year.convergence and (nights := year.convergence.round_limit):
        warnings.append(f"{counted(nights, 'night')} met the round limit")
    return [f"{label_of(year.policy, year.custom_code)}: {warning}" for warning in warnings]


def _is_wide(searches: Sequence[dict[int, YearResult]]) -> bool:
    """Whether lifetimes that mean nothing would flatten the others on a linear scale."""
    return any(tried[0].lifetime_years > LONGEST_LIFE_YEARS for tried in searches)


def _figure(
    field: str,
    axis: Axis,
    bound: float | None,
    searches: dict[str, dict[int, YearResult]],
    note: str,
) -> Figure:
    lines = [
        Line(
            label=label_of(policy, tried[0].custom_code),
            x=list(tried),
            y=[getattr(year, field) for year in tried.values()],
        )
        for policy, tried in searches.items()
    ]
    if bound is not None:
        widest = max(max(tried) for tried in searches.values())
        lines.append(level(_LIMIT, 0, widest, bound))
    title = f"{axis.label} against the number of EVs"
    return Figure(name=field, title=title, x=Axis(label="EVs"), y=axis, lines=lines, note=note)
