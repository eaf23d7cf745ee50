"""Energy that a preset's stays are too short for is reported wherever a fleet is played."""

import pytest

import evswarm
from evswarm.sim._batch.batch import Batch
from evswarm.sim._studies import signalling
from evswarm.sim._studies.registry import load_study
from support.processes import sets

# Each EV needs 24 kWh, and 15 hours at 1.4 kW give 21.
SLOW = {"fleet.preset": "s", "fleet.count": 4, "fleet.power_kw": 1.4}


@pytest.fixture
def two_nights(tmp_path):
    rows = [f"2023-01-{day} {hour:02}:00,60" for day in (20, 21, 22) for hour in range(24)]
    (tmp_path / "load.csv").write_text("\n".join(["Time,Load (kW)", *rows]))
    return SLOW | {"demand.file": str(tmp_path / "load.csv"), "ambient.celsius": 10}


def unmet(lines):
    return [line.partition("EV's power: ")[2] for line in lines if "unmet" in line]


def test_a_night_reports_it_as_for_a_log(tmp_path):
    rows = ["2019-01-15 17:00,2019-01-16 08:00,24"] * 4
    (tmp_path / "log.csv").write_text("\n".join(["Arrival,Departure,Energy (kWh)", *rows]))
    logged = {"fleet.file": str(tmp_path / "log.csv"), "fleet.power_kw": 1.4}
    for keys in (SLOW, logged):
        result = evswarm.run(keys, broker="memory")
        assert sum(sum(ev.profile_kw) for ev in result.schedule) / 2 == pytest.approx(84)
        assert unmet(result.warnings) == ["4, 12.0 kWh unmet"]
    assert not unmet(evswarm.run(SLOW | {"fleet.power_kw": 1.6}, broker="memory").warnings)


def test_drawn_needs_are_what_is_charged_and_what_is_unmet():
    ample, short = (
        evswarm.run({"fleet.count": 9, "night.slots": slots}, broker="memory") for slots in (30, 8)
    )
    needed_kwh, charged_kwh = (
        sum(sum(ev.profile_kw) for ev in result.schedule) / 2 for result in (ample, short)
    )
    (report,) = unmet(short.warnings)
    assert report.endswith(f", {needed_kwh - charged_kwh:.1f} kWh unmet")


@pytest.mark.sampled
@pytest.mark.parametrize("broker", [None, "memory"])
def test_a_year_reports_the_sum_once(two_nights, broker):
    year = evswarm.year(two_nights, broker=broker)
    assert year.energy_kwh == pytest.approx(2 * 84)
    assert unmet(year.warnings) == ["8, 24.0 kWh unmet"]


def test_a_capacity_reports_it_for_its_answer(two_nights):
    most = evswarm.capacity(two_nights, policy="plug-and-charge", most_evs=3, jobs=1)
    assert unmet(most.summary) == ["6, 18.0 kWh unmet."]


def test_a_sweep_reports_it_for_each_run():
    swept = evswarm.sweep(SLOW, vary={"fleet.power_kw": [1.4, 3]}, seeds=1, jobs=1)
    assert [unmet([row.get("warning") or ""]) for row in swept.rows] == [["4, 12.0 kWh unmet"], []]
    assert unmet(swept.summary) == ["4, 12.0 kWh unmet."]


def test_the_studies_report_it(two_nights, monkeypatch):
    monkeypatch.setattr(signalling, "_QUICK", signalling._Ranges((2,), 2, (0.1,), 1))
    for name, keys, report in (
        ("signalling", SLOW, "2, 6.0 kWh unmet."),
        ("iterations", two_nights, "8, 24.0 kWh unmet (4 EVs at 1.4 kW)."),
        ("potential", two_nights, "4, 12.0 kWh unmet (4 EVs at 1.4 kW)."),
    ):
        findings = load_study(name)(evswarm.load_scenario(keys), False, Batch(1))
        assert unmet(findings.summary) == [report], name


@pytest.mark.parametrize("live", [[], ["--live"]])
def test_evs_that_run_alone_log_it(processes, mosquitto, live):
    evs = processes.evswarm("ev", "--broker", mosquitto.url, *live, *sets(**SLOW))
    evs.wait_for(
        "fleet.preset: sessions cut short, as the stay is too short for the energy at the EV's"
        " power: 4, 12.0 kWh unmet"
    )
