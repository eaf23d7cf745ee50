"""Files that could be misread without a word."""

import datetime as dt
import re
import shlex
import subprocess
import sys

import numpy as np
import pytest

import evswarm
from evswarm.sim._cli.inspect import inspect
from evswarm.sim._readers.cache import sessions_in
from evswarm.sim._report.inspection import inspect_file
from evswarm.sim._scenario.conditions import Conditions

LOG = """arrival,departure,{}
2019-01-15 18:00,2019-01-16 07:00,{}
2019-01-16 18:00,2019-01-17 07:00,9"""


@pytest.fixture
def write(tmp_path):
    def write(header, usual, odd=None):
        """Two days of half-hours. `odd` is in row 12, at 05:00."""
        start = dt.datetime.fromisoformat("2023-01-01")
        rows = [
            f"{start + dt.timedelta(hours=n / 2)},{odd if odd and n == 10 else usual}"
            for n in range(96)
        ]
        (path := tmp_path / "meter.csv").write_text("\n".join([f"time,{header}", *rows]))
        return path

    return write


def read(section, path, **keys):
    return Conditions(evswarm.load_scenario({section: {"file": path, **keys}}))


def shown(path):
    return "\n".join(inspect_file(path, evswarm.load_scenario(), None))


@pytest.mark.parametrize("name", ["Top oil temperature (C)", "WindingTemp", "Hot-spot °C", "OTI"])
def test_the_equipments_temperature_is_read_only_when_asked_for(write, name):
    path = write(f"P (kW),Q,{name}", "50,10,35")
    assert "As ambient" not in shown(path)
    with pytest.raises(evswarm.InputError, match="no column is the air's"):
        read("ambient", path)
    assert "names the equipment" in str(read("ambient", path, column=name).warnings)
    assert read("ambient", write(f"{name},Air (C)", "35,5")).ambient.values.max() == 5


@pytest.mark.parametrize(("usual", "odd"), [(60, None), (45, None), (10, 55), (-10, -70)])
def test_implausible_air_is_warned_of(write, usual, odd):
    assert "implausible for air" in str(read("ambient", write("temp_c", usual, odd)).warnings)


@pytest.mark.parametrize("odd", [-9999, -999.9, 9999, 65535])
def test_a_placeholder_is_missing_and_reported(write, odd):
    conditions = read("demand", path := write("kW", 50, odd))
    assert set(conditions.demand.values) == {50}
    for said in (str(conditions.warnings), shown(path)):
        assert f"{odd} are read as missing: 1, first at row 12 (2023-01-01 05:00)" in said


def test_a_real_reading_of_nines_is_kept_and_an_outlier_only_warned_of(write):
    assert "meter.csv" not in str(read("demand", write("kW", 9000, 9999)).warnings)
    conditions = read("demand", write("kW", 50, 4321))
    assert conditions.demand.values.max() == 4321
    assert "4321, at row 12 (2023-01-01 05:00)" in str(conditions.warnings)


def test_a_placeholder_is_no_sessions_energy(tmp_path):
    (path := tmp_path / "log.csv").write_text(LOG.format("kWh", 9999))
    log = sessions_in(evswarm.load_scenario({"fleet": {"file": path}}).fleet, "UTC")
    assert np.isnan(log.energy_kwh[0])
    assert "row 2 (2019-01-15 18:00)" in log.warnings[0]


@pytest.mark.parametrize(
    ("header", "kw"),
    [("KWH/hh (per half hour) ", 50), ("kWh per interval", 50), ("kWh", 50), ("kWh/h", 25)],
)
def test_an_energy_per_interval_is_no_price(write, header, kw):
    assert set(read("demand", path := write(header, 25)).demand.values) == {kw}
    assert "As prices" not in shown(path)


@pytest.mark.parametrize("header", ["EUR/kWh", "p/kWh", "PLN / MWh", "Cost per kWh"])
def test_a_lone_column_of_another_kind_is_called_that(write, header):
    with pytest.raises(evswarm.InputError, match=r"no column looks like demand.*looks like prices"):
        read("demand", write(header, 0.2))


@pytest.mark.parametrize("night", [{}, {"date": "2023-01-01"}])
def test_a_log_of_another_year_names_the_way_out(write, tmp_path, night):
    (log := tmp_path / "log.csv").write_text(LOG.format("kWh", 9))
    keys = {"demand": {"file": write("kW", 50)}, "fleet": {"file": log}, "night": night}
    with pytest.raises(evswarm.InputError, match=r"fleet\.count = N"):
        evswarm.run(keys, broker="memory")
    with pytest.raises(evswarm.InputError, match=r"fleet\.count = N"):
        Conditions(evswarm.load_scenario(keys)).dates()
    assert Conditions(evswarm.load_scenario(keys, {"fleet.count": 2})).dates()


def test_inspect_shows_the_columns_before_it_stops(tmp_path, capsys):
    (path := tmp_path / "log.csv").write_text(LOG.format("Energy", 9))
    with pytest.raises(evswarm.InputError, match="has no unit"):
        inspect(path)
    assert re.search(r"departure +'departure'.*energy +'Energy'", capsys.readouterr().out, re.S)


@pytest.mark.sampled
@pytest.mark.parametrize("header", ["value", "KWH/hh (per half hour)"])
def test_the_example_in_the_help_works(write, header):
    example = shlex.split(inspect.__doc__.partition("Example:")[2])
    folder = write(header, 25).parent
    said = subprocess.check_output([sys.executable, "-m", *example], text=True, cwd=folder)
    assert "mean 50, min 50, max 50 kW" in said
    assert "warning" not in said
