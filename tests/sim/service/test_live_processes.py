import json

import pytest

import evswarm
from support.processes import sets
from support.tools import REPO


def test_a_night_passes_in_seconds_and_survives_a_killed_transformer(
    processes, mosquitto, tmp_path
):
    def transformer():
        options = ["--live", "--time-scale=2400", "--out=live"]
        return processes.evswarm("transformer", "--broker", mosquitto.url, *options)

    cars = processes.evswarm("ev", "--live", "--broker", mosquitto.url, *sets(fleet__count=4))
    first = transformer()
    cars.wait_for("window", 4)
    first.kill()
    second = transformer()
    second.wait_for("resuming")
    second.wait_for("schedule")
    cars.wait_for("unplugged", 4)
    assert len({event["ev"] for event in cars.events("window") if event["source"] == "agreed"}) == 4
    for process in (cars, second):
        process.popen.terminate()
        process.finish(1)
    assert len(evswarm.load_result(tmp_path / "live").load_kw) == 48
    assert json.loads((tmp_path / "live" / "live.json").read_text())["negotiations"] > 1


@pytest.mark.long
def test_run_waits_for_external_agents_and_counts_their_traffic(processes, mosquitto, tmp_path):
    patient = sets(protocol__turn_timeout_s=200)
    options = ["--broker", mosquitto.url, *patient]
    swarm = processes.evswarm("run", "--external=1", "--out=mixed", *options, *sets(fleet__count=3))
    swarm.wait_for("opened")
    processes.evswarm("ev", "--id=ev-4", *options).finish()
    swarm.finish()
    mixed = evswarm.load_result(tmp_path / "mixed")
    alone = evswarm.run(
        {"fleet": {"count": 4}, "protocol": {"turn_timeout_s": 200}}, broker="memory"
    )
    assert (mixed.schedule, mixed.signalling.rows) == (alone.schedule, alone.signalling.rows)
    assert mixed.signalling.inferred_evs == 1


def test_a_live_transformer_logs_its_algorithms_failure_and_goes_on(processes, mosquitto):
    algorithm = f"--algorithm={REPO / 'tests/support/algorithms.py'}:FindsNoPlan"
    common = ["--live", "--broker", mosquitto.url, algorithm, "--set=fleet.count=1"]
    transformer = processes.evswarm("transformer", "--time-scale=1800", "--out=live", *common)
    processes.evswarm("ev", *common)
    first, *_ = transformer.wait_for("no plan was made", 2)
    assert "ValueError: no solution" in first["reason"]
