import datetime as dt
import json

import pytest

import evswarm
from evswarm.sim._scenario.clock import NightClock
from evswarm.sim._scenario.fleet import session_warnings, stays

LOG = """Session ID;Plug in;Plug out;Energy (kWh)
=a/#;15.01.2019 18:10;16.01.2019 06:50;4,6
=a/#;15.01.2019 12:00;16.01.2019 11:00;3
short;15.01.2019 20:00;15.01.2019 21:00;10
blink;15.01.2019 20:10;15.01.2019 20:40;1
open;15.01.2019 21:00;NA;2,5
idle;15.01.2019 21:00;16.01.2019 05:00;0
day;16.01.2019 09:00;16.01.2019 12:00;4
long;16.01.2019 07:00;19.01.2019 09:00;6
"""


@pytest.fixture
def logged(tmp_path):
    def logged(text=LOG, **keys):
        (path := tmp_path / "log.csv").write_text(text)
        return evswarm.load_scenario({"fleet": {"file": path, **keys}})

    return logged


def night(scenario, day=15):
    found = stays(scenario, NightClock.of(scenario.night, dt.date(2019, 1, day)))
    return [(ev.id, ev.arrival, ev.departure, ev.slots) for ev in found]


def test_sessions_are_clipped_and_get_safe_unique_ids(logged):
    assert night(logged()) == [("a-3", 0, 30, 2), ("a", 3, 27, 4), ("short", 6, 8, 2)]


def test_a_long_stay_charges_in_one_night_only(logged):
    scenario = logged()
    assert [night(scenario, day) for day in (16, 17, 18)] == [[("long", 0, 30, 4)], [], []]


def test_every_loss_is_counted_with_its_energy(logged):
    scenario = logged()
    report = "\n".join(session_warnings(scenario, [NightClock.of(scenario.night)])) + "\n"
    for line in (
        "no departure: 1, 2.5 kWh unmet",
        "no energy: 1\n",
        "between two nights: 1, 4.0 kWh unmet",
        "one whole slot of the night: 1, 1.0 kWh unmet",
        "clipped to the night: 1\n",
        "power: 1, 7.0 kWh unmet",
        "other nights: 1\n",
    ):
        assert line in report


def test_a_run_reports_its_log_and_its_scenario_runs_again(logged, tmp_path):
    first = evswarm.run(logged(LOG.replace("2019", "2022")), broker="memory", out=tmp_path / "out")
    assert {charge.id for charge in first.schedule} == {"a", "a-3", "short"}
    assert any("7.0 kWh unmet" in warning for warning in first.warnings)
    assert evswarm.run(tmp_path / "out/scenario.toml", broker="memory").schedule == first.schedule


def test_a_count_draws_from_the_usable_sessions_on_any_date(logged):
    many = night(logged(count=60), 1)
    assert {ev[1:] for ev in many} == {(0, 30, 2), (3, 27, 4), (6, 8, 2), (0, 30, 4)}
    assert night(logged(count=5), 1) == many[:5]


def test_a_night_outside_the_log_is_refused(logged):
    with pytest.raises(evswarm.InputError, match=r"night\.date.*fleet\.file"):
        night(logged(), 25)


def test_acn_records_are_in_gmt(logged):
    item = {
        "connectionTime": "Tue, 15 Jan 2019 17:00:00 GMT",
        "doneChargingTime": "Tue, 15 Jan 2019 19:00:00 GMT",
        "disconnectTime": "Wed, 16 Jan 2019 05:00:00 GMT",
        "kWhDelivered": 6.0,
        "sessionID": "1 2:3",
    }
    assert night(logged(json.dumps({"_meta": {}, "_items": [item]}))) == [("1_2_3", 2, 26, 4)]


def test_one_date_serves_both_times_and_power_is_read(logged):
    text = "Date,Start,End,Wh,Max power (W)\n2019-01-15,19:00,07:00,11000,11000"
    assert night(logged(text)) == [("row-2", 4, 28, 2)]


def test_each_unclear_column_names_its_key(logged):
    text, keys = "a,b,c\n2019-01-15 18:00,2019-01-16 06:00,3", {}
    settled = {"arrival_column": "a", "departure_column": 2, "energy_column": "c"}
    for key, value in {**settled, "energy_unit": "kWh"}.items():
        with pytest.raises(evswarm.InputError, match=rf"fleet\.{key}"):
            night(logged(text, **keys))
        keys[key] = value
    assert night(logged(text, **keys)) == [("row-2", 2, 26, 2)]
