"""One night, or one simulation, boiled down to a row of a table."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ...agents._loop import run_sync
from ...agents._mqtt.address import Credentials
from ...errors import AlgorithmError, EvswarmError, InputError
from .._caveats import about, apart_from
from .._results.account import negotiation_warnings, require_agreement
from .._results.outcome import Outcome
from .._results.result import Result
from .._results.street import street_columns
from .._results.table import Row
from .._results.traffic import Signalling
from .._scenario.algorithms import ResolvedAlgorithm
from .._scenario.costs import Costs
from .._scenario.night import Night, prepare
from .._scenario.scenario import Scenario
from .._scenario.simulation import prepare_simulation
from .._world.run import play_night
from .._world.simulate import NO_BROKER, play_simulation


class InputNotes(NamedTuple):
    """Which inputs are synthetic, and the warnings about them that hold for every seed."""

    synthetic: list[str]
    warnings: list[str]


class RunMeasure(NamedTuple):
    """What a sweep plays for each run. Rows that were kept under another `name` are refused."""

    name: str
    check: Callable[[Scenario, str, Costs, ResolvedAlgorithm], InputNotes]
    """Works out the inputs without playing them. Raises `InputError`."""
    play: Callable[[Scenario, str, Credentials | None, Costs, ResolvedAlgorithm], Row]
    """From the run's scenario, the broker, its login, the costs and the algorithm."""


def _check_night(
    scenario: Scenario, _: str, costs: Costs, algorithm: ResolvedAlgorithm
) -> InputNotes:
    night = prepare(scenario, costs, algorithm=algorithm)
    return InputNotes(night.synthetic, apart_from(night.warnings, "needs"))  # Each row has those.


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


ONE_NIGHT = RunMeasure("night", _check_night, measure_night)


def time_passing(days: int | None) -> RunMeasure:
    """A simulation of so many days, or of the scenario's one night."""
    name = f"simulation of {days or 'the night'}"
    return RunMeasure(name, partial(_check_simulation, days), partial(_measure_simulation, days))


def _check_simulation(
    days: int | None, scenario: Scenario, broker: str, costs: Costs, algorithm: ResolvedAlgorithm
) -> InputNotes:
    if costs != Costs():
        raise InputError("a simulation takes no custom costs: write an Algorithm instead")
    simulation = prepare_simulation(scenario, algorithm, days, with_messages=broker != NO_BROKER)
    return InputNotes(simulation.first_night.synthetic, simulation.warnings)


def _measure_simulation(
    days: int | None,
    scenario: Scenario,
    broker: str,
    credentials: Credentials | None,
    _: Costs,
    algorithm: ResolvedAlgorithm,
) -> Row:
    simulation = prepare_simulation(scenario, algorithm, days, with_messages=broker != NO_BROKER)
    known = set(simulation.warnings)
    result = run_sync(play_simulation(simulation, broker, credentials))
    settled = all(plan.status == "converged" for plan in result.plans)
    own = [
        warning for warning in apart_from(result.warnings, "heat", "street") if warning not in known
    ]
    cars = len({session.id for session in result.sessions})
    return {
        "agreed": settled and all(session.agreed for session in result.sessions),
        "sessions": len(result.sessions),
        "asked_kwh": result.asked_kwh,
        "delivered_kwh": result.delivered_kwh,
        "unmet_kwh": result.unmet_kwh,
        "replans": result.replans,
        "rounds": sum(plan.rounds for plan in result.plans),
        "negotiation_seconds": round(sum(plan.seconds for plan in result.plans), 6),
        **(_traffic_columns(result.signalling, cars) if result.signalling else {}),
        **_outcome_columns(result.outcome),
        "error": None,
        "warning": "; ".join(own) or None,
    }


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
        **_traffic_columns(traffic, evs),
        **({"medium_bytes": traffic.medium_bytes} if network.shared else {}),
        **_outcome_columns(agreed),
        **({"unmet_kwh": result.unmet_kwh} if night.algorithm.may_fall_short else {}),
        "error": None,
        **({"warning": "; ".join(warnings) or None} if varies or warnings else {}),
    }


def _traffic_columns(traffic: Signalling, evs: int) -> Row:
    return {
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
    }


def _outcome_columns(outcome: Outcome) -> Row:
    capped_hours = outcome.hours_above_limit_kw
    return {
        "peak_load_kw": outcome.peak_load_kw,
        "peak_hot_spot_c": outcome.peak_hot_spot_c,
        "ageing_hours": outcome.ageing_hours,
        "log10_ageing_hours": outcome.log10_ageing_hours,
        "losses_kwh": outcome.losses_kwh,
        "hours_above_limits": outcome.overload and outcome.overload.normal.any,
        **(street_columns(outcome.street) if outcome.street else {}),
        **({} if capped_hours is None else {"hours_above_limit_kw": capped_hours}),
    }
