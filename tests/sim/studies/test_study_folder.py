import json
import math
import sys
from functools import partial

import joblib
import numpy as np
import pytest

import evswarm
from evswarm.sim._batch import journal
from evswarm.sim._batch.batch import Batch
from evswarm.sim._batch.parallel import in_parallel
from evswarm.sim._cli import study as command
from evswarm.sim._plots import drawing
from evswarm.sim._results.findings import Findings
from evswarm.sim._results.table import Row
from evswarm.sim._studies.legibility import legible
from evswarm.sim._studies.registry import load_study
from evswarm.sim._studies.study_folder import open_study_folder
from support.tools import wait_until


class Toy:
    """Two studies of two steps each, which note their runs and can be stopped at one."""

    def __init__(self):
        self.played, self.code, self.tasks = [], b"", [0, 1]
        self.stop_at, self.stop = None, KeyboardInterrupt

    def run(self, name, step, task) -> Row:
        if (name, step, task) == self.stop_at:
            raise self.stop
        self.played.append((name, step, task))
        (inner,) = in_parallel(abs, [-task], 1, "")
        return {"run": np.int64(inner), "whole": 1.0, "finite": math.inf, "flag": np.True_}

    def study(self, name, _scenario, _full, batch):
        rows = []
        for step in range(2):
            rows += batch.play(partial(self.run, name, step), self.tasks, "", [self.code])
        return Findings(name=name, title=name, summary=[repr(rows)], rows=rows, figures=[])

    def stopped(self, at, *arguments, **options):
        self.stop_at = at
        with pytest.raises(self.stop):
            command.study(*arguments, **options)
        self.stop_at, self.played = None, []


@pytest.fixture
def toy(monkeypatch):
    made = Toy()
    monkeypatch.setattr(command, "chosen", lambda name: ["a", "b"] if name == "all" else [name])
    monkeypatch.setattr(joblib, "cpu_count", lambda: 1)
    monkeypatch.setattr(command, "load_study", lambda name: partial(made.study, name))
    return made


def files(folder):
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in folder.rglob("*")}


@pytest.mark.parametrize("name", ["b", "all"])
def test_only_the_missing_runs_are_played_and_the_files_are_the_same(name, toy, tmp_path, capsys):
    toy.stopped(("b", 1, 1), name, out=tmp_path / "out")
    command.study(name, out=tmp_path / "out")
    assert toy.played == [("b", 1, 1)]
    assert ("Skipping a" in capsys.readouterr().out) == (name == "all")
    command.study(name, out=tmp_path / "whole")
    assert files(tmp_path / "out") == files(tmp_path / "whole")
    assert not (tmp_path / "out/.unfinished").exists()
    (findings,) = (tmp_path / "out").glob("b/findings.json" if name == "all" else "findings.json")
    assert "{'run': 1, 'whole': 1.0, 'finite': inf, 'flag': True}" in findings.read_text()


def test_a_finished_study_whose_files_were_replaced_is_written_again(toy, tmp_path):
    toy.stopped(("b", 0, 0), "all", out=tmp_path)
    (tmp_path / "a/findings.json").write_text("{}")
    command.study("all", out=tmp_path)
    assert Findings.model_validate_json((tmp_path / "a/findings.json").read_text()).name == "a"
    assert {name for name, *_ in toy.played} == {"b"}


@pytest.mark.parametrize("name", ["a", "all"])
@pytest.mark.parametrize("change", ["study", "scenario", "data", "full", "code", "tasks"])
def test_other_work_is_refused_while_the_folder_is_unfinished(name, change, toy, tmp_path):
    data, out = tmp_path / "load.csv", tmp_path / "out"
    data.write_text("1")
    key = f"demand.file={data}" if name == "all" else f"fleet.file=['{__file__}', '{data}']"
    same = {"name": name, "settings": [key], "out": out}
    toy.stopped(("b", 0, 0) if name == "all" else ("a", 0, 1), **same)
    before = files(out)
    other = {
        "study": {"name": "b"},
        "scenario": {"settings": [*same["settings"], "seed=2"]},
        "full": {"full": True},
    }
    data.write_text("2" if change == "data" else "1")
    toy.code, toy.tasks = b"new" * (change == "code"), [1, 0] if change == "tasks" else [0, 1]
    with pytest.raises(evswarm.InputError, match="unfinished study with a different"):
        command.study(**same | other.get(change, {}))
    assert (files(out), toy.played) == (before, [])


def test_a_sweep_and_a_study_refuse_each_others_folder(toy, tmp_path):
    toy.stopped(("a", 0, 1), "a", out=tmp_path)
    with pytest.raises(evswarm.InputError, match="this sweep cannot resume"):
        evswarm.sweep(out=tmp_path)
    state = tmp_path / ".unfinished/state.json"
    state.write_text(state.read_text().replace('"study"', '"sweep"'))
    with pytest.raises(evswarm.InputError, match="this study cannot resume"):
        command.study("a", out=tmp_path)


def test_a_study_that_refuses_its_scenario_midway_leaves_the_folder_free(toy, tmp_path):
    toy.stop = evswarm.InputError
    toy.stopped(("a", 0, 1), "a", out=tmp_path)
    command.study("a", settings=["seed=2"], out=tmp_path)
    assert len(toy.played) == 4


def test_the_runs_of_another_version_are_played_again(toy, tmp_path):
    toy.stopped(("a", 1, 1), "a", out=tmp_path)
    state = tmp_path / ".unfinished/state.json"
    state.write_text(json.dumps(json.loads(state.read_text()) | {"evswarm_version": "0"}))
    command.study("a", out=tmp_path)
    assert len(toy.played) == 4


@pytest.fixture
def two_nights(tmp_path):
    hours = [f"2019-02-{1 + h // 24:02}T{h % 24:02}:00+01:00,{60 + h % 24}" for h in range(60)]
    (tmp_path / "load.csv").write_text("\n".join(["time,load_kw", *hours]))
    return {"demand.file": str(tmp_path / "load.csv"), "game.window": "night"}


# These have the kinds of result that are not rows.
@pytest.mark.parametrize("name", ["iterations", "potential", "hot-spot", "charging-cost"])
def test_kept_runs_give_the_findings_of_played_ones(name, two_nights, tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    scenario = evswarm.load_scenario(two_nights)
    study = partial(load_study(name), scenario, False)
    opened = partial(open_study_folder, tmp_path / "out", name, scenario, False)
    monkeypatch.setattr(drawing, "draw", stop)
    with pytest.raises(KeyboardInterrupt), opened() as folder:
        folder.play(name, study, 1)
    monkeypatch.setattr(drawing, "draw", lambda *_: None)
    monkeypatch.setattr(journal.Journal, "add", stop)
    with opened() as folder:
        assert folder.play(name, study, 1) == legible(study(Batch(1)))


HELD = """
import sys, threading
from evswarm.sim._cli.app import run_command_line
from evswarm.sim._batch.journal import Journal

def add_and_hold(journal, *run, add=Journal.add, **batch):
    add(journal, *run, **batch)
    threading.Event().wait()

Journal.add = add_and_hold
sys.exit(run_command_line())
"""


@pytest.mark.long
def test_a_killed_study_resumes_to_the_same_files(two_nights, processes, tmp_path):
    keys = [f"{key}={value}" for key, value in two_nights.items()]
    words = ["study", "iterations", *(f"--set={key}" for key in keys), "--jobs=1", "--out=out"]
    held = processes.start(sys.executable, "-c", HELD, *words)
    runs = tmp_path / "out/.unfinished" / journal.RUNS
    wait_until(lambda: runs.exists() and runs.read_text().endswith("\n"), "a run")
    held.kill()
    assert "Resuming: 1 of 5 runs are done." in processes.evswarm(*words).finish().stdout
    command.study("iterations", settings=keys, jobs=1, out=tmp_path / "whole")
    assert files(tmp_path / "out") == files(tmp_path / "whole")
