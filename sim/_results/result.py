"""The result of a night, as `result.json` holds it."""

import datetime as dt
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, TypeVar, cast

from pydantic import Field, ValidationError, computed_field, model_validator

from ...errors import InputError
from ...protocol._wire.messages import Encoding, ModeName, Status
from .._caveats import Warnings
from .._readers.text import read_text
from .._record import Record
from .outcome import AGREED, NO_EVS, PLUG_AND_CHARGE, Outcome
from .street import StreetView
from .summary import Summary
from .table import Row
from .traffic import Signalling
from .wording import counted, overload_clause

if TYPE_CHECKING:
    import pandas as pd

R = TypeVar("R", bound=Record)

_MAX_FILE_BYTES = 256 * 2**20
_MAX_SPELLED_OUT_VALUES = 1_000_000
_SHORTFALL = re.compile(r"only (\d{1,9}) of the (\d{1,9}) expected EVs came")
_VERDICTS = {
    "converged": "agreed",
    "cycle": "went round in a cycle",
    "round_limit": "were still moving",
}
_SCHEDULE_COLUMNS = ["id", "start", "slots", "power_kw", "energy_kwh", "starts_at", "ends_at"]


class Charge(Record):
    """One EV's charging: `power_kw` is its mean over the `slots` slots from slot `start`."""

    id: str
    start: int
    slots: int
    power_kw: float
    profile_kw: list[float] | None = None
    """What it draws in each slot of the night. None only for constant power in a huge result."""
    house: int | None = None
    phase: str | None = None
    """Like `house`, where it draws on a street: "A", "B", "C" or "ABC"."""

    def __hash__(self) -> int:
        return hash((self.id, self.start, self.slots, self.power_kw))

    def drawn_kw(self, night_slots: int) -> list[float]:
        """`profile_kw`, worked out for a night of so many slots if the result left it out."""
        if self.profile_kw is not None:
            return list(self.profile_kw)
        drawing = range(self.start, self.start + self.slots)
        return [self.power_kw * (slot in drawing) for slot in range(night_slots)]


class Comparison(Record):
    """The night with no EVs, with each charging from its arrival, and as agreed."""

    no_evs: Outcome
    plug_and_charge: Outcome | None
    """None where the transformer cannot know when the EVs arrived."""
    agreed: Outcome


class Fault(Record):
    """Something that went wrong, when in seconds, and to which EV if to one."""

    time_s: float
    what: str
    ev: str | None = None


class Result(Record):
    """One night. docs/outputs.md describes each field."""

    format_version: Literal[1] = 1
    evswarm_version: str
    status: Status
    rounds: int
    turns: int
    schedule: list[Charge]
    unresponsive: list[str]
    never_came: int = 0
    """How many expected EVs never came. Those whose ids are known are in `unresponsive` too."""
    departed: list[str]
    exogenous_kw: list[float]
    load_kw: list[float]
    hot_spot_c: list[float]
    ambient_c: list[float]
    slot_starts: list[str]
    slot_minutes: float
    rated_kw: float
    negotiation_seconds: float
    signalling: Signalling
    comparison: Comparison
    feeder: str
    broker: str
    mode: ModeName
    encoding: Encoding
    qos: int
    mqtt_version: Literal["3.1.1", "5"] = "3.1.1"
    seed: int
    synthetic: list[str]
    faults: list[Fault]
    dropped: dict[str, int]
    warnings: Warnings
    algorithm: str = "best-response"
    custom_code: list[str] = Field(default_factory=list[str])
    """The user's own code that took part, without which the scenario does not repeat the run."""
    errors: list[str] = Field(default_factory=list[str])
    """The failures of the algorithm that EVs in other programs reported."""
    street: StreetView | None = None
    unmet_kwh: float | None = None
    """What the EVs in `schedule` asked for and do not get. None in a result that predates it."""

    @computed_field
    @property
    def all_agreed(self) -> bool:
        """Whether the night converged, and every expected EV came and stayed to the end."""
        missing = self.unresponsive or self.never_came or self.departed
        return self.status == "converged" and not missing

    @model_validator(mode="before")
    @classmethod
    def _with_never_came(cls, values: Any) -> Any:
        """A result that predates `never_came` tells of the shortfall only in a warning."""
        match values:
            case {"never_came": _}:
                pass
            case {"warnings": [*warnings]}:
                for warning in cast("list[object]", warnings):
                    if found := _SHORTFALL.fullmatch(str(warning)):
                        return {**values, "never_came": int(found[2]) - int(found[1])}
            case _:
                pass
        return values

    @model_validator(mode="after")
    def _spell_out_constant_powers(self) -> Self:
        slots = len(self.slot_starts)
        if len(self.schedule) * slots <= _MAX_SPELLED_OUT_VALUES:
            for place, charge in enumerate(self.schedule):
                if charge.profile_kw is None:
                    profile_kw = charge.drawn_kw(slots)
                    self.schedule[place] = charge.model_copy(update={"profile_kw": profile_kw})
        return self

    def schedule_frame(self) -> "pd.DataFrame":
        """A row for each EV: the columns of schedule.csv, and `profile_kw`, its kW in each slot.

        Times are as in `load_frame`.
        """
        import pandas as pd

        edges = self._slot_edges()
        rows = schedule_rows(self, lambda slot: edges[slot].isoformat())
        frame = pd.DataFrame(rows, columns=schedule_columns(self))
        for column in ("starts_at", "ends_at"):
            times = pd.to_datetime(frame[column], format="ISO8601", utc=True)
            frame[column] = times.dt.tz_convert(edges[0].tzinfo)
        profiles_kw = [charge.drawn_kw(len(self.slot_starts)) for charge in self.schedule]
        return frame.assign(profile_kw=pd.Series(profiles_kw, dtype=object))

    def load_frame(self) -> "pd.DataFrame":
        """A row for each slot, indexed by its start: the loads in kW and the temperatures in °C.

        On a street it also has the lowest voltage and the fullest cable's loading.

        Every time has the UTC offset of the night's start, even after the clocks change.
        """
        import pandas as pd

        hasty = self.comparison.plug_and_charge
        loads_kw = zip(self.load_kw, self.exogenous_kw, strict=True)
        columns = {
            "exogenous_kw": self.exogenous_kw,
            "ev_kw": [round(load_kw - other_kw, 6) for load_kw, other_kw in loads_kw],
            "load_kw": self.load_kw,
            "plug_and_charge_load_kw": hasty.load_kw if hasty else float("nan"),
            "ambient_c": self.ambient_c,
            "hot_spot_c": self.hot_spot_c,
        }
        if street := self.comparison.agreed.street:
            columns["min_voltage_pu"] = _with_gaps(street.lowest_voltage_pu)
            columns["cable_percent"] = _with_gaps(street.fullest_cable_percent)
        return pd.DataFrame(columns, index=pd.DatetimeIndex(self._slot_edges()[:-1], name="time"))

    def __repr__(self) -> str:
        agreed = self.comparison.agreed
        return (
            f"<Result: {verdict_text(self)}, {overload_clause(agreed.overload)}"
            f"peak hot spot {agreed.peak_hot_spot_c:,.1f} °C>"
        )

    def __str__(self) -> str:
        return str(summary_of(self))

    def _repr_html_(self) -> str:
        from .notebook import load_figure, to_html

        summary, start = summary_of(self), dt.datetime.fromisoformat(self.slot_starts[0])
        figure = load_figure(summary, start, self.slot_minutes, self.rated_kw)
        return to_html(str(summary), [figure])

    def _slot_edges(self) -> list[dt.datetime]:
        """Each slot's start and the night's end, at one UTC offset, which pandas needs."""
        starts = [dt.datetime.fromisoformat(text) for text in self.slot_starts]
        edges = [*starts, starts[-1] + dt.timedelta(minutes=self.slot_minutes)]
        return [edge.astimezone(starts[0].tzinfo) for edge in edges]


def summary_of(result: Result) -> Summary:
    """What every summary of the night says."""
    clock = " of virtual time" if result.broker == "memory" else ""
    return Summary(
        verdict=verdict_text(result),
        outcomes=outcomes_by_label(result),
        work=counted(result.turns, "turn"),
        duration=f"{result.negotiation_seconds:,.2f} s{clock}",
        broker=result.broker,
        signalling=result.signalling,
        synthetic=result.synthetic,
        custom_code=result.custom_code,
        absent={"Unresponsive": result.unresponsive, "Left before the commit": result.departed},
        warnings=result.errors + result.warnings,
    )


def outcomes_by_label(result: Result) -> dict[str, Outcome]:
    """The outcomes that a night compares, less any that it cannot know."""
    compared = result.comparison
    outcomes = {
        NO_EVS: compared.no_evs,
        PLUG_AND_CHARGE: compared.plug_and_charge,
        AGREED: compared.agreed,
    }
    return {label: outcome for label, outcome in outcomes.items() if outcome}


def verdict_text(result: Result) -> str:
    """Such as "20 EVs agreed after 3 rounds"."""
    players, rounds = players_text(result), counted(result.rounds, "round")
    answering = answering_evs(result)
    if result.status == "round_limit" and (not answering or answering < _known_evs(result)):
        return f"{players} had not settled after {rounds}, with {answering:,} there to the end"
    return f"{players} {_VERDICTS[result.status]} after {rounds}"


def players_text(result: Result) -> str:
    """Such as "20 EVs", or "19 of 20 EVs" where one left, fell silent or never came."""
    answering, known = answering_evs(result), _known_evs(result)
    if result.status != "converged" or answering == known:
        return counted(known, "EV")
    return f"{answering:,} of {counted(known, 'EV')}"


def answering_evs(result: Result) -> int:
    """How many EVs took part to the end."""
    silent = set(result.unresponsive)
    return sum(charge.id not in silent for charge in result.schedule)


def _known_evs(result: Result) -> int:
    """How many EVs were expected or came."""
    in_schedule = {charge.id for charge in result.schedule}
    named = len(in_schedule.union(result.unresponsive))
    return max(named, len(result.schedule) + result.never_came) + len(result.departed)


def schedule_columns(result: Result) -> list[str]:
    """The columns of schedule.csv."""
    return _SCHEDULE_COLUMNS + (["house", "phase"] if result.street else [])


def schedule_rows(result: Result, time_of: Callable[[int], str]) -> list[Row]:
    """A row of `schedule_columns` for each EV. `time_of` gives the time at which a slot starts."""
    rows, columns = list[Row](), schedule_columns(result)
    for charge in result.schedule:
        energy_kwh = round(charge.slots * charge.power_kw * (result.slot_minutes / 60), 6)
        times = time_of(charge.start), time_of(charge.start + charge.slots)
        cells = charge.id, charge.start, charge.slots, charge.power_kw, energy_kwh, *times
        rows.append(dict(zip(columns, (*cells, charge.house, charge.phase), strict=False)))
    return rows


def _with_gaps(values: list[float | None]) -> list[float]:
    return [float("nan") if value is None else value for value in values]


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a `result.json`, or the one in a run's folder. Raises `InputError`."""
    return read_record(Path(path), "result.json", Result, "a result")


def read_record(path: Path, name: str, model: type[R], what: str) -> R:
    """Read that file, or the one of that `name` if it is a folder. Errors say `what` it is not."""
    file = path / name if path.is_dir() else path
    try:
        return model.model_validate_json(read_text(file, _MAX_FILE_BYTES))
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"])) or "the file"
        raise InputError(
            f"{file} is not {what} this evswarm reads: {where}: {first['msg']}"
        ) from None
