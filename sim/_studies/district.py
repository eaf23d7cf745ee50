"""Plays a district's feeders, and picks up where an earlier attempt stopped."""

import shutil
import zlib
from collections.abc import Callable, Coroutine
from functools import partial
from pathlib import Path
from typing import Any

from ...agents._brokers.brokers import choose_broker
from ...agents._loop import run_sync
from ...agents._mqtt.address import Credentials
from ...errors import EvswarmError, InputError
from ...protocol._limits import MAX_FEEDERS, NAME_RULE, is_name
from .._batch.batch import Batch
from .._batch.journal import Journal
from .._report.files import optional_folder, write_findings, write_run
from .._results.account import require_agreement
from .._results.progress import progress_bar
from .._results.result import load_result
from .._scenario.algorithms import ResolvedAlgorithm
from .._scenario.keys.negotiation import ProtocolKeys
from .._scenario.night import Night, prepare
from .._scenario.scenario import Scenario, file_of
from .._scenario.scenario_file import load_scenario, reseeded
from .._store.folder import NIGHTS, Folder, open_folder
from .._world.district import Keep, Played, play_district
from .district_summary import DistrictResult, FeederSummary, summarise_district, summarise_feeder
from .samples import sample_schedule, schedule_of


def prepare_feeders(
    scenarios: list[Scenario], copies: int, algorithm: ResolvedAlgorithm | None
) -> list[Night]:
    """A night for each copy of each scenario, on a feeder of its own. Raises `InputError`."""
    if (count := len(scenarios) * copies) > MAX_FEEDERS:
        raise InputError(f"that makes {count:,} feeders; the limit is {MAX_FEEDERS:,}")
    nights: dict[str, Night] = {}
    for scenario in scenarios:
        stem, file = scenario.protocol.feeder, file_of(scenario)
        if file and stem == ProtocolKeys().feeder:
            stem = file.stem
        for number, copy in enumerate(reseeded(scenario, copies), start=1):
            name = f"{stem}-{number}" if copies > 1 else stem
            if not is_name(name):
                raise InputError(
                    f"{name!r} cannot name a feeder ({NAME_RULE}): set protocol.feeder"
                )
            if name.lower() in nights:  # some file systems ignore a folder's case
                raise InputError(f"two feeders are named {name}: give each its own protocol.feeder")
            try:
                named = load_scenario(copy, {"protocol.feeder": name})
                nights[name.lower()] = prepare(named, algorithm=algorithm)
            except InputError as error:
                raise InputError(f"feeder {name}: {error}") from error.__cause__
    return list(nights.values())


def run_district(
    nights: list[Night],
    out: Path | None,
    *,
    broker: str | None,
    credentials: Credentials | None,
    processes: int,
    cluster: str | None,
    at_once: int,
) -> DistrictResult:
    """Play the feeders that `out` does not yet hold, and write the files there if it is given."""
    broker = choose_broker(broker)
    play = partial(
        play_district,
        broker=broker,
        credentials=credentials,
        processes=processes,
        cluster=cluster,
        at_once=at_once,
    )
    with optional_folder(out, resumable=True) as folder:
        batch = Batch(journal=folder and _journal(folder, nights, broker), name="district")
        pool = _FeederPool(folder, play)
        kept = batch.play_on(
            pool.play, nights, FeederSummary, is_intact=partial(_has_files, folder)
        )
        endings = [
            kept.get(n) or pool.failures[night.plan.feeder] for n, night in enumerate(nights)
        ]
        result = summarise_district(nights, endings)
        if folder:
            write_findings(folder, result, None, (night.scenario for night in nights))
    return result


class _FeederPool:
    """Plays feeders for a batch, and writes each one's files as its night ends."""

    def __init__(
        self, folder: Folder | None, play: Callable[[list[Night], Keep], Coroutine[Any, Any, None]]
    ) -> None:
        self.failures: dict[str, EvswarmError] = {}
        """By the feeder's name. The batch keeps no row of these, so resuming plays them again."""
        self._folder, self._play = folder, play

    def play(self, nights: list[Night], keep: Callable[[int, FeederSummary], None]) -> None:
        if self._folder:
            # An earlier attempt may have written a feeder's files without keeping its row.
            for night in nights:
                shutil.rmtree(_folder_of(self._folder, night), ignore_errors=True)
        places = {night.plan.feeder: place for place, night in enumerate(nights)}
        with progress_bar("Feeders", len(nights), transient=True) as advance:

            def on_end(night: Night, ending: Played | EvswarmError) -> None:
                try:
                    keep(places[night.plan.feeder], self._concluded(night, ending))
                except EvswarmError as error:
                    self.failures[night.plan.feeder] = error
                advance(1)

            run_sync(self._play(nights, on_end))

    def _concluded(self, night: Night, ending: Played | EvswarmError) -> FeederSummary:
        """Write a feeder's files, and sum it up. Raises `EvswarmError` if its night failed."""
        if isinstance(ending, EvswarmError):
            raise ending
        if self._folder:
            with open_folder(_folder_of(self._folder, night)) as own:
                own.trace.write_bytes(zlib.decompress(ending.trace))
                write_run(own, night, ending.result, with_report=False)
        return summarise_feeder(night, require_agreement(ending.result))


def _journal(folder: Folder, nights: list[Night], broker: str) -> Journal:
    """The feeders that the folder holds of this district. Raises `InputError` for other work."""
    scenarios, algorithm = [night.scenario for night in nights], nights[0].algorithm
    inputs = {"scenarios": scenarios, "algorithm": algorithm, "broker": broker}
    journal = Journal(folder, "district", inputs)
    # Even if it stays empty, this folder takes the place of an earlier district's.
    (folder.staging / NIGHTS).mkdir(exist_ok=True)
    # The user's code may read a file that has changed. A feeder that has not been played might
    # crash this process, so the sample is one that has.
    kept = (nights[entry.run] for entry in journal.earlier("district/0"))
    played = next((night for night in kept if _has_files(folder, night)), None)
    if played and not algorithm.is_built_in:
        earlier = schedule_of(load_result(_folder_of(folder, played)))
        if sample_schedule(played.scenario, algorithm) != earlier:
            raise journal.refusal()
    return journal


def _folder_of(folder: Folder, night: Night) -> Path:
    return folder.staging / NIGHTS / night.plan.feeder


def _has_files(folder: Folder | None, night: Night) -> bool:
    return folder is not None and (_folder_of(folder, night) / "result.json").exists()
