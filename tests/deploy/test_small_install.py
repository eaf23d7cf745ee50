"""The commands of the small images, with only the libraries that deploy/ lists for them."""

import re
import sys
import sysconfig
import tomllib
from pathlib import Path

import openpyxl
import pytest

import evswarm
from evswarm.agents._brokers.brokers import free_port
from support.installing import bare_environment
from support.networks import random_network, write_network
from support.tools import REPO

CASES = REPO / "tests/sim/readers/cases"
READ_EACH = """
import sys
import evswarm
from evswarm.sim._readers.cache import series_in, sessions_in

for path in sys.argv[1:]:
    for section in ("demand", "ambient", "prices", "fleet"):
        try:
            keys = getattr(evswarm.load_scenario({section: {"file": path}}), section)
            sessions_in(keys, "UTC") if section == "fleet" else series_in(section, keys, "UTC")
            print("read:", section, path)
        except evswarm.InputError as error:
            print("refused:", error)
"""


def libraries_of(image):
    return re.findall(r"(?m)^[\w-]+", (REPO / f"deploy/{image}-requirements.txt").read_text())


AGENT = libraries_of("agent")
NIGHT = AGENT + libraries_of("night")


def python_with(libraries, folder):
    programs = bare_environment(folder, libraries)
    (site,) = folder.glob("lib/*/site-packages")
    (site / "evswarm").symlink_to(REPO)
    (metadata,) = Path(sysconfig.get_path("purelib")).glob("evswarm-*.dist-info")
    (site / metadata.name).symlink_to(metadata)
    return programs / "python"


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    return python_with(AGENT, tmp_path_factory.mktemp("small"))


@pytest.fixture(scope="module")
def night_python(tmp_path_factory):
    return python_with(NIGHT, tmp_path_factory.mktemp("night"))


@pytest.fixture
def small(python, processes):
    return lambda *arguments: processes.start(python, "-m", "evswarm", *arguments)


def nowhere():
    return [f"--broker=mqtt://127.0.0.1:{free_port()}", "--connect-timeout-s=0"]


def test_the_lists_are_part_of_the_full_install():
    full = tomllib.loads((REPO / "pyproject.toml").read_text())["project"]["dependencies"]
    assert set(NIGHT) < {re.match(r"[\w-]+", each)[0] for each in full}


@pytest.mark.sampled
@pytest.mark.parametrize("algorithm", ["best-response", "central"])
def test_an_ev_agrees_without_the_transformers_files(small, processes, mosquitto, algorithm):
    shared = [f"--broker={mosquitto.url}", f"--algorithm={algorithm}", "--set=fleet.count=2"]
    shared += ["--set=night.date=2024-03-01"]
    evs = small("ev", *shared, "--set=grid.file=absent.json", "--set=demand.file=absent.csv")
    processes.evswarm("transformer", *shared).finish()
    assert evs.finish().stdout.count(": agreed") == 2


def own_files(folder):
    """A scenario with a network file, a workbook of demand and a weather file."""
    write_network(folder / "street.json", random_network(1))
    book = openpyxl.Workbook()
    book.active.append(["time", "demand (kW)"])
    for hour in range(72):
        book.active.append([f"2023-01-{15 + hour // 24} {hour % 24:02}:00", 20 + hour % 24])
    book.save(folder / "demand.xlsx")
    (folder / "own.toml").write_text(f"""
        night.date = 2023-01-16
        night.slots = 12
        grid.file = "street.json"
        demand.file = "demand.xlsx"
        ambient.file = "{CASES}/r3-weather.epw"
        fleet.preset = "s"
        fleet.power_kw = 11
    """)
    return folder / "own.toml"


@pytest.mark.long
@pytest.mark.parametrize("name", ["paper.toml", "planner.toml", "solar.toml", "own files"])
def test_the_night_image_plays_streets_and_data_files(
    night_python, small, processes, mosquitto, tmp_path, name
):
    scenario = own_files(tmp_path) if name == "own files" else REPO / "examples" / name
    shared = [scenario, f"--broker={mosquitto.url}", "--set=fleet.count=3"]
    small("ev", *shared)
    processes.start(night_python, "-m", "evswarm", "transformer", *shared, "--out=out").finish()
    result = evswarm.load_result(tmp_path / "out")
    alone = evswarm.run(evswarm.load_scenario(scenario, {"fleet.count": 3}), broker="memory")
    assert (result.schedule, result.comparison) == (alone.schedule, alone.comparison)
    assert (tmp_path / "out/report.html").exists()


@pytest.mark.long
def test_the_night_image_reads_every_kind_of_file_as_the_full_install_does(
    night_python, processes, tmp_path
):
    (tmp_path / "read.py").write_text(READ_EACH)
    files = sorted(CASES.iterdir())
    night, full = (
        processes.start(each, "read.py", *files).finish().stdout
        for each in (night_python, sys.executable)
    )
    assert night == full
    assert night.count("read:") > len(files) / 2


@pytest.mark.long
def test_a_missing_library_is_named_and_help_still_works(small, tmp_path):
    (tmp_path / "prices.csv").write_text("time,price\n2024-03-01T00:00Z,0.2\n")
    (tmp_path / "mine.py").write_text("import scipy.optimize")
    helped, own = small("--help"), small("ev", *nowhere(), "--algorithm=mine.py:Mine")
    (line,) = small("ev", *nowhere(), "--set=prices.file=prices.csv").finish(2).stderr.splitlines()
    assert line.startswith("error: this needs pandas")
    assert "EV_IMAGE=full" in line
    assert own.finish(2).stderr.startswith("error: this needs scipy")
    assert "capacity" in helped.finish().stdout


def test_an_ev_loads_no_other_command_and_no_heavy_library(processes):
    ev = processes.start(sys.executable, "-X", "importtime", "-m", "evswarm", "ev", *nowhere())
    loaded = set(re.findall(r"(?m)^import time:.*\| +(\S+)$", ev.finish(2).stderr))
    assert "evswarm.sim._world.lone_evs" in loaded
    heavy = {"rich.console", "pandas", "scipy", "numba", "power_grid_model", "websockets"}
    others = {"evswarm.agents._bridge", "evswarm.sim._results", "evswarm.sim._report"}
    others |= {"evswarm.sim._readers.units"}
    assert not loaded & (heavy | others)
