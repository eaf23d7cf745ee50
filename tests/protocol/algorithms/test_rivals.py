"""The built-in rivals of best response."""

import datetime as dt

import numpy as np
import pytest
from scipy.optimize import minimize

import evswarm
from evswarm.protocol._algorithms.central import Central
from evswarm.protocol._algorithms.gan import Gan
from evswarm.sim._chaos.night import check
from evswarm.sim._scenario.algorithms import BUILT_IN
from evswarm.sim._scenario.clock import NightClock
from evswarm.sim._scenario.conditions import Conditions
from evswarm.sim._studies.scaling import resized
from evswarm.sim._year.play import nights_of
from evswarm.sim._year.policies import charge_under
from support.algorithms import PAIR, SMALL, profiles, run
from support.relay import Relay
from support.runs import records


def varied_night(seed, slots=10):
    """Unequal powers and short stays, on a demand that may be negative."""
    random, evs = np.random.default_rng(seed), []
    for _ in range([1, 3, 5, 7][seed % 4]):
        arrival = int(random.integers(slots - 2))
        departure = int(random.integers(arrival + 2, slots + 1))
        need = int(random.integers(1, departure - arrival + 1))
        power_kw = float(random.choice([1.4, 3.7, 7.4, 22]))
        evs.append(dict(arrival=arrival, departure=departure, slots=need, power_kw=power_kw))  # noqa: C408
    demand_kw = random.uniform(-10 * (seed % 2), 30, slots).round(3).tolist()
    return {"night.slots": slots, "demand.kw": demand_kw, "fleet.evs": evs}


def least_squared_load(night):
    """By scipy's SLSQP, which shares nothing with the product."""
    demand_kw, evs, slots = np.array(night["demand.kw"]), night["fleet.evs"], night["night.slots"]
    stays = [[ev["arrival"] <= slot < ev["departure"] for slot in range(slots)] for ev in evs]
    max_kw = np.array(stays) * [[ev["power_kw"]] for ev in evs]
    needs = np.array([ev["slots"] * ev["power_kw"] for ev in evs])
    by_ev = np.kron(np.eye(len(evs)), np.ones(slots))

    def cost_and_gradient(x):
        load_kw = demand_kw + x.reshape(-1, slots).sum(axis=0)
        return load_kw @ load_kw, np.tile(2 * load_kw, len(evs))

    solved = minimize(
        cost_and_gradient,
        (max_kw * (needs / max_kw.sum(axis=1))[:, None]).ravel(),
        jac=True,
        method="SLSQP",
        bounds=[(0, most) for most in max_kw.ravel()],
        constraints={"type": "eq", "fun": lambda x: by_ev @ x - needs, "jac": lambda _: by_ev},
        options={"maxiter": 500, "ftol": 1e-7},
    )
    assert by_ev @ solved.x == pytest.approx(needs)
    return solved.fun


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(8))
def test_the_valley_fillers_reach_the_least_squared_load(seed):
    night = varied_night(seed)
    least = least_squared_load(night)
    for algorithm in ("gan", "admm", "central"):
        result = run(algorithm, night)
        assert result.status == "converged", algorithm
        assert np.square(result.load_kw).sum() == pytest.approx(least, rel=0.002), algorithm


@pytest.mark.parametrize(
    "keys",
    [
        {"night.date": dt.date(2019, 7, 15), "forecast.fsnr_db": 10},
        {"fleet.count": 60, "fleet.preset": "s"},  # more than the holes can take
        varied_night(3),
        PAIR | {"demand.kw": [5] * 4},
    ],
)
def test_shinwari_gives_the_profiles_of_the_years_policy_in_one_broadcast(keys):
    scenario = evswarm.load_scenario(keys)
    nights = nights_of(scenario, Conditions(scenario), [NightClock.of(scenario.night)])
    result = run("shinwari", keys)
    assert np.abs(profiles(result) - charge_under("shinwari", nights).power_kw[0]).max() < 0.001
    assert result.signalling.by_type["signal"].packets == 1 + len(result.schedule)


def test_admm_needs_no_more_rounds_for_a_larger_fleet():
    few, many = (run("admm", resized(evswarm.load_scenario(), evs)).rounds for evs in (5, 50))
    assert many <= few


def test_central_flattens_a_thousand_evs_in_one_round():
    result = run("central", resized(evswarm.load_scenario(), 1_000))
    assert result.rounds == 1
    assert result.warnings == [
        "central draws 59% of the energy at less than 6 A, which no charger can offer"
    ]
    valley_kw = np.array(result.load_kw)[14:26]
    assert np.ptp(valley_kw) < 1e-4 * valley_kw.mean()


@pytest.mark.parametrize("algorithm", BUILT_IN)
async def test_a_rivals_counts_match_a_relays(algorithm, mosquitto):
    keys = SMALL | {"protocol.encoding": "tight"}
    async with Relay(mosquitto.port) as relay:
        result = await evswarm.run_async(keys, algorithm=algorithm, broker=relay.url)
    counted = result.signalling
    assert relay.packets["up", 3] == counted.published
    assert relay.packets["down", 3] == counted.delivered
    assert (relay.packet_bytes[3], relay.bytes) == (counted.publish_bytes, counted.total_bytes)


@pytest.mark.long
@pytest.mark.parametrize("algorithm", ["shinwari", "admm", "central"])
def test_a_rival_is_built_in_and_the_same_across_processes(algorithm):
    priced = SMALL | {"prices.per_kwh": 0.2}
    spread = run(algorithm, priced, "embedded", processes=2)
    assert spread.schedule == run(algorithm).schedule
    assert (spread.algorithm, spread.custom_code) == (algorithm, [])
    assert spread.warnings == [
        f"prices are given, but {algorithm} does not heed them",
        *run(algorithm).warnings,
    ]


@pytest.mark.sampled
@pytest.mark.parametrize("algorithm", ["shinwari", "admm", "central"])
def test_a_rival_survives_seeded_faults(algorithm):
    assert {seed: broken for seed in range(25) if (broken := check(seed, algorithm))} == {}


NONSENSE = [None, "x", [], [1], [3, 1], [-1, 4], [0, 5], [0.5, 4], [[0], [4]], {"a": 1}, [0, 2**62]]


@pytest.mark.parametrize("data", NONSENSE)
def test_central_plans_around_an_ev_that_gives_no_usable_stay(data):
    class Garbled(Central):
        def respond(self, ev, signal):
            return ev.answer(data=data) if ev.id == "ev-2" else super().respond(ev, signal)

    result = run(Garbled, PAIR)
    assert profiles(result) == [[0, 2, 2, 0], [0, 4, 0, 0]]
    assert result.warnings[0].startswith("1 of the EVs never answered with a profile")


def test_an_assigned_profile_outside_the_stay_is_refused_and_reported():
    class Presumes(Central):
        def coordinate(self, transformer):
            yield None
            return transformer.assign({ev_id: [4, 0, 0, 0] for ev_id in transformer.ev_ids})

    result = run(Presumes, PAIR)
    assert result.unresponsive == ["ev-2"]
    assert result.warnings[0].startswith("1 of the EVs refused the profile that was committed")


@pytest.mark.parametrize(
    ("returned", "cause"),
    [
        (lambda view: view.assign({"ev-1": [1, 0, 0, 0]}), "gives 0.5 kWh, and the EV needs 2"),
        (lambda view: view.assign({"ev-9": [4, 0, 0, 0]}), "'ev-9', which is not in ev_ids"),
        (lambda view: view.nearest_feasible("ev-1", [0] * 4, 2, 5), "from slot 2 up to 5"),
    ],
)
def test_the_transformer_cannot_make_up_an_impossible_charge(returned, cause):
    class Careless(Central):
        def coordinate(self, transformer):
            yield None
            return returned(transformer)

    with pytest.raises(evswarm.AlgorithmError, match=cause):
        run(Careless, PAIR)


def answers(folder):
    sent = [record["message"] for record in records(folder, "message")]
    return [message for message in sent if message["type"] == "answer"]


def test_gan_sends_no_remainders_where_rounding_took_nothing(tmp_path):
    run("gan", PAIR | {"demand.kw": [20, 0, 20, 20]}, out=tmp_path)
    assert ["data" in answer for answer in answers(tmp_path)] == [False] * 4


def test_an_unchanged_profile_is_not_sent_again(tmp_path):
    class Stubborn(Gan):
        def coordinate(self, transformer):
            for price in ([0, 0, 9, 9], [0, 0, 9, 9], [9, 9, 9, -9]):
                _ = yield price

    result = run(Stubborn, PAIR, out=tmp_path)
    assert {answer["round"] for answer in answers(tmp_path) if "watts" in answer} == {1, 3}
    assert profiles(result) == [[0, 0, 0, 4]] * 2
