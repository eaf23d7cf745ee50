"""The page of one night."""

import datetime as dt
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ...protocol._wire.messages import BEST_RESPONSE
from .._plots.figure import Axis
from .._results.result import Result, players_text, summary_of
from .._results.traffic import Signalling
from .._results.wording import counted
from .history import History
from .link import PERFECT, UNKNOWN, link_text
from .page import AnyPanel, Charges, Chart, Gantt, Page, Replay, Sequence, TextTable
from .street import street_panels
from .summary import summary_page
from .views import bar_chart, hot_spot_chart, load_chart, profiles_heatmap

_IN_ROUNDS = {"turn": "Load (turn)", "reply": "Reply", "signal": "Signal", "answer": "Answer"}
_MAX_BARS = 60
_MAX_FAULT_ROWS = 200


def night_page(result: Result, trace: Path) -> Page:
    """The trace, and the scenario beside it, may be missing."""
    link = link_text(trace.parent, result)
    clock, summary = clock_of(result), summary_of(result)
    outcomes = summary.outcomes
    sections: list[AnyPanel] = [
        load_chart(clock, {name: each.load_kw for name, each in outcomes.items()}, result.rated_kw),
        hot_spot_chart(clock, {name: each.hot_spot_c for name, each in outcomes.items()}),
    ]
    if result.street:
        streets = {name: each.street for name, each in outcomes.items() if each.street}
        sections += street_panels(result.street, streets, clock)
    history = (
        History(trace, result) if trace.exists() and result.turns and result.schedule else None
    )
    if result.schedule:
        views = _starts if result.algorithm == BEST_RESPONSE else _profiles
        sections += views(result, clock, history)
    sections += [_traffic(result, "packets"), _traffic(result, "packet_bytes")]
    if history:
        text = "As the transformer saw them. Every message passes through the broker."
        sections.append(
            Sequence(id="sequence", title="The first turns", text=text, arrows=history.arrows)
        )
    setting = (
        f"Feeder {result.feeder}, seed {result.seed}."
        f" Protocol: {variant_of(result)}, {result.encoding}, QoS {result.qos},"
        f" MQTT {result.mqtt_version}."
    )
    if link not in (PERFECT, UNKNOWN):
        setting += f" Link: {link}."
    return summary_page(
        summary,
        title=f"The night of {result.slot_starts[0][:10]}",
        answer=_answer(result),
        setting=setting,
        sections=[*sections, packets_table(result.signalling, result.qos, link), _faults(result)],
    )


def _starts(result: Result, clock: list[str], history: History | None) -> Iterator[AnyPanel]:
    fleet = Charges(
        ids=[charge.id for charge in result.schedule],
        starts=[charge.start for charge in result.schedule],
        slots=[charge.slots for charge in result.schedule],
        power_kw=[charge.power_kw for charge in result.schedule],
        shapes_kw={
            place: shape_kw
            for place, ev in enumerate(result.schedule)
            if len({*(shape_kw := (ev.profile_kw or [])[ev.start : ev.start + ev.slots])}) > 1
        },
    )
    yield Gantt(id="schedule", title="The schedule", clock=clock, fleet=fleet)
    if history:
        yield Replay(
            id="replay",
            title="The negotiation, turn by turn",
            clock=clock,
            text="Each EV in turn moves to the start that costs it least, given the others.",
            fleet=fleet.model_copy(update={"starts": history.first_starts}),
            exogenous_kw=result.exogenous_kw,
            rated_kw=result.rated_kw,
            score_label=history.score_label,
            frames=history.frames(),
        )


def _profiles(result: Result, clock: list[str], history: History | None) -> Iterator[AnyPanel]:
    yield profiles_heatmap(clock, {ev.id: ev.drawn_kw(len(clock) - 1) for ev in result.schedule})
    if history and (frames := history.round_frames()):
        yield Replay(
            id="replay",
            title="The negotiation, round by round",
            clock=clock,
            text="The load after each round. A flatter one has a lower sum of squares.",
            fleet=None,
            exogenous_kw=result.exogenous_kw,
            rated_kw=result.rated_kw,
            score_label="Sum of squared load (kW²)",
            frames=frames,
        )


def clock_of(result: Result) -> list[str]:
    """The time of day at each slot's edge."""
    edges = [dt.datetime.fromisoformat(text) for text in result.slot_starts]
    return clock_labels([*edges, edges[-1] + dt.timedelta(minutes=result.slot_minutes)])


def clock_labels(edges: list[dt.datetime]) -> list[str]:
    """Times of day, with seconds only if some need them."""
    pattern = "%H:%M:%S" if any(edge.second for edge in edges) else "%H:%M"
    return [edge.strftime(pattern) for edge in edges]


def variant_of(result: Result) -> str:
    """Best response's mode, or the name of another algorithm."""
    return result.mode if result.algorithm == BEST_RESPONSE else result.algorithm


def _answer(result: Result) -> str:
    compared, evs, rounds = (
        result.comparison,
        players_text(result),
        counted(result.rounds, "round"),
    )
    heat = f"{compared.agreed.peak_hot_spot_c:,.1f} °C"
    if not result.schedule:
        return f"No EV charges, and the hot spot peaks at {heat}."
    how = {
        "converged": f"{evs} agreed in {rounds} on a schedule",
        "cycle": f"{evs} went round in a cycle, and after {rounds} took the best schedule seen,",
        "round_limit": f"{evs} had not settled after {rounds}, and stopped at a schedule",
    }[result.status]
    hasty = compared.plug_and_charge
    against = (
        f", against {hasty.peak_hot_spot_c:,.1f} °C if they charged on arrival" if hasty else ""
    )
    return f"{how} under which the hot spot peaks at {heat}{against}."


def _traffic(result: Result, measure: str) -> Chart:
    """A bar for each round, or for each run of rounds where there are many."""
    span = max(-(-result.rounds // _MAX_BARS), 1)
    firsts = range(1, result.rounds + 1, span)
    rounds = [str(n) if span == 1 else f"{n}–{min(n + span - 1, result.rounds)}" for n in firsts]
    names = ["Before", *rounds, "After"]
    totals = {
        group: Counter[int]()
        for kind, group in _IN_ROUNDS.items()
        if kind in result.signalling.by_type
    }
    for row in result.signalling.rows:
        closing = row.type in ("commit", "assign", "ack", "close")
        place = min(-(-row.round // span), len(rounds)) or (len(names) - 1 if closing else 0)
        group = _IN_ROUNDS.get(row.type) or (
            "Commit, ack, close"
            if closing
            else "Open, join, hold"
            if row.type in ("open", "join", "hold")
            else "Other"
        )
        totals.setdefault(group, Counter())[place] += getattr(row, measure)
    unit, title, axis = (
        (1, "Messages by round", Axis(label="PUBLISH packets"))
        if measure == "packets"
        else (1000, "Bytes by round", Axis(label="PUBLISH size", unit="kB"))
    )
    bars = {
        group: [counts[n] / unit for n in range(len(names))] for group, counts in totals.items()
    }
    return bar_chart(measure, title, Axis(label="Round", categories=names), axis, bars)


def packets_table(traffic: Signalling, qos: int, link: str) -> TextTable:
    """The packets and bytes of each type of message. `link` describes the EVs' links."""
    kinds = dict(sorted(traffic.by_type.items(), key=lambda item: -item[1].packet_bytes)) | {
        "MQTT acknowledgements": traffic.acknowledgements,
        "MQTT keep-alives": traffic.keep_alives,
        "MQTT session": traffic.session,
    }
    return TextTable(
        id="types",
        title="Packets by type",
        text=f"{counted(traffic.published, 'message')} published and {traffic.delivered:,}"
        f" delivered, at QoS {qos}. Link: {link}."
        " Packets count to and from the broker, so a broadcast counts once for each receiver.",
        header=["Type", "Packets", "Payload (B)", "Whole (B)"],
        rows=[
            [kind, f"{t.packets:,}", f"{t.payload_bytes:,}", f"{t.packet_bytes:,}"]
            for kind, t in kinds.items()
        ],
    )


def _faults(result: Result) -> TextTable:
    traffic = result.signalling
    counts = {
        "Unresponsive EVs": len(result.unresponsive),
        "Messages lost on links": traffic.lost,
        "Messages duplicated on links": traffic.duplicated,
        **{f"Dropped as {reason.replace('_', ' ')}": n for reason, n in result.dropped.items()},
        "Faults beyond those listed": max(len(result.faults) - _MAX_FAULT_ROWS, 0),
    }
    text = " ".join(f"{what}: {count:,}." for what, count in counts.items() if count)
    return TextTable(
        id="faults",
        title="Faults",
        text=text or ("" if result.faults else "None."),
        header=["What", "EV", "Time (s)"],
        rows=[[f.what, f.ev or "", f"{f.time_s:,.2f}"] for f in result.faults[:_MAX_FAULT_ROWS]],
    )
