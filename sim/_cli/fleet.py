"""`evswarm fleet`."""

from collections import Counter

import typer

from ...agents._link import Link
from ...agents._logs import log
from ...errors import InputError
from ...protocol._wire.messages import BEST_RESPONSE
from .._scenario.clock import NightClock
from .._scenario.conditions import tariff
from .._scenario.costs import Costs
from .._scenario.coverage import dated
from .._scenario.fleet import session_warnings, unmet_warnings
from .._scenario.street import cables_count
from .._scenario.vehicles import Vehicle, vehicles
from . import options as o


def fleet(
    scenario: o.ScenarioFile = None,
    settings: o.Overrides = None,
    algorithm: o.AlgorithmName = None,
    _logs: o.Logs = None,
) -> None:
    """Print a line for each EV of the night, with the options that make the C agent play it.

    Example: evswarm fleet --set fleet.count=3
    """
    loaded, _ = dated(o.scenario_from(scenario, settings))
    protocol, clock = loaded.protocol, NightClock.of(loaded.night)
    if algorithm not in (None, BEST_RESPONSE):
        raise InputError(f"the C agent plays only {BEST_RESPONSE}, so it cannot take --algorithm")
    if protocol.encoding not in ("json", "compact"):
        raise InputError(f"the C agent cannot read protocol.encoding {protocol.encoding}")
    # Its house and phases need no option: the transformer has them from the same scenario.
    if cables_count(loaded):
        raise InputError("the C agent does not play with the cables of [grid]: set game.alpha = 1")
    evs = vehicles(loaded, clock, tariff(loaded, clock), Costs())
    if beyond := Counter(what for ev in evs for what in _beyond_the_c_agent(ev)):
        what, count = beyond.most_common(1)[0]
        raise InputError(f"the C agent has no {what}, which {count} of these EVs need")
    for warning in session_warnings(loaded, [clock]) + unmet_warnings(ev.unmet_kwh for ev in evs):
        log.warning(warning)
    if (protocol.qos, protocol.mqtt_version) != (1, "3.1.1"):
        log.warning("the C agent keeps to MQTT 3.1.1 and QoS 1")
    for ev in evs:
        need = ev.need
        typer.echo(
            f"--id {ev.id} --arrival {need.arrival} --departure {need.departure}"
            f" --slots {need.slots} --power-w {need.power_w} --feeder {protocol.feeder}"
            f" --fallback-after-s {protocol.fallback_after_s:g}"
        )


def _beyond_the_c_agent(ev: Vehicle) -> list[str]:
    needs = {
        "price list": any(ev.need.private_cost or ()),
        "taper or exact energy": bool(ev.need.last_w),
        "simulated link": ev.link != Link(),
    }
    return [what for what, needed in needs.items() if needed]
