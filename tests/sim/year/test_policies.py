import datetime as dt
import runpy

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import evswarm
from evswarm.sim._scenario.clock import NightClock
from evswarm.sim._scenario.conditions import Conditions
from evswarm.sim._scenario.street import street_of, with_grid_defaults
from evswarm.sim._year.compiled import compiled
from evswarm.sim._year.continuous import FeasibleSet
from evswarm.sim._year.play import nights_of, play_year
from evswarm.sim._year.policies import POLICIES, charge_under
from support.plain_model import games
from support.runs import night, starts

DATES = [dt.date(2019, 1, 15), dt.date(2019, 3, 30), dt.date(2019, 7, 4), dt.date(2019, 12, 31)]


def batch(source, dates=(None,), costs=None):
    scenario = with_grid_defaults(evswarm.load_scenario(source))
    clocks = [NightClock.of(scenario.night, date) for date in dates]
    return nights_of(scenario, Conditions(scenario), clocks, costs)


@settings(max_examples=200)
@given(
    games(),
    st.sampled_from(["keep", "random"]),
    st.sampled_from([0, 1.5]),
    st.sampled_from([90, 2]),
)
def test_the_batch_solver_plays_as_the_agents_do(game, ties, delta, rated_kw):
    game["game"] |= {"ties": ties, "delta": delta, "max_rounds": 8}
    game["transformer"]["rated_kw"] = rated_kw
    solved, negotiated = charge_under("best-response", batch(game)), night(game)
    assert solved.starts[0].tolist() == starts(negotiated)
    assert solved.endings == [(negotiated.status, negotiated.rounds)]


PLANTS = [
    {},
    {"ageing_law": "iec", "oil_exponent": 0.8, "winding_exponent": 0.8},
    {"ageing_law": "ieee", "winding_exponent": 0.8, "rated_kw": 40},
    {"rated_kw": 6},
]


@pytest.mark.long
@settings(max_examples=120)
@given(games(), st.sampled_from(PLANTS), st.sampled_from([0, 2]), st.booleans(), st.data())
def test_the_solver_plays_shapes_and_cables_as_the_agents_do(game, plant, tail, street, data):
    for ev in game["fleet"]["evs"]:
        # Less energy leaves time for the taper.
        energy_kwh = ev.pop("slots") * ev["power_kw"] / 2 * data.draw(st.floats(0.3, 0.7))
        share = data.draw(st.sampled_from([0, 0.02, 0.2]))
        ev |= {"energy_kwh": energy_kwh, "taper_kwh": share * energy_kwh}
    game["fleet"]["exact_energy"] = True
    game["transformer"] |= plant
    game["game"] |= {"max_rounds": 8, "network_weight": data.draw(st.sampled_from([0, 0.5, 1]))}
    if street or tail:
        game["game"] |= {"window": "night", "tail_hours": tail}
    if street:
        game["grid"] = {"houses": 4}
    costs = data.draw(st.sampled_from([None, None, evswarm.Costs(private=lambda _, at: at / 50)]))
    solved = charge_under("best-response", batch(game, costs=costs))
    negotiated = night(game, costs=costs)
    assert solved.starts[0].tolist() == starts(negotiated)
    assert solved.endings == [(negotiated.status, negotiated.rounds)]
    for drawn_kw, charge in zip(solved.power_kw[0], negotiated.schedule, strict=True):
        assert drawn_kw == pytest.approx(charge.drawn_kw(len(drawn_kw)))


REAL_CARS = {
    "fleet": {"count": 9, "power_kw": [7.4, 11], "taper_kwh": 3, "plug_in_probability": 0.6},
    "transformer": {"initial_oil_c": "year"},
    "game": {"alpha": 0},
    "grid": {"houses": 6},
}


def test_a_year_on_a_street_keeps_the_load_at_each_outlet():
    year = play_year(evswarm.load_scenario(REAL_CARS), "best-response")
    assert year.outlet_kw.sum(axis=1) == pytest.approx(
        year.with_evs.load_kw - year.without_evs.load_kw
    )
    place = year.dates.index(DATES[0])
    alone = night(REAL_CARS, night__date=DATES[0])
    street = street_of(year.scenario)
    expected_kw = np.zeros((30, len(year.outlets)))
    for charge in alone.schedule:
        phases = 1 if int(charge.id[3:]) % 2 else 3
        outlet = street.cables.outlet(street.houses[charge.id], phases)
        expected_kw[:, year.outlets.index(outlet)] += charge.drawn_kw(30)
    assert year.outlet_kw[year.windows[place]] == pytest.approx(expected_kw)
    assert (
        year.inputs.slots.time_at(year.windows[place, 0])
        == NightClock.of(year.scenario.night, DATES[0]).start_s
    )


@pytest.mark.parametrize("policy", ["gan", "shinwari"])
def test_varying_power_gives_the_exact_energy_and_says_it_ignores_a_taper(policy):
    keys = {"fleet.evs": [{"energy_kwh": 8.3, "power_kw": 11, "taper_kwh": 2}]}
    year = play_year(evswarm.load_scenario(keys), policy)
    assert year.energy_kwh == pytest.approx(8.3)
    assert any("ignores the taper" in warning for warning in year.warnings)


@settings(max_examples=60)
@given(games())
def test_gans_compiled_iterations_are_its_projections(game):
    nights = batch(game)
    solved, feasible = charge_under("gan", nights), FeasibleSet.of(nights)
    power_kw = np.zeros(solved.power_kw.shape)
    step = 1 / (2 * nights.scenario.game.gan_weight * len(game["fleet"]["evs"]))
    for _ in range(solved.endings[0].rounds):
        price = step * (nights.forecast_w / 1000 + power_kw.sum(axis=1))
        power_kw = feasible.nearest(power_kw - price[:, None])
    assert solved.power_kw == pytest.approx(power_kw, abs=1e-7)


def test_a_loop_compiles_where_nothing_can_be_cached(tmp_path, monkeypatch):
    (tmp_path / "loop.py").write_text("def double(x): return 2 * x")
    (tmp_path / "__pycache__").touch()  # a file stops even root from making the folder
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / "__pycache__"))
    assert compiled(runpy.run_path(str(tmp_path / "loop.py"))["double"])(21) == 42
    assert not list(tmp_path.rglob("*.nbi"))


# This network cost is not slot by slot, so it notices any other night or start in its array.
ODD_COSTS = evswarm.Costs(
    network=lambda load_kw: np.abs(load_kw - load_kw.mean() - load_kw.std()) * len(load_kw),
    private=lambda ev_id, start: (start - int(ev_id[-1])) ** 2 / 7,
)


@settings(max_examples=60)
@given(games())
def test_the_batch_solver_heeds_custom_costs_as_the_agents_do(game):
    game["game"] |= {"max_rounds": 8}
    solved = charge_under("best-response", batch(game, costs=ODD_COSTS))
    negotiated = night(game, costs=ODD_COSTS)
    assert solved.starts[0].tolist() == starts(negotiated)
    assert solved.endings == [(negotiated.status, negotiated.rounds)]


@pytest.mark.sampled
@pytest.mark.parametrize("costs", [None, ODD_COSTS])
@pytest.mark.parametrize(
    "keys",
    [
        {"game": {"tail_hours": 9}},
        {"game": {"window": "own", "order": "random"}, "fleet": {"count": 30}},
        {"forecast": {"fsnr_db": 4}, "game": {"order": "start", "initial": "random"}},
    ],
)
def test_nights_solved_together_equal_nights_run_alone(keys, costs):
    keys = keys | {"transformer": {"initial_oil_c": "year"}}
    solved = charge_under("best-response", batch(keys, DATES, costs))
    assert solved.starts.tolist() == [
        starts(night(keys, costs=costs, night__date=date)) for date in DATES
    ]


@pytest.mark.sampled
@pytest.mark.parametrize("policy", POLICIES)
@settings(max_examples=60)
@given(games())
def test_every_policy_fills_each_battery_within_its_stay_and_power(policy, game):
    (power_kw,) = charge_under(policy, batch(game)).power_kw
    for ev, drawn in zip(game["fleet"]["evs"], power_kw, strict=True):
        assert drawn[ev["arrival"] : ev["departure"]].sum() == pytest.approx(
            ev["slots"] * ev["power_kw"]
        )
        assert drawn.sum() == pytest.approx(ev["slots"] * ev["power_kw"])
        assert 0 <= drawn.min() <= drawn.max() <= ev["power_kw"]


VALLEY = {
    "night": {"slots": 4},
    "demand": {"kw": [20, 10, 14, 20]},
    "fleet": {"evs": [{"slots": 1, "power_kw": 4}] * 2},
}


def test_gan_fills_the_valley_to_one_level():
    assert charge_under("gan", batch(VALLEY)).power_kw.sum(axis=1)[0] == pytest.approx(
        [0, 6, 2, 0], abs=0.01
    )


def test_shinwari_fills_holes_in_proportion_and_spreads_the_rest():
    assert charge_under("shinwari", batch(VALLEY)).power_kw.sum(axis=1)[0] == pytest.approx(
        [0, 5, 3, 0]
    )
    shallow = VALLEY | {"demand": {"kw": [20, 16, 20, 20]}}
    assert charge_under("shinwari", batch(shallow)).power_kw.sum(axis=1)[0] == pytest.approx(
        [1, 5, 1, 1]
    )


def test_forecast_noise_has_its_ratio_and_only_the_plan_sees_it():
    flat = {"night": {"slots": 2000, "slot_minutes": 0.5}, "demand": {"kw": [50] * 2000}}
    noisy = batch(flat | {"forecast": {"fsnr_db": 20}, "fleet": {"count": 0}})
    assert np.std(noisy.forecast_w) == pytest.approx(5000, rel=0.05)
    misled, informed = night(forecast__fsnr_db=4), night()
    assert misled.exogenous_kw == informed.exogenous_kw
    assert misled.comparison.agreed.ageing_hours > informed.comparison.agreed.ageing_hours
