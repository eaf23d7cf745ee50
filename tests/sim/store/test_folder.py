"""What a folder of outputs does with the user's own files, and with a disk that is full."""

import shutil
import sys

import pytest

import evswarm
from evswarm.sim._report.link import link_text
from support.runs import night

OWN = "# My street.\nfleet.count = 2\n"
NIGHT = {"result.json", "report.html", "schedule.csv", "scenario.toml", "trace.jsonl"}


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def test_the_scenario_that_was_given_stays_run_after_run(tmp_path, processes):
    (tmp_path / "scenario.toml").write_text(OWN)
    for delay_ms in (1, 2):
        options = ["--broker=memory", "--out=.", f"--set=network.delay_ms={delay_ms}"]
        done = processes.evswarm("run", "scenario.toml", *options).finish()
        assert done.events("your scenario.toml stays")[0]["output"] == "evswarm-scenario.toml"
    assert (tmp_path / "scenario.toml").read_text() == OWN
    assert link_text(tmp_path, evswarm.load_result(tmp_path)) == "2 ms each way"
    earlier = tmp_path / "earlier-1"
    assert link_text(earlier, evswarm.load_result(earlier)) == "1 ms each way"
    assert not (tmp_path / "earlier-2").exists()


def test_the_users_files_stay_though_the_run_did_not_read_them(tmp_path):
    for name in ("scenario.toml", "schedule.csv"):
        (tmp_path / name).write_text(OWN)
    night(out=tmp_path, fleet__count=1)
    night(out=tmp_path, fleet__count=3)
    assert {(tmp_path / name).read_text() for name in ("scenario.toml", "schedule.csv")} == {OWN}
    assert evswarm.load_scenario(tmp_path / "evswarm-scenario.toml").fleet.count == 3
    assert len((tmp_path / "earlier-1/evswarm-schedule.csv").read_text().splitlines()) == 2


def test_an_earlier_output_that_has_become_the_input_stays_too(tmp_path):
    night(out=tmp_path, fleet__count=1)
    (tmp_path / "scenario.toml").write_text(OWN)
    night(tmp_path / "scenario.toml", out=tmp_path, seed=5)
    assert (tmp_path / "scenario.toml").read_text() == OWN
    assert evswarm.load_scenario(tmp_path / "evswarm-scenario.toml").seed == 5
    assert set(contents(tmp_path / "earlier-1")) == NIGHT


def test_a_data_file_with_an_outputs_name_stays(tmp_path):
    night(out=tmp_path, fleet__count=1)
    log = "id,arrival,departure,energy_kwh\na,2019-01-01 18:00,2019-01-02 07:00,9\n"
    (tmp_path / "schedule.csv").write_text(log)
    night(out=tmp_path, fleet__file=tmp_path / "schedule.csv", night__date="2019-01-01")
    assert (tmp_path / "schedule.csv").read_text() == log
    assert (tmp_path / "evswarm-schedule.csv").read_text().startswith("id,start,")


@pytest.mark.long
@pytest.mark.parametrize(
    ("command", "own"),
    [
        (["sweep", "--vary=game.alpha=0,1", "--seeds=1", "--jobs=1"], "scenario.toml"),
        (["district", "--copies=1"], "nights/elm.toml"),
    ],
)
def test_other_commands_leave_their_scenarios_alone(tmp_path, processes, command, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text(OWN)
    processes.evswarm(*command, own, "--out=.").finish()
    assert (tmp_path / own).read_text() == OWN


@pytest.mark.long
def test_a_folder_and_a_table_that_the_run_does_not_read_stay_too(tmp_path, processes):
    (tmp_path / "nights/january").mkdir(parents=True)
    for name in ("nights/january/meter.csv", "schedule.csv", "result.json"):
        (tmp_path / name).write_text("mine")
    for _ in range(2):
        processes.evswarm("district", "--set=fleet.count=1", "--broker=memory", "--out=.").finish()
    assert contents(tmp_path / "nights") == {"january/meter.csv": b"mine"}
    assert (tmp_path / "schedule.csv").read_text() == "mine"
    assert len(list(tmp_path.glob("**/evswarm-nights/*/result.json"))) == 2


def test_a_scenario_equals_one_with_the_same_keys_from_elsewhere(tmp_path):
    (tmp_path / "a.toml").write_text(OWN)
    assert evswarm.load_scenario(tmp_path / "a.toml") == evswarm.load_scenario({"fleet.count": 2})


@pytest.mark.skipif(not shutil.which("prlimit"), reason="needs prlimit")
@pytest.mark.sampled
@pytest.mark.parametrize(
    ("command", "most_bytes"),
    [
        (["report", "out"], 1_000_000),
        (["run", "--broker=memory", "--out=out"], 1_000_000),  # at the report
        (["run", "--broker=embedded", "--out=out"], 20_000),  # at the trace
        (["district", "--copies=1", "--out=out"], 20_000),
        (["spec", "--out=out"], 1_000),
    ],
)
def test_a_write_that_finds_no_room_names_its_path_and_leaves_nothing(
    tmp_path, processes, command, most_bytes
):
    night(out=tmp_path / "out", fleet__count=1)
    before = contents(tmp_path / "out")
    limited = ["prlimit", f"--fsize={most_bytes}", sys.executable, "-B", "-m", "evswarm"]
    failed = processes.start(*limited, *command).finish(2 if command[0] == "spec" else 1)
    error = failed.stderr.splitlines()[-1]
    assert error.startswith(("error: out", "error: --out: cannot write to out"))
    assert error.endswith("File too large")
    assert contents(tmp_path / "out") == before


@pytest.mark.skipif(not shutil.which("prlimit"), reason="needs prlimit")
def test_credentials_that_find_no_room_are_taken_back_and_can_be_issued_later(tmp_path, processes):
    # Each key and certificate is within this limit, and the access rules are not.
    limited = ["prlimit", "--fsize=1500", sys.executable, "-B", "-m", "evswarm"]
    folder = tmp_path / "credentials"
    assert "credentials" in processes.start(*limited, "credentials", "--count=9").finish(2).stderr
    assert not folder.exists()
    processes.evswarm("credentials", "--count=1").finish()
    before = contents(folder)
    processes.start(*limited, "credentials", "--count=9").finish(2)
    assert contents(folder) == before
    processes.evswarm("credentials", "--count=9").finish()
    assert (folder / "users/ev-9.key").exists()
