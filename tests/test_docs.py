"""The examples run, and the docs keep up with the code."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import evswarm
from evswarm.sim._scenario.key_errors import dotted_keys

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *ROOT.glob("examples/*/README.md"), *ROOT.glob("docs/**/*.md")]


def each(name, paths):
    return pytest.mark.parametrize(name, sorted(paths), ids=lambda path: path.name)


def text_of(path):
    return path.read_text(encoding="utf-8")


def run_python(*arguments, cwd):
    done = subprocess.run([sys.executable, *arguments], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each("scenario", ROOT.glob("examples/*.toml"))
def test_example_scenario_runs(scenario):
    result = evswarm.run(scenario, broker="memory")
    assert result.status == "converged"
    assert result.schedule


@pytest.mark.sampled
@each("script", ROOT.glob("examples/*.py"))
def test_example_script_runs(script, tmp_path):
    run_python(script, cwd=tmp_path)


@pytest.mark.sampled
@each("page", [page for page in PAGES if "```python" in text_of(page)])
def test_python_in_the_docs_runs(page, tmp_path):
    for code in re.findall(r"```python\n(.*?)```", text_of(page), re.DOTALL):
        run_python("-c", code, cwd=tmp_path)


def test_every_scenario_key_is_documented():
    docs = "".join(map(text_of, PAGES))
    keys = set(dotted_keys(evswarm.Scenario))
    sections = {key.rpartition(".")[0] for key in keys}
    assert [key for key in sorted(keys - sections) if f"`{key}`" not in docs] == []


def test_every_result_field_is_documented():
    page = text_of(ROOT / "docs/outputs.md")
    assert [name for name in evswarm.Result.model_fields if f"`{name}`" not in page] == []


def test_every_field_of_a_simulation_is_documented():
    page, fields = text_of(ROOT / "docs/simulate.md"), evswarm.SimulationResult.model_fields
    assert [name for name in fields if f"`{name}`" not in page] == []


@each("page", PAGES)
def test_relative_links_resolve(page):
    for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", text_of(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
