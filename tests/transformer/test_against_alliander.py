"""Our hot spots beside those of Alliander's transformer-thermal-model (IEC 60076-7).

Run as a script, with a scenario file if wanted, this prints the tables of docs/validation.md.
"""

import sys
from dataclasses import asdict, replace
from functools import partial
from math import log

import numpy as np
import pandas as pd
import pytest
from transformer_thermal_model.aging import aging_rate_profile
from transformer_thermal_model.model import Model
from transformer_thermal_model.schemas import InputProfile, UserTransformerSpecifications
from transformer_thermal_model.schemas.thermal_model.initial_state import InitialTopOilTemp
from transformer_thermal_model.transformer import DistributionTransformer, PaperInsulationType

import evswarm
from evswarm.transformer import Transformer, lifetime_years

SLOT_HOURS, INITIAL_OIL_C = 0.5, 75.0

# From their default distribution transformer to ours. Each step keeps those before it.
STEPS = {
    "their defaults": {},
    "no indoor surcharge": {"amb_temp_surcharge": 0},
    "oil rise 55 K": {"top_oil_temp_rise": 55},
    "hot-spot rise 23 K": {"hot_spot_fac": 1},
    "exponents 1 and 2": {"oil_exp_x": 1, "winding_exp_y": 2},
    "oil constant 150 min": {"time_const_oil": 150},
    # Our memory is T/(T + Δt), and theirs exp(−Δt/T).
    "our discretisation": {"time_const_oil": 60 * SLOT_HOURS / log(1 + SLOT_HOURS / 2.5)},
    "no winding lag": {"time_const_windings": 1e-6},
}


def specs_after(last):
    names = list(STEPS)[: list(STEPS).index(last) + 1]
    return {key: value for name in names for key, value in STEPS[name].items()}


def theirs(load_kw, ambient_c, specs, rated_kw=90.0):
    # Their first sample is the initial state, and each later one ends a slot.
    profile = InputProfile.create(
        datetime_index=pd.date_range("2019", periods=len(load_kw) + 1, freq="30min"),
        load_profile=np.r_[0, np.abs(load_kw)],
        ambient_temperature_profile=np.r_[0, ambient_c],
    )
    plate = UserTransformerSpecifications(
        load_loss=5_500, no_load_loss=1_000, nom_load_sec_side=rated_kw, **specs
    )
    start = InitialTopOilTemp(initial_top_oil_temp=INITIAL_OIL_C)
    output = Model(profile, DistributionTransformer(plate), start).run()
    return output.hot_spot_temp_profile.to_numpy()[1:]


@pytest.fixture(scope="module")
def week():
    """A daily cycle with a sudden overload each evening."""
    hours = np.arange(7 * 48) * SLOT_HOURS
    cycle = np.sin(hours * np.pi / 12)
    return 60 + 25 * cycle + 45 * (hours % 24 >= 20), 10 + 5 * cycle


def largest_difference(week, specs, **ours):
    hot_c = Transformer(**ours).hot_spot_c(*week, SLOT_HOURS, INITIAL_OIL_C)
    return np.abs(theirs(*week, specs) - hot_c).max()


def test_the_iec_preset_is_their_distribution_transformer_with_the_standards_rises(week):
    scenario = evswarm.load_scenario({"transformer.preset": "iec-distribution"})
    ours = asdict(scenario.transformer.physics()) | {"loss_ratio": 5.5}  # as on their plate
    assert largest_difference(week, specs_after("hot-spot rise 23 K"), **ours) < 1.5


def test_the_models_agree_once_every_parameter_is_matched(week):
    assert largest_difference(week, {}) > 15
    assert largest_difference(week, specs_after("no winding lag")) < 1e-9


@pytest.mark.parametrize("step", list(STEPS)[1:-3] + list(STEPS)[-2:])
def test_each_step_explains_part_of_the_difference(week, step):
    matched = specs_after("no winding lag")
    undone = {key: value for key, value in matched.items() if key not in STEPS[step]}
    assert largest_difference(week, undone) > 0.1


def test_our_keys_reproduce_their_default_transformer_but_for_its_winding_lag(week):
    keys = {
        "oil_rise_c": 70,
        "oil_exponent": 0.8,
        "hot_spot_rise_c": 27.6,
        "winding_exponent": 0.8,
        "inertia_hours": 2.757,
    }
    assert largest_difference(week, {"time_const_windings": 1e-6}, **keys) < 0.01
    assert largest_difference(week, {}, **keys) < 1


@pytest.mark.parametrize(
    ("law", "paper"),
    [("iec", PaperInsulationType.NORMAL), ("ieee", PaperInsulationType.THERMAL_UPGRADED)],
)
def test_lifetime_agrees_under_the_same_ageing_law(week, law, paper):
    rates = aging_rate_profile(pd.Series(theirs(*week, specs_after("no winding lag"))), paper)
    years = lifetime_years(Transformer(ageing_law=law), *week, SLOT_HOURS)
    assert years == pytest.approx(40 / rates.mean())


def print_tables(path=None):
    from evswarm.sim._year.play import play_year

    scenario = evswarm.load_scenario(path, {"night.slot_minutes": 60 * SLOT_HOURS})
    physics, year = scenario.transformer.physics(), play_year(scenario, "best-response")
    model = partial(theirs, ambient_c=year.inputs.ambient_c, rated_kw=physics.rated_kw)

    def lives(hot_c):
        laws = (replace(physics, ageing_law=law) for law in ("paper", "iec"))
        return " | ".join(f"{40 / np.exp(law.log_ageing(hot_c)).mean():.3g}" for law in laws)

    ours_c = year.with_evs.hot_spot_c
    print("| Model | Mean difference | Largest | Peak | Life, paper's law | Life, IEC law |")
    for name in (*STEPS, "ours"):
        hot_c = model(year.with_evs.load_kw, specs=specs_after(name)) if name in STEPS else ours_c
        mean, largest = (hot_c - ours_c).mean(), np.abs(hot_c - ours_c).max()
        print(f"| {name} | {mean:+.2f} | {largest:.3g} | {hot_c.max():.1f} | {lives(hot_c)} |")
    loaded = {
        "No EVs": year.without_evs,
        "Algorithm 1": year.with_evs,
        "Plug and charge": play_year(scenario, "plug-and-charge").with_evs,
    }
    print("\n| Load | Our peak | Their peak | Our two lives | Their two lives |")
    for name, ours in loaded.items():
        ours_c, hot_c = ours.hot_spot_c, model(ours.load_kw, specs={})
        peaks = f"{ours_c.max():.1f} | {hot_c.max():.1f}"
        print(f"| {name} | {peaks} | {lives(ours_c)} | {lives(hot_c)} |")


if __name__ == "__main__":
    print_tables(*sys.argv[1:])
