"""The reference EV in C, against a real Mosquitto."""

import json
import queue
import random
import re
import socket
import subprocess
import time

import paho.mqtt.client as mqtt
import pytest

import evswarm
from evswarm.agents._brokers.brokers import free_port
from evswarm.protocol._algorithms.best_response.game import Game
from evswarm.protocol._algorithms.best_response.player import Player
from evswarm.protocol._need import Need, fallback_start
from evswarm.protocol._wire.codec import decode, encode
from evswarm.protocol._wire.messages import (
    Bye,
    Close,
    Commit,
    Forecast,
    Gone,
    Hold,
    Join,
    Open,
    Reply,
    Report,
    Turn,
)
from evswarm.protocol._wire.rules import Plant, Rules
from support.firmware import build, make
from support.processes import sets

NEED = Need(arrival=2, departure=29, slots=5, power_w=3000)
SANITIZED = "CFLAGS=-O1 -g -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover"
TOPICS = "evswarm/v1/main"


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    return build(tmp_path_factory.mktemp("firmware"), SANITIZED)


@pytest.fixture
def start_ev(program, processes):
    def start(port, *options, need=NEED):
        return processes.start(
            program,
            "--host",
            "127.0.0.1",
            "--port",
            port,
            "--id",
            "c",
            "--arrival",
            need.arrival,
            "--departure",
            need.departure,
            "--slots",
            need.slots,
            "--power-w",
            need.power_w,
            *options,
            env={"ASAN_OPTIONS": "exitcode=99", "UBSAN_OPTIONS": "exitcode=99"},
        )

    return start


class Stage:
    """Stands in for the transformer, message by message."""

    def __init__(self, port):
        self._heard = queue.Queue()
        self._client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe(f"{TOPICS}/from/c")
        client.on_subscribe = lambda *_: self._heard.put("subscribed")
        client.on_message = lambda _, __, message: self._heard.put(decode(message.payload))
        client.connect("127.0.0.1", port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def __enter__(self):
        self._client.loop_start()
        self.expect(str)
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()

    def send(self, message, encoding="json"):
        payload = message if isinstance(message, bytes) else encode(message, encoding)
        leaf = {Open: "state", Forecast: "grid"}.get(type(message), "to/c")
        self._client.publish(f"{TOPICS}/{leaf}", payload, retain=leaf == "state")

    def clock(self):
        self._client.subscribe(f"{TOPICS}/state")
        return self.expect(Open | Close).clock

    def expect(self, kind, **fields):
        deadline = time.monotonic() + 30
        while True:
            message = self._heard.get(timeout=max(deadline - time.monotonic(), 0))
            assert message is not None, "the EV sent a malformed message"
            if isinstance(message, kind) and all(getattr(message, k) == fields[k] for k in fields):
                return message

    def seat(self, opened):
        self.send(opened, opened.encoding)
        join = self.expect(Join, negotiation=opened.negotiation)
        self.send(Hold(**ticket(join), turn=0, round=0, start=join.start), opened.encoding)
        return join


@pytest.fixture
def stage(mosquitto):
    with Stage(mosquitto.port) as started:
        yield started


def ticket(join):
    return {"negotiation": join.negotiation, "session": join.session}


def opening(negotiation=1, mode="broadcast", encoding="json", **rules):
    usual = {"seed": 1, "slots": 30, "slot_minutes": 30.0, "plant": Plant(), "initial_oil_c": 75.0}
    return Open(
        negotiation=negotiation,
        mode=mode,
        encoding=encoding,
        retry_s=5.0,
        idle_s=60.0,
        starts_at=0,
        rules=Rules(**{**usual, "ambient_c": [20.0] * 30, "tail_kw": [], **rules}),
    )


SWARMS = {
    "defaults": {},
    "unicast-own": {"protocol.mode": "unicast", "game.window": "own", "game.alpha": 0.3},
    "concurrent-tail": {"protocol.mode": "concurrent", "game.tail_hours": 3},
    "simultaneous-iec": {"protocol.mode": "simultaneous", "transformer.ageing_law": "iec"},
    "compact-ieee": {"protocol.encoding": "compact", "transformer.ageing_law": "ieee"},
    "crowding-random": {
        "game.network_weight": 0,
        "game.beta": 1,
        "game.crowding_price": 0.1,
        "game.max_rounds": 6,
        "game.ties": "random",
        "game.initial": "random",
        "protocol.encoding": "compact",
    },
    "overflow": {"demand.scale": 2000},
}


@pytest.mark.sampled
@pytest.mark.parametrize("settings", SWARMS.values(), ids=SWARMS)
def test_a_swarm_reaches_the_same_schedule_as_with_its_python_twin(
    settings, start_ev, processes, mosquitto, tmp_path
):
    others = [{"id": f"py-{i}", "arrival": i, "slots": 4 + i} for i in range(6)]
    twin = {"id": "c", "arrival": NEED.arrival, "departure": NEED.departure, "slots": NEED.slots}
    options = ["--broker", mosquitto.url, *sets(protocol__turn_timeout_s=30, **settings)]
    lines = (["[[fleet.evs]]", *(f"{key} = {ev[key]!r}" for key in ev)] for ev in others)
    (tmp_path / "others.toml").write_text("\n".join(map("\n".join, lines)))
    ev = start_ev(mosquitto.port)
    processes.evswarm("run", "others.toml", "--external=1", "--out=mixed", *options).finish()
    mixed = evswarm.load_result(tmp_path / "mixed")
    scenario = {"fleet": {"evs": [*others, twin]}}
    for key, value in settings.items():
        section, name = key.split(".")
        scenario.setdefault(section, {})[name] = value
    alone = evswarm.run(scenario, broker="memory")
    assert (mixed.status, mixed.rounds) == (alone.status, alone.rounds)
    assert mixed.schedule == alone.schedule
    (start,) = (row.start for row in alone.schedule if row.id == "c")
    assert ev.finish().stdout == f"start {start} agreed\n"


def random_opening(negotiation, rng):
    pick, window = rng.choice, rng.choice(["night", "own"])
    slots, tail = pick([29, 30, 96, 180]), pick([0, 12]) if window == "night" else 0
    plant = Plant(
        ageing_law=pick(["paper", "iec", "ieee"]),
        inertia_hours=pick([0.0, 2.5]),
        oil_exponent=pick([0.8, 1.0]),
        winding_exponent=pick([0.8, 1.0]),
        rated_kw=pick([90.0, 90.0, 4.0, 0.01]),
    )
    return opening(
        negotiation,
        pick(["broadcast", "concurrent"]),
        pick(["json", "compact"]),
        plant=plant,
        slots=slots,
        window=window,
        seed=rng.randrange(2**32),
        alpha=pick([0.0, 0.3, 1.0]),
        beta=pick([0.0, 2.0]),
        crowding_price=pick([0.0, 0.5]),
        network_weight=pick([0.0, 1.0, 3.0]),
        ties=pick(["keep", "random"]),
        initial=pick(["arrival", "random"]),
        slot_minutes=pick([5.0, 30.0]),
        tail_kw=[rng.uniform(0, 90) for _ in range(tail)],
        ambient_c=[pick([-7.5, 20.0, 11.3])] * (slots + tail),
    )


def test_it_chooses_as_its_python_twin_in_random_games(start_ev, mosquitto, stage):
    start_ev(mosquitto.port)
    rng, chosen = random.Random(1), set()
    for negotiation in range(150):
        opened = random_opening(negotiation, rng)
        rules, twin = opened.rules, Player("c", NEED, Game.of(opened.rules))
        assert stage.seat(opened).start == twin.first_start()
        was, spread = rng.choice(NEED.starts), rng.choice([0, 60_000])
        own = [int(was <= slot < was + NEED.slots) for slot in range(rules.slots)]
        load_w = [50_000 + rng.randint(-spread, spread) + NEED.power_w * on for on in own]
        charging = [on + rng.randrange(3) for on in own] if rules.counts_chargers else None
        turn = Turn(
            negotiation=negotiation,
            turn=1,
            round=rng.randint(1, 50),
            start=was,
            load_w=load_w,
            charging=charging,
        )
        stage.send(turn, opened.encoding)
        question = (turn.round, was, load_w, charging)
        proposing = opened.mode == "concurrent"
        expected = twin.propose(*question)[0] if proposing else twin.respond(*question)
        assert stage.expect(Reply, negotiation=negotiation).start == expected, opened
        chosen.add(expected)
    assert chosen == set(NEED.starts)


def damaged(payload, rng):
    at = rng.randrange(len(payload))
    noise = rng.choice([rng.randbytes(1), b"-", b"1e999", b"null", b"\x9b" + b"\xff" * 8])
    return payload[:at] + rng.choice([b"", noise + payload[at:], noise + payload[at + 1 :]])


def test_malformed_and_huge_payloads_do_no_harm(start_ev, mosquitto, stage):
    ev, rng = start_ev(mosquitto.port), random.Random(1)
    join = stage.seat(opening())
    turn = {"negotiation": 1, "turn": 1, "round": 1}
    wrong = [
        {"load_w": [1] * 50_000},
        {"load_w": [1] * 29},
        {"load_w": [1e300] * 30},
        {"load_w": ["1"] * 30},
        {"load_w": [1] * 30, "start": 1999},
        {"base": 0, "steps": [1]},
        {"load_w": [1] * 30, "ev": "c" * 5000},
        {"load_w": [1] * 30, "charging": [1] * 500},
        {"load_w": [1] * 30, "padding": "x" * 300_000},
        {"load_w": [1] * 30, "turn": 2**31},
    ]
    for fields in wrong:
        stage.send(json.dumps({"type": "turn", **turn, **fields}).encode())
    for junk in (b"", b"[" * 200_000, b"\x81" * 200_000, b"\x81\xf9\x7e\x00", b"\0" * 3_000_000):
        stage.send(junk)
    stage.send(Turn(negotiation=1, turn=2, round=1, load_w=[0] * 30))
    assert stage.expect(Reply).turn == 2

    samples = [
        opening(),
        Hold(**ticket(join), turn=2, round=1, start=5),
        Turn(negotiation=1, turn=3, round=1, ev="c", load_w=[70_000] * 30),
        Turn(negotiation=1, turn=4, round=1, base=3, steps=[3, 3000, 5, -3000]),
    ]
    for negotiation in range(1000, 1040):
        for _ in range(25):
            payload = encode(rng.choice(samples), rng.choice(["json", "compact"]))
            stage.send(damaged(payload, rng))
        stage.seat(opening(negotiation))
        join = stage.seat(opening())
    stage.send(Commit(**ticket(join), start=7))
    stage.send(Close(negotiation=join.negotiation, status="converged"))
    assert ev.finish().stdout == "start 7 agreed\n"


def test_it_joins_again_after_the_broker_restarts(start_ev, mosquitto):
    ev = start_ev(mosquitto.port)
    with Stage(mosquitto.port) as stage:
        join = stage.seat(opening().model_copy(update={"retry_s": 0.2, "idle_s": 600.0}))
        stage.send(Turn(negotiation=1, turn=1, round=1, load_w=[90_000] * 15 + [0] * 15))
        moved = stage.expect(Reply).start
    mosquitto.kill()
    mosquitto.start()
    with Stage(mosquitto.port) as stage:
        assert stage.expect(Join, **ticket(join)).start == moved != join.start
        stage.send(Commit(**ticket(join), start=moved))
        stage.send(Close(negotiation=1, status="converged"))
        assert ev.finish().stdout == f"start {moved} agreed\n"


@pytest.mark.parametrize(("ending", "last_word"), [("terminate", Bye), ("kill", Gone)])
def test_the_transformer_hears_of_its_end(ending, last_word, start_ev, mosquitto, stage):
    ev = start_ev(mosquitto.port)
    join = stage.seat(opening())
    getattr(ev.popen, ending)()
    assert stage.expect(Bye | Gone) == last_word(session=join.session)


def test_without_a_broker_it_falls_back_as_its_twin_does(start_ev):
    ev = start_ev(free_port(), "--fallback-after-s", 0.2)
    assert ev.finish(1).stdout == f"start {fallback_start('c', NEED)} fallback\n"


def test_a_night_too_long_for_the_core_is_named_as_the_reason(start_ev, mosquitto, stage):
    stage.send(opening(slots=193, ambient_c=[20.0] * 193))
    ev = start_ev(mosquitto.port).finish(1)
    assert ev.stdout.endswith(" fallback\n")
    assert "EV_MAX_SLOTS" in ev.stderr


@pytest.mark.sampled
@pytest.mark.parametrize("options", [("--slots", 28), ("--id", "a/#"), ("--port", "x"), ("-x",)])
def test_bad_options_are_named(options, start_ev):
    assert start_ev(free_port(), *options).finish(2).stderr.startswith(f"ev: {options[0]} ")


def switchings(ev):
    (_, on_s, source), (_, off_s, _) = lines = [line.split() for line in ev.stdout.splitlines()]
    assert [line[0] for line in lines] == ["on", "off"]
    return float(on_s), float(off_s), source


def test_live_it_moves_with_a_forecast_and_then_charges_in_its_slot(
    start_ev, processes, mosquitto, stage
):
    slot_s = 0.5
    live = ["--live", f"--time-scale={1800 / slot_s}", "--out=live", "--broker", mosquitto.url]
    processes.evswarm("transformer", *live).wait_for("connected")
    ev = start_ev(mosquitto.port, "--live", need=Need(10, 18, 3, 3000))
    first = stage.expect(Report, firm=False)
    # The agreed slots become the worst ones.
    forecast = Forecast(
        starts_at=first.starts_at - 20 * 1800,
        step_s=1800.0,
        demand_kw=[20.0] * 20 + [150.0] * 3 + [20.0] * 40,
    )
    stage.send(forecast)
    firm = stage.expect(Report, firm=True)
    assert abs(firm.starts_at - first.starts_at) >= 3 * 1800 - 1
    on_s, off_s, source = switchings(ev.finish())
    assert source == "agreed"
    clock = stage.clock()
    assert -0.01 < on_s - clock.wall_at(firm.starts_at) < slot_s
    assert -0.01 < off_s - clock.wall_at(firm.starts_at + 3 * 1800) < slot_s


def test_live_without_a_broker_it_still_charges(start_ev):
    ev = start_ev(free_port(), "--live", "--fallback-after-s", 0, "--slot-minutes", 0.001)
    on_s, off_s, source = switchings(ev.finish(1))
    assert (source, off_s > on_s) == ("fallback", True)


def test_the_core_needs_no_heap_no_io_and_no_static_memory(tmp_path):
    report = make(tmp_path, "size")
    listed = subprocess.check_output(["nm", "-u", "-j", tmp_path / "core.o"], text=True).split()
    allowed = {"exp", "pow", "fmin", "fmax", "floor", "ceil", "memcpy", "memset", "memmove"}
    assert {"exp"} <= set(listed) <= allowed | {"_GLOBAL_OFFSET_TABLE_"}
    assert re.search(r"^\s*\d+\s+0\s+0\s.*core\.o$", report, re.MULTILINE), report
