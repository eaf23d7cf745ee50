"""A folder of outputs that is never half written and never loses an earlier run."""

import contextlib
import datetime as dt
import glob
import itertools
import json
import os
import shutil
from collections.abc import Collection, Generator
from pathlib import Path

from ...agents._logs import log
from ...errors import InputError, naming_full_disk
from .saved import lock_folder, write_atomically

STATE = "state.json"
SCENARIO = "scenario.toml"
NIGHTS = "nights"
"""A district's folder of folders, one for each feeder."""

_STAGING = ".unfinished"
_PREFIX = "evswarm-"
"""It goes before an output's name when a file of the user's has that name."""
_INPUT_SUFFIXES = (".toml", ".csv")
"""Users write scenarios and tables too, so such a name alone does not mark an output."""
_WRITTEN_WITH = {
    "result.json": (SCENARIO, "schedule.csv", "trace.jsonl"),
    "simulation.json": (SCENARIO, "simulated-sessions.csv"),
}
"""The other outputs of a run, by the name of its result. Findings list their own."""


class Folder:
    """Files are written in `staging`, and `publish` moves them into `path`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.staging = path / _STAGING
        self.trace = self.staging / "trace.jsonl"

    def write(self, name: str, text: str) -> None:
        write_atomically(self.staging / name, text)

    def clear(self) -> None:
        shutil.rmtree(self.staging)
        self.staging.mkdir()

    def set_aside(self) -> Path:
        """Move an unfinished run into a folder of its own, and return that."""
        earlier = _fresh(self.path / "earlier")
        self.staging.rename(earlier / _STAGING)
        self.staging.mkdir()
        return earlier

    def publish(self, last: str, inputs: Collection[Path] = ()) -> None:
        """Move the staged files into place, and the files of an earlier run out of their way.

        `last` appears after the other files, so that it marks a complete run. The run's `inputs`
        and the user's other files stay where they are: an output then takes another name.
        """
        files = [file for file in self.staging.iterdir() if file.suffix != ".partial"]
        names = [file.name for file in files if file.name != STATE]
        names.sort(key=lambda name: name == last)
        earlier = [name for name in reversed(names) if not _may_be_users(self.path / name)]
        if last != "report.html":
            # A run of another kind leaves other files, which must not mix with these.
            earlier += self._earlier_run()
        self._move_aside([output_in(self.path, name) for name in dict.fromkeys(earlier)], inputs)
        for name in names:
            target = self.path / name
            while os.path.lexists(target):
                target = target.with_name(_PREFIX + target.name)
            if target.name != name:
                log.warning(f"your {name} stays", output=str(target))
            (self.staging / name).rename(target)
        shutil.rmtree(self.staging)

    def _move_aside(self, outputs: list[Path], inputs: Collection[Path]) -> None:
        """Move an earlier run's outputs to a new folder, and copy those that are inputs now."""
        read = {each for path in map(Path.resolve, inputs) for each in (path, *path.parents)}
        present = [path for path in outputs if path.exists()]
        if moving := [path for path in present if path.resolve() not in read]:
            earlier = _fresh(self.path / "earlier")
            for path in present:
                if path not in moving and path.is_file():
                    shutil.copy(path, earlier)
            for path in moving:
                path.rename(earlier / path.name)
            log.warning("earlier run moved", to=str(earlier))

    def _earlier_run(self) -> list[str]:
        """The names of the outputs of the run that this folder holds."""
        names = ["year.json"]
        is_live = (self.path / "live.json").exists()  # its result belongs with its saved state
        for result, others in _WRITTEN_WITH.items():
            with contextlib.suppress(OSError):
                if b'"evswarm_version"' in (self.path / result).read_bytes() and not is_live:
                    names += [result, *others]
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            findings = json.loads((self.path / "findings.json").read_bytes())
            stems = [figure["name"] for figure in findings["figures"]]
            names += ["findings.json", f"{findings['name']}.csv"]
            names.append(NIGHTS if findings["name"] == "district" else SCENARIO)
            names += [f"{stem}.{kind}" for stem in stems for kind in ("png", "svg")]
        return [name for name in names if Path(name).name == name]


def _may_be_users(path: Path) -> bool:
    """Whether something with an output's name could as well be the user's own."""
    if path.is_dir():  # a district's has only a folder of results for each feeder
        return any(
            not each.is_dir() or (any(each.iterdir()) and not (each / "result.json").exists())
            for each in path.iterdir()
        )
    return path.suffix in _INPUT_SUFFIXES


def output_in(folder: Path, name: str) -> Path:
    """Where a finished run has this output, which is elsewhere if a user's file had its name."""
    renamed = folder.glob(f"{_PREFIX}*{glob.escape(name)}")
    candidates = [path for path in renamed if path.name.replace(_PREFIX, "") == name]
    return max(candidates, key=lambda path: len(path.name), default=folder / name)


@contextlib.contextmanager
def open_folder(path: Path, *, resumable: bool = False) -> Generator[Folder]:
    """Hold a folder for one run. Unfinished files are kept only beside a saved state."""
    folder = Folder(path)
    with contextlib.ExitStack() as stack:
        try:
            if not lock_folder(path, stack):
                raise InputError(f"another evswarm is writing to {path}: choose another --out")
            if not resumable and (folder.staging / STATE).exists():
                raise InputError(f"{path} holds an unfinished run: choose another --out")
            folder.staging.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot write to {path}: {error.strerror}") from None
        if not resumable:
            folder.clear()
        stack.callback(_discard, folder)
        with naming_full_disk(path):
            yield folder


def new_folder(kind: str) -> Path:
    """A name under `runs/` that no other run has."""
    stamp = f"{dt.datetime.now().astimezone():%Y%m%d-%H%M%S}"
    names = (f"{kind}-{stamp}" + (f"-{n}" if n > 1 else "") for n in itertools.count(1))
    return next(path for path in (Path("runs", name) for name in names) if not path.exists())


def _discard(folder: Folder) -> None:
    if (folder.staging / STATE).exists():
        return
    shutil.rmtree(folder.staging, ignore_errors=True)
    with contextlib.suppress(OSError):
        folder.path.rmdir()  # only if the run left it empty


def _fresh(stem: Path) -> Path:
    paths = (stem.with_name(f"{stem.name}-{n}") for n in itertools.count(1))
    path = next(path for path in paths if not path.exists())
    path.mkdir()
    return path
