"""The result of a simulation, as `simulation.json` holds it."""

import datetime as dt
import os
from pathlib import Path
from typing import TYPE_CHECKING, Literal
from zoneinfo import ZoneInfo

from ...protocol._wire.messages import Encoding, Status
from .._caveats import Warnings
from .._record import Record
from .outcome import NO_EVS, PLUG_AND_CHARGE, Outcome
from .result import read_record
from .summary import Summary
from .table import Row
from .traffic import Signalling
from .wording import counted, overload_clause

if TYPE_CHECKING:
    import pandas as pd

SIMULATION = "simulation.json"
SIMULATED = "As time passed"
FORESEEN = "Known in advance"


class SimulatedSession(Record):
    """One car's stay, in the slots from `arrival` up to `departure`."""

    id: str
    arrival: int
    departure: int
    power_kw: float
    asked_kwh: float
    delivered_kwh: float
    unmet_kwh: float
    drawn_kw: list[float]
    """A value for each slot of its stay."""
    agreed: bool
    """False if the car ever chose a start by itself."""
    ip_bytes: int | None
    """All IP packets of its connection, both ways. None without a broker."""
    house: int | None = None
    phase: str | None = None


class SimulatedDay(Record):
    """The 24 hours from `starts_at`. Its sessions are those that arrive in them."""

    starts_at: str
    sessions: int
    drawn_kwh: float
    unmet_kwh: float
    peak_load_kw: float
    peak_hot_spot_c: float
    replans: int
    ip_bytes: int | None


class AgreedPlan(Record):
    """One negotiation, whose plan takes effect at `slot`. It took `seconds` of virtual time."""

    slot: int
    evs: int
    newcomers: int
    rounds: int
    status: Status
    seconds: float


class Baselines(Record):
    """The same time with no EVs, with each charging from its arrival, and with all foreseen."""

    no_evs: Outcome
    plug_and_charge: Outcome
    foresight: Outcome | None
    """None unless it was asked for."""
    foresight_unmet_kwh: float | None


class SimulationResult(Record):
    """What the cars drew as time passed. docs/simulate.md describes each field."""

    format_version: Literal[1] = 1
    evswarm_version: str
    algorithm: str
    broker: str
    days: int | None
    starts_at: str
    timezone: str
    slot_minutes: float
    rated_kw: float
    limit_kw: list[float] | None
    exogenous_kw: list[float]
    ambient_c: list[float]
    load_kw: list[float]
    asked_kwh: float
    delivered_kwh: float
    unmet_kwh: float
    replans: int
    outcome: Outcome
    comparison: Baselines
    signalling: Signalling | None
    sessions: list[SimulatedSession]
    daily: list[SimulatedDay]
    plans: list[AgreedPlan]
    encoding: Encoding
    qos: int
    seed: int
    synthetic: list[str]
    custom_code: list[str]
    warnings: Warnings

    def session_frame(self) -> "pd.DataFrame":
        """A row for each session: the columns of simulated-sessions.csv, and `drawn_kw`."""
        import pandas as pd

        frame = pd.DataFrame(session_rows(self), columns=session_columns(self))
        for column in ("arrives_at", "departs_at"):
            times = pd.to_datetime(frame[column], format="ISO8601", utc=True)
            frame[column] = times.dt.tz_convert(self.timezone)
        drawn_kw = [session.drawn_kw for session in self.sessions]
        return frame.assign(drawn_kw=pd.Series(drawn_kw, dtype=object))

    def load_frame(self) -> "pd.DataFrame":
        """A row for each slot, indexed by its start: the loads in kW and the temperatures in °C."""
        import pandas as pd

        loads_kw = zip(self.load_kw, self.exogenous_kw, strict=True)
        columns: dict[str, list[float] | list[float | None]] = {
            "exogenous_kw": self.exogenous_kw,
            "ev_kw": [round(load_kw - other_kw, 6) for load_kw, other_kw in loads_kw],
            "load_kw": self.load_kw,
            "plug_and_charge_load_kw": self.comparison.plug_and_charge.load_kw,
            "ambient_c": self.ambient_c,
            "hot_spot_c": self.outcome.hot_spot_c,
        }
        if self.comparison.foresight:
            columns["foresight_load_kw"] = self.comparison.foresight.load_kw
        if self.limit_kw:
            columns["limit_kw"] = self.limit_kw
        if street := self.outcome.street:
            columns["min_voltage_pu"] = street.lowest_voltage_pu
            columns["cable_percent"] = street.fullest_cable_percent
        times = [time_of(self, slot) for slot in range(len(self.load_kw))]
        return pd.DataFrame(columns, index=pd.DatetimeIndex(times, name="time"), dtype=float)

    def __repr__(self) -> str:
        return (
            f"<SimulationResult: {_verdict(self)}, {overload_clause(self.outcome.overload)}"
            f"peak hot spot {self.outcome.peak_hot_spot_c:,.1f} °C>"
        )

    def __str__(self) -> str:
        return str(simulation_summary(self))

    def _repr_html_(self) -> str:
        from .notebook import load_figure, to_html

        summary = simulation_summary(self)
        figure = load_figure(summary, time_of(self, 0), self.slot_minutes, self.rated_kw)
        return to_html(str(summary), [figure])


def load_simulation(path: str | os.PathLike[str]) -> SimulationResult:
    """Read a `simulation.json`, or the one in a simulation's folder. Raises `InputError`."""
    return read_record(Path(path), SIMULATION, SimulationResult, "a simulation")


def time_of(result: SimulationResult, slot: int) -> dt.datetime:
    """The local time at which a slot begins."""
    start_s = dt.datetime.fromisoformat(result.starts_at).timestamp()
    return dt.datetime.fromtimestamp(
        start_s + 60 * result.slot_minutes * slot, ZoneInfo(result.timezone)
    )


def session_columns(result: SimulationResult) -> list[str]:
    """The columns of the table of sessions."""
    columns = ["id", "arrival", "departure", "arrives_at", "departs_at", "power_kw", "asked_kwh"]
    columns += ["delivered_kwh", "unmet_kwh", "agreed", "ip_bytes"]
    return [*columns, "house", "phase"] if result.outcome.street else columns


def session_rows(result: SimulationResult) -> list[Row]:
    """A row of `session_columns` for each session."""
    rows, columns = list[Row](), session_columns(result)
    for session in result.sessions:
        cells = dict(session)
        cells["arrives_at"] = time_of(result, session.arrival).isoformat()
        cells["departs_at"] = time_of(result, session.departure).isoformat()
        rows.append({column: cells[column] for column in columns})
    return rows


def simulation_summary(result: SimulationResult) -> Summary:
    """What every summary of a simulation says."""
    compared = result.comparison
    outcomes = {NO_EVS: compared.no_evs, PLUG_AND_CHARGE: compared.plug_and_charge}
    if compared.foresight:
        outcomes[FORESEEN] = compared.foresight
    return Summary(
        verdict=_verdict(result),
        outcomes=outcomes | {SIMULATED: result.outcome},
        work=counted(result.replans, "plan"),
        broker=result.broker,
        signalling=result.signalling,
        sentences=[
            *_span_sentences(result),
            *_bytes_sentences(result),
            *_foresight_sentences(result),
        ],
        synthetic=result.synthetic,
        custom_code=result.custom_code,
        warnings=result.warnings,
    )


def _verdict(result: SimulationResult) -> str:
    span = "one night" if result.days is None else counted(result.days, "day")
    unmet = (
        f", with {result.unmet_kwh:,.1f} kWh unmet" if result.unmet_kwh else ", all that was asked"
    )
    if 0 < result.unmet_kwh < 0.05:
        unmet = ", with under 0.1 kWh unmet"
    return (
        f"{counted(len(result.sessions), 'session')} in {span} drew"
        f" {result.delivered_kwh:,.1f} kWh under {result.algorithm}{unmet}"
    )


def _span_sentences(result: SimulationResult) -> list[str]:
    hours = len(result.load_kw) * result.slot_minutes / 60
    if result.days is None or hours - 24 * result.days < result.slot_minutes / 60:
        return []
    return [f"The figures cover the {hours / 24:,.1f} days until the last of those cars had left."]


def _bytes_sentences(result: SimulationResult) -> list[str]:
    sizes = [session.ip_bytes for session in result.sessions if session.ip_bytes]
    if not sizes:
        return []
    return [
        f"A session's connection carried {sum(sizes) / len(sizes) / 1000:,.1f} kB on average with"
        f" TCP and IP, and at most {max(sizes) / 1000:,.1f} kB."
    ]


def _foresight_sentences(result: SimulationResult) -> list[str]:
    unmet_kwh = result.comparison.foresight_unmet_kwh
    if unmet_kwh is None or not (unmet_kwh or result.unmet_kwh):
        return []
    return [f"With every car known in advance, {unmet_kwh:,.1f} kWh would be unmet."]
