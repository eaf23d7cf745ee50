"""A bridge's folder: its saved state, and the record of its finished sessions."""

import contextlib
import datetime as dt
import itertools
import json
import os
from collections.abc import Generator
from pathlib import Path
from zoneinfo import ZoneInfo

from ...agents._bridge.saved import BridgeSaved
from ...agents._bridge.site import Finished
from ...agents._logs import log
from ...agents._mqtt.host import new_token
from ...errors import InputError
from .._results.table import Row, csv_text
from .._store.saved import FileStore, UnreadableError, lock_folder, read_model, write_model
from .._store.writing import Writing

SAVED, SESSIONS = "bridge.json", "sessions.csv"
_MOST_FOLDERS = 100
_MOST_UNWRITTEN = 10_000
_TAIL_BYTES = 2**17


class BridgeFiles:
    """Implements `Records`. With no folder, nothing is kept. Times in the record are in `zone`."""

    def __init__(self, folder: Path | None, saved: BridgeSaved, zone: ZoneInfo) -> None:
        self.saved, self._folder, self._zone = saved, folder, zone
        self._writing = Writing()
        self._unwritten: list[Row] = []

    def save(self, saved: BridgeSaved) -> None:
        if self._folder:
            self._append(self._folder / SESSIONS)
            with self._writing.to(self._folder / SAVED):
                write_model(self._folder / SAVED, saved)

    def add(self, finished: Finished) -> None:
        row = _row(finished, self._zone)
        log.info("session", **row)
        if self._folder:
            self._unwritten = [*self._unwritten[-_MOST_UNWRITTEN:], row]
            self._append(self._folder / SESSIONS)

    def _append(self, path: Path) -> None:
        if not self._unwritten:
            return
        with self._writing.to(path), path.open("a+b", buffering=0) as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(max(size - _TAIL_BYTES, 0))
            tail = file.read(_TAIL_BYTES)
            # A crash between this and the next save finishes the same session twice.
            rows = [row for row in self._unwritten if str(row["session_id"]).encode() not in tail]
            lines = [row.values() for row in rows]
            text = csv_text(lines if size else [self._unwritten[0].keys(), *lines])
            data = (b"\r\n" if size and not tail.endswith(b"\n") else b"") + text.encode()
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                file.truncate(size)
                raise
            os.fsync(file.fileno())
            self._unwritten = []


@contextlib.contextmanager
def open_bridge_files(
    folder: Path | None, kind: str, feeder: str, serves: str, zone: ZoneInfo
) -> Generator[BridgeFiles]:
    """Hold a folder for one bridge. Without one, it takes its own under `runs`.

    `serves` names its chargers, and tells apart several bridges of one kind in one place.
    """
    with contextlib.ExitStack() as stack:
        try:
            choices = [folder] if folder else _usual_folders(kind, feeder, serves)
            held = next((each for each in choices if lock_folder(each, stack)), None)
            if held is None:
                raise InputError(
                    f"another bridge is using {folder or 'runs'}: choose another --state"
                )
            saved = read_bridge_saved(held, feeder)
            log.info("state", folder=str(held))
        except OSError as error:
            reason = f"cannot use {error.filename or folder}: {error.strerror}"
            if folder:
                raise InputError(reason) from None
            log.error("sessions are not kept", reason=f"{reason}: give --state")
            held = saved = None
        saved = saved or BridgeSaved(feeder=feeder, name=f"{kind}-{new_token():x}")
        saved.serves = serves
        files = BridgeFiles(held, saved, zone)
        if not (held and (held / SAVED).exists()):
            files.save(saved)
        yield files


def read_bridge_saved(folder: Path, feeder: str) -> BridgeSaved | None:
    """The state in a folder. A damaged one is set aside, since cars must charge all the same."""
    path = folder / SAVED
    remedy = "upgrade, or choose another --state"
    try:
        saved = read_model(FileStore(path), BridgeSaved, remedy)
    except UnreadableError as error:
        if error.is_from_later_version:
            raise InputError(f"{path} is from a later evswarm: {remedy}") from None
        names = (path.with_name(f"bridge-damaged-{n}.json") for n in itertools.count(1))
        aside = path.rename(next(name for name in names if not name.exists()))
        reason = (
            "it is damaged, so each car is given its whole need again, and wishes that were not "
            "retained on the broker are lost: set energies and departures again"
        )
        log.error("state set aside", to=str(aside), reason=reason)
        return None
    if saved and saved.feeder != feeder:
        raise InputError(f"{path} is for feeder {saved.feeder}: choose another --state")
    return saved


def _usual_folders(kind: str, feeder: str, serves: str) -> list[Path]:
    """Those that this bridge has used before come first."""
    suffixes = ["", *(f"~{n}" for n in range(2, _MOST_FOLDERS))]
    folders = [Path("runs", f"bridge-{kind}-{feeder}{suffix}") for suffix in suffixes]
    return sorted(folders, key=lambda each: _chargers_served(each) != serves)


def _chargers_served(folder: Path) -> object:
    """What the folder's last bridge served. Even a state that is partly damaged may tell."""
    try:
        return json.loads((folder / SAVED).read_bytes())["serves"]
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None


def _row(finished: Finished, zone: ZoneInfo) -> Row:
    """Under names by which `fleet.file` finds the stay, the energy delivered and the power."""
    session = finished.session

    def stamp(time_s: float) -> str:
        moment = dt.datetime.fromtimestamp(min(max(time_s, 0), 2**37), zone)
        return moment.isoformat(timespec="seconds")

    metered = session.count.metered
    return {
        "session_id": f"{finished.connector_id}-{session.token}",
        "charger": finished.connector_id,
        "arrival": stamp(session.plugged_s),
        "departure": stamp(finished.left_s),
        "planned_departure": stamp(session.departs_s),
        "requested_kwh": session.goal.energy_kwh,
        "delivered_kwh": round(session.count.delivered_wh / 1000, 4) if metered else None,
        "power_kw": (session.peak or session.goal.current).power_w / 1000,
        "why_short": finished.why_short,
    }
