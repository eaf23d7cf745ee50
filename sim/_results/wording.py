"""Figures in words, the same on the terminal and on a page."""

from typing import TYPE_CHECKING

from .overload import EMERGENCY, NORMAL, LoadingLimits, Overload, overload_warnings

if TYPE_CHECKING:
    from .result import Outcome, Result, Signalling

LONGEST_LIFE_YEARS = 100.0
"""Beyond it, something other than its insulation's ageing ends a transformer's life."""

_VERDICTS = {
    "converged": "agreed",
    "cycle": "went round in a cycle",
    "round_limit": "were still moving",
}
_IP_SOURCES = {
    "measured": "measured",
    "modelled": "modelled",
    "mixed": "partly measured, partly modelled",
}


def counted(number: int, noun: str) -> str:
    """Such as "1 EV" or "1,000 EVs"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def verdict_text(result: "Result") -> str:
    """Such as "20 EVs agreed after 3 rounds"."""
    players, rounds = players_text(result), counted(result.rounds, "round")
    answering = answering_evs(result)
    if result.status == "round_limit" and (not answering or answering < _known_evs(result)):
        return f"{players} had not settled after {rounds}, with {answering:,} there to the end"
    return f"{players} {_VERDICTS[result.status]} after {rounds}"


def players_text(result: "Result") -> str:
    """Such as "20 EVs", or "19 of 20 EVs" where one left, fell silent or never came."""
    answering, known = answering_evs(result), _known_evs(result)
    if result.status != "converged" or answering == known:
        return counted(known, "EV")
    return f"{answering:,} of {counted(known, 'EV')}"


def answering_evs(result: "Result") -> int:
    """How many EVs took part to the end."""
    silent = set(result.unresponsive)
    return sum(charge.id not in silent for charge in result.schedule)


def _known_evs(result: "Result") -> int:
    """How many EVs were expected or came."""
    in_schedule = {charge.id for charge in result.schedule}
    named = len(in_schedule.union(result.unresponsive))
    return max(named, len(result.schedule) + result.never_came) + len(result.departed)


def ip_source_text(traffic: "Signalling") -> str:
    """Where the figures at the IP layer come from, such as "measured"."""
    return _IP_SOURCES[traffic.ip_source] if traffic.ip_source else "not counted"


def medium_note(traffic: "Signalling") -> str:
    """A sentence on the medium that the EVs shared. Empty if there was none."""
    if traffic.medium_bytes is None:
        return ""
    how = {
        "each": "for each EV, as MQTT on TCP does",
        "once": "once. MQTT on TCP cannot do that, and the other counts have a copy for each EV",
    }[traffic.medium_broadcast or "each"]
    return f"The shared medium carried {traffic.medium_bytes:,} bytes, with a broadcast sent {how}."


def outcomes_by_label(result: "Result") -> dict[str, "Outcome"]:
    """The outcomes that a night compares, less any that it cannot know."""
    compared = result.comparison
    outcomes = {
        "No EVs": compared.no_evs,
        "Plug and charge": compared.plug_and_charge,
        "Agreed schedule": compared.agreed,
    }
    return {label: outcome for label, outcome in outcomes.items() if outcome}


def shown_warnings(result: "Result") -> list[str]:
    """A night's own warnings, and one if plug and charge would overload the transformer."""
    hasty, agreed = result.comparison.plug_and_charge, result.comparison.agreed
    if hasty is None or hasty.load_kw == agreed.load_kw:
        return result.warnings
    heat = overload_warnings(hasty.peak_hot_spot_c, hasty.overload)
    return result.warnings + [f"under plug and charge {warning}" for warning in heat]


def hours_text(hours: float) -> str:
    """Such as "0.25 h", "12.5 h" or "1,250 h"."""
    return f"{hours:,.0f} h" if hours >= 100 else f"{hours:.3g} h"


def overload_text(overload: Overload | None) -> str:
    """The hours above the normal limits, for a table."""
    return hours_text(overload.normal.any) if overload else "not stored"


def overload_clause(overload: Overload | None) -> str:
    """Such as "3 h above limits, ", to lead a list of figures. Empty if there are none."""
    return f"{overload_text(overload)} above limits, " if overload and overload.normal.any else ""


def limits_sentences(overload: Overload | None) -> list[str]:
    """Which of the standard's limits are passed, and for how long."""
    if overload is None:
        return []
    normal, emergency = overload.normal, overload.emergency
    if not normal.any:
        return ["The transformer stays within IEC 60076-7's limits for normal loading."]
    each = zip(_limit_names(NORMAL), (normal.hot_spot, normal.top_oil, normal.load), strict=True)
    passed = ", ".join(f"{name}: {hours_text(hours)}" for name, hours in each if hours)
    worse = f"for {hours_text(emergency.any)}" if emergency.any else "never"
    return [
        f"The transformer is above IEC 60076-7's limits for normal loading for"
        f" {hours_text(normal.any)} ({passed}), and {worse} above those for an emergency."
    ]


def limits_legend() -> str:
    """What a table means by "Above limits"."""
    return f"Limits: IEC 60076-7's for normal loading ({', '.join(_limit_names(NORMAL))})."


def _limit_names(limits: LoadingLimits) -> tuple[str, str, str]:
    return (
        f"hot spot {limits.hot_spot_c:g} °C",
        f"top oil {limits.top_oil_c:g} °C",
        f"load {limits.load_pu:.0%}",
    )


def ageing_text(outcome: "Outcome") -> str:
    """The hours of nominal life used up, to two figures, where an ageing law holds."""
    hours = outcome.ageing_hours
    if hours is None or outcome.peak_hot_spot_c > EMERGENCY.hot_spot_c:
        return "beyond model"
    return hours_text(float(f"{hours:.2g}")) if hours >= 0.01 else "under 0.01 h"


def losses_text(losses_kwh: float | None) -> str:
    """For a table."""
    return "unknown" if losses_kwh is None else f"{losses_kwh:,.1f} kWh"


def lifetime_text(years: float, peak_hot_spot_c: float) -> str:
    """Such as "lifetime 39.2 years", with a word where something else would end it first."""
    alone = years > LONGEST_LIFE_YEARS or peak_hot_spot_c > EMERGENCY.hot_spot_c
    return f"lifetime {years_text(years)}{' by ageing alone' * alone}"


def years_text(years: float) -> str:
    """Such as "39.2 years" or "over 100 years"."""
    if years > LONGEST_LIFE_YEARS:
        return f"over {LONGEST_LIFE_YEARS:g} years"
    return f"{years:.1f} years" if years >= 0.1 else "under 0.1 years"


def synthetic_note(synthetic: list[str]) -> str:
    """A sentence that names the synthetic inputs. Empty if there are none."""
    if not synthetic:
        return ""
    *others, last = sorted(synthetic, reverse=True)
    return f"Synthetic data: {', '.join(others)}{' and ' * bool(others)}{last}."


def custom_code_note(custom_code: list[str]) -> str:
    """One line that names the user's code in a run. Empty if there was none."""
    if not custom_code:
        return ""
    names = "".join(c if c.isprintable() else " " for c in ", ".join(custom_code))
    note = f"Custom code took part ({names}), so the scenario alone will not repeat this run."
    return note + " costs.pricing changes only a night's trace." * ("costs.pricing" in custom_code)


def closing_notes(synthetic: list[str], custom_code: list[str], warnings: list[str]) -> list[str]:
    """The sentences with which every summary ends."""
    notes = filter(None, [synthetic_note(synthetic), custom_code_note(custom_code)])
    return [*notes, *(f"Warning: {warning}." for warning in warnings)]
