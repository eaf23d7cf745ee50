"""The digests that evswarm wrote before it had one identity, so that its saved work resumes.

Nothing new is saved under them. They must never change, or they would recognise nothing.
"""

import contextlib
import hashlib
import inspect
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from .._readers.sources import paths_of
from .._scenario.night import Night
from .._scenario.scenario import Scenario
from .identity import identity, schedule_keys, short_digest


def of_night(night: Night) -> str:
    """Under the user's own algorithm. Under a built-in one, the digest was `night_identity`."""
    kind = type(night.algorithm.code)
    keys = schedule_keys(night.scenario) | {"algorithm": kind.__qualname__}
    with contextlib.suppress(TypeError, OSError):
        keys["code"] = short_digest(Path(inspect.getfile(kind)).read_bytes())
    return identity(keys)


def of_sweep(nights: Iterable[tuple[dict[str, Any], Night]], seeds: int, algorithm: str) -> str:
    """From each combination's keys and night, and the name of a built-in algorithm.

    It misses an edit to the file of a fleet or of prices, and some edits to that of a street.
    """
    digest = hashlib.sha256(str(seeds).encode())
    for keys, night in nights:
        scenario, rules = night.scenario, night.plan.rules
        inputs = (scenario.model_dump_json(exclude_unset=True), rules.model_dump_json())
        digest.update(repr((keys, inputs, night.plan.exogenous_w)).encode())
        if night.street:
            digest.update(night.street.without_evs.losses_kw.round(6).tobytes())
    if algorithm != "best-response":
        digest = hashlib.sha256(repr((digest.hexdigest(), algorithm)).encode())
        costs_and_code = f"None'pricing'None'private'None'network'{algorithm!r}"
        digest.update(hashlib.sha256(costs_and_code.encode()).hexdigest().encode())
    return digest.hexdigest()


def of_study(scenario: Scenario) -> str:
    """From the keys that were set, and the files that they name."""
    digest = hashlib.sha256(scenario.model_dump_json(exclude_unset=True).encode())
    sections = (scenario.demand, scenario.ambient, scenario.prices, scenario.fleet)
    for path in (path for keys in sections if keys.file for path in paths_of(keys.file)):
        if path.is_file():
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()


def of_cases(cases: Sequence[object]) -> set[str]:
    """What a study with none of the user's code kept beside the rows of these cases."""

    def described(part: object) -> str:
        if isinstance(part, Scenario):
            return part.model_dump_json(exclude_unset=True)
        return type(part).__name__

    text = json.dumps(list(cases), default=described, skipkeys=True)
    # The arena added a digest of the user's algorithms, even if there were none.
    endings = ("", hashlib.sha256().hexdigest())
    return {hashlib.sha256((text + ending).encode()).hexdigest()[:16] for ending in endings}
