"""A year without a broker: its cost beside ACN-Sim's, and how it grows."""

import datetime as dt
import json
import math
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import psutil
from acn_sim_peer import ACN_MISSING, acn_sim_seconds
from fleets import scaled
from released import RELEASE, released, timed_then_and_now

import evswarm
from evswarm.sim._scenario.clock import NightClock
from evswarm.sim._scenario.fleet import stays

_MAXRSS_BYTES = 1 if sys.platform == "darwin" else 1024

_TIMED_YEAR = """
import hashlib, json, sys, time, evswarm
from evswarm.sim._year.play import play_year
keys = json.loads(sys.argv[1])
play_year(evswarm.load_scenario(None, keys | {"fleet.count": 1}), "best-response")
began = time.process_time()
year = play_year(evswarm.load_scenario(None, keys), "best-response")
print(time.process_time() - began, hashlib.sha256(year.load_kw.round(6).tobytes()).hexdigest())
"""

Keys = dict[str, object]


class Cost(NamedTuple):
    cpu_seconds: float
    peak_mb: float
    """Resident memory above that of the process once its imports are done."""
    nights: int


def against_acn_sim() -> Iterator[str]:
    scenario = evswarm.load_scenario(None, scaled(200))
    fleet = stays(scenario, NightClock.of(scenario.night))
    needs = [(ev.id, ev.arrival, ev.departure, ev.asked_kwh, ev.power_kw) for ev in fleet]
    year = min(_cost(scaled(200)) for _ in range(3))
    ours_s = year.cpu_seconds / year.nights
    # ACN-Sim searches for a rate only when the limit binds, so its cost depends on the limit.
    for name, share in (("the whole rating", 1), ("a third of the rating", 1 / 3)):
        if (theirs := acn_sim_seconds(needs, share * scenario.transformer.rated_kw, "edf")) is None:
            yield ACN_MISSING
            return
        theirs_s, _ = theirs
        yield (
            f"a night of 200 EVs: {1000 * ours_s:.1f} ms of CPU; ACN-Sim, limited to {name}:"
            f" {1000 * theirs_s:.0f} ms; {theirs_s / ours_s:.0f} times faster (target 60)"
        )


def against_the_release() -> Iterator[str]:
    before_s, now_s = timed_then_and_now(_TIMED_YEAR, scaled(200), repeats=2)
    yield (
        f"a year of 200 EVs: {now_s:.2f} s of CPU; {RELEASE}: {before_s:.2f} s;"
        f" {before_s / now_s:.1f} times faster (target 5)"
    )


def capacity_against_the_release() -> Iterator[str]:
    """The best of three, so that the loops are compiled, as on any run but an install's first."""

    def timed(env: dict[str, str] | None) -> tuple[float, float, object]:
        with tempfile.TemporaryDirectory() as out:
            command = [sys.executable, "-m", "evswarm", "capacity", "--out", out]
            began, began_cpu = time.perf_counter(), sum(os.times()[2:4])
            subprocess.run(command, env=env, check=True, capture_output=True)
            spent = time.perf_counter() - began, sum(os.times()[2:4]) - began_cpu
            rows = json.loads(Path(out, "findings.json").read_bytes())["rows"]
            return *spent, [(row["evs"], round(row["lifetime_years"], 6)) for row in rows]

    with released() as env:
        runs = [(timed(env), timed(None)) for _ in range(3)]
    before, now = (min(each, key=lambda run: run[0]) for each in zip(*runs, strict=True))
    assert before[2] == now[2], "the lifetimes have changed"
    yield (
        f"evswarm capacity: {now[0]:.1f} s ({now[1]:.1f} s of CPU); {RELEASE}: {before[0]:.1f} s"
        f" ({before[1]:.1f} s); {before[0] / now[0]:.1f} times faster (target 4)"
    )


def against_fleet_size() -> Iterator[str]:
    yield _growth("100 to 1,000 EVs", _cost(scaled(100)), _cost(scaled(1_000)))


def against_rows() -> Iterator[str]:
    """With no EVs, whose time would hide that of the file."""
    with tempfile.TemporaryDirectory() as folder:
        warm_up, few, many = (
            {"demand.file": _demand_file(Path(folder), days, minutes), "fleet.count": 0}
            for days, minutes in ((3, 30), (365, 10), (365, 1))
        )
        yield _growth("52,560 to 525,600 rows", _cost(few, warm_up), _cost(many, warm_up))


def _growth(what: str, small: Cost, large: Cost) -> str:
    return (
        f"a year, {what}: {small.cpu_seconds:.2f} to {large.cpu_seconds:.2f} s of CPU,"
        f" {large.cpu_seconds / small.cpu_seconds:.1f} times (target about 10);"
        f" {small.peak_mb:.0f} to {large.peak_mb:.0f} MB,"
        f" {large.peak_mb / small.peak_mb:.1f} times (target at most 10)"
    )


def _demand_file(folder: Path, days: int, step_minutes: int) -> str:
    path, first = folder / f"{days}-{step_minutes}.csv", dt.datetime(2019, 1, 1, tzinfo=dt.UTC)
    with path.open("w") as file:
        file.write("time,load_kw\n")
        for minute in range(0, days * 1_440, step_minutes):
            stamp = (first + dt.timedelta(minutes=minute)).isoformat()
            file.write(f"{stamp},{55 + 20 * math.sin(math.tau * minute / 1_440):.3f}\n")
    return str(path)


def _cost(keys: Keys, warm_up: Keys | None = None) -> Cost:
    # A fork of a fresh server has no cache to profit from, and no earlier peak of memory.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_play, keys, warm_up).result()


def _play(keys: Keys, warm_up: Keys | None) -> Cost:
    from evswarm.sim._year.play import play_year

    # The table library and the compiled loop are loaded on first use.
    play_year(evswarm.load_scenario(None, warm_up or {"fleet.count": 1}), "best-response")
    scenario = evswarm.load_scenario(None, keys)
    resident, began = psutil.Process().memory_info().rss, time.process_time()
    year = play_year(scenario, "best-response")
    seconds = time.process_time() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MAXRSS_BYTES
    return Cost(seconds, (peak - resident) / 1e6, len(year.dates))
