"""ACN-Sim under one of its sorting policies. It runs in an environment of its own.

It reads the stays as JSON, and prints the least CPU seconds of the simulation alone, and the kWh
that it delivered.
"""

import datetime as dt
import json
import sys
import time
from typing import Any

from acnportal import acnsim, algorithms

_VOLTS, _SLOT_MINUTES, _ENOUGH_S = 230, 30, 1.0
_POLICIES = {"edf": algorithms.earliest_deadline_first, "llf": algorithms.least_laxity_first}


def simulate(stays: list[list[Any]], limit_kw: float, policy: str) -> tuple[float, float]:
    network, events = acnsim.ChargingNetwork(), acnsim.EventQueue()
    for number, (name, arrival, departure, kwh, power_kw) in enumerate(stays):
        if name not in network.station_ids:
            network.register_evse(acnsim.EVSE(name, max_rate=1000 * power_kw / _VOLTS), _VOLTS, 0)
        ev = acnsim.EV(arrival, departure, kwh, name, str(number), acnsim.Battery(kwh, 0, power_kw))
        events.add_event(acnsim.PluginEvent(arrival, ev))
    network.add_constraint(acnsim.Current(network.station_ids), 1000 * limit_kw / _VOLTS, "feeder")
    scheduler = algorithms.SortedSchedulingAlgo(_POLICIES[policy])
    start = dt.datetime(2019, 1, 15, 17, tzinfo=dt.UTC)
    simulator = acnsim.Simulator(network, scheduler, events, start, _SLOT_MINUTES, verbose=False)
    began = time.process_time()
    simulator.run()
    seconds = time.process_time() - began
    assert acnsim.proportion_of_energy_delivered(simulator) > 0.99
    return seconds, acnsim.total_energy_delivered(simulator)


if __name__ == "__main__":
    job = json.load(sys.stdin)
    runs: list[tuple[float, float]] = []
    while sum(seconds for seconds, _ in runs) < _ENOUGH_S:
        runs.append(simulate(**job))
    print(*min(runs))
