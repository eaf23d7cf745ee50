"""Options that several commands share. Each has an EVSWARM_ environment variable."""

import inspect
import os
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import typer

from ...agents._logs import LogFormat, log_to
from ...agents._mqtt.address import Credentials
from .._scenario.scenario import Scenario
from .._scenario.scenario_file import load_scenario, parse_overrides


class Shared(NamedTuple):
    """Marks a parameter that stands for all the options of `build`, and receives its result."""

    build: Callable[..., object]


def with_shared_options(command: Callable[..., object]) -> Callable[..., object]:
    """The command as typer needs it: its own options, then those of each `Shared` parameter."""
    options: list[inspect.Parameter] = []
    builders: dict[str, Callable[..., object]] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        match getattr(parameter.annotation, "__metadata__", None):
            case [Shared(build)]:
                builders[name] = with_shared_options(build)
            case _:
                options.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
    shared = {name: inspect.signature(build).parameters for name, build in builders.items()}
    options += [each for parameters in shared.values() for each in parameters.values()]

    def run(**given: Any) -> object:
        for name, build in builders.items():
            given[name] = build(**{each: given.pop(each) for each in shared[name]})
        return command(**given)

    run.__name__, run.__doc__ = command.__name__, command.__doc__
    run.__annotations__ = {each.name: each.annotation for each in options}
    vars(run)["__signature__"] = inspect.Signature(options)
    return run


def option(name: str, help_text: str, **more: Any) -> Any:
    """The flag --NAME, with its variable EVSWARM_NAME."""
    variable = "EVSWARM_" + name.upper().replace("-", "_")
    return typer.Option(f"--{name}", envvar=variable, help=help_text, **more)


def _secure(name: str, help_text: str, metavar: str = "FILE") -> Any:
    return option(name, help_text, metavar=metavar, rich_help_panel="Broker security")


def _logs(name: str, help_text: str) -> Any:
    return option(name, help_text, rich_help_panel="Logs")


ScenarioFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="SCENARIO",
        envvar="EVSWARM_SCENARIO",
        help="A TOML file. Every key has a default.",
        show_default=False,
    ),
]
Overrides = Annotated[
    list[str] | None, option("set", "Set a scenario key. Repeat it for more.", metavar="KEY=VALUE")
]
Out = Annotated[
    Path | None,
    option("out", "Folder for the outputs. Default: a new one in runs/.", metavar="DIR"),
]
BrokerUrl = Annotated[
    str, option("broker", "mqtt://HOST:PORT or mqtts://HOST:PORT.", metavar="URL")
]
ConnectTimeout = Annotated[
    float,
    option("connect-timeout-s", "Keep trying to reach the broker for this long at first.", min=0),
]
AlgorithmName = Annotated[
    str | None,
    option(
        "algorithm",
        "best-response (the default), gan, shinwari, admm, central, plug-and-charge, edf, llf, or"
        " your own as module:Class or file.py:Class.",
        metavar="A",
    ),
]
AnyBroker = Annotated[
    str | None,
    option(
        "broker",
        "memory, embedded, mosquitto or a URL. Default: Mosquitto if it is installed.",
        metavar="B",
    ),
]
Cluster = Annotated[
    str | None,
    option(
        "cluster",
        "A Dask scheduler. Each of its workers then starts --processes processes.",
        metavar="ADDRESS",
    ),
]
Jobs = Annotated[
    int | None,
    option("jobs", "Processes to use. Default: one for each core.", metavar="N", min=1, max=256),
]


def scenario_from(file: Path | None, settings: list[str] | None) -> Scenario:
    """The scenario in a file, or the default one, with each `--set` applied."""
    return load_scenario(file, parse_overrides(settings or ()))


def login_to(broker: str | None, credentials: Credentials) -> Credentials | None:
    """The credentials, if the broker is a URL. Their variables may be set for other commands."""
    return credentials if "://" in (broker or "") else None


def start_logs(
    log_format: Annotated[
        LogFormat, _logs("log-format", "auto is console on a terminal, and json elsewhere.")
    ] = "auto",
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"],
        _logs("log-level", "The least serious events to log."),
    ] = "info",
) -> None:
    """Send the logs to standard error."""
    log_to(sys.stderr, log_format, log_level)


def _credentials_from(
    username: Annotated[
        str | None,
        _secure(
            "username", "MQTT user. Its password is EVSWARM_PASSWORD or in --password-file.", "USER"
        ),
    ] = None,
    password_file: Annotated[
        str | None, _secure("password-file", "A file that holds the password.")
    ] = None,
    ca_file: Annotated[
        str | None, _secure("ca-file", "Trust this CA instead of the system's.")
    ] = None,
    cert_file: Annotated[str | None, _secure("cert-file", "A client certificate.")] = None,
    key_file: Annotated[str | None, _secure("key-file", "The client certificate's key.")] = None,
) -> Credentials:
    # No option takes the password itself, because process lists would show it.
    password = os.environ.get("EVSWARM_PASSWORD")
    return Credentials(username, password, password_file, ca_file, cert_file, key_file)


Logs = Annotated[None, Shared(start_logs)]
Login = Annotated[Credentials, Shared(_credentials_from)]
ANONYMOUS = Credentials()
