"""What the transformer of docker-compose.yml checks about the containers around it.

deploy/lead.sh describes the folder that they share.
"""

from pathlib import Path

from ...agents._mqtt.open_files import SPARE_FILES
from ...errors import InputError
from .._scenario.night import Night
from .._store.identity import identity, night_identity


def check_swarm(folder: Path, night: Night) -> None:
    """Raise `InputError` if the broker has no room for the night, or the EVs would play another."""
    _check_open_files(folder / "open-files", night.plan.expected)
    _check_inputs(folder / "inputs", night)


def _check_open_files(file: Path, evs: int) -> None:
    allowed = file.read_text(encoding="utf-8").strip() if file.exists() else ""
    if allowed.isdigit() and evs + SPARE_FILES > int(allowed):
        raise InputError(
            f"the broker needs {evs + SPARE_FILES} open files for {evs} EVs, and its host allows"
            f" {allowed}: use fewer EVs, or raise `nofile` in Docker's default-ulimits"
        )


def _check_inputs(file: Path, night: Night) -> None:
    """Compose keeps a running EV container when only the contents of a file have changed."""
    # A night's identity leaves out the links, which the EVs simulate.
    inputs = identity(
        {"night": night_identity(night), "links": night.scenario.network.model_dump()}
    )
    if not file.exists():
        file.write_text(inputs, encoding="utf-8")
    elif file.read_text(encoding="utf-8") != inputs:
        raise InputError(
            "EVs of an earlier swarm are still running, and the scenario or its files have changed"
            " since they read them: run `docker compose --profile firmware down`, and start again"
        )
