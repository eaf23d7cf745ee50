"""Runs `acn_sim.py` in the environment that `make bench` makes for ACN-Sim."""

import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

ACN_MISSING = "ACN-Sim is not installed: `make bench` installs it"

_ACN_PYTHON = Path(sys.prefix, "acnsim", "bin", "python")


def acn_sim_seconds(
    stays: Sequence[tuple[str, int, int, float, float]], limit_kw: float, policy: str
) -> tuple[float, float] | None:
    """Its least CPU seconds and the kWh that it delivers, or None if it is not installed.

    A stay is a charger's name, an arrival and a departure in half-hours, its kWh and its kW.
    """
    if not _ACN_PYTHON.exists():
        return None
    job = json.dumps({"stays": stays, "limit_kw": limit_kw, "policy": policy})
    command = [_ACN_PYTHON, "-W", "ignore", Path(__file__).with_name("acn_sim.py")]
    seconds, kwh = subprocess.check_output(command, input=job, text=True).split()
    return float(seconds), float(kwh)
