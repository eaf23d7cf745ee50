"""One of the paper's experiments: its scenario keys, laid under those that the user gave."""

import datetime as dt
from collections.abc import Mapping, Sequence
from typing import Any

from ....errors import InputError
from ....protocol._algorithms.best_response.modes import MODES
from ....protocol._series import Series
from ..._plots.figure import Figure
from ..._results.findings import Findings
from ..._results.table import Row
from ..._results.wording import synthetic_note
from ..._scenario.clock import NightClock
from ..._scenario.conditions import Conditions
from ..._scenario.coverage import file_readings
from ..._scenario.fleet import fleet_ids, rounding_of_stays, session_warnings, stays, unmet_warnings
from ..._scenario.scenario import Scenario
from ..._scenario.scenario_file import load_scenario
from ..._scenario.unused_keys import Usage, unread_key_warnings
from ..._year.caveats import seasons

Keys = Mapping[str, Any]

_PAPER: Keys = {"fleet.preset": "s", "game.alpha": 1.0, "demand.scale": "lifetime"}
_USAGE = Usage("this study", ignores=("transformer.limit_kw",))
_OWN_FLEET = ("fleet.evs", "fleet.file")


def is_set(scenario: Scenario, *keys: str) -> bool:
    """Whether the user gave any of these keys."""
    given = scenario.model_dump(exclude_unset=True, exclude_none=True)
    return any(name in given.get(section, ()) for section, name in (k.split(".") for k in keys))


class Experiment:
    """The scenario for one of the paper's figures, and the notes that say what was played.

    `keys` are this figure's defaults. `varied` are its axes, which only the study sets. `windows`
    are the values of `game.window` to play, unless the user chose one.
    """

    def __init__(
        self,
        given: Scenario,
        full: bool,
        keys: Keys | None = None,
        varied: Sequence[str] = (),
        windows: Sequence[str] = ("own", "night"),
    ) -> None:
        _check(given, varied)
        self._given, self._full, self._varied = given, full, varied
        defaults = {**_PAPER, **(keys or {})}
        if is_set(given, *_OWN_FLEET) or "fleet.evs" in defaults:
            defaults.pop("fleet.preset")
            defaults.pop("fleet.count", None)
        self._shown = [key for key in defaults if key not in (*varied, "fleet.evs")]
        # A tail rules out the own window.
        chosen = is_set(given, "game.window") or given.game.tail_hours
        self.windows = [given.game.window] if chosen else list(windows)
        defaults["game.window"] = self.windows[0]
        unset = {key: value for key, value in defaults.items() if not is_set(given, key)}
        if "fleet.count" in varied and given.fleet.replays_file:
            unset["fleet.count"] = 1  # the study draws from the log, and never replays it
        self.scenario = load_scenario(given, unset)
        self._only_date: dt.date | None = None
        self.least_power_kw: float | None = None
        """For a study that varies the power to set: the lowest, which loses the most energy."""
        self.conditions = Conditions(self.scenario, as_year=True)

    @property
    def evs(self) -> int:
        return len(fleet_ids(self.scenario.fleet))

    def with_keys(self, keys: Keys) -> Scenario:
        """The experiment's scenario with these dotted keys overridden."""
        return load_scenario(self.scenario, keys)

    def dates(self) -> list[dt.date]:
        """The date of every whole night in the data. Raises `InputError` if there is none."""
        if self.scenario.demand.kw is not None:
            raise InputError("demand.kw lists one night, and this study needs all: give a file")
        if not (dates := self.conditions.dates()):
            raise InputError("the data covers no whole night")
        return dates

    def first_date(self) -> dt.date:
        """The night for a one-night figure: the user's, or as in the paper the data's first.

        From then on, the conditions are those of one night, and `findings` warns only about it.
        """
        chosen = is_set(self._given, "night.date", "demand.kw")
        self._only_date = self.scenario.night.date if chosen else self.dates()[0]
        self.conditions = Conditions(self.scenario)
        return self._only_date

    def findings(
        self, name: str, title: str, summary: list[str], rows: list[Row], figures: list[Figure]
    ) -> Findings:
        """The study's results, with the summary and every figure saying what was played."""
        notes = [self._described(), *filter(None, [synthetic_note(self.conditions.synthetic)])]
        asides = [
            f"The study varies {key}, so your value is not used."
            for key in self._varied
            if is_set(self._given, key)
        ]
        asides += [f"Warning: {text}." for text in dict.fromkeys(self._warnings())]
        noted = [
            figure.model_copy(update={"note": " ".join([figure.note, *notes]).strip()})
            for figure in figures
        ]
        return Findings(
            name=name, title=title, summary=[*summary, *notes, *asides], rows=rows, figures=noted
        )

    def _warnings(self) -> list[str]:
        dates = [self._only_date] if self._only_date else self.conditions.dates()
        clocks = [NightClock.of(self.scenario.night, date) for date in dates]
        if clocks:
            self.conditions.night(clocks[-1])  # only then is a tail past a file's end noticed
        logged = session_warnings(self.scenario, clocks)
        if self.scenario.fleet.file and "fleet.power_kw" in self._varied:
            logged.append(f"the log's counts are for {min(self.scenario.fleet.powers_kw):g} kW")
        uneven = seasons(dates, "the study") if len(dates) > 1 else []
        return [
            *self._rescaled(),
            *self.conditions.warnings,
            *logged,
            *self._unmet(clocks),
            *self._rounded(clocks),
            *uneven,
            *unread_key_warnings(self._given, _USAGE),
        ]

    def _rounded(self, clocks: list[NightClock]) -> list[str]:
        """The energy that whole slots add, for one fleet that stands for all those played."""
        fleet = [stay for clock in clocks for stay in stays(self.scenario, clock, must_fit=False)]
        rounding = rounding_of_stays(fleet, self.scenario.night.slot_minutes / 60)
        return [f"for one of its fleets, {text}" for text in rounding.warnings(self.scenario.fleet)]

    def _unmet(self, clocks: list[NightClock]) -> list[str]:
        """The energy that a preset loses, for one fleet that stands for all those played."""
        fleet = self.scenario.fleet
        if fleet.file or fleet.evs is not None:
            return []
        scenario = self.with_keys({"fleet.power_kw": self.least_power_kw or fleet.power_kw})
        powers = " and ".join(f"{power_kw:g}" for power_kw in scenario.fleet.powers_kw)
        unmet_kwh = (stay.unmet_kwh for clock in clocks for stay in stays(scenario, clock))
        return [f"{text} ({self.evs} EVs at {powers} kW)" for text in unmet_warnings(unmet_kwh)]

    def _mean_kw(self, demand: Series) -> float:
        return float(self.conditions.played(demand).values.mean())

    def _rescaled(self) -> list[str]:
        """The user's own demand, changed by a scale that they did not ask for."""
        own_demand = is_set(self._given, "demand.file", "demand.kw", "demand.houses")
        if not own_demand or is_set(self._given, "demand.scale"):
            return []
        own, used = map(self._mean_kw, (self.conditions.unscaled_demand, self.conditions.demand))
        file = file_readings(self.scenario, ["demand"]).get("demand")
        unit, also = ("(no unit)", " and demand.unit") if file and not file.unit else ("kW", "")
        text = (
            f"the study rescaled your demand from its own mean of {own:,.1f} {unit} to"
            f' {used:,.1f} kW; set demand.scale = "none"{also} to keep it'
        )
        return [text]

    def _described(self) -> str:
        values = self.scenario.model_dump()
        parts: list[str] = []
        for key in self._shown:
            section, name = key.split(".")
            whose = " (yours)" if is_set(self._given, key) else ""
            parts.append(f"{key}={values[section][name]}{whose}")
        parts.append(f"game.window={' and '.join(self.windows)}")
        mean_kw = self._mean_kw(self.conditions.demand)
        size = "Full" if self._full else "Quick"
        return f"{size} setting: {', '.join(parts)}. Mean demand: {mean_kw:,.1f} kW."


def _check(given: Scenario, varied: Sequence[str]) -> None:
    if MODES[given.protocol.mode].in_waves:
        raise InputError(
            f'the paper\'s EVs take turns, so protocol.mode cannot be "{given.protocol.mode}"'
        )
    if given.forecast.method not in (None, "perfect"):
        raise InputError(
            "the paper's forecasts are the true demand plus noise: for forecast.method, use"
            " evswarm year or evswarm sweep"
        )
    if "fleet.count" in varied and given.fleet.evs is not None:
        raise InputError("this study sets the fleet's size: give fleet.preset, not fleet.evs")
