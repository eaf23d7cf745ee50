"""What users give a bridge: a TOML table for each charger, or their own kind of charger."""

import inspect
import tomllib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...agents._bridge.wishes import ChargerSettings
from ...agents._chargers.polled import Charger
from ...errors import AlgorithmError, InputError
from ...protocol._limits import NAME_RULE, is_name
from .._plug_ins import imported, is_subclass
from .._readers.text import read_text

_MAX_FILE_BYTES = 16 * 2**20


def read_chargers(path: Path) -> dict[str, ChargerSettings]:
    """The settings for each connector id in the file. Raises `InputError` for a bad one."""
    text = read_text(path, _MAX_FILE_BYTES)
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    chargers: dict[str, ChargerSettings] = {}
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise InputError(f"{path}: put {name[:80]} under a charger's id, such as [garage]")
        try:
            if not is_name(name):
                raise InputError(f"an id is {NAME_RULE}")
            chargers[name] = ChargerSettings.checked(tables[name])
        except InputError as error:
            raise InputError(f"{path}: [{name[:80]}]: {error}") from None
    return chargers


def own_chargers(choice: str, entries: Iterable[str]) -> dict[str, Charger]:
    """One of the class that `choice` names for each ID=ADDRESS, by id."""
    where, _, name = choice.rpartition(":")
    if not (where and name.isidentifier()):
        raise InputError(f"{choice[:80]!r} is not of the form module:Class or file.py:Class")
    kind: Any = imported(choice, Charger)
    if not is_subclass(kind, Charger):
        raise InputError(f"{name} must be a subclass of evswarm.Charger")
    for method in ("read", "offer", "release"):
        if method in kind.__abstractmethods__ or not inspect.iscoroutinefunction(
            getattr(kind, method)
        ):
            raise InputError(f"{name} must define `async def {method}`")
    chargers: dict[str, Charger] = {}
    for entry in entries:
        charger_id, _, address = entry.partition("=")
        if not is_name(charger_id) or charger_id in chargers:
            raise InputError(
                f"--charger takes ID=ADDRESS, where each id is its own, of {NAME_RULE}"
            )
        try:
            chargers[charger_id] = charger = kind(address)
        except (Exception, SystemExit) as error:
            raise AlgorithmError(f"cannot make a {name} for {charger_id}: {error!r}") from error
        if not (isinstance(charger.poll_s, int | float) and 0.05 <= charger.poll_s <= 120):
            raise InputError(f"{name}.poll_s must be from 0.05 to 120")
    return chargers
