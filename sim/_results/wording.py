"""Figures in words, the same on the terminal and on a page."""

from ...transformer._loading_limits import EMERGENCY, NORMAL, LoadingLimits
from .outcome import Outcome
from .overload import Overload

LONGEST_LIFE_YEARS = 100.0
"""Beyond it, something other than its insulation's ageing ends a transformer's life."""


def counted(number: int, noun: str) -> str:
    """Such as "1 EV" or "1,000 EVs"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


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


def ageing_text(outcome: Outcome) -> str:
    """The hours of nominal life used up, to two figures, where an ageing law holds."""
    hours = outcome.ageing_hours
    if hours is None or outcome.peak_hot_spot_c > EMERGENCY.hot_spot_c:
        return "beyond model"
    return hours_text(float(f"{hours:.2g}")) if hours >= 0.01 else "under 0.01 h"


def lifetime_text(years: float, peak_hot_spot_c: float) -> str:
    """Such as "lifetime 39.2 years", with a word where something else would end it first."""
    alone = years > LONGEST_LIFE_YEARS or peak_hot_spot_c > EMERGENCY.hot_spot_c
    return f"lifetime {years_text(years)}{' by ageing alone' if alone else ''}"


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
    names = f"{', '.join(others)} and {last}" if others else last
    return f"Synthetic data: {names}."


def custom_code_note(custom_code: list[str]) -> str:
    """One line that names the user's code in a run. Empty if there was none."""
    if not custom_code:
        return ""
    names = "".join(c if c.isprintable() else " " for c in ", ".join(custom_code))
    note = f"Custom code took part ({names}), so the scenario alone will not repeat this run."
    if "costs.pricing" in custom_code:
        note += " costs.pricing changes only a night's trace."
    return note


def closing_notes(synthetic: list[str], custom_code: list[str], warnings: list[str]) -> list[str]:
    """The sentences with which every summary ends."""
    notes = filter(None, [synthetic_note(synthetic), custom_code_note(custom_code)])
    return [*notes, *(f"Warning: {warning}." for warning in warnings)]
