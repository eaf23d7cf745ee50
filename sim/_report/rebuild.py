"""Reports from the files that earlier runs left."""

from collections.abc import Sequence
from pathlib import Path

from pydantic import ValidationError

from ...errors import InputError
from .._readers.text import read_text
from .._results.findings import FINDINGS, Findings
from .._results.result import Result, load_result
from .._results.simulation import SIMULATION, load_simulation
from .comparison import comparison_page
from .link import link_text
from .night import night_page
from .page import Page
from .simulation import simulation_page
from .study import findings_page

_MAX_RUNS = 24
_MAX_FINDINGS_BYTES = 256 * 2**20


def page_of(folders: Sequence[Path]) -> Page:
    """The report of one output folder, or the comparison of several runs."""
    if len(folders) > _MAX_RUNS:
        raise InputError(f"a report compares at most {_MAX_RUNS} runs; for more, use evswarm sweep")
    if len(folders) > 1:
        for folder in folders:
            if (folder / SIMULATION).exists():
                raise InputError(f"only nights can be compared, and {folder} holds a simulation")
            if (folder / FINDINGS).exists() and not (folder / "result.json").exists():
                raise InputError(
                    f"only nights can be compared, and {folder} holds a sweep, a study or a year:"
                    " give it alone to rebuild its report"
                )
        unique = len({folder.name for folder in folders}) == len(folders)
        names = [folder.name if unique and folder.name else str(folder) for folder in folders]
        runs, links = dict[str, Result](), dict[str, str]()
        for name, path in zip(names, folders, strict=True):
            runs[name] = load_result(path)
            links[name] = link_text(path if path.is_dir() else path.parent, runs[name])
        return comparison_page(runs, links)
    (folder,) = folders
    if (folder / "result.json").exists():
        return night_page(load_result(folder), folder / "trace.jsonl")
    if (folder / SIMULATION).exists():
        return simulation_page(load_simulation(folder), folder)
    if not (folder / FINDINGS).exists():
        raise InputError(f"{folder} is not a folder with a result.json or a {FINDINGS}")
    try:
        findings = Findings.model_validate_json(read_text(folder / FINDINGS, _MAX_FINDINGS_BYTES))
    except ValidationError as error:
        raise InputError(f"cannot read {folder / FINDINGS}: {error.errors()[0]['msg']}") from None
    return findings_page(findings)
