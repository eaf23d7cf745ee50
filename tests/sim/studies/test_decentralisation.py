import csv
import itertools

import numpy as np
import pytest

import evswarm
from evswarm.protocol._algorithms.best_response.game import Game
from evswarm.protocol._need import Need
from evswarm.protocol._wire.rules import Plant, Rules
from evswarm.sim._batch.batch import Batch
from evswarm.sim._studies import decentralisation
from evswarm.sim._studies.optimum import network_cost, optimum
from evswarm.sim._studies.small_games import SmallGame, exhaustive, non_atomic

VALLEY = (0.4, 0.3, 0.1, 0.0, 0.0, 0.1, 0.3, 0.4)


@pytest.fixture(autouse=True)
def _tiny(monkeypatch):
    monkeypatch.setattr(decentralisation, "_QUICK", decentralisation._Effort(4, (3,), 1, 20.0))


@pytest.mark.parametrize(
    ("slots", "evs", "night", "own"), [(8, 4, 1 / 5, 3 / 7), (10, 4, 0, 0), (10, 5, 1 / 6, 3 / 8)]
)
def test_pod_of_evs_that_charge_for_two_slots(slots, evs, night, own):
    games = (SmallGame((0.0,) * slots, 2, window) for window in ("night", "own"))
    assert [exhaustive(game, evs).pod for game in games] == pytest.approx([night, own])


@pytest.mark.parametrize("window", ["night", "own"])
def test_counting_takers_agrees_with_trying_every_labelled_profile(window):
    def cost(starts, who):
        slots = range(starts[who], starts[who] + 3) if window == "own" else range(8)
        return sum((VALLEY[t] + sum(s <= t < s + 3 for s in starts) / 3) ** 2 for t in slots)

    def stable(starts):
        return all(
            cost((*starts[:who], other, *starts[who + 1 :]), who) > cost(starts, who) - 1e-12
            for who, other in itertools.product(range(3), range(6))
        )

    means = {
        starts: sum(cost(starts, who) for who in range(3)) / 3
        for starts in itertools.product(range(6), repeat=3)
    }
    expected = min(means.values()), max(means[starts] for starts in means if stable(starts))
    assert exhaustive(SmallGame(VALLEY, 3, window), 3) == pytest.approx(expected)


def test_a_continuum_fills_the_valley():
    found = non_atomic(SmallGame(VALLEY, 2, "night"))
    assert found == pytest.approx([8 * ((sum(VALLEY) + 2) / 8) ** 2] * 2)


def test_a_continuum_that_pays_for_its_own_slots_misses_the_optimum():
    # Equilibrium levels both slots at 3/4. The optimum has 3x² = (3/2 − x)(7/2 − 3x), so x = 21/32.
    game, x = SmallGame((0.0, 0.5), 1, "own"), 21 / 32
    assert non_atomic(game) == pytest.approx((x**3 + (1 - x) * (1.5 - x) ** 2, 0.75**2))
    assert exhaustive(game, 1_000).pod == pytest.approx(non_atomic(game).pod, abs=0.005)


def random_night(seed, alpha, **plant):
    rng, slots, tail = np.random.default_rng(seed), 8, seed % 2 * 2
    rules = Rules(
        alpha=alpha,
        seed=0,
        slots=slots,
        slot_minutes=30.0,
        initial_oil_c=60.0,
        plant=Plant(**{"rated_kw": 20.0} | plant),
        ambient_c=rng.uniform(-10, 30, slots + tail).tolist(),
        tail_kw=[15.0] * tail,
    )
    powers_w = rng.choice([3_000, 3_700, 7_400], 3) if seed % 3 else [3_000] * 3
    needs = [
        Need(int(rng.integers(3)), int(rng.integers(6, 9)), int(rng.integers(1, 4)), int(watts))
        for watts in powers_w
    ]
    needs.append(needs[0])
    demand_kw = rng.uniform(-8, 16, slots)
    loads_kw = []
    for starts in itertools.product(*(need.starts for need in needs)):
        loads_kw.append(demand_kw.copy())
        for need, start in zip(needs, starts, strict=True):
            loads_kw[-1][start : start + need.slots] += need.power_w / 1000
    return Game.of(rules), demand_kw, needs, loads_kw


@pytest.mark.sampled
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("alpha", "plant"),
    [
        (0.0, {}),
        (1.0, {}),
        (0.3, {"inertia_hours": 0.0}),
        (1.0, {"ageing_law": "ieee", "oil_exponent": 0.8, "winding_exponent": 0.8}),
        (1.0, {"ageing_law": "iec", "rated_kw": 12.0}),
    ],
)
def test_the_bound_meets_the_brute_force_optimum_from_below(seed, alpha, plant):
    game, demand_kw, needs, loads_kw = random_night(seed, alpha, **plant)
    least = min(network_cost(game, load_kw) for load_kw in loads_kw)
    found = optimum(game, demand_kw, needs, loads_kw[0], 20)
    assert found.exact
    assert found.bound <= least * (1 + 1e-8)
    assert found == pytest.approx((least, least), rel=1e-6)


def test_with_no_time_nothing_is_called_exact():
    game, demand_kw, needs, loads_kw = random_night(0, 1.0)
    assert not optimum(game, demand_kw, needs, loads_kw[0], 0).exact


@pytest.mark.parametrize(
    ("plant", "key"), [({"oil_exponent": 0.4}, "oil_exponent"), ({"rated_kw": 0.5}, "rated_kw")]
)
def test_a_night_with_no_valid_bound_is_refused(plant, key):
    game, demand_kw, needs, loads_kw = random_night(0, 1.0, **plant)
    with pytest.raises(evswarm.InputError, match=key):
        optimum(game, demand_kw, needs, loads_kw[0], 1)


def test_the_study_says_how_each_figure_was_found(tmp_path):
    from evswarm.sim._cli.study import study

    study("decentralisation", jobs=1, out=tmp_path)
    with (tmp_path / "decentralisation.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["method"] for row in rows} == {"exhaustive", "non-atomic", "exact optimum"}
    for row in rows[-2:]:
        assert float(row["cost_without_evs"]) < float(row["optimum"]) <= float(row["cost"])
    assert (tmp_path / "pod-own.svg").exists()


def test_a_listed_fleet_is_played_as_it_is():
    scenario = evswarm.load_scenario({"fleet": {"evs": [{"slots": 4}]}})
    fleets = [
        r for r in decentralisation.study(scenario, False, Batch(1)).rows if r["game"] == "fleet"
    ]
    assert [row["evs"] for row in fleets] == [1, 1]
    assert [row["gap_at_most"] for row in fleets] == pytest.approx([0, 0], abs=1e-9)


def test_it_names_the_energy_that_rounding_adds_and_the_keys_that_it_ignores():
    keys = {"fleet.evs": [{"energy_kwh": 1}], "network.loss": 0.5, "game.gan_weight": 2}
    said = " ".join(decentralisation.study(evswarm.load_scenario(keys), False, Batch(1)).summary)
    assert "over all 2 fleets, rounding each charge up to whole slots adds 1.0 kWh" in said
    assert "this study ignores game.gan_weight, network.loss." in said
