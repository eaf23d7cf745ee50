"""Agents of the releases, taken from git, and today's understand each other."""

import asyncio
import compileall
import datetime as dt
import functools
import io
import json
import re
import shutil
import subprocess
import sys
import tarfile
import time

import pytest

import evswarm
from support.bridging import bookings, start_ocpp_bridge
from support.ocpp_charger import OcppCharger, until
from support.processes import sets
from support.runs import night
from support.tools import REPO, need

RELEASES = ["b3a8e71", "3af3e8a"]
VARIANTS = [
    ("broadcast", "json"),
    ("unicast", "compact"),
    ("concurrent", "compact"),
    ("simultaneous", "json"),
]


@pytest.fixture(scope="module")
def environment_of(tmp_path_factory):
    """Gives the environment in which `evswarm` is the package of that commit."""
    return functools.cache(lambda commit: unpack(commit, tmp_path_factory.mktemp("release")))


@pytest.fixture(scope="module")
def release(environment_of):
    return environment_of(RELEASES[0])


def unpack(commit, folder):
    need(shutil.which("git"), "git")
    archive = subprocess.run(["git", "archive", commit], cwd=REPO, capture_output=True)
    need(archive.returncode == 0, f"The project's history, with {commit},")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "evswarm", filter="data")
    compileall.compile_dir(folder, quiet=1)  # once, and not in every process
    return {"PYTHONPATH": str(folder)}


def test_the_release_is_what_runs(release, processes):
    code = "import evswarm; print(evswarm.__file__)"
    found = processes.start(sys.executable, "-c", code, env=release).finish().stdout
    assert found.startswith(release["PYTHONPATH"])


@pytest.mark.sampled
@pytest.mark.parametrize(
    ("released_role", "mode", "encoding"),
    # Each side in both encodings. The tests below add every variant's messages, and more EVs.
    [("transformer", *each) for each in VARIANTS[:2]] + [("ev", *each) for each in VARIANTS[2:]],
)
def test_one_side_may_be_released_and_the_other_new(
    released_role, mode, encoding, release, processes, mosquitto, tmp_path
):
    keys = {"fleet__count": 5, "protocol__mode": mode, "protocol__encoding": encoding}

    def start(role, *more):
        env = release if role == released_role else None
        return processes.evswarm(role, "--broker", mosquitto.url, *sets(**keys), *more, env=env)

    transformer, evs = start("transformer", "--out=out"), start("ev")
    transformer.finish()
    result = evswarm.load_result(tmp_path / "out")
    starts = {charge.id: charge.start for charge in night(**keys).schedule}
    assert {charge.id: charge.start for charge in result.schedule} == starts
    assert {event["ev"]: event["start"] for event in evs.finish().events("decided")} == starts
    assert (result.unresponsive, result.dropped.get("malformed")) == ([], None)


@pytest.mark.long
@pytest.mark.parametrize(("mode", "encoding"), VARIANTS)
def test_best_response_sends_the_released_messages_even_on_a_bad_link(
    mode, encoding, release, processes, tmp_path
):
    keys = sets(
        fleet__count=8,
        protocol__mode=mode,
        protocol__encoding=encoding,
        network__loss=0.2,
        network__delay_ms=20,
        network__reorder=0.2,
    )

    def messages(out, env):
        processes.evswarm("run", "--broker=memory", "--out", out, *keys, env=env).finish()
        trace = (tmp_path / out / "trace.jsonl").read_text()
        lines = re.sub(r'"(negotiation|session)":\d+', r'"\1":0', trace).splitlines()
        return [record for record in map(json.loads, lines) if record["record"] == "message"]

    assert messages("now", None) == messages("then", release) != []


@pytest.mark.long
@pytest.mark.parametrize("mode", ["broadcast", "unicast", "concurrent"])
def test_a_released_ev_plays_beside_tight_ones_and_with_standing_proposals(
    mode, release, processes, mosquitto, tmp_path
):
    keys = {"fleet__count": 3, "protocol__mode": mode}
    new = {"protocol__encoding": "tight", "protocol__standing_proposals": True}
    common = ["--broker", mosquitto.url, *sets(**keys)]
    transformer = processes.evswarm("transformer", *common, *sets(**new), "--out=out")
    evs = [
        processes.evswarm("ev", *common, f"--id=ev-{number}", env=release if number == 2 else None)
        for number in (1, 2, 3)
    ]
    transformer.finish()
    expected = night(**keys, **new).schedule
    assert evswarm.load_result(tmp_path / "out").schedule == expected
    assert [ev.finish().events("decided")[0]["start"] for ev in evs] == [c.start for c in expected]


@pytest.mark.long
def test_a_released_ev_takes_no_part_in_a_new_algorithm_and_still_charges(
    release, processes, mosquitto, tmp_path
):
    common = ["--broker", mosquitto.url, *sets(fleet__count=2, protocol__fallback_after_s=4)]
    transformer = processes.evswarm("transformer", *common, "--algorithm=gan", "--out=out")
    transformer.wait_for("opened")
    old = processes.evswarm("ev", *common, "--id=old", env=release).finish(1)
    assert old.stdout.endswith("fallback\n")
    processes.evswarm("ev", *common, "--algorithm=gan").finish()
    transformer.finish()
    result = evswarm.load_result(tmp_path / "out")
    assert result.schedule == night(fleet__count=2, algorithm="gan").schedule
    assert [(fault.what, fault.ev) for fault in result.faults] == [
        ("refused: other algorithm", "old")
    ]


@pytest.mark.sampled
@pytest.mark.parametrize("commit", RELEASES)
@pytest.mark.parametrize(
    ("released_side", "replan"), [("cars", "newcomers"), ("cars", "all"), ("transformer", None)]
)
async def test_live_mode_plays_across_releases(
    commit, released_side, replan, environment_of, processes, mosquitto, tmp_path
):
    old = environment_of(commit)
    transformer_env, cars_env = (None, old) if released_side == "cars" else (old, None)
    began = dt.datetime.now(dt.UTC) - dt.timedelta(hours=1)
    # The load is high for three hours, so that no car begins its charge during the test.
    keys = sets(
        night__timezone="UTC",
        night__date=began.date(),
        night__start=f"{began:%H}:00",
        demand__kw=[110] * 6 + [20] * 24,
        night__slots=30,
        fleet__evs="[{slots=2,power_kw=7},{slots=3,power_kw=7}]",
    )
    live = ["--live", "--broker", mosquitto.url, *keys]
    own_keys = sets(live__replan=replan) if replan else []
    transformer = processes.evswarm(
        "transformer", *live, *own_keys, "--out=live", env=transformer_env
    )
    evs = processes.evswarm("ev", *live, env=cars_env)
    bridge, url = await start_ocpp_bridge(processes, mosquitto, "--energy-kwh=3", env=cars_env)

    def windows():
        return {each["ev"]: each for each in evs.events("window") + bridge.events("window")}

    def is_booked(ev_ids):
        planned = {ev: (w["source"], w["start_s"], w["end_s"]) for ev, w in windows().items()}
        booked = {
            ev: ("agreed", each["starts_at"], each["ends_at"])
            for ev, each in bookings(tmp_path).items()
        }
        return planned == booked and set(booked) == ev_ids

    await asyncio.to_thread(evs.wait_for, "window", 2)
    await until(lambda: is_booked({"ev-1", "ev-2"}), "the EVs' bookings")
    async with OcppCharger(url, "garage") as charger:

        def waits_for_its_window():
            start_s = windows()["garage-1"]["start_s"]
            return any(
                [profile.limit_w(start_s + by_s, 0, charger.quirks, 230, 1) for by_s in (-2, 2)]
                == [0, 3680]
                for profile in charger.profiles.values()
            )

        await charger.plug_in()
        await until(lambda: is_booked({"ev-1", "ev-2", "garage-1"}), "the charger's booking")
        await until(waits_for_its_window, "the charger's profile")
        await charger.unplug()
        await until(
            lambda: bookings(tmp_path).get("garage-1", {}).get("ends_at", 0) <= time.time(),
            "the end of the charger's booking",
        )
    for process in (bridge, evs, transformer):
        process.popen.terminate()
        await asyncio.to_thread(process.finish, 1)
    assert not evswarm.load_result(tmp_path / "live").dropped.get("malformed")
