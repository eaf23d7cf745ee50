"""The recommendation for each link, and how it fares under loss and forecast error."""

from collections.abc import Sequence

from .costs import COSTS, Cost
from .data_plan import idle_megabytes
from .setups import Programme, Setup
from .standings import GOOD_PERCENT, TIED_SHARE, Standing, Standings, nearest
from .trial import Spent
from .wording import listed, number_text, percent_text, reach_text

_MUCH_SOONER = 1.5


def recommended(contest: Sequence[Standing]) -> Standing | None:
    """Of the good ones with about the fewest bytes, the one that ends best.

    If none is good, it is the one that ends best. None if none has a result on every night.
    """
    if good := _good(contest):
        most_bytes = (1 + TIED_SHARE) * min(spent.ip_bytes for spent in good.values())
        contest = [each for each, spent in good.items() if spent.ip_bytes <= most_bytes]
    return nearest(contest)


def headline(links: Sequence[Setup], standings: Standings) -> str:
    """The recommendations without their figures."""
    by_advice: dict[str, list[str]] = {}
    for link in links:
        picks = {cost: recommended(standings.contest(link, cost)) for cost in COSTS}
        advice = listed([f"{pick.name} for {cost}" for cost, pick in picks.items() if pick])
        by_advice.setdefault(f"use {advice}" if advice else "none worked", []).append(link.link)
    return " ".join(f"On {listed(names)}, {advice}." for advice, names in by_advice.items())


def recommendation(link: Setup, standings: Standings) -> str:
    """One line: what to deploy for each cost, and what if that needs chargers to modulate."""
    sentences = [f"{link.link}, to come within {GOOD_PERCENT:g}%."]
    for cost in COSTS:
        contest = standings.contest(link, cost)
        advice, best = _advice(contest), recommended(contest)
        if best and best.modulates:
            at_full_power = [each for each in contest if not each.modulates]
            advice += f"; if chargers cannot modulate, {_advice(at_full_power)}"
        sentences.append(f"{cost.capitalize()}: {advice}.")
    return " ".join(sentences)


def placing(name: str, link: Setup, standings: Standings) -> str:
    """One line: how the algorithm of that name fares on a link, beside the recommended one."""
    sentences = [f"Your {name}, on {link.link}."]
    for cost in COSTS:
        contest = standings.contest(link, cost)
        own, best = next(each for each in contest if each.name == name), recommended(contest)
        if own.excess_percent is None or best is None:
            sentences.append(f"{cost.capitalize()}: no result on some night.")
            continue
        beside = f"against {reach_text(best, GOOD_PERCENT)} for {best.name}"
        sentences.append(
            f"{cost.capitalize()}: it ends {percent_text(own.excess_percent)} above the best; to"
            f" come within {GOOD_PERCENT:g}%: {reach_text(own, GOOD_PERCENT)},"
            f" {'and it is the one to use' if best is own else beside}."
        )
    return " ".join(sentences)


def under_stress(programme: Programme, standings: Standings) -> str:
    """What the worst loss, and each wrong forecast, does to the advice for the usual link."""
    usual, lossiest = programme.usual, programme.varying("loss")[-1]
    advice = _advice(standings.contest(lossiest, "losses"))
    sentences = [
        f"With {lossiest.value:.0%} of messages lost on {usual.link}: for losses, {advice}."
    ]
    for setup in programme.varying("forecast")[1:]:
        endings = (_under_forecast(usual, setup, cost, standings) for cost in COSTS)
        sentences.append(f"With a forecast of {setup.value:g} dB, {'; '.join(endings)}.")
    return " ".join(sentences)


def data_plan(link: Setup, standings: Standings) -> list[str]:
    """The range of megabytes a month among the good ones, beside what staying connected takes."""
    contest = standings.contest(link, "losses")
    sizes = {s.name: mb for s in _good(contest) or contest if (mb := s.monthly_mb)}
    if not sizes:
        return []
    least, most = (pick(sizes, key=sizes.__getitem__) for pick in (min, max))
    return [
        f"On {link.link} an EV that connects once a night uses from {number_text(sizes[least])} MB"
        f" a month ({least}) to {number_text(sizes[most])} MB ({most}). Staying connected adds at"
        f" least {idle_megabytes(tls=False):.1f} MB of keep-alives."
    ]


def _good(contest: Sequence[Standing]) -> dict[Standing, Spent]:
    """Those that come within 1% on every night, and do not merely pass through on the way."""
    ended_well = (each for each in contest if each.ending <= GOOD_PERCENT)
    return {each: spent for each in ended_well if (spent := each.to_come_within(GOOD_PERCENT))}


def _advice(contest: Sequence[Standing]) -> str:
    """The recommended one with its figures, and any that is much sooner."""
    if (best := recommended(contest)) is None:
        return "none gave a result on every night"
    seconds = {each: spent.seconds for each, spent in _good(contest).items()}
    if best not in seconds:
        ending = percent_text(best.excess_percent)
        return f"none gets there every night and stays, and {best.name} ends nearest ({ending})"
    advice = f"{best.name} ({reach_text(best, GOOD_PERCENT)})"
    soonest = min(seconds, key=seconds.__getitem__)
    if seconds[best] > _MUCH_SOONER * seconds[soonest]:
        advice += f" or, for speed, {soonest.name} ({reach_text(soonest, GOOD_PERCENT)})"
    return advice


def _under_forecast(usual: Setup, setup: Setup, cost: Cost, standings: Standings) -> str:
    contest, advised = standings.contest(setup, cost), recommended(standings.contest(usual, cost))
    if (best := nearest(contest)) is None:
        return f"none gave a result for {cost}"
    same = next((each for each in contest if advised and each.name == advised.name), best)
    if same.ending <= (1 + TIED_SHARE) * best.ending:
        return f"{same.name} ends {percent_text(same.excess_percent)} above the least {cost}"
    return (
        f"{best.name} ends {percent_text(best.excess_percent)} above the least {cost}, against"
        f" {percent_text(same.excess_percent)} for {same.name}"
    )
