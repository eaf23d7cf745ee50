"""A summary laid out: as lines and tables for a terminal, and as the top of a page."""

from collections.abc import Iterator

from .._results.outcome import NO_EVS, Outcome
from .._results.street import Measure
from .._results.street_wording import LABELS, limits_text, street_sentences, value_text
from .._results.summary import Summary
from .._results.traffic import Signalling
from .._results.wording import (
    ageing_text,
    counted,
    hours_text,
    limits_legend,
    limits_sentences,
    overload_text,
)
from .page import AnyPanel, Headline, Page, TextTable
from .views import bytes_text

_IP_SOURCES = {
    "measured": "measured",
    "modelled": "modelled",
    "mixed": "partly measured, partly modelled",
}

_STREET_COLUMNS: list[Measure] = ["min_voltage_pu", "unbalance_percent", "cable_percent"]


def heading(summary: Summary) -> str:
    """The verdict, with what it took."""
    effort = filter(None, [summary.work, summary.duration, f"broker: {summary.broker}"])
    return f"{summary.verdict} ({', '.join(effort)})."


def body(summary: Summary) -> Iterator[str | TextTable]:
    """The lines and tables that a terminal shows between the heading and the alerts."""
    if summary.signalling:
        yield from _signalling_lines(summary.signalling)
    figures = {label: _figures(outcome) for label, outcome in summary.outcomes.items()}
    header = ["Above limits", "Peak load", "Hot spot", "Ageing", "Losses"]
    yield TextTable(
        id="outcomes",
        title="The transformer",
        header=["", *header],
        rows=[[label, *(cells[column] for column in header)] for label, cells in figures.items()],
    )
    yield limits_legend()
    yield from _street(summary)
    yield from summary.sentences
    yield from summary.notes()


def summary_page(
    summary: Summary, *, title: str, answer: str, setting: str, sections: list[AnyPanel]
) -> Page:
    """A page that opens with the summary. `answer` stands out, and `setting` says what was run."""
    return Page(
        title=title,
        lead=[
            answer,
            *limits_sentences(summary.outcome.overload),
            *street_sentences(summary.outcome.street)[:1],
            *summary.sentences,
            " ".join([setting, *summary.notes()]),
        ],
        headlines=[*_outcome_headlines(summary), *_signalling_headlines(summary)],
        warnings=summary.shown_warnings(),
        sections=sections,
    )


def ip_source_text(traffic: Signalling) -> str:
    """Where the figures at the IP layer come from, such as "measured"."""
    return _IP_SOURCES[traffic.ip_source] if traffic.ip_source else "not counted"


def _figures(outcome: Outcome) -> dict[str, str]:
    losses_kwh = outcome.losses_kwh
    return {
        "Above limits": overload_text(outcome.overload),
        "Peak load": f"{outcome.peak_load_kw:,.1f} kW",
        "Hot spot": f"{outcome.peak_hot_spot_c:,.1f} °C",
        "Ageing": ageing_text(outcome),
        "Losses": "unknown" if losses_kwh is None else f"{losses_kwh:,.1f} kWh",
        "Voltage": value_text(outcome.street, "min_voltage_pu") if outcome.street else "",
    }


def _signalling_lines(traffic: Signalling) -> Iterator[str]:
    yield (
        f"Messages: {traffic.published:,} published, {traffic.delivered:,} delivered."
        f" Bytes: {traffic.publish_bytes:,} in PUBLISH packets, {traffic.total_bytes:,} in all."
    )
    tls = f", of which {traffic.tls_bytes:,} are TLS's" if traffic.tls_bytes else ""
    yield (
        f"With TCP and IP: {traffic.ip_packets:,} packets and {traffic.ip_bytes:,} bytes{tls}"
        f" ({ip_source_text(traffic)})."
    )
    if traffic.medium_bytes is not None:
        how = {
            "each": "for each EV, as MQTT on TCP does",
            "once": "once. MQTT on TCP cannot do that,"
            " and the other counts have a copy for each EV",
        }[traffic.medium_broadcast or "each"]
        carried = f"The shared medium carried {traffic.medium_bytes:,} bytes"
        yield f"{carried}, with a broadcast sent {how}."
    if traffic.reported_evs:
        yield f"Counted by the EVs themselves, in other programs: {traffic.reported_evs:,}."
    if traffic.inferred_evs:
        yield (
            f"{counted(traffic.inferred_evs, 'EV')} ran in other programs without usable counts:"
            " their PUBLISH packets are inferred, their other packets are counted only with TCP"
            " and IP, and their link losses are not counted."
        )


def _street(summary: Summary) -> Iterator[str | TextTable]:
    streets = {label: each.street for label, each in summary.outcomes.items() if each.street}
    if (own := summary.outcome.street) is None:
        return
    yield TextTable(
        id="street-outcomes",
        title="The street",
        header=["", "Beyond limits", *(LABELS[measure] for measure in _STREET_COLUMNS)],
        rows=[
            [label, hours_text(street.hours_beyond)]
            + [value_text(street, measure) for measure in _STREET_COLUMNS]
            for label, street in streets.items()
        ],
    )
    # The limits are stored with the worst values, which a load that has no solution lacks.
    yield f"The street's limits: {limits_text(streets[NO_EVS])}."
    if not own.hours_beyond:  # Otherwise the warnings say where the street is at its worst.
        yield street_sentences(own)[-1]


def _outcome_headlines(summary: Summary) -> Iterator[Headline]:
    *others, (_, own) = ((label, _figures(each)) for label, each in summary.outcomes.items())
    columns = {
        "Above limits": "Above limits",
        "Peak hot spot": "Hot spot",
        "Life used up": "Ageing",
        "Peak load": "Peak load",
        "Lowest voltage": "Voltage",
    }
    for title, column in columns.items():
        if own[column]:
            note = "\n".join(f"{label}: {figures[column]}" for label, figures in others)
            yield Headline(label=title, value=own[column], note=note)


def _signalling_headlines(summary: Summary) -> Iterator[Headline]:
    if (traffic := summary.signalling) is None:
        return
    lines = [
        counted(traffic.published + traffic.delivered, "packet"),
        f"{summary.work} in {summary.duration}" if summary.duration else summary.work,
    ]
    if traffic.ip_bytes is not None:
        ip = f"{bytes_text(traffic.ip_bytes)} with TCP and IP ({ip_source_text(traffic)})"
        lines.insert(0, ip)
    value = bytes_text(traffic.publish_bytes)
    yield Headline(label="Signalling", value=value, note="\n".join(lines))
