"""A simulation's cost beside ACN-Sim's and against its length, and its counts beside live's."""

import asyncio
import json
import signal
import subprocess
import sys
import tempfile
import time
from asyncio import StreamReader, StreamWriter
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from acn_sim_peer import ACN_MISSING, acn_sim_seconds
from fleets import scaled

import evswarm
from evswarm.agents._brokers.brokers import open_broker
from evswarm.agents._loop import run_sync
from evswarm.agents._traffic import Direction, PacketCounter, Tally
from evswarm.sim._results.signalling import signalling_of

_TIME_SCALE = 450


def _timed(keys: dict[str, object], **arguments: object) -> tuple[float, evswarm.SimulationResult]:
    scenario, began = evswarm.load_scenario(None, keys), time.process_time()
    result = evswarm.simulate(scenario, **arguments)
    return time.process_time() - began, result


def against_acn_sim() -> Iterator[str]:
    """A week of 200 cars a night under least laxity first, with no other demand."""
    _timed({"fleet.count": 1}, algorithm="llf", broker="memory")  # This loads the libraries.
    for limit_kw in (600, 200):
        keys = scaled(200) | {"demand.kw": [0] * 30, "transformer.limit_kw": limit_kw}
        seconds = {}
        for broker in ("none", "memory"):
            runs = [_timed(keys, algorithm="llf", days=7, broker=broker) for _ in range(3)]
            seconds[broker], week = min(each for each, _ in runs), runs[0][1]
        stays = [(s.id, s.arrival, s.departure, s.asked_kwh, s.power_kw) for s in week.sessions]
        if (theirs := acn_sim_seconds(stays, limit_kw, "llf")) is None:
            yield ACN_MISSING
            return
        theirs_s, theirs_kwh = theirs
        yield (
            f"a week of 200 cars under {limit_kw} kW: ACN-Sim {theirs_s:.1f} s of CPU for"
            f" {theirs_kwh:,.0f} kWh; for {week.delivered_kwh:,.0f} kWh, no broker"
            f" {seconds['none']:.2f} s, {theirs_s / seconds['none']:.1f} times faster (target 10);"
            f" in memory {seconds['memory']:.2f} s, {theirs_s / seconds['memory']:.1f} (target 1)"
        )


def against_days() -> Iterator[str]:
    _timed({"fleet.count": 1}, broker="memory")
    for broker in ("none", "memory"):
        short_s, long_s = (_timed({}, days=days, broker=broker)[0] for days in (30, 300))
        yield (
            f"20 cars, broker {broker}: 30 days {short_s:.1f} s of CPU, 300 days {long_s:.1f} s;"
            f" {long_s / short_s:.1f} times (target about 10)"
        )


def against_live_mode() -> Iterator[str]:
    """The default night, in real programs on Mosquitto and on a sped-up clock."""
    _, simulation = _timed({}, days=1, broker="memory")
    live, counted = signalling_of(run_sync(_live_night())), simulation.signalling
    for name in ("published", "delivered", "publish_bytes"):
        theirs, ours = getattr(live, name), getattr(counted, name)
        yield f"{name}: live {theirs:,}, simulated {ours:,}; {ours / theirs - 1:+.1%} (target 10%)"


async def _live_night() -> Tally:
    tally = Tally()
    async with open_broker("mosquitto") as broker:

        async def pump(reader: StreamReader, writer: StreamWriter, direction: Direction) -> None:
            counter = PacketCounter(tally, direction)
            while data := await reader.read(2**16):
                counter.feed(data)
                writer.write(data)
            writer.close()

        async def relay(reader: StreamReader, writer: StreamWriter) -> None:
            back, forth = await asyncio.open_connection(broker.host, broker.port)
            pumps = pump(reader, forth, "published"), pump(back, writer, "delivered")
            await asyncio.gather(*pumps, return_exceptions=True)

        async with await asyncio.start_server(relay, broker.host, 0) as server:
            url = f"mqtt://{broker.host}:{server.sockets[0].getsockname()[1]}"
            await asyncio.to_thread(_run_live_programs, url)
    return tally


def _run_live_programs(url: str) -> None:
    common = ["--live", f"--broker={url}", "--set=fleet.exact_energy=true", "--log-format=json"]
    command, events = [sys.executable, "-m", "evswarm"], Counter[str]()
    with tempfile.TemporaryDirectory() as out:
        evs = subprocess.Popen([*command, "ev", *common], stderr=subprocess.PIPE, text=True)
        evs.stderr.readline()
        arguments = ["transformer", *common, f"--time-scale={_TIME_SCALE}", "--out", Path(out, "a")]
        transformer = subprocess.Popen([*command, *arguments], stderr=subprocess.DEVNULL)
        try:
            for line in evs.stderr:
                events[json.loads(line)["event"]] += 1
                if events["unplugged"] and events["unplugged"] == events["plugged in"]:
                    break
        finally:
            for process in (evs, transformer):
                process.send_signal(signal.SIGINT)
                process.wait(30)
