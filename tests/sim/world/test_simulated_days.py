"""Which cars a simulation has, what an algorithm knows as time passes, and what is refused."""

import datetime as dt

import numpy as np
import pytest

import evswarm
from support.pulsing import Pulsing
from support.simulations import drawn, simulated

HOURLY = {"night": {"slots": 24, "slot_minutes": 60, "start": "00:00"}, "demand": {"kw": [10] * 24}}


def with_log(folder, *rows):
    (folder / "log.csv").write_text("\n".join(["id,arrival,departure,kwh", *rows]))
    return HOURLY | {"fleet": {"file": str(folder / "log.csv"), "power_kw": 5}}


def stays(result):
    return [(each.id, each.arrival, each.departure) for each in result.sessions]


def test_a_logs_stays_are_whole_and_it_plays_on_until_the_last_car_has_left(tmp_path):
    keys = with_log(
        tmp_path,
        "before,2019-01-14 20:00,2019-01-15 06:00,9",
        "day,2019-01-15 09:10,2019-01-15 13:50,7",
        "brief,2019-01-15 14:10,2019-01-15 14:50,2",
        "open,2019-01-15 15:00,,4",
        "weekend,2019-01-15 22:00,2019-01-18 08:00,200",
        "after,2019-01-16 00:00,2019-01-16 08:00,5",
    )
    result = simulated(keys, "central", days=1)
    assert stays(result) == [("day", 10, 13), ("brief", 15, 15), ("weekend", 22, 80)]
    assert [each.delivered_kwh for each in result.sessions] == [7, 0, 200]
    assert (len(result.load_kw), len(result.daily), result.unmet_kwh) == (80, 4, 2)
    said = "\n".join(result.warnings)
    assert "arriving before the simulation begins, and staying into it: 1, with 9.0 kWh" in said
    assert "no departure: 1, with 4.0 kWh" in said
    assert "sessions that belong to other days: 1" in said
    assert "stays that are too short leave 1 session short, by 2.0 kWh in all" in said


def test_an_unbroken_charge_that_is_longer_than_the_horizon_starts_at_once(tmp_path):
    keys = with_log(tmp_path, "van,2019-01-15 22:00,2019-01-18 08:00,152")
    result = simulated(keys, days=1)
    assert drawn(result)[0][:32] == [5] * 30 + [2, 0]
    assert any("longer than live.horizon_hours" in warning for warning in result.warnings)


def test_one_night_of_a_log_under_plug_and_charge_counts_what_was_drawn_before_it(tmp_path):
    keys = with_log(tmp_path, "a,2019-01-14 22:00,2019-01-15 07:00,13")
    result = simulated(keys, "plug-and-charge", night__date="2019-01-15")
    assert drawn(result) == [[3, 0, 0, 0, 0, 0, 0]]
    assert result.outcome == result.comparison.plug_and_charge
    assert any("drew 10.0 kWh before it began" in warning for warning in result.warnings)


def test_listed_cars_come_each_day_by_the_local_clock_and_are_not_cut_to_the_night():
    cars = [
        {"id": "late", "arrival": "18:00", "departure": "10:00"},
        {"id": "day", "arrival": "09:00", "departure": "16:00"},
    ]
    result = simulated({"fleet": {"evs": cars}}, days=2, night__date="2019-03-30")
    frame = result.session_frame()
    assert [f"{each:%d %H:%M}" for each in frame.arrives_at] == [
        "30 18:00",
        "31 09:00",
        "31 18:00",
        "01 09:00",
    ]
    assert [f"{each:%d %H:%M}" for each in frame.departs_at] == [
        "31 10:00",
        "31 16:00",
        "01 10:00",
        "01 16:00",
    ]
    assert result.unmet_kwh == 0
    assert result.load_frame().index[-1].utcoffset() == dt.timedelta(hours=2)


@pytest.mark.parametrize("broker", ["none", "memory"])
def test_a_car_may_come_back_as_it_leaves_but_not_before(broker):
    cars = [{"id": "always", "slots": 2}, {"id": "overstays", "departure": 30, "slots": 2}]
    result = simulated(HOURLY | {"fleet": {"evs": cars}}, "central", broker, days=2)
    assert stays(result) == [("always", 0, 24), ("overstays", 0, 30), ("always", 24, 48)]
    assert [each.delivered_kwh for each in result.sessions] == [6, 6, 6]
    assert any(
        "had not left since its last stay: 1, with 6.0 kWh" in warning
        for warning in result.warnings
    )


def test_a_night_of_a_week_has_its_listed_cars_once():
    keys = {"night": {"slots": 168, "slot_minutes": 60}, "fleet": {"evs": [{"arrival": 100}]}}
    assert stays(simulated(keys, days=7)) == stays(simulated(keys)) == [("ev-1", 100, 168)]
    assert stays(simulated(keys, days=4)) == []


def test_a_presets_nights_are_those_of_run():
    week = simulated(days=3, fleet__count=3)
    third = simulated(fleet__count=3, night__date="2019-01-17")
    assert stays(week)[6:] == [(ev, first + 96, last + 96) for ev, first, last in stays(third)]


def test_the_score_is_on_the_true_demand_whatever_was_foreseen():
    true, misled = simulated(days=2), simulated(days=2, forecast__fsnr_db=3)
    assert misled.exogenous_kw == true.exogenous_kw
    assert misled.outcome.ageing_hours > 1.1 * true.outcome.ageing_hours


def test_foresight_spares_what_a_surprise_costs():
    cars = [
        {"slots": 1, "power_kw": 30},
        {"arrival": 1, "departure": 2, "slots": 1, "power_kw": 30},
    ]
    keys = {"night": {"slots": 2}, "demand": {"kw": [20, 10]}, "fleet": {"evs": cars}}
    result = simulated(keys, foresight=True, game__alpha=0)
    assert (result.load_kw, result.comparison.foresight.load_kw) == ([20, 70], [50, 40])


@pytest.mark.long
def test_foresight_reaches_beyond_the_slots_of_one_plan():
    result = simulated(days=50, foresight=True, fleet__count=2)
    foreseen = result.comparison.foresight
    assert sum(foreseen.load_kw) == pytest.approx(sum(result.load_kw))
    assert foreseen.ageing_hours == pytest.approx(result.outcome.ageing_hours, rel=0.02)


def test_the_timer_plans_for_every_car_that_can_still_move():
    keys = HOURLY | {"fleet": {"evs": [{"arrival": 1, "departure": 11}]}}
    result = simulated(keys, "shinwari", live__replan="newcomers", live__replan_minutes=180)
    assert [plan.slot for plan in result.plans] == [1, 3, 6, 9]


@pytest.mark.parametrize("broker", ["none", "memory"])
def test_an_algorithm_reads_the_time_and_the_past_and_keeps_a_memory(broker):
    seen = []

    class Remembers(evswarm.Algorithm):
        calls = 0

        def coordinate(self, transformer):
            self.calls += 1
            transformer.memory["plans"] = transformer.memory.get("plans", 0) + 1
            yield None
            seen.append((self.calls, transformer))

        def respond(self, ev, signal):
            ev.memory["plans"] = ev.memory.get("plans", 0) + 1
            facts = [ev.memory["plans"], ev.is_newcomer, ev.delivered_kwh, ev.last_plan_kw[0]]
            return ev.answer(ev.nearest_feasible(ev.last_plan_kw), data=facts)

    cars = [
        {"id": "a", "departure": 8, "energy_kwh": 8},
        {"id": "b", "arrival": 3, "departure": 5, "energy_kwh": 4},
    ]
    result = simulated(HOURLY | {"fleet": {"evs": cars}}, Remembers, broker)
    (_, first), (calls, second) = seen
    assert drawn(result) == [[1] * 8, [2, 2]]
    assert (calls, second.memory, second.starts_at - first.starts_at) == (1, {"plans": 2}, 3 * 3600)
    assert first.starts_at == dt.datetime.fromisoformat(result.starts_at).timestamp()
    assert (first.newcomers, second.newcomers) == (["a"], ["b"])
    assert (list(first.measured_kw), list(second.measured_kw)) == ([], [11, 11, 11])
    assert second.delivered_kwh == pytest.approx({"a": 3, "b": 0})
    assert second.last_plan_kw["a"][:6].tolist() == [1, 1, 1, 1, 1, 0]
    assert second.data == {"a": [2, False, pytest.approx(3), 1], "b": [1, True, 0, 0]}
    assert second.initial_oil_c == pytest.approx(result.outcome.hot_spot_c[2] - 23 * (11 / 90) ** 2)


@pytest.mark.parametrize("algorithm", ["best-response", "central"])
def test_on_a_street_a_logs_cars_take_the_emptiest_houses(algorithm, tmp_path):
    rows = [f"car-{n},2019-01-15 {n:02}:00,2019-01-15 {n + 4:02}:00,10" for n in range(8)]
    keys = with_log(tmp_path, *rows) | {"grid": {"houses": 4}, "game": {"alpha": 0}}
    direct, machines = (simulated(keys, algorithm, broker, days=1) for broker in ("none", "memory"))
    assert direct.outcome == machines.outcome
    assert len({each.house for each in direct.sessions[:4]}) == 4
    assert direct.outcome.min_voltage_pu < direct.comparison.no_evs.min_voltage_pu


def test_whole_slots_are_asked_for_and_then_reported():
    keys = {"fleet": {"evs": [{"energy_kwh": 4}]}}
    exact, whole = simulated(keys), simulated(keys, fleet__exact_energy=False)
    assert (exact.delivered_kwh, whole.delivered_kwh) == (4, 4.5)
    assert any("adds 0.5 kWh" in warning for warning in whole.warnings)


def test_data_must_cover_the_days_and_its_end_is_reported(tmp_path):
    rows = [f"2019-01-{15 + hour // 24} {hour % 24:02}:00,{20 + hour}" for hour in range(48)]
    (tmp_path / "demand.csv").write_text("\n".join(["time,load_kw", *rows]))
    keys = {
        "night": HOURLY["night"],
        "demand": {"file": str(tmp_path / "demand.csv")},
        "fleet": {"evs": [{"arrival": "22:00", "departure": "03:00"}]},
    }
    result = simulated(keys, days=2)
    assert result.exogenous_kw == [*range(20, 68), 67, 67, 67]
    assert any("last value fills the 3.0 hours" in warning for warning in result.warnings)
    with pytest.raises(evswarm.InputError, match="3 days from 2019-01-15 00:00 are not covered"):
        simulated(keys, days=3)


def test_a_listed_limit_comes_again_each_night():
    keys = HOURLY | {"fleet": {"evs": [{"energy_kwh": 4}]}}
    result = simulated(keys, "edf", days=2, transformer__limit_kw=[10] * 20 + [11] * 4)
    assert np.array(drawn(result)).tolist() == [[0] * 20 + [1] * 4] * 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"days": 0}, "`days` must be a whole number from 1"),
        ({"days": 1.5}, "`days` must be a whole number"),
        ({"days": 3000, "night__slot_minutes": 5}, "the limit is 600,000"),
        (
            {"days": 3600, "night__slot_minutes": 10, "grid__houses": 150},
            "at 150 houses are more than the limit",
        ),
        ({"night__slot_minutes": 0.123}, "whole number of seconds"),
        ({"days": 1, "night__slot_minutes": 0.5}, "live.horizon_hours makes 2880 slots"),
        ({"broker": "memory", "network__preset": "plc", "network__shared": True}, "network.shared"),
        ({"broker": "nothing"}, "broker 'nothing' is not"),
        ({"foresight": "yes"}, "`foresight` must be True or False"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    with pytest.raises(evswarm.InputError, match=cause):
        simulated(**arguments)


def test_a_fleet_of_no_cars_has_the_outcome_of_no_evs():
    result = simulated(broker="memory", days=1, fleet__count=0)
    assert (result.outcome, result.replans) == (result.comparison.no_evs, 0)


def test_the_algorithm_that_drives_the_ocpp_test_charger_runs_unchanged():
    keys = HOURLY | {
        "fleet": {"evs": [{"arrival": 1, "power_kw": 4, "energy_kwh": 12}, {"arrival": 2}]}
    }
    once = evswarm.run(keys, algorithm=Pulsing, broker="memory")
    passing = simulated(keys, Pulsing, "memory")
    assert drawn(passing)[0][:6] == pytest.approx([4, 2, 0, 4, 2, 0])
    assert passing.load_kw == pytest.approx(once.load_kw)


def test_a_listed_time_of_day_is_rounded_once():
    car = {"arrival": "18:00", "departure": "06:00", "energy_kwh": 33}
    keys = {
        "night": {"slot_minutes": 120, "slots": 7, "date": "2019-03-29"},
        "fleet": {"evs": [car]},
    }
    after_the_change = simulated(keys, days=4).sessions[2:]
    assert [(each.arrival, each.unmet_kwh) for each in after_the_change] == [(24, 0), (36, 0)]


def test_a_day_that_the_clocks_shorten_loses_no_car():
    keys = {"night": {"slots": 48, "date": "2019-03-29"}, "fleet": {"count": 2, "preset": "s"}}
    result = simulated(keys, days=4)
    assert (len(result.sessions), result.unmet_kwh) == (8, 0)
    assert "fleet: sessions delayed until their car's last stay had ended: 2" in result.warnings


def test_one_night_counts_a_logged_session_that_holds_no_whole_slot(tmp_path):
    rows = ["a,2019-01-15 18:05,2019-01-15 18:40,2", "b,2019-01-15 19:00,2019-01-15 23:00,5"]
    result = simulated(with_log(tmp_path, *rows))
    assert (result.asked_kwh, result.unmet_kwh) == (7, 2)


def test_the_summary_says_how_long_a_late_car_made_it(tmp_path):
    result = simulated(with_log(tmp_path, "a,2019-01-15 20:00,2019-01-25 12:00,10"), days=1)
    assert "The figures cover the 10.5 days until the last of those cars had left." in str(result)


def test_an_algorithms_random_draws_are_new_in_each_plan():
    class Anywhen(Pulsing):
        def respond(self, ev, signal):
            return ev.profile_from(int(ev.random.integers(ev.departure - ev.slots)))

    result = simulated({"fleet": {"evs": [{}]}}, Anywhen, days=10)
    assert len({tuple(each) for each in drawn(result)}) > 5
