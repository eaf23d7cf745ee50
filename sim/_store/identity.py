"""The identity of some work: one digest of the contents of all its inputs.

Saved work is taken up again only under the same identity. A data file counts by its contents, and
the user's code by `code_digest`, so an edit to either is noticed.
"""

import datetime as dt
import functools
import hashlib
import json
import secrets
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from ...errors import InputError
from .._readers.sources import paths_of
from .._scenario.algorithms import ResolvedAlgorithm
from .._scenario.costs import Costs
from .._scenario.night import Night
from .._scenario.scenario import Scenario
from .code_digest import code_digest

_DIGITS = 32


def identity(inputs: Mapping[str, object]) -> str:
    """The digest of plain values, scenarios, resolved algorithms and costs, nested in any way.

    Any other object counts only by its class, so it must follow from the rest of the inputs.
    """
    contents = functools.cache(_contents)  # many scenarios may name one large file

    def described(value: object) -> object:
        match value:
            case Scenario():
                # Setting a key to its default can matter, since a study fills in the unset keys.
                return _with_files(value.model_dump(exclude_unset=True), contents)
            case ResolvedAlgorithm():
                return value.name if value.is_named else [value.name, code_digest([value.code])]
            case Costs():
                parts = vars(value).items()
                return {name: code_digest([part]) for name, part in parts if part is not None}
            case bytes():
                return short_digest(value)
            case dt.date() | dt.time():
                return str(value)
            case _:
                return type(value).__name__

    return short_digest(json.dumps(inputs, sort_keys=True, default=described).encode())


def night_identity(night: Night) -> str:
    """The identity of all that shapes a night's schedule. How the agents talk is left out."""
    own_code = {} if night.algorithm.is_built_in else {"algorithm": night.algorithm}
    return identity(schedule_keys(night.scenario) | own_code)


def schedule_keys(scenario: Scenario) -> dict[str, Any]:
    """The keys that shape a schedule, with each file's contents in place of its path."""
    # Without defaults, so that a release with more keys finds the same identity.
    keys = scenario.model_dump(exclude_defaults=True, exclude={"protocol", "network", "live"})
    keys = _with_files(keys, _contents)
    return keys | {"standing_proposals": scenario.protocol.standing_proposals}


def short_digest(data: bytes) -> str:
    """The first half of the SHA-256, in hexadecimal."""
    return hashlib.sha256(data).hexdigest()[:_DIGITS]


def _with_files(keys: dict[str, Any], contents: Callable[[Path], str]) -> dict[str, Any]:
    """Replace each `file` key by the digests of the files that it names."""
    for section in keys.values():
        match section:
            case {"file": str() | list()}:
                try:
                    section["file"] = " ".join(map(contents, paths_of(section["file"])))
                except (OSError, InputError):  # a transformer need not have the EVs' files
                    section["file"] = str(section["file"])
            case _:
                pass
    return keys


def _contents(path: Path) -> str:
    if path.exists() and not path.is_file():
        return secrets.token_hex()  # a pipe can be read only once, so it never counts as the same
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGITS]
