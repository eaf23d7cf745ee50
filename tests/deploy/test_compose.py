"""The compose file and the Dockerfile, read and run without a container engine."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import psutil
import pytest

import evswarm
from evswarm.agents._brokers.brokers import free_port
from evswarm.protocol._limits import MAX_DOWNSTREAM_BYTES
from support.bridging import clock_in
from support.compose import COMPOSE, broker_on_loopback, environment, mounts, services, waits
from support.firmware import build
from support.installing import bare_environment, copy_of_checkout, pip
from support.ocpp_charger import OcppCharger, until
from support.tools import REPO, need, wait_until

DOCKERFILE = (REPO / "Dockerfile").read_text().replace("\\\n", "")

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the containers are Linux")


def instructions(name):
    return re.findall(rf"^{name} (.+)$", DOCKERFILE, re.MULTILINE)


def test_the_compose_file_follows_the_specification(tmp_path, processes):
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    processes.start(*check, COMPOSE).finish()
    misspelt = tmp_path / "misspelt.yml"
    misspelt.write_text(COMPOSE.read_text().replace("replicas:", "replica:"))
    processes.start(*check, misspelt).finish(1)


def test_images_are_pinned_and_ports_stay_on_loopback():
    bases, _, stages = zip(*(line.split() for line in instructions("FROM")), strict=True)
    images = {*bases} - {*stages} | {services()["broker"]["image"]}
    assert (stages[-1], services()["ev"]["build"]["target"]) == ("beside-full", "agent")
    assert all(re.match(r"[\w-]+:\d+\.\d+\.\d+", image) for image in images)
    ports = [port for service in services().values() for port in service.get("ports", [])]
    hosts, published, _ = zip(*(port.split(":") for port in ports), strict=True)
    assert (set(hosts), published) == ({"127.0.0.1"}, ("1883", "8080", "1884", "9000", "8081"))
    assert instructions("USER") == ["10001:10001"] * 4


@pytest.mark.parametrize("chosen", ["agent", "full"])
def test_the_transformer_and_the_dashboard_share_an_image_that_follows_the_evs(chosen):
    swarm = services(EV_IMAGE=chosen)
    assert swarm["transformer"]["image"] == swarm["dashboard"]["image"] == swarm["fleet"]["image"]
    targets = [swarm[name]["build"]["target"] for name in ("ev", "dashboard")]
    assert targets == [chosen, f"beside-{chosen}"]
    assert f"{'night' if chosen == 'agent' else 'full'} AS {targets[1]}" in instructions("FROM")


def test_the_broker_passes_the_longest_message():
    limit = re.search(r"max_packet_size (\d+)", (REPO / "mosquitto.conf").read_text())
    assert int(limit[1]) > MAX_DOWNSTREAM_BYTES + 200


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """The programs that the Dockerfile installs, from only what .dockerignore lets in."""
    folder = tmp_path_factory.mktemp("image")
    checkout, context = copy_of_checkout(folder / "checkout"), folder / "context"
    for name in re.findall(r"^!(.+)$", (REPO / ".dockerignore").read_text(), re.MULTILINE):
        (context / name).parent.mkdir(parents=True, exist_ok=True)
        (checkout / name).rename(context / name)
    assert (context / "deploy/as-owner.sh").exists()
    programs = bare_environment(folder / "venv")
    install = instructions("RUN")[-1].split(" -m pip ")[1]
    pip(*shlex.split(install), python=programs / "python", cwd=context)
    shutil.rmtree(context)
    return programs


@pytest.fixture
def broker(tmp_path):
    with broker_on_loopback(tmp_path) as running:
        yield running


@pytest.fixture
def start(image, broker, processes, tmp_path):
    """Starts a service's command, with its mounts and its broker moved to this machine."""
    shutil.copytree(REPO / "examples", tmp_path / "examples")
    (tmp_path / "swarm").mkdir()
    started = []

    def start_service(service):
        paths = mounts(service, tmp_path)
        env = environment(service, broker, paths)
        env["PATH"] = os.pathsep.join(map(str, (image, tmp_path / "bin", os.defpath)))
        # Of the entry point, only the change of user is left out.
        words = [*service.get("entrypoint", ())[4:], *service["command"]]
        words = [paths.get(word, word.replace("/opt/", f"{REPO}/deploy/")) for word in words]
        started.append(processes.start(*words, env=env))
        return started[-1]

    yield start_service
    for process in started:
        process.popen.terminate()  # a killed shell would leave its child behind
        process.popen.wait(15)


def replicas(start, service):
    return [start(service) for _ in range(service["deploy"]["replicas"])]


def lead(start, swarm):
    """Start the transformer, and wait for it as Compose does before it starts the EVs."""
    transformer = start(swarm["transformer"])
    transformer.wait_for("opened")
    return transformer


def assert_played(tmp_path, scenario, **more):
    result = evswarm.load_result(tmp_path / "runs/compose")
    assert (result.status, result.unresponsive) == ("converged", [])
    assert result.schedule == evswarm.run(scenario, broker="memory", **more).schedule


@pytest.mark.long
def test_packed_evs_play_the_scenario_and_say_which_evs_they_have(start, tmp_path):
    swarm = services(EVS="5", CONTAINERS="2", SET="protocol.mode=unicast seed=4")
    transformer = lead(start, swarm)
    evs = [*replicas(start, swarm["ev"]), start(swarm["ev"])]  # and one too many
    transformer.finish()
    assert_played(tmp_path, {"fleet.count": 5, "protocol.mode": "unicast", "seed": 4})
    assert sorted(ev.finish(timeout_s=20).stdout.count("agreed") for ev in evs) == [0, 2, 3]
    hosted = sorted(event["ids"] for ev in evs for event in ev.events("hosting"))
    assert hosted == ["ev-1 ev-3 ev-5", "ev-2 ev-4"]


def test_each_ev_has_a_container_unless_they_are_packed():
    counts = [services(**given)["ev"]["deploy"]["replicas"] for given in ({}, {"EVS": "30"})]
    assert counts == [evswarm.load_scenario(REPO / "examples/compose.toml").fleet.count, 30]


@pytest.mark.long
def test_a_listed_fleet_and_an_algorithm_come_from_any_folder(start, tmp_path):
    (own := tmp_path / "my street").mkdir()
    shutil.copy(REPO / "examples/street.toml", own / "night.toml")
    shutil.copy(REPO / "examples/price.py", own / "mine.py")
    swarm = services(
        FOLDER=str(own), SCENARIO="night.toml", ALGORITHM="mine.py:Price", CONTAINERS="1"
    )
    transformer = lead(start, swarm)
    replicas(start, swarm["ev"])
    transformer.finish()
    assert_played(tmp_path, own / "night.toml", algorithm=f"{REPO}/examples/price.py:Price")


def test_make_splits_a_scenarios_path_for_compose(tmp_path, processes):
    need(shutil.which("make"), "make")
    (tmp_path / "my street").mkdir()
    (tmp_path / "my street/night.toml").touch()
    (tmp_path / "docker").write_text('#!/bin/sh\necho "$FOLDER|$SCENARIO"')
    (tmp_path / "docker").chmod(0o755)
    cases = {"street.toml": "", f"{tmp_path}/my street/night.toml": f"{tmp_path}/my street"}
    for given, folder in cases.items():
        env = {"PATH": f"{tmp_path}{os.pathsep}{os.defpath}", "SCENARIO": given, "FOLDER": ""}
        env["LOGS"] = "1"  # so that what Compose prints is shown
        made = processes.start(shutil.which("make"), "-s", "-C", REPO, "swarm", env=env).finish()
        assert f"{folder}|{given.rpartition('/')[2]}" in made.stdout.splitlines()


@pytest.mark.long
def test_the_c_agent_plays_the_same_night(start, tmp_path):
    build(tmp_path / "bin", "CFLAGS=-O0")
    swarm = services(EVS="7", CONTAINERS="3", SET="protocol.feeder=north")
    transformer = lead(start, swarm)
    fleet = start(swarm["fleet"])
    wait_until(lambda: waits(fleet), "the stays")
    evs = replicas(start, swarm["firmware"])
    transformer.finish()
    assert_played(tmp_path, {"fleet.count": 7})
    assert sorted(ev.finish(timeout_s=20).stdout.count("agreed") for ev in evs) == [2, 2, 3]


def test_the_dashboard_passes_its_health_check_behind_a_proxy(start, image, processes):
    service = services()["dashboard"]
    dashboard = start(service)
    url = wait_until(lambda: re.search(r"http://\S+", dashboard.stdout), "its address")[0]
    _, program, *arguments = service["healthcheck"]["test"]
    check = [image / program, *(word.replace("http://127.0.0.1:8080/", url) for word in arguments)]
    proxy = {"http_proxy": f"http://127.0.0.1:{free_port()}", "no_proxy": ""}
    wait_until(lambda: processes.start(*check, env=proxy).popen.wait(30) == 0, "health", 20)


async def test_the_wallbox_profile_holds_a_car_until_its_agreed_start(start, tmp_path):
    everything = services(DEPART=clock_in(80_000), TIMEZONE="UTC")
    assert everything["wallbox"]["profiles"] == everything["wallbox-broker"]["profiles"]
    wallbox = start(everything["wallbox"])
    url = wallbox.wait_for("listening")[0]["url"].rstrip("/")
    async with OcppCharger(url, "garage") as charger:
        await charger.plug_in()
        await until(lambda: charger.profiles and wallbox.events("window"), "a window")
    assert wallbox.events("window")[0]["source"] == "agreed"
    assert (tmp_path / "runs/wallbox/bridge/bridge.json").exists()


def test_the_installed_package_generates_credentials(image, processes, tmp_path):
    processes.start(image / "evswarm", "credentials", "--count=1").finish()
    assert (tmp_path / "credentials/users/ev-1.key").exists()


def test_only_the_transformer_reports_a_mistake_in_the_scenario(start):
    swarm = services(SET="game.alpha=7")
    assert start(swarm["transformer"]).finish(2).stderr.count("game.alpha") == 1
    assert start(swarm["ev"]).finish(2).stderr == ""


def test_the_transformer_reports_once_what_only_the_evs_refuse(start):
    transformer = lead(start, services(EVS="2"))
    replicas(start, services(EVS="2", SET="game.alpha=7")["ev"])
    assert transformer.finish(2).stderr.count("game.alpha") == 1


def test_a_swarm_too_large_for_the_brokers_open_files_is_refused(start, tmp_path):
    (tmp_path / "swarm/open-files").write_text("1024\n")
    error = start(services(EVS="925")["transformer"]).finish(2).stderr
    assert "needs 1025 open files for 925 EVs, and its host allows 1024" in error
    lead(start, services(EVS="924"))


@pytest.mark.sampled
@pytest.mark.parametrize("changed", ["seed=7", "network.delay_ms=9"])
def test_evs_that_still_run_with_other_inputs_are_not_played(start, changed):
    first = services(EVS="2")
    transformer = lead(start, first)
    ev = start(first["ev"])
    ev.wait_for("seated")
    transformer.popen.terminate()
    transformer.finish(1)
    second = services(EVS="2", SET=changed)
    assert "are still running" in start(second["transformer"]).finish(2).stderr
    ev.popen.terminate()
    ev.finish()
    lead(start, second)


def test_the_summary_has_the_hosts_path_and_what_the_evs_go_without(start):
    short = "fleet.preset=t fleet.power_kw=0.5"
    swarm = services(EVS="2", CONTAINERS="1", SET=short, CHECKOUT="/home/me/")
    transformer = lead(start, swarm)
    replicas(start, swarm["ev"])
    summary = " ".join(transformer.finish().stdout.split())
    alone = evswarm.run({"fleet.count": 2, "fleet.power_kw": 0.5}, broker="memory")
    (unmet,) = (warning for warning in alone.warnings if "kWh" in warning)
    assert unmet in summary
    assert "/home/me/runs/compose" in summary


def test_stopping_an_ev_container_stops_its_agent_and_frees_its_evs(start):
    service = services(EVS="1")["ev"]
    ev = start(service)
    ev.wait_for("connecting")
    shell = psutil.Process(ev.popen.pid)
    (agent,) = (child for child in shell.children() if child.name() != "tee")
    wait_until(agent.net_connections, "a connection")
    ev.popen.terminate()
    ev.finish(timeout_s=10)
    assert not agent.is_running()
    assert start(service).wait_for("connecting")[0]["evs"] == 1


def test_the_health_check_tells_a_live_broker_from_a_dead_one(broker, processes):
    _, *check = services()["broker"]["healthcheck"]["test"]
    need(shutil.which(check[0]), check[0])
    check[check.index("1883")] = broker.port
    processes.start(*check).finish(timeout_s=10)
    broker.kill()
    assert processes.start(*check).popen.wait(10) != 0


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can change user")
@pytest.mark.parametrize(
    ("runs", "checkout", "mode", "rootless", "user"),
    [
        (1234, 1500, 0o755, False, 1234),
        (0, 1500, 0o700, False, 1500),
        (0, 0, 0o755, False, 10001),
        (0, 0, 0o700, False, 0),
        (0, 0, 0o755, True, 0),
    ],
)
def test_the_transformer_drops_its_powers_and_can_write_its_folder(
    tmp_path, runs, checkout, mode, rootless, user
):
    need(shutil.which("setpriv"), "setpriv")
    shell, script, *folders = services()["transformer"]["entrypoint"][:4]
    assert script == "/opt/as-owner.sh"
    folders = [tmp_path / folder.lstrip("/") for folder in folders]
    for folder, owner in zip(folders, (runs, checkout), strict=True):
        folder.mkdir()
        folder.chmod(mode)
        os.chown(folder, owner, owner)
    command = [shell, REPO / "deploy/as-owner.sh", *folders, "cp", "/proc/self/status", "."]
    if rootless:
        command = [*users_of_its_own(), *command]
    subprocess.run(command, cwd=folders[0], check=True, timeout=10)
    assert (folders[0] / "status").stat().st_uid == user
    assert re.search(r"CapEff:\s0+\n", (folders[0] / "status").read_text())


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can change user")
@pytest.mark.parametrize(
    ("runs", "scenarios", "user"),
    [(0, 0, 0), (10001, 0, 0), (0, 1500, 1500), (10001, 1500, 1500), (1234, 1500, None)],
)
def test_a_private_scenario_beside_roots_checkout_is_read_or_refused(runs, scenarios, user):
    need(shutil.which("setpriv"), "setpriv")
    with tempfile.TemporaryDirectory() as name:  # other users may not enter pytest's folders
        (root := Path(name)).chmod(0o755)
        owners = {"runs": runs, "runs/compose": runs, "examples": 0, "scenarios": scenarios}
        for folder, owner in owners.items():
            (root / folder).mkdir()
            (root / folder).chmod(0o700 if folder == "scenarios" else 0o755)
            os.chown(root / folder, owner, owner)
        work = ["sh", "-c", "ls scenarios >runs/compose/listing"]
        command = ["sh", REPO / "deploy/as-owner.sh", "runs", "examples", *work]
        env = {**os.environ, "SCENARIOS": "scenarios", "EVSWARM_OUT": "runs/compose"}
        ran = subprocess.run(command, cwd=root, env=env, capture_output=True, timeout=10)
        if user is None:
            assert (ran.returncode, b"user 1234, who owns runs/" in ran.stderr) == (2, True)
        else:
            assert (root / "runs/compose/listing").stat().st_uid == user


def users_of_its_own():
    """A command's prefix that gives it a user namespace with a range of ids, as rootless Docker."""
    if subprocess.run(["unshare", "--user", "true"], capture_output=True).returncode:
        pytest.skip("user namespaces are not allowed")
    wait = 'until grep -q . /proc/self/uid_map; do sleep 0.01; done; exec "$@"'
    script = f"""unshare --user sh -c '{wait}' sh "$@" &
        while grep -q . /proc/$!/uid_map; do sleep 0.01; done
        echo 0 0 65536 >/proc/$!/gid_map; echo 0 0 65536 >/proc/$!/uid_map; wait $!"""
    return ["sh", "-c", script, "sh"]


def test_autocrlf_leaves_the_scripts_as_they_are(tmp_path):
    need(shutil.which("git"), "git")
    shutil.copytree(REPO / "deploy", tmp_path / "deploy")
    shutil.copy(REPO / ".gitattributes", tmp_path)
    for step in (["init", "-q"], ["add", "."], ["checkout-index", "-a", "--prefix=clone/"]):
        subprocess.run(["git", "-c", "core.autocrlf=true", *step], cwd=tmp_path, check=True)
    assert b"\r" not in (tmp_path / "clone/deploy/as-owner.sh").read_bytes()
