"""The arena's figures in words."""

from collections.abc import Sequence

from .standings import TIED_PERCENT, Standing
from .trial import Spent


def number_text(value: float | None, unit: str = "") -> str:
    """Three significant figures, or all of a larger number's whole digits."""
    if value is None:
        return "no result"
    return (f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value:.3g}") + unit


def percent_text(percent: float | None) -> str:
    """Such as "0.25%"."""
    tied = percent is not None and percent < TIED_PERCENT
    return f"under {TIED_PERCENT:g}%" if tied else number_text(percent, "%")


def listed(words: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def spent_text(spent: Spent) -> str:
    """Such as "49.3 kB, 12.2 s"."""
    return f"{number_text(spent.ip_bytes / 1000, ' kB')}, {number_text(spent.seconds, ' s')}"


def reach_text(standing: Standing, percent: float) -> str:
    """What it spent to come within this, or how often it failed to."""
    if spent := standing.to_come_within(percent):
        return spent_text(spent)
    nights = len(standing.scores)
    missed = nights - standing.nights_within(percent)
    return "never" if missed == nights else f"never on {missed} of {nights} nights"
