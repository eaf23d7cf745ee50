"""docker-compose.yml, as Compose reads it."""

import re

import psutil
import yaml

from evswarm.agents._brokers.brokers import free_port
from support.broker import Mosquitto
from support.tools import REPO

COMPOSE = REPO / "docker-compose.yml"


def services(**variables):
    """The services, with variables filled in. They log as JSON, which tests can read."""
    variables.setdefault("LOG_FORMAT", "json")

    def filled(found):
        name, kind, text = found.groups()
        value = variables.get(name, "")
        return (value or text) if kind == "-" else (value and text)

    text, changes = COMPOSE.read_text(), True
    while changes:  # from the innermost outwards
        text, changes = re.subn(r"\$\{(\w+):([-+])([^${}]*)\}", filled, text)
    return yaml.safe_load(text.replace("$$", "$"))["services"]


def mounts(service, checkout):
    """Each mount's source by its target. A named volume is a folder in the checkout."""
    volumes = service.get("volumes", ())
    pairs = [
        v.split(":")[:2] if isinstance(v, str) else (v["source"], v["target"]) for v in volumes
    ]
    return {target: checkout / source for source, target in pairs}


def broker_on_loopback(folder):
    """The local Mosquitto, with the broker service's configuration."""
    service, port = services()["broker"], free_port()
    program, option, target = service["command"]
    assert (program, option) == ("mosquitto", "-c")
    source = mounts(service, REPO)[target]
    conf, listeners = re.subn(
        r"(?m)^listener 1883$", f"listener {port} 127.0.0.1", source.read_text()
    )
    assert listeners == 1
    return Mosquitto(folder, conf, port)


def environment(service, broker, paths=None):
    """The service's variables, with its broker, its listeners and these paths moved."""
    places = {"mqtt://broker:1883": broker.url, "mqtt://wallbox-broker:1883": broker.url}
    places |= {"0.0.0.0:8080": "127.0.0.1:0", "0.0.0.0:9000": "127.0.0.1:0"}
    places |= {"broker": "127.0.0.1", "1883": broker.port, **(paths or {})}
    here = re.compile(f"^({'|'.join(places)})(?=/|$)", re.MULTILINE)
    return {
        name: here.sub(lambda found: str(places[found[0]]), str(value))
        for name, value in service["environment"].items()
    }


def waits(process):
    """Whether a container's command has done its work, and waits for the transformer to end."""
    assert process.popen.poll() is None, process.stderr
    try:
        own = psutil.Process(process.popen.pid)
        return any(each.name() == "flock" for each in (own, *own.children(recursive=True)))
    except psutil.NoSuchProcess:
        return False
