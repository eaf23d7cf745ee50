"""`evswarm transformer` and `evswarm ev`."""

import os
import re
import socket
from collections import Counter
from pathlib import Path
from typing import Annotated

from ...agents._logs import log
from ...agents._mqtt.address import Address
from ...errors import InputError
from ...protocol._limits import MAX_EVS
from .._scenario.keys.values import checked_name
from .._scenario.scenario import Scenario
from . import options as o

_CONNECT_TIMEOUT_S = 5.0


def transformer(
    broker: o.BrokerUrl,
    scenario: o.ScenarioFile = None,
    settings: o.Overrides = None,
    algorithm: o.AlgorithmName = None,
    out: o.Out = None,
    live: Annotated[
        bool, o.option("live", "Serve on the wall clock, day after day, until stopped.")
    ] = False,
    time_scale: Annotated[
        float | None, o.option("time-scale", "With --live: 900 makes a night pass in a minute.")
    ] = None,
    connect_timeout_s: o.ConnectTimeout = _CONNECT_TIMEOUT_S,
    swarm_folder: Annotated[
        Path | None, o.option("swarm-folder", "Private to deploy/lead.sh.", hidden=True)
    ] = None,
    credentials: o.Login = o.ANONYMOUS,
    _logs: o.Logs = None,
) -> None:
    """Run a transformer alone. Restarted with the same --out, it resumes.

    Example: evswarm transformer --broker mqtt://127.0.0.1:1883 --set fleet.count=3 --out runs/a
    """
    from ...agents._loop import run_sync
    from .._report.files import write_run
    from .._results.account import require_agreement
    from .._scenario.night import prepare
    from .._store.folder import new_folder, open_folder
    from .._world.compose import check_swarm
    from .._world.lone_transformer import serve_night
    from .summary import print_summary

    address = Address.parse(broker, credentials)
    if time_scale is not None:
        if not live:
            raise InputError("--time-scale needs --live")
        settings = [*(settings or ()), f"live.time_scale={time_scale}"]
    loaded = o.scenario_from(scenario, settings)
    if live:
        from .._service.live_transformer import serve_live

        out = out or Path("runs", "live")
        return run_sync(serve_live(loaded, address, out, connect_timeout_s, algorithm))
    night, out = prepare(loaded, algorithm=algorithm, with_evs=False), out or new_folder("night")
    if swarm_folder is not None:
        check_swarm(swarm_folder, night)
    with open_folder(out, resumable=True) as folder:
        result = run_sync(serve_night(night, address, folder, connect_timeout_s))
        write_run(folder, night, result)
    return print_summary(require_agreement(result), out)


def ev(
    broker: o.BrokerUrl,
    scenario: o.ScenarioFile = None,
    ids: Annotated[
        list[str] | None,
        o.option(
            "id",
            "An EV to host; {hostname} is this host's name. Repeatable. Default: the fleet.",
            metavar="ID",
        ),
    ] = None,
    count: Annotated[
        int | None, o.option("count", "Host ID-1 to ID-N instead of ID.", min=1, max=MAX_EVS)
    ] = None,
    part: Annotated[
        str | None,
        o.option("part", "Share those EVs among N programs, and host part K.", metavar="K/N"),
    ] = None,
    live: Annotated[
        bool, o.option("live", "Come and go every night, for a transformer run with --live.")
    ] = False,
    settings: o.Overrides = None,
    algorithm: o.AlgorithmName = None,
    connect_timeout_s: o.ConnectTimeout = _CONNECT_TIMEOUT_S,
    credentials: o.Login = o.ANONYMOUS,
    _logs: o.Logs = None,
) -> None:
    """Run one EV, or many, each with its own connection.

    Example: evswarm ev --broker mqtt://127.0.0.1:1883 --id car --count 3
    """
    from ...agents._loop import run_sync
    from .._world.lone_evs import drive_evs

    address = Address.parse(broker, credentials)
    hosted = _expanded(ids or ["ev"], count) if ids or count else None
    loaded = o.scenario_from(scenario, settings)
    if part is not None:
        hosted = (hosted or _whole_fleet(loaded))[_every_nth(part)]
        if not hosted:
            return print(f"part {part} has no EV")
        log.info("hosting", part=part, ids=" ".join(hosted))
    if live:
        from .._service.commuter import commute

        return run_sync(commute(loaded, hosted, address, connect_timeout_s, algorithm))
    return run_sync(drive_evs(loaded, hosted, address, connect_timeout_s, algorithm))


def _whole_fleet(scenario: Scenario) -> list[str]:
    from .._scenario.clock import NightClock
    from .._scenario.coverage import dated
    from .._scenario.fleet import fleet_ids, night_ids

    if not scenario.fleet.replays_file:
        return fleet_ids(scenario.fleet)
    scenario, _ = dated(scenario)
    return night_ids(scenario, NightClock.of(scenario.night))


def _every_nth(part: str) -> slice:
    found = re.fullmatch(r"(\d{1,9})/(\d{1,9})", part)
    if not (found and 1 <= int(found[1]) <= int(found[2])):
        raise InputError(f"--part needs K/N with K from 1 to N, such as 2/4, not {part[:80]!r}")
    return slice(int(found[1]) - 1, None, int(found[2]))


def _expanded(ids: list[str], count: int | None) -> list[str]:
    hostname = os.environ.get("HOSTNAME") or socket.gethostname()
    ids = [ev_id.replace("{hostname}", hostname) for ev_id in ids]
    if count:
        ids = [f"{ev_id}-{number + 1}" for ev_id in ids for number in range(count)]
    if twice := [ev_id for ev_id, times in Counter(ids).items() if times > 1]:
        raise InputError(f"--id: duplicate id {twice[0]}")
    try:
        return [checked_name(ev_id) for ev_id in ids]
    except ValueError as error:
        raise InputError(f"--id: {error}") from None
