"""Warnings that know what they are about, so that no code has to read their words."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import ValidatorFunctionWrapHandler, WrapValidator

Topic = Literal[
    "inputs",  # What was assumed of the scenario and its files, whatever the seed.
    "unused keys",  # Keys that the command does not read.
    "algorithm's keys",  # Keys that only another algorithm would read.
    "prices",  # Prices that no EV heeds.
    "needs",  # Needs that were rounded, or cut to their stay. They depend on the seed.
    "early charging",  # What cars draw before their night begins.
    "shortfall",  # Energy that the algorithm withheld.
    "low current",  # Power that is too low for a real charger.
    "heat",  # The transformer's loading limits.
    "load limit",  # The owner's cap on the load.
    "street",  # The street's limits.
]

SCENARIO_TOPICS: tuple[Topic, ...] = ("inputs", "unused keys", "algorithm's keys", "prices")
"""What is known from the scenario alone, and is the same for every seed."""
LOAD_TOPICS: tuple[Topic, ...] = ("heat", "load limit", "street")
"""The limits that a load passes."""


class Caveat(str):
    """A warning's text, with its topic. Users and files see only the text.

    A warning about the agents and their messages needs no topic, and is a plain string. So is
    every warning that was read back from a file.
    """

    topic: Topic

    def __new__(cls, text: str, topic: Topic) -> Self:
        caveat = super().__new__(cls, text)
        caveat.topic = topic
        return caveat

    def __getnewargs__(self) -> tuple[str, Topic]:  # pyright: ignore[reportIncompatibleMethodOverride]
        return str(self), self.topic


def caveats(topic: Topic, texts: Iterable[str]) -> list[str]:
    """These warnings, under one topic."""
    return [Caveat(text, topic) for text in texts]


def is_about(warning: str, *topics: Topic) -> bool:
    """Whether the warning has one of these topics."""
    return isinstance(warning, Caveat) and warning.topic in topics


def about(warnings: Iterable[str], *topics: Topic) -> list[str]:
    """The warnings that have one of these topics."""
    return [warning for warning in warnings if is_about(warning, *topics)]


def apart_from(warnings: Iterable[str], *topics: Topic) -> list[str]:
    """The warnings that have none of these topics."""
    return [warning for warning in warnings if not is_about(warning, *topics)]


def _with_its_topic(value: object, validate: ValidatorFunctionWrapHandler) -> str:
    return value if isinstance(value, Caveat) else validate(value)


Warnings = list[Annotated[str, WrapValidator(_with_its_topic)]]
"""The type of a result's warnings. As a plain `list[str]`, pydantic would drop their topics."""
