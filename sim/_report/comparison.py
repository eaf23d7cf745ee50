"""The page that sets several nights side by side."""

from collections.abc import Hashable, Iterator, Mapping

from .._plots.figure import Axis
from .._results.result import Result
from .._results.street_wording import value_text
from .._results.traffic import Signalling
from .._results.wording import ageing_text, counted, overload_text, synthetic_note
from .night import clock_of, variant_of
from .page import AnyPanel, Chart, Page, TextTable
from .summary import ip_source_text
from .views import bar_chart, bytes_text, hot_spot_chart, load_chart


def comparison_page(runs: Mapping[str, Result], links: Mapping[str, str]) -> Page:
    """Several runs side by side. Both mappings are by the run's name."""
    first = runs[next(iter(runs))]
    sections: list[AnyPanel] = [_table(runs, links)]
    warnings = [f"{name}: {warning}" for name, run in runs.items() for warning in run.warnings]
    if all(clock_of(run) == clock_of(first) for run in runs.values()):
        clock = clock_of(first)
        sections.append(
            load_chart(clock, {n: run.load_kw for n, run in runs.items()}, first.rated_kw)
        )
        sections.append(hot_spot_chart(clock, {n: run.hot_spot_c for n, run in runs.items()}))
        if any(run.rated_kw != first.rated_kw for run in runs.values()):
            warnings.append("the ratings differ, and the one drawn is the first run's")
    else:
        warnings.append("the nights have different slots, so their loads are not drawn together")
    sizes = {_label(name, run): run.signalling.publish_bytes / 1000 for name, run in runs.items()}
    sections.append(_bars("bytes", "Signalling", Axis(label="PUBLISH size", unit="kB"), sizes))
    sections += _times(runs)
    note = synthetic_note(sorted({what for run in runs.values() for what in run.synthetic}))
    return Page(
        title=f"{len(runs)} runs compared",
        lead=[*_verdicts(runs), *filter(None, [note])],
        warnings=warnings,
        sections=sections,
    )


def _clock(run: Result) -> str:
    return "virtual" if run.broker == "memory" else "wall"


def _label(name: str, run: Result) -> str:
    return f"{name} ({counted(len(run.schedule), 'EV')}{'' if run.all_agreed else ', not agreed'})"


def _task(run: Result) -> Hashable:
    """What two runs must share for one to be called better: the fleet, and the night."""
    charges = tuple(sorted(round(1000 * ev.slots * ev.power_kw) for ev in run.schedule))
    alone, on_arrival = run.comparison.no_evs, run.comparison.plug_and_charge
    fleet = charges, tuple(on_arrival.load_kw if on_arrival else ())
    return fleet, run.slot_minutes, run.rated_kw, tuple(alone.load_kw), tuple(alone.hot_spot_c)


def _verdicts(runs: Mapping[str, Result]) -> list[str]:
    groups: dict[Hashable, dict[str, Result]] = {}
    for name, run in runs.items():
        if run.all_agreed:
            groups.setdefault(_task(run), {})[name] = run
    ranked = sorted((group for group in groups.values() if len(group) > 1), key=len, reverse=True)
    sentences = [_verdict(group, len(group) == len(runs)) for group in ranked]
    unranked = {
        "no other run agreed on the same fleet and night": [
            _label(name, run)
            for name, run in runs.items()
            if len(groups.get(_task(run), ())) == 1 and run.all_agreed
        ],
        "not every EV agreed": [name for name, run in runs.items() if not run.all_agreed],
    }
    return [
        *(
            sentences
            or ["No two of these runs agreed on the same fleet and night, so none is ranked."]
        ),
        *(f"Not ranked, as {why}: {', '.join(names)}." for why, names in unranked.items() if names),
    ]


def _verdict(runs: Mapping[str, Result], whole: bool) -> str:
    gentlest = min(runs, key=lambda name: runs[name].comparison.agreed.log10_ageing_hours)
    leanest = min(runs, key=lambda name: runs[name].signalling.publish_bytes)
    first, least = runs[gentlest], runs[leanest].signalling.publish_bytes
    if all(run.load_kw == first.load_kw for run in runs.values()):
        ageing = f"{'All' if whole else 'all'} put the same load on the transformer"
    else:
        ageing = f"{gentlest} ages the transformer least ({ageing_text(first.comparison.agreed)})"
    tied = all(run.signalling.publish_bytes == least for run in runs.values())
    sending = "all send the same" if tied else f"{leanest} sends the least"
    among = "" if whole else f"With {counted(len(first.schedule), 'EV')} ({', '.join(runs)}): "
    return f"{among}{ageing}, and {sending} ({bytes_text(least)})."


def _times(runs: Mapping[str, Result]) -> Iterator[Chart]:
    """A chart for each clock: virtual time leaves out the computing that wall time includes."""
    for clock in ("wall", "virtual"):
        timed = {name: run for name, run in runs.items() if _clock(run) == clock}
        seconds = {
            _label(n, run): run.negotiation_seconds for n, run in timed.items() if run.all_agreed
        }
        if not seconds:
            continue
        notes = ["It is 0 on a link without delay."] if clock == "virtual" else []
        if others := [name for name, run in timed.items() if not run.all_agreed]:
            notes.append(f"Left out, as not every EV agreed: {', '.join(others)}.")
        axis = Axis(label=f"{clock.capitalize()} time", unit="s")
        chart = _bars(f"{clock}-time", f"Time to agreement, in {clock} time", axis, seconds)
        yield chart.model_copy(update={"text": " ".join(notes)})


def _bars(name: str, title: str, y: Axis, heights: Mapping[str, float]) -> Chart:
    x = Axis(label="Run", categories=list(heights))
    return bar_chart(name, title, x, y, {y.label: list(heights.values())})


def _ip_text(traffic: Signalling) -> str:
    source = ip_source_text(traffic)
    return source if traffic.ip_bytes is None else f"{bytes_text(traffic.ip_bytes)} ({source})"


def _street_cells(run: Result) -> dict[str, str]:
    street = run.comparison.agreed.street
    return {
        "Lowest voltage": value_text(street, "min_voltage_pu") if street else "no street",
        "Fullest cable": value_text(street, "cable_percent") if street else "no street",
    }


def _table(runs: Mapping[str, Result], links: Mapping[str, str]) -> TextTable:
    on_streets = any(run.street for run in runs.values())
    columns = {
        name: {
            "Protocol": f"{variant_of(run)} {run.encoding}",
            "QoS": str(run.qos),
            "MQTT": run.mqtt_version,
            "EVs": f"{len(run.schedule):,}",
            "Status": run.status.replace("_", " ")
            + (f", {len(run.unresponsive):,} unresponsive" if run.unresponsive else ""),
            "Rounds": f"{run.rounds:,}",
            "Time": f"{run.negotiation_seconds:,.2f} s ({_clock(run)})",
            "Messages": f"{run.signalling.published + run.signalling.delivered:,}",
            "Signalling": bytes_text(run.signalling.publish_bytes),
            "With TCP and IP": _ip_text(run.signalling),
            "Above limits": overload_text(run.comparison.agreed.overload),
            "Peak load": f"{run.comparison.agreed.peak_load_kw:,.1f} kW",
            "Hot spot": f"{run.comparison.agreed.peak_hot_spot_c:,.1f} °C",
            "Life used up": ageing_text(run.comparison.agreed),
        }
        | (_street_cells(run) if on_streets else {})
        for name, run in runs.items()
    }
    header = ["Run", *next(iter(columns.values()))]
    rows = [[name, *facts.values()] for name, facts in columns.items()]
    by_link: dict[str, list[str]] = {}
    for name, link in links.items():
        by_link.setdefault(link, []).append(name)
    text = " ".join(f"Link of {', '.join(names)}: {link}." for link, names in by_link.items())
    return TextTable(id="runs", title="The runs", text=text, header=header, rows=rows)
