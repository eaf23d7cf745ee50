"""Checks of the arguments of the public functions.

An error names an argument in backticks, and the command line shows its flag there instead.
"""

import os
from dataclasses import fields
from math import inf, isfinite
from numbers import Integral, Real
from pathlib import Path
from typing import cast

from ...agents._mqtt.address import Credentials
from ...errors import InputError
from ...protocol._algorithms.interface import Algorithm
from .._scenario.algorithms import Choice, ResolvedAlgorithm, resolve
from .._scenario.costs import Costs
from .._year.policies import POLICIES

_MAX_JOBS = 256


def checked_count(name: str, value: object, most: float = inf) -> int:
    """A whole number from 1 to `most`."""
    if not isinstance(value, bool) and isinstance(value, Integral) and 1 <= int(value) <= most:
        return int(value)
    span = "of at least 1" if most == inf else f"from 1 to {most:,}"
    raise InputError(f"`{name}` must be a whole number {span}, not {value!r}")


def checked_jobs(jobs: object) -> int | None:
    """A number of processes, or None for one on each core."""
    return None if jobs is None else checked_count("jobs", jobs, _MAX_JOBS)


def checked_bound(name: str, value: object, least: float = -inf) -> float | None:
    """A finite number of at least `least`, or None."""
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not isfinite(value):
        raise InputError(f"`{name}` must be a finite number, not {value!r}")
    if float(value) < least:
        raise InputError(f"`{name}` must be at least {least:g}, not {value!r}")
    return float(value)


def chosen_policy(policy: object, algorithm: Choice) -> ResolvedAlgorithm:
    """The algorithm that either argument names. If neither names one, it is best response."""
    if policy is not None and algorithm is not None and policy != algorithm:
        raise InputError("give `policy` or `algorithm`, not both")
    if algorithm is not None or policy is None:
        return resolve(algorithm)
    if isinstance(policy, Algorithm) or (isinstance(policy, str) and policy in POLICIES):
        return resolve(policy)
    raise InputError(
        f"`policy` must be one of {', '.join(POLICIES)}, not {policy!r:.80};"
        " give any other as `algorithm`"
    )


def chosen_policies(policy: object, algorithm: Choice) -> list[ResolvedAlgorithm]:
    """The same for one policy or a list of them. If neither names any, all four policies."""
    listed = cast("list[object]", policy) if isinstance(policy, list) else [policy]
    named = [each for place, each in enumerate(listed) if each not in (None, *listed[:place])]
    unnamed = POLICIES if algorithm is None else [None]
    return [chosen_policy(each, algorithm) for each in named or unnamed]


def checked_out(out: str | os.PathLike[str] | None) -> Path | None:
    """A folder's path, or None for no files."""
    try:
        return None if out is None else Path(out)
    except TypeError:
        raise InputError(f"`out` must be the path of a folder, not {out!r}") from None


def checked_costs(costs: object) -> Costs:
    """A `Costs` of functions. None gives an empty one."""
    if costs is None:
        return Costs()
    if type(costs) is not Costs:
        raise InputError("`costs` must be an evswarm.Costs, such as Costs(network=function)")
    for part in fields(costs):
        if (function := getattr(costs, part.name)) is not None and not callable(function):
            raise InputError(f"costs.{part.name} must be a function, not {function!r}")
    return costs


def check_login(broker: object, credentials: object) -> None:
    """Refuse credentials that no broker would be shown."""
    if not isinstance(broker, str | None):
        raise InputError(f"`broker` must be a name or a URL, not {type(broker).__name__}")
    if not isinstance(credentials, Credentials | None):
        raise InputError("`credentials` must be an evswarm.Credentials")
    if credentials not in (None, Credentials()) and "://" not in (broker or ""):
        raise InputError("`credentials` are for a broker of your own: give its URL as `broker`")


def check_cluster(cluster: object) -> None:
    """Refuse what is not the address of a Dask scheduler."""
    if not isinstance(cluster, str | None):
        raise InputError(
            f"`cluster` needs an address like tcp://HOST:8786, not a {type(cluster).__name__}"
        )
