"""`make bench`, or `make bench ARGS="bytes waves"` for some. Each prints figures beside targets."""

import os
import sys

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import containers
import footprint
import night
import scale
import signalling
import simulation
import street
import turn_rate
import year

BENCHMARKS = {
    "start": scale.default_run,
    "bytes": signalling.bytes_ratio,
    "waves": signalling.waves_ratio,
    "real": signalling.waves_on_a_broker,
    "turns": turn_rate.against_other_stacks,
    "growth": turn_rate.against_fleet_size,
    "trace": scale.trace_memory,
    "swarm": scale.ten_thousand,
    "costs": scale.costs,
    "most": scale.most,
    "district": scale.district,
    "crowd": scale.ten_thousand_in_waves,
    "memory": night.against_the_release,
    "footprint": footprint.each_kind_of_ev,
    "ev": footprint.start_against_the_release,
    "compose": containers.time_and_memory,
    "year": year.against_acn_sim,
    "loop": year.against_the_release,
    "capacity": year.capacity_against_the_release,
    "evs": year.against_fleet_size,
    "rows": year.against_rows,
    "street": street.year_against_its_flows,
    "week": simulation.against_acn_sim,
    "days": simulation.against_days,
    "live": simulation.against_live_mode,
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(f"no benchmark {unknown.pop()}; there are {', '.join(BENCHMARKS)}")
for name in sys.argv[1:] or BENCHMARKS:
    for line in BENCHMARKS[name]():
        print(f"{name:8} {line}", flush=True)
