"""`make image-test`: builds the images, and runs small swarms from them. `make test` leaves it out.

Docker is used if it has an engine, and buildah otherwise. ENGINE chooses one of the two, and
BUILD_ARGS gives options to the build.
"""

import contextlib
import os
import re
import shlex
import shutil
import subprocess

import psutil
import pytest

import evswarm
from support.compose import broker_on_loopback, environment, mounts, services, waits
from support.docker import OWNER, Project, has_docker, made_private, output
from support.installing import copy_of_checkout
from support.processes import Processes
from support.tools import wait_until

MOST_MB = {"agent": 150, "night": 400, "firmware": 5}

pytestmark = pytest.mark.timeout(3600)


def image(target):
    return f"localhost/evswarm-test:{target}"


class Docker:
    """Compose itself runs the swarm."""

    build = ("docker", "build")

    def run(self, target, *command, user="10001"):
        return output("docker", "run", "--rm", "--read-only", "-u", user, image(target), *command)

    def swarm(self, checkout, logs, firmware, variables):
        with Processes(logs) as processes, Project(checkout, processes) as project:
            project.variables |= variables
            project.run("make", "swarm-firmware" if firmware else "swarm")


class Buildah:
    """Runs each service on the host's network, beside the host's Mosquitto."""

    build = ("buildah", "bud", "--layers", "--format=docker")

    @contextlib.contextmanager
    def _container(self, target):
        name = output("buildah", "from", "--pull-never", image(target))
        try:
            yield name
        finally:
            output("buildah", "rm", name)

    def run(self, target, *command, user="10001"):
        with self._container(target) as name:
            return output("buildah", "run", "--user", user, name, "--", *command)

    def swarm(self, checkout, logs, firmware, variables):
        swarm = services(**variables)
        for name, mode in (("runs", 0o755), ("swarm", 0o777)):  # as Docker would make them
            if not (checkout / name).exists():
                (checkout / name).mkdir()
                (checkout / name).chmod(mode)
        with contextlib.ExitStack() as stack:
            broker = stack.enter_context(broker_on_loopback(logs))
            processes = stack.enter_context(Processes(logs))

            def start(service, command=None):
                # A service that builds nothing runs the dashboard's image.
                target = service.get("build", swarm["dashboard"]["build"])["target"]
                target = {"beside-agent": "night", "beside-full": "full"}.get(target, target)
                name = stack.enter_context(self._container(target))
                options = ["--network=host", f"--user={service.get('user', '10001:10001')}"]
                options += [f"--env={k}={v}" for k, v in environment(service, broker).items()]
                options += [f"--volume={v}:{k}" for k, v in mounts(service, checkout).items()]
                # As cap_drop, cap_add and security_opt say.
                kept = "".join(f",+{each.lower()}" for each in service.get("cap_add", ()))
                confined = ["setpriv", "--no-new-privs"]
                confined += [f"--bounding-set=-all{kept}", "--inh-caps=-all"] if kept else []
                command = command or [*service.get("entrypoint", ()), *service["command"]]
                command = [*confined, *command]
                process = processes.start("buildah", "run", *options, name, "--", *command)
                stack.callback(_stop, process)
                return process

            dashboard = start(swarm["dashboard"])
            url = wait_until(lambda: re.search(r"http://\S+", dashboard.stdout), "its address")[0]
            _, *check = swarm["dashboard"]["healthcheck"]["test"]
            check = [word.replace("http://127.0.0.1:8080/", url) for word in check]
            wait_until(lambda: start(swarm["dashboard"], check).popen.wait(60) == 0, "health")
            transformer = start(swarm["transformer"])
            transformer.wait_for("opened")
            if firmware:
                fleet = start(swarm["fleet"])
                wait_until(lambda: waits(fleet), "the stays")
            service = swarm["firmware" if firmware else "ev"]
            evs = [start(service) for _ in range(service["deploy"]["replicas"])]
            for process in (transformer, *evs):
                process.finish(timeout_s=200)


def _stop(process):
    """buildah passes no signal on."""
    with contextlib.suppress(psutil.NoSuchProcess):
        for child in psutil.Process(process.popen.pid).children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                child.kill()
    process.popen.wait(30)


def _found_engine():
    if has_docker():
        return "docker"
    assert shutil.which("buildah"), "this needs a Docker engine, or buildah"
    return "buildah"


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    return made_private(copy_of_checkout(tmp_path_factory.mktemp("checkout")))


@pytest.fixture(scope="module")
def engine(checkout):
    name = os.environ.get("ENGINE") or _found_engine()
    chosen = {"docker": Docker, "buildah": Buildah}[name]()
    assert name == "docker" or shutil.which("mosquitto"), "with buildah, this needs Mosquitto"
    build = [*chosen.build, *shlex.split(os.environ.get("BUILD_ARGS", ""))]
    for target in ("base", *MOST_MB):
        subprocess.run([*build, "--target", target, "-t", image(target), checkout], check=True)
    subprocess.run([*build, "-t", image("full"), checkout], check=True)  # the default
    return chosen


def test_the_small_images_add_little_to_their_base(engine):
    def megabytes(target):
        # A base may come with apt's lists, and removing them would hide what an image adds.
        used = engine.run(target, "du", "-sxk", "--exclude=/var/lib/apt/lists", "/", user="0")
        return int(used.split()[0]) * 1024 / 1e6

    base = megabytes("base")
    added = {target: round(megabytes(target) - base, 1) for target in (*MOST_MB, "full")}
    print(f"\nMB added to the base: {added}")
    assert all(0 < added[target] <= most for target, most in MOST_MB.items())
    assert engine.run("firmware", "ls", "/var/lib/apt/lists") == ""


@pytest.mark.parametrize("firmware", [False, True], ids=["python", "firmware"])
def test_a_packed_swarm_plays_the_scenario(engine, checkout, tmp_path, firmware):
    engine.swarm(checkout, tmp_path, firmware, {"EVS": "7", "CONTAINERS": "2", "SET": "seed=3"})
    result = evswarm.load_result(checkout / "runs/compose")
    alone = evswarm.run({"fleet.count": 7, "seed": 3}, broker="memory")
    assert (result.status, result.unresponsive) == ("converged", [])
    assert (len(result.schedule), result.schedule) == (7, alone.schedule)
    assert (checkout / "runs/compose/result.json").stat().st_uid == OWNER


def test_it_takes_a_scenario_data_and_an_algorithm_from_any_folder(engine, checkout, tmp_path):
    (own := tmp_path / "my street").mkdir()
    shutil.copy(checkout / "examples/price.py", own / "mine.py")
    hours = [f"2024-03-{1 + n // 24:02}T{n % 24:02}:00Z,{0.1 + n % 7 / 100:.2f}" for n in range(72)]
    (own / "prices.csv").write_text("\n".join(["time,price (EUR/kWh)", *hours]))
    (own / "night.toml").write_text('prices.file = "prices.csv"\nfleet.count = 3')
    variables = {"FOLDER": str(made_private(own)), "SCENARIO": "night.toml", "CONTAINERS": "2"}
    variables |= {"ALGORITHM": "mine.py:Price", "EV_IMAGE": "full"}
    engine.swarm(checkout, tmp_path, False, variables)
    result = evswarm.load_result(checkout / "runs/compose")
    alone = evswarm.run(own / "night.toml", algorithm=f"{own}/mine.py:Price", broker="memory")
    assert (len(result.schedule), result.schedule) == (3, alone.schedule)


def test_the_full_image_plays_a_year_for_a_user_with_no_home(engine):
    code = "import evswarm; print(evswarm.year({'fleet.count': 2}).lifetime_years)"
    assert float(engine.run("full", "python", "-c", code)) > 0
