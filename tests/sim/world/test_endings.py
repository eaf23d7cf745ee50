"""How a night ends when its broker falls silent, its EVs die, or its folder holds an older run."""

import json
import os
import signal
import time

import psutil
import pytest

import evswarm
from evswarm.sim._scenario.night import prepare
from evswarm.sim._store.identity import night_identity
from support.algorithms import OneByOne
from support.processes import sets
from support.runs import night
from support.tools import wait_until

KEYS = {"fleet__count": 4, "fleet__power_kw": 7.4, "protocol__turn_timeout_s": 1}
COMMITTED = '"status":"converged"'


@pytest.fixture
def start(processes, mosquitto):
    def start(role, *options, **keys):
        options += ("--out=out",) * (role == "transformer")
        return processes.evswarm(role, "--broker", mosquitto.url, *options, *sets(**KEYS | keys))

    return start


def test_a_frozen_broker_is_waited_for_and_no_ev_is_blamed(start, mosquitto, tmp_path):
    evs, transformer = start("ev", network__delay_ms=20), start("transformer")
    transformer.wait_for("round")
    os.kill(mosquitto.pid, signal.SIGSTOP)
    time.sleep(2.5)  # long enough for two EVs to time out
    os.kill(mosquitto.pid, signal.SIGCONT)
    transformer.finish()
    evs.finish()
    result = evswarm.load_result(tmp_path / "out")
    assert (result.status, result.unresponsive) == ("converged", [])
    assert result.schedule == night(**KEYS).schedule
    assert [fault.what for fault in result.faults] == ["broker silent", "broker back"]


@pytest.mark.long
def test_a_night_whose_evs_all_die_is_not_called_converged(start, tmp_path):
    evs, transformer = start("ev", network__delay_ms=150), start("transformer")
    evs.wait_for("seated", 4)
    evs.kill()
    transformer.finish(1)
    result = evswarm.load_result(tmp_path / "out")
    assert (result.status, len(result.unresponsive)) == ("round_limit", 4)
    assert "4 of the 4 EVs" in result.warnings[0]


def test_a_night_whose_evs_are_all_stopped_fails(start, tmp_path):
    evs, transformer = start("ev", network__delay_ms=150), start("transformer")
    evs.wait_for("seated", 4)
    evs.popen.terminate()
    assert "nothing was agreed" in transformer.finish(1).stderr
    assert json.loads((tmp_path / "out/result.json").read_text())["all_agreed"] is False


def test_one_ev_of_many_does_not_make_an_agreement(start, tmp_path):
    start("ev", "--id=van").wait_for("connecting")
    summary = start("transformer", protocol__join_timeout_s=3).finish().stdout
    stored = json.loads((tmp_path / "out/result.json").read_text())
    assert (stored["status"], stored["never_came"]) == ("round_limit", 3)
    assert stored["all_agreed"] is False
    assert "the figures leave out 3 EVs that never came" in summary


@pytest.mark.long
@pytest.mark.parametrize(
    ("new", "ids"), [(2, ["new-1", "new-2"]), (0, ["old-1", "old-2", "old-3"])]
)
def test_live_evs_of_another_run_play_only_if_too_few_new_ones_come(start, tmp_path, new, ids):
    old, first = start("ev", "--id=old", "--count=3"), start("transformer")
    old.wait_for("seated", 3)
    state = tmp_path / "out/.unfinished/state.json"
    wait_until(lambda: state.exists() and state.read_text().count('"old-') == 3, "the saved EVs")
    first.popen.terminate()
    first.finish(1)
    if new:
        start("ev", "--id=new", f"--count={new}").wait_for("connecting")
    start("transformer", fleet__count=2, protocol__join_timeout_s=30 if new else 2).finish()
    result = evswarm.load_result(tmp_path / "out")
    assert [ev.id for ev in result.schedule] == ids
    assert ("3 EVs came, though 2 were expected" in " ".join(result.warnings)) == (not new)
    old.finish(1 if new else 0)


@pytest.mark.long
def test_evs_that_joined_a_stopped_transformer_are_no_part_of_the_next_run(start, tmp_path):
    old, first = start("ev", "--id=old", "--count=3"), start("transformer")
    old.wait_for("seated", 3)
    first.popen.terminate()
    first.finish(1)
    old.kill()
    start("ev", "--id=new", "--count=4")
    start("transformer").finish()
    result = evswarm.load_result(tmp_path / "out")
    assert [ev.id for ev in result.schedule] == [f"new-{n}" for n in (1, 2, 3, 4)]
    assert result.faults == []


def cut_short(start, tmp_path, moment):
    """Kill a swarm once its saved state holds that text, and return the state."""
    evs, first = start("ev", network__delay_ms=100), start("transformer")
    state = tmp_path / "out/.unfinished/state.json"
    wait_until(lambda: state.exists() and moment in state.read_text(), moment)
    first.kill()
    evs.kill()
    return state.read_text()


@pytest.mark.long
@pytest.mark.parametrize(
    ("moment", "change"),
    [(COMMITTED, {"fleet__power_kw": 11, "game__alpha": 0}), (COMMITTED, {}), ('"round":1', {})],
)
def test_a_swarm_that_was_cut_short_can_simply_be_run_again(start, tmp_path, moment, change):
    kept = cut_short(start, tmp_path, moment)
    start("ev", **change)
    start("transformer", **change).finish()
    result, expected = evswarm.load_result(tmp_path / "out"), night(**KEYS | change)
    assert (result.schedule, result.turns, result.faults) == (expected.schedule, expected.turns, [])
    assert (tmp_path / "out/earlier-1/.unfinished/state.json").read_text() == kept


@pytest.mark.long
def test_a_night_whose_evs_left_with_their_commits_is_written_and_said_to_be_old(start, tmp_path):
    cut_short(start, tmp_path, COMMITTED)
    state = tmp_path / "out/.unfinished/state.json"
    state.write_text(state.read_text().replace('"confirmed":false', '"confirmed":true'))
    start("transformer", protocol__join_timeout_s=1).finish()
    result = evswarm.load_result(tmp_path / "out")
    assert result.schedule == night(**KEYS).schedule
    assert "committed by an earlier run" in result.warnings[0]


def test_a_saved_state_is_of_no_night_with_other_inputs(tmp_path):
    def digest(algorithm=None, **keys):
        return night_identity(prepare(evswarm.load_scenario(None, keys), algorithm=algorithm))

    def logged(name, energy_kwh):
        (tmp_path / name).write_text(
            f"id,arrival,departure,energy_kwh\na,2019-01-01 18:00,2019-01-02 07:00,{energy_kwh}\n"
        )
        return digest(**{"fleet.file": str(tmp_path / name), "night.date": "2019-01-01"})

    changes = {
        "fleet.count": 2,
        "fleet.power_kw": 11,
        "game.alpha": 0,
        "game.order": "random",
        "transformer.rated_kw": 50,
        "prices.per_kwh": 0.2,
        "grid.houses": 20,
        "protocol.standing_proposals": True,
    }
    digests = [digest(**{key: value}) for key, value in changes.items()]
    digests += [digest(), digest(OneByOne), logged("a.csv", 9), logged("a.csv", 12)]
    assert len(set(digests)) == len(digests)
    assert logged("moved.csv", 12) == digests[-1]
    pattern = {"fleet.file": str(tmp_path / "m*.csv"), "night.date": "2019-01-01"}
    before, _ = digest(**pattern), logged("moved.csv", 15)
    assert digest(**pattern) != before
    assert digest(**{"protocol.turn_timeout_s": 9, "network.loss": 0.1}) == digest()


@pytest.mark.long
def test_cars_with_ids_of_their_own_are_not_missed_when_some_stay_away(start, tmp_path):
    keys = {"fleet__count": 6, "fleet__plug_in_probability": 0.5, "night__date": "2019-01-01"}
    evs = start("ev", "--id=van", "--count=6", **keys)
    evs.wait_for("connecting")
    start("transformer", protocol__join_timeout_s=1, **keys).finish()
    result = evswarm.load_result(tmp_path / "out")
    assert len(result.schedule) == evs.finish().stdout.count("agreed")
    assert 0 < len(result.schedule) < len(night(**keys).schedule)
    assert (result.status, result.unresponsive) == ("converged", [])
    assert not any("expected" in warning for warning in result.warnings)


@pytest.mark.long
def test_a_night_whose_worker_dies_before_its_evs_join_is_not_converged(processes, tmp_path):
    keys = sets(fleet__count=8, protocol__join_timeout_s=10)
    run = processes.evswarm("run", "--processes=4", "--broker=embedded", "--out=out", *keys)
    wait_until(psutil.Process(run.popen.pid).children, "a worker")[0].kill()
    assert "leave out 2 EVs that never came" in run.finish().stdout
    result = evswarm.load_result(tmp_path / "out")
    assert (result.status, result.all_agreed, len(result.schedule)) == ("round_limit", False, 6)
