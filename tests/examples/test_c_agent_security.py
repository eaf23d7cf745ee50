"""The C agent's login and TLS, against the Mosquitto profile of `evswarm credentials`."""

import re
import socket

import pytest

import evswarm
from evswarm.agents._brokers.brokers import free_port
from evswarm.protocol._need import Need, fallback_start
from evswarm.sim._secure.issuing import issue
from support.broker import Mosquitto
from support.firmware import build
from support.tools import wait_until

STAY = ["--arrival", 2, "--departure", 29, "--slots", 5, "--power-w", 3000]
FALLBACK = f"start {fallback_start('ev-1', Need(2, 29, 5, 3000))} fallback\n"
LOGIN = "--username ev-1 --password-file own/users/ev-1.password"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The program, and credentials whose broker is called localhost and nothing else."""
    folder = tmp_path_factory.mktemp("secured")
    for name in ("own", "foreign"):
        issue(folder / name, "main", ["ev-1", "ev-2", "ev-3"], ["localhost"], 1, None)
    build(folder, "CFLAGS=-O0")
    return folder


@pytest.fixture
def broker(made, tmp_path):
    """Not yet started. `port` is for passwords."""
    for name in ("own", "foreign"):
        (tmp_path / name).symlink_to(made / name)
    ports = {"8883": free_port(), "8884": free_port()}
    conf = re.sub(
        r"(?m)^listener (\d+)$",
        lambda found: f"listener {ports[found[1]]} 127.0.0.1",
        (made / "own/broker/mosquitto.conf").read_text(),
    )
    secured = Mosquitto(tmp_path, conf, ports["8883"])
    secured.certificate_port = ports["8884"]
    return secured


@pytest.fixture
def start_ev(made, broker, processes):
    def start(options, env=None):
        usual = ["--id", "ev-1", "--host", "localhost", "--port", broker.port, *STAY]
        return processes.start(made / "ev", *usual, *options.split(), env=env)

    return start


def certificate(broker, folder, user):
    files = f"--cert-file {folder}/users/{user}.crt --key-file {folder}/users/{user}.key"
    return f"--port {broker.certificate_port} {files}"


@pytest.mark.long
def test_it_agrees_by_each_kind_of_login_though_the_broker_comes_late_and_restarts(
    start_ev, broker, processes, tmp_path
):
    password = (tmp_path / "own/users/ev-2.password").read_text().strip()
    evs = [
        start_ev(f"--ca-file own/ca.crt {LOGIN}"),
        start_ev("--ca-file own/ca.crt --id ev-2 --username ev-2", {"EVSWARM_PASSWORD": password}),
        start_ev(f"--ca-file own/ca.crt --id ev-3 {certificate(broker, 'own', 'ev-3')}"),
    ]
    with broker:
        wait_until(lambda: all("ev: connected" in ev.stderr for ev in evs), "the EVs", 10)
    wait_until(lambda: all("disconnected" in ev.stderr for ev in evs), "the loss", 10)
    with broker:
        login = ["--username=main", "--password-file=own/users/main.password"]
        secured = [f"--broker=mqtts://localhost:{broker.port}", "--ca-file=own/ca.crt", *login]
        processes.evswarm("transformer", *secured, "--set=fleet.count=3", "--out=night").finish()
        said = [ev.finish().stdout for ev in evs]
    schedule = sorted(evswarm.load_result(tmp_path / "night").schedule, key=lambda row: row.id)
    assert said == [f"start {row.start} agreed\n" for row in schedule]
    assert not any(password in ev.stderr for ev in evs)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--ca-file own/ca.crt", "refused the login"),
        (f"--ca-file own/ca.crt {LOGIN.replace('own', 'foreign')}", "refused the login"),
        (f"--ca-file own/ca.crt {LOGIN} --host 127.0.0.1", "host name verification failed"),
        (f"--ca-file foreign/ca.crt {LOGIN}", "certificate verify failed"),
        (f"--tls {LOGIN}", "certificate verify failed"),
        (f"--ca-file own/users/ev-1.password {LOGIN}", "Unable to load CA"),
        ("--ca-file own/ca.crt {foreign_certificate}", "alert"),
    ],
)
def test_a_refusal_is_named_and_the_car_still_charges(start_ev, broker, options, cause):
    options = options.format(foreign_certificate=certificate(broker, "foreign", "ev-1"))
    with broker:
        ev = start_ev(options).finish(2, timeout_s=10)
    (line,) = ev.stderr.splitlines()
    assert cause in line
    assert ev.stdout == FALLBACK


@pytest.mark.parametrize("listening", [False, True])
def test_a_broker_that_never_shakes_hands_does_not_delay_the_fallback(start_ev, broker, listening):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", broker.port))
        if listening:
            silent.listen()
        ev = start_ev(f"--ca-file own/ca.crt {LOGIN} --fallback-after-s 0.2")
        assert ev.finish(1, timeout_s=5).stdout == FALLBACK


@pytest.mark.parametrize(
    "options",
    [
        "--password secret",
        "--password-file own/users/ev-1.password",
        "--password-file /dev/null --username ev-1",
        "--ca-file absent",
        "--cert-file own/users/ev-1.crt",
    ],
)
def test_bad_options_are_named(start_ev, options):
    assert start_ev(options).finish(2).stderr.startswith(f"ev: {options.split()[0]} ")
