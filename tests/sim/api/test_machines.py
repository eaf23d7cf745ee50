import asyncio
import json
import traceback
from math import inf, nan

import pytest

import evswarm
from evswarm import run_machines
from evswarm.agents._brokers.brokers import free_port
from evswarm.agents._mqtt.address import Credentials
from evswarm.errors import EvswarmError, InputError
from evswarm.protocol._machine import HostEvent, Identity, Note, Received, Send
from support.broker import Mosquitto, need_broker
from support.relay import Relay


@pytest.fixture(params=["memory", "mosquitto"])
def broker(request):
    return need_broker(request.param)


class Greeter:
    """Greets once, so it finishes only if all had subscribed before any began."""

    wake_at, finished = inf, False

    def __init__(self, number, count):
        self.identity = Identity(f"g{number}", ("greetings/#",))
        self.missing = count

    def handle(self, event, now):
        if event is HostEvent.CONNECTED:
            return [Send(f"greetings/{self.identity.client_id}", b'{"type":"hello","round":2}')]
        self.missing -= isinstance(event, Received)
        self.finished = not self.missing
        return [Note("done", {"id": self.identity.client_id})] if self.finished else []


class Scripted:
    """Answers each event with `script(self, event, now)`."""

    def __init__(self, script=lambda *_: [], name="m", filters=(), wake_at=inf):
        self.identity, self.wake_at, self.finished = Identity(name, filters), wake_at, False
        self.script = script

    def handle(self, event, now):
        return self.script(self, event, now)


def greeters(count):
    return [Greeter(number, count) for number in range(count)]


def sending(*payloads):
    def script(machine, event, now):
        machine.finished = True
        return (Send("é", payload) for payload in payloads)

    return Scripted(script)


@pytest.mark.parametrize("where", ["memory", "mosquitto", "embedded"])
def test_no_machine_starts_before_all_have_subscribed(where):
    notes = []  # 40 is more than connect at once
    counts = run_machines(greeters(40), broker=need_broker(where), on_note=notes.append)
    assert len({note.facts["id"] for note in notes}) == 40
    assert (counts.published, counts.delivered) == (40, 1_600)
    assert {(row.type, row.round) for row in counts.rows} == {("hello", 2)}


@pytest.mark.parametrize("qos", [0, 1, 2])
async def test_the_counts_are_the_same_in_memory_on_mosquitto_and_at_a_relay(mosquitto, qos):
    def run(broker):
        return run_machines([*greeters(4), sending(b"x")], broker=broker, qos=qos)

    async with Relay(mosquitto.port) as relay:
        counts = await asyncio.to_thread(run, relay.url)
    measured = {"ip_bytes", "ip_packets", "ip_source"}
    assert counts.model_dump(exclude=measured) == run("memory").model_dump(exclude=measured)
    assert counts.total_bytes == relay.bytes


def test_only_a_json_object_with_a_type_is_counted_by_it():
    others = (b"", b"\xff", b"[1]", b'"type"', b"{}", b'{"type":[]}', b"[" * 100_000)
    machine = sending(b'{"type":"bid"}', b'{"type":"bid","round":"x"}', *others)
    counts = run_machines([machine], broker="memory")
    assert {kind: n.packets for kind, n in counts.by_type.items()} == {"bid": 2, "unreadable": 7}


def test_a_tick_comes_only_when_due_on_a_clock_that_starts_at_zero(broker):
    seen = []

    def script(machine, event, now):
        seen.append((event, now))
        machine.finished = event is HostEvent.TICK
        if event is HostEvent.CONNECTED:
            machine.wake_at = 0.3
            return [Send("t", b"")]
        machine.wake_at = 0.6
        return []

    run_machines([Scripted(script, filters=("t",))], broker=broker)
    assert [event for event, _ in seen] == [HostEvent.CONNECTED, Received("t", b""), HostEvent.TICK]
    assert seen[0][1] == 0
    assert seen[-1][1] >= 0.6


def test_a_machine_that_retries_gets_through_a_bad_link(broker):
    def run(seed):
        echoed = set()

        def script(machine, event, now):
            if isinstance(event, Received):
                echoed.add(json.loads(event.payload))
                machine.finished = len(echoed) == 20
                return []
            machine.wake_at = now + 0.05
            return [Send("t", b"%d" % n) for n in range(20) if n not in echoed]

        machine = Scripted(script, filters=("t",))
        return run_machines([machine], broker=broker, network={"loss": 0.3}, seed=seed)

    assert run(1).lost > 0
    if broker == "memory":
        assert run(1) == run(1) != run(2)


def test_each_machine_logs_in_as_itself(tmp_path):
    port = free_port()
    (tmp_path / "acl").write_text("user g0\ntopic greetings/#\nuser g1\ntopic greetings/#\n")
    conf = f"listener {port} 127.0.0.1\nallow_anonymous true\nacl_file {tmp_path / 'acl'}"
    with Mosquitto(tmp_path, conf, port) as server:
        counts = run_machines(greeters(2), broker=server.url, credentials=Credentials("{id}"))
    assert counts.delivered == 4


def test_an_exception_names_its_machine_and_keeps_its_traceback(broker):
    def faulty_line(machine, event, now):
        return [next(iter(()))] if isinstance(event, Received) else [Send("t", b"")]

    machines = [Scripted(name="idle"), Scripted(faulty_line, "faulty", ("t",))]
    with pytest.raises(EvswarmError, match="machine faulty failed on a message on t") as raised:
        run_machines(machines, broker=broker)
    assert isinstance(raised.value.__cause__, StopIteration)
    assert "in faulty_line" in "".join(traceback.format_exception(raised.value))


@pytest.mark.sampled
def test_machines_that_answer_each_other_for_ever_run_out_of_real_time(broker):
    machines = [Scripted(lambda *_: [Send("t", b"")], "echo", ("t",)), sending()]
    with pytest.raises(EvswarmError, match=r"^echo did not finish .* 2 s of real time"):
        run_machines(machines, broker=broker, timeout_s=2)


def test_finishing_on_stop_does_not_hide_a_time_out():
    def script(machine, event, now):
        machine.finished = event is HostEvent.STOP
        return []

    with pytest.raises(EvswarmError, match="m did not finish"):
        run_machines([Scripted(script)], broker=need_broker("mosquitto"), timeout_s=0.5)


def test_in_memory_a_late_timer_and_a_deadlock_are_told_apart():
    with pytest.raises(EvswarmError, match="60 s of virtual time"):
        run_machines([Scripted(wake_at=61)], broker="memory")
    with pytest.raises(EvswarmError, match="0, 1, 2, 3, 4 and 2 more can never finish"):
        run_machines([Scripted(name=str(n)) for n in range(7)], broker="memory")


@pytest.mark.parametrize(
    ("outputs", "wake_at", "complaint"),
    [
        (None, inf, "must return a list"),
        (Send("t", b""), inf, "must return a list"),
        (["t"], inf, "'t' is not a Send"),
        ([Send("t", "text")], inf, "must be bytes, not str"),
        ([Send("t", b"", 2)], inf, "retain"),
        ([Send("t/+", b"")], inf, "cannot publish"),
        ([], None, "wake_at"),
        ([], nan, "wake_at"),
    ],
)
def test_an_invalid_output_names_its_machine(broker, outputs, wake_at, complaint):
    with pytest.raises(InputError, match=f"machine m: .*{complaint}"):
        run_machines([Scripted(lambda *_: outputs, wake_at=wake_at)], broker=broker)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"machines": []}, "empty"),
        ({"machines": Scripted()}, "must be a list"),
        ({"machines": [Scripted(), 3]}, r"machines\[1\]: 3 is not a machine: it lacks identity"),
        ({"machines": [Greeter]}, "Greeter is a class"),
        ({"machines": [Scripted(), Scripted()]}, "2 machines have the client id 'm'"),
        ({"machines": [Scripted(name="")]}, "a client id"),
        ({"machines": [Scripted(filters="abc")]}, "must be a tuple"),
        ({"machines": [Scripted(filters=None)]}, "must be a tuple"),
        ({"machines": [Scripted(filters=("#/a",))]}, "cannot subscribe"),
        ({"qos": 3}, "qos"),
        ({"timeout_s": nan}, "timeout_s"),
        ({"on_note": []}, "on_note"),
        ({"credentials": "me"}, "credentials"),
        ({"network": {"los": 0.1}}, "did you mean network.loss"),
        ({"broker": "ram"}, "broker 'ram'"),
        ({}, "cannot reach the broker"),
    ],
)
def test_bad_input_is_named(arguments, complaint):
    usual = {"machines": greeters(2), "broker": f"mqtt://127.0.0.1:{free_port()}"}
    with pytest.raises(InputError, match=complaint):
        run_machines(**usual | arguments)


def test_a_subclass_of_machine_needs_only_an_identity_and_a_handler():
    class Once(evswarm.Machine):
        def __init__(self):
            self.identity = evswarm.Identity("once", ())

        def handle(self, event, now):
            self.finished = True
            return [evswarm.Send("a", b"")]

    machines = [Once()]
    assert run_machines(machines, broker="memory").published == 1
    with pytest.raises(evswarm.InputError, match="finished already"):
        run_machines(machines, broker="memory")
