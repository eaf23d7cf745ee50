"""EVs in other programs send their own tallies, and those that send none are inferred."""

import sys

import pytest

import evswarm
from evswarm.agents._counts.inference import Inference
from evswarm.agents._counts.reporting import Collector
from evswarm.agents._traffic import Tally
from evswarm.protocol._machine import Received, Send
from evswarm.protocol._rounds.progress import Member
from evswarm.protocol._wire.codec import encode
from evswarm.protocol._wire.messages import Hello
from support.processes import WITHOUT_COUNTS, sets
from support.runs import night

# No retry, check of the broker or time-out may depend on how busy the machine is.
PATIENT = {"fleet__count": 4} | {
    f"protocol__{wait}_timeout_s": 200 for wait in ("turn", "join", "counts")
}


def spread(processes, broker, *options, quiet_part=None, **keys):
    """Play a night whose EVs are in two programs."""
    common = ["--broker", broker.url, *options, *sets(**keys)]
    transformer = processes.evswarm("transformer", *common, "--out=out")
    transformer.wait_for("opened")
    for part in (1, 2):
        how = ("-c", WITHOUT_COUNTS) if part == quiet_part else ("-m", "evswarm")
        processes.start(sys.executable, *how, "ev", f"--part={part}/2", *common)
    transformer.finish()


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("algorithm", "keys"),
    [
        ("best-response", {"protocol__qos": 2, "protocol__mqtt_version": 5}),
        ("gan", {"protocol__encoding": "tight"}),
    ],
)
def test_a_night_across_programs_has_the_counts_of_a_run(
    processes, mosquitto, tmp_path, algorithm, keys
):
    spread(processes, mosquitto, "--algorithm", algorithm, **PATIENT | keys)
    apart = evswarm.load_result(tmp_path / "out").signalling
    together = night(broker=mosquitto.url, algorithm=algorithm, **PATIENT | keys).signalling
    assert apart == together
    assert (apart.ip_source, apart.inferred_ids, apart.reported_evs) == (together.ip_source, [], 4)
    assert apart.ip_bytes == pytest.approx(together.ip_bytes, rel=0.1)


@pytest.mark.long
def test_evs_that_send_no_counts_are_inferred_beside_those_that_do(processes, mosquitto, tmp_path):
    keys = PATIENT | {"protocol__counts_timeout_s": 2}
    spread(processes, mosquitto, quiet_part=2, **keys)
    apart = evswarm.load_result(tmp_path / "out").signalling
    assert (apart.inferred_evs, apart.inferred_ids, apart.reported_evs) == (2, ["ev-2", "ev-4"], 2)
    assert apart.rows == night(broker=mosquitto.url, **keys).signalling.rows


@pytest.mark.long
def test_what_the_links_of_other_programs_lose_is_counted(processes, mosquitto, tmp_path):
    bad = {"protocol__turn_timeout_s": 2, "network__loss": 0.2, "network__duplicate": 0.3}
    spread(processes, mosquitto, **PATIENT | bad)
    apart = evswarm.load_result(tmp_path / "out").signalling
    assert apart.inferred_evs == 0
    assert apart.lost > 0 < apart.duplicated


def counts_of(session):
    tally = Tally()
    tally.count_overhead("published", "session", 100)
    return tally.as_counts(session)


def test_counts_take_out_just_what_was_inferred_of_their_ev():
    def inferred(*comings, reporting=()):
        inference = Inference(tally := Tally(), 1, "3.1.1", replaceable_evs=100)
        for ev_id, session in comings:
            if ev_id:
                inference.published(ev_id, Received(ev_id, encode(Hello(session=session), "json")))
                if ev_id not in inference.inferred:
                    inference.seated(ev_id, Send("state", b"open"))
            inference.broadcast(Send("load", b"turn"))
        inference.replace({ev_id: counts_of(session) for ev_id, session in reporting})
        return list(inference.inferred), tally.messages, tally.totals.publishes

    everyone = [("early", 1), ("quiet", 2), ("late", 3)]
    only_quiet = [(None, 0), ("quiet", 2), (None, 0)]
    assert inferred(*everyone, reporting=everyone[::2]) == inferred(*only_quiet)
    restarted = [("car", 1), ("car", 2)]  # the second agent's counts lack the first's packets
    assert inferred(*restarted, reporting=restarted[1:]) == inferred(*restarted)


def test_only_a_members_own_counts_are_kept():
    collector = Collector("main", {"car": Member(7, None, None)})
    for ev_id, payload in (
        ("car", b"{"),
        ("car", encode(counts_of(8), "json")),
        ("van", encode(counts_of(7), "json")),
    ):
        collector.handle(Received(f"evswarm/v1/main/counts/{ev_id}", payload), 0)
    assert collector.counts == {}
    collector.handle(Received("evswarm/v1/main/counts/car", encode(counts_of(7), "json")), 0)
    assert collector.counts == {"car": counts_of(7)}
