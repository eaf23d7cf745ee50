import json
import shutil
import signal
from functools import partial

import numpy as np
import pytest

import evswarm
from evswarm.sim._batch.journal import RUNS, Journal
from support.algorithms import Breaks, Price
from support.runs import night
from support.tools import wait_until

PAIR = {"fleet.count": 2}
district = partial(evswarm.district, broker="memory")


def files(folder):
    """Without the traces, whose session ids are drawn afresh in each run."""
    paths = [path for path in folder.rglob("*") if path.is_file() and path.suffix != ".jsonl"]
    return {path.relative_to(folder): path.read_bytes() for path in paths}


def stop_after(feeders, play, monkeypatch):
    """Stop once the files of one more feeder are written, before its row is kept."""

    def add_or_stop(journal, run, row, add=Journal.add, **step):
        if run == feeders:
            raise InterruptedError
        add(journal, run, row, **step)

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "add", add_or_stop)
        with pytest.raises(InterruptedError):
            play()


def test_each_row_is_the_night_that_run_gives_and_nothing_is_written(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "elm.toml").write_text("fleet.count = 3")
    result = district(["elm.toml", PAIR], copies=2)
    assert list(result.frame().feeder) == ["elm-1", "elm-2", "main-1", "main-2"]
    assert result.rows[3]["ageing_hours"] == night(PAIR, seed=2).comparison.agreed.ageing_hours
    assert (result.title, result.errors) == ("A district of 4 feeders and 10 EVs", {})
    assert [path.name for path in tmp_path.iterdir()] == ["elm.toml"]
    assert capsys.readouterr().out == ""


def test_a_feeder_that_fails_is_a_row_and_the_algorithms_traceback_is_kept():
    result = district([{"fleet.count": 1, "protocol.feeder": "fine"}, PAIR], algorithm=Breaks)
    assert list(result.errors) == ["main"]
    assert "return top / bottom" in result.algorithm_traceback


def test_a_stopped_district_plays_only_what_is_missing_and_gives_the_same_files(
    tmp_path, monkeypatch
):
    out, play = tmp_path / "out", partial(district, PAIR, copies=4)
    stop_after(2, partial(play, out=out), monkeypatch)
    (out / ".unfinished/nights/main-1/mark").touch()
    shutil.rmtree(out / ".unfinished/nights/main-2")
    resumed = play(out=out, at_once=2, processes=2)
    (out / "nights/main-1/mark").unlink()
    assert resumed == play(out=tmp_path / "whole")
    assert files(out) == files(tmp_path / "whole")


def test_an_unfinished_district_refuses_other_inputs(tmp_path, monkeypatch):
    class Reads(Price):
        def respond(self, ev, signal):
            step = float((tmp_path / "step").read_text())
            return ev.nearest_feasible(-np.array(signal["price"]) / step)

    log, out = tmp_path / "log.csv", tmp_path / "out"
    log.write_text("id,arrival,departure,energy_kwh\na,2019-01-01 18:00,2019-01-02 07:00,9\n")
    (tmp_path / "step").write_text("10")
    keys = {"fleet.file": log, "night.date": "2019-01-01"}
    play = partial(district, scenarios=keys, copies=2, algorithm=Reads, out=out)
    stop_after(1, play, monkeypatch)
    before = files(out)
    refused = partial(pytest.raises, evswarm.InputError, match="district with a different")
    for change in {"copies": 3}, {"algorithm": "gan"}, {"scenarios": keys | {"seed": 5}}:
        with refused():
            play(**change)
    for file, old, new in (log, ",9", ",8"), (tmp_path / "step", "10", "11"):
        file.write_text(file.read_text().replace(old, new))
        with refused():
            play()
        file.write_text(file.read_text().replace(new, old))
    with pytest.raises(evswarm.InputError, match="this sweep cannot resume"):
        evswarm.sweep(out=out)
    assert files(out) == before
    assert [row["status"] for row in play().rows] == ["converged"] * 2


@pytest.mark.long
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_command_resumes_on_a_real_broker(ending, mosquitto, processes, tmp_path):
    words = [
        "district",
        "--copies=6",
        "--set=fleet.count=2",
        "--broker",
        mosquitto.url,
        "--out=out",
    ]
    stopped = processes.evswarm(*words, "--at-once=1")
    runs = tmp_path / "out/.unfinished" / RUNS
    wait_until(lambda: runs.exists() and "\n" in runs.read_text(), "a feeder")
    stopped.popen.send_signal(ending)
    stopped.finish(1 if ending == signal.SIGINT else -ending)
    done = runs.read_text().count("\n")
    assert f"Resuming: {done} of 6 runs are done." in processes.evswarm(*words).finish().stdout
    rows = json.loads((tmp_path / "out/findings.json").read_text())["rows"]
    whole = district(PAIR, copies=6).rows
    assert [row["ageing_hours"] for row in rows] == [row["ageing_hours"] for row in whole]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"scenarios": []}, "`scenarios` is empty"),
        ({"scenarios": 3}, "a scenario is a path or a dictionary"),
        ({"scenarios": [PAIR, PAIR]}, "two feeders are named main"),
        ({"copies": 0}, "`copies`"),
        ({"processes": 0}, "`processes`"),
        ({"at_once": 1.5}, "`at_once`"),
        ({"cluster": 8786}, "`cluster`"),
    ],
)
def test_a_bad_argument_is_named(arguments, cause):
    with pytest.raises(evswarm.InputError, match=cause):
        district(**arguments)
