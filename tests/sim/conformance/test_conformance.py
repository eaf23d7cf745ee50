import asyncio
import contextlib

import aiomqtt
import pytest

from evswarm.agents._brokers.brokers import free_port
from evswarm.agents._mqtt.address import Address
from evswarm.agents._mqtt.host import Host
from evswarm.errors import InputError
from evswarm.protocol._need import Need
from evswarm.protocol._wire.codec import decode, encode
from evswarm.protocol._wire.messages import Claim, Open
from evswarm.sim._cli.conformance import conformance
from evswarm.sim._conformance.examination import RULES, examine
from evswarm.sim._conformance.examiner import CheckOptions
from support.broken_evs import BROKEN, Chatters, JsonOnly, SoundEv
from support.firmware import build
from support.processes import sets
from support.tools import wait_until

NEED = Need(arrival=2, departure=21, slots=4, power_w=7_400)
STAY = (NEED.arrival, NEED.departure)


async def retained_state(broker, feeder="main"):
    async with aiomqtt.Client("127.0.0.1", broker.port) as client:
        await client.subscribe(f"evswarm/v1/{feeder}/state")
        await client.subscribe("end")
        await client.publish("end", b"")
        return decode((await asyncio.wait_for(anext(client.messages), 30)).payload)


async def judged(broker, kind, feeder, relay_port=None, need=NEED, stay=STAY):
    ev = kind("ev-1", need, feeder=feeder, session=9, patience_s=120)
    where = Address("127.0.0.1", relay_port or broker.port)
    agent = asyncio.create_task(Host(ev, where, qos=1, connect_timeout_s=30).run())
    try:
        settings = CheckOptions(feeder, None, stay, 24, relay_port)
        verdicts = await examine(Address("127.0.0.1", broker.port), settings)
        return {verdict.rule: verdict for verdict in verdicts}
    finally:
        agent.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await agent


def rules_that(outcome, verdicts):
    return [rule for rule, verdict in verdicts.items() if verdict.outcome == outcome]


@pytest.mark.long
async def test_each_broken_agent_fails_its_own_rule_and_no_other(mosquitto):
    ports = set()
    while len(ports) < len(BROKEN):
        ports.add(free_port())
    # All at once, because they spend their time waiting.
    *broken, json_only, rigid = await asyncio.gather(
        *(judged(mosquitto, k, k.__name__, port) for k, port in zip(BROKEN, ports, strict=True)),
        judged(mosquitto, JsonOnly, "json", stay=None),
        judged(mosquitto, SoundEv, "rigid", need=Need(3, 7, 4, 3_000), stay=None),
    )
    found = dict(zip(BROKEN, broken, strict=True))
    assert {kind.__name__: rules_that("fail", verdicts) for kind, verdicts in found.items()} == {
        kind.__name__: [rule] for kind, rule in BROKEN.items()
    }
    assert r"\x1b[2J" in found[Chatters]["well_formed"].reason
    assert rules_that("fail", json_only) == rules_that("fail", rigid) == []
    unchecked = ["compact", "missed_delta", "reconnection", "last_will"]
    assert rules_that("not checked", json_only) == unchecked
    assert "inferred stay from 2 to 21" in json_only["best_response"].reason
    assert rigid["best_response"].outcome == "not checked"


def test_the_python_ev_passes_every_rule(mosquitto, processes):
    port = free_port()
    check = processes.evswarm("conformance", "--broker", mosquitto.url, "--relay-port", port)
    ev = processes.evswarm(
        "ev", "--broker", f"mqtt://127.0.0.1:{port}", "--id", "car", "--connect-timeout-s", 60
    )
    assert f"{len(RULES)} passed, 0 failed, 0 not checked" in check.finish().stdout
    assert "agreed" in ev.finish().stdout
    assert asyncio.run(retained_state(mosquitto)) is None


@pytest.mark.long
async def test_the_c_agent_passes_every_rule(mosquitto, processes, tmp_path):
    program, port = build(tmp_path / "build"), free_port()
    settings = CheckOptions(ev_id="c-1", stay=(2, 28), relay_port=port)
    check = asyncio.create_task(examine(Address("127.0.0.1", mosquitto.port), settings))
    await asyncio.sleep(0.2)  # the relay listens first
    need = ("--arrival", 2, "--departure", 28, "--slots", 6, "--power-w", 7_400)
    processes.start(program, "--host", "127.0.0.1", "--port", port, "--id", "c-1", *need)
    assert [verdict for verdict in await check if verdict.outcome != "pass"] == []


@pytest.mark.long
def test_it_refuses_a_served_feeder_and_leaves_its_transformer_alone(mosquitto, processes):
    broker = ("--broker", mosquitto.url)
    transformer = processes.evswarm("transformer", *broker, *sets(fleet__count=1), "--out", "night")
    opened = wait_until(lambda: asyncio.run(retained_state(mosquitto)), "the open")
    assert "cannot use feeder main" in processes.evswarm("conformance", *broker).finish(2).stderr
    assert asyncio.run(retained_state(mosquitto)) == opened
    assert transformer.popen.poll() is None


async def test_a_transformer_with_nothing_open_is_found_by_its_claim(mosquitto):
    async with aiomqtt.Client("127.0.0.1", mosquitto.port) as serving:
        await serving.subscribe("evswarm/v1/main/claim")
        check = asyncio.create_task(examine(Address("127.0.0.1", mosquitto.port), CheckOptions()))
        claim = decode((await asyncio.wait_for(anext(serving.messages), 30)).payload)
        answer = Claim(negotiation=1, serving=True, over=claim.negotiation)
        await serving.publish("evswarm/v1/main/claim", encode(answer, "json"))
        with pytest.raises(InputError, match="a transformer is serving"):
            await check
    assert await retained_state(mosquitto) is None


@pytest.mark.long
def test_without_an_agent_it_fails_and_no_open_outlives_it(mosquitto, processes):
    command = ("conformance", "--broker", mosquitto.url, "--timeout-s", 0.1)
    alone = processes.evswarm(*command, "--wait-s", 0.1)
    ended = {how: processes.evswarm(*command, "--feeder", how) for how in ("terminate", "kill")}
    for how, check in ended.items():

        def state(feeder=how):
            return asyncio.run(retained_state(mosquitto, feeder))

        assert isinstance(wait_until(state, "the open"), Open)
        getattr(check.popen, how)()
        wait_until(lambda: state() is None, "the open to go", 20)
    assert f"0 passed, 1 failed, {len(RULES) - 1} not checked" in alone.finish(1).stdout
    assert asyncio.run(retained_state(mosquitto)) is None


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"arrival": 3}, "give both"),
        ({"arrival": 3, "departure": 3}, "must be after"),
        ({"ev_id": "a/#"}, "--id"),
        ({"timeout_s": float("nan")}, "--timeout-s"),
        ({}, "cannot reach"),
    ],
)
def test_bad_input_is_named(options, complaint):
    with pytest.raises(InputError, match=complaint):
        conformance(f"mqtt://127.0.0.1:{free_port()}", **options)
