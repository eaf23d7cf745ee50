"""Plays studies into a folder, and picks up where an earlier attempt stopped."""

import contextlib
from collections.abc import Callable, Generator
from pathlib import Path

from ...errors import InputError
from .._batch.batch import Batch
from .._batch.journal import Journal
from .._report.files import write_findings
from .._results.findings import FINDINGS, Findings
from .._results.progress import announce
from .._scenario.scenario import Scenario
from .._store import released_digests
from .._store.folder import Folder, open_folder
from .legibility import legible


class StudyFolder:
    """The folder of one study, or that of "all", which has a folder for each study inside."""

    def __init__(self, folder: Folder, name: str, scenario: Scenario, full: bool) -> None:
        self._folder, self._name, self._scenario = folder, name, scenario
        self.journal = Journal(
            folder,
            "study",
            {"study": name, "full": full, "scenario": scenario},
            lambda: {"study": name, "full": full, "inputs": released_digests.of_study(scenario)},
        )

    def path_of(self, name: str) -> Path:
        """Where this study's files go."""
        return self._folder.path if name == self._name else self._folder.path / name

    def play(self, name: str, study: Callable[[Batch], Findings], jobs: int | None) -> Findings:
        """Play the runs of a study that are missing, and write its files unless it had finished."""
        with contextlib.ExitStack() as stack:
            alone = name == self._name
            folder = self._folder if alone else stack.enter_context(open_folder(self.path_of(name)))
            # Even if it had finished: only the study knows what custom code its runs depend on.
            findings = legible(study(Batch(jobs, journal=self.journal, name=name)))
            if self.journal.earlier(name) and _holds(folder, findings):
                announce(f"Skipping {name}, which had finished.")
                return findings
            write_findings(folder, findings, self._scenario)
        if not alone:
            self.journal.add(0, "finished", name)
        return findings


@contextlib.contextmanager
def open_study_folder(
    out: Path, name: str, scenario: Scenario, full: bool
) -> Generator[StudyFolder]:
    """Hold `out` for a study, or for "all". Its runs are kept there until the block has ended."""
    with open_folder(out, resumable=True) as folder:
        opened = StudyFolder(folder, name, scenario, full)
        if not opened.journal.resumed:
            announce(f"If stopped, the same command with --out {out} resumes.")
        try:
            yield opened
        except InputError:
            if not opened.journal.resumed:
                folder.clear()  # so that the corrected command is not refused
            raise
        if folder.staging.exists():
            folder.clear()


def _holds(folder: Folder, findings: Findings) -> bool:
    file = folder.path / FINDINGS
    return file.exists() and file.read_bytes().strip() == findings.model_dump_json().encode()
