"""A scenario: all of its tables."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from pydantic import Field, PrivateAttr, model_validator

from .fixed_words import respelled
from .keys.conditions import (
    AmbientKeys,
    DemandKeys,
    ForecastKeys,
    NightKeys,
    PriceKeys,
    TransformerKeys,
)
from .keys.fleet import FleetKeys
from .keys.grid import GridKeys
from .keys.negotiation import GameKeys, LiveKeys, NetworkKeys, ProtocolKeys
from .keys.values import Section, Seed

FORMAT_VERSION = 1


@dataclass(frozen=True)
class _Origin:
    """The file that a scenario was read from. Equal keys make equal scenarios, from any file."""

    file: Path | None = field(default=None, compare=False)


class Scenario(Section):
    """A night to simulate. Make one with `load_scenario`; docs/scenario.md lists the keys."""

    format_version: Literal[1] = FORMAT_VERSION
    seed: Seed = 1
    night: NightKeys = Field(default_factory=NightKeys)
    demand: DemandKeys = Field(default_factory=DemandKeys)
    ambient: AmbientKeys = Field(default_factory=AmbientKeys)
    prices: PriceKeys = Field(default_factory=PriceKeys)
    forecast: ForecastKeys = Field(default_factory=ForecastKeys)
    transformer: TransformerKeys = Field(default_factory=TransformerKeys)
    game: GameKeys = Field(default_factory=GameKeys)
    protocol: ProtocolKeys = Field(default_factory=ProtocolKeys)
    live: LiveKeys = Field(default_factory=LiveKeys)
    network: NetworkKeys = Field(default_factory=NetworkKeys)
    fleet: FleetKeys = Field(default_factory=FleetKeys)
    grid: GridKeys | None = None

    _origin: _Origin = PrivateAttr(default=_Origin())

    @model_validator(mode="before")
    @classmethod
    def _in_any_letter_case(cls, values: object) -> object:
        return respelled(cls, values)


def file_of(scenario: Scenario) -> Path | None:
    """The TOML file that the scenario was read from, if it was."""
    return scenario._origin.file  # pyright: ignore[reportPrivateUsage]


def read_from(file: Path | None, scenario: Scenario) -> Scenario:
    """The same scenario, which from now on knows that it was read from this file."""
    scenario._origin = _Origin(file)  # pyright: ignore[reportPrivateUsage]
    return scenario
