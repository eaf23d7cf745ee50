"""Samples of what a user's code returns, which show a change in a file or a library it uses."""

import contextlib

import numpy as np

from ...agents._loop import run_sync
from ...errors import EvswarmError
from .._results.result import Result
from .._scenario.algorithms import ResolvedAlgorithm
from .._scenario.costs import Costs
from .._scenario.night import prepare
from .._scenario.scenario import Scenario
from .._world.run import play_night

_SAMPLE_LOADS = 32


def sample_costs(scenario: Scenario, costs: Costs) -> bytes:
    """Each EV's private cost of each start, and the network's of loads that span this night's."""
    night = prepare(scenario, costs)
    values = [cost for ev in night.vehicles for cost in ev.need.private_cost or ()]
    if costs.network is not None:
        plan, fleet_kw = night.plan, sum(ev.need.power_w for ev in night.vehicles) / 1000
        demand_kw = np.concatenate([np.array(plan.exogenous_w) / 1000, plan.rules.tail_kw])
        # Each slot meets each share of the fleet once, beside other shares in the other slots.
        steps = np.add.outer(np.arange(_SAMPLE_LOADS), np.arange(len(demand_kw)) ** 2)
        for shares in steps % _SAMPLE_LOADS / (_SAMPLE_LOADS - 1):
            # A cost need not be defined at a load that the EVs never try.
            with contextlib.suppress(Exception), np.errstate(all="ignore"):
                load_kw = demand_kw + fleet_kw * shares
                values += np.ravel(costs.network(load_kw[None])).astype(np.float64).tolist()
    return np.array(values, dtype=np.float64).tobytes()


def sample_schedule(scenario: Scenario, algorithm: ResolvedAlgorithm) -> bytes:
    """The algorithm's schedule for this night, or nothing if the night fails."""
    try:
        return schedule_of(run_sync(play_night(prepare(scenario, algorithm=algorithm), "memory")))
    except EvswarmError:  # the run itself reports the failure
        return b""


def schedule_of(result: Result) -> bytes:
    """The sample that `sample_schedule` gives for the night of this result."""
    return repr((result.rounds, [charge.profile_kw for charge in result.schedule])).encode()
