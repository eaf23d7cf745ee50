import csv
import json

import pytest

import evswarm
from evswarm.sim._batch.batch import Batch
from evswarm.sim._scenario.night import prepare
from evswarm.sim._studies import signalling
from evswarm.sim._studies.registry import chosen
from evswarm.sim._studies.scaling import resized


@pytest.fixture(autouse=True)
def _tiny(monkeypatch):
    monkeypatch.setattr(signalling, "_QUICK", signalling._Ranges((10,), 10, (0.2,), 1))


@pytest.mark.long
def test_lean_variants_reach_the_same_schedule_for_fewer_bytes(tmp_path):
    from evswarm.sim._cli.study import study

    study("signalling", jobs=1, out=tmp_path)
    with (tmp_path / "signalling.csv").open() as file:
        rows = {(row["variant"], float(row["loss"])): row for row in csv.DictReader(file)}
    paper, lean = rows["broadcast json", 0], rows["unicast compact", 0]
    assert int(lean["publish_bytes"]) < int(paper["publish_bytes"]) / 3
    assert float(lean["ageing_ratio"]) == 1
    assert float(paper["agreement_seconds"]) == pytest.approx(0.1 * int(paper["turns"]))
    assert int(rows["broadcast json", 0.2]["lost"]) > 0
    assert (tmp_path / "agreement_seconds-by-loss.svg").exists()
    assert float(lean["ip_bytes_per_ev"]) == int(lean["ip_bytes"]) / 10
    findings = json.loads((tmp_path / "findings.json").read_text())
    share = 100 * int(lean["ip_bytes"]) / int(paper["ip_bytes"])
    assert (
        f"unicast compact agrees with the fewest IP bytes ({share:.3g}%" in findings["summary"][0]
    )
    quality = findings["figures"][-1]
    assert quality["lines"][0]["label"].startswith("broadcast json; broadcast compact; unicast")
    assert "Not drawn: simultaneous json, which never agreed" in quality["note"]


def test_a_game_without_a_potential_leaves_out_waves():
    findings = signalling.study(evswarm.load_scenario({"game": {"window": "own"}}), False, Batch(1))
    assert "concurrent compact" not in {row["variant"] for row in findings.rows}
    assert any("Left out concurrent" in sentence for sentence in findings.summary)


@pytest.mark.parametrize("demand", [{}, {"scale": 50.0}, {"kw": [60.0] * 30}])
def test_demand_grows_with_the_fleet(demand):
    scenario = evswarm.load_scenario({"demand": demand})
    small, large = (prepare(resized(scenario, evs)).plan.exogenous_w for evs in (20, 40))
    assert large == pytest.approx([2 * watts for watts in small], rel=1e-3)


def test_an_unknown_study_lists_the_known():
    with pytest.raises(evswarm.InputError, match="signalling"):
        chosen("nope")


def test_the_finding_ranks_only_variants_that_agreed():
    runs = [
        ("broadcast json", True, 1000.0, 8.0),
        ("unicast compact", True, 50.0, 8.0),
        ("concurrent compact", True, 90.0, 2.0),
        ("simultaneous json", False, 1.0, None),
    ]
    columns = ("variant", "agreed", "ip_bytes_per_ev", "agreement_seconds")
    rows = [dict(zip(columns, run, strict=True), evs=9, loss=0.0) for run in runs]
    finding = signalling._finding(rows, [run[0] for run in runs], 9)
    assert "unicast compact agrees with the fewest IP bytes (5% of" in finding
    assert "concurrent compact agrees soonest (2.0 s, against 8.0 s" in finding
    assert "no variant agreed" in signalling._finding(rows, ["simultaneous json"], 9)
