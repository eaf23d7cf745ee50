import csv
import json
import resource
from pathlib import Path

import numpy as np
import pytest

import evswarm
from evswarm.sim._scenario.scenario import read_from
from evswarm.sim._studies.district import prepare_feeders
from evswarm.sim._world.district import play_district
from support.algorithms import SMALL
from support.broker import need_broker
from support.processes import sets
from support.tools import REPO

TROUBLE = """
import os
from support.algorithms import Breaks

class Trouble(Breaks):
    def coordinate(self, transformer):
        if len(transformer.ev_ids) == 5:
            os._exit(1)
        yield from super().coordinate(transformer)
"""


def rows_of(folder):
    return {
        row["feeder"]: row for row in json.loads((folder / "findings.json").read_text())["rows"]
    }


def test_each_feeder_gives_what_it_gives_alone_and_the_summary_adds_them_up(
    processes, mosquitto, tmp_path
):
    (tmp_path / "elm.toml").write_text("seed = 7\nfleet.count = 3")
    (tmp_path / "x.toml").write_text("fleet.count = 4\nprotocol.feeder = 'oak'")
    options = ["--copies=2", "--processes=2", "--broker", mosquitto.url, "--out=out"]
    patient = sets(protocol__turn_timeout_s=200)
    done = processes.evswarm("district", "elm.toml", "x.toml", *options, *patient).finish()
    out = tmp_path / "out"
    rows = rows_of(out)
    seeds = {name: row["seed"] for name, row in rows.items()}
    first = evswarm.Scenario().seed
    assert seeds == {"elm-1": 7, "elm-2": 8, "oak-1": first, "oak-2": first + 1}
    results = [evswarm.load_result(out / "nights" / name) for name in rows]
    for result in results:
        alone = evswarm.run(out / "nights" / result.feeder / "scenario.toml", broker="memory")
        assert (result.schedule, result.signalling.rows) == (alone.schedule, alone.signalling.rows)
        assert result.broker == mosquitto.url
    peak_kw = np.sum([result.load_kw for result in results], axis=0).max()
    for words in (
        "4 feeders and 14 EVs",
        "4 of 4 feeders agreed",
        f"{sum(result.signalling.published for result in results):,} published",
        f"Agreed schedule: {peak_kw:,.1f} kW",
        "Synthetic",
    ):
        assert words in done.stdout
    with (out / "district.csv").open() as file:
        assert [row["feeder"] for row in csv.DictReader(file)] == list(rows)
    evswarm.run(SMALL, broker="memory", out=out)
    assert (out / "earlier-1/nights/elm-1").exists()


@pytest.mark.long
def test_feeders_in_trouble_are_named_and_keep_no_earlier_result(processes, tmp_path):
    (tmp_path / "trouble.py").write_text(TROUBLE)
    scenarios = {
        "dies": "fleet.count = 5",
        **dict.fromkeys(["dies2", "dies3", "dies4", "fine"], "fleet.count = 1"),
        "raises": "fleet.count = 2",
        "restless": "fleet.count = 1\ngame.max_rounds = 2",
        "deaf": "fleet.count = 1\nnetwork.loss = 1",
    }
    for name, text in scenarios.items():
        (tmp_path / f"{name}.toml").write_text(text)
    out = tmp_path / "out"
    (out / "nights/dies").mkdir(parents=True)
    (out / ".unfinished/nights/killed").mkdir(parents=True)
    files = [f"{name}.toml" for name in scenarios]
    options = ["--algorithm=trouble.py:Trouble", "--broker=memory", "--at-once=4", "--out=out"]
    running = processes.evswarm("district", *files, *options, env={"PYTHONPATH": REPO / "tests"})
    assert running.popen.wait(90) == 1
    assert {name: row["status"] for name, row in rows_of(out).items()} == {
        **dict.fromkeys(["dies", "dies2", "dies3", "dies4", "raises", "deaf"], "failed"),
        "fine": "converged",
        "restless": "round_limit",
    }
    assert "dies, dies2, dies3, dies4: its worker died" in running.stdout
    assert "restless: it did not converge" in running.stdout
    assert "deaf: no EV answered" in running.stdout
    assert "return top / bottom" in running.stderr
    assert "7 of the feeders did not agree: dies, " in running.stderr
    assert sorted(path.name for path in (out / "nights").iterdir()) == ["deaf", "fine", "restless"]
    assert (out / "earlier-1/nights/dies").exists()


async def test_a_private_broker_may_open_a_file_for_every_ev_in_play():
    keys = {"fleet.count": 80, "protocol.mode": "unicast", "game.max_rounds": 1}
    nights, played = prepare_feeders([evswarm.load_scenario(keys)], 2, None), []
    where = {"broker": need_broker("mosquitto"), "credentials": None, "cluster": None}
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (120, limits[1]))
    try:
        await play_district(nights, lambda _, p: played.append(p), processes=1, at_once=2, **where)
    finally:
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)
    assert [(len(each.result.schedule), each.result.faults) for each in played] == [(80, [])] * 2


@pytest.mark.parametrize(
    ("files", "copies", "keys", "cause"),
    [
        (["a/elm.toml", "b/Elm.toml"], 1, {}, "two feeders are named Elm"),
        (["elm road.toml"], 1, {}, "cannot name a feeder"),
        (["a.toml", "b.toml"], 5_001, {}, "the limit is 10,000"),
        (["a.toml"], 2, {"protocol.max_evs": 1}, "feeder a-1: the fleet has 6 EVs"),
    ],
)
def test_every_feeder_is_checked_first(files, copies, keys, cause):
    sources = [read_from(Path(file), evswarm.load_scenario(SMALL | keys)) for file in files]
    with pytest.raises(evswarm.InputError, match=cause):
        prepare_feeders(sources, copies, None)
