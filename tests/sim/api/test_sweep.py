import json
import os
import shutil
import sys
import threading
from functools import partial

import numpy as np
import pytest

import evswarm
from evswarm import sweep
from evswarm.agents._mqtt.address import Credentials
from evswarm.sim._batch.journal import Journal
from support import algorithms
from support.algorithms import Price
from support.networks import line, load, network
from support.runs import night

SMALL = {"fleet.count": 3}

SCRIPT = """
import evswarm, mine, tariff

sign, small = -1, {"fleet.count": 3}

def peaks(**own):
    there, here = (evswarm.sweep(small, seeds=2, jobs=jobs, **own) for jobs in (2, 1))
    assert there == here
    return [row["ageing_hours"] for row in there.rows]

reckless = peaks(costs=evswarm.Costs(network=lambda load_kw: sign * load_kw**2))
careful, flat = peaks(costs=evswarm.Costs(network=tariff.cost)), peaks(algorithm=mine.Signed())
tariff.SIGN = -1
assert peaks(costs=evswarm.Costs(network=tariff.cost)) == reckless != careful
peaked = peaks(algorithm=mine.Signed())
assert peaked != flat
night = evswarm.run(small, algorithm=mine.Signed(), broker="embedded", processes=2)
assert night.comparison.agreed.ageing_hours == peaked[0]
"""
TARIFF = """
import functools

SIGN = 1

@functools.lru_cache(maxsize=0)
def sign():
    return SIGN

def cost(load_kw):
    return sign() * load_kw**2
"""
MINE = """
from __future__ import annotations
import evswarm, numpy, pydantic

class Demand(pydantic.BaseModel):
    kw: list[float]

class Signed(evswarm.Algorithm):
    def coordinate(self, transformer):
        yield {"kw": transformer.demand_kw}

    def respond(self, ev: NotImported, signal: Demand):
        import tariff
        return ev.nearest_feasible(-tariff.SIGN * numpy.array(signal.kw))
"""


@pytest.mark.long
def test_workers_get_the_users_code_as_it_is_now(processes, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "tariff.py").write_text(TARIFF)
    assert processes.start(sys.executable, "script.py").finish().stderr == ""


@pytest.mark.sampled
@pytest.mark.parametrize("algorithm", [Price(), "gan", "support.algorithms:OneByOne"])
def test_each_row_under_an_algorithm_is_the_night_that_run_gives(algorithm):
    result = sweep(SMALL, vary={"game.gan_weight": [0.5, 2]}, seeds=1, jobs=2, algorithm=algorithm)
    for row in result.rows:
        alone = night(SMALL, algorithm=algorithm, game__gan_weight=row["game.gan_weight"])
        assert (row["rounds"], row["ageing_hours"]) == (
            alone.rounds,
            alone.comparison.agreed.ageing_hours,
        )
    assert (result.algorithm, result.custom_code) == (alone.algorithm, alone.custom_code)


IDIOMS = """
import enum, functools, threading, evswarm, numpy

LOCK = threading.Lock()

class Sign(enum.Enum):
    DOWN = -1

    def __init__(self, factor):
        self.factor = factor

class Term: ...
class Reversed(Term): ...

def step():
    return Sign.DOWN.factor * len(Term.__subclasses__())

class Mine(evswarm.Algorithm):
    @functools.cached_property
    def step(self):
        with LOCK:
            return globals().get("st" + "ep", lambda: 1)()

    def coordinate(self, transformer):
        yield transformer.demand_kw

    def respond(self, ev, signal):
        return ev.nearest_feasible(self.step * numpy.array(signal))
"""


@pytest.mark.long
def test_a_module_that_cannot_go_by_value_is_imported_or_else_refused(tmp_path, monkeypatch):
    (tmp_path / "idioms.py").write_text(IDIOMS)
    monkeypatch.syspath_prepend(tmp_path)
    there, here = (sweep(SMALL, seeds=2, jobs=jobs, algorithm="idioms:Mine") for jobs in (2, 1))
    assert there == here
    sys.modules["idioms"].step = lambda: 1
    with pytest.raises(evswarm.InputError, match="cannot be sent"):
        sweep(SMALL, seeds=2, jobs=2, algorithm="idioms:Mine")


@pytest.mark.long
def test_workers_follow_a_change_of_folder_and_of_environment(tmp_path, days, monkeypatch):
    def peak_kw(jobs, **more):
        keys = {"vary": {"demand.file": ["site.csv"]}, "seeds": 2, "jobs": jobs}
        return sweep(days, **keys, **more).rows[0]["peak_load_kw"]

    peaks = []
    for digit in ("", "1"):
        (site := tmp_path / f"site{digit}").mkdir()
        (site / "site.csv").write_text(
            (tmp_path / "days.csv").read_text().replace("00,", f"00,{digit}")
        )
        monkeypatch.chdir(site)
        monkeypatch.setenv("WEIGHT", f"{digit}0")
        costs = evswarm.Costs(network=lambda load_kw: (5 - int(os.environ["WEIGHT"])) * load_kw**2)
        peaks += [peak_kw(2), peak_kw(2, costs=costs)]
        assert peaks[-2:] == [peak_kw(1), peak_kw(1, costs=costs)]
    assert peaks[2] > peaks[0] + 90


RESUMED = """
import sys, evswarm, numpy, pydantic, settings
from evswarm.sim._batch.journal import Journal

settings.LARGE, stop = map(int, sys.argv[1:])
NAMES = {"a", "b", "c"}

class Demand(pydantic.BaseModel):
    kw: list[float]

def sign(evs):
    return 1 if evs < settings.LARGE or "d" in NAMES else -1

class Mine(evswarm.Algorithm):
    def coordinate(self, transformer):
        yield Demand(kw=sign(len(transformer.ev_ids)) * transformer.demand_kw)

    def respond(self, ev, signal: Demand):
        return ev.nearest_feasible(-numpy.array(signal.kw))

if stop:
    Journal.add = lambda *row, add=Journal.add, **batch: add(*row, **batch) or sys.exit()
try:
    evswarm.sweep(vary={"fleet.count": [1, 5]}, seeds=1, jobs=1, out="out", algorithm=Mine())
except evswarm.InputError as error:
    print(error)
"""


@pytest.mark.long
def test_a_change_that_the_first_run_would_not_show_still_prevents_resuming(processes, tmp_path):
    (tmp_path / "script.py").write_text(RESUMED)
    (tmp_path / "settings.py").touch()
    told = [
        processes.start(sys.executable, "script.py", *each).finish().stdout
        for each in ("91", "30", "90")
    ]
    assert ["or custom code" in each for each in told] == [False, True, False]
    assert (tmp_path / "out/sweep.csv").exists()


@pytest.mark.long
def test_a_failure_in_a_worker_names_its_run_and_keeps_its_traceback(processes, tmp_path):
    shutil.copy(algorithms.__file__, tmp_path / "mine.py")
    failed = processes.evswarm(
        "sweep", "--algorithm=mine:Breaks", "--vary=fleet.count=1,3", "--seeds=1", "--jobs=2"
    )
    assert failed.popen.wait(60) == 1
    assert "with fleet.count=3, seed=1: price failed at EV ev-2 in round 3" in failed.stderr
    assert "return top / bottom" in failed.stderr
    assert "joblib" not in failed.stderr


async def test_a_row_under_custom_costs_is_the_night_that_run_gives():
    costs = evswarm.Costs(private=lambda _, start: 1e3 * start)
    result = sweep(SMALL, seeds=1, costs=costs)
    hasty, plain = (night(SMALL, costs=each).comparison.agreed for each in (costs, None))
    assert result.frame().ageing_hours[0] == hasty.ageing_hours != plain.ageing_hours
    assert result.custom_code == ["costs.private"]
    assert "costs.private" in str(result)


@pytest.mark.parametrize("values", [np.array([1, 2]), (np.int64(1), 2), range(1, 3)])
def test_values_may_be_any_sequence(values):
    result = sweep(vary={"fleet.count": values}, seeds=1, jobs=1)
    assert list(result.frame().evs) == result.figures[0].lines[0].x == [1, 2]


def test_failed_runs_are_reported():
    result = sweep(SMALL, vary={"network.loss": [0, 1]}, seeds=1, jobs=1)
    assert repr(result) == "<SweepResult: 2 runs, 1 agreed, 1 failed>"
    assert "1 failed; the first: no EV answered" in str(result)


def stop_after_one_run(play, monkeypatch):
    def add_and_stop(journal, run, row, add=Journal.add, **step):
        add(journal, run, row | {"kept": True}, **step)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Journal, "add", add_and_stop)
        with pytest.raises(KeyboardInterrupt):
            play()


def network_cost(limit_kw):
    return evswarm.Costs(network=lambda load_kw: np.maximum(load_kw - limit_kw, 0))


def private_cost(best):
    return evswarm.Costs(private=lambda _, start: abs(start - best))


def closed_over(step):
    class Stepped(Price):
        def respond(self, ev, signal):
            return ev.nearest_feasible(-np.array(signal["price"]) / step)

    return Stepped()


@pytest.mark.parametrize(
    ("argument", "make"),
    [("costs", network_cost), ("costs", private_cost), ("algorithm", closed_over)],
)
def test_a_sweep_resumes_only_under_the_same_code(argument, make, tmp_path, monkeypatch):
    keys = {"seeds": 2, "jobs": 1, "out": tmp_path}
    stop_after_one_run(partial(sweep, SMALL, **{argument: make(10)}, **keys), monkeypatch)
    for other in ({}, {"algorithm": "gan"}, {argument: make(11)}):
        with pytest.raises(evswarm.InputError, match="or custom code"):
            sweep(SMALL, **other, **keys)
    resumed = sweep(SMALL, **{argument: make(10)}, **keys)
    assert [row.get("kept") for row in resumed.rows] == [True, None]


def log_of(energy_kwh):
    return f"id,arrival,departure,energy_kwh\na,2019-01-01 18:00,2019-01-02 07:00,{energy_kwh}\n"


def prices_of(price):
    hours = (f"2019-01-{1 + hour // 24:02} {hour % 24:02}:00" for hour in range(72))
    return "\n".join(["time,price_per_kwh", *(f"{hour},{price / 100}" for hour in hours)])


def street_of(tens_of_amps):
    cable = line(10, 0, 1, i_n=10 * tens_of_amps)  # its rating changes no power flow
    houses = [load(20 + n, 1, 1000) for n in range(3)]
    return json.dumps(network(2, line=[cable], sym_load=houses))


@pytest.mark.parametrize("is_varied", [False, True])
@pytest.mark.parametrize(
    ("key", "name", "text_of"),
    [
        ("fleet.file", "log.csv", log_of),
        ("prices.file", "prices.csv", prices_of),
        ("grid.file", "street.json", street_of),
    ],
)
def test_a_sweep_resumes_only_with_the_same_data(
    key, name, text_of, is_varied, tmp_path, monkeypatch
):
    file = tmp_path / name
    keys = {"night.date": "2019-01-01"} | ({} if key == "fleet.file" else SMALL)
    if is_varied:
        again = partial(sweep, keys, vary={key: [file]}, seeds=2, jobs=1, out=tmp_path / "out")
    else:
        again = partial(sweep, keys | {key: file}, seeds=2, jobs=1, out=tmp_path / "out")
    file.write_text(text_of(10))
    stop_after_one_run(again, monkeypatch)
    file.write_text(text_of(20))
    with pytest.raises(evswarm.InputError, match=r"unfinished sweep with a different.* data"):
        again()
    file.write_text(text_of(10))
    assert [row.get("kept") for row in again().rows] == [True, None]


def test_a_sweep_resumes_only_while_its_algorithm_reads_the_same_file(tmp_path, monkeypatch):
    class Reads(Price):
        def respond(self, ev, signal):
            step = float((tmp_path / "step").read_text())
            return ev.nearest_feasible(-np.array(signal["price"]) / step)

    again = partial(sweep, SMALL, algorithm=Reads, seeds=2, jobs=1, out=tmp_path / "out")
    (tmp_path / "step").write_text("10")
    stop_after_one_run(again, monkeypatch)
    (tmp_path / "step").write_text("11")
    with pytest.raises(evswarm.InputError, match="or custom code"):
        again()


def unsendable():
    lock = threading.Lock()
    return evswarm.Costs(private=lambda *_: lock.locked())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"vary": {"protocol.feeder": "abc"}}, "`vary` needs a list"),
        ({"vary": {"fleet.count": 5}}, "`vary` needs a list"),
        ({"vary": {"fleet.count": []}}, "`vary` needs a list"),
        ({"vary": ["fleet.count=1,2"]}, "`vary` must map"),
        ({"vary": {"fleet.count": range(10**12)}}, "limit is 100,000"),
        ({"vary": {"game.alpha": [0, 1]}, "costs": network_cost(10)}, "replaces what it weighs"),
        ({"seeds": 0}, "`seeds`"),
        ({"jobs": True}, "`jobs`"),
        ({"scheduler": 8786}, "`scheduler`"),
        ({"credentials": Credentials("me")}, "`credentials` are for"),
        ({"costs": unsendable(), "jobs": 2}, "cannot be sent.*`jobs`"),
    ],
)
def test_a_bad_argument_is_named(arguments, cause):
    with pytest.raises(evswarm.InputError, match=cause):
        sweep(SMALL, **arguments)


def test_an_algorithms_warnings_reach_the_table_and_the_summary():
    class Mute(Price):
        def respond(self, ev, signal):
            return ev.answer()

    result = sweep(SMALL, seeds=1, algorithm=Mute)
    assert "never answered with a profile" in result.rows[0]["warning"]
    assert "1 gave a warning" in str(result)
