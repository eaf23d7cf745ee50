"""Runs a bridge for one kind of charger, with its files."""

import contextlib
from collections.abc import Callable, Coroutine
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...agents._chargers.bridge import Bridge, BridgeSettings
from ...agents._chargers.connector import Events
from ...agents._mqtt.address import Address
from ...agents._mqtt.open_files import allow_open_files
from ...errors import InputError
from .bridge_files import open_bridge_files

_MOST_CONNECTIONS = 2000


@dataclass(frozen=True)
class Driver:
    """A kind of charger, the ones of it that are served, and the job of serving them."""

    kind: str
    serves: str
    run: Callable[[Events], Coroutine[Any, Any, None]]


async def run_bridge(
    driver: Driver, settings: BridgeSettings, address: Address, feeder: str, state: Path | None
) -> None:
    """Serve until cancelled, from the state saved in `state` or in the usual folder."""
    with contextlib.suppress(InputError):  # few sites need that many
        allow_open_files(_MOST_CONNECTIONS)
    zone = settings.defaults.zone
    with open_bridge_files(state, driver.kind, feeder, driver.serves, zone) as files:
        bridge = Bridge(address, settings, files)
        await bridge.run(driver.run(bridge))
