"""docker-compose.yml on a real Docker engine."""

import json
import os
import shutil
import subprocess

import evswarm
from evswarm.agents._brokers.brokers import free_port
from support.tools import wait_until

OWNER = os.geteuid() or 1500
"""The user who owns the files of a test. It is never root, whom no permission would hinder."""

PORTS = ("MQTT_PORT", "WEB_PORT", "WALLBOX_MQTT_PORT", "WALLBOX_WEB_PORT", "OCPP_PORT")
TIMEOUT_S = 1800  # the first build may download every library


def has_docker():
    probe = ["docker", "info"]
    return shutil.which("docker") and subprocess.run(probe, capture_output=True).returncode == 0


def output(*command, **more):
    words = [str(word) for word in command]
    return subprocess.check_output(words, text=True, timeout=TIMEOUT_S, **more).strip()


def made_private(folder):
    """As umask 077 leaves it, and not root's."""
    output("chmod", "-R", "go-rwx", folder)
    output("chown", "-R", OWNER, folder)
    return folder


class Project:
    """A Compose project with a name and ports of its own. Leaving the block removes it.

    `variables` is the environment that a user would give to `make` or to Compose.
    """

    def __init__(self, checkout, processes):
        self.checkout, self._processes = checkout, processes
        self.variables = {name: str(free_port()) for name in PORTS}
        self.variables |= {"COMPOSE_PROJECT_NAME": "evswarm-test", "MAKEFLAGS": "", "ARGS": ""}

    def __enter__(self):
        shutil.rmtree(self.checkout / "runs", ignore_errors=True)
        return self

    def __exit__(self, *_):
        self.compose("--profile=firmware", "--profile=wallbox", "down", "--volumes", "--timeout=1")

    def start(self, *command):
        """Start a command in the checkout. Its `stdout` has all that a terminal would show."""
        merged = ["sh", "-c", 'cd "$0" && exec "$@" 2>&1', self.checkout]
        return self._processes.start(*merged, *command, env=self.variables)

    def run(self, *command, status=0):
        """Run a command to its end, and return what it printed."""
        process = self.start(*command)
        assert process.popen.wait(TIMEOUT_S) == status, process.stdout
        return process.stdout

    def compose(self, *words, status=0):
        return self.run("docker", "compose", *words, status=status)

    def containers(self, service):
        """What `docker inspect` says of each of the service's containers."""
        ids = self.compose("ps", "--all", "--quiet", service).split()
        return json.loads(output("docker", "inspect", *ids)) if ids else []

    def logs(self, *services):
        return self.compose("logs", "--no-log-prefix", *services)

    def wait_for_log(self, service, text):
        wait_until(lambda: text in self.logs(service), f"{service} to say {text}", 180)

    def wait_for_health(self, service):
        def healthy():
            states = [each["State"] for each in self.containers(service)]
            return states and all(state["Health"]["Status"] == "healthy" for state in states)

        wait_until(healthy, f"{service} to be healthy", 180)

    def exit_status(self, service):
        """Wait for the service's containers to exit, and return their statuses."""
        ids = [each["Id"] for each in self.containers(service)]
        return [int(status) for status in output("docker", "wait", *ids).split()]

    def result(self):
        return evswarm.load_result(self.checkout / "runs/compose")
