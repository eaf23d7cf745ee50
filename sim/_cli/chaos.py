"""`evswarm chaos`."""

from collections.abc import Callable
from functools import partial
from typing import Annotated

from ...errors import EvswarmError, InputError, during
from . import options as o

_BATCH = 100


def chaos(
    runs: Annotated[int, o.option("runs", "How many fault schedules to play.", min=1)] = 1_000,
    first: Annotated[int, o.option("first", "The seed of the first.", min=0)] = 0,
    algorithm: o.AlgorithmName = None,
    live: Annotated[
        bool, o.option("live", "Play nights of live mode, with a bridge, chargers and cars.")
    ] = False,
    jobs: o.Jobs = None,
) -> None:
    """Play seeded fault schedules in memory, and check that each ends in a sound agreement.

    With --live, check that every car leaves charged and that the transformer knows its load.

    Example: evswarm chaos --runs 200
    """
    from .._batch.parallel import for_each
    from .._chaos.live.schedules import check_live
    from .._chaos.night import check

    if live and algorithm:
        raise InputError("--live takes no --algorithm: live mode plays best response")
    failed: list[int] = []

    def report(_batch: int, broken_by_seed: dict[int, list[str]]) -> None:
        for seed, broken in broken_by_seed.items():
            failed.append(seed)
            print(f"seed {seed}: {'; '.join(broken)}", flush=True)

    seeds = range(first, first + runs)
    batches = [seeds[start : start + _BATCH] for start in range(0, runs, _BATCH)]
    play = partial(_play, check_live if live else partial(check, algorithm=algorithm))
    for_each(play, batches, report, jobs=jobs, label="Playing")
    if failed:
        raise EvswarmError(f"{len(failed)} of {runs} fault schedules broke a promise")
    outcome = "kept every promise" if live else "ended in a sound agreement"
    print(f"All {runs:,} fault schedules {outcome}.")


def _play(check: Callable[[int], list[str]], seeds: range) -> dict[int, list[str]]:
    """The promises that each of these seeds broke, if it broke any."""
    broken_by_seed: dict[int, list[str]] = {}
    for seed in seeds:
        with during(f"with seed {seed}"):
            if broken := check(seed):
                broken_by_seed[seed] = broken
    return broken_by_seed
