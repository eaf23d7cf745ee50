import ast
import graphlib
import inspect
import re
import subprocess
import sys
import tomllib
from collections import Counter

import pytest
import typer.main

import evswarm
from evswarm.sim._cli.app import app
from evswarm.sim._scenario.algorithms import BUILT_IN
from support.tools import REPO

# A folder, or a file that lies beside folders, may import only those before it.
ORDER = """
    errors transformer
    protocol protocol/_wire protocol/_rounds protocol/_algorithms
    protocol/_algorithms/best_response protocol/_algorithms/exchange protocol/_live protocol/_watch
    agents agents/_mqtt agents/_counts agents/_brokers
    agents/_bridge agents/_chargers agents/_chargers/ocpp
    sim sim/_readers/tables sim/_readers/layouts sim/_readers
    sim/_grid sim/_scenario/keys sim/_scenario
    sim/_plots sim/_store sim/_results sim/_batch
    sim/_cars sim/_world sim/_service sim/_chaos/live sim/_chaos
    sim/_year sim/_report sim/_studies/paper sim/_studies sim/_studies/arena
    sim/_secure sim/_conformance sim/_spec sim/_api sim/_cli
""".split()  # noqa: SIM905
LAYERS = ["transformer", "protocol", "agents", "sim"]
SOURCES = [REPO / "errors.py", *(path for name in LAYERS for path in (REPO / name).rglob("*.py"))]


def place_of(path):
    return "errors" if path.parent == REPO else path.parent.relative_to(REPO).as_posix()


def imported(path):
    """Each import anywhere in a file: the path of one of ours, or else the library's name."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]
        elif isinstance(node, ast.ImportFrom):
            target = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                named = target / alias.name if target.is_dir() else target
                yield named / "__init__.py" if named.is_dir() else named.with_suffix(".py")


def imports(path):
    """The same, with the place of each of our files."""
    return [each if isinstance(each, str) else place_of(each) for each in imported(path)]


def test_every_folder_has_its_place_and_is_packaged():
    assert {place_of(path) for path in SOURCES} == set(ORDER)
    packages = tomllib.loads((REPO / "pyproject.toml").read_text())["tool"]["setuptools"][
        "packages"
    ]
    assert set(packages) == {
        "evswarm",
        *("evswarm." + name.replace("/", ".") for name in ORDER[1:]),
    }


def test_imports_go_one_way():
    wrong = [
        f"{path.relative_to(REPO)} imports {name}"
        for path in SOURCES
        for name in imports(path)
        if name == "evswarm" or name in ORDER[ORDER.index(place_of(path)) + 1 :]
    ]
    assert wrong == []
    assert "sim/_world" in imports(REPO / "sim/_cli/roles.py")  # those inside functions count too


def test_no_files_import_each_other():
    """Imports inside functions and under TYPE_CHECKING count too, and so do longer loops."""
    graph = {path: set(imported(path)) & set(SOURCES) for path in SOURCES}
    assert REPO / "sim/_results/notebook.py" in graph[REPO / "sim/_results/result.py"]
    graphlib.TopologicalSorter(graph).prepare()  # It raises CycleError, which lists the loop.


def test_the_tests_mirror_the_source():
    folders = {place_of(path) for path in (REPO / "tests").rglob("test_*.py")}
    mirrored = {"tests/" + name.replace("/_", "/") for name in ORDER}
    assert folders - mirrored == {"tests", "tests/deploy", "tests/examples", "tests/stored"}


def test_the_protocol_does_no_io():
    io = {"asyncio", "socket", "time", "datetime", "os", "pathlib", "random", "aiomqtt", "logging"}
    pure = [path for path in SOURCES if place_of(path).startswith(("transformer", "protocol"))]
    assert not io & {name for path in pure for name in imports(path)}


def test_the_core_of_the_bridge_does_no_io_and_names_no_vendor():
    core = [path for path in SOURCES if place_of(path) == "agents/_bridge"]
    io = {"asyncio", "socket", "time", "os", "pathlib", "random", "logging", "agents/_mqtt"}
    assert core
    assert not io & {name for path in core for name in imports(path)}
    shared = [REPO / "agents/_chargers" / name for name in ("bridge.py", "mqtt_charger.py")]
    vendors = re.compile("openevse|go-?e\\b|ocpp", re.IGNORECASE)
    assert [path.name for path in core + shared if vendors.search(path.read_text())] == []


@pytest.mark.parametrize("rival", BUILT_IN)
def test_a_rival_is_written_on_the_public_interface_alone(rival):
    tree = ast.parse((REPO / f"protocol/_algorithms/{rival.replace('-', '_')}.py").read_text())
    ours = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.level]
    allowed = {*evswarm.__all__, "Floats", *(kind.__name__ for kind in BUILT_IN.values())}
    assert {alias.name for node in ours for alias in node.names} <= allowed
    assert not [node.attr for node in ast.walk(tree) if getattr(node, "attr", "").startswith("_")]


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text()) for path in SOURCES]
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name, times in Counter(names).items() if times > 1] == []


def test_the_public_names_are_listed_and_say_what_they_do():
    assert dir(evswarm) == sorted([*evswarm.__all__, "transformer"])
    for module in (evswarm, evswarm.transformer):
        for name in module.__all__:
            public = getattr(module, name)
            members = [
                member.fget if isinstance(member, property) else member
                for key, member in vars(public).items()
                if not key.startswith("_")
                and (inspect.isfunction(member) or isinstance(member, property))
            ]
            assert [each.__qualname__ for each in (public, *members) if not each.__doc__] == []


def test_the_command_line_starts_without_heavy_imports():
    code = "import sys, evswarm.sim._cli.app, evswarm.sim._api.night; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"amqtt", "pandas", "matplotlib", "plotly", "joblib", "ocpp", "highspy"} & {*loaded}


def test_every_command_has_an_example_and_every_option_a_variable():
    groups = [typer.main.get_command(app)]
    while groups:
        for name, command in groups.pop().commands.items():
            assert "Example: evswarm" in command.help, name
            groups += [command] if hasattr(command, "commands") else []
            for option in command.params:
                if option.param_type_name == "option":
                    flag = option.opts[0].removeprefix("--")
                    assert option.envvar == "EVSWARM_" + flag.upper().replace("-", "_")
