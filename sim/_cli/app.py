"""The commands, and what their errors look like."""

import re
import sys
from collections.abc import Iterator, Mapping
from functools import cache, partial
from importlib import import_module
from importlib.util import find_spec
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ...errors import AlgorithmError, EvswarmError, InputError, traceback_of

# Each command's module. Only the one that is asked for is imported, so that an EV starts quickly.
_COMMANDS = {
    "run": "run",
    "simulate": "simulate",
    "district": "district",
    "report": "report",
    "inspect": "inspect",
    "sweep": "sweep",
    "study": "study",
    "watch": "watch",
    "charge": "charge",
    "credentials": "credentials",
    "transformer": "roles",
    "ev": "roles",
    "fleet": "fleet",
    "serve": "serve",
    "year": "year",
    "capacity": "year",
    "chaos": "chaos",
    "conformance": "conformance",
    "spec": "conformance",
}
_BRIDGES = {
    "ocpp": "bridge_ocpp",
    "openevse": "bridge_mqtt",
    "goe": "bridge_mqtt",
    "custom": "bridge_custom",
}

_ARGUMENT = re.compile(
    "`(algorithm|broker|cluster|days|hot_spot_c|jobs|lifetime_years|most_evs|out|policy|processes"
    "|scheduler|seeds|username|vary)`"
)


def _show_flags_bare(parameters: list[Any]) -> list[Any]:
    """typer would show a flag as `--live <bool>`, as if it took a value."""
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _show_flags_bare(super().get_params(ctx))


class _Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _show_flags_bare(super().get_params(ctx))


def _built(name: str, module: str) -> Any:
    from .options import with_shared_options

    alone = typer.Typer(add_completion=False)
    function = getattr(import_module(f".{module}", __package__), name)
    alone.command(cls=_Command)(with_shared_options(function))
    return typer.main.get_command(alone)


def _bridge() -> Any:
    from .bridge import bridge

    parent = typer.Typer()
    parent.add_typer(bridge, cls=_Group)
    group: Any = typer.main.get_group(parent).commands["bridge"]
    for name, module in _BRIDGES.items():
        group.add_command(_built(name, module))
    return group


class _CommandsOnDemand(Mapping[str, Any]):
    def __init__(self) -> None:
        builders = {name: partial(_built, name, module) for name, module in _COMMANDS.items()}
        builders |= {"bridge": partial(_bridge)}
        self._builders = {name: cache(build) for name, build in builders.items()}

    def __getitem__(self, name: str) -> Any:
        return self._builders[name]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._builders)

    def __len__(self) -> int:
        return len(self._builders)


class _Program(_Group):
    def __init__(self, **settings: Any) -> None:
        settings["commands"] = _CommandsOnDemand()
        super().__init__(**settings)


app = typer.Typer(
    name="evswarm",
    cls=_Program,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        typer.echo(f"evswarm {version('evswarm')}")
        raise typer.Exit


@app.callback()
def evswarm(
    _: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Electric vehicles that agree over MQTT on charging times that spare their transformer.

    Example: evswarm run
    """


def _message_of(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    # Errors that Python callers also get name an argument as `most_evs`: here, --most-evs.
    return _ARGUMENT.sub(lambda found: "--" + found[1].replace("_", "-"), str(error))


def _name_missing_library(error: ModuleNotFoundError) -> int:
    if (library := (error.name or "evswarm").partition(".")[0]) == "evswarm":
        raise error
    print(
        f"error: this needs {library}, which is not installed. A small install or image has only"
        " what a plain night needs. `pip install .` gives everything, as does EV_IMAGE=full under"
        " Compose.",
        file=sys.stderr,
    )
    return 2


def run_command_line() -> int:
    """The exit status: 0 for success, 2 for bad input, 1 otherwise."""
    try:
        app(prog_name="evswarm")
    except SystemExit as ending:
        if ending.code == 130:  # how typer reports a signal
            raise KeyboardInterrupt from None
        return ending.code if isinstance(ending.code, int) else 1
    except ModuleNotFoundError as error:
        return _name_missing_library(error)
    except (EvswarmError, OSError) as error:
        if isinstance(error.__cause__, ModuleNotFoundError) and not find_spec("numba"):
            return _name_missing_library(error.__cause__)  # a user's algorithm, in a small install
        if isinstance(error, AlgorithmError) and (traceback := traceback_of(error)):
            print(traceback, file=sys.stderr)
        print(f"error: {_message_of(error)}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    return 0
