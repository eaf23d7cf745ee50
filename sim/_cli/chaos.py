"""`evswarm chaos`."""

from collections import Counter
from collections.abc import Callable, Collection
from functools import partial
from typing import TYPE_CHECKING, Annotated

from ...errors import EvswarmError, during
from . import options as o

if TYPE_CHECKING:
    from .._chaos.live.schedules import NightVerdict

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
    from .._scenario.algorithms import resolve

    resolve(algorithm)  # a wrong name is reported once, and not for each seed
    failed: list[int] = []
    excused: list[Collection[str]] = []

    def report(_batch: int, verdicts: dict[int, "NightVerdict"]) -> None:
        for seed, (broken, excuses) in verdicts.items():
            if excuses:
                excused.append(excuses)
            if broken:
                failed.append(seed)
                print(f"seed {seed}: {'; '.join(broken)}", flush=True)

    seeds = range(first, first + runs)
    batches = [seeds[start : start + _BATCH] for start in range(0, runs, _BATCH)]
    play = partial(_play, partial(check_live if live else _check_night, algorithm=algorithm))
    for_each(play, batches, report, jobs=jobs, label="Playing")
    if live:
        print(
            f"In {len(excused):,} of {runs:,} nights, a car left short and the checks excused it."
        )
        causes = Counter(cause for excuses in excused for cause in excuses)
        for cause, nights in sorted(causes.items(), key=lambda each: (-each[1], each[0])):
            print(f"{nights:>7,}  {cause}")
    if failed:
        raise EvswarmError(f"{len(failed)} of {runs} fault schedules broke a promise")
    outcome = "kept every promise" if live else "ended in a sound agreement"
    print(f"All {runs:,} fault schedules {outcome}.")


def _check_night(seed: int, algorithm: str | None) -> "NightVerdict":
    from .._chaos.live.schedules import NightVerdict
    from .._chaos.night import check

    return NightVerdict(check(seed, algorithm=algorithm))


def _play(check: Callable[[int], "NightVerdict"], seeds: range) -> dict[int, "NightVerdict"]:
    verdicts: dict[int, NightVerdict] = {}
    for seed in seeds:
        with during(f"with seed {seed}"):
            verdicts[seed] = check(seed)
    return verdicts
