"""`make image-test`: what only Compose on a Docker engine can show. `make test` leaves it out.

Every test starts from a copy of the checkout that only its owner can read, and that has no runs/.
"""

import asyncio
import os
import re
import signal
import subprocess
import urllib.request

import pytest

import evswarm
from support.bridging import clock_in, sessions
from support.docker import OWNER, Project, has_docker, made_private, output
from support.installing import copy_of_checkout
from support.networks import random_network, write_network
from support.ocpp_charger import OcppCharger, until
from support.tools import wait_until

pytestmark = [
    pytest.mark.timeout(3600),
    pytest.mark.skipif(not has_docker(), reason="these need a Docker engine"),
]

SLOW = "network.delay_ms=700 protocol.turn_timeout_s=120"
"""A negotiation that lasts long enough for a container to die in the middle of it."""

NEEDS_SCIPY = """
import evswarm
from scipy import special

class Mine(evswarm.Algorithm):
    def coordinate(self, transformer):
        yield {"price": special.cbrt(transformer.demand_kw).tolist()}

    def respond(self, ev, signal):
        return ev.nearest_feasible(-special.cbrt(signal["price"]))
"""


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    return made_private(copy_of_checkout(tmp_path_factory.mktemp("my checkout")))


@pytest.fixture
def project(checkout, processes):
    with Project(checkout, processes) as opened:
        opened.variables["EVS"] = "3"
        yield opened


def assert_all_agreed(project, scenario=None, **more):
    result = project.result()
    alone = evswarm.run(scenario or {"fleet.count": 3}, broker="memory", **more)
    assert (result.all_agreed, result.schedule) == (True, alone.schedule)
    return result


def with_open_files(project, folder, limit):
    """Give every container this limit, as a host's own limit would."""
    names = ("broker", "dashboard", "transformer", "ev")
    limits = "".join(f"  {name}: {{ulimits: {{nofile: {limit}}}}}\n" for name in names)
    (folder / "limits.yml").write_text(f"services:\n{limits}")
    project.variables["COMPOSE_FILE"] = f"docker-compose.yml{os.pathsep}{folder}/limits.yml"


def test_make_swarm_shows_progress_and_ends_with_the_summary(project, processes):
    del project.variables["EVS"]
    lines = project.run("make", "--no-print-directory", "swarm").splitlines()
    assert_all_agreed(project, {"fleet.count": 10})
    alone = processes.evswarm("run", "--broker=memory", "--set=fleet.count=10").finish().stdout
    table = [line.split() for line in alone.splitlines() if " kWh" in line]
    assert [line.split() for line in lines if " kWh" in line] == table
    assert lines[-1] == f"Results are in {project.checkout}/runs/compose; open report.html there."
    assert sum("round " in line for line in lines) == project.result().rounds
    assert len(lines) < 40
    assert project.compose("ps", "--quiet") == ""
    assert (project.checkout / "runs/compose/result.json").stat().st_uid == OWNER


def test_the_full_logs_are_one_option_away_and_say_which_evs_a_container_has(project):
    said = project.run("make", "swarm", "LOGS=1", "CONTAINERS=2")
    hosted = re.findall(r"(?m)^ev-\d +\|.* hosting .*ids='?([\w -]+)", said)
    assert sorted(ids.strip() for ids in hosted) == ["ev-1 ev-3", "ev-2"]
    assert re.search(r"(?m)^broker-1 +\|", said)


def test_plain_up_is_as_brief_and_plays_again(project):
    project.compose("build")
    for seed in (1, 2):
        project.variables["SET"] = f"seed={seed}"
        said = project.compose("up")
        assert_all_agreed(project, {"fleet.count": 3, "seed": seed})
        assert "Results are in runs/compose;" in "\n".join(said.splitlines()[-3:])
        assert not re.search(r"(?m)^(ev|broker|dashboard)-\d +\|", said)
        assert project.exit_status("ev") == [0, 0, 0]


def test_each_service_starts_once_the_one_before_is_healthy(project):
    project.compose("up", "--build", "--detach", "--scale=ev=2")  # which leaves the night waiting
    order = ["broker", "dashboard", "transformer", "ev"]
    for service in order:
        project.wait_for_health(service)
    started = [min(c["State"]["StartedAt"] for c in project.containers(name)) for name in order]
    assert started == sorted(started)
    opened = project.compose("logs", "--timestamps", "--no-log-prefix", "transformer")
    assert next(line for line in opened.splitlines() if "opened" in line) < started[-1]
    (dashboard,), (transformer,) = map(project.containers, order[1:3])
    assert dashboard["Image"] == transformer["Image"]
    address = re.search(r"The dashboard is at (\S+)", project.logs("transformer"))[1]
    assert address in project.logs("dashboard")
    assert get(address + "health").status == 200


def get(url):
    return urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=10)


def test_an_ev_is_ill_without_its_broker_and_not_when_it_has_finished(project):
    project.compose("up", "--build", "--detach", "--scale=ev=1")
    project.wait_for_health("ev")
    (ev,) = project.containers("ev")
    _, check = ev["Config"]["Healthcheck"]["Test"]

    def passes():
        return subprocess.run(["docker", "exec", ev["Id"], "sh", "-c", check]).returncode == 0

    project.compose("stop", "broker")
    wait_until(lambda: not passes(), "the check to fail")
    project.compose("start", "broker")
    wait_until(passes, "the check to pass")
    # Only the shell around the transformer is frozen, so the EVs finish and then have to wait.
    for_each_lead = (
        'for p in /proc/[0-9]*; do [ "$(cat $p/comm)" != sh ] || kill -$0 ${p#/proc/}; done'
    )
    signal_lead = ["exec", f"--user={OWNER}", "transformer", "bash", "-c", for_each_lead]
    project.compose(*signal_lead, "STOP")
    project.compose("up", "--detach", "--no-recreate", "ev")
    wait_until(lambda: project.logs("ev").count(": agreed") == 3, "the EVs to finish", 120)
    wait_until(lambda: "evswarm" not in output("docker", "top", ev["Id"]), "the agent to exit")
    assert passes()
    project.compose(*signal_lead, "CONT")
    assert project.exit_status("ev") == [0, 0, 0]


def test_no_agent_can_write_outside_the_results_or_keeps_any_power(project):
    project.compose("up", "--build", "--detach", "--scale=ev=1")
    for service, user in {"dashboard": 10001, "transformer": OWNER, "ev": OWNER}.items():
        project.wait_for_health(service)
        mounts = project.compose("exec", service, "cat", "/proc/mounts")
        modes = dict(re.findall(r"(?m)^\S+ (/|/scenarios|/examples|/runs) \S+ (r[ow])", mounts))
        assert modes["/"] == "ro"
        writable = [path for path, mode in modes.items() if mode == "rw"]
        assert writable == ["/runs"] * (service == "transformer")
        agent = "cat $(grep -ls '^Name:.evswarm' /proc/[0-9]*/status)"
        status = project.compose("exec", service, "sh", "-c", agent)
        assert re.search(rf"(?m)^Uid:\s+{user}\s", status)
        assert re.search(r"(?m)^CapEff:\s0+$", status)


@pytest.mark.parametrize(
    "command",
    [
        ["make", "swarm"],
        ["make", "swarm-firmware"],
        ["docker", "compose", "up", "--build", "--exit-code-from", "transformer"],
    ],
    ids=["make", "firmware", "compose"],
)
def test_a_mistyped_key_is_reported_once_with_status_2(project, command):
    project.variables["SET"] = "game.alfa=1"
    assert project.run(*command, status=2).count("game.alfa") == 1
    assert "game.alfa" not in project.logs("ev")


def test_a_night_that_no_ev_finishes_has_status_1(project):
    project.variables["SET"] = SLOW
    swarm = project.start("bash", "deploy/swarm.sh", "python")  # `make` turns any failure into 2
    wait_until(lambda: "round " in swarm.stdout, "the first round", 600)
    project.compose("stop", "ev")
    assert swarm.popen.wait(120) == 1
    assert not project.result().all_agreed


@pytest.mark.parametrize(
    ("kill", "ending", "moment"),
    [(os.kill, signal.SIGTERM, "round "), (os.killpg, signal.SIGINT, "opened")],
    ids=["SIGTERM", "Ctrl-C"],
)
def test_an_interrupted_swarm_has_status_1_and_leaves_nothing(project, kill, ending, moment):
    project.variables["SET"] = SLOW
    as_in_a_terminal = ["env", "--default-signal=INT", "setsid"]
    swarm = project.start(*as_in_a_terminal, "bash", "deploy/swarm.sh", "python")
    wait_until(lambda: moment in swarm.stdout, moment, 600)
    kill(swarm.popen.pid, ending)
    wait_until(lambda: "Stopping" in swarm.stdout, "the script to notice")
    kill(swarm.popen.pid, ending)
    assert swarm.popen.wait(120) == 1
    assert project.compose("ps", "--quiet") == ""
    assert not (project.checkout / "runs/compose/result.json").exists()


def test_a_night_that_the_c_agent_cannot_play_is_refused_once_with_status_2(project):
    project.variables["ALGORITHM"] = "gan"
    up = ["docker", "compose", "--profile=firmware", "up", "--exit-code-from=transformer"]
    for command in (["bash", "deploy/swarm.sh", "firmware"], [*up, "transformer", "firmware"]):
        assert len(re.findall(r"error: .*algorithm", project.run(*command, status=2))) == 1


def test_evs_that_outlive_their_transformer_resume_only_the_same_night(project, tmp_path):
    (own := tmp_path / "own").mkdir()
    (own / "compose.toml").write_text("seed = 1")
    project.variables |= {"FOLDER": str(made_private(own)), "SET": SLOW}
    project.compose("up", "--build", "--detach")
    project.wait_for_log("transformer", "round ")
    project.compose("kill", "transformer")
    (own / "compose.toml").write_text("seed = 7")
    assert "EVs of an earlier swarm are still running" in project.compose("up", "transformer")
    assert not (project.checkout / "runs/compose/result.json").exists()
    (own / "compose.toml").write_text("seed = 1")
    assert "resuming" in project.compose("up", "transformer")
    assert_all_agreed(project)


def test_a_host_with_few_open_files_plays_what_fits_and_refuses_the_rest(project, tmp_path):
    with_open_files(project, tmp_path, 256)
    project.run("make", "swarm")
    assert_all_agreed(project)
    said = project.run("make", "swarm", "EVS=300", "CONTAINERS=2", status=2)
    assert said.count("400 open files for 300 EVs, and its host allows 256") == 1


def test_a_killed_ev_container_is_replaced_and_its_ev_goes_on(project):
    project.variables["SET"] = SLOW
    project.compose("up", "--build", "--detach")
    project.wait_for_log("transformer", "round ")
    killed, *others = (each["Id"] for each in project.containers("ev"))
    (ev_id,) = re.findall(r"ids=(\S+)", output("docker", "logs", killed, stderr=subprocess.STDOUT))
    output("docker", "rm", "--force", killed)
    project.compose("up", "--detach", "--no-recreate", "ev")
    assert project.exit_status("transformer") == [0]
    (new,) = (each["Id"] for each in project.containers("ev") if each["Id"] not in others)
    assert re.fullmatch(f"{ev_id} .*: agreed", output("docker", "logs", new))
    result = project.result()
    assert (result.all_agreed, len(result.schedule)) == (True, 3)
    assert any(fault.ev == ev_id for fault in result.faults)


def test_a_restarted_broker_changes_nothing_in_the_schedule(project):
    project.variables["SET"] = SLOW
    project.compose("up", "--build", "--detach")
    project.wait_for_log("transformer", "round ")
    project.compose("kill", "broker")
    project.compose("start", "broker")
    assert project.exit_status("transformer") == [0]
    assert "broker lost" in [fault.what for fault in assert_all_agreed(project).faults]


def test_a_street_and_its_data_in_a_private_folder_need_no_setting(project, tmp_path):
    (own := tmp_path / "my street").mkdir()
    write_network(own / "street.json", random_network(1))
    hours = [f"2024-03-{1 + n // 24:02}T{n % 24:02}:00Z,{20 + n % 24}" for n in range(72)]
    (own / "meter.csv").write_text("\n".join(["time,demand (kW)", *hours]))
    keys = ['grid.file = "street.json"', 'demand.file = "meter.csv"', "night.date = 2024-03-01"]
    (own / "night.toml").write_text("\n".join([*keys, "fleet.count = 3"]))
    project.run("make", "swarm", f"SCENARIO={made_private(own)}/night.toml")
    agreed = assert_all_agreed(project, own / "night.toml").comparison.agreed
    right = evswarm.run(own / "night.toml", broker="memory").comparison.agreed
    assert agreed.load_kw == right.load_kw
    assert agreed.min_voltage_pu == pytest.approx(right.min_voltage_pu)


def test_an_algorithm_gets_every_library_from_the_full_image_and_is_told_so(project, tmp_path):
    (own := tmp_path / "own").mkdir()
    (own / "heavy.py").write_text(NEEDS_SCIPY)
    (own / "compose.toml").touch()
    project.variables |= {"FOLDER": str(made_private(own)), "ALGORITHM": "heavy.py:Mine"}
    said = project.run("make", "swarm", status=2)
    assert (said.count("this needs scipy"), said.count("EV_IMAGE=full")) == (1, 1)
    project.run("make", "swarm", "EV_IMAGE=full")
    assert_all_agreed(project, algorithm=f"{own}/heavy.py:Mine")


@pytest.mark.parametrize("ending", ["stop", "kill"])
async def test_the_wallbox_charges_a_car_across_a_restart_of_its_container(project, ending):
    async def compose(*words):
        return await asyncio.to_thread(project.compose, "--profile=wallbox", *words)

    await compose("build", "wallbox")
    project.variables |= {"ENERGY_KWH": "0.09", "DEPART": clock_in(180), "TIMEZONE": "UTC"}
    project.variables["SET"] = "night.slot_minutes=0.1 live.horizon_hours=0.1"
    await compose("up", "--detach", "--wait", "wallbox")
    said = await compose("logs", "wallbox")
    dashboard = f"http://127.0.0.1:{project.variables['WALLBOX_WEB_PORT']}/"
    url = f"ws://127.0.0.1:{project.variables['OCPP_PORT']}"
    assert (dashboard in said, url in said) == (True, True)
    assert get(dashboard).status == 200
    async with OcppCharger(url, "garage") as charger:
        await charger.plug_in()
        await until(lambda: charger.energy_wh > 15, "a sixth of the charge", 240)
        await compose(ending, "wallbox")
        await compose("start", "wallbox")
        await until(lambda: charger.connections == 2, "the charger to come back")
        assert charger.energy_wh < 90
        await until(lambda: charger.energy_wh >= 90 and not charger.power_w, "the end", 240)
        await asyncio.sleep(5)
        assert (charger.power_w, charger.energy_wh < 110) == (0, True)
        await charger.unplug()
        (row,) = await until(lambda: sessions(project.checkout / "runs"), "the record")
    assert 1000 * float(row["delivered_kwh"]) == pytest.approx(charger.energy_wh, abs=1)
    assert row["why_short"] == ""
