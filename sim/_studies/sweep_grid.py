"""The runs of a sweep: every combination of some keys' values, for each seed."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np

from ...errors import InputError
from ...protocol._limits import MAX_SEED
from .._results.table import Cell
from .._scenario.algorithms import ResolvedAlgorithm, custom_code_of, resolve
from .._scenario.costs import Costs
from .._scenario.fixed_words import respelled_value
from .._scenario.night import Night, prepare
from .._scenario.scenario import Scenario
from .._scenario.scenario_file import as_toml_values, load_scenario, parse_value
from .measures import ONE_NIGHT, InputNotes, RunMeasure
from .samples import sample_costs, sample_schedule

MAX_RUNS = 100_000


@dataclass(frozen=True)
class SweepGrid:
    """A scenario, the values of its varied keys, the number of seeds, and what plays them."""

    scenario: Scenario
    varied: dict[str, list[Any]]
    seeds: int
    costs: Costs = field(default_factory=Costs)
    algorithm: ResolvedAlgorithm = field(default_factory=lambda: resolve(None))
    measure: RunMeasure = ONE_NIGHT

    @property
    def custom_code(self) -> list[str]:
        """The user's own code that takes part."""
        return custom_code_of(self.costs, self.algorithm)

    def combinations(self) -> Iterator[dict[str, Any]]:
        """Each way to give every varied key one of its values."""
        for values in itertools.product(*self.varied.values()):
            yield dict(zip(self.varied, values, strict=True))

    def runs(self) -> list[dict[str, Any]]:
        """The keys of each run. All combinations get the same seeds, and differ in nothing else."""
        seeds = range(self.scenario.seed, self.scenario.seed + self.seeds)
        return [{**keys, "seed": seed} for keys in self.combinations() for seed in seeds]

    def nights(self) -> Iterator[tuple[dict[str, Any], Night]]:
        """Each combination, and its night with the first seed. Raises `InputError`."""
        for keys in self.combinations():
            scenario = load_scenario(self.scenario, keys)
            yield keys, prepare(scenario, self.costs, algorithm=self.algorithm)


def check_grid(grid: SweepGrid, broker: str) -> InputNotes:
    """Work out every combination's inputs, so that a bad one stops the sweep before it starts."""
    if (runs := math.prod(map(len, grid.varied.values())) * grid.seeds) > MAX_RUNS:
        raise InputError(f"the grid has {runs:,} runs; the limit is {MAX_RUNS:,}")
    if grid.scenario.seed + grid.seeds - 1 > MAX_SEED:
        raise InputError(f"`seeds` {grid.seeds} goes past the largest seed, {MAX_SEED}")
    if grid.costs.network is not None and "game.alpha" in grid.varied:
        raise InputError("`vary` cannot take game.alpha: costs.network replaces what it weighs")
    synthetic: set[str] = set()
    warnings: set[str] = set()
    for keys in grid.combinations():
        try:
            scenario = load_scenario(grid.scenario, keys)
            notes = grid.measure.check(scenario, broker, grid.costs, grid.algorithm)
        except InputError as error:
            raise InputError(f"with {described(keys)}: {error}" if keys else str(error)) from None
        synthetic.update(notes.synthetic)
        warnings.update(notes.warnings)
    return InputNotes(sorted(synthetic), sorted(warnings))


def inputs_of(grid: SweepGrid) -> dict[str, object]:
    """All that the runs depend on, for the sweep's identity."""
    return {
        "varied": list(grid.varied),
        "scenarios": [load_scenario(grid.scenario, keys) for keys in grid.combinations()],
        "seeds": grid.seeds,
        "measure": grid.measure.name,
        "algorithm": grid.algorithm,
        "costs": grid.costs,
        "samples": list(_samples(grid)),
    }


def _samples(grid: SweepGrid) -> Iterator[bytes]:
    if not grid.algorithm.is_built_in:
        yield sample_schedule(load_scenario(grid.scenario, grid.runs()[0]), grid.algorithm)
    elif grid.custom_code:
        # Each seed has its own stays, and so its own starts for a private cost to price.
        for keys in grid.combinations() if grid.costs.private is None else grid.runs():
            yield sample_costs(load_scenario(grid.scenario, keys), grid.costs)


def checked_varied(vary: object) -> dict[str, list[Any]]:
    """Each key's values as the list that TOML would give. Raises `InputError`."""
    if not isinstance(vary, Mapping):
        raise InputError('`vary` must map keys to values, such as {"fleet.count": [5, 10]}')
    varied: dict[str, list[Any]] = {}
    for key, given in cast("Mapping[object, Any]", vary).items():
        if not isinstance(key, str) or not key:
            raise InputError(f'`vary` needs keys such as "fleet.count", not {key!r}')
        if key == "seed":
            raise InputError("`vary` cannot take seed: use `seeds`, and set seed to the first")
        varied[key] = [respelled_value(Scenario, key, value) for value in _listed(given)]
        if not varied[key]:
            raise InputError(f"`vary` needs a list of values for {key}, not {given!r}")
        if len({as_cell(value) for value in varied[key]}) < len(varied[key]):
            raise InputError(f"`vary` {key} lists a value twice")
    return varied


def parse_varied(options: Iterable[str]) -> dict[str, list[Any]]:
    """KEY=V1,V2 options as the command line gives them."""
    varied: dict[str, list[Any]] = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        values = _values(text)
        if not key or not values or "" in values:
            raise InputError(f"--vary needs KEY=V1,V2, such as fleet.count=5,10, not {option!r}")
        if key in varied:
            raise InputError(f"--vary names {key} twice: list all its values in one")
        varied[key] = values
    return varied


def as_cell(value: object) -> Cell:
    """A key's value as a table holds it: lists and tables become JSON."""
    if isinstance(value, str | int | float):
        return value
    return json.dumps(value, default=str) if isinstance(value, list | dict) else str(value)


def described(keys: dict[str, Any]) -> str:
    """Such as "fleet.count=5, protocol.mode=unicast"."""
    return ", ".join(f"{key}={as_cell(value)}" for key, value in keys.items())


def _listed(values: Any) -> list[Any]:
    """Empty for text and tables, which are single values, and for a set, which has no order."""
    if isinstance(values, str | bytes | Mapping | Set) or not np.iterable(values):
        return []
    return as_toml_values(list(itertools.islice(values, MAX_RUNS + 1)))


def _values(text: str) -> list[Any]:
    # As a TOML array first, so that commas inside lists, tables and quotes do not split.
    if isinstance(values := parse_value(f"[{text}]"), list):
        return cast("list[Any]", values)
    return [parse_value(part) for part in text.split(",")]
