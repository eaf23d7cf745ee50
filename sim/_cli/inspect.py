"""`evswarm inspect`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from . import options as o


def inspect(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A file of data, a zip or a folder.")
    ],
    more: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="More of the same series.")
    ] = None,
    section: Annotated[
        Literal["demand", "ambient", "prices", "fleet"] | None,
        o.option("as", "Read it exactly as a run would. Default: as all that it seems to hold."),
    ] = None,
    scenario: Annotated[
        Path | None, o.option("scenario", "Take the keys from this TOML file.", metavar="FILE")
    ] = None,
    settings: o.Overrides = None,
) -> None:
    """Show how a file of demand, temperature, prices or charging sessions is understood.

    Example: evswarm inspect meter.csv --set demand.unit=kWh
    """
    from .._report.inspection import StoppedError, inspect_file

    try:
        lines = inspect_file([file, *(more or ())], o.scenario_from(scenario, settings), section)
    except StoppedError as error:
        typer.echo("\n".join(error.lines))
        raise
    typer.echo("\n".join(lines))
