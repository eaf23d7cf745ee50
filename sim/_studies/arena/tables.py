"""The arena's tables: some to read, and one with a row for each trial and cost."""

from collections.abc import Mapping
from statistics import fmean

from ....agents._traffic import KEEP_ALIVE_S
from ..._results.findings import Exhibit
from ..._results.table import Row
from ..._scenario.links import link_of
from ..._scenario.scenario import Scenario
from .costs import COSTS
from .data_plan import NIGHTS_A_MONTH, idle_megabytes
from .disclosure import MOST_EVS_TRIED, Disclosure
from .setups import Programme, Setup
from .standings import GOOD_PERCENT, TARGETS_PERCENT, Score, Standing, Standings, mean_of_all
from .wording import number_text, percent_text, reach_text, spent_text


def arena_tables(
    programme: Programme, standings: Standings, disclosures: Mapping[str, Disclosure]
) -> list[Exhibit]:
    """`disclosures` is by each candidate's label."""
    links = programme.links
    return [
        *(_contest(link, standings, explained=link is links[0]) for link in links),
        _beside(programme.usual, standings, disclosures),
        _data_plans(links, standings),
        _stresses(programme, standings),
    ]


def arena_rows(programme: Programme, standings: Standings) -> list[Row]:
    """docs/arena.md lists the columns."""
    return [
        _row(setup, night, standing, score)
        for setup in programme.setups
        for cost in COSTS
        for standing in standings.everyone(setup, cost)
        for night, score in zip(setup.nights, standing.scores, strict=True)
    ]


def _contest(link: Setup, standings: Standings, *, explained: bool) -> Exhibit:
    def cells(standing: Standing) -> list[str]:
        reached = (reach_text(standing, percent) for percent in TARGETS_PERCENT)
        return [*reached, spent_text(standing.whole_run), percent_text(standing.excess_percent)]

    within = (f"Within {percent:g}%" for percent in TARGETS_PERCENT)
    text = (
        "IP bytes on all connections, and virtual time, until a schedule is so near the best cost"
        " found, as if the algorithm were stopped just then and that schedule committed. Left to"
        " itself, it spends the whole run. Means over the nights."
    )
    return Exhibit(
        name=f"on-{link.slug}",
        title=f"At equal quality, on {link.link}",
        text=text * explained,
        header=["Algorithm", "Cost", *within, "Whole run", "Ends above the best"],
        rows=[[e.name, cost, *cells(e)] for cost in COSTS for e in standings.contest(link, cost)],
    )


def _beside(setup: Setup, standings: Standings, disclosures: Mapping[str, Disclosure]) -> Exhibit:
    def row(standing: Standing) -> list[str]:
        trials, told = standing.trials, disclosures[standing.candidate.label]
        evs = sum(trial.evs for trial in trials)
        return [
            standing.candidate.label,
            number_text(mean_of_all(trial.final.get("losses") for trial in trials), " kWh"),
            number_text(mean_of_all(trial.final.get("ageing") for trial in trials), " h"),
            number_text(mean_of_all(h.peak_load_kw if h.agreed else None for h in trials), " kW"),
            _share(sum(trial.modulating_evs for trial in trials), evs),
            _share(sum(trial.pausing_evs for trial in trials), evs),
            _share(told.arrivals, told.evs),
            _share(told.departures, told.evs),
        ]

    effects, asks = ["Added losses", "Added ageing", "Peak load"], ["Must modulate", "Must pause"]
    return Exhibit(
        name="beside",
        title="What the schedule does, asks and gives away",
        text=f"The committed schedules on {setup.link}: means over the nights, and shares of the"
        " EVs. A time is disclosed if an EV that differed in it by one slot would have sent other"
        f" messages; up to {MOST_EVS_TRIED} EVs of the first night are tried. Every EV also"
        " discloses its power, its energy and when it will charge.",
        header=["Algorithm", *effects, *asks, "Arrival disclosed", "Departure disclosed"],
        rows=[row(standing) for standing in standings.everyone(setup, "losses")],
    )


def _data_plans(links: list[Setup], standings: Standings) -> Exhibit:
    def cell(standing: Standing) -> str:
        plain_mb = standing.monthly_mb
        tls_mb = fmean(trial.monthly_tls_mb for trial in standing.trials)
        return number_text(plain_mb) + ("" if plain_mb is None else f" ({number_text(tls_mb)})")

    columns = [standings.everyone(link, "losses") for link in links]
    return Exhibit(
        name="data-plans",
        title="Megabytes for each EV and month",
        text=f"IP bytes both ways on one EV's connection, for {NIGHTS_A_MONTH} whole runs, each"
        " with its own connection, joining, retries, keep-alives and commit. With TLS in brackets."
        f" An EV that stays connected all month adds a ping every {KEEP_ALIVE_S} s: at least"
        f" {idle_megabytes(tls=False):.1f} MB ({idle_megabytes(tls=True):.1f}). DNS, the radio's"
        " own overhead and an operator's rounding are not counted.",
        header=["Algorithm", *(link.link for link in links)],
        rows=[[row[0].candidate.label, *map(cell, row)] for row in zip(*columns, strict=True)],
    )


def _stresses(programme: Programme, standings: Standings) -> Exhibit:
    good, lossy = GOOD_PERCENT, programme.varying("loss")[1:]
    wrong = programme.varying("forecast")[1:]
    columns = [[each.name for each in standings.contest(programme.usual, "losses")]]
    header = ["Algorithm"]
    for setup in lossy:
        header.append(f"{setup.value:.0%} of messages lost")
        columns.append([reach_text(each, good) for each in standings.contest(setup, "losses")])
    for cost in COSTS:
        for setup in wrong:
            header.append(f"{setup.value:g} dB: {cost}")
            columns.append([percent_text(s.excess_percent) for s in standings.contest(setup, cost)])
    return Exhibit(
        name="stresses",
        title="Under loss and forecast error",
        text=f"On {programme.usual.link}. With messages lost, it is what coming within {good:g}%"
        " of the least losses takes. Under a wrong forecast, it is how far the committed schedules"
        " end above the best cost, both on the true demand.",
        header=header,
        rows=[list(row) for row in zip(*columns, strict=True)],
    )


def _share(count: int, total: int) -> str:
    return number_text(100 * count / total, "%")


def _row(setup: Setup, night: Scenario, standing: Standing, score: Score) -> Row:
    trial = score.trial
    row: Row = {
        "varied": setup.varied,
        "link": setup.link,
        "loss": link_of(night.network).loss,
        "fsnr_db": night.forecast.fsnr_db,
        "evs": trial.evs,
        "date": night.night.date.isoformat(),
        "seed": night.seed,
        "algorithm": standing.name,
        "aim": standing.candidate.aim,
        "cost": score.cost,
        "added_cost": trial.final.get(score.cost),
        "best_cost": score.best,
        "excess_percent": score.excess_percent,
    }
    for percent in TARGETS_PERCENT:
        spent = score.to_come_within(percent)
        row[f"ip_bytes_to_{percent:g}_percent"] = spent and round(spent.ip_bytes)
        row[f"seconds_to_{percent:g}_percent"] = spent and round(spent.seconds, 6)
    row |= {"ip_bytes": round(trial.spent.ip_bytes), "seconds": round(trial.spent.seconds, 6)}
    row |= trial.model_dump(exclude={"spent", "milestones", "final", "warnings"})
    return row | {"warning": "; ".join(trial.warnings) or None}
