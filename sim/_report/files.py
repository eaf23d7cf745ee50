"""Every file that a finished night, year, sweep or study leaves in its folder."""

import contextlib
import csv
import io
from collections.abc import Iterable
from pathlib import Path

from ...errors import InputError
from ...protocol._wire.messages import BEST_RESPONSE
from .._readers.sources import paths_of
from .._results.findings import FINDINGS, Findings
from .._results.result import Result, schedule_columns, schedule_rows
from .._results.simulation import SIMULATION, SimulationResult, session_columns, session_rows
from .._results.table import csv_text, to_csv
from .._results.wording import custom_code_note
from .._scenario.fleet import DEFAULT_COUNT
from .._scenario.night import Night
from .._scenario.scenario import Scenario, file_of
from .._scenario.scenario_file import load_scenario, to_toml
from .._store.folder import SCENARIO, Folder, open_folder
from .night import night_page
from .page import REPORT, to_html
from .simulation import simulation_page
from .study import findings_page


def optional_folder(
    out: Path | None, *, resumable: bool = False
) -> contextlib.AbstractContextManager[Folder | None]:
    """Hold the folder `out` for one run, or nothing if there is none."""
    return contextlib.nullcontext() if out is None else open_folder(out, resumable=resumable)


def write_findings(
    folder: Folder, findings: Findings, scenario: Scenario | None, feeders: Iterable[Scenario] = ()
) -> None:
    """Publish NAME.csv, every figure, any scenario and, last, all the data as JSON.

    A district has no one scenario, but those of its `feeders`.
    """
    from .._plots.drawing import draw

    folder.write(f"{findings.name}.csv", to_csv(findings.rows))
    for figure in findings.figures:
        draw(figure, folder.staging)
    if scenario is not None:
        # A study fills in the keys that were left unset, so spelling them out would change it.
        toml = to_toml(scenario, with_defaults=False)
        _write_scenario(folder, toml, custom_code_note(findings.custom_code))
    folder.write(REPORT, to_html(findings_page(findings)))
    folder.write(FINDINGS, findings.model_dump_json() + "\n")
    folder.publish(FINDINGS, _files_read(feeders if scenario is None else [scenario]))


def write_run(folder: Folder, night: Night, result: Result, *, with_report: bool = True) -> None:
    """Publish the scenario, the schedule, the report and, last, the result."""
    _write_scenario(folder, to_toml(_resolved(night.scenario)), _how_to_repeat(result))
    folder.write("schedule.csv", _schedule_csv(night, result))
    if with_report:
        folder.write(REPORT, to_html(night_page(result, folder.trace)))
    folder.write("result.json", result.model_dump_json(indent=1) + "\n")
    folder.publish("result.json", _files_read([night.scenario]))


def write_simulation(folder: Folder, scenario: Scenario, result: SimulationResult) -> None:
    """Publish the scenario, the sessions, the report and, last, the result."""
    note = _how_to_repeat(result) + (
        "" if result.days is None else f" It played --days {result.days}."
    )
    _write_scenario(folder, to_toml(_resolved(scenario)), note.strip())
    rows = [row.values() for row in session_rows(result)]
    folder.write("simulated-sessions.csv", csv_text([session_columns(result), *rows]))
    folder.write(REPORT, to_html(simulation_page(result, folder.staging)))
    folder.write(SIMULATION, result.model_dump_json() + "\n")
    folder.publish(SIMULATION, _files_read([scenario]))


def _how_to_repeat(result: Result | SimulationResult) -> str:
    """What a saved scenario does not say of its run."""
    if result.custom_code or result.algorithm == BEST_RESPONSE:
        return custom_code_note(result.custom_code)
    return f"To repeat this run, add --algorithm {result.algorithm}."


def _files_read(scenarios: Iterable[Scenario]) -> set[Path]:
    """The scenarios' own files, and the data files that they name."""
    files = set[Path]()
    for scenario in scenarios:
        if own := file_of(scenario):
            files.add(own)
        for _, section in scenario:
            if data := getattr(section, "file", None):
                with contextlib.suppress(InputError):  # a transformer need not have the EVs' files
                    files.update(paths_of(data))
    return files


def _resolved(scenario: Scenario) -> Scenario:
    """With the defaults that depend on other keys spelled out too."""
    fleet = scenario.fleet
    if fleet.evs is not None or fleet.file:
        return scenario
    count = DEFAULT_COUNT if fleet.count is None else fleet.count
    return load_scenario(scenario, {"fleet.preset": fleet.preset or "t", "fleet.count": count})


def _write_scenario(folder: Folder, toml: str, note: str) -> None:
    folder.write(SCENARIO, f"# {note}\n{toml}" if note else toml)


def _schedule_csv(night: Night, result: Result) -> str:
    text = io.StringIO()
    writer = csv.DictWriter(text, schedule_columns(result), lineterminator="\n")
    writer.writeheader()
    writer.writerows(schedule_rows(result, lambda slot: night.clock.slot_start(slot).isoformat()))
    return text.getvalue()
