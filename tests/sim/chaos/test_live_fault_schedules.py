"""Nights of live mode under seeded faults, and proof that their checks can fail."""

from dataclasses import replace

import pytest
from typer.testing import CliRunner

from evswarm.agents._bridge import board, session, supply
from evswarm.agents._bridge.effects import Enforce
from evswarm.agents._bridge.energy import EnergyCount
from evswarm.agents._bridge.outlook import Outlook
from evswarm.agents._bridge.profile_session import ProfileSession
from evswarm.agents._bridge.session import ChargingSession
from evswarm.agents._bridge.site import Site
from evswarm.protocol._live.ev import LiveEv
from evswarm.protocol._live.planner import Planner
from evswarm.sim._chaos.live.schedules import check_live
from evswarm.sim._cli.app import app
from support.algorithms import GivesNothing
from support.pulsing import Pulsing


def broken_by_seed(seeds, algorithm=None):
    return {seed: broken for seed in seeds if (broken := check_live(seed, algorithm).broken)}


@pytest.mark.long
@pytest.mark.parametrize("first", range(0, 1000, 200))
def test_seeded_nights_keep_every_promise(first):
    assert broken_by_seed(range(first, first + 200)) == {}


@pytest.mark.long
@pytest.mark.parametrize(
    ("algorithm", "seeds"),
    [
        ("central", range(200)),
        (Pulsing, range(200)),
        ("llf", range(10, 60)),
        (GivesNothing, range(9)),
    ],
)
def test_seeded_nights_keep_every_promise_under_other_algorithms(algorithm, seeds):
    assert broken_by_seed(seeds, algorithm) == {}


@pytest.mark.parametrize("seed", [3379, 13_088, 22_796, 45_177, 47_117, 93_835])
def test_rare_nights_keep_every_promise(seed):
    assert check_live(seed).broken == []


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="two meter values at the moment of a hold show a slow car, but the bridge discards them",
)
def test_a_slow_car_that_was_seen_only_while_its_meter_settled_gets_its_energy():
    assert check_live(94_879).broken == []


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="a meter with no register and a value every 5 minutes misses the start of each pulse",
)
def test_a_pulsed_car_on_a_slow_meter_of_power_stops_when_it_has_its_energy():
    assert check_live(280, Pulsing).broken == []


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="a clock that jumps past the departure frees the car, even once it is set right",
)
@pytest.mark.parametrize("algorithm", ["llf", GivesNothing])
def test_the_limit_binds_a_car_again_once_the_bridges_clock_is_right(algorithm):
    assert check_live(9, algorithm).broken == []


@pytest.mark.xfail(
    strict=True,
    raises=AssertionError,
    reason="with no meter, the bridge cannot see that a car draws on three phases",
)
def test_the_limit_binds_a_car_with_more_phases_than_the_bridge_was_told():
    assert check_live(481, "llf").broken == []


def catches(words, algorithm=None, seeds=range(200)):
    return any(words in promise for seed in seeds for promise in check_live(seed, algorithm).broken)


def after(monkeypatch, owner, name, spoil):
    """Plant a fault: `spoil` gets the method's object and result, and gives the new result."""
    sound = getattr(owner, name)
    monkeypatch.setattr(
        owner, name, lambda self, *args, **keys: spoil(self, sound(self, *args, **keys))
    )


def test_it_catches_a_bridge_that_trusts_the_window_and_not_the_meter(monkeypatch):
    def window_is_over(self):
        window = self.agent.plan
        return self.saved.phase == "charged" or bool(window and self._time_s >= window.end_s)

    monkeypatch.setattr(ChargingSession, "_has_enough", window_is_over)
    monkeypatch.setattr(ChargingSession, "_follow_meter", lambda self: None)
    assert catches("short of what it could have had")


def test_it_catches_a_bridge_that_allows_no_time_for_a_slow_car(monkeypatch):
    monkeypatch.setattr(session, "time_for_any_car_s", lambda wh, watts, _: 3600 * wh / watts)
    assert catches("short of what it could have had")


@pytest.mark.long
def test_it_catches_a_wait_that_only_a_living_bridge_can_end(monkeypatch):
    def wait_for_the_departure(self, _):
        if self.state == "waiting":
            self.order = replace(self.order, resumes_s=self.saved.departs_s)

    after(monkeypatch, ChargingSession, "_give_order", wait_for_the_departure)
    assert catches("short of what it could have had")


def test_it_catches_a_driver_who_is_not_told(monkeypatch):
    show = board.Board.show
    monkeypatch.setattr(
        board.Board,
        "show",
        lambda self, name, car, _, time_s: show(self, name, car, Outlook(), time_s),
    )
    assert catches("its driver is not told")


def test_it_catches_a_hold_that_outlives_the_departure(monkeypatch):
    monkeypatch.setattr(ChargingSession, "_is_free", lambda self: self.saved.overridden)
    assert catches("is held after its departure")


def test_it_catches_a_hold_that_outlives_its_car(monkeypatch):
    def drop_releases(self, effects):
        return [
            each for each in effects if not isinstance(each, Enforce) or each[0] in self.sessions
        ]

    after(monkeypatch, Site, "take_effects", drop_releases)
    assert catches("keeps an order after its car has left")


@pytest.mark.long
def test_it_catches_a_charge_now_that_is_ignored(monkeypatch):
    monkeypatch.setattr(ChargingSession, "set_charge_now", lambda *_: None)
    assert catches("is not charging now")


def test_it_catches_a_booking_that_does_not_follow_the_meter(monkeypatch):
    monkeypatch.setattr(ChargingSession, "_follow_meter", lambda self: None)
    assert catches("is not booked as it draws")


def test_it_catches_a_booking_that_outlives_its_car(monkeypatch):
    monkeypatch.setattr(LiveEv, "unplug", lambda self: None)
    assert catches("is not booked as it draws")


def test_it_catches_a_load_that_is_both_demand_and_a_player(monkeypatch):
    sound = Planner.prepare

    def count_twice(*arguments):
        plan, saved = sound(*arguments)
        demand_w = list(plan.exogenous_w)
        for member in saved.progress.members.values():
            demand_w[member.profile.start] += member.profile.peak_w
        return replace(plan, exogenous_w=tuple(demand_w)), saved

    monkeypatch.setattr(Planner, "prepare", count_twice)
    assert catches("counts a load twice")


def test_it_catches_shares_beyond_the_site_limit(monkeypatch):
    sound = supply.Supply.__init__
    monkeypatch.setattr(
        supply.Supply, "__init__", lambda self, amps, policy: sound(self, amps + 2, policy)
    )
    assert catches("more than its limit")


def test_it_catches_a_count_that_runs_on_through_an_outage(monkeypatch):
    def sum_blindly(self, power_w, time_s):
        self.summed_wh += power_w * (time_s - (self.power_s or time_s)) / 3600
        self.power_s = time_s

    monkeypatch.setattr(EnergyCount, "_sum", sum_blindly)
    assert catches("more than it took")


def test_it_catches_a_bridge_that_charges_every_car_at_once(monkeypatch):
    monkeypatch.setattr(ChargingSession, "_wait", lambda self: self._start("urgent"))
    assert catches("charges in the peak")


def test_it_catches_a_bridge_that_never_ends_a_charge(monkeypatch):
    monkeypatch.setattr(ChargingSession, "_has_enough", lambda self: False)
    assert catches("goes on charging")


def test_it_catches_a_bridge_that_never_leaves_a_plan_that_falls_short(monkeypatch):
    monkeypatch.setattr(ProfileSession, "_safe_s", lambda self: self.saved.departs_s)
    assert catches("short of what it could have had", GivesNothing)


@pytest.mark.long
def test_it_catches_a_pause_that_only_a_living_bridge_can_end(monkeypatch):
    def pause_until_the_departure(self, _):
        if self.state == "waiting":
            self.order = replace(self.order, resumes_s=self.saved.departs_s)

    after(monkeypatch, ProfileSession, "_give_order", pause_until_the_departure)
    assert catches("short of what it could have had", GivesNothing, range(94, 200))


def test_it_catches_a_bridge_that_ignores_the_transformers_limit(monkeypatch):
    monkeypatch.setattr(ProfileSession, "_is_limited", lambda self: False)
    assert catches("more than the transformer's limit", "llf", range(10, 200))


def test_the_command_takes_an_algorithm_and_counts_the_nights_that_it_excuses():
    arguments = ["chaos", "--live", "--algorithm=llf", "--first=10", "--runs=12", "--jobs=1"]
    lines = CliRunner().invoke(app, arguments).stdout.splitlines()
    excuses = [check_live(seed, "llf").excuses for seed in range(10, 22)]
    limited = sum("the transformer's limit" in each for each in excuses)
    assert lines[0].startswith(f"In {sum(map(bool, excuses))} of 12 nights")
    assert limited
    assert f"{limited}  the transformer's limit" in map(str.strip, lines)
    assert lines[-1] == "All 12 fault schedules kept every promise."


def test_the_command_names_the_seeds_that_break(monkeypatch):
    arguments = ["chaos", "--live", "--first", "10", "--runs", "2", "--jobs", "1"]
    assert "All 2 fault schedules kept" in CliRunner().invoke(app, arguments).stdout
    monkeypatch.setattr(ChargingSession, "_wait", lambda self: self._start("urgent"))
    result = CliRunner().invoke(app, arguments)
    assert result.exit_code
    assert "seed 10: a charges in the peak" in result.stdout
