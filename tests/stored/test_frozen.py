"""What release 3af3e8a computed, printed and sent, seen only through the public API.

Each file in `frozen/` is the record of one case. A later release may add fields, warnings and lines
of text, but must keep all that the record has. To record a new case, run this file with the name of
the case, and with the release first on `PYTHONPATH`. Never record an old case again.
"""

import hashlib
import json
import queue
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import cbor2
import paho.mqtt.client as paho
import pytest

import evswarm
from support.broker import Mosquitto

RECORDS = Path(__file__).with_name("frozen")
SMALL = {"fleet.count": 4, "night.slots": 15, "night.slot_minutes": 60}
MIXED = {"fleet.power_kw": [3.7, 11], "fleet.exact_energy": True, "fleet.taper_kwh": 2}
PRICED = {"prices.peak_per_kwh": 0.3, "prices.off_peak_per_kwh": 0.1, "game.beta": 20}
BAD_LINK = {"network.preset": "lte-m", "network.loss": 0.15, "network.reorder": 0.1}
# These change with the release, the clock or the machine.
UNSTABLE = {"evswarm_version", "seconds", "negotiation_seconds"}
# The ids of negotiations and sessions are drawn anew in each run, from this range.
TOKENS = range(10**9, 2**31)


def scenario(keys):
    return evswarm.load_scenario(None, SMALL | keys)


def without_tokens(text):
    return re.sub(r'"(negotiation|session)":\d+', r'"\1":0', text)


def digest(lines):
    return {"count": len(lines), "sha256": hashlib.sha256("\n".join(lines).encode()).hexdigest()}


def night(keys, algorithm, folder):
    result = evswarm.run(scenario(keys), broker="memory", algorithm=algorithm, out=folder)
    trace = without_tokens((folder / "trace.jsonl").read_text()).splitlines()
    records = [json.loads(line) for line in trace]
    return {
        "result": json.loads((folder / "result.json").read_text()),
        "lines": [*str(result).splitlines(), repr(result)],
        "schedule_csv": (folder / "schedule.csv").read_text(),
        "messages": digest([line for line in trace if line.startswith('{"record":"message"')]),
        "turns": [record for record in records if record["record"] in ("turn", "round")][:12],
    }


def wire(keys, algorithm, folder):
    """Every payload that crosses a real broker. Only their order depends on timing."""
    heard = queue.SimpleQueue()
    listener = paho.Client(paho.CallbackAPIVersion.VERSION2)
    listener.on_subscribe = lambda *_: heard.put(None)
    listener.on_message = lambda _client, _data, message: heard.put(message)
    # With so long a time-out, a busy machine causes no retries.
    patient = scenario(keys | {"protocol.turn_timeout_s": 2000, "protocol.join_timeout_s": 2000})
    with Mosquitto(folder) as broker:
        listener.connect("127.0.0.1", broker.port)
        listener.subscribe("evswarm/#", qos=1)
        listener.loop_start()
        heard.get(timeout=30)
        result = evswarm.run(patient, broker=broker.url, algorithm=algorithm)
        messages = [heard.get(timeout=30) for _ in range(result.signalling.published)]
        listener.loop_stop()
    lines = {f"{each.topic} {with_zero_tokens(each.payload).hex()}" for each in messages}
    # An EV that connects slowly says `hello`, and is sent the rules on its own topic.
    return digest(sorted(line for line in lines if not is_greeting(line)))


def with_zero_tokens(payload):
    if payload.startswith(b"{"):
        return without_tokens(payload.decode()).encode()
    for value in cbor2.loads(payload)[1:3]:
        if type(value) is int and value in TOKENS:
            payload = payload.replace(value.to_bytes(4), bytes(4))
    return payload


def is_greeting(line):
    topic, payload = line.split()
    payload = bytes.fromhex(payload)
    kind = json.loads(payload)["type"] if payload.startswith(b"{") else cbor2.loads(payload)[0]
    return kind in ("hello", 1, -2) or (kind in ("open", 0, -1) and "/to/" in topic)


def printed(arguments, folder):
    settings = [f"--set={key}={value}" for key, value in SMALL.items()]
    command = [sys.executable, "-m", "evswarm", *arguments, *settings, "--out=out"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    text = re.sub(r"[\d.]+ s\b", "_ s", done.stdout)
    return {"lines": [" ".join(line.split()) for line in text.splitlines() if line.strip(" ─")]}


def study(function, keys, arguments, folder):
    result = function(scenario(keys), **arguments)
    return {"result": short(result.model_dump(mode="json")), "lines": str(result).splitlines()}


def short(value):
    """Only the first values of a long list, so that a year's record stays small."""
    if isinstance(value, dict):
        return {key: short(each) for key, each in value.items()}
    return [short(each) for each in value[:8]] if isinstance(value, list) else value


CASES = {
    "night": partial(night, {}, None),
    "night-mixed-and-priced": partial(night, MIXED | PRICED | {"protocol.mode": "unicast"}, None),
    "night-waves": partial(night, {"protocol.mode": "concurrent", "game.tail_hours": 3}, None),
    "night-bad-link": partial(night, BAD_LINK | {"protocol.encoding": "tight"}, None),
    "night-forecast": partial(night, {"forecast.method": "yesterday", "forecast.fsnr_db": 9}, None),
    "night-street": partial(night, {"grid.houses": 6, "game.alpha": 0.5}, None),
    "night-gan": partial(night, {"protocol.encoding": "compact"}, "gan"),
    "night-shinwari": partial(night, MIXED, "shinwari"),
    "night-admm": partial(night, BAD_LINK, "admm"),
    "night-central": partial(night, {"protocol.mqtt_version": "5"}, "central"),
    "wire-json": partial(wire, {}, None),
    "wire-compact": partial(wire, {"protocol.encoding": "compact", **MIXED}, None),
    "wire-tight": partial(wire, {"protocol.encoding": "tight", "protocol.mode": "unicast"}, None),
    "wire-central": partial(wire, {}, "central"),
    "wire-shinwari": partial(wire, {"protocol.encoding": "compact"}, "shinwari"),
    "printed-run": partial(printed, ["run", "--broker=memory"]),
    "printed-street": partial(printed, ["run", "--broker=memory", "--set=grid.houses=6"]),
    "printed-district": partial(printed, ["district", "--broker=memory", "--copies=2"]),
    "year": partial(study, evswarm.year, {}, {}),
    "year-gan": partial(study, evswarm.year, MIXED, {"policy": "gan"}),
    "year-plug-and-charge": partial(study, evswarm.year, {}, {"policy": "plug-and-charge"}),
    "capacity": partial(study, evswarm.capacity, {}, {"lifetime_years": 30, "jobs": 1}),
    "sweep": partial(study, evswarm.sweep, {}, {"vary": {"game.alpha": [0, 1]}, "seeds": 2}),
}


def assert_keeps(now, then, where):
    """`now` has all that `then` has. It may have more keys, warnings and lines."""
    if isinstance(then, dict):
        for key in then.keys() - UNSTABLE:
            assert key in now, f"{where}.{key} is gone"
            assert_keeps(now[key], then[key], f"{where}.{key}")
    elif where.endswith((".warnings", ".lines", ".summary")):
        remaining = iter(now)
        assert [line for line in then if line not in remaining] == [], where
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for place, pair in enumerate(zip(now, then, strict=True)):
            assert_keeps(*pair, f"{where}[{place}]")
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-9, abs=1e-9), where
    else:
        assert now == then, where


@pytest.mark.parametrize("name", CASES)
def test_the_release_is_kept(name, tmp_path):
    record = json.loads((RECORDS / f"{name}.json").read_text())
    assert_keeps(CASES[name](tmp_path), record, name)


@pytest.mark.parametrize(
    "now",
    [
        {"kw": [1.0, 2.001], "warnings": ["a", "b"]},
        {"kw": [1.0], "warnings": ["a", "b"]},
        {"kw": [1.0, 2.0], "warnings": ["b", "a"]},
        {"warnings": ["a", "b"]},
    ],
)
def test_a_change_is_noticed(now):
    then = {"kw": [1.0, 2.0], "warnings": ["a", "b"]}
    assert_keeps({"kw": [1.0, 2.0], "warnings": ["a", "new", "b"], "new": 0}, then, "case")
    with pytest.raises(AssertionError):
        assert_keeps(now, then, "case")


if __name__ == "__main__":
    for case in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as scratch:
            text = json.dumps(CASES[case](Path(scratch)), ensure_ascii=False, separators=(",", ":"))
        (RECORDS / f"{case}.json").write_text(text + "\n")
