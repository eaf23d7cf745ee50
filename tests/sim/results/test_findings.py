import csv
import io
from xml.etree import ElementTree

import numpy as np
import pytest

import evswarm
from evswarm.sim._plots.figure import Axis, Figure, Line
from evswarm.sim._report.files import write_findings
from evswarm.sim._results.findings import Findings
from evswarm.sim._results.table import to_csv
from evswarm.sim._store.folder import open_folder
from evswarm.sim._studies.intervals import estimate, mean_line

ODD = r"_$\oops{$ <b>&"


def test_text_stays_text_in_a_spreadsheet_and_numbers_stay_numbers():
    cells = ["=1+1", " @x", "-a", "+1", "a\r=b", -1.5, np.int64(-2), float("nan"), "plain"]
    header, row = csv.reader(io.StringIO(to_csv([{f"={n}": c for n, c in enumerate(cells)}])))
    assert header[0] == "'=0"
    assert row == ["'=1+1", "' @x", "'-a", "'+1", "a\r=b", "-1.5", "-2", "", "plain"]


def test_intervals_follow_students_t():
    assert estimate([1.0, 2.0, 3.0]).high == pytest.approx(2 + 4.3027 / 3**0.5, rel=1e-4)
    line = mean_line("", [(2, 5), (1, None), (3, 1), (3, 1)])
    assert (line.x, line.y, line.low) == ([1, 2, 3], [None, 5, 1], [None, None, 1])


def test_findings_keep_labels_as_text_and_an_earlier_result(tmp_path):
    line = Line(label=ODD, x=[1, 2, 3], y=[1, float("inf"), 1_000])
    axis = Axis(label="Load", unit="kW", log=True)
    figure = Figure(name="load", title=ODD, x=axis, y=axis, lines=[line])
    findings = Findings(name="t", title="T", rows=[{"n": np.int64(1)}], figures=[figure])
    for _ in range(2):
        with open_folder(tmp_path) as folder:
            write_findings(folder, findings, evswarm.load_scenario())
    texts = list(ElementTree.parse(tmp_path / "load.svg").getroot().itertext())
    assert texts.count(ODD) == 2
    assert {"Load (kW)", "1k"} <= set(texts)
    assert (tmp_path / "load.png").read_bytes() == (tmp_path / "earlier-1/load.png").read_bytes()
    assert Findings.model_validate_json((tmp_path / "findings.json").read_text()) == findings
