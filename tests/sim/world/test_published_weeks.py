"""Two weeks of published charger logs, against ACN-Sim and an independent prototype."""

import csv
import datetime as dt

import pytest

from support.simulations import simulated
from support.tools import REPO

DATA = REPO.parent / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the published files are absent")

WEEK = {"date": "2019-12-09", "start": "00:00", "slots": 96, "slot_minutes": 15}


@pytest.mark.parametrize(
    ("algorithm", "limit_kw", "acn_sim_kwh"),
    [
        ("plug-and-charge", None, 621.52),
        ("edf", 20, 615.91),
        ("llf", 20, 621.52),
        ("edf", 15, 601.91),
        ("llf", 15, 611.36),
        ("edf", 10, 534.68),
        ("llf", 10, 538.77),
    ],
)
def test_the_office_gets_the_energy_that_acn_sim_gives_it(algorithm, limit_kw, acn_sim_kwh):
    keys = {
        "night": WEEK | {"timezone": "America/Los_Angeles"},
        "demand": {"kw": [0] * 96},
        "fleet": {"file": DATA / "acn-office.json", "power_kw": 6.656},
        "transformer": {"limit_kw": limit_kw},
    }
    week = simulated(keys, algorithm, "memory", days=7)
    assert (len(week.sessions), week.asked_kwh) == (52, pytest.approx(631.494))
    assert week.delivered_kwh == pytest.approx(acn_sim_kwh, rel=1e-3)
    assert week.outcome.peak_load_kw == pytest.approx(limit_kw or 33.28)


@pytest.fixture(scope="module")
def flats(tmp_path_factory):
    """The week's sessions alone, with each stay cut to 24 hours of whole slots."""
    with (DATA / "norway-charging.csv").open(encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file, delimiter=";") if row["End_plugout"] != "NA"]
    lines = ["arrival,departure,kwh"]
    for row in rows:
        arrives, leaves = (
            dt.datetime.strptime(f"{row[key]} +0100", "%d.%m.%Y %H:%M %z")
            for key in ("Start_plugin", "End_plugout")
        )
        if dt.date(2019, 12, 9) <= arrives.date() <= dt.date(2019, 12, 15):
            first_slot = arrives + dt.timedelta(minutes=-arrives.minute % 30)
            leaves = min(leaves, first_slot + dt.timedelta(days=1))
            lines.append(f"{arrives},{leaves},{row['El_kWh'].replace(',', '.')}")
    path = tmp_path_factory.mktemp("flats") / "week.csv"
    path.write_text("\n".join(lines))
    return path


@pytest.mark.parametrize(
    ("algorithm", "ageing_hours", "peak_kw", "unmet_kwh"),
    [("plug-and-charge", 428.49, 200.5, 76.4), ("edf", 24.61, 140, 138.4), ("llf", 25, 140, 133.7)],
)
def test_the_blocks_of_flats_age_the_transformer_as_in_the_prototype(
    flats, algorithm, ageing_hours, peak_kw, unmet_kwh
):
    france = {"file": DATA / "france-2019.csv"}
    keys = {
        "night": WEEK | {"slots": 48, "slot_minutes": 30},
        "demand": france,
        "ambient": france,
        "fleet": {"file": flats, "power_kw": 7.4},
        "transformer": {"rated_kw": 140, "initial_oil_c": 50, "limit_kw": 140},
    }
    week = simulated(keys, algorithm, days=8)
    added_hours = week.outcome.ageing_hours - week.comparison.no_evs.ageing_hours
    assert (len(week.sessions), week.asked_kwh) == (256, pytest.approx(3195.1, abs=0.05))
    assert added_hours == pytest.approx(ageing_hours, abs=0.005)
    assert (week.outcome.peak_load_kw, week.unmet_kwh) == pytest.approx(
        (peak_kw, unmet_kwh), abs=0.05
    )
