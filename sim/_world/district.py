"""Many feeders on one broker.

A worker plays a group of whole feeders at the same time, each with its transformer and its EVs.
The next group gets a new worker, so a death costs only the feeders of one group.
"""

import asyncio
import contextlib
import io
import zlib
from collections import deque
from collections.abc import Callable
from functools import partial
from math import ceil
from typing import NamedTuple

from ...agents._brokers.brokers import choose_broker, open_broker
from ...agents._loop import all_of
from ...agents._mqtt.address import Address, Credentials
from ...agents._mqtt.open_files import allow_open_files
from ...errors import EvswarmError
from .._batch.cluster import check_reach, open_places
from .._batch.workers import Place, employ
from .._results.result import Result
from .._scenario.night import Night
from .run import check_broker, play_on

_GROUP_TIMEOUT_S = 6 * 3_600


class Played(NamedTuple):
    """A feeder's night, as a worker reports it."""

    result: Result
    trace: bytes
    """The text of its trace, compressed by zlib."""


Keep = Callable[[Night, Played | EvswarmError], None]


async def play_district(
    nights: list[Night],
    keep: Keep,
    *,
    broker: str | None,
    credentials: Credentials | None,
    processes: int,
    cluster: str | None,
    at_once: int,
) -> None:
    """Play each night once, and hand `keep` how it ended. A worker plays `at_once` of them."""
    broker = choose_broker(broker)
    for night in nights:
        check_broker(night, broker)
    async with contextlib.AsyncExitStack() as stack:
        places = await stack.enter_async_context(open_places(processes, cluster))
        size = min(at_once, ceil(len(nights) / len(places)))
        groups = [nights[first : first + size] for first in range(0, len(nights), size)]
        address = None
        if broker != "memory":
            most = sum(sorted(map(_connections, groups))[-len(places) :])
            address = await stack.enter_async_context(
                open_broker(broker, credentials, clients=most)
            )
            await check_reach(places, address)
        await _FeederGroups(groups, places, broker, address, keep).play()


def _connections(nights: list[Night]) -> int:
    return sum(len(night.vehicles) + 1 for night in nights)


class _FeederGroups:
    """Gives each place the next group, until none is left."""

    def __init__(
        self,
        groups: list[list[Night]],
        places: list[Place],
        broker: str,
        address: Address | None,
        keep: Keep,
    ) -> None:
        self._waiting, self._places, self._keep = deque(groups), list(places), keep
        self._play = partial(_play_group, broker, address)
        self._keeping = asyncio.Lock()

    async def play(self) -> None:
        await all_of(map(self._serve, self._places))

    async def _serve(self, place: Place) -> None:
        while self._waiting:
            group = self._waiting.popleft()
            endings = await self._report(place, group)
            died = [EvswarmError(f"its worker died ({place.name})")] * len(group)
            for night, ending in zip(group, endings or died, strict=True):
                async with self._keeping:  # in a thread, since this loop may be the broker's
                    await asyncio.to_thread(self._keep, night, ending)
            # A machine that is gone would fail every other group, and sooner than any could play.
            if endings is None and len(self._places) > 1:
                self._places.remove(place)
                return

    async def _report(self, place: Place, group: list[Night]) -> list[Played | EvswarmError] | None:
        reports: list[list[Played | EvswarmError] | None] = []
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_GROUP_TIMEOUT_S):
                remedy = "play each feeder with `evswarm run`"
                await employ(place, partial(self._play, group), reports.append, remedy)
        return reports[0]


async def _play_group(
    broker: str, address: Address | None, nights: list[Night]
) -> list[Played | EvswarmError]:
    if address:
        allow_open_files(_connections(nights))
    return await asyncio.gather(*(_play(night, broker, address) for night in nights))


async def _play(night: Night, broker: str, address: Address | None) -> Played | EvswarmError:
    trace = io.StringIO()
    try:
        result = await play_on(night, broker, address, trace)
    except EvswarmError as error:
        return error
    return Played(result, zlib.compress(trace.getvalue().encode(), level=1))
