"""What holds of every simulation, on seeded random nights and days."""

import copy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evswarm
from support.runs import night
from support.simulations import (
    ALGORITHMS,
    SLOTS,
    cars,
    drawn,
    nights,
    plain_loop,
    simulated,
    substance,
)

algorithms = st.sampled_from(ALGORITHMS)
replanning = st.fixed_dictionaries(
    {"live__replan": st.sampled_from(["all", "newcomers"])},
    optional={"live__replan_minutes": st.sampled_from([60, 150])},
)
games = st.fixed_dictionaries(
    {},
    optional={
        "game__order": st.sampled_from(["random", "start"]),
        "game__initial": st.just("random"),
        "game__alpha": st.just(0.5),
        "game__tail_hours": st.just(3),
        "game__beta": st.just(40),
        "prices__per_kwh": st.just([0.3] * 5 + [0.1] * 7),
        "protocol__mode": st.sampled_from(["unicast", "concurrent"]),
        "protocol__encoding": st.sampled_from(["compact", "tight"]),
        "forecast__fsnr_db": st.just(10),
        "fleet__exact_energy": st.just(False),
    },
)


@settings(max_examples=60)
@given(nights(together=True, fitting=True), algorithms, games)
def test_with_every_car_there_from_the_start_it_gives_the_schedule_of_run(keys, algorithm, game):
    once, passing = night(keys, algorithm=algorithm, **game), simulated(keys, algorithm, **game)
    departures = [car["departure"] for car in keys["fleet"]["evs"]]
    assert drawn(passing) == [
        charge.profile_kw[:departure]
        for charge, departure in zip(once.schedule, departures, strict=True)
    ]
    assert (passing.outcome, passing.replans) == (once.comparison.agreed, 1)
    assert passing.unmet_kwh == pytest.approx(once.unmet_kwh)


@pytest.mark.parametrize(
    "keys",
    [
        {"fleet__preset": "s", "fleet__count": 12, "game__order": "random"},
        {"fleet__preset": "s", "fleet__count": 5, "fleet__taper_kwh": 3, "fleet__power_kw": 7.4},
        {"fleet__preset": "s", "fleet__count": 5, "grid__houses": 8, "game__alpha": 0},
        {
            "fleet__preset": "s",
            "forecast__method": "yesterday",
            "transformer__initial_oil_c": "year",
        },
    ],
)
def test_the_papers_fleet_that_arrives_together_has_the_load_of_run(keys):
    keys |= {"fleet__exact_energy": True}
    assert simulated(broker="memory", **keys).outcome == night(**keys).comparison.agreed


@pytest.mark.long
@settings(max_examples=25)
@given(nights(fitting=True), algorithms)
def test_foresight_is_run(keys, algorithm):
    foreseen = simulated(keys, algorithm, foresight=True).comparison.foresight
    assert foreseen == night(keys, algorithm=algorithm).comparison.agreed


@settings(max_examples=60)
@given(nights(), cars(), algorithms, replanning, st.sampled_from([None, 1]))
def test_a_later_arrival_never_changes_an_earlier_slot(keys, late, algorithm, live, days):
    more = copy.deepcopy(keys)
    more["fleet"]["evs"].append(late)
    without, with_it = (simulated(each, algorithm, days=days, **live) for each in (keys, more))
    assert with_it.load_kw[: late["arrival"]] == without.load_kw[: late["arrival"]]
    for before, after in zip(without.sessions, with_it.sessions, strict=False):
        earlier = slice(max(late["arrival"] - before.arrival, 0))
        assert after.drawn_kw[earlier] == before.drawn_kw[earlier]


@pytest.mark.long
@settings(max_examples=50)
@given(
    nights(), algorithms, replanning, games, st.sampled_from([None, 2]), st.sampled_from([3, 24])
)
def test_without_a_broker_the_result_is_that_of_the_machines(
    keys, algorithm, live, game, days, hours
):
    keys = evswarm.load_scenario(keys, {"live.horizon_hours": hours})
    direct, machines = (
        simulated(keys, algorithm, broker, days, **live, **game) for broker in ("none", "memory")
    )
    assert substance(direct) == substance(machines)
    assert (direct.signalling, direct.sessions[0].ip_bytes) == (None, None)
    assert not [warning for warning in machines.warnings if "fault" in warning]


@settings(max_examples=60)
@given(nights(), algorithms, replanning, st.sampled_from([3, 24]))
def test_the_books_balance_and_every_car_gets_what_its_stay_allows(keys, algorithm, live, hours):
    result = simulated(keys, algorithm, days=2, live__horizon_hours=hours, **live)
    ev_kw = np.zeros(len(result.load_kw))
    for session in result.sessions:
        assert len(session.drawn_kw) == session.departure - session.arrival
        assert 0 <= min(session.drawn_kw) <= max(session.drawn_kw) <= session.power_kw
        assert sum(session.drawn_kw) == pytest.approx(session.delivered_kwh)
        assert session.delivered_kwh + session.unmet_kwh == pytest.approx(
            session.asked_kwh, abs=2e-3
        )
        possible_kwh = min(session.asked_kwh, session.power_kw * len(session.drawn_kw))
        if algorithm not in ("edf", "llf"):
            assert session.delivered_kwh == pytest.approx(possible_kwh, abs=2e-3)
        ev_kw[session.arrival : session.departure] += session.drawn_kw
    assert result.load_kw == pytest.approx(result.exogenous_kw + ev_kw)
    assert sum(day.drawn_kwh for day in result.daily) == pytest.approx(result.delivered_kwh)
    assert sum(day.unmet_kwh for day in result.daily) == pytest.approx(result.unmet_kwh, abs=1e-5)
    assert bool(result.unmet_kwh) == any(" short, by " in warning for warning in result.warnings)


@settings(max_examples=100)
@given(nights(), st.sampled_from(["plug-and-charge", "edf", "llf"]), st.sampled_from([2, 5, 24]))
def test_the_baselines_match_a_plain_loop_whatever_the_horizon(keys, policy, hours):
    broker = "memory" if keys["seed"] % 2 else "none"
    result = simulated(keys, policy, broker, days=1, live__horizon_hours=hours)
    evs = keys["fleet"]["evs"]
    stays = [(ev["arrival"], ev["departure"], ev["energy_kwh"], ev["power_kw"]) for ev in evs]
    room_kw = [keys["transformer"]["limit_kw"] - kw for kw in keys["demand"]["kw"]]
    for ours, theirs in zip(drawn(result), plain_loop(stays, room_kw, 1, policy), strict=True):
        assert ours == pytest.approx(theirs, abs=2e-3)


@pytest.mark.long
@settings(max_examples=30)
@given(nights(fitting=True), st.sampled_from(ALGORITHMS[:5]), st.integers(0, 99))
def test_on_a_bad_link_a_car_is_charged_or_the_result_says_so(keys, algorithm, seed):
    link = {"network__preset": "lte-m", "network__loss": 0.2, "network__reorder": 0.1}
    result = simulated(keys, algorithm, "memory", seed=seed, game__max_rounds=10, **link)
    assert all(each.delivered_kwh <= each.asked_kwh + 2e-3 for each in result.sessions)
    assert result.unmet_kwh <= 0.05 * result.asked_kwh
    assert bool(result.unmet_kwh) == any(" short, by " in warning for warning in result.warnings)
    assert result.replans <= 6 * SLOTS


@pytest.mark.long
@settings(max_examples=60)
@given(
    nights(), st.sampled_from(["edf", "llf"]), games, st.sampled_from([None, 3]), st.integers(1, 24)
)
def test_the_solver_of_the_sorting_policies_gives_the_result_of_their_agents(
    keys, policy, game, days, hours
):
    for car in keys["fleet"]["evs"][::2]:
        car["departure"] *= 4  # Such a car outstays its plans, and may be starved for days.
    keys = evswarm.load_scenario(keys, {"live.horizon_hours": hours})
    solved, played = (simulated(keys, policy, each, days, **game) for each in ("none", "memory"))
    assert substance(solved) == substance(played)


@settings(max_examples=40)
@given(nights(), st.sampled_from(ALGORITHMS[:6]), st.sampled_from([0.5, 3, 12]))
def test_planning_again_takes_nothing_from_a_car_that_tapers(keys, algorithm, taper_kwh):
    result = simulated(keys, algorithm, fleet__taper_kwh=taper_kwh, live__replan_minutes=120)
    baseline = result.comparison.plug_and_charge
    assert sum(result.load_kw) == pytest.approx(sum(baseline.load_kw))
    assert algorithm != "plug-and-charge" or result.outcome == baseline
