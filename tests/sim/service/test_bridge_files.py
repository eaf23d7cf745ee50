import datetime as dt
import json
from zoneinfo import ZoneInfo

import pytest

import evswarm
from evswarm.agents._bridge.effects import Finished
from evswarm.agents._bridge.energy import EnergyCount
from evswarm.agents._bridge.saved import SavedConnector, SavedSession
from evswarm.agents._bridge.terms import Current, Plug
from evswarm.agents._bridge.wishes import Goal
from evswarm.errors import InputError
from evswarm.sim._service.bridge_files import open_bridge_files
from support.bridging import sessions

PARIS = ZoneInfo("Europe/Paris")
EVENING_S = dt.datetime(2027, 1, 12, 18, tzinfo=PARIS).timestamp()


def opened(folder, feeder="main", serves="here"):
    return open_bridge_files(folder, "ocpp", feeder, serves, PARIS)


def finished(name="a", token=1, delivered_wh=7360, why_short=""):
    goal = Goal(20, dt.time(7), False, Current(16, 1, 230), 16)
    count = EnergyCount(delivered_wh or 0, heard_s=None if delivered_wh is None else EVENING_S)
    leaves_s = EVENING_S + 13 * 3600
    session = SavedSession(token, Plug(), goal, EVENING_S, leaves_s, EVENING_S, count=count)
    return Finished(name, session, leaves_s - 3600, why_short)


def test_the_record_is_a_fleet_file(tmp_path):
    with opened(tmp_path) as files:
        files.add(finished("a", why_short='=slow, and "late"'))
        files.add(finished("b", delivered_wh=None))
        files.add(finished("c", delivered_wh=0))
    assert sessions(tmp_path)[0]["why_short"] == "'" + '=slow, and "late"'
    keys = {"night": {"date": "2027-01-12"}, "fleet": {"file": str(tmp_path / "sessions.csv")}}
    result = evswarm.run(keys, broker="memory")
    (ev,) = result.schedule
    assert (ev.id, ev.slots, ev.power_kw) == ("a-1", 4, 3.68)
    assert 2 <= ev.start <= 22
    assert result.warnings


def test_a_session_is_recorded_once_through_a_crash_and_a_full_disk(tmp_path, caplog):
    record = tmp_path / "sessions.csv"
    with opened(tmp_path) as files:
        files.add(finished(token=1))
    record.write_bytes(record.read_bytes().rstrip())  # as an editor may save it
    with opened(tmp_path) as files:
        files.add(finished(token=1))
        kept = record.rename(tmp_path / "kept")
        record.symlink_to("/dev/full")
        files.add(finished(token=2))
        assert "cannot write" in caplog.text
        kept.replace(record)
        files.save(files.saved)
    assert [row["session_id"] for row in sessions(tmp_path)] == ["a-1", "a-2"]


def test_bridges_in_one_place_each_find_their_own_state_again(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with opened(None, serves="east") as east, opened(None, serves="west") as west:
        west.saved.connectors["w"] = SavedConnector()
        west.save(west.saved)
        with (
            pytest.raises(InputError, match="another bridge"),
            opened(tmp_path / "runs/bridge-ocpp-main"),
        ):
            pass
    with opened(None, serves="west") as again, opened(None, serves="east, on a new port") as moved:
        assert (again.saved, moved.saved.name) == (west.saved, east.saved.name)


def test_with_nowhere_to_write_it_serves_and_says_so(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "runs").write_text("a file is in the way")
    with opened(None) as files:
        files.add(finished())
    assert "sessions are not kept" in caplog.text


NO_POWER = b"""{"feeder": "main", "name": "x",
    "connectors": {"a": {"draw": {"power_w": 0, "phases": 1, "amps": 16}}}}"""


@pytest.mark.parametrize(
    "damage", [b"", b'{"feeder": "main"', b"[]", b"\xff\x00\x81", b"[" * 10**5, NO_POWER]
)
def test_damaged_state_is_set_aside(tmp_path, damage, caplog):
    (tmp_path / "bridge.json").write_bytes(damage)
    with opened(tmp_path) as files:
        assert files.saved.connectors == {}
    assert (tmp_path / "bridge-damaged-1.json").read_bytes() == damage
    assert "state set aside" in caplog.text
    assert "set energies and departures again" in caplog.text


@pytest.mark.parametrize(
    ("change", "cause"), [({"format_version": 3}, "later evswarm"), ({"feeder": "b"}, "feeder b")]
)
def test_state_that_is_not_this_bridges_is_left_alone(tmp_path, change, cause):
    text = json.dumps({"format_version": 1, "feeder": "main", "name": "x"} | change)
    (tmp_path / "bridge.json").write_text(text, "utf-16")
    with pytest.raises(InputError, match=cause), opened(tmp_path):
        pass
    assert [path.name for path in tmp_path.iterdir()] == ["bridge.json"]
