"""A simulation's messages: on real brokers, on slow links, and as they are counted."""

import asyncio

import pytest

import evswarm
from evswarm.agents._brokers.brokers import free_port
from evswarm.sim._results.signalling import signalling_of
from support.broker import Mosquitto
from support.relay import Relay
from support.simulations import simulated, substance
from support.street import HOUR, Street

FEW = {"fleet.count": 4}


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("algorithm", "keys"),
    [
        ("best-response", {}),
        ("llf", {"transformer.limit_kw": 100, "protocol.qos": 0}),
        ("central", {"protocol.qos": 2, "protocol.encoding": "tight", "network.preset": "plc"}),
        ("best-response", {"protocol.mode": "unicast", "live.replan": "newcomers"}),
    ],
)
async def test_mosquitto_gives_the_result_of_memory_and_its_counts_match_a_relays(
    algorithm, keys, mosquitto
):
    async with Relay(mosquitto.port) as relay:
        real = await asyncio.to_thread(simulated, FEW | keys, algorithm, relay.url, 2)
    memory = simulated(FEW | keys, algorithm, "memory", 2)
    assert real.model_copy(update={"broker": "memory"}) == memory
    counted = real.signalling
    assert (relay.packets["up", 3], relay.packets["down", 3]) == (
        counted.published,
        counted.delivered,
    )
    assert relay.packet_bytes[3] == counted.publish_bytes
    # Keep-alives are counted without being played.
    assert relay.bytes == counted.total_bytes - counted.keep_alives.packet_bytes
    assert relay.packets["up", 1] == len(real.sessions) + 1


def test_the_embedded_broker_gives_it_too():
    assert substance(simulated(FEW, broker="embedded")) == substance(simulated(FEW))


def test_the_bytes_of_the_days_add_up_and_a_connection_lasts_as_long_as_its_stay():
    cars = [{"id": "brief", "departure": 4, "slots": 2}, {"id": "long", "slots": 2}]
    result = simulated({"fleet": {"evs": cars}}, "plug-and-charge", "memory", days=3)
    assert sum(day.ip_bytes for day in result.daily) == result.signalling.ip_bytes
    assert result.daily[0].ip_bytes == pytest.approx(result.daily[1].ip_bytes, rel=0.02)
    brief, long = result.sessions[:2]
    # A keep-alive is two packets of 2 bytes, with 52 bytes of headers each, once a minute.
    assert long.ip_bytes - brief.ip_bytes == pytest.approx(13 * 60 * 108, rel=0.01)


def test_heartbeats_cost_two_reports_a_minute_and_change_nothing():
    quiet, beating = (simulated(FEW, broker="memory", live__heartbeats=on) for on in (False, True))
    assert substance(quiet) == substance(beating)
    minutes = 30 * sum(each.departure - each.arrival for each in quiet.sessions)
    more = beating.signalling.published - quiet.signalling.published
    assert more == pytest.approx(2 * minutes, rel=0.01)


def test_when_only_newcomers_plan_no_earlier_plan_changes_and_less_is_sent():
    everyone, newcomers = (
        simulated(broker="memory", live__replan=who) for who in ("all", "newcomers")
    )
    assert all(plan.evs == plan.newcomers for plan in newcomers.plans)
    assert sum(plan.newcomers for plan in everyone.plans) == everyone.plans[-1].evs == 20
    assert newcomers.signalling.publish_bytes < everyone.signalling.publish_bytes / 2


VALLEY = {
    "night": {"slots": 4, "slot_minutes": 60},
    "demand": {"kw": [0, 80, 80, 80]},
    "fleet": {"evs": [{"energy_kwh": 10, "power_kw": 10}]},
}


@pytest.mark.parametrize("algorithm", ["best-response", "central"])
def test_a_plan_that_comes_late_over_a_slow_link_misses_the_valley(algorithm):
    fast = simulated(VALLEY, algorithm, "memory", network__delay_ms=100)
    slow = simulated(VALLEY, algorithm, "memory", network__delay_ms=9_000)
    assert fast.sessions[0].drawn_kw == [10, 0, 0, 0]
    assert (slow.sessions[0].drawn_kw[0], slow.unmet_kwh) == (0, 0)
    assert slow.outcome.peak_load_kw > fast.outcome.peak_load_kw == 80
    assert any("negotiation overran" in warning for warning in slow.warnings)


@pytest.mark.parametrize("algorithm", ["best-response", "central", "llf"])
def test_with_no_link_at_all_every_car_still_charges_and_the_result_says_how(algorithm):
    result = simulated(FEW, algorithm, "memory", network__loss=1)
    assert (result.replans, result.unmet_kwh) == (0, 0)
    assert any("in 4 sessions the car chose a start by itself" in w for w in result.warnings)


def test_without_a_broker_a_link_is_said_to_be_ignored():
    warnings = simulated(FEW, network__loss=1).warnings
    assert "a simulation of one night without a broker ignores network.loss" in warnings


class Presumes(evswarm.Algorithm):
    def coordinate(self, transformer):
        yield None
        last = len(transformer.demand_kw) - 1
        return transformer.assign(
            {ev: transformer.profile_from(ev, last) for ev in transformer.ev_ids}
        )

    def respond(self, ev, signal):
        return ev.answer()


def test_a_car_that_refuses_every_plan_charges_and_causes_no_storm():
    keys = {"fleet": {"evs": [{"departure": 8, "slots": 1}]}}
    result = simulated(keys, Presumes, "memory")
    assert (result.unmet_kwh, sum(result.sessions[0].drawn_kw)) == (0, pytest.approx(3))
    assert result.replans < 30
    with pytest.raises(evswarm.AlgorithmError, match="outside its stay"):
        simulated(keys, Presumes)


@pytest.mark.parametrize("broker", ["none", "memory"])
def test_a_failure_of_the_algorithm_ends_the_simulation(broker):
    broken = type("Broken", (Presumes,), {"respond": lambda *_: 1 / 0})
    with pytest.raises(evswarm.AlgorithmError, match="broken failed at EV ev-") as raised:
        simulated(FEW, broken, broker)
    assert isinstance(raised.value.__cause__, ZeroDivisionError)


def test_a_broker_that_is_not_there_is_named():
    with pytest.raises(evswarm.InputError, match="cannot reach the broker"):
        simulated(FEW, broker=f"mqtt://127.0.0.1:{free_port()}")


def test_a_broker_that_drops_messages_is_named(tmp_path):
    with (
        Mosquitto(tmp_path, limits="message_size_limit 300") as broker,
        pytest.raises(evswarm.EvswarmError, match="has not delivered a message"),
    ):
        simulated(FEW, broker=broker.url, protocol__broker_timeout_s=1)


@pytest.mark.long
def test_a_feeder_that_a_live_transformer_serves_is_left_alone(mosquitto, processes):
    live = processes.evswarm("transformer", "--live", "--broker", mosquitto.url)
    live.wait_for("schedule")
    with pytest.raises(evswarm.InputError, match="another program publishes on"):
        simulated(FEW, broker=mosquitto.url)
    assert live.popen.poll() is None


def test_live_mode_publishes_as_much_on_the_same_night():
    """Both run on a virtual clock here. The benchmark `live` compares real programs."""
    keys = {"fleet": {"exact_energy": True}}
    street = Street((2019, 1, 15), **keys)
    street.commute()
    street.wait(17 * HOUR)
    live = signalling_of(street.network.tally)
    counted = simulated(keys, broker="memory", days=1).signalling
    assert live.published == pytest.approx(counted.published, rel=0.1)


def test_a_car_that_could_not_wait_and_a_plan_that_came_late_are_named():
    keys = {"demand.kw": [50] * 30, "network.delay_ms": 20_000}
    hurried = {"fleet.evs": [{"arrival": 2, "departure": 6, "energy_kwh": 6}]}
    result = simulated(keys | hurried, "llf", "memory", transformer__limit_kw=50)
    assert (result.sessions[0].drawn_kw[0], result.sessions[0].agreed) == (3, False)
    assert any("chose a start by itself" in warning for warning in result.warnings)
    two = {"fleet.evs": [{"arrival": 2, "departure": 10, "energy_kwh": 6}] * 2}
    result = simulated(keys | two, "llf", "memory", transformer__limit_kw=53)
    assert any(each.startswith("plans that came late, or else llf,") for each in result.warnings)
