"""One night's EVs, shared among workers."""

import asyncio
import contextlib
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from ...agents._loop import all_of
from ...agents._mqtt.address import Address
from ...agents._traffic import Tally
from ...protocol._machine import Note
from .._batch.workers import Place, employ
from .._results.wording import counted
from .fleet import Fleet

ONE_PROCESS = "set `processes` to 1, with no `cluster`"


class Shares:
    """Runs a fleet in workers, and adds their counts and notes to the run's when they end.

    A worker that dies is never replaced: its EVs would come back with none of their state.
    """

    def __init__(self, places: list[Place], tally: Tally, on_note: Callable[[Note], None]) -> None:
        self.deaths: list[str] = []
        """A warning for each worker that gave no report."""
        self._places, self._tally, self._on_note = places, tally, on_note

    async def run(self, fleet: Fleet, address: Address) -> None:
        """Deal out the EVs, and return when all have finished."""
        count = len(self._places)
        shares = (replace(fleet, vehicles=fleet.vehicles[first::count]) for first in range(count))
        await all_of(
            employ(
                place,
                partial(_drive, share, address),
                partial(self._keep, place, len(share.vehicles)),
                ONE_PROCESS,
            )
            for place, share in zip(self._places, shares, strict=True)
            if share.vehicles
        )

    def _keep(self, place: Place, evs: int, report: tuple[Tally, list[Note]] | None) -> None:
        if report is None:
            death = f"a worker died, and its traffic is not counted ({place.name},"
            self.deaths.append(f"{death} with {counted(evs, 'EV')})")
            self._on_note(Note("fault", {"what": self.deaths[-1], "ev": None}))
            return
        self._tally.add(report[0])
        for note in report[1]:
            self._on_note(note)


async def _drive(fleet: Fleet, address: Address) -> tuple[Tally, list[Note]]:
    tally, notes = Tally(), list[Note]()
    with contextlib.suppress(asyncio.CancelledError):
        await fleet.run(address, tally, notes.append, fleet.protocol.broker_timeout_s)
    return tally, notes
