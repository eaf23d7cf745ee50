"""Sweeps in which time passes."""

import pytest

import evswarm
from support.simulations import simulated

FEW = {"fleet.count": 3}


def test_each_row_is_a_simulation():
    limits_kw = [78, 200]
    swept = evswarm.sweep(
        FEW, vary={"transformer.limit_kw": limits_kw}, seeds=1, days=2, algorithm="llf", jobs=1
    )
    for row, limit_kw in zip(swept.rows, limits_kw, strict=True):
        alone = simulated(FEW, "llf", "memory", 2, transformer__limit_kw=limit_kw)
        assert (row["unmet_kwh"], row["ip_bytes"]) == (alone.unmet_kwh, alone.signalling.ip_bytes)
        assert (row["ageing_hours"], row["sessions"]) == (alone.outcome.ageing_hours, 6)
    assert "llf leaves" in swept.rows[0]["warning"]
    assert any("In 1 some energy is unmet" in sentence for sentence in swept.summary)
    assert "unmet_kwh" in [figure.name for figure in swept.figures]


@pytest.mark.long
def test_the_command_needs_no_broker(processes, tmp_path):
    options = ["--simulate", "--broker=none", "--vary=live.replan=all,newcomers", "--seeds=2"]
    printed = processes.evswarm("sweep", *options, "--out=out").finish().stdout
    assert "4 of 4 runs ended with every EV in agreement" in printed
    assert "ignores" not in printed
    header = (tmp_path / "out" / "sweep.csv").read_text().splitlines()[0].split(",")
    assert "replans" in header
    assert "ip_bytes" not in header


def test_a_night_that_is_planned_once_needs_a_broker():
    with pytest.raises(evswarm.InputError, match="broker 'none'"):
        evswarm.sweep(FEW, broker="none")
