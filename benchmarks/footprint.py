"""What an EV costs in memory and in start-up, for each way to run one. It needs Linux."""

import contextlib
import os
import queue
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import paho.mqtt.client as mqtt
import psutil
from released import RELEASE, released

from evswarm.agents._brokers.brokers import find_mosquitto, free_port

_FIRMWARE = Path(__file__).parents[1] / "examples/firmware"
_EVSWARM = [sys.executable, "-m", "evswarm"]
_TIMEOUT_S = 120
_LIBRARIES = """
import sys
sys.modules["rich"] = None  # as evswarm keeps it from structlog
import cbor2, numpy, paho.mqtt.client, structlog, typer, uvloop
from pydantic import BaseModel, TypeAdapter
print(flush=True)
input()
"""


def each_kind_of_ev() -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        # As in the images, all bytecode is there before the start that is timed.
        env = {**os.environ, "PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        subprocess.run(["make", "-s", "-C", _FIRMWARE, f"BUILD={folder}"], check=True)
        port = free_port()
        python = [*_EVSWARM, "ev", f"--broker=mqtt://127.0.0.1:{port}"]
        stay = f"--port {port} --arrival 2 --departure 28 --slots 6 --power-w 3000".split()
        kinds = {
            "Python, 1 EV": (1, [[*python, f"--id=ev{n}"] for n in range(10)]),
            "Python, 1,000 EVs": (1000, [[*python, f"--id={n}", "--count=1000"] for n in "abc"]),
            "C, 1 EV": (1, [[f"{folder}/ev", "--id", f"c{n}", *stay] for n in range(100)]),
        }
        for name, (evs, commands) in kinds.items():
            with contextlib.ExitStack() as stack:
                joins = _open_feeder(stack, port, Path(tempfile.mkdtemp(dir=folder)), env)
                processes, cpu_ms, joined = [], [], set()
                for command in commands:
                    processes.append(_started(stack, command, env))
                    while len(joined) < evs * len(processes):
                        joined.add(joins.get(timeout=_TIMEOUT_S))
                    cpu_ms.append(_cpu_ms(processes[-1]))
                memory = [process.memory_full_info() for process in processes]
            yield (
                f"{name}: {statistics.median(cpu_ms):,.0f} ms of processor time to join,"
                f" {statistics.median(each.uss for each in memory) / 1e6:.1f} MB private"
                f" of {statistics.median(each.rss for each in memory) / 1e6:.1f} MB resident"
            )


def start_against_the_release() -> Iterator[str]:
    with (
        released() as old,
        tempfile.TemporaryDirectory() as folder,
        contextlib.ExitStack() as stack,
    ):
        port, new = free_port(), dict(os.environ)
        joins, joined = _open_feeder(stack, port, Path(folder), new), set()

        def joining_ms(env: dict[str, str]) -> float:
            ev = [*_EVSWARM, "ev", f"--broker=mqtt://127.0.0.1:{port}", f"--id=ev{len(joined)}"]
            with contextlib.ExitStack() as running:
                process = _started(running, ev, env)
                while (topic := joins.get(timeout=_TIMEOUT_S)) in joined:
                    pass
                joined.add(topic)
                return _cpu_ms(process)

        runs = [(joining_ms(old), joining_ms(new), _libraries_ms()) for _ in range(11)]
    before, now, libraries = map(statistics.median, zip(*runs, strict=True))
    yield (
        f"an EV joins after {now:.0f} ms of CPU; {RELEASE}: {before:.0f} ms; {now / before:.2f} of"
        f" the time (target 0.5). Python and the libraries alone: {libraries:.0f} ms"
    )


def _libraries_ms() -> float:
    command = [sys.executable, "-c", _LIBRARIES]
    with psutil.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        spent_ms = _cpu_ms(process)
        process.communicate(b"\n", _TIMEOUT_S)
    return spent_ms


def _open_feeder(
    stack: contextlib.ExitStack, port: int, folder: Path, env: dict[str, str]
) -> queue.Queue[str]:
    """Start a broker, and a transformer that waits for ever more EVs. Gives each join's topic."""
    (conf := folder / "conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    _started(stack, ["sh", "-c", 'ulimit -n 8192; exec "$0" -c "$1"', find_mosquitto(), conf], env)
    waiting = ["--set=fleet.count=10000", "--set=protocol.join_timeout_s=3600"]
    served = [f"--broker=mqtt://127.0.0.1:{port}", f"--out={folder}/out"]
    _started(stack, [*_EVSWARM, "transformer", *served, *waiting], env)
    heard = queue.Queue[str]()
    client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
    topics = [("evswarm/v1/main/state", 0), ("evswarm/v1/main/from/+", 0)]
    client.on_connect = lambda *_: client.subscribe(topics)
    client.on_message = lambda _, __, message: (
        (b'"open"' in message.payload or b'"join"' in message.payload) and heard.put(message.topic)
    )
    client.connect_async("127.0.0.1", port)
    client.loop_start()
    stack.callback(client.loop_stop)
    heard.get(timeout=_TIMEOUT_S)
    client.unsubscribe(topics[0][0])
    return heard


def _started(stack: contextlib.ExitStack, command: list, env: dict[str, str]) -> psutil.Popen:
    process = psutil.Popen(command, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    stack.callback(process.wait, _TIMEOUT_S)
    stack.callback(process.kill)
    return process


def _cpu_ms(process: psutil.Popen) -> float:
    """From the scheduler, as the usual clock ticks are too coarse for the C agent."""
    threads = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e6
