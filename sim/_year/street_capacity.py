"""The most EVs that a street can host, over many placements of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from statistics import median

from ...errors import InputError
from ...protocol._algorithms.interface import Algorithm
from ...protocol._limits import MAX_SEED
from .._batch.parallel import in_parallel
from .._plots.figure import Axis, Figure, Line
from .._results.street import street_columns
from .._results.street_wording import cables_advice, limits_text, street_sentences
from .._results.table import Row
from .._results.wording import counted, synthetic_note
from .._scenario.costs import Costs
from .._scenario.scenario import Scenario
from .._scenario.scenario_file import load_scenario
from .._scenario.street import placement_of
from .capacity import CapacityResult, closing_sentences, title_of, year_figures
from .criteria import Criteria
from .hosting import Broken, Hosting, broken_by, host
from .play import YearInputs, play_year
from .policies import Policy, label_of
from .summary import YearResult, summarise

_KINDS = {
    "lifetime_years": "the transformer's lifetime",
    "hot_spot_c": "the transformer's hot spot",
    "min_voltage_pu": "low voltage",
    "max_voltage_pu": "high voltage",
    "unbalance_percent": "unbalance",
    "cable_percent": "a cable",
    "transformer_percent": "a phase of the transformer",
    "no_solution": "the power flow's collapse",
}


def street_capacity_of(
    scenario: Scenario,
    criteria: Criteria,
    policies: Sequence[Policy | Algorithm],
    placements: int,
    jobs: int | None,
    costs: Costs,
) -> CapacityResult:
    """Search under each policy in each placement, in up to `jobs` processes."""
    assert scenario.grid
    first = placement_of(scenario)
    if first + placements - 1 > MAX_SEED:
        raise InputError(f"`placements` {placements} goes past the largest seed, {MAX_SEED}")
    empty = load_scenario(scenario, {"fleet.count": 0})
    inputs = YearInputs(empty)
    assert inputs.street
    most_evs = scenario.grid.max_evs_per_house * len(inputs.street.grid.cables.houses)
    bound = "grid.max_evs_per_house" if most_evs < criteria.most_evs else "--most-evs"
    criteria = replace(criteria, most_evs=min(most_evs, criteria.most_evs))
    years = [play_year(empty, policy, costs=costs, inputs=inputs) for policy in policies]
    bare, seeds = summarise(years[0]), range(first, first + placements)
    assert bare.street
    if broken := broken_by(years[0], criteria, bare.street):
        found = [
            Hosting(seed, 0, each, broken, skipped=False)
            for each in map(summarise, years)
            for seed in seeds
        ]
    else:
        search = partial(host, scenario, inputs, criteria, costs)
        found = in_parallel(search, [*product(policies, seeds)], jobs, "Placements")
    by_policy = [found[at : at + placements] for at in range(0, len(found), placements)]
    worst = [min(each, key=lambda hosting: hosting.evs) for each in by_policy]
    if broken:
        summary = [
            f"With no EVs at all, {_joined(broken)} is beyond its limit: {year_figures(bare)}.",
            *street_sentences(bare.street),
        ]
    else:
        summary = [line for each in by_policy for line in _sentences(each)]
        if not all(each.broken for each in found):
            summary.append(f"The search ends at {criteria.most_evs:,} EVs, as {bound} sets.")
        if any(each.skipped for each in found):
            summary.append(
                "Sizes far from any limit were skipped. Schedules differ from size to size, so one"
                " of those may still break a limit: --every-size tries them all."
            )
        summary.append(f"The street's limits, in every slot: {limits_text(bare.street)}.")
    ours = [each for each in worst if each.year.policy == "best-response" and not costs.network]
    on_the_street = not broken and any(each.worst for hosting in ours for each in hosting.broken)
    return CapacityResult(
        name="capacity",
        title=f"{title_of(scenario, criteria)}, within the street's limits",
        summary=summary
        + closing_sentences(criteria, bare, [each.year for each in worst])
        + [f"Warning: {advice}." for advice in cables_advice(scenario) if on_the_street],
        custom_code=bare.custom_code,
        capacity_evs={each.year.policy: each.evs for each in worst},
        most_evs=criteria.most_evs,
        rows=[*map(_row, found)],
        figures=[_figure(by_policy, synthetic_note(bare.synthetic))],
    )


def _sentences(placed: list[Hosting]) -> list[str]:
    """The answer in the worst placement, and then the spread."""
    worst, sizes = min(placed, key=lambda each: each.evs), sorted(each.evs for each in placed)
    evs, label = counted(worst.evs, "EV"), _label(worst.year)
    if not worst.broken:
        return [f"{label}: at least {evs} in every placement ({year_figures(worst.year)})."]
    answer = f"{label}: {evs}; then {_joined(worst.broken)}."
    if len(placed) == 1:
        return [f"{answer} That is placement {worst.placement} alone."]
    kinds = Counter(_KINDS[each.limit] for hosting in placed for each in hosting.broken)
    binding = ", ".join(f"{kind} in {count}" for kind, count in kinds.most_common())
    more = "" if all(each.broken for each in placed) else " or more"
    return [
        f"{answer} That is the worst of {len(placed)} placements (number {worst.placement}); the"
        f" median hosts {median(sizes):,g} and the best {sizes[-1]:,}{more}."
        f" What binds: {binding}."
    ]


def _joined(broken: list[Broken]) -> str:
    return " and ".join(each.text for each in broken)


def _label(year: YearResult) -> str:
    return label_of(year.policy, year.custom_code)


def _row(hosting: Hosting) -> Row:
    year, first = hosting.year, hosting.broken[0] if hosting.broken else None
    worst = first.worst if first else None
    assert year.street
    return {
        "policy": year.policy,
        "placement": hosting.placement,
        "capacity_evs": hosting.evs,
        "limit": first.limit if first else None,
        "house": worst.house if worst else None,
        "phase": worst.phase if worst else None,
        "cable": worst.cable if worst else None,
        "then": _joined(hosting.broken) or None,
        "lifetime_years": year.lifetime_years,
        "peak_hot_spot_c": year.peak_hot_spot_c,
        "hours_above_limits": year.overload and year.overload.normal.any,
        **street_columns(year.street),
    }


def _figure(by_policy: list[list[Hosting]], note: str) -> Figure:
    """A step down at each size that some placement no longer hosts."""
    lines: list[Line] = []
    for placed in by_policy:
        sizes = sorted({0, *(each.evs + bool(each.broken) for each in placed)})
        shares = [100 * sum(each.evs >= size for each in placed) / len(placed) for size in sizes]
        label = _label(placed[0].year)
        lines.append(Line(label=label, x=[*map(float, sizes)], y=[*shares], style="steps"))
    return Figure(
        name="placements",
        title="The share of placements that host so many EVs",
        x=Axis(label="EVs"),
        y=Axis(label="Placements within all limits", unit="%"),
        lines=lines,
        note=note,
    )
