"""Plays a grid of nights, and picks up where an earlier attempt stopped."""

import functools
from pathlib import Path
from typing import Any

from ...agents._brokers.brokers import choose_broker
from ...agents._logs import log
from ...agents._mqtt.address import Credentials
from ...errors import InputError, during
from ...protocol._wire.messages import BEST_RESPONSE
from ...transformer._loading_limits import EMERGENCY
from .._batch.batch import Batch
from .._batch.journal import Journal
from .._plots.figure import Figure
from .._report.files import optional_folder, write_findings
from .._results.findings import Findings
from .._results.progress import announce
from .._results.table import Row
from .._results.wording import closing_notes, counted, hours_text
from .._scenario.night import Night
from .._scenario.scenario_file import anchored, load_scenario
from .._store import released_digests
from .._store.folder import Folder
from .._world.simulate import NO_BROKER
from .legibility import legible
from .measures import ONE_NIGHT, InputNotes
from .sweep_figures import clock_notes, sweep_figures
from .sweep_grid import SweepGrid, as_cell, check_grid, described, inputs_of


class SweepResult(Findings):
    """A grid of nights. Its table has a row for each run; docs/sweeps.md lists the columns."""

    algorithm: str = BEST_RESPONSE

    @property
    def errors(self) -> list[str]:
        """Why each run that failed did so."""
        return _errors(self.rows)

    def _headline(self) -> str:
        agreed = sum(bool(row["agreed"]) for row in self.rows)
        return f"{counted(len(self.rows), 'run')}, {agreed:,} agreed, {len(self.errors):,} failed"

    def _main_figures(self) -> list[Figure]:
        return [each for each in self.figures if each.name in ("messages", "ageing_hours")]


def run_sweep(
    grid: SweepGrid,
    out: Path | None,
    *,
    broker: str = "memory",
    credentials: Credentials | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> SweepResult:
    """Play the runs that `out` does not yet hold, and write the files there if it is given."""
    if broker != NO_BROKER or grid.measure == ONE_NIGHT:
        broker = choose_broker(broker)
    if scheduler and jobs:
        raise InputError("`jobs` cannot go with `scheduler`: the cluster has its own workers")
    if "://" in broker:
        if scheduler or (jobs or 1) > 1:
            raise InputError(
                "parallel runs on one broker would share a feeder: set `jobs` to 1, or `broker` to"
                " mosquitto, which starts one for each run"
            )
        jobs = 1
    caveats, runs = check_grid(grid, broker), grid.runs()
    with optional_folder(out, resumable=True) as folder:
        batch = Batch(jobs, scheduler, folder and _journal(folder, grid, broker), "sweep")
        play = functools.partial(_play, grid, broker, credentials)
        measured = batch.play(play, [anchored(keys) for keys in runs], "Sweep")
        rows = [
            {key: as_cell(value) for key, value in keys.items()} | row
            for keys, row in zip(runs, measured, strict=True)
        ]
        result = legible(_result(grid, caveats, rows, broker), clock_notes(broker))
        if folder:
            write_findings(folder, result, grid.scenario)
    return result


def _journal(folder: Folder, grid: SweepGrid, broker: str) -> Journal:
    """The runs that the folder holds of this sweep. Raises `InputError` if it holds other work."""

    def released() -> dict[str, object]:
        # Version 1's digest of the user's code cannot be repeated, so such runs are refused.
        if grid.custom_code or not grid.algorithm.is_named or grid.measure != ONE_NIGHT:
            return {}
        digest = released_digests.of_sweep(grid.nights(), grid.seeds, grid.algorithm.name)
        return {"grid": digest, "broker": broker}

    journal = Journal(folder, "sweep", inputs_of(grid) | {"broker": broker}, released)
    if not journal.resumed:
        runs, out = len(grid.runs()), folder.path
        announce(f"Runs: {runs:,}. If stopped, the same command with --out {out} resumes.")
    elif journal.is_of_version_1 and any(_has_unchecked_file(each) for _, each in grid.nights()):
        log.warning(
            "an earlier evswarm began this sweep, and did not record the files of the fleet, the"
            " prices or the street: start afresh if they have changed"
        )
    return journal


def _has_unchecked_file(night: Night) -> bool:
    scenario = night.scenario
    return any(keys and keys.file for keys in (scenario.fleet, scenario.prices, scenario.grid))


def _play(
    grid: SweepGrid, broker: str, credentials: Credentials | None, keys: dict[str, Any]
) -> Row:
    scenario = load_scenario(grid.scenario, keys)
    with during(f"with {described(keys)}"):
        return grid.measure.play(scenario, broker, credentials, grid.costs, grid.algorithm)


def _result(grid: SweepGrid, caveats: InputNotes, rows: list[Row], broker: str) -> SweepResult:
    agreed = sum(bool(row["agreed"]) for row in rows)
    summary = [f"{agreed:,} of {len(rows):,} runs ended with every EV in agreement."]
    summary += _overloads(rows)
    if errors := _errors(rows):
        summary.append(f"{len(errors):,} failed; the first: {errors[0]}.")
    if warnings := [row["warning"] for row in rows if row.get("warning")]:
        summary.append(f"{len(warnings):,} gave a warning; the first: {warnings[0]}.")
    of = "" if grid.algorithm.picks_starts else f" of {grid.algorithm.name}"
    return SweepResult(
        name="sweep",
        title=f"Sweep{of} over {', '.join([*grid.varied, 'seeds'])}",
        summary=summary + closing_notes(caveats.synthetic, grid.custom_code, caveats.warnings),
        rows=rows,
        figures=sweep_figures(grid, rows, broker, caveats.synthetic),
        custom_code=grid.custom_code,
        algorithm=grid.algorithm.name,
    )


def _overloads(rows: list[Row]) -> list[str]:
    def above(column: str, limit: float) -> list[float]:
        return [cell for row in rows if isinstance(cell := row.get(column), float) and cell > limit]

    sentences: list[str] = []
    if unmet_kwh := above("unmet_kwh", 0):
        sentences.append(
            f"In {len(unmet_kwh):,} some energy is unmet: up to {max(unmet_kwh):,.1f} kWh."
        )
    if hours := above("hours_above_limits", 0):
        sentences.append(
            f"In {len(hours):,} the transformer is above IEC 60076-7's limits for normal loading,"
            f" for up to {hours_text(max(hours))}."
        )
    if hours := above("hours_beyond_limits", 0):
        sentences.append(
            f"In {len(hours):,} the street is beyond its limits for up to {hours_text(max(hours))}."
        )
    if hours := above("hours_unsolved", 0):
        sentences.append(f"In {len(hours):,} the power flow does not converge in every slot.")
    if peaks_c := above("peak_hot_spot_c", EMERGENCY.hot_spot_c):
        sentences.append(
            f"In {len(peaks_c):,} the hot spot passes {EMERGENCY.hot_spot_c:g} °C and reaches up to"
            f" {max(peaks_c):,.0f} °C, so their ageing is beyond the model."
        )
    return sentences


def _errors(rows: list[Row]) -> list[str]:
    return [str(error) for row in rows if (error := row.get("error"))]
