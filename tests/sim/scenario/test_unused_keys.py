"""A key that is set and not used gives a warning, in every command."""

import pytest

import evswarm
from evswarm.sim._scenario.algorithms import BUILT_IN, resolve
from evswarm.sim._scenario.unused_keys import Usage, unused_key_warnings
from support.runs import night

FEW = {"fleet.count": 2}


def ignored(result):
    return [warning for warning in result.warnings if " ignores " in warning]


@pytest.mark.parametrize(
    ("keys", "policy", "warnings"),
    [
        ({"network.loss": 1}, None, ["a year without a broker ignores network.loss"]),
        ({"game.alpha": 0}, "gan", ["gan ignores game.alpha"]),
        ({"game.gan_weight": 2}, "shinwari", ["shinwari ignores game.gan_weight"]),
        ({"game.gan_weight": 2}, "gan", []),
        ({"forecast.fsnr_db": 9}, "plug-and-charge", ["plug-and-charge ignores forecast.fsnr_db"]),
        (
            {"transformer.initial_oil_c": 40, "live.time_scale": 2},
            None,
            ["a year without a broker ignores transformer.initial_oil_c, live.time_scale"],
        ),
        ({"transformer.initial_oil_c": "year", "protocol.mode": "unicast"}, None, []),
    ],
)
def test_a_year_names_what_it_ignores(keys, policy, warnings):
    assert ignored(evswarm.year(FEW | keys, policy=policy)) == warnings


@pytest.mark.parametrize(
    ("keys", "algorithm", "warnings"),
    [
        ({"live.horizon_hours": 12}, None, ["a single night ignores live.horizon_hours"]),
        ({"transformer.limit_kw": 500}, None, ["best-response ignores transformer.limit_kw"]),
        ({"transformer.limit_kw": 500}, "central", ["central ignores transformer.limit_kw"]),
        ({"transformer.limit_kw": 500, "network.delay_ms": 5}, "llf", []),
    ],
)
def test_a_night_names_what_it_ignores(keys, algorithm, warnings):
    assert ignored(night(FEW | keys, algorithm=algorithm)) == warnings


def test_capacity_names_a_key_only_if_none_of_its_policies_reads_it():
    def told(*policies):
        return str(evswarm.capacity({"game.alpha": 0}, policy=[*policies], most_evs=1, jobs=1))

    assert "ignores" not in told("best-response", "shinwari")
    assert "shinwari ignores game.alpha" in told("plug-and-charge", "shinwari")


@pytest.mark.parametrize("algorithm", [None, "gan"])
def test_the_defaults_that_a_run_saves_do_not_count_as_set(algorithm, tmp_path):
    evswarm.run(FEW, broker="memory", algorithm=algorithm, out=tmp_path)
    saved = evswarm.load_scenario(tmp_path / "scenario.toml")
    for name in (None, *BUILT_IN):
        assert unused_key_warnings(saved, resolve(name), Usage("a command")) == []


def test_a_command_says_which_tables_and_keys_it_reads():
    keys = {"live.horizon_hours": 6, "live.time_scale": 9, "protocol.qos": 0}
    scenario = evswarm.load_scenario(keys | {"fleet.evs": [{"network": {"loss": 0.5}}]})
    usage = Usage("a command", ("protocol", "live.horizon_hours"))
    assert unused_key_warnings(scenario, resolve(None), usage) == [
        "a command ignores live.time_scale, fleet.evs.network"
    ]
