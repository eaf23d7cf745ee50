"""`evswarm ev --part` and `evswarm fleet`, which share a fleet among containers."""

import logging

import pytest
from typer.testing import CliRunner

from evswarm import InputError
from evswarm.sim._cli.app import app
from evswarm.sim._world import lone_evs


@pytest.fixture(autouse=True)
def _logs_left_alone(monkeypatch):
    for name in ("handlers", "level", "propagate"):
        logger = logging.getLogger("evswarm")
        monkeypatch.setattr(logger, name, getattr(logger, name))


def invoke(words):
    return CliRunner().invoke(app, words.split(), catch_exceptions=False).stdout


@pytest.fixture
def hosted(monkeypatch):
    """The ids that `evswarm ev` would host with these options."""

    def ids_of(options):
        found = []

        async def drive_evs(_, ids, *__):
            found.extend(ids)

        monkeypatch.setattr(lone_evs, "drive_evs", drive_evs)
        invoke(f"ev --broker mqtt://127.0.0.1:1 {options}")
        return found

    return ids_of


@pytest.mark.parametrize(("evs", "parts"), [(1, 1), (7, 3), (2, 4)])
def test_the_parts_hold_each_ev_once(hosted, evs, parts):
    shares = [hosted(f"--set fleet.count={evs} --part {k + 1}/{parts}") for k in range(parts)]
    assert sorted(ev for share in shares for ev in share) == [f"ev-{n + 1}" for n in range(evs)]
    assert max(map(len, shares)) - min(map(len, shares)) <= 1


def test_a_part_of_named_evs(hosted):
    assert hosted("--id van --count 5 --part 2/2") == ["van-2", "van-4"]


@pytest.mark.parametrize("part", ["0/2", "3/2", "2", "a/b", "1/2/3"])
def test_a_bad_part_is_refused(hosted, part):
    with pytest.raises(InputError, match="--part needs K/N"):
        hosted(f"--part {part}")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--set game.beta=1 --set prices.per_kwh=0.2", "price list"),
        ("--set network.loss=0.1", "simulated link"),
        ("--set fleet.exact_energy=true --set fleet.power_kw=7", "exact energy"),
        ("--set protocol.encoding=tight", "tight"),
        ("--algorithm gan", "only best-response"),
    ],
)
def test_a_night_that_the_c_agent_would_play_differently_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        invoke(f"fleet {options}")
