import csv
import datetime as dt
from types import SimpleNamespace

import numpy as np
import pytest

import evswarm
from evswarm.sim._batch.batch import Batch
from evswarm.sim._cli import study as command
from evswarm.sim._plots import drawing
from evswarm.sim._report.study import findings_page
from evswarm.sim._results.findings import Findings
from evswarm.sim._scenario.night import prepare
from evswarm.sim._studies.arena import advice, contest, setups, study
from evswarm.sim._studies.arena.candidates import Candidate, candidates_of
from evswarm.sim._studies.arena.costs import added_costs, excess_percent
from evswarm.sim._studies.arena.disclosure import disclosure_of
from evswarm.sim._studies.arena.standings import Score, Standing
from evswarm.sim._studies.arena.trial import Milestone, PlayedTrial, Spent, play_trial, truth_of
from evswarm.sim._studies.arena.wording import reach_text
from support.algorithms import Breaks, Price

# The flattest load is 20, 16, 16, 20. At full power the best is 20, 18, 14, 20.
PAIR = {
    "night.slots": 4,
    "demand.kw": [20, 10, 14, 20],
    "transformer.rated_kw": 20,
    "fleet.evs": [{"slots": 1, "power_kw": 4}, {"slots": 1, "power_kw": 4, "arrival": 1}],
    "network.delay_ms": 100,
}


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(setups, "_QUICK", setups._Extent(2, (0.2,), (10,), (4,)))


def candidate(name, scenario, aim="losses"):
    everyone = candidates_of(scenario, [name], tail_hours=9)
    return next(each for each in everyone if each.name == name and each.aim in (aim, None))


def trial(name, keys=PAIR, **own):
    scenario = evswarm.load_scenario(keys)
    return play_trial(own, 9, (scenario, candidate(name, scenario)))


def table(findings, name):
    (exhibit,) = [each for each in findings.exhibits if each.name == name]
    return [dict(zip(exhibit.header, row, strict=True)) for row in exhibit.rows]


@pytest.mark.parametrize("name", ["paper", "waves", "admm", "central"])
def test_a_trial_spends_what_the_same_run_reports(name):
    scenario = evswarm.load_scenario({"fleet.count": 5, "network.preset": "plc"})
    plays = candidate(name, scenario)
    result = evswarm.run(
        evswarm.load_scenario(scenario, plays.keys),
        algorithm=None if plays.aim else name,
        broker="memory",
    )
    played, compared = play_trial({}, 9, (scenario, plays)), result.comparison
    assert (played.spent.ip_bytes, played.rounds) == (result.signalling.ip_bytes, result.rounds)
    assert played.spent.seconds > result.negotiation_seconds  # by joining and the commit
    added_kwh = compared.agreed.losses_kwh - compared.no_evs.losses_kwh
    assert played.final["losses"] == pytest.approx(added_kwh)
    first_kwh = compared.plug_and_charge.losses_kwh - compared.no_evs.losses_kwh
    assert played.milestones["losses"][0].cost == pytest.approx(first_kwh)


def test_a_milestone_is_what_a_run_stopped_there_spends():
    keys = {"fleet.count": 5, "fleet.power_kw": 7.4, "network.delay_ms": 100}
    third = trial("admm", keys).milestones["losses"][3]
    stopped = trial("admm", keys | {"game.max_rounds": 3})
    assert stopped.final["losses"] == third.cost
    # Joining, each round and the commit take a round trip each.
    assert third.spent.seconds == pytest.approx(stopped.spent.seconds) == pytest.approx(1.0)
    assert third.spent.ip_bytes == pytest.approx(stopped.spent.ip_bytes, rel=0.01)


def test_ageing_counts_the_hours_after_the_night_and_the_true_demand():
    scenario = evswarm.load_scenario(PAIR | {"forecast.fsnr_db": 0})
    late_kw = np.array([[0, 0, 0, 8.0]])
    physics, demand_kw = scenario.transformer.physics(), np.array([20, 10, 14, 20] + [20] * 18)
    loads_kw = np.array([demand_kw, demand_kw + np.pad(late_kw[0], (0, 18))])
    without, with_evs = np.exp(physics.log_ageing(physics.hot_spot_c(loads_kw, 20, 0.5, 75)))
    ageing = added_costs(truth_of(scenario, 9), late_kw)["ageing"]
    assert ageing == pytest.approx([0.5 * (with_evs - without).sum()])
    assert ageing > added_costs(truth_of(scenario, 0), late_kw)["ageing"]


def test_an_excess_has_the_right_sign_where_evs_lower_the_cost():
    assert [excess_percent(*pair) for pair in ((-9, -10), (11, 10), (0, 0))] == [10, 10, 0]


class Presumes(evswarm.Algorithm):
    """The flattest load, but ev-2 has not arrived in slot 0."""

    def coordinate(self, transformer):
        yield None
        return transformer.assign({ev_id: [2, 2, 0, 0] for ev_id in transformer.ev_ids})

    def respond(self, ev, signal):
        return ev.answer()


def test_a_schedule_that_leaves_a_need_unmet_counts_for_nothing():
    played = trial("presumes", presumes=Presumes())
    assert (played.agreed, played.milestones, played.final) == (False, {}, {})


def test_modulating_and_pausing_are_read_from_the_profiles():
    class Pauses(Price):
        def respond(self, ev, signal):
            return [3, 0, 3, 0]

    keys = PAIR | {"fleet.evs": [{"slots": 2}]}
    played = [trial("unicast"), trial("central"), trial("pauses", keys, pauses=Pauses())]
    assert [(each.modulating_evs, each.pausing_evs) for each in played][::2] == [(0, 0), (0, 1)]
    assert played[1].modulating_evs > 0


def test_disclosure_is_read_from_the_messages():
    class Discreet(Presumes):
        def coordinate(self, transformer):
            yield None

    class Tells(Discreet):
        def respond(self, ev, signal):
            return ev.answer(data="x" * ev.departure)

    scenario, own = evswarm.load_scenario(PAIR), {"discreet": Discreet(), "tells": Tells()}
    told = {n: disclosure_of(own, (scenario, candidate(n, scenario))) for n in (*own, "central")}
    assert told == {"discreet": (2, 2, 0), "tells": (2, 2, 2), "central": (2, 2, 2)}


def test_a_month_counts_only_the_evs_own_connection():
    # With one EV, each message crosses its connection once and the transformer's once.
    alone = trial("gan", PAIR | {"fleet.evs": [{"slots": 1}]})
    assert alone.monthly_mb == pytest.approx(30 * alone.spent.ip_bytes / 2 / 1e6, rel=0.03)
    assert alone.monthly_tls_mb > alone.monthly_mb


def standing(name, *nights):
    """Each night is its final cost, against a best of 100, and the bytes that it took."""
    trials = [
        PlayedTrial.model_construct(
            final={"losses": cost},
            milestones={"losses": [Milestone(cost, Spent(size, 1))]},
            spent=Spent(size, 1),
        )
        for cost, size in nights
    ]
    return Standing(Candidate(name, None, {}), [Score(each, "losses", 100) for each in trials])


def test_the_advice_is_the_best_of_the_leanest_that_always_get_there():
    erratic, poor = standing("erratic", (100, 10), (102, 10)), standing("poor", (105, 1), (105, 1))
    lean, better = standing("lean", *[(100.9, 100)] * 2), standing("better", *[(100.5, 104)] * 2)
    costly = standing("costly", *[(100, 200)] * 2)
    assert advice.recommended([erratic, poor, lean, better, costly]) is better
    assert advice.recommended([erratic, poor, lean, costly]) is lean
    assert advice.recommended([poor, erratic]) is erratic
    strays = standing("strays", (100, 1), (100, 1))
    strays.trials[0].final["losses"] = 150
    assert advice.recommended([strays, costly]) is costly
    assert [reach_text(each, 1) for each in (erratic, poor, lean)] == [
        "never on 1 of 2 nights",
        "never",
        "0.1 kB, 1 s",
    ]


def test_the_findings_lead_with_the_advice_and_say_where_the_paper_loses():
    findings = study(
        evswarm.load_scenario(PAIR | {"game.beta": 1}), False, Batch(1), [Presumes, "gan"]
    )
    assert findings.summary[0].startswith("On your link, use central for losses")
    assert "if chargers cannot modulate, none gets there" in findings.summary[1]
    assert findings.summary[2].startswith("For losses, the paper's algorithm loses on quality")
    rows = {row["Algorithm"]: row for row in table(findings, "on-your-link")[:8]}
    # (18² + 14² − 2·16²) / (2·16² − 10² − 14²)
    assert (rows["paper"]["Within 1%"], rows["paper"]["Ends above the best"]) == ("never", "3.7%")
    assert rows["presumes"]["Ends above the best"] == "no result"
    warnings = "".join(line for line in findings.summary if line.startswith("Warning"))
    for words in ("sets game.beta", "fleet sizes are left out", "6 of 6 runs of presumes"):
        assert words in warnings
    sections = [section.id for section in findings_page(findings).sections]
    assert sections[:3] == [
        "figure-losses-by-bytes",
        "figure-ageing-by-bytes",
        "exhibit-on-your-link",
    ]


def test_without_a_link_or_a_date_it_plays_every_preset_on_nights_across_the_year():
    programme = setups.programme_of(evswarm.load_scenario({"network.broadcast": "once"}), True)
    networks = {link.link: link.nights[0].network for link in programme.links}
    assert {name for name, keys in networks.items() if keys.shared} == {"lte-m", "nb-iot", "plc"}
    assert networks["plc"].broadcast == "once"
    assert [night.night.date.month for night in programme.usual.nights] == list(range(1, 13))
    dated = setups.programme_of(evswarm.load_scenario({"night.date": dt.date(2019, 3, 1)}), False)
    assert [(night.night.date.month, night.seed) for night in dated.usual.nights] == [
        (3, 1),
        (3, 2),
    ]


class Gan(Price):
    name = "gan"


@pytest.mark.parametrize(
    ("keys", "algorithms", "cause"),
    [
        ({"fleet.count": 0}, [], "no night has an EV"),
        ({"transformer.transformer_ohm": 0, "transformer.line_ohm": 0}, [], "compares losses"),
        (PAIR, [Gan], "two algorithms are called gan"),
        (PAIR, [Price, Price], "two algorithms are called price"),
    ],
)
def test_what_cannot_be_compared_is_refused(keys, algorithms, cause):
    with pytest.raises(evswarm.InputError, match=cause):
        study(evswarm.load_scenario(keys), False, Batch(1), algorithms)


def test_a_failing_algorithm_stops_the_arena_and_names_the_night():
    with pytest.raises(evswarm.AlgorithmError, match="with seed 1: price failed at EV ev-2"):
        study(evswarm.load_scenario(PAIR), False, Batch(1), [Breaks])


@pytest.mark.long
def test_the_command_resumes_with_the_same_algorithms_and_no_others(tmp_path, monkeypatch):
    played, stop_after = [], [5]

    def counted(own, tail_hours, task) -> PlayedTrial:
        if len(played) in stop_after:
            raise KeyboardInterrupt
        played.append(task)
        return play_trial(own, tail_hours, task)

    def arena(*algorithms, name="arena"):
        settings = ["fleet.count=2", "network.preset=plc", "transformer.initial_oil_c=50"]
        command.study(name, settings=settings, algorithm=list(algorithms), jobs=1, out=tmp_path)

    monkeypatch.setattr(contest, "play_trial", counted)
    monkeypatch.setattr(drawing, "draw", lambda *_: None)
    with pytest.raises(KeyboardInterrupt):
        arena("support.algorithms:Price")
    with pytest.raises(evswarm.InputError, match="choose another"):
        arena()
    with pytest.raises(evswarm.InputError, match="is for the arena"):
        arena("support.algorithms:Price", name="signalling")
    stop_after.clear()
    arena("support.algorithms:Price")
    with (tmp_path / "arena.csv").open() as file:
        assert len(list(csv.DictReader(file))) == 2 * len(played)  # a row for each cost
    findings = Findings.model_validate_json((tmp_path / "findings.json").read_text())
    assert findings.custom_code == ["algorithm support.algorithms:Price"]
    (own,) = [line for line in findings.summary if line.startswith("Your price, on ")]
    assert "Losses: it ends" in own
    assert table(findings, "beside")[-1]["Algorithm"] == "price"


def test_a_named_preset_is_the_same_medium_as_among_all_four():
    (link,) = setups.programme_of(evswarm.load_scenario({"network.preset": "plc"}), False).links
    assert (link.link, link.nights[0].network.shared) == ("plc", True)


def test_an_evs_own_link_is_named_as_such_and_loses_messages_too():
    evs = [{"network": {"preset": "nb-iot"}}, {}]
    programme = setups.programme_of(evswarm.load_scenario({"fleet.evs": evs}), False)
    assert [link.link for link in programme.links] == ["your links"]
    lossiest = prepare(programme.varying("loss")[-1].nights[0])
    assert [ev.link.loss for ev in lossiest.vehicles] == [0.2, 0.2]


def test_a_night_that_costs_next_to_nothing_is_judged_by_the_mean_night():
    trial = SimpleNamespace(milestones={"ageing": [(0.15, "spent")]})
    assert Score(trial, "ageing", 0.1).to_come_within(1) is None
    assert Score(trial, "ageing", 0.1, mean_best=14).to_come_within(1) == "spent"


def test_a_users_algorithm_sees_the_tail_by_which_it_is_judged():
    class Looks(evswarm.Algorithm):
        def coordinate(self, transformer):
            assert len(transformer.tail_kw) == len(transformer.tail_ambient_c) == 18
            yield None

        def respond(self, ev, signal):
            return ev.nearest_feasible(ev.max_kw)

    scenario = evswarm.load_scenario({"fleet.count": 2})
    candidate = candidates_of(scenario, ["looks"], 9)[-1]
    assert play_trial({"looks": Looks()}, 9, (scenario, candidate)).agreed
