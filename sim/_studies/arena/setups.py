"""The nights, and the links, losses, forecasts and fleets under which they are played."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from ....errors import InputError
from ....protocol._limits import MAX_SLOTS
from ..._scenario.clock import NightClock
from ..._scenario.conditions import Conditions
from ..._scenario.fleet import night_ids
from ..._scenario.links import PRESETS
from ..._scenario.scenario import Scenario
from ..._scenario.scenario_file import load_scenario
from ..scaling import resized

Varied = Literal["link", "loss", "forecast", "evs"]

_TAIL_HOURS = 9.0
_USUAL_LINK = "lte-m"
# They would make best response aim at something else, or are for the arena to vary.
_TAKEN_OVER = {
    "game": ("alpha", "beta", "network_weight", "crowding_price", "window", "ties", "delta"),
    "protocol": ("mode", "standing_proposals"),
    "forecast": ("method", "fsnr_db"),
}


class _Extent(NamedTuple):
    nights: int
    losses: tuple[float, ...]
    fsnrs_db: tuple[float, ...]
    sizes: tuple[int, ...]


_QUICK = _Extent(4, (0.05, 0.2), (24, 10), (5, 40))
_FULL = _Extent(12, (0.02, 0.05, 0.1, 0.2), (24, 16, 10, 4), (5, 10, 50, 100, 200))


@dataclass(frozen=True, eq=False)
class Setup:
    """A link as it is, or with one thing changed: its loss, the forecast or the fleet's size."""

    varied: Varied
    value: float | None
    link: str
    nights: list[Scenario]

    @property
    def slug(self) -> str:
        """The link's name, for a file."""
        return self.link.replace(" ", "-")


@dataclass(frozen=True)
class Programme:
    """All that is to be played. `usual` is the link on which one thing at a time is changed."""

    setups: list[Setup]
    usual: Setup
    tail_hours: float
    warnings: list[str]

    @property
    def links(self) -> list[Setup]:
        return [setup for setup in self.setups if setup.varied == "link"]

    def varying(self, varied: Varied) -> list[Setup]:
        """The usual setup, then those that differ from it in this."""
        return [self.usual, *(setup for setup in self.setups if setup.varied == varied)]


def programme_of(scenario: Scenario, full: bool) -> Programme:
    """Raises `InputError` if there is nothing to compare."""
    if not scenario.transformer.transformer_ohm + scenario.transformer.line_ohm:
        raise InputError(
            "it compares losses, so transformer.transformer_ohm and line_ohm cannot both be 0"
        )
    extent = _FULL if full else _QUICK
    scenario, warnings = _without_what_is_taken_over(scenario)
    nights = _nights(scenario, extent.nights)
    links = {
        name: Setup("link", None, name, _with(nights, keys))
        for name, keys in _links(scenario).items()
    }
    usual = links.get(_USUAL_LINK) or next(iter(links.values()))
    setups = [
        *links.values(),
        *(
            Setup("loss", loss, usual.link, _with(usual.nights, _losing(scenario, loss)))
            for loss in extent.losses
        ),
        *(
            Setup("forecast", db, usual.link, _with(usual.nights, {"forecast.fsnr_db": db}))
            for db in extent.fsnrs_db
        ),
    ]
    try:
        setups += [
            Setup("evs", evs, usual.link, [resized(night, evs) for night in usual.nights])
            for evs in extent.sizes
            if evs != len(night_ids(nights[0], NightClock.of(nights[0].night)))
        ]
    except InputError as error:
        warnings.append(f"other fleet sizes are left out, as {error}")
    return Programme(setups, usual, _tail_hours(scenario), warnings)


def _with(nights: list[Scenario], keys: dict[str, Any]) -> list[Scenario]:
    return [load_scenario(night, keys) for night in nights]


def _without_what_is_taken_over(scenario: Scenario) -> tuple[Scenario, list[str]]:
    values, defaults = scenario.model_dump(exclude_unset=True), Scenario().model_dump()
    ignored = [
        f"{section}.{key}"
        for section, keys in _TAKEN_OVER.items()
        for key in keys
        if values.get(section, {}).pop(key, default := defaults[section][key]) != default
    ]
    warning = f"the arena sets {', '.join(ignored)} itself, and ignores yours"
    return load_scenario(values), [warning] if ignored else []


def _nights(scenario: Scenario, count: int) -> list[Scenario]:
    """Dates spread over the data, unless the scenario names one. Each night has its own seed."""
    dates = [scenario.night.date]
    if "date" not in scenario.night.model_fields_set:
        dates = Conditions(scenario).dates()
    if scenario.demand.kw is None and "initial_oil_c" not in scenario.transformer.model_fields_set:
        # Oil as hot as at rated load would decide the ageing of a summer's night.
        scenario = load_scenario(scenario, {"transformer.initial_oil_c": "year"})
    dates = [date for date in dates if night_ids(scenario, NightClock.of(scenario.night, date))]
    if not dates:
        raise InputError("no night has an EV, so there is nothing to compare")
    # From mid-January in a calendar year, so that the hardest season is among four nights.
    places = (int(len(dates) * (1 / 24 + k / count)) % len(dates) for k in range(count))
    return [
        load_scenario(scenario, {"night.date": dates[place], "seed": scenario.seed + k})
        for k, place in enumerate(places)
    ]


def _links(scenario: Scenario) -> dict[str, dict[str, Any]]:
    """The scenario's own link, or else each preset under any other `network` keys that it has."""
    network = scenario.network
    if any(ev.network for ev in scenario.fleet.evs or ()):
        return {"your links": {}}
    if not network.preset and (network.bandwidth_kbps or network.delay_ms is not None):
        return {"your link": {}}
    # A cell or a power line is one medium for the street, where each cable is its own.
    return {
        name: {"network.preset": name}
        | ({"network.shared": name != "ethernet"} if network.shared is None else {})
        for name in ([network.preset] if network.preset else PRESETS)
    }


def _losing(scenario: Scenario, loss: float) -> dict[str, Any]:
    """The keys that give every EV this loss, whatever link it has of its own."""
    evs = [ev.model_dump(exclude_unset=True) for ev in scenario.fleet.evs or ()]
    for ev in evs:
        if ev.get("network"):
            ev["network"]["loss"] = loss
    return {"network.loss": loss} | ({"fleet.evs": evs} if evs else {})


def _tail_hours(scenario: Scenario) -> float:
    if "tail_hours" in scenario.game.model_fields_set:
        return scenario.game.tail_hours
    return min(_TAIL_HOURS, MAX_SLOTS * scenario.night.slot_minutes / 60)
