"""A swarm with one EV in each container. It needs a Docker engine on this Linux host."""

import json
import os
import shutil
import subprocess
import threading
import time
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import psutil

from evswarm.agents._brokers.brokers import free_port

_CHECKOUT = Path(__file__).parents[1]
_TIMEOUT_S = 3600
_SAMPLE_S = 0.25


def time_and_memory() -> Iterator[str]:
    probe = ["docker", "info"]
    if not shutil.which("docker") or subprocess.run(probe, capture_output=True).returncode:
        yield "skipped: there is no Docker engine"
        return
    env = {**os.environ, "COMPOSE_PROJECT_NAME": "evswarm-bench", "LOG_FORMAT": "json"}
    env |= {"MQTT_PORT": str(free_port()), "WEB_PORT": str(free_port())}
    _compose(env, "build").check_returncode()
    for kind in ("python", "firmware"):
        for evs in (10, 50, 200):
            try:
                yield f"{evs} {kind} containers: {_play(kind, env | {'EVS': str(evs)})}"
            finally:
                # After hundreds of containers, Docker 20.10 may refuse to remove the empty network.
                _compose(env, "down", "--volumes")


def _compose(env: dict[str, str], *words: str) -> subprocess.CompletedProcess[bytes]:
    command = ["docker", "compose", "--profile=firmware", *words]
    return subprocess.run(
        command, cwd=_CHECKOUT, env=env, capture_output=True, check=False, timeout=_TIMEOUT_S
    )


def _play(kind: str, env: dict[str, str]) -> str:
    """The host's memory is measured, so that what the engine spends on each container counts."""
    available = [psutil.virtual_memory().available]
    finished = threading.Event()

    def sample() -> None:
        while not finished.wait(_SAMPLE_S):
            available.append(psutil.virtual_memory().available)

    threading.Thread(target=sample, daemon=True).start()
    began_s, command = time.time(), ["bash", _CHECKOUT / "deploy/swarm.sh", kind]
    try:
        played = subprocess.run(
            command, env=env, capture_output=True, text=True, check=True, timeout=_TIMEOUT_S
        )
    finally:
        finished.set()
    whole_s = time.time() - began_s
    events = (json.loads(line) for line in played.stderr.splitlines() if line.startswith("{"))
    committed = next(event for event in events if event["event"] == "committed")
    agreed_s = datetime.fromisoformat(committed["timestamp"]).timestamp() - began_s
    return (
        f"agreed {agreed_s:.0f} s after the command, which ended after {whole_s:.0f} s and took"
        f" {(available[0] - min(available)) / 1e9:.2f} GB. {played.stdout.strip().splitlines()[0]}"
    )
