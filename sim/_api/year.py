"""A year of nights, and the most EVs that a transformer can host for one."""

import os
from functools import partial

from ...agents._mqtt.address import Credentials
from ...errors import InputError
from ...protocol._limits import MAX_EVS
from .._report.files import optional_folder, write_findings
from .._scenario.algorithms import Choice
from .._scenario.costs import Costs
from .._scenario.scenario_file import Source, load_scenario, reseeded
from .._year.capacity import CapacityResult, capacity_of, check_search
from .._year.limits import Criteria
from .._year.play import play_year
from .._year.policies import Policy
from .._year.summary import YearResult, findings_of, summarise
from . import arguments

_DEFAULT_LIFETIME_YEARS = 30.0
_DEFAULT_PLACEMENTS = 10
_MAX_SEEDS = 1_000


def year(
    scenario: Source = None,
    *,
    policy: Policy | None = None,
    algorithm: Choice = None,
    broker: str | None = None,
    out: str | os.PathLike[str] | None = None,
    costs: Costs | None = None,
    credentials: Credentials | None = None,
    seeds: int = 1,
) -> YearResult:
    """Play every night that the data covers, for the transformer's lifetime in years.

    `scenario` is anything that `load_scenario` takes. `policy` is "best-response" (the default, and
    the only one that takes `costs`), "plug-and-charge", "gan" or "shinwari". In its place,
    `algorithm` is anything that `run` takes. With a `broker`, real agents negotiate each night, and
    log in to a URL with `credentials`. With more `seeds`, counted from the scenario's, the result
    has each one's lifetime too. Files are written only if `out` names a folder. Raises
    `InputError` for bad input, and `EvswarmError` if a night fails.
    """
    chosen = arguments.chosen_policy(policy, algorithm)
    costs = arguments.checked_costs(costs)
    arguments.check_login(broker, credentials)
    seeds = arguments.checked_count("seeds", seeds, _MAX_SEEDS)
    loaded = load_scenario(scenario)
    with optional_folder(arguments.checked_out(out)) as folder:
        play = partial(
            play_year, algorithm=chosen, broker=broker, credentials=credentials, costs=costs
        )
        years = map(play, reseeded(loaded, seeds))
        played = next(years)
        result = summarise(played, years)
        findings = findings_of(played, result)
        if folder:
            folder.write("year.json", result.model_dump_json(indent=1) + "\n")
            write_findings(folder, findings, played.scenario)
    return result.model_copy(update={"findings": findings})


def capacity(
    scenario: Source = None,
    *,
    lifetime_years: float | None = None,
    hot_spot_c: float | None = None,
    policy: Policy | list[Policy] | None = None,
    algorithm: Choice = None,
    most_evs: int = 1_000,
    jobs: int | None = None,
    out: str | os.PathLike[str] | None = None,
    costs: Costs | None = None,
    placements: int | None = None,
    every_size: bool = False,
) -> CapacityResult:
    """Find the most EVs, up to `most_evs`, that can charge every night of a year.

    The transformer must last `lifetime_years`, stay at or below `hot_spot_c` (°C), or both; with
    neither, it must last 30 years. Without a `policy` (or a list) or `algorithm`, each is searched,
    in up to `jobs` processes (by default, one for each core, unless the searches are short).
    `costs` need the policy "best-response". With `[grid]` the street must keep its limits too, and
    the answer is the worst of so many `placements` of the EVs (by default 10). There, sizes far
    from any limit are skipped, unless `every_size`. The other arguments are as for `year`.
    Raises `InputError` for bad input.
    """
    lifetime_years = arguments.checked_bound("lifetime_years", lifetime_years, least=0)
    hot_spot_c = arguments.checked_bound("hot_spot_c", hot_spot_c)
    if lifetime_years is None and hot_spot_c is None:
        lifetime_years = _DEFAULT_LIFETIME_YEARS
    most_evs = arguments.checked_count("most_evs", most_evs, MAX_EVS)
    criteria = Criteria(lifetime_years, hot_spot_c, most_evs, bool(every_size))
    policies = arguments.chosen_policies(policy, algorithm)
    jobs, costs = arguments.checked_jobs(jobs), arguments.checked_costs(costs)
    loaded = load_scenario(scenario)
    check_search(loaded, policies, costs)
    if (placements is not None or every_size) and loaded.grid is None:
        raise InputError("`placements` and `every_size` are for a street: add [grid]")
    placements = _DEFAULT_PLACEMENTS if placements is None else placements
    placements = arguments.checked_count("placements", placements, _MAX_SEEDS)
    with optional_folder(arguments.checked_out(out)) as folder:
        result = capacity_of(loaded, criteria, policies, placements, jobs, costs)
        if folder:
            write_findings(folder, result, loaded)
    return result
