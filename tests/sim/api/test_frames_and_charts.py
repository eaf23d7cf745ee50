import base64
import re
import subprocess
import sys

import pandas as pd
import pytest

import evswarm
from evswarm import capacity, sweep, year
from evswarm.sim._cli.summary import print_summary
from evswarm.sim._report.files import write_run
from evswarm.sim._results.result import Charge
from evswarm.sim._scenario.night import prepare
from evswarm.sim._store.folder import open_folder
from support.runs import night


@pytest.mark.parametrize("date", ["2019-01-15", "2019-03-30", "2019-10-26"])
def test_a_nights_frames_agree_with_its_files_across_a_clock_change(date, tmp_path):
    result = night(fleet__count=4, night__date=date, out=tmp_path)
    schedule, load = result.schedule_frame(), result.load_frame()
    assert list(load.index) == [pd.Timestamp(start) for start in result.slot_starts]
    assert load.index[0].hour == 17
    assert list(load.ev_kw) == pytest.approx([*map(sum, zip(*schedule.profile_kw, strict=True))])
    stored = pd.read_csv(tmp_path / "schedule.csv")
    assert list(schedule) == [*stored, "profile_kw"]
    for column in stored:
        parse = pd.Timestamp if column.endswith("_at") else lambda cell: cell
        assert list(schedule[column]) == [parse(cell) for cell in stored[column]]


def test_a_schedule_may_be_empty_or_vary_in_power():
    empty = night(fleet__count=0, night__slots=3)
    assert empty.schedule_frame().shape == (0, 8)
    taper = Charge(id="a", start=1, slots=2, power_kw=2, profile_kw=[0, 3, 1])
    (row,) = empty.model_copy(update={"schedule": [taper]}).schedule_frame().itertuples()
    assert (row.energy_kwh, row.profile_kw, f"{row.ends_at:%H:%M}") == (2, [0, 3, 1], "18:30")


def test_a_night_names_its_custom_code_as_text(tmp_path, capsys):
    scenario = evswarm.load_scenario({"fleet.count": 2})
    result = night(scenario).model_copy(update={"custom_code": ["<i>\nseed = 7"]})
    with open_folder(tmp_path) as folder:
        write_run(folder, prepare(scenario), result)
    assert (tmp_path / "scenario.toml").read_text().startswith("# Custom code took part (<i> seed")
    assert evswarm.load_scenario(tmp_path / "scenario.toml").seed == 1
    print_summary(result, tmp_path)
    assert "Custom code took part (<i> seed = 7)" in capsys.readouterr().out
    assert "(&lt;i&gt; seed = 7)" in result._repr_html_()


def test_every_result_is_short_in_print_and_has_a_small_chart(days):
    for result in (
        night(days),
        year(days),
        capacity(days, most_evs=1, jobs=1),
        sweep(days, seeds=1),
    ):
        assert len(repr(result)) < 100
        assert len(str(result)) < 1_500
        html = result._repr_html_()
        assert base64.b64decode(re.search('base64,(.*?)"', html)[1]).startswith(b"\x89PNG")
        assert len(html) < 100_000


@pytest.mark.long
def test_pandas_and_matplotlib_wait_until_they_are_asked_for():
    code = """
import sys, evswarm
from evswarm import sweep
from evswarm import year
results = [evswarm.run(broker="memory"), year(policy="plug-and-charge"), sweep(seeds=1)]
print(results, *results)
assert not {"pandas", "matplotlib"} & {*sys.modules}
results[0]._repr_html_()
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_charges_go_in_sets_as_in_the_first_release():
    def charges(seed):
        return set(evswarm.run({"fleet.count": 4, "seed": seed}, broker="memory").schedule)

    assert len(charges(1) & charges(1)) == 4
