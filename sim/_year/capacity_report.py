"""What a search for capacity found, as sentences, a table and figures.

Each function takes the answers by policy, and for each policy by placement. Without a street, a
policy has one answer.
"""

from collections import Counter
from statistics import median

from ...transformer._loading_limits import EMERGENCY, NORMAL
from .._caveats import about, apart_from, is_about
from .._plots.figure import Axis, Figure, Line, level
from .._results.street import street_columns
from .._results.street_wording import limits_text, street_sentences
from .._results.table import Row
from .._results.wording import (
    LONGEST_LIFE_YEARS,
    closing_notes,
    counted,
    lifetime_text,
    limits_legend,
    overload_text,
    synthetic_note,
)
from .._scenario.scenario import Scenario
from .hosting import Hosting
from .limits import LIMITS, Broken, Criteria
from .policies import label_of
from .summary import YearResult, shown_warnings

LIMIT_LABEL = "Limit"

Answers = list[list[Hosting]]


def worst_of(answers: Answers) -> list[Hosting]:
    """Each policy's answer in its worst placement."""
    return [min(placed, key=lambda hosting: hosting.evs) for placed in answers]


def title_of(scenario: Scenario, criteria: Criteria) -> str:
    """The question, in words."""
    chance = scenario.fleet.plug_in_probability
    how_often = "every night" if chance == 1 else f"on {100 * chance:g}% of nights"
    street = ", within the street's limits" if scenario.grid else ""
    return f"The most EVs, each charging {how_often}, for {criteria}{street}"


def sentences_of(answers: Answers, criteria: Criteria, bare: YearResult, bound: str) -> list[str]:
    """The answer in words. `bare` is the year with no EVs, and `bound` set the largest fleet."""
    worst = worst_of(answers)
    has_room = worst[0].trials[0].within_limit
    if bare.street is None:
        lines = [*map(_one_answer, worst)] if has_room else [_no_room(bare)]
        lines.append(limits_legend())
    elif has_room:
        lines = [line for placed in answers for line in _over_placements(placed)]
        lines += _how_far_it_searched(answers, criteria, bound)
        lines.append(f"The street's limits, in every slot: {limits_text(bare.street)}.")
    else:
        limits = _joined(worst[0].broken)
        lines = [f"With no EVs at all, {limits} is beyond its limit: {_figures(bare)}."]
        lines += street_sentences(bare.street)
    fullest = [hosting.year for hosting in worst]
    above = any(year.overload and year.overload.normal.hot_spot for year in fullest)
    life = criteria.lifetime_years
    if above and criteria.hot_spot_c is None and life is not None and bare.lifetime_years >= life:
        lines.append(
            "The hot spot passes its limit before ageing binds: to keep to it, add"
            f" --hot-spot-c {NORMAL.hot_spot_c:g}, or {EMERGENCY.hot_spot_c:g} for an emergency."
        )
    return lines + closing_notes(bare.synthetic, bare.custom_code, _warnings(bare, fullest))


def rows_of(answers: Answers) -> list[Row]:
    """A row for each size that was tried or, on a street, for each placement."""
    found = [hosting for placed in answers for hosting in placed]
    if found[0].year.street:
        return [*map(_placement_row, found)]
    return [
        {
            "policy": hosting.year.policy,
            "evs": evs,
            "lifetime_years": trial.lifetime_years,
            "peak_hot_spot_c": trial.peak_hot_spot_c,
            "within_limit": trial.within_limit,
            "capacity_evs": hosting.evs,
            "hours_above_limits": trial.hours_above_limits,
        }
        for hosting in found
        for evs, trial in hosting.trials.items()
    ]


def figures_of(answers: Answers, criteria: Criteria, bare: YearResult) -> list[Figure]:
    """The transformer's figures against the fleet's size or, on a street, the placements."""
    note = synthetic_note(bare.synthetic)
    if bare.street:
        return [_placements_figure(answers, note)]
    # Lifetimes that mean nothing would flatten the others on a linear scale.
    is_wide = bare.lifetime_years > LONGEST_LIFE_YEARS
    life = Axis(label="Lifetime by ageing alone", unit="years", log=is_wide)
    heat, found = Axis(label="Peak hot spot", unit="°C"), worst_of(answers)
    return [
        _sizes_figure("lifetime_years", life, criteria.lifetime_years, found, note),
        _sizes_figure("peak_hot_spot_c", heat, criteria.hot_spot_c, found, note),
    ]


def _one_answer(hosting: Hosting) -> str:
    evs = f"{hosting.evs:,}" if hosting.broken else f"at least {hosting.evs:,}"
    answer = f"{_label(hosting.year)}: {evs} EVs ({_figures(hosting.year)})."
    if any(each.limit == "unmet_kwh" for each in hosting.broken):
        return f"{answer} With one more, it leaves some cars short."
    return answer


def _no_room(bare: YearResult) -> str:
    return (
        f"It misses the limit with no EVs at all: {_figures(bare)}."
        " Check transformer.rated_kw and demand.scale."
    )


def _how_far_it_searched(answers: Answers, criteria: Criteria, bound: str) -> list[str]:
    found, lines = [hosting for placed in answers for hosting in placed], list[str]()
    if not all(hosting.broken for hosting in found):
        lines.append(f"The search ends at {criteria.most_evs:,} EVs, as {bound} sets.")
    if any(hosting.skipped for hosting in found):
        lines.append(
            "Sizes far from any limit were skipped. Schedules differ from size to size, so one"
            " of those may still break a limit: --every-size tries them all."
        )
    return lines


def _over_placements(placed: list[Hosting]) -> list[str]:
    """The answer in the worst placement, and then the spread."""
    worst, sizes = min(placed, key=lambda each: each.evs), sorted(each.evs for each in placed)
    evs, label = counted(worst.evs, "EV"), _label(worst.year)
    if not worst.broken:
        return [f"{label}: at least {evs} in every placement ({_figures(worst.year)})."]
    answer = f"{label}: {evs}; then {_joined(worst.broken)}."
    if len(placed) == 1:
        return [f"{answer} That is placement {worst.placement} alone."]
    kinds = Counter(LIMITS[each.limit] for hosting in placed for each in hosting.broken)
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


def _figures(year: YearResult) -> str:
    """The transformer's figures, to go in brackets."""
    return (
        f"{overload_text(year.overload)} above limits, {year.peak_hot_spot_c:,.0f} °C,"
        f" {lifetime_text(year.lifetime_years, year.peak_hot_spot_c)}"
    )


def _warnings(bare: YearResult, fullest: list[YearResult]) -> list[str]:
    """The warnings that all the years share, and then each policy's own under its label."""
    # What holds only without EVs, such as another lifetime, says nothing of the answer.
    shared = [
        warning
        for warning in bare.warnings
        if is_about(warning, "heat") or all(warning in year.warnings for year in fullest)
    ]
    # A key was not set in vain if one of the policies reads it.
    keys_are_read = not all(about(year.warnings, "algorithm's keys") for year in fullest)
    labelled: list[tuple[str, str]] = []
    for year in fullest:
        own = [warning for warning in shown_warnings(year) if warning not in shared]
        if keys_are_read:
            own = apart_from(own, "algorithm's keys")
        if year.convergence and (nights := year.convergence.round_limit):
            own.append(f"{counted(nights, 'night')} met the round limit")
        labelled += [(_label(year), warning) for warning in own]
    # Remarks on how the cars are modelled come last, so that they bury no limit that is passed.
    labelled.sort(key=lambda pair: is_about(pair[1], "needs", "low current"))
    return shared + [f"{label}: {warning}" for label, warning in labelled]


def _placement_row(hosting: Hosting) -> Row:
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


def _sizes_figure(
    field: str, axis: Axis, bound: float | None, found: list[Hosting], note: str
) -> Figure:
    lines = [
        Line(
            label=_label(hosting.year),
            x=list(hosting.trials),
            y=[getattr(trial, field) for trial in hosting.trials.values()],
        )
        for hosting in found
    ]
    if bound is not None:
        lines.append(level(LIMIT_LABEL, 0, max(max(each.trials) for each in found), bound))
    title = f"{axis.label} against the number of EVs"
    return Figure(name=field, title=title, x=Axis(label="EVs"), y=axis, lines=lines, note=note)


def _placements_figure(answers: Answers, note: str) -> Figure:
    """A step down at each size that some placement no longer hosts."""
    lines: list[Line] = []
    for placed in answers:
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
