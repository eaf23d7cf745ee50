"""`evswarm conformance` and `evswarm spec`."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from ...agents._mqtt.address import Address
from ...errors import InputError
from ...protocol._limits import MAX_SLOTS
from .._conformance.verdicts import Verdict
from .._scenario.keys.values import checked_name
from . import options as o

# One check sends a load that is a slot too long, and that must still be a message.
_LONGEST_NIGHT = MAX_SLOTS - 1
_LONGEST_WAIT_S = 86_400


def conformance(
    broker: o.BrokerUrl,
    feeder: Annotated[
        str, o.option("feeder", "A feeder that no transformer serves.", metavar="NAME")
    ] = "main",
    ev_id: Annotated[
        str | None, o.option("id", "The agent to check. Default: the only one.", metavar="ID")
    ] = None,
    arrival: Annotated[
        int | None, o.option("arrival", "The agent's first slot. Default: inferred.", min=0)
    ] = None,
    departure: Annotated[
        int | None,
        o.option("departure", "The slot by which it must finish.", min=1, max=_LONGEST_NIGHT),
    ] = None,
    night_slots: Annotated[
        int, o.option("night-slots", "Slots in the nights played.", min=2, max=_LONGEST_NIGHT)
    ] = 48,
    relay_port: Annotated[
        int | None,
        o.option(
            "relay-port",
            "Relay this loopback port to the broker. An agent that connects through it is also"
            " checked for reconnection and its last will.",
            min=1,
            max=65_535,
        ),
    ] = None,
    timeout_s: Annotated[float, o.option("timeout-s", "How long an answer may take.")] = 5.0,
    wait_s: Annotated[float, o.option("wait-s", "How long to wait for the agent at first.")] = 60.0,
    credentials: o.Login = o.ANONYMOUS,
) -> None:
    """Play the transformer against one agent, and say which rules of the protocol it keeps.

    Example: evswarm conformance --broker mqtt://127.0.0.1:1883 --arrival 2 --departure 28
    """
    from ...agents._loop import run_sync
    from .._conformance.examination import examine
    from .._conformance.examiner import CheckOptions

    for flag, name in (("--feeder", feeder), ("--id", ev_id)):
        try:
            if name is not None:
                checked_name(name)
        except ValueError as error:
            raise InputError(f"{flag}: {error}") from None
    for flag, seconds in (("--timeout-s", timeout_s), ("--wait-s", wait_s)):
        if not 0 < seconds <= _LONGEST_WAIT_S:
            raise InputError(f"{flag} must be above 0 and at most {_LONGEST_WAIT_S}")
    address = Address.parse(broker, credentials).of(feeder)
    stay, night_slots = _stay(arrival, departure), max(night_slots, departure or 0)
    settings = CheckOptions(feeder, ev_id, stay, night_slots, relay_port, timeout_s, wait_s)
    if relay_port:
        typer.echo(f"Connect the agent to 127.0.0.1:{relay_port}.", err=True)
    counts = Counter(verdict.outcome for verdict in run_sync(examine(address, settings, _print)))
    print(f"{counts['pass']} passed, {counts['fail']} failed, {counts['not checked']} not checked")
    if counts["fail"]:
        raise typer.Exit(1)


def spec(out: Annotated[Path, o.option("out", "Folder for the files.", metavar="DIR")]) -> None:
    """Write the protocol's JSON Schemas, AsyncAPI document and test vectors.

    Example: evswarm spec --out docs/spec
    """
    from .._spec.files import spec_files
    from .._store.saved import write_atomically

    try:
        out.mkdir(parents=True, exist_ok=True)
        for name, text in spec_files().items():
            write_atomically(out / name, text)
            print(out / name)
    except OSError as error:
        raise InputError(f"--out: cannot write to {out}: {error.strerror}") from None


def _stay(arrival: int | None, departure: int | None) -> tuple[int, int] | None:
    if arrival is None and departure is None:
        return None
    if arrival is None or departure is None:
        raise InputError("give both --arrival and --departure, or neither")
    if arrival >= departure:
        raise InputError("--departure must be after --arrival")
    return arrival, departure


def _print(verdict: Verdict) -> None:
    outcome = "FAIL" if verdict.outcome == "fail" else verdict.outcome
    print(f"{outcome:<12} {verdict.rule:<20} {verdict.reason}", flush=True)
