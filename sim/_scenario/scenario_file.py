"""Scenarios from and to TOML."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, cast

import tomli_w
from pydantic import ValidationError

from ...errors import InputError
from ...protocol._limits import MAX_SEED
from .._readers.text import read_text
from .key_errors import explain
from .scenario import Scenario, file_of, read_from

_MAX_FILE_BYTES = 16 * 2**20
# The keys that a file stands in for.
_REPLACED = {
    "demand": ("kw", "houses", "house_kwh"),
    "ambient": ("celsius",),
    "prices": ("per_kwh", "peak_per_kwh", "off_peak_per_kwh", "off_peak_hours"),
    "fleet": ("preset", "count", "evs"),
    "grid": ("houses",),
}
_BACKSLASHES = (
    "in double quotes a backslash starts an escape, so a path with backslashes needs single quotes,"
    " as in 'C:\\data\\load.csv', or forward slashes"
)
_QUOTED_BACKSLASH = re.compile(r'"[^"\n]*\\')

Source = Scenario | Mapping[str, Any] | str | os.PathLike[str] | None


def load_scenario(source: Source = None, overrides: Mapping[str, Any] | None = None) -> Scenario:
    """A scenario from a TOML file, a dictionary, another scenario, or the defaults.

    `overrides` maps dotted keys, such as "fleet.count", to values. Raises `InputError`.
    """
    file = None
    if isinstance(source, Scenario):
        values, file = source.model_dump(exclude_unset=True), file_of(source)
    elif isinstance(source, str | os.PathLike):
        values, file = _read(Path(source)), Path(source).absolute()
        _anchor_files(values, Path(source).parent)
    elif source is None or isinstance(source, Mapping):  # pyright: ignore[reportUnnecessaryIsInstance]
        values = as_toml_values(source or {})
        dotted = {key: values.pop(key) for key in list(values) if "." in str(key)}
        overrides = {**dotted, **(overrides or {})}
    else:
        raise InputError(f"a scenario is a path or a dictionary, not {type(source).__name__}")
    for section, replaced in _REPLACED.items():
        if (overrides or {}).get(f"{section}.file") and isinstance(values.get(section), dict):
            values[section] = {k: v for k, v in values[section].items() if k not in replaced}
    for key, value in (overrides or {}).items():
        _set(values, key, as_toml_values(value))
    _anchor_files(values, Path())
    try:
        return read_from(file, Scenario.model_validate(values))
    except ValidationError as error:
        raise InputError(explain(error, values)) from None


def reseeded(scenario: Scenario, seeds: int) -> list[Scenario]:
    """The scenario, and then copies with the next seeds: `seeds` in all."""
    later = ((scenario.seed + n) % (MAX_SEED + 1) for n in range(1, seeds))
    return [scenario, *(load_scenario(scenario, {"seed": seed}) for seed in later)]


def anchored(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The same keys with absolute paths, for a process that has another working folder."""
    keys = as_toml_values(overrides)
    _anchor_files(keys, Path())
    for section in _REPLACED:
        if (key := f"{section}.file") in keys:
            _anchor_files(table := {section: {"file": keys[key]}}, Path())
            keys[key] = table[section]["file"]
    return keys


def parse_overrides(settings: Iterable[str]) -> dict[str, Any]:
    """KEY=VALUE pairs as the command line gives them."""
    overrides: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set needs KEY=VALUE, such as fleet.count=5, not {setting!r}")
        key = key.strip()
        overrides[key] = _parse_files(text) if key.endswith(".file") else parse_value(text)
    return overrides


def _parse_files(text: str) -> Any:
    """As `parse_value`, but a list may also lack the quotes that a shell takes away."""
    value = parse_value(text)
    if value == text.strip() and (listed := re.fullmatch(r"\[(.+)\]", value)):
        return [parse_value(path) for path in listed[1].split(",")]
    return value


def parse_value(text: str) -> Any:
    """A TOML value; anything else is a string, so that it needs no quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if _QUOTED_BACKSLASH.search(text):
            raise InputError(f"{text.strip():.200} is not valid TOML: {_BACKSLASHES}") from None
        return text.strip()


def to_toml(scenario: Scenario, *, with_defaults: bool = True) -> str:
    """A scenario file. Without defaults, it has only the keys that were set."""
    keys = scenario.model_dump(exclude_none=True, exclude_unset=not with_defaults)
    return tomli_w.dumps({"format_version": scenario.format_version, **keys})


def _read(path: Path) -> dict[str, Any]:
    text = read_text(path, _MAX_FILE_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        at = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(at[1]) - 1] if at else text.rstrip().rpartition("\n")[2]
        advice = f"; {_BACKSLASHES}" if _QUOTED_BACKSLASH.search(line) else ""
        raise InputError(f"{path} is not valid TOML: {error}{advice}") from None


def _anchor_files(values: dict[str, Any], folder: Path) -> None:
    """Absolute paths, so that a copy of the scenario finds its files from anywhere."""
    for section in _REPLACED:
        keys = values.get(section)
        file = cast("dict[str, Any]", keys).get("file") if isinstance(keys, dict) else None
        if isinstance(file, list):
            paths = cast("list[object]", file)
            values[section]["file"] = [_absolute(section, path, folder) for path in paths]
        elif file:
            values[section]["file"] = _absolute(section, file, folder)


def _absolute(section: str, file: object, folder: Path) -> object:
    """What is no path is returned as it is, for the key to refuse."""
    if not file or not isinstance(file, str) or "\0" in file:
        return file
    path = Path.home() / file[2:] if file.startswith("~/") else folder / file
    try:
        path = path.resolve()
    except UnicodeEncodeError:
        raise InputError(
            f"{section}.file: this locale cannot spell {file!a}; set PYTHONUTF8=1"
        ) from None
    # "C:\temp\new.csv" is valid TOML and valid Python, with a tab and a line break in it.
    if re.search(r"[\x01-\x1f]", file) and not os.path.exists(path):  # noqa: PTH110 (never raises)
        raise InputError(
            f"{section}.file: {file!r:.200} holds a control character. In TOML, {_BACKSLASHES}."
            " In Python, it needs a raw string"
        )
    return str(path)


def as_toml_values(value: Any) -> Any:
    """A copy in which tuples and numpy values are the lists and numbers that TOML would give."""
    if isinstance(value, Mapping):
        return {key: as_toml_values(item) for key, item in cast("Mapping[str, Any]", value).items()}
    if isinstance(value, list | tuple):
        return [as_toml_values(item) for item in cast("Iterable[Any]", value)]
    if isinstance(value, os.PathLike):
        return os.fspath(cast("os.PathLike[str]", value))
    return value.tolist() if hasattr(value, "tolist") else value


def _set(values: dict[str, Any], key: str, value: Any) -> None:
    *sections, name = key.split(".")
    at: Any = values
    for step in sections:
        if isinstance(at, dict):
            at = cast("dict[str, Any]", at).setdefault(step, {})
        elif isinstance(at, list) and step.isdecimal() and int(step) < len(cast("list[Any]", at)):
            at = cast("Any", at[int(step)])
        else:
            break
    if not isinstance(at, dict):
        raise InputError(f"cannot set {key}: what comes before {name} is not a table of keys")
    at[name] = value
