"""One night boiled down to a row of a table."""

from collections.abc import Callable
from typing import NamedTuple

from ...agents._loop import run_sync
from ...agents._mqtt.address import Credentials
from ...errors import AlgorithmError, EvswarmError
from .._caveats import about
from .._results.account import negotiation_warnings, require_agreement
from .._results.result import Result
from .._results.street import street_columns
from .._results.table import Row
from .._scenario.algorithms import ResolvedAlgorithm
from .._scenario.costs import Costs
from .._scenario.night import Night, prepare
from .._scenario.scenario import Scenario
from .._world.run import play_night


class RunMeasure(NamedTuple):
    """What a sweep plays for each run. Rows that were kept under another `name` are refused."""

    name: str
    play: Callable[[Scenario, str, Credentials | None, Costs, ResolvedAlgorithm], Row]
    """From the run's scenario, the broker, its login, the costs and the algorithm."""


def measure_night(
    scenario: Scenario,
    broker: str = "memory",
    credentials: Credentials | None = None,
    costs: Costs | None = None,
    algorithm: ResolvedAlgorithm | None = None,
) -> Row:
    """Play a night, for the columns of a sweep. One that fails in memory gives a row too."""
    try:
        night = prepare(scenario, costs, algorithm=algorithm)
        result = require_agreement(run_sync(play_night(night, broker, credentials)))
    except AlgorithmError:
        raise  # a row could not keep its traceback
    except EvswarmError as error:
        if broker != "memory":
            raise  # the broker may come back, and the run is then worth resuming
        return {"status": "failed", "agreed": False, "error": str(error)}
    return night_row(night, result)


ONE_NIGHT = RunMeasure("night", measure_night)


def night_row(night: Night, result: Result) -> Row:
    """The columns of a night that has a result."""
    traffic, agreed, evs = result.signalling, result.comparison.agreed, len(night.vehicles)
    protocol, network = night.scenario.protocol, night.scenario.network
    varies = not night.algorithm.picks_starts
    may_go_amiss = varies or night.street or network.shared or protocol.mqtt_version == "5"
    warnings = about(result.warnings, "needs")
    if may_go_amiss:
        warnings += negotiation_warnings(result) + about(result.warnings, "low current")
    return {
        "status": result.status,
        "agreed": result.all_agreed,
        "evs": evs,
        "unresponsive": len(result.unresponsive),
        "rounds": result.rounds,
        "turns": result.turns,
        "negotiation_seconds": round(result.negotiation_seconds, 6),
        "published": traffic.published,
        "delivered": traffic.delivered,
        "messages": traffic.published + traffic.delivered,
        "lost": traffic.lost,
        "publish_bytes": traffic.publish_bytes,
        "publish_bytes_per_ev": traffic.publish_bytes / evs if evs else None,
        "total_bytes": traffic.total_bytes,
        "ip_bytes": traffic.ip_bytes,
        "ip_packets": traffic.ip_packets,
        "tls_bytes": traffic.tls_bytes,
        "ip_source": traffic.ip_source,
        **({"medium_bytes": traffic.medium_bytes} if network.shared else {}),
        "peak_load_kw": agreed.peak_load_kw,
        "peak_hot_spot_c": agreed.peak_hot_spot_c,
        "ageing_hours": agreed.ageing_hours,
        "log10_ageing_hours": agreed.log10_ageing_hours,
        "losses_kwh": agreed.losses_kwh,
        "hours_above_limits": agreed.overload and agreed.overload.normal.any,
        **(street_columns(agreed.street) if agreed.street else {}),
        "error": None,
        **({"warning": "; ".join(warnings) or None} if varies or warnings else {}),
    }
