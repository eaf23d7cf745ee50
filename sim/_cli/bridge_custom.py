"""`evswarm bridge custom`."""

from typing import Annotated

import typer

from ...agents._chargers.polled import poll
from .._service.chargers import own_chargers
from . import options as o
from .bridge import BridgeOptions


def custom(
    kind: Annotated[
        str,
        typer.Argument(
            metavar="CLASS", help="Your subclass of evswarm.Charger: module:Class or file.py:Class."
        ),
    ],
    named: Annotated[
        list[str],
        o.option("charger", "Its class is given the address. Repeatable.", metavar="ID=ADDRESS"),
    ],
    bridge: BridgeOptions,
) -> None:
    """Bridge a kind of charger that you have written a class for.

    Example: evswarm bridge custom box.py:Box --charger garage=192.0.2.7 --broker mqtt://127.0.0.1
    """
    from .._service.bridging import Driver

    chargers = own_chargers(kind, named)
    bridge.run(Driver("custom", " ".join(sorted(chargers)), lambda events: poll(chargers, events)))
