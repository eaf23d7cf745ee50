"""The dashboard's page: what an observer has heard, in the report's views."""

import copy
import datetime as dt
from collections.abc import Iterator
from itertools import islice
from math import ceil, floor

import numpy as np

from ...protocol._horizon import Horizon
from ...protocol._watch.observer import Observer
from ...protocol._watch.picture import Picture
from ...protocol._wire.messages import FeederClock, Open
from .._plots.figure import Axis
from .._results.assess import LoadedTransformer
from .._results.wording import counted
from .connectors import most_pressing, worded
from .night import clock_labels
from .page import AnyPanel, Charges, Gantt, Headline, Page, TextTable
from .views import (
    ALREADY_FIXED,
    NO_EVS,
    bar_chart,
    bytes_text,
    charging_chart,
    hot_spot_chart,
    load_chart,
    profiles_heatmap,
)

_MAX_ROWS = 200
_COLUMNS, _LIVE_COLUMNS = ("EV", "State", "Charges", "Power"), ("Planned now", "Measured")
_REPORTED_SLOT_S = 900
_REPORTED_SLOTS = (8, 192)
_WITH_EVS = "With the EVs negotiating"


class LivePage:
    """Makes the page for any moment, from what its observer has heard until then."""

    def __init__(self, observer: Observer, feeder: str, zone: dt.tzinfo | None) -> None:
        self._observer, self._feeder, self._zone = observer, feeder, zone
        self._drawn: Picture | None = None

    @property
    def online(self) -> bool:
        return self._observer.online

    def at(self, wall_s: float) -> Page:
        observer, picture = self._observer, self._observer.picture
        if (
            picture.opening
            and picture.load_w
            and len(picture.load_w) == picture.opening.rules.slots
        ):
            # A copy, so that it stays until there is another load to show.
            self._drawn = copy.copy(picture)
        time_s = (observer.clock or FeederClock()).reading_at(wall_s)
        rows = self._rows(time_s)
        if picture.algorithm:
            self._drawn, sections = None, list(self._profiles(picture))
        else:
            sections = list(self._night(self._drawn)) if self._drawn else []
        if observer.reports:
            sections.append(self._reported(time_s))
        header = _COLUMNS + _LIVE_COLUMNS if observer.reports else _COLUMNS
        more = f"The first {_MAX_ROWS} of {len(rows):,}." if len(rows) > _MAX_ROWS else ""
        evs = TextTable(
            id="evs",
            title="EVs and chargers",
            text=more if rows else "None heard yet.",
            header=list(header),
            rows=[row[: len(header)] for row in islice(rows.values(), _MAX_ROWS)],
        )
        present = sum(row[1] not in ("gone", "left") for row in rows.values())
        moves = counted(picture.moves, "move")
        headlines = [
            Headline(label="EVs present", value=f"{present:,}", note=f"of {len(rows):,} heard"),
            Headline(label="On turn", value=picture.on_turn or "–", note=moves),
            Headline(label="Round", value=f"{picture.round:,}", note=f"turn {picture.turn:,}"),
            Headline(
                label="Messages",
                value=f"{picture.messages.total():,}",
                note=f"{bytes_text(picture.payload_bytes.total())} of payload",
            ),
        ]
        clock = (
            [f"The feeder's clock reads {self._moment(time_s):%H:%M}."] if observer.clock else []
        )
        return Page(
            title=f"Feeder {self._feeder}, live. Times are in {self._moment(time_s):%Z}.",
            lead=[_state(picture), *clock],
            headlines=headlines,
            warnings=list(self._warnings()),
            sections=[*self._connectors(), *sections, evs, *_traffic(picture)],
        )

    def _warnings(self) -> Iterator[str]:
        if not self._observer.online:
            yield "the broker is not answering, so this is the last state seen"
            return
        connectors = self._observer.connectors
        stale = set(filter(connectors.is_stale, connectors.statuses))
        troubled = {name for name, status in connectors.statuses.items() if status.problem} - stale
        if troubled:
            yield f"there is a problem at {counted(len(troubled), 'connector')}"
        if stale:
            yield f"the bridge of {counted(len(stale), 'connector')} is offline"

    def _connectors(self) -> Iterator[AnyPanel]:
        connectors = self._observer.connectors
        if count := len(connectors.statuses):
            names = most_pressing(connectors, _MAX_ROWS)
            yield TextTable(
                id="connectors",
                title="Connectors",
                text=f"The first {_MAX_ROWS} of {count:,}." if count > _MAX_ROWS else "",
                header=[
                    "Connector",
                    "State",
                    "Delivered of asked",
                    "Start",
                    "Departure",
                    "Problem",
                ],
                rows=[list(worded(connectors, name, self._zone)) for name in names],
            )

    def _night(self, picture: Picture) -> Iterator[AnyPanel]:
        opening = picture.opening
        assert opening
        rules, clock = opening.rules, self._clock(opening)
        base = ALREADY_FIXED if self._observer.reports else NO_EVS
        physics, ambient_c = rules.plant.physics(), np.array(rules.ambient_c[: rules.slots])
        weather = ambient_c, rules.slot_minutes / 60, rules.initial_oil_c
        outcomes = {
            label: LoadedTransformer(physics, np.array(load_w) / 1000, *weather).outcome()
            for label, load_w in ((base, picture.exogenous_w), (_WITH_EVS, picture.load_w))
            if load_w and len(load_w) == rules.slots
        }
        if outcomes:
            loads_kw = {name: o.load_kw for name, o in outcomes.items()}
            charts = (
                load_chart(clock, loads_kw, rules.plant.rated_kw),
                hot_spot_chart(clock, {name: o.hot_spot_c for name, o in outcomes.items()}),
            )
            current = picture.negotiation == self._observer.picture.negotiation
            text = "" if current else "As of the last negotiation in which a load was heard."
            yield from (chart.model_copy(update={"text": text}) for chart in charts)
        if (fleet := self._fleet(picture, opening)).ids:
            yield Gantt(id="schedule", title="The schedule", clock=clock, fleet=fleet)

    def _profiles(self, picture: Picture) -> Iterator[AnyPanel]:
        """The views of an algorithm whose messages carry profiles, and not the whole load."""
        assert picture.opening
        clock, slots = self._clock(picture.opening), picture.opening.rules.slots
        profiles_kw = {
            ev_id: (profile.over(slots) / 1000).tolist()
            for ev_id, profile in picture.profiles().items()
            if profile.end <= slots
        }
        if profiles_kw:
            load_kw = [watts / 1000 for watts in picture.ev_load_w()]
            text = (
                f"Of the {counted(len(profiles_kw), 'EV')} heard. The other demand is not in the"
                f" messages of {picture.algorithm}, so the whole load and the hot spot are unknown."
            )
            yield charging_chart("Planned charging", clock, load_kw).model_copy(
                update={"text": text}
            )
            yield profiles_heatmap(clock, profiles_kw)

    def _clock(self, opening: Open) -> list[str]:
        slot_s, edges = 60 * opening.rules.slot_minutes, range(opening.rules.slots + 1)
        return clock_labels([self._moment(opening.starts_at + slot_s * n) for n in edges])

    def _reported(self, time_s: float) -> AnyPanel:
        """The cars' own word, which is all there is to hear between negotiations."""
        reports, (fewest, most) = self._observer.reports.values(), _REPORTED_SLOTS
        first_s = time_s // _REPORTED_SLOT_S * _REPORTED_SLOT_S
        last_s = max(report.ends_at for report in reports)
        slots = min(max(ceil((last_s - first_s) / _REPORTED_SLOT_S) + 1, fewest), most)
        shown = Horizon(first_s, _REPORTED_SLOT_S, slots)
        edges_s = [shown.time_at(slot) for slot in range(slots + 1)]
        load_w = np.sum([report.profile.mean_w(shown) for report in reports], axis=0)
        load_kw: list[float] = (load_w / 1000).tolist()
        text = "What the cars say they will draw, as means over 15 minutes, without other demand."
        if not self._drawn:
            text += " The whole load and the hot spot are known only once a car negotiates."
        clock = clock_labels([self._moment(edge) for edge in edges_s])
        return charging_chart("Reported charging", clock, load_kw).model_copy(update={"text": text})

    def _fleet(self, picture: Picture, opening: Open) -> Charges:
        horizon, slot_s = opening.rules.slots, 60 * opening.rules.slot_minutes
        charges = {
            ev_id: (
                floor((report.starts_at - opening.starts_at) / slot_s + 1e-3),
                ceil((report.ends_at - opening.starts_at) / slot_s - 1e-3),
                report.power_w,
            )
            for ev_id, report in self._observer.reports.items()
        } | {
            ev_id: (profile.start, profile.end, profile.peak_w)
            for ev_id, profile in picture.profiles().items()
        }
        shown = {
            ev_id: (max(start, 0), min(end, horizon), power_w)
            for ev_id, (start, end, power_w) in charges.items()
            if max(start, 0) < min(end, horizon)
        }
        return Charges(
            ids=list(shown),
            starts=[start for start, _, _ in shown.values()],
            slots=[end - start for start, end, _ in shown.values()],
            power_kw=[power_w / 1000 for _, _, power_w in shown.values()],
        )

    def _rows(self, time_s: float) -> dict[str, list[str]]:
        """Those that report to a live transformer come first, led by the metered ones."""
        observer, picture, rows = self._observer, self._observer.picture, dict[str, list[str]]()
        for ev_id, report in sorted(
            observer.reports.items(), key=lambda item: (item[1].measured_w is None, item[0])
        ):
            planned_w = report.profile.power_w_at(time_s)
            state = "charging" if planned_w else "waiting" if time_s < report.ends_at else "charged"
            rows[ev_id] = [
                ev_id,
                "gone" if ev_id in observer.gone else state,
                self._span(report.starts_at, report.ends_at),
                _kw(report.power_w),
                _kw(planned_w),
                _kw(report.measured_w),
            ]
        for ev_id, ev in picture.evs.items():
            span, opening = "", picture.opening
            if opening and len(rows) < _MAX_ROWS and (profile := ev.profile):
                slot_s = 60 * opening.rules.slot_minutes
                start_s = opening.starts_at + profile.start * slot_s
                span = self._span(start_s, start_s + profile.slots * slot_s)
            power = f"{_kw(round(ev.answer.mean_w))} on average" if ev.answer else _kw(ev.power_w)
            rows.setdefault(ev_id, [ev_id, ev.presence, span, power, "", ""])
        if picture.on_turn in rows:
            rows[picture.on_turn or ""][1] = "on turn"
        return rows

    def _span(self, start_s: float, end_s: float) -> str:
        return " to ".join(clock_labels([self._moment(start_s), self._moment(end_s)]))

    def _moment(self, time_s: float) -> dt.datetime:
        return dt.datetime.fromtimestamp(round(min(max(time_s, 0), 2**37)), dt.UTC).astimezone(
            self._zone
        )


def _state(picture: Picture) -> str:
    evs = counted(len(picture.evs), "EV")
    match picture.phase:
        case "waiting":
            return "Waiting for a transformer."
        case "gathering":
            return f"A negotiation is open, and {evs} joined so far."
        case "negotiating" if picture.algorithm:
            return f"Round {picture.round} of {picture.algorithm}."
        case "negotiating":
            return f"Round {picture.round}: it is {picture.on_turn or 'everyone'}'s turn."
        case "committing":
            return f"The transformer is committing the schedule of {evs}."
        case "closed" if picture.status == "converged":
            return "The schedule is agreed."
        case "closed":
            return f"The schedule is committed, after a {str(picture.status).replace('_', ' ')}."


def _traffic(picture: Picture) -> Iterator[AnyPanel]:
    kinds = sorted(picture.messages)
    types = Axis(label="Type", categories=kinds)
    if kinds:
        counts = [picture.messages[kind] for kind in kinds]
        sizes = [picture.payload_bytes[kind] / 1000 for kind in kinds]
        yield bar_chart(
            "messages",
            "Messages of this negotiation",
            types,
            Axis(label="Published"),
            {"Messages": counts},
        )
        yield bar_chart(
            "bytes", "Their payload", types, Axis(label="Size", unit="kB"), {"Size": sizes}
        )


def _kw(watts: int | None) -> str:
    return "" if watts is None else f"{watts / 1000:,.1f} kW"
