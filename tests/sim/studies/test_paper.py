import csv
import datetime as dt
import itertools
import math

import numpy as np
import pytest

import evswarm
from evswarm.sim._batch.batch import Batch
from evswarm.sim._studies.paper.convergence import gaussian
from evswarm.sim._studies.paper.experiment import Experiment
from evswarm.sim._studies.paper.games import evenings
from evswarm.sim._studies.paper.lines import where
from evswarm.sim._studies.registry import PAPER_STUDIES, load_study
from support.tools import REPO

FRANCE = REPO.parent / "shared/data/france-2019.csv"
TABLE_I = {
    "Plug and charge": [1.14, 1.30, 1.70, 2.18],
    "Algorithm 1, night window": [1.09, 1.21, 1.50, 1.86],
    "Gan et al.": [1.09, 1.20, 1.49, 1.84],
    "Shinwari et al.": [1.10, 1.22, 1.50, 1.85],
}


def scenario_on(path):
    columns = {"demand": "load_kw", "ambient": "ambient_c"}
    return evswarm.load_scenario({s: {"file": str(path), "column": c} for s, c in columns.items()})


@pytest.fixture(scope="module")
def days(tmp_path_factory):
    """Four nights with a peak at 19:00. The demand grows by the day, and the price is flat."""
    lines = ["time,load_kw,ambient_c,price"]
    for slot in range(5 * 48):
        time = dt.datetime.fromisoformat("2019-02-01T00:00+01:00") + dt.timedelta(hours=slot / 2)
        load_kw = 60 + slot / 20 + 20 * math.cos(math.tau * (slot - 38) / 48)
        lines.append(f"{time.isoformat()},{load_kw:.3f},5,0.2")
    path = tmp_path_factory.mktemp("paper") / "days.csv"
    path.write_text("\n".join(lines))
    return scenario_on(path)


def run(name, scenario, keys=None, full=False):
    return load_study(name)(evswarm.load_scenario(scenario, keys), full, Batch(1))


def column(rows, name, **cells):
    return [row[name] for row in where(rows, **cells)]


@pytest.mark.skipif(not FRANCE.exists(), reason="needs the French data")
def test_table_one_is_within_six_percent_of_the_paper():
    rows = run("losses", scenario_on(FRANCE)).rows
    for scheme, published in TABLE_I.items():
        assert column(rows, "evs", scheme=scheme) == [5, 10, 20, 30]
        ours = column(rows, "night_losses_ratio", scheme=scheme)
        assert ours == pytest.approx(published, rel=0.06), scheme


def test_the_full_table_has_both_windows_and_sets_each_cell_beside_the_paper(days):
    rows = run("losses", days, full=True).rows
    own = column(rows, "paper_ratio", scheme="Algorithm 1, own window")
    assert own == TABLE_I["Algorithm 1, night window"]
    for row in rows:
        ours = row["paper_ratio"] * (1 + row["difference_percent"] / 100)
        assert ours == pytest.approx(row["night_losses_ratio"])


def test_the_papers_setting_yields_to_the_user_even_at_a_default_value(days):
    keys = {"game.alpha": 1.0, "game.window": "night", "fleet.count": 3}
    given = evswarm.load_scenario(days, keys)
    experiment = Experiment(given, False, {"game.alpha": 0.0}, varied=["fleet.count"])
    assert (experiment.scenario.game.alpha, experiment.scenario.fleet.preset) == (1, "s")
    assert experiment.windows == ["night"]
    said = " ".join(experiment.findings("x", "x", [], [], []).summary)
    assert "game.alpha=1.0 (yours)" in said
    assert "fleet.preset=s," in said
    assert "varies fleet.count" in said
    assert "Synthetic" not in said


def test_convergence_counts_every_night_and_a_round_limit_is_no_success(days):
    rows = run("convergence", days, {"game.max_rounds": 1}).rows
    assert set(column(rows, "probability", case="The data, own window")) == {0}
    assert set(column(rows, "nights", case="Gaussian draws, own window")) == {365}
    assert all(r["converged"] + r["cycle"] + r["round_limit"] == r["nights"] for r in rows)


def test_gaussian_draws_have_the_datas_mean_and_spread_but_not_its_shape(days):
    year = evenings(days, Experiment(days, False).dates())
    sigma_kw, drawn = gaussian(year, 2_000, 1)
    real, fake = (np.array([e.known.exogenous_w for e in each]) / 1000 for each in (year, drawn))
    assert (fake.mean(), fake.std()) == pytest.approx((real.mean(), real.std()), rel=0.02)
    assert sigma_kw == pytest.approx(real.std())
    assert np.ptp(fake.mean(axis=0)) < np.ptp(real.mean(axis=0)) / 10


def test_iterations_are_the_turns_that_the_agents_take(days):
    (row,) = where(run("iterations", days).rows, evs=5)
    keys = {"fleet.preset": "s", "fleet.count": 5, "demand.scale": "lifetime"}
    keys["transformer.initial_oil_c"] = "year"
    nights = [evswarm.load_scenario(days, {**keys, "night.date": f"2019-02-0{n}"}) for n in "1234"]
    turns = [evswarm.run(night, broker="memory").turns for night in nights]
    assert row["iterations_mean"] == pytest.approx(np.mean(turns))


def test_the_potential_falls_by_what_each_mover_saves(days):
    rows = run("potential", days).rows
    assert sum(row["moved"] for row in rows) > 3
    for before, after in itertools.pairwise(rows):
        saved = before[f"cost_{after['ev']}"] - after[f"cost_{after['ev']}"]
        assert before["potential"] - after["potential"] == pytest.approx(saved, abs=1e-6)
        assert (saved > 0) == after["moved"]


def test_the_worst_day_is_the_one_with_most_demand(days):
    rows = run("hot-spot", days).rows
    assert set(column(rows, "date", day="worst")) == {"2019-02-04"}
    bare, agreed, eager = (
        max(column(rows, "hot_spot_c", day="worst", scheme=scheme))
        for scheme in ("No EVs", "Algorithm 1, night window", "Plug and charge")
    )
    assert bare < agreed < eager


def test_noise_shortens_life_except_for_plug_and_charge(days):
    rows = run("lifetime", days, {"forecast.fsnr_db": 2.0}).rows
    assert column(rows, "fsnr_db", scheme="Gan et al.", evs=10) == [None, 2]
    perfect, noisy = column(rows, "lifetime_years", scheme="Gan et al.", evs=10)
    assert noisy < perfect < 40
    assert len(set(column(rows, "lifetime_years", scheme="Plug and charge", evs=10))) == 1


def test_a_better_forecast_gives_a_longer_life(days):
    findings = run("forecast-noise", days)
    years = column(findings.rows, "lifetime_years", scheme="Gan et al.")
    assert years[0] < years[2] < 40
    [gan] = (line for line in findings.figures[0].lines if line.label == "Gan et al.")
    assert gan.low[0] < gan.y[0] < gan.high[0]
    assert years[0] in (gan.low[0], gan.y[0], gan.high[0])  # the first of three seeds
    assert f"[{gan.low[0]:.1f} to {gan.high[0]:.1f} years] at 4 dB" in str(findings)


def test_the_best_power_has_the_longest_life(days):
    findings = run("charging-power", days)
    tried = where(findings.rows, evs=10, fsnr_db=4.0)
    assert [tried[0]["power_kw"], tried[-1]["power_kw"]] == [2.2, 24]
    assert column(tried, "lifetime_years", best=True) == [max(column(tried, "lifetime_years"))]
    assert tried[-1]["best"] is False


def test_alpha_trades_losses_for_ageing_on_one_demand():
    rows = where(run("pareto", None).rows, window="night")
    slow = where(rows, inertia_hours=2.5)
    assert slow[-1]["ageing_ratio"] < slow[0]["ageing_ratio"]
    assert slow[-1]["losses_ratio"] > slow[0]["losses_ratio"] > 1
    fast_losses, slow_losses = column(rows, "losses_ratio", alpha=0)
    assert fast_losses == pytest.approx(slow_losses, rel=1e-4)


def test_cost_only_charging_is_cheapest_and_made_up_prices_say_so(days):
    findings = run("charging-cost", days)
    off_peak = column(findings.rows, "cost_per_night", tariff="two-rate", aim="Cost only")
    assert off_peak == pytest.approx([0.1 * 24 * evs for evs in (2, 5, 10)])
    assert min(column(findings.rows, "above_cheapest")) >= -1e-9
    assert "Synthetic spot" in findings.figures[1].note


def test_a_price_file_replaces_the_synthetic_spot_price(days):
    prices = {"file": days.demand.file, "column": "price", "unit": "EUR/kWh"}
    findings = run("charging-cost", days, {"prices": prices})
    costs = column(findings.rows, "cost_per_night", tariff="spot", evs=5)
    assert costs == pytest.approx([0.2 * 24 * 5] * 5)
    assert "Synthetic" not in " ".join(findings.summary)


@pytest.mark.parametrize("name", sorted(set(PAPER_STUDIES) - {"potential", "pareto"}))
def test_a_study_of_a_year_refuses_one_nights_demand(name):
    with pytest.raises(evswarm.InputError, match=r"demand\.kw"):
        run(name, {"demand": {"kw": [60.0] * 30}})


@pytest.mark.parametrize(
    ("name", "keys", "named"),
    [
        ("lifetime", {"fleet.evs": [{}]}, "fleet.evs"),
        ("iterations", {"protocol.mode": "concurrent"}, "protocol.mode"),
        ("potential", {"fleet.count": 0}, "has none"),
    ],
)
def test_an_unsuitable_scenario_is_refused_by_name(name, keys, named):
    with pytest.raises(evswarm.InputError, match=named):
        run(name, None, keys)


def test_the_command_writes_a_table_and_figures_that_say_synthetic(tmp_path):
    from evswarm.sim._cli.study import study

    study("potential", jobs=1, out=tmp_path)
    with (tmp_path / "potential.csv").open() as file:
        assert next(csv.DictReader(file))["ev"] == "ev-1"
    assert "Synthetic" in (tmp_path / "costs.svg").read_text()


@pytest.fixture
def log(tmp_path):
    """A crowd on the first night, which has the least demand, and one EV that cannot finish."""
    rows = ["2019-02-01 18:00,2019-02-02 07:00,20"] * 15 + ["2019-02-04 18:00,2019-02-04 19:00,13"]
    (path := tmp_path / "log.csv").write_text("\n".join(["arrival,departure,kWh", *rows]))
    return str(path)


def test_the_worst_day_counts_the_evs_and_the_logs_warnings_are_passed_on(days, log):
    findings = run("hot-spot", days, {"fleet.file": log})
    assert set(column(findings.rows, "date", day="worst")) == {"2019-02-01"}
    assert any(s.startswith("Warning: ") and "10.0 kWh unmet" in s for s in findings.summary)


def test_a_study_names_the_energy_that_rounding_adds_and_the_keys_that_it_ignores(days):
    car = {"energy_kwh": 1, "power_kw": 3}
    keys = {"fleet.evs": [car], "network.loss": 0.5, "transformer.limit_kw": 99}
    said = " ".join(run("hot-spot", days, keys).summary)
    assert "whole slots adds 2.0 kWh, or 50.0%" in said
    assert "this study ignores transformer.limit_kw, network.loss." in said
    assert "Warning: this study" not in " ".join(run("hot-spot", days).summary)


@pytest.mark.parametrize("scale", [None, "none", 52.0])
def test_only_a_rescaling_that_was_not_asked_for_is_warned_of(days, scale):
    given = evswarm.load_scenario(days, {"demand.scale": scale})
    summary = (
        Experiment(given, False, {"demand.scale": 52.0}).findings("x", "x", [], [], []).summary
    )
    warning = (
        "Warning: the study rescaled your demand from its own mean of 66.0 kW to 52.0 kW;"
        ' set demand.scale = "none" to keep it.'
    )
    assert [line for line in summary if "rescaled" in line] == ([] if scale else [warning])


def test_losses_are_compared_with_the_paper_only_in_its_setting(days, log):
    assert "largest difference" in str(run("losses", days, {"demand.scale": 52}).summary)
    for keys in ({"demand.scale": "none"}, {"fleet.file": log}, {"fleet.power_kw": 7}):
        findings = run("losses", days, keys)
        assert "largest difference" not in str(findings.summary)
        assert "paper_ratio" not in findings.rows[0]
