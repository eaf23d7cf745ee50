import os
import socket
import subprocess

from evswarm.agents._brokers.brokers import find_mosquitto, free_port, mosquitto_version
from support.tools import need, wait_until

OPEN = "allow_anonymous true\nset_tcp_nodelay true\nmax_queued_messages 100000"


def need_broker(name):
    if name == "mosquitto":
        need(find_mosquitto(), "Mosquitto")
    return name


def is_mosquitto_2_0():
    return mosquitto_version(need(find_mosquitto(), "Mosquitto")) == (2, 0)


class Mosquitto:
    """`conf` is the whole configuration; by default, an open listener on `port` with `limits`."""

    def __init__(self, folder, conf=None, port=None, limits=""):
        self.program = need(find_mosquitto(), "Mosquitto")
        self.port = port or free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self.log = folder / "mosquitto.log"
        self._conf = folder / "test-mosquitto.conf"
        conf = conf or f"listener {self.port} 127.0.0.1\n{OPEN}\n{limits}"
        self._conf.write_text(("user root\n" if os.geteuid() == 0 else "") + conf + "\n")

    def start(self):
        with self.log.open("ab") as log:
            self._process = subprocess.Popen(
                [self.program, "-c", self._conf], stdout=log, stderr=log
            )
        wait_until(self._listening, "Mosquitto")

    @property
    def pid(self):
        return self._process.pid

    def kill(self):
        self._process.kill()
        self._process.wait(10)

    def _listening(self):
        assert self._process.poll() is None, self.log.read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.kill()
