"""The street's figures in words."""

from .._caveats import Caveat, caveats
from .._scenario.algorithms import ResolvedAlgorithm
from .._scenario.costs import Costs
from .._scenario.scenario import Scenario
from .street import Measure, StreetOutcome, Worst
from .wording import hours_text

NO_SOLUTION = "no solution"

LABELS: dict[Measure, str] = {
    "min_voltage_pu": "Lowest voltage",
    "max_voltage_pu": "Highest voltage",
    "unbalance_percent": "Unbalance",
    "cable_percent": "Fullest cable",
    "transformer_percent": "Transformer's fullest phase",
}
_RATED: dict[Measure, str] = {"cable_percent": "cables", "transformer_percent": "transformer"}


def value_text(street: StreetOutcome, measure: Measure) -> str:
    """The worst value, for a table."""
    if street.hours_unsolved:
        return NO_SOLUTION
    worst = street.worst.get(measure)
    return _figure(measure, worst) if worst else "no rating"


def place_text(measure: Measure, worst: Worst) -> str:
    """Such as "the voltage at house 47 on phase A"."""
    if measure == "cable_percent":
        return f"the current in cable {worst.cable}"
    if measure == "transformer_percent":
        return f"the current in the transformer's phase {worst.phase}"
    if measure == "unbalance_percent":
        return f"the unbalance at house {worst.house}"
    return f"the voltage at house {worst.house} on phase {worst.phase}"


def limits_text(street: StreetOutcome) -> str:
    """Such as "voltage 0.9 to 1.1 pu, unbalance 2%, cables 100%"."""
    limit = {measure: worst.limit for measure, worst in street.worst.items()}
    rated = "".join(f", {what} {limit[each]:g}%" for each, what in _RATED.items() if each in limit)
    return (
        f"voltage {limit['min_voltage_pu']:g} to {limit['max_voltage_pu']:g} pu,"
        f" unbalance {limit['unbalance_percent']:g}%{rated}"
    )


def street_sentences(street: StreetOutcome | None) -> list[str]:
    """Whether the street keeps its limits, and its worst figures."""
    if street is None:
        return []
    if not street.worst:
        return ["The street's power flow has no solution in any slot."]
    each = [
        f"{LABELS[measure].lower()}: {hours_text(worst.hours_beyond)}"
        for measure, worst in street.worst.items()
        if worst.hours_beyond
    ]
    if street.hours_unsolved:
        each.append(f"{NO_SOLUTION}: {hours_text(street.hours_unsolved)}")
    verdict = f"The street keeps its limits ({limits_text(street)})."
    if each:
        verdict = (
            f"The street is beyond its limits for {hours_text(street.hours_beyond)}"
            f" ({', '.join(each)})."
        )
    shown = [
        _reaches(measure, worst)
        for measure, worst in street.worst.items()
        if measure not in ("max_voltage_pu", "transformer_percent") or worst.hours_beyond
    ]
    when = "In the slots that have a solution" if street.hours_unsolved else "At worst"
    return [verdict, f"{when}, {'; '.join(shown)}."]


def street_warnings(street: StreetOutcome | None) -> list[str]:
    """A warning if the power flow fails, and one for each limit that is passed."""
    if street is None:
        return []
    unsolved = (
        f"the power flow does not converge for {hours_text(street.hours_unsolved)}: the street"
        " cannot carry that load, so its lowest voltage and its losses are unknown"
    )
    beyond = [
        f"{_reaches(measure, worst)}, and the street is beyond that limit,"
        f" {worst.limit:g}{_unit(measure)}, for {hours_text(worst.hours_beyond)}"
        for measure, worst in street.worst.items()
        if worst.hours_beyond
    ]
    return caveats("street", [unsolved, *beyond] if street.hours_unsolved else beyond)


def cables_advice(scenario: Scenario, algorithm: ResolvedAlgorithm, costs: Costs) -> list[str]:
    """For EVs that break the street's limits: a warning if `game.alpha` hides its cables."""
    if not algorithm.picks_starts or costs.network or scenario.game.alpha < 1:
        return []
    advice = "game.alpha is 1, so the EVs spare only the transformer: at 0 they spare the cables"
    return [Caveat(advice, "street")]


def _reaches(measure: Measure, worst: Worst) -> str:
    verb = {"min_voltage_pu": "falls to", "max_voltage_pu": "rises to"}.get(measure, "reaches")
    rated = " of its rating" if measure in _RATED else ""
    return f"{place_text(measure, worst)} {verb} {_figure(measure, worst)}{rated}"


def _figure(measure: Measure, worst: Worst) -> str:
    """With more decimals where fewer would read as the limit itself."""
    least = 0 if measure in _RATED else 2 if measure == "unbalance_percent" else 3
    apart = (n for n in range(least, 6) if round(worst.value, n) != round(worst.limit, n))
    return f"{worst.value:,.{next(apart, least)}f}{_unit(measure)}"


def _unit(measure: Measure) -> str:
    return " pu" if measure.endswith("_pu") else "%"
