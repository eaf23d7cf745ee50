"""The command `simulate`, its files, and its page in a real browser."""

import csv

import pytest

import evswarm
from support.processes import sets


def test_the_command_says_what_is_unmet_and_its_page_shows_days_sessions_and_plans(
    processes, tmp_path, visit
):
    options = ["--days=2", "--broker=memory", "--algorithm=edf", "--foresight", "--out=out"]
    command = ["simulate", *options, *sets(fleet__count=3, transformer__limit_kw=78)]
    printed = processes.evswarm(*command).finish().stdout
    result = evswarm.load_simulation(tmp_path / "out")
    assert result.unmet_kwh > 1
    assert f"6 sessions in 2 days drew {result.delivered_kwh:.1f} kWh under edf" in printed
    assert f"with {result.unmet_kwh:.1f} kWh unmet" in printed
    assert "Known in advance" in printed
    with (tmp_path / "out" / "simulated-sessions.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["unmet_kwh"]) for row in rows] == [each.unmet_kwh for each in result.sessions]

    page = visit((tmp_path / "out" / "report.html").as_uri())
    assert page.locator("#days tr").count() == 1 + 2
    assert page.locator("#sessions tr").count() == 1 + 6
    page.wait_for_selector("#plans .point")
    assert page.locator("#plans .scatterlayer .point").count() == 2 * result.replans
    assert "sessions short, by" in page.locator("header").inner_text()

    processes.evswarm(*command).finish()
    assert sorted(path.name for path in (tmp_path / "out" / "earlier-1").iterdir()) == [
        "report.html",
        "scenario.toml",
        "simulated-sessions.csv",
        "simulation.json",
    ]


@pytest.mark.long
def test_a_long_simulation_shows_each_days_peak_and_its_hottest_week(tmp_path, visit):
    evswarm.simulate({"fleet.count": 2, "grid.houses": 4}, days=40, broker="none", out=tmp_path)
    page = visit((tmp_path / "report.html").as_uri())
    page.wait_for_selector("#peaks .scatterlayer")
    page.wait_for_selector("#voltage .scatterlayer")
    assert "week around the hottest moment" in page.locator("#load").inner_text()
    assert page.locator("#days tr").count() == 1 + 40
