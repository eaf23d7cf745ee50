"""A user's algorithm, through the public interface."""

import datetime as dt
import sys
import time
import traceback

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evswarm
from evswarm.protocol._algorithms.feasibility import max_kw_of, whole_watts
from evswarm.protocol._need import Need, nearest_feasible
from evswarm.protocol._profile import Profile
from evswarm.sim._scenario.clock import NightClock
from evswarm.sim._scenario.conditions import Conditions
from evswarm.sim._year.play import nights_of
from evswarm.sim._year.policies import charge_under
from support.algorithms import PAIR, SMALL, Breaks, OneByOne, Price, profiles, run
from support.broker import need_broker
from support.relay import Relay
from support.runs import records
from support.tools import wait_until


def made_of(coordinate=Price.coordinate, respond=Price.respond, **more):
    return type(
        "Mine", (evswarm.Algorithm,), {"coordinate": coordinate, "respond": respond, **more}
    )


@pytest.mark.sampled
@pytest.mark.parametrize("encoding", ["json", "compact"])
@pytest.mark.parametrize("algorithm", [Price, OneByOne])
def test_the_profiles_are_the_same_in_memory_on_mosquitto_and_under_loss(algorithm, encoding):
    keys = SMALL | {"protocol.encoding": encoding}
    virtual, real = run(algorithm, keys), run(algorithm, keys, need_broker("mosquitto"))
    assert (real.schedule, real.signalling) == (virtual.schedule, virtual.signalling)
    assert profiles(virtual) == profiles(run(algorithm))
    bad = {"network.loss": 0.2, "network.duplicate": 0.2, "protocol.turn_timeout_s": 1}
    for broker in ("memory", "mosquitto"):
        lossy = run(algorithm, keys | bad, broker)
        assert (lossy.schedule, lossy.rounds) == (virtual.schedule, virtual.rounds)
        assert lossy.signalling.lost > 0


async def test_the_counts_match_a_relays(mosquitto):
    async with Relay(mosquitto.port) as relay:
        result = await evswarm.run_async(SMALL, algorithm=Price(), broker=relay.url)
    counted = result.signalling
    assert (relay.packets["up", 3], relay.packets["down", 3]) == (
        counted.published,
        counted.delivered,
    )
    assert (relay.packet_bytes[3], relay.bytes) == (counted.publish_bytes, counted.total_bytes)
    by_type = {kind: counted.by_type[kind].packets for kind in ("signal", "answer", "assign")}
    assert by_type == {"signal": 10 * (1 + 6), "answer": 10 * 6 * 2, "assign": 6 * 2}


def test_a_result_holds_each_profile_and_says_whose_code_made_it(tmp_path):
    result = run(Price(), PAIR, out=tmp_path)
    assert np.array(profiles(result)) == pytest.approx(np.array([[0, 3, 1, 0]] * 2), abs=0.001)
    assert [(ev.start, ev.slots, ev.power_kw) for ev in result.schedule] == [(1, 2, 2.0)] * 2
    assert result.load_kw == [20, 16, 16, 20]
    assert result.comparison.plug_and_charge.load_kw == [24, 14, 14, 20]
    assert (result.algorithm, result.status, result.rounds) == ("price", "converged", 10)
    assert result.custom_code == ["algorithm support.algorithms:Price"]
    assert evswarm.load_result(tmp_path) == result
    assert records(tmp_path, "round")[-1]["ev_load_w"] == [0, 6000, 2000, 0]
    assert run("gan", PAIR).custom_code == []


@pytest.mark.long
def test_it_runs_across_processes_even_if_defined_on_the_spot():
    local = made_of(respond=lambda self, ev, signal: Price.respond(self, ev, signal))
    assert run(local, broker="embedded", processes=2).schedule == run(Price).schedule


@pytest.mark.sampled
@pytest.mark.parametrize("broker", ["memory", "mosquitto"])
@pytest.mark.parametrize(
    "keys",
    [
        {"night.date": dt.date(2019, 7, 15)},
        {"fleet.count": 8, "fleet.power_kw": 7.4, "game.gan_weight": 1.0, "forecast.fsnr_db": 20},
    ],
)
def test_gan_gives_the_profiles_of_the_years_policy_to_the_watt(keys, broker):
    scenario = evswarm.load_scenario(keys)
    solved = charge_under(
        "gan", nights_of(scenario, Conditions(scenario), [NightClock.of(scenario.night)])
    )
    result = run("gan", keys, need_broker(broker))
    assert np.abs(np.array(profiles(result)) - solved.power_kw[0]).max() < 0.001
    assert [(result.status, result.rounds)] == solved.endings


def test_the_round_limit_is_the_scenarios_or_else_the_algorithms(tmp_path):
    def for_ever(self, transformer):
        while True:
            yield {"price": transformer.demand_kw}

    patient = made_of(for_ever, max_rounds=60)
    stopped = run(patient, PAIR, out=tmp_path)
    assert (stopped.status, stopped.rounds) == ("round_limit", 60)
    assert "game.max_rounds = 60" in stopped.warnings[0]
    assert run(patient, tmp_path / "scenario.toml").rounds == 60
    assert run(patient, PAIR | {"game.max_rounds": 3}).rounds == 3
    assert run(made_of(for_ever), PAIR).rounds == 50
    assert run(Price, PAIR | {"game.max_rounds": 10}).status == "converged"


@pytest.mark.sampled
@pytest.mark.parametrize(
    "where", [{}, {"broker": "embedded"}, {"broker": "embedded", "processes": 2}]
)
def test_an_exception_names_the_ev_and_the_round_and_keeps_its_traceback(where):
    with pytest.raises(evswarm.AlgorithmError, match="EV ev-2 in round 3: ZeroDivision") as caught:
        run(Breaks, **where)
    assert "return top / bottom" in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "not None"),
        (4.0, "not 4.0"),
        (["4", "0", "0", "0"], "array of numbers"),
        ([[4, 0], [0]], "array of numbers"),
        ([4, 0, 0], "3 values, but the night has 4 slots"),
        ([0, float("nan"), 0, 0], "nan in slot 1"),
        ([0, 5, -1, 0], "5 kW in slot 1, above the EV's 4 kW"),
        ([0, 4, 1, -1], "-1 kW in slot 3"),
        ([1, 3, 0, 0], "outside the EV's stay of slots 1 to 3"),
        ([0, 3.9, 0, 0], "gives 1.95 kWh, and the EV needs 2 kWh"),
        ([0, 4, 0.1, 0], "gives 2.05 kWh"),
    ],
)
def test_an_unusable_answer_names_the_ev_the_round_and_the_cause(answer, cause):
    def respond(self, ev, signal):
        return answer if (ev.id, ev.round) == ("ev-2", 2) else Price.respond(self, ev, signal)

    with pytest.raises(
        evswarm.AlgorithmError, match=f"mine failed at EV ev-2 in round 2: .*{cause}"
    ):
        run(made_of(respond=respond), PAIR)


def nested(levels):
    return [nested(levels - 1)] if levels else 0


@pytest.mark.parametrize(
    ("second_signal", "cause"),
    [
        (lambda transformer: 1 / 0, "ZeroDivisionError"),
        (lambda transformer: transformer.demand_kw.__iadd__(1), "read-only"),
        (lambda transformer: [float("inf")], "NaN or an infinity"),
        (lambda transformer: {1, 2}, "a set is not a JSON value"),
        (lambda transformer: "x" * 200_000, "the limit is 100,000"),
        (lambda transformer: nested(17), "nested more than 16 deep"),
        (lambda transformer: transformer.to({"ev-9": 1}), "'ev-9', which is not in ev_ids"),
    ],
)
def test_a_failure_at_the_transformer_names_the_round_and_the_cause(second_signal, cause):
    def coordinate(self, transformer):
        yield {"price": [0] * 4}
        yield second_signal(transformer)

    with pytest.raises(evswarm.AlgorithmError, match=f"transformer after round 1: .*{cause}"):
        run(made_of(coordinate), PAIR)


@pytest.mark.parametrize("encoding", ["json", "compact"])
@pytest.mark.parametrize(
    "signal",
    [None, 0, nested(16), {"z": 0.1, "a": {"y": None, "b": [2**70, "é"]}}, [0.1] * 24_000],
    ids=range(5),
)
def test_any_signal_arrives_as_it_was_sent_and_can_be_sent_back(signal, encoding):
    def coordinate(self, transformer):
        yield signal
        assert repr(transformer.data) == repr(dict.fromkeys(transformer.ev_ids, signal))

    def respond(self, ev, heard):
        answer = ev.answer(ev.nearest_feasible(ev.max_kw), data=repr(heard) and heard)
        assert repr(heard) == repr(signal)
        return answer

    result = run(made_of(coordinate, respond), PAIR | {"protocol.encoding": encoding})
    assert (result.status, result.unresponsive) == ("converged", [])


def test_agents_in_one_process_share_nothing():
    def respond(self, ev, signal):
        self.heard = [*getattr(self, "heard", ()), ev.id]
        assert self.heard == [ev.id] * ev.round
        return Price.respond(self, ev, {"price": signal.pop("price")})

    mine = made_of(respond=respond)()
    assert run(mine).schedule == run(Price).schedule
    assert vars(mine) == {}


def test_only_the_evs_own_answers_are_committed():
    def coordinate(self, transformer):
        profiles = yield {"price": [0] * 4}
        return {ev_id: self.scale * profile for ev_id, profile in profiles.items()}

    assert run(made_of(coordinate, scale=1), PAIR).status == "converged"
    with pytest.raises(evswarm.AlgorithmError, match="would not be committed"):
        run(made_of(coordinate, scale=2), PAIR)


def test_an_ev_that_is_never_asked_still_charges_and_the_user_is_told():
    def coordinate(self, transformer):
        profiles = yield transformer.to({"ev-1": {"price": [9, 9, 9, 0]}})
        assert not profiles["ev-2"].any()

    result = run(made_of(coordinate), PAIR)
    assert profiles(result) == [[0, 0, 0, 4], [0, 4, 0, 0]]
    assert "1 of the EVs never answered with a profile" in result.warnings[0]


def test_an_ev_sees_its_own_need_and_tariff():
    def respond(self, ev, signal):
        assert (ev.power_kw, ev.slots, ev.energy_kwh, ev.slot_hours, ev.departure) == (
            4,
            1,
            2,
            0.5,
            4,
        )
        return ev.nearest_feasible(-1e15 * ev.prices_per_kwh)

    result = run(made_of(respond=respond), PAIR | {"prices.per_kwh": [0.1, 0.3, 0.2, 0.3]})
    assert profiles(result) == [[4, 0, 0, 0], [0, 0, 4, 0]]


def test_no_evs_is_no_rounds():
    result = run(Price, {"fleet.count": 0})
    assert (result.status, result.rounds) == ("converged", 0)


def test_what_an_algorithm_would_ignore_is_refused_or_reported():
    keys = PAIR | {"game.alpha": 0.5, "protocol.mode": "concurrent", "prices.per_kwh": 0.2}
    assert run("gan", keys).warnings == [
        "gan ignores game.alpha, protocol.mode",
        "prices are given, but gan does not heed them",
    ]
    with pytest.raises(evswarm.InputError, match="costs are for best response"):
        run("gan", PAIR, costs=evswarm.Costs(network=np.square))


@pytest.mark.parametrize(
    ("algorithm", "cause"),
    [
        ("gann", "not one of best-response, gan"),
        ("nowhere.at_all:Price", "cannot find nowhere.at_all"),
        ("nowhere.py:Price", "cannot find nowhere.py"),
        ("support.algorithms:Prize", "has no Prize; it has Price, OneByOne"),
        ("support.algorithms:Load", "must be a subclass"),
        (made_of(name="my price"), "Mine.name must be"),
        (made_of(name="best-response"), "Mine.name must be"),
        (made_of(max_rounds=0), "Mine.max_rounds must be"),
        (made_of(lambda self, transformer: None), "must `yield`"),
        (type("Half", (evswarm.Algorithm,), {"coordinate": Price.coordinate}), "respond"),
    ],
)
def test_what_is_not_an_algorithm_is_refused(algorithm, cause):
    with pytest.raises(evswarm.EvswarmError, match=cause):
        run(algorithm, PAIR)


@settings(max_examples=300)
@given(st.data())
def test_rounding_keeps_the_need_and_moves_no_slot_by_more_than_a_watt(data):
    arrival, stay = data.draw(st.integers(0, 5)), data.draw(st.integers(1, 12))
    need = Need(
        arrival, arrival + stay, data.draw(st.integers(1, stay)), data.draw(st.integers(1, 22_000))
    )
    wanted_kw = np.array(data.draw(st.lists(st.floats(-30, 30), min_size=18, max_size=18)))
    exact_kw = nearest_feasible(wanted_kw, max_kw_of(need, 18), need.slots * need.power_w / 1000)
    for given_kw in (exact_kw, exact_kw.round(3)):
        watts = whole_watts(need, given_kw, 0.5)
        assert need.is_met_by(Profile.of(watts))
        assert np.abs(watts - 1000 * given_kw).max() <= 1 + 1e-6 or need.power_w < 10


class Quits(Price):
    def respond(self, ev, signal):
        return sys.exit(0) if ev.id == "ev-2" else super().respond(ev, signal)


@pytest.mark.sampled
@pytest.mark.parametrize("where", [{"broker": "memory"}, {"broker": "embedded", "processes": 2}])
def test_an_exit_is_a_failure_like_any_other(where):
    with pytest.raises(evswarm.AlgorithmError, match="EV ev-2 in round 1: SystemExit"):
        evswarm.run({"fleet.count": 4}, algorithm=Quits, **where)


class Slow(evswarm.Algorithm):
    def coordinate(self, transformer):
        yield transformer.demand_kw

    def respond(self, ev, signal):
        time.sleep(0.4)
        return ev.nearest_feasible(-1e18 * np.array(signal))  # huge, as when an iteration diverges


@pytest.mark.long
def test_a_slow_answer_does_not_wait_for_the_others_in_its_process(mosquitto):
    keys = {"fleet.count": 24, "protocol.turn_timeout_s": 3}
    result = evswarm.run(keys, algorithm=Slow, broker=mosquitto.url, processes=2)
    assert (result.unresponsive, result.warnings[:-1], result.rounds) == ([], [], 1)


def test_a_profile_that_was_changed_but_not_returned_is_not_lost_in_silence():
    class Forgets(Price):
        def respond(self, ev, signal):
            ev.profile_kw += 1
            return ev.answer(data=1)

    with pytest.raises(evswarm.AlgorithmError, match="was changed"):
        evswarm.run(algorithm=Forgets, broker="memory")


STUCK = """
import evswarm

class Stuck(evswarm.Algorithm):
    def coordinate(self, transformer):
        yield 0

    def respond(self, ev, signal):
        open("stuck", "w").close()
        while True:
            try:
                sum(range(1000))
            except Exception:
                pass
"""


@pytest.mark.long
@pytest.mark.parametrize("broker", ["memory", "embedded"])
def test_a_signal_stops_an_algorithm_that_is_stuck(processes, tmp_path, broker):
    (tmp_path / "mine.py").write_text(STUCK)
    run = processes.evswarm("run", "--algorithm=mine:Stuck", "--broker", broker)
    wait_until((tmp_path / "stuck").exists, "the algorithm")
    run.popen.terminate()
    assert run.finish(1).stderr.endswith("stopped\n")
    assert "mine.py, line" in run.stderr
