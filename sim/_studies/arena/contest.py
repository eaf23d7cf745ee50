"""Plays every trial, and draws up the findings."""

from collections import Counter
from collections.abc import Sequence
from functools import partial
from statistics import fmean

from ..._batch.batch import Batch
from ..._caveats import is_about
from ..._results.findings import Findings
from ..._results.wording import closing_notes, counted, synthetic_note
from ..._scenario.algorithms import Choice, ResolvedAlgorithm
from ..._scenario.night import Night
from ..._scenario.scenario import Scenario
from ..samples import sample_schedule
from .advice import data_plan, headline, placing, recommendation, under_stress
from .candidates import candidates_of, lean_protocol, own_algorithms
from .costs import COSTS
from .disclosure import disclosure_of
from .figures import arena_figures
from .setups import Programme, programme_of
from .standings import PlannedTrial, Standings
from .tables import arena_rows, arena_tables
from .trial import PlayedTrial, play_trial, truth_of
from .verdict import verdict_on_the_paper
from .wording import listed


def study(
    scenario: Scenario,
    full: bool,
    batch: Batch,
    algorithms: Sequence[Choice | ResolvedAlgorithm] = (),
) -> Findings:
    """Compare best response, its rivals and these algorithms. Raises `InputError`."""
    own, programme = own_algorithms(algorithms), programme_of(scenario, full)
    candidates = candidates_of(scenario, list(own), programme.tail_hours)
    truths = [truth_of(night, programme.tail_hours) for night in programme.usual.nights]
    plans = [
        PlannedTrial(setup, night, candidate)
        for setup in programme.setups
        for night in range(len(setup.nights))
        for candidate in candidates
        # Under loss and with other fleets only losses are shown, which all can aim at.
        if candidate.aim != "ageing" or setup.varied in ("link", "forecast")
    ]
    first = programme.usual.nights[0]
    trials = batch.play(
        partial(play_trial, own, programme.tail_hours),
        [(plan.setup.nights[plan.night], plan.candidate) for plan in plans],
        "Arena",
        depends_on=[(each, sample_schedule(first, each)) for each in own.values()],
    )
    told = batch.play(partial(disclosure_of, own), [(first, e) for e in candidates], "Disclosure")
    standings = Standings(plans, trials)
    disclosures = {candidate.label: each for candidate, each in zip(candidates, told, strict=True)}
    custom_code = [name for each in own.values() for name in each.custom_code]
    evs = f"{fmean(len(night.vehicles) for night in truths):,.4g} EVs"
    nights, synthetic = counted(len(truths), "night"), truths[0].synthetic
    warnings = [*programme.warnings, *_input_warnings(truths), *_trial_warnings(plans, trials)]
    return Findings(
        name="arena",
        title=f"Which algorithm to deploy on which link, for {evs}",
        summary=[
            headline(programme.links, standings),
            *(recommendation(link, standings) for link in programme.links),
            *(verdict_on_the_paper(programme, standings, cost) for cost in COSTS),
            under_stress(programme, standings),
            *data_plan(programme.usual, standings),
            *(placing(name, programme.usual, standings) for name in own),
            _method(scenario, programme),
            *closing_notes(synthetic, custom_code, warnings),
        ],
        rows=arena_rows(programme, standings),
        figures=arena_figures(
            programme, standings, f"Means of {nights}. {synthetic_note(synthetic)}".strip()
        ),
        exhibits=arena_tables(programme, standings, disclosures),
        custom_code=custom_code,
    )


def _method(scenario: Scenario, programme: Programme) -> str:
    lean = lean_protocol(scenario)
    shared = [link.link for link in programme.links if link.nights[0].network.shared]
    carried = "for each EV"
    if scenario.network.broadcast == "once":
        carried = "once, which saves time; the bytes are still those of every connection"
    medium = f" The EVs share one medium on {listed(shared)}, where a broadcast goes {carried}."
    medium = medium if shared else " Each EV has a link to itself: see network.shared."
    oil = programme.usual.nights[0].transformer.initial_oil_c
    oil = "as in a year without EVs" if oil == "year" else f"at {oil:g} °C"
    return (
        f"The advice for each link assumes a perfect forecast, and oil that starts {oil}."
        " A cost is what the EVs add to the night's losses, which go with the squared load, or to"
        f" the ageing in the night and the {programme.tail_hours:g} hours after it. Best response"
        " aims at the cost by which it is judged: as paper in broadcast JSON at QoS 1, as unicast,"
        " and as waves. The built-in rivals aim only at losses, so one that aims at ageing may well"
        f" win there. All but paper use the {lean['encoding']} encoding, QoS {lean['qos']} and"
        f" MQTT {lean['mqtt_version']}. IP bytes are modelled, without TLS, and computing takes no"
        f" time.{medium}"
    )


def _input_warnings(truths: Sequence[Night]) -> list[str]:
    said = (warning for night in truths for warning in night.warnings)
    prices = "the arena judges the network's costs alone, so prices count for nothing"
    return list(dict.fromkeys(prices if is_about(each, "prices") else each for each in said))


def _trial_warnings(plans: Sequence[PlannedTrial], trials: Sequence[PlayedTrial]) -> list[str]:
    """For each algorithm, how many of its trials went amiss, and the first cause."""
    played = Counter(plan.candidate.name for plan in plans)
    causes: dict[str, list[str]] = {}
    for plan, trial in zip(plans, trials, strict=True):
        if said := trial.warnings if trial.agreed else ["not every EV accepted a commit"]:
            causes.setdefault(plan.candidate.name, []).append(said[0])
    return [
        f"{len(said):,} of {played[name]:,} runs of {name} gave a warning; the first: {said[0]}"
        for name, said in causes.items()
    ]
