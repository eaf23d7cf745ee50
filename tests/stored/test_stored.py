"""What users stored with a release opens in every later one. Never regenerate these files.

The folders are named for the format versions. `gan-night`, `street-night` and `live-metered.json`
have the optional fields that version 1 has gained.
"""

import csv
import json
import shutil
import sys
from importlib.metadata import version
from pathlib import Path

import pytest

import evswarm
from evswarm.protocol._live.saved import LiveSaved
from evswarm.protocol._profile import Profile
from evswarm.sim._report.rebuild import page_of
from evswarm.sim._results.findings import Findings
from evswarm.sim._scenario.night import prepare
from evswarm.sim._service.bridge_files import read_bridge_saved
from evswarm.sim._store.saved import FileStore
from evswarm.sim._world.checkpoint import read_checkpoint
from evswarm.sim._year.summary import YearResult
from support.tools import wait_until

V1 = Path(__file__).with_name("v1")


def holds(whole, part):
    """Later versions may add keys, but lose none."""
    if isinstance(part, dict):
        return all(holds(whole[key], value) for key, value in part.items())
    if isinstance(part, list):
        return all(holds(*pair) for pair in zip(whole, part, strict=True))
    return whole == part


def opens_whole(loaded, path):
    return holds(loaded.model_dump(mode="json"), json.loads(path.read_text()))


def test_a_result_opens_whole_and_its_scenario_gives_it_again():
    result = evswarm.load_result(V1 / "night")
    assert opens_whole(result, V1 / "night" / "result.json")
    assert evswarm.run(V1 / "night" / "scenario.toml", broker="memory").schedule == result.schedule


def test_a_trace_and_findings_still_make_their_pages():
    (replay,) = [section for section in page_of([V1 / "night"]).sections if section.id == "replay"]
    assert len(replay.frames) == evswarm.load_result(V1 / "night").turns + 2
    assert len(page_of([V1 / "sweep"]).sections[-1].rows) == 2


def test_a_districts_summary_opens_whole_and_still_makes_its_page():
    stored = V1 / "district" / "findings.json"
    assert opens_whole(Findings.model_validate_json(stored.read_text()), stored)
    rows = page_of([stored.parent]).sections[-1].rows
    assert [(row[0], row[2]) for row in rows] == [("elm", "converged"), ("oak", "failed")]


@pytest.mark.parametrize("name", ["live.json", "live-metered.json"])
def test_a_live_transformers_saved_state_opens_whole(name):
    stored = V1 / name
    assert opens_whole(LiveSaved.model_validate_json(stored.read_text()), stored)


def test_a_bridges_saved_state_opens_whole(tmp_path):
    stored = Path(shutil.copy(V1 / "bridge" / "bridge.json", tmp_path))
    assert opens_whole(read_bridge_saved(tmp_path, "main"), stored)


def test_a_bridges_saved_state_with_a_varying_plan_opens_whole(tmp_path):
    stored = Path(shutil.copy(V1.with_name("v2") / "bridge.json", tmp_path))
    saved = read_bridge_saved(tmp_path, "main")
    assert opens_whole(saved, stored)
    assert saved.connectors["a"].session.window.steps


def test_a_bridges_record_of_sessions_is_a_fleet_file():
    fleet = {"file": str(V1 / "bridge" / "sessions.csv")}
    result = evswarm.run({"night": {"date": "2027-01-12"}, "fleet": fleet}, broker="memory")
    assert sorted((ev.power_kw, ev.slots) for ev in result.schedule) == [(3.68, 2), (7.36, 3)]


def test_a_transformers_state_of_version_1_is_migrated_whole():
    night = prepare(evswarm.load_scenario(V1 / "night" / "scenario.toml"))
    checkpoint = read_checkpoint(FileStore(V1 / "state.json"))
    assert checkpoint.is_of(night)
    stored = json.loads((V1 / "state.json").read_text())
    saved, then = checkpoint.saved, stored.pop("saved")
    assert holds(checkpoint.model_dump(mode="json"), stored | {"format_version": 3})
    assert (saved.negotiation_id, saved.progress.seconds) == (
        then["negotiation_id"],
        then["negotiation_s"],
    )
    moved = saved.progress.members["ev-1"]
    assert (moved.session, moved.first, moved.profile) == (
        1109531932,
        Profile.constant(0, 2, 1000),
        Profile.constant(3, 2, 1000),
    )
    assert (saved.progress.round, saved.progress.turns, saved.progress.status) == (1, 1, None)
    assert saved.coordinator == {
        "queue": ["ev-2"],
        "moved_from": {"ev-1": 0},
        "content": ["ev-1"],
        "disturbed": False,
        "seen": [],
        "best_score": None,
        "since_best": {"ev-1": 0},
    }


@pytest.mark.long
def test_a_year_opens_whole_and_its_scenario_gives_it_again(processes, tmp_path):
    stored = V1 / "year" / "year.json"
    assert opens_whole(YearResult.model_validate_json(stored.read_text()), stored)
    processes.evswarm("year", V1 / "year" / "scenario.toml", "--policy=gan", "--out=out").finish()
    then, now = (json.loads(path.read_text()) for path in (stored, tmp_path / "out" / "year.json"))
    for key in ("lifetime_years", "night_losses_kwh", "peak_hot_spot_c", "convergence", "warnings"):
        assert now[key] == pytest.approx(then[key], rel=1e-9)


@pytest.mark.long
def test_an_unfinished_sweep_resumes(processes, tmp_path):
    shutil.copytree(V1 / "unfinished-sweep", tmp_path / "out")
    grid = ["--vary=protocol.mode=broadcast,unicast", "--seeds=2", "--jobs=1", "--out=out"]
    resumed = processes.evswarm("sweep", V1 / "night" / "scenario.toml", *grid).finish()
    assert "Resuming: 2 of 4 runs are done." in resumed.stdout
    with (tmp_path / "out" / "sweep.csv").open() as file:
        assert [row["agreed"] for row in csv.DictReader(file)] == ["True"] * 4


@pytest.mark.long
def test_an_unfinished_study_resumes(processes, tmp_path):
    shutil.copytree(V1 / "unfinished-study", tmp_path / "out")
    state = tmp_path / "out/.unfinished/state.json"
    # Only the version that began a study takes its runs.
    state.write_text(state.read_text().replace('"0.1.0"', f'"{version("evswarm")}"'))
    keys = ["--set=game.window=night", "--set=transformer.inertia_hours=2.5"]
    resumed = processes.evswarm("study", "pareto", *keys, "--jobs=1", "--out=out").finish()
    assert "Resuming: 3 of 21 runs are done." in resumed.stdout
    with (tmp_path / "out" / "pareto.csv").open() as file:
        assert [float(row["alpha"]) for row in csv.DictReader(file)] == [n / 20 for n in range(21)]


def test_a_night_of_profiles_opens_whole_and_still_makes_its_page():
    stored = V1 / "gan-night"
    result = evswarm.load_result(stored)
    assert opens_whole(result, stored / "result.json")
    again = evswarm.run(stored / "scenario.toml", algorithm=result.algorithm, broker="memory")
    assert again.schedule == result.schedule
    (replay,) = [section for section in page_of([stored]).sections if section.id == "replay"]
    assert len(replay.frames) == result.rounds


SURVIVORS = """
import runpy
from evswarm.sim._world import fleet
fleet.new_token = iter({}).__next__
runpy.run_module("evswarm", run_name="__main__")
"""
"""The command line, with EVs that have these sessions."""


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("state", "algorithm"),
    [
        ("v1/state.json", "best-response"),
        ("v2/state-best-response.json", "best-response"),
        ("v2/state-gan.json", "gan"),
        ("v3/state.json", "best-response"),
    ],
)
def test_an_interrupted_night_resumes(processes, mosquitto, tmp_path, state, algorithm):
    (tmp_path / "out/.unfinished").mkdir(parents=True)
    shutil.copy(V1.parent / state, tmp_path / "out/.unfinished/state.json")
    scenario = V1 / "night" / "scenario.toml"
    common = [scenario, "--broker", mosquitto.url, "--algorithm", algorithm]
    members = json.loads((V1.parent / state).read_text())["saved"]["progress"]["members"]
    sessions = [members[ev_id]["session"] for ev_id in sorted(members)]
    evs = processes.start(sys.executable, "-c", SURVIVORS.format(sessions), "ev", *common)
    processes.evswarm("transformer", *common, "--out=out").finish()
    evs.finish()
    result = evswarm.load_result(tmp_path / "out")
    assert result.faults[0].what == "transformer resumed"
    assert result.load_kw == evswarm.run(scenario, algorithm=algorithm, broker="memory").load_kw


def test_a_night_on_a_street_opens_whole_and_still_makes_its_page():
    stored = V1 / "street-night"
    result = evswarm.load_result(stored)
    assert opens_whole(result, stored / "result.json")
    again = evswarm.run(stored / "scenario.toml", broker="memory")
    assert again.schedule == result.schedule
    assert again.comparison.agreed.losses_kwh == pytest.approx(result.comparison.agreed.losses_kwh)
    assert "street" in [section.id for section in page_of([stored]).sections]


def unfinished_copy(stored, tmp_path):
    """Only the version that began a study takes its runs, so the copy claims to be of this one."""
    shutil.copytree(V1.parent / stored, tmp_path / "out")
    state = tmp_path / "out/.unfinished/state.json"
    if '"study"' in state.read_text():
        state.write_text(state.read_text().replace('"0.1.0"', f'"{version("evswarm")}"'))


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("stored", "command", "runs"),
    [
        ("v2/unfinished-district", "district NIGHT --copies=2 --broker=memory", 2),
        ("v2/unfinished-sweep", "sweep NIGHT --vary=protocol.mode=broadcast,unicast --seeds=2", 4),
        (
            "v2/unfinished-study",
            "study pareto --set=game.window=night --set=transformer.inertia_hours=2.5",
            21,
        ),
        ("v1/unfinished-gan-sweep", "sweep NIGHT --seeds=3 --algorithm=gan", 3),
        ("v1/unfinished-arena", "study arena --set=fleet.count=2", 352),
    ],
)
def test_a_batch_that_stopped_after_one_run_resumes(processes, tmp_path, stored, command, runs):
    unfinished_copy(stored, tmp_path)
    words = [V1 / "night/scenario.toml" if word == "NIGHT" else word for word in command.split()]
    resumed = processes.evswarm(*words, "--out=out")
    if "arena" in words:  # the rest of it would take minutes
        wait_until(lambda: "Resuming" in resumed.stdout, "the arena to resume")
    else:
        resumed.finish()
    assert f"Resuming: 1 of {runs} runs are done." in resumed.stdout


def test_a_released_state_under_the_users_own_algorithm_is_still_of_its_night(tmp_path):
    file = tmp_path / "released_mine.py"
    file.write_text(
        "import evswarm\n\n\nclass Mine(evswarm.Algorithm):\n    coordinate = respond = print\n"
    )
    night = prepare(evswarm.load_scenario(V1 / "night/scenario.toml"), algorithm=f"{file}:Mine")
    digests = {
        "game": "f9eb0cc33da7b96ef2378458da393a21",
        "inputs": "92e44eac0f7c578231a18d4f85435e08",
    }
    checkpoint = read_checkpoint(FileStore(V1.parent / "v3/state.json")).model_copy(update=digests)
    assert checkpoint.is_of(night)
    file.write_text(file.read_text() + "STEP = 2\n")
    assert not checkpoint.is_of(night)


def test_a_simulation_opens_whole_makes_its_page_and_its_scenario_gives_it_again():
    folder = V1 / "simulation"
    stored = evswarm.load_simulation(folder)
    assert opens_whole(stored, folder / "simulation.json")
    (table,) = [section for section in page_of([folder]).sections if section.id == "sessions"]
    assert len(table.rows) == 6
    again = evswarm.simulate(folder / "scenario.toml", days=2, algorithm="llf", broker="none")
    assert again.load_kw == stored.load_kw
