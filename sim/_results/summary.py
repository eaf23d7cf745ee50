"""One summary of any span that was played, as data and as plain text.

`sim/_report/summary.py` lays the same summary out as tables, and as the top of a page.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from .outcome import PLUG_AND_CHARGE, Outcome
from .overload import overload_warnings
from .street_wording import street_sentences
from .traffic import Signalling
from .wording import ageing_text, closing_notes, limits_sentences

_NAMED_AT_MOST = 10


@dataclass(frozen=True, kw_only=True)
class Summary:
    """All that is told of a result, whether as text, on a terminal or on a page."""

    verdict: str
    """How it ended, without a full stop, such as "20 EVs agreed after 3 rounds"."""
    outcomes: Mapping[str, Outcome]
    """The loads that are compared, by label. The last one is the result's own."""
    work: str
    """How much the agents did, such as "60 turns"."""
    duration: str = ""
    """How long that work took, such as "0.25 s"."""
    broker: str
    signalling: Signalling | None
    """None where no message was sent."""
    sentences: Sequence[str] = ()
    """Any further findings, each a whole sentence."""
    synthetic: list[str]
    custom_code: list[str]
    absent: Mapping[str, Sequence[str]] = field(default_factory=dict[str, Sequence[str]])
    """The ids of the EVs that did not take part to the end, by what became of them."""
    warnings: list[str]

    @property
    def outcome(self) -> Outcome:
        """The result's own outcome."""
        return [*self.outcomes.values()][-1]

    def notes(self) -> list[str]:
        """Sentences on the synthetic inputs and on the user's code, if there were any."""
        return closing_notes(self.synthetic, self.custom_code, [])

    def shown_warnings(self) -> list[str]:
        """The result's own warnings, and one if plug and charge would overload the transformer."""
        baseline = self.outcomes.get(PLUG_AND_CHARGE)
        if baseline is None or baseline.load_kw == self.outcome.load_kw:
            return self.warnings
        heat = overload_warnings(baseline.peak_hot_spot_c, baseline.overload)
        return self.warnings + [f"under plug and charge {warning}" for warning in heat]

    def alerts(self) -> list[str]:
        """A sentence for each kind of absent EV, and then for each warning."""
        absences = [f"{what}: {_some(ids)}." for what, ids in self.absent.items() if ids]
        return absences + closing_notes([], [], self.shown_warnings())

    def __str__(self) -> str:
        outcome = self.outcome
        figures = (
            f"The load peaks at {outcome.peak_load_kw:,.1f} kW and the hot spot at"
            f" {outcome.peak_hot_spot_c:,.1f} °C. Ageing: {ageing_text(outcome)}."
        )
        limits = limits_sentences(outcome.overload) + street_sentences(outcome.street)
        closing = [*self.sentences, *self.notes(), *self.alerts()]
        return "\n".join([f"{self.verdict}.", *limits, figures, *closing])


def _some(ids: Sequence[str]) -> str:
    more = f" and {len(ids) - _NAMED_AT_MOST} more" if len(ids) > _NAMED_AT_MOST else ""
    return ", ".join(ids[:_NAMED_AT_MOST]) + more
