import io
import json
import signal

import cbor2
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from paho.mqtt.publish import multiple
from rich.console import Console

import evswarm
from evswarm import MemoryNetwork
from evswarm.agents._brokers.brokers import free_port
from evswarm.protocol._machine import HostEvent, Note, Received
from evswarm.protocol._watch import connectors as _connectors
from evswarm.protocol._watch import follower as _follower
from evswarm.protocol._watch.observer import Observer
from evswarm.protocol._watch.picture import RECENT_MOVES
from evswarm.protocol._wire.messages import TYPES
from evswarm.sim._cli.watch_view import line_of, sparkline, view_of
from support.algorithms import OneByOne
from support.runs import night
from support.statuses import status
from support.tools import wait_until

ROOT = "evswarm/v1/main/"
RULES = {
    "seed": 1,
    "slots": 4,
    "slot_minutes": 30,
    "plant": {},
    "initial_oil_c": 70,
    "ambient_c": [10] * 4,
    "tail_kw": [],
}


def wire(topic, kind, **fields):
    return Received(ROOT + topic, json.dumps({"type": kind, "negotiation": 7} | fields).encode())


def opening(**fields):
    usual = {"mode": "broadcast", "encoding": "json", "retry_s": 1, "idle_s": 9, "starts_at": 0}
    return wire("state", "open", rules=RULES, **usual | fields)


# Written from docs/protocol.md, without evswarm's encoder.
THIRD_PARTY = [
    opening(),
    wire("from/van", "join", session=9, start=0, slots=1, power_w=3000, vendor="other"),
    wire("to/van", "hold", session=9, turn=0, round=0, start=0),
    wire("load", "turn", turn=1, round=1, ev="van", load_w=[8000, 4000, 2000, 1000]),
    Received(ROOT + "from/van", bytes.fromhex("87 05 07 09 01 01 00 03")),
    Received(
        ROOT + "load", cbor2.dumps([4, 7, 2, 2, "van", None, None, 1, [0, -3000, 1, 3000, 3, 3000]])
    ),
    wire("to/van", "commit", session=9, start=3),
    wire("from/van", "ack", session=9),
    wire("state", "close", status="converged"),
]


def observe(events):
    observer = Observer("main", 1)
    for event in events:
        assert all(isinstance(output, Note) for output in observer.handle(event, 0))
    return observer


def overheard(monkeypatch, **keys):
    """The result of a night in memory, and every message of it."""
    heard, publish = [], MemoryNetwork.publish

    def tapped(network, send):
        heard.append(Received(send.topic, send.payload))
        publish(network, send)

    monkeypatch.setattr(MemoryNetwork, "publish", tapped)
    return night(fleet__count=8, **keys), heard


def drawn(observer, width=80):
    console = Console(file=io.StringIO(), width=width)
    console.print(view_of(observer, "[red]main", width))
    return console.file.getvalue()


@pytest.mark.parametrize("network", [{}, {"loss": 0.1, "duplicate": 0.2, "reorder": 0.2}])
@pytest.mark.parametrize("encoding", ["json", "compact"])
@pytest.mark.parametrize("mode", ["broadcast", "unicast", "concurrent", "simultaneous"])
def test_the_picture_is_the_transformers(monkeypatch, mode, encoding, network):
    keys = {"protocol__mode": mode, "protocol__encoding": encoding, "network": network}
    result, heard = overheard(monkeypatch, **keys)
    observer, exogenous_w = Observer("main", 1), [round(1000 * kw) for kw in result.exogenous_kw]
    for event in heard:
        observer.handle(event, 0)
        # This holds only if every EV is where the transformer has it, at every turn.
        assert observer.picture.exogenous_w == (exogenous_w if observer.picture.turn else None)
    picture = observer.picture
    assert (picture.status, picture.round) == (result.status, result.rounds)
    assert picture.load_w == [round(1000 * kw) for kw in result.load_kw]
    assert {name: (ev.start, ev.slots, ev.presence) for name, ev in picture.evs.items()} == {
        ev.id: (ev.start, ev.slots, "committed") for ev in result.schedule
    }
    assert picture.moves >= sum(ev.start != ev.first_start for ev in picture.evs.values()) > 0
    assert picture.payload_bytes.total() == sum(len(event.payload) for event in heard[1:])


@pytest.mark.parametrize("encoding", ["json", "compact"])
@pytest.mark.parametrize("mode", ["broadcast", "unicast", "concurrent"])
def test_a_latecomer_learns_the_starts_and_invents_nothing(monkeypatch, mode, encoding):
    result, heard = overheard(monkeypatch, protocol__mode=mode, protocol__encoding=encoding)
    retained = next(event for event in heard if event.topic.endswith("state"))
    picture = observe([retained, *heard[len(heard) // 2 :]]).picture
    starts = {name: ev.start for name, ev in picture.evs.items()}
    assert starts == {ev.id: ev.start for ev in result.schedule}
    assert {(ev.slots, ev.first_start) for ev in picture.evs.values()} == {(None, None)}
    assert picture.exogenous_w is None
    if picture.load_w or encoding == "json":
        assert picture.load_w == [round(1000 * kw) for kw in result.load_kw]


@pytest.mark.parametrize("network", [{}, {"loss": 0.1, "duplicate": 0.2, "reorder": 0.2}])
@pytest.mark.parametrize("algorithm", ["gan", OneByOne])
def test_the_picture_of_another_algorithm_has_its_profiles(monkeypatch, algorithm, network):
    result, heard = overheard(monkeypatch, algorithm=algorithm, network=network)
    retained = next(event for event in heard if event.topic.endswith("state"))
    for events in (heard, [retained, *heard[len(heard) // 2 :]]):
        observer = observe(events)
        picture = observer.picture
        assert (picture.status, picture.round) == (result.status, result.rounds)
        assert {ev: (p.over(30) / 1000).tolist() for ev, p in picture.profiles().items()} == {
            ev.id: ev.profile_kw for ev in result.schedule
        }
        assert (picture.load_w, picture.exogenous_w) == (None, None)
        assert "Charging" in drawn(observer)


def test_wills_goodbyes_and_rivals():
    def van(*events):
        picture = observe([*THIRD_PARTY[:4], *events]).picture
        return picture.evs["van"].presence, picture.load_w[0]

    will, rival = wire("from/van", "gone", session=9), {"session": 10, "start": 1}
    join = wire("from/van", "join", slots=1, power_w=5, **rival)
    assert van(will) == ("gone", 8000)
    assert van(will, THIRD_PARTY[1]) == ("connected", 8000)
    assert van(wire("from/van", "bye", session=9)) == ("left", 5000)
    assert van(join, wire("from/van", "bye", session=10)) == ("connected", 8000)
    assert van(will, join, wire("to/van", "hold", turn=1, round=0, **rival)) == ("connected", 5000)


def test_a_new_negotiation_starts_a_new_picture():
    picture = observe([*THIRD_PARTY, opening(negotiation=8), *THIRD_PARTY[1:-1]]).picture
    assert (picture.phase, picture.evs, picture.load_w, picture.moves) == ("gathering", {}, None, 0)


def test_a_flood_of_names_is_not_all_kept(monkeypatch):
    monkeypatch.setattr(_follower, "MAX_EVS", 10)
    flood = [opening()]
    for n in range(1, 300):
        flood += [
            wire(f"from/j{n}", "join", session=1, start=0, slots=1, power_w=1),
            wire(f"to/t{n}", "turn", turn=n, round=1, start=0, load_w=[1] * 4),
            wire("to/t1", "hold", session=1, turn=n, round=1, start=n % 2),
        ]
    observer = observe(flood)
    picture, kept = observer.picture, observer._follower
    assert (len(picture.evs), len(kept._joins), len(kept._bases)) == (10, 10, 11)
    assert len(picture.recent_moves) == RECENT_MOVES < picture.moves


SMALL = st.sampled_from([0, 1, 2, 3, 1999])
LOADS = st.lists(SMALL | st.sampled_from([2**53 - 1, 1 - 2**53]), max_size=4)
FIELDS = st.fixed_dictionaries(
    dict.fromkeys(
        ["turn", "round", "start", "was", "slots", "power_w", "base", "count", "first_round"], SMALL
    )
    | {
        "session": st.sampled_from([9, 10]),
        "steps": LOADS,
        "watts": st.none() | LOADS,
        "load_w": st.none() | LOADS,
    }
)
TOPICS = st.sampled_from(["state", "load", "claim", "to/van", "from/van", "to/a", "from/\x1b["])
KINDS = st.sampled_from([kind.__name__.lower() for kind in TYPES])
EVENTS = st.one_of(
    st.sampled_from([*THIRD_PARTY, HostEvent.CONNECTED, HostEvent.DISCONNECTED]),
    st.builds(lambda topic, kind, fields: wire(topic, kind, **fields), TOPICS, KINDS, FIELDS),
    st.builds(
        lambda t, head, rest: Received(ROOT + t, head + rest),
        TOPICS,
        st.sampled_from([b"", b"\x83\x04", b"{"]),
        st.binary(max_size=20),
    ),
)


@pytest.mark.long
@settings(max_examples=150)
@given(st.integers(0, 6), st.lists(EVENTS, max_size=25))
def test_no_traffic_breaks_the_observer_or_its_view(lead, events):
    assert "State" in drawn(observe([*THIRD_PARTY[:lead], *events]))


def test_the_view_shows_the_turn_the_moves_and_the_load():
    text = drawn(observe([HostEvent.CONNECTED, *THIRD_PARTY[:6]]))
    for part in ("[red]main", "round 2, turn 2: van", "0 → 3", "1 connected", "██▆▆▂▂▆▆"):
        assert part in text
    assert sparkline([0] * 1999 + [9], 0, 9, 10) == "▁" * 9 + "█"


def told(topic, text):
    return Received(ROOT + topic, text.encode())


def test_a_bridges_messages_are_no_part_of_a_negotiation():
    observer = Observer("main", 1)
    for topic in ("status/garage", "status/<b>", "bridge/b", "command/garage", "wish/garage"):
        for text in ("?", "online", status()):
            assert observer.handle(told(topic, text), 0) == []
    assert not observer.picture.messages
    assert list(observer.connectors.statuses) == ["garage"]


def test_a_status_is_stale_unless_its_bridge_is_known_to_be_online():
    events = [HostEvent.CONNECTED, told("status/garage", status()), told("bridge/b", "online")]
    assert not observe(events).connectors.is_stale("garage")
    assert observe(events[:2]).connectors.is_stale("garage")
    for last in (told("bridge/b", "offline"), told("bridge/b", ""), HostEvent.DISCONNECTED):
        assert observe([*events, last]).connectors.is_stale("garage")
    assert not observe([*events, told("status/garage", "")]).connectors.statuses


def test_connectors_are_bounded_and_the_view_leads_with_a_problem(monkeypatch):
    monkeypatch.setattr(_connectors, "MAX_EVS", 20)
    events = [told(f"status/c{n:02}", status()) for n in range(30)]
    troubled = told("status/c19", status(problem="[b]\x1b[2J"))
    text = drawn(observe([*events, troubled, told("bridge/b", "online")]))
    assert "Connectors: 20" in text
    assert text.index("c19") < text.index("[b]?[2J") < text.index("c00")
    assert "c10" not in text


def test_text_from_the_wire_cannot_break_a_line():
    (note,) = Observer("main", 1).handle(Received("a\n\x1b[2J", b"?"), 0)
    assert line_of(note) == r"unreadable topic='a\n\x1b[2J' bytes=1"


def printed(watcher, word, count=1):
    def seen():
        return sum(line.split()[0] == word for line in watcher.stdout.splitlines()) >= count

    wait_until(seen, f"the line {word}", 30)


def publish(broker, events):
    messages = [(topic, payload, 1, topic.endswith("state")) for topic, payload, _ in events]
    multiple(messages, hostname="127.0.0.1", port=broker.port)


def test_once_waits_past_an_old_close_and_follows_a_real_swarm(mosquitto, processes):
    publish(mosquitto, THIRD_PARTY[-1:])
    watcher = processes.evswarm("watch", "--broker", mosquitto.url, "--once")
    printed(watcher, "closed")
    result = evswarm.run({"fleet": {"count": 4}}, broker=mosquitto.url)
    lines = watcher.finish(timeout_s=30).stdout.splitlines()
    assert {f"committed ev={ev.id} start={ev.start}" for ev in result.schedule} < set(lines)
    assert f"status=converged round={result.rounds}" in lines[-1]


def test_it_follows_third_parties_through_a_broker_restart_until_ctrl_c(mosquitto, processes):
    watcher = processes.evswarm("watch", "--broker", mosquitto.url)
    printed(watcher, "connected")
    publish(mosquitto, [*THIRD_PARTY[:3], Received(ROOT + "from/[bold]é", b"junk")])
    printed(watcher, "unreadable")
    mosquitto.kill()
    mosquitto.start()
    printed(watcher, "connected", 2)
    publish(mosquitto, [THIRD_PARTY[0], *THIRD_PARTY[3:]])
    printed(watcher, "closed")
    watcher.popen.send_signal(signal.SIGINT)
    assert watcher.finish(timeout_s=30).stdout.splitlines() == [
        "connected",
        "opened negotiation=7 mode=broadcast encoding=json slots=4",
        "joined ev=van start=0 slots=1 power_w=3000",
        r"unreadable topic='evswarm/v1/main/from/[bold]\xe9' bytes=4",
        "disconnected",
        "connected",
        "turn round=1 turn=1 ev=van",
        "moved round=1 turn=1 ev=van was=0 start=3",
        "turn round=2 turn=2 ev=van",
        "committed ev=van start=3",
        "closed negotiation=7 status=converged round=2 moves=1",
    ]


@pytest.mark.parametrize(("feeder", "complaint"), [("#", "--feeder"), ("main", "cannot reach")])
def test_bad_input_is_explained(processes, feeder, complaint):
    url = f"mqtt://127.0.0.1:{free_port()}"
    watcher = processes.evswarm("watch", "--broker", url, "--feeder", feeder)
    assert complaint in watcher.finish(2, 30).stderr
