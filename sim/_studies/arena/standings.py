"""The trials beside one another: how near each came to its night's best cost, and at what price."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf
from statistics import fmean
from typing import NamedTuple

from .candidates import Candidate
from .costs import COSTS, Cost, excess_percent
from .setups import Setup
from .trial import PlayedTrial, Spent

GOOD_PERCENT = 1.0
TARGETS_PERCENT = (GOOD_PERCENT, 0.1)
TIED_SHARE = 0.05
"""The model of IP bytes is no more exact than this, so a nearer rival counts as tied."""
TIED_PERCENT = 0.01
"""Schedules this near the best are as good as each other."""


class PlannedTrial(NamedTuple):
    """A trial to be played. `night` is its place in the setup's nights."""

    setup: Setup
    night: int
    candidate: Candidate


class Score(NamedTuple):
    """A trial, judged by one cost. `best` is the least that any trial found for the same EVs."""

    trial: PlayedTrial
    cost: Cost
    best: float
    mean_best: float = 0.0
    """Its size over all nights. A night that costs next to nothing is judged by this instead."""

    @property
    def excess_percent(self) -> float | None:
        """Of the committed schedule."""
        final = self.trial.final.get(self.cost)
        return None if final is None else excess_percent(final, self.best)

    def to_come_within(self, percent: float) -> Spent | None:
        """None is never."""
        for cost, spent in self.trial.milestones.get(self.cost, ()):
            if 100 * (cost - self.best) <= percent * max(abs(self.best), self.mean_best):
                return spent
        return None


@dataclass(frozen=True, eq=False)
class Standing:
    """One candidate's scores on one setup, a night each."""

    candidate: Candidate
    scores: list[Score]

    @property
    def name(self) -> str:
        return self.candidate.name

    @property
    def trials(self) -> list[PlayedTrial]:
        return [score.trial for score in self.scores]

    @property
    def excess_percent(self) -> float | None:
        """Of the committed schedules' total cost, so that a hard night weighs more."""
        final = mean_of_all(score.trial.final.get(score.cost) for score in self.scores)
        return None if final is None else excess_percent(final, fmean(s.best for s in self.scores))

    @property
    def ending(self) -> float:
        """`excess_percent` to rank by."""
        return inf if self.excess_percent is None else max(self.excess_percent, TIED_PERCENT)

    @property
    def whole_run(self) -> Spent:
        return _mean([trial.spent for trial in self.trials])

    @property
    def monthly_mb(self) -> float | None:
        return mean_of_all(trial.monthly_mb if trial.agreed else None for trial in self.trials)

    @property
    def modulates(self) -> bool:
        """Whether any charger had to draw less than full power."""
        return any(trial.modulating_evs for trial in self.trials)

    def nights_within(self, percent: float) -> int:
        return sum(score.to_come_within(percent) is not None for score in self.scores)

    def to_come_within(self, percent: float) -> Spent | None:
        """The mean over the nights, if it got there on every one."""
        spent = [each for score in self.scores if (each := score.to_come_within(percent))]
        return _mean(spent) if len(spent) == len(self.scores) else None


class Standings:
    """Every trial that was played, judged by both costs."""

    def __init__(self, plans: Sequence[PlannedTrial], trials: Sequence[PlayedTrial]) -> None:
        best = defaultdict[object, float](lambda: inf)
        for plan, trial in zip(plans, trials, strict=True):
            for cost, milestones in trial.milestones.items():
                key = _same_problem(plan, cost)
                best[key] = min([best[key], *(each.cost for each in milestones)])
        nights = {plan.night for plan in plans}

        def mean_best(plan: PlannedTrial, cost: Cost) -> float:
            each = (best[_same_problem(plan._replace(night=night), cost)] for night in nights)
            return fmean([abs(size) for size in each if size < inf] or [0.0])

        self._standings: dict[tuple[Setup, Cost], dict[str, Standing]] = defaultdict(dict)
        for plan, trial in zip(plans, trials, strict=True):
            for cost in COSTS:
                by_label, candidate = self._standings[plan.setup, cost], plan.candidate
                standing = by_label.setdefault(candidate.label, Standing(candidate, []))
                own_best = best[_same_problem(plan, cost)]
                standing.scores.append(Score(trial, cost, own_best, mean_best(plan, cost)))

    def everyone(self, setup: Setup, cost: Cost) -> list[Standing]:
        """All who played the setup, whatever they aimed at."""
        return list(self._standings[setup, cost].values())

    def contest(self, setup: Setup, cost: Cost) -> list[Standing]:
        """Each algorithm once: best response as it plays when it aims at this cost."""
        return [each for each in self.everyone(setup, cost) if each.candidate.aim in (cost, None)]


def nearest(contest: Sequence[Standing]) -> Standing | None:
    """The one whose schedules end best, and the leanest of equals. None if none has a result."""
    ended = [each for each in contest if each.excess_percent is not None]
    return min(ended, key=lambda each: (each.ending, each.whole_run.ip_bytes), default=None)


def mean_of_all(values: Iterable[float | None]) -> float | None:
    """None if any value is missing, as leaving out the failures would flatter the mean."""
    listed = list(values)
    known = [value for value in listed if value is not None]
    return fmean(known) if len(known) == len(listed) else None


def _mean(spent: Sequence[Spent]) -> Spent:
    return Spent(*map(fmean, zip(*spent, strict=True)))


def _same_problem(plan: PlannedTrial, cost: Cost) -> object:
    """Links and forecasts leave the best schedule as it is. Another fleet does not."""
    return plan.night, plan.setup.value if plan.setup.varied == "evs" else None, cost
