"""Where the paper's algorithm loses."""

from collections.abc import Callable, Mapping, Sequence

from .candidates import BEST_RESPONSE_NAMES, PAPER
from .costs import Cost
from .setups import Programme
from .standings import GOOD_PERCENT, TIED_SHARE, Standing, Standings, nearest
from .trial import Spent
from .wording import listed, number_text, percent_text

_LEVELS_PERCENT = (GOOD_PERCENT, 2, 5, 10, 20, 50, 100)
_MEASURES: dict[str, Callable[[Spent], float]] = {
    "bytes": lambda spent: spent.ip_bytes,
    "time": lambda spent: spent.seconds,
}


def verdict_on_the_paper(programme: Programme, standings: Standings, cost: Cost) -> str:
    """Its schedules against the best rival's, and its protocol against every other."""
    contests = {link.link: standings.contest(link, cost) for link in programme.links}
    usual = contests[programme.usual.link]
    paper = _paper_in(usual)
    if paper.excess_percent is None:
        return f"For {cost}, the paper's algorithm gave no result on some night."
    rival = nearest([each for each in usual if each.name not in BEST_RESPONSE_NAMES])
    quality = f"It ends {percent_text(paper.excess_percent)} above the best"
    if rival:
        quality += f", and the nearest rival, {rival.name}, {percent_text(rival.excess_percent)}"
    spending = {what: text for what in _MEASURES if (text := _worst_case(what, contests))}
    lost = ["quality", *spending] if rival and rival.ending < paper.ending else list(spending)
    verdict = f"loses on {listed(lost)}" if lost else "is not beaten"
    return " ".join(
        [f"For {cost}, the paper's algorithm {verdict}. {quality}.", *spending.values()]
    )


def _paper_in(contest: Sequence[Standing]) -> Standing:
    return next(each for each in contest if each.name == PAPER)


def _worst_case(what: str, contests: Mapping[str, Sequence[Standing]]) -> str:
    """On the link where it trails most, at the best level that it reaches. Empty if it leads."""
    cases: list[tuple[float, str]] = []
    for link, contest in contests.items():
        percent = next(filter(_paper_in(contest).to_come_within, _LEVELS_PERCENT), None)
        if percent is None:
            continue
        spent = {e.name: _MEASURES[what](s) for e in contest if (s := e.to_come_within(percent))}
        least = min(spent, key=spent.__getitem__)
        if not spent[least] or (times := spent[PAPER] / spent[least]) <= 1 + TIED_SHARE:
            continue
        text = f"To come within {percent:g}% on {link}, it takes {number_text(times, '×')} the"
        text += f" {what} of {least}"
        lean = min((name for name in BEST_RESPONSE_NAMES if name in spent), key=spent.__getitem__)
        if lean not in (PAPER, least):
            text += f", and {lean} takes {number_text(spent[lean] / spent[least], '×')}"
        cases.append((times, f"{text}."))
    return max(cases, default=(0, ""))[1]
