"""The secured profile, as `evswarm credentials` writes it, on a real Mosquitto."""

import asyncio
import contextlib
import json
import re
import ssl

import aiomqtt
import pytest

from evswarm.agents._bridge.home_assistant import DEFAULT_PREFIX, discovery
from evswarm.agents._brokers.brokers import free_port
from evswarm.protocol._wire.topics import Topics
from support.bridging import clock_in
from support.broker import Mosquitto
from support.mqtt_chargers import OpenEvse
from support.processes import Processes
from support.tools import REPO, wait_until

MAIN, OTHER = Topics("main"), Topics("other")
ENTITY, OTHERS_ENTITY = (
    discovery(DEFAULT_PREFIX, feeder, "b", "ev-1")[0].topic for feeder in ("main", "other")
)


def generate(folder, *options, status=0):
    with Processes(folder) as processes:
        return processes.evswarm("credentials", *options).finish(status)


def make_earlier(acl):
    """Take out the rules that b3a8e71 did not write."""
    later = r"topic .*(/(command|status|bridge|counts)/.*|/config)\n"
    acl.write_text(re.sub(later, "", acl.read_text()))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


class Secured:
    def __init__(self, folder):
        generate(folder, "--host=127.0.0.1", "--count=3")
        generate(folder, "--feeder=other", "--ev=neighbour")
        generate(folder, "--out=foreign", "--count=1")
        self.own, self.foreign = folder / "credentials", folder / "foreign"
        ports = {"8883": free_port(), "8884": free_port()}
        conf = re.sub(
            r"(?m)^listener (\d+)$",
            lambda found: f"listener {ports[found[1]]} 127.0.0.1",
            (self.own / "broker/mosquitto.conf").read_text(),
        )
        self.broker = Mosquitto(folder, conf, ports["8884"])
        self.port = ports["8883"]
        self.by_password = {
            "broker": f"mqtts://127.0.0.1:{self.port}",
            "ca-file": self.own / "ca.crt",
            "username": "{id}",
            "password-file": self.own / "users/{id}.password",
        }
        self.by_certificate = {
            "broker": f"mqtts://127.0.0.1:{ports['8884']}",
            "ca-file": self.own / "ca.crt",
            "cert-file": self.own / "users/{id}.crt",
            "key-file": self.own / "users/{id}.key",
        }

    def password(self, user):
        return (self.own / f"users/{user}.password").read_text().strip()

    def client(self, user, login):
        context = ssl.create_default_context(cafile=self.own / "ca.crt")
        context.verify_flags |= ssl.VERIFY_X509_STRICT  # the default from Python 3.13
        port, password = self.port, self.password(user)
        if login == "by_certificate":
            context.load_cert_chain(self.own / f"users/{user}.crt", self.own / f"users/{user}.key")
            # The certificate decides who this is, whatever user it claims.
            port, user, password = self.broker.port, "main", None
        return aiomqtt.Client(
            "127.0.0.1", port, username=user, password=password, tls_context=context, timeout=10
        )


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    secured = Secured(tmp_path_factory.mktemp("secured"))
    with secured.broker:
        yield secured


def options(login):
    return [f"--{name}={value}" for name, value in login.items() if value]


each_login = pytest.mark.parametrize("login", ["by_password", "by_certificate"])


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("login", "mode"), [("by_password", "broadcast"), ("by_certificate", "unicast")]
)
def test_a_secured_swarm_agrees_and_leaks_no_password(secured, processes, tmp_path, login, mode):
    login = getattr(secured, login)
    shared = ["--set=fleet.count=3", f"--set=protocol.mode={mode}", "--log-level=debug"]
    evs = processes.evswarm("ev", "--id=ev", "--count=3", *shared, *options(login))
    env = {"EVSWARM_PASSWORD": secured.password("main")} if "username" in login else {}
    own = options(login | {"password-file": None})
    processes.evswarm("transformer", "--out=night", *shared, *own, env=env).finish()
    evs.finish()

    result = json.loads((tmp_path / "night/result.json").read_text())
    assert result["signalling"]["inferred_evs"] == 0
    assert (result["status"], result["unresponsive"]) == ("converged", [])
    assert len(result["schedule"]) == 3
    written = contents(tmp_path)
    assert tmp_path / "night/trace.jsonl" in written
    everything = b"".join(written.values()).decode() + secured.broker.log.read_text()
    assert not [user for user in ("main", "ev-1", "ev-2") if secured.password(user) in everything]
    assert "exceeded" not in secured.broker.log.read_text()  # Mosquitto 2.1's complaint of a quota


@each_login
async def test_each_user_writes_and_reads_only_its_own_topics(secured, login):
    writers = {
        MAIN.state: "main",
        MAIN.load: "main",
        MAIN.claim: "main",
        MAIN.grid: "main-operator",
        MAIN.wish("ev-1"): "main-operator",
        MAIN.command("ev-1"): "main-operator",
        MAIN.status("ev-1"): "main-bridge",
        MAIN.bridge("b"): "main-bridge",
        ENTITY: "main-bridge",
        OTHERS_ENTITY: None,
        "homeassistant/lock/door/front/config": None,
        MAIN.to_ev("ev-1"): "main",
        MAIN.to_ev("ev-2"): "main",
        MAIN.from_ev("ev-1"): "ev-1",
        MAIN.from_ev("ev-2"): "ev-2",
        MAIN.from_ev("neighbour"): None,
        MAIN.from_ev("main-observer"): None,
        OTHER.state: None,
        OTHER.from_ev("ev-1"): None,
        OTHER.from_ev("neighbour"): "neighbour",
    }
    readable = {
        "main-operator": {MAIN.status("ev-1"), MAIN.bridge("b"), ENTITY},
        "main-bridge": {MAIN.wish("ev-1"), MAIN.command("ev-1")},
        "main": {MAIN.claim, MAIN.grid, MAIN.from_ev("ev-1"), MAIN.from_ev("ev-2")},
        "ev-1": {MAIN.state, MAIN.load, MAIN.to_ev("ev-1")},
        "ev-2": {MAIN.state, MAIN.load, MAIN.to_ev("ev-2")},
        "main-observer": {topic for topic, user in writers.items() if user and "/main/" in topic},
        "neighbour": set(),
        "other-observer": {OTHER.from_ev("neighbour")},
    }
    async with contextlib.AsyncExitStack() as stack, asyncio.timeout(30):
        clients = {}
        for user in readable:
            clients[user] = await stack.enter_async_context(secured.client(user, login))
            await clients[user].subscribe("#")
        for user, client in clients.items():
            for topic in writers:
                await client.publish(topic, user, qos=1)
        for user, client in clients.items():
            await client.unsubscribe("#")  # its answer follows every delivery
            heard = [await anext(client.messages) for _ in range(len(client.messages))]
            assert {(m.topic.value, m.payload.decode()) for m in heard if not m.retain} == {
                (topic, writers[topic]) for topic in readable[user]
            }, user


@pytest.mark.sampled
@pytest.mark.parametrize("role", [["transformer"], ["ev", "--id=ev-1"]], ids=["transformer", "ev"])
@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("anonymous", "refused the login"),
        ("wrong password", "refused the login"),
        ("untrusted CA", "is not trusted"),
        ("system CAs", "is not trusted"),
        ("wrong host name", "not valid for 'localhost'"),
        ("no certificate", "certificate required|hung up|reset"),
        ("foreign certificate", "unknown ca|hung up|reset"),
        ("no TLS", "cannot reach the broker"),
    ],
)
def test_a_stranger_is_refused_in_one_line(secured, processes, role, fault, message):
    password, certificate, foreign = secured.by_password, secured.by_certificate, secured.foreign
    login = {
        "anonymous": password | {"username": None, "password-file": None},
        "wrong password": password | {"password-file": secured.own / "users/ev-2.password"},
        "untrusted CA": password | {"ca-file": foreign / "ca.crt"},
        "system CAs": password | {"ca-file": None},
        "wrong host name": password | {"broker": f"mqtts://localhost:{secured.port}"},
        "no certificate": certificate | {"cert-file": None, "key-file": None},
        "foreign certificate": certificate
        | {"cert-file": foreign / "users/{id}.crt", "key-file": foreign / "users/{id}.key"},
        "no TLS": {"broker": f"mqtt://127.0.0.1:{secured.port}"},
    }[fault]
    agent = processes.evswarm(*role, *options(login), "--connect-timeout-s=0.5").finish(2, 30)
    (line,) = (line for line in agent.stderr.splitlines() if not line.startswith("{"))
    assert re.match(f"error: .*({message})", line), line
    assert secured.password("ev-2") not in agent.stderr


@pytest.mark.long
async def test_a_user_removed_from_the_acl_cannot_use_its_certificate(tmp_path):
    secured = Secured(tmp_path)
    acl = secured.own / "broker/acl"
    acl.write_text(re.sub(r"user ev-1\n(topic .*\n)*", "", acl.read_text()))
    with secured.broker:
        async with secured.client("main", "by_password") as transformer, asyncio.timeout(20):
            await transformer.subscribe(MAIN.from_ev("+"))
            for user in ("ev-1", "ev-2"):
                async with secured.client(user, "by_certificate") as ev:
                    await ev.publish(MAIN.from_ev(user), user, qos=1)
            assert (await anext(transformer.messages)).payload == b"ev-2"


@pytest.mark.long
async def test_a_bridge_charges_under_earlier_rules_and_takes_commands_once_upgraded(
    tmp_path, processes, mosquitto
):
    (folder := tmp_path / "secured").mkdir()
    secured = Secured(folder)
    make_earlier(secured.own / "broker/acl")
    login = options(secured.by_password)
    theirs = [f"--charger-broker={mosquitto.url}", "--charger=ev-1=openevse-a1b2"]
    with OpenEvse(mosquitto.port) as charger:
        with secured.broker:
            async with secured.client("main-operator", "by_password") as operator:
                wish = {"energy_kwh": 50, "depart": clock_in(3600)}
                await operator.publish(MAIN.wish("ev-1"), json.dumps(wish), qos=1, retain=True)
            processes.evswarm("transformer", "--live", *login).wait_for("schedule")
            bridge = processes.evswarm("bridge", "openevse", "--timezone=UTC", *theirs, *login)
            bridge.wait_for("wish")
            charger.plug_in()
            bridge.wait_for("window")
            wait_until(lambda: charger.power_w, "the charge")
            assert "read statuses" in processes.evswarm("charge", *login).finish(1).stderr

        generate(folder, "--count=0")
        with secured.broker:
            change = ["charge", "ev-1", "--energy-kwh=5", *login]
            wait_until(lambda: processes.evswarm(*change).popen.wait(60) == 0, "an answer")
            assert bridge.events("need")[-1]["energy_kwh"] == 5


def test_secrets_are_for_their_owner_alone(secured):
    secrets = [path for path in contents(secured.own) if path.suffix not in (".crt", ".conf")]
    assert {path.stat().st_mode & 0o777 for path in secrets} == {0o600}


@pytest.mark.long
def test_a_second_run_adds_users_and_replaces_nothing(tmp_path):
    generate(tmp_path, "--count=1")
    before = contents(tmp_path / "credentials")
    assert "users: 1" in generate(tmp_path, "--count=2").stdout
    after = contents(tmp_path / "credentials")
    assert {path.stem for path in after.keys() - before.keys()} == {"ev-2"}
    assert all(after[path].startswith(text) for path, text in before.items())


@pytest.mark.long
def test_a_second_run_upgrades_earlier_rules_but_not_edited_ones(tmp_path):
    generate(tmp_path, "--count=1")
    generate(tmp_path, "--feeder=other", "--count=0")
    folder, acl = tmp_path / "credentials", tmp_path / "credentials/broker/acl"
    acl.write_text("# Ours.\n" + acl.read_text() + "user guest\ntopic read news\n")
    acl.chmod(0o640)
    current = contents(folder)
    make_earlier(acl)
    assert "main, main-operator, main-bridge, ev-1" in generate(tmp_path, "--count=0").stdout
    assert "other/command" not in acl.read_text()
    generate(tmp_path, "--feeder=other", "--count=0")
    assert contents(folder) == current
    assert acl.stat().st_mode & 0o777 == 0o640

    make_earlier(acl)
    acl.write_text(edited := acl.read_text().replace(f"topic write {MAIN.wish('+')}\n", ""))
    assert "edited rules" in generate(tmp_path, "--count=0", status=2).stderr
    assert acl.read_text() == edited


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--ev=../car"], "is not 1 to 64"),
        (["--ev=main"], "another role"),
        (["--feeder=ev-1", "--count=0"], "another role or feeder"),
        (["--feeder=third", "--ev=ev-1"], "another role or feeder"),
        (["--host=localhost"], "not certified as localhost"),
        (["--host=mqtts://broker"], "not a host name"),
        (["--out=credentials/users"], "is not empty"),
    ],
)
def test_bad_requests_change_nothing(secured, arguments, message):
    before = contents(secured.own)
    assert message in generate(secured.own.parent, *arguments, status=2).stderr
    assert contents(secured.own) == before


def test_the_shipped_profile_is_what_the_command_writes(tmp_path):
    generate(tmp_path, "--count=2", "--broker-dir=/etc/mosquitto/evswarm")
    for name in ("mosquitto.conf", "acl"):
        written = (tmp_path / "credentials/broker" / name).read_text()
        assert written == (REPO / "deploy" / name).read_text()
