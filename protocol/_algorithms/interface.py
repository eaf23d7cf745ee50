"""What a user's algorithm is, and all that it can see. docs/algorithms.md is the guide."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Generator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil, inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...transformer._physics import Floats, Transformer
from .. import _draws
from .._need import Need, WholeStay, nearest_feasible
from .._profile import Ints
from .._rounds.plan import Plan
from .._street import Feed
from .._wire.rules import Rules
from .feasibility import UnusableError, max_kw_of, one_a_slot, whole_watts


class Algorithm(ABC):
    """A way for a transformer and its EVs to agree on charging, in rounds.

    Subclass it with `coordinate` and `respond`. evswarm does the joining, the retries, the
    time-outs, the checks, the commit and the counting. The transformer and each EV work on a copy
    of their own, so what one of them keeps on `self` lasts from round to round and is private.

    When time passes, as in `simulate` and in live mode, each new plan starts with fresh copies.
    Only what is kept in `transformer.memory` or `ev.memory` lasts from one plan to the next.
    """

    name: str = ""
    """Its name in messages and results. The default is the class's name, in lower case."""
    max_rounds: int | None = None
    """Its round limit, where the scenario does not set `game.max_rounds`. The default is 50."""
    reads_house: bool = True
    """On a street, whether each EV is sent `ev.house` with each signal. False saves those bytes."""
    may_fall_short: bool = False
    """Whether a profile may give an EV less than its `energy_kwh`, as under a limit on the load."""

    @abstractmethod
    def coordinate(self, transformer: "TransformerView") -> Generator[Any, dict[str, Floats], Any]:
        """Run at the transformer: each `yield` is a round, and returning commits the profiles.

        Yield the signal for every EV: a JSON value, a numpy array or a pydantic model. The `yield`
        gives back each EV's latest profile by id, in kW for each slot. To commit profiles of the
        transformer's own making, return `transformer.assign(profiles)`.
        """

    @abstractmethod
    def respond(self, ev: "EvView", signal: Any) -> "ArrayLike | Answered":
        """Run at an EV, once for each signal, and return what it will draw, in kW for each slot.

        `signal` comes as JSON values. Annotate it with a pydantic model to get that instead.
        """


@dataclass(frozen=True)
class Addressed:
    """Signals for some EVs only, as `TransformerView.to` makes them."""

    signals: Mapping[str, Any]


@dataclass(frozen=True)
class Assigned:
    """Profiles to commit in place of the EVs' own, as `TransformerView.assign` makes them."""

    profiles_w: Mapping[str, Ints]


@dataclass(frozen=True)
class Answered:
    """An answer with more than a profile, as `EvView.answer` makes it."""

    profile_kw: ArrayLike | None
    data: Any


class _View:
    def __init__(
        self, rules: Rules, stream: str, starts_at: int, memory: Mapping[str, Any] | None
    ) -> None:
        self.starts_at: int = starts_at
        """The Unix time at which slot 0 of this plan begins."""
        self.memory: dict[str, Any] = copy.deepcopy(dict(memory)) if memory else {}
        """What this agent left here in the last plan that was agreed. It starts empty."""
        self.slot_hours: float = rules.slot_minutes / 60
        """The length of a slot."""
        self.round: int = 0
        """The present round, from 1. The transformer sees 0 until its first signal is answered."""
        self._seed, self._stream = rules.seed, stream

    @cached_property
    def random(self) -> "np.random.Generator":
        """Random numbers of this agent's own, which depend only on its id and the seed."""
        return np.random.default_rng(int(_draws.uniform(self._seed, self._stream, 0) * 2**53))


class TransformerView(_View):
    """What `Algorithm.coordinate` knows. Arrays have a value for each slot, and are read-only."""

    def __init__(
        self, plan: Plan, needs: Mapping[str, Need], first_starts: Mapping[str, int]
    ) -> None:
        rules, history = plan.rules, plan.history
        super().__init__(rules, "/transformer", plan.starts_at, history.memory)
        self.ev_ids: list[str] = list(needs)
        """The EVs that take part. There is at least one."""
        self.power_kw: dict[str, float] = {ev: need.power_w / 1000 for ev, need in needs.items()}
        """By id, each EV's full power, which it gave on joining."""
        self.slots: dict[str, int] = {ev: need.slots for ev, need in needs.items()}
        """By id, how many slots each EV needs at full power, which it gave on joining."""
        self.energy_kwh: dict[str, float] = {
            ev: need.total_w / 1000 * self.slot_hours for ev, need in needs.items()
        }
        """By id, what each EV's profile must add up to."""
        self.first_start: dict[str, int] = dict(first_starts)
        """By id, the slot from which an EV charges at full power if it never has a profile."""
        self.demand_kw: Floats = _read_only(np.array(plan.exogenous_w) / 1000)
        """The forecast of all demand but the EVs'."""
        self.ambient_c: Floats = _read_only(np.array(rules.ambient_c[: rules.slots]))
        """The temperature of the air."""
        self.tail_kw: Floats = _read_only(np.array(rules.tail_kw))
        """The demand in the slots of `game.tail_hours` after the night, where its heat lingers."""
        self.tail_ambient_c: Floats = _read_only(np.array(rules.ambient_c[rules.slots :]))
        """The temperature of the air in those slots."""
        self.initial_oil_c: float = rules.initial_oil_c
        """The temperature of the oil before the first slot."""
        self.model: Transformer = rules.plant.physics()
        """The transformer's physics: its `rated_kw`, hot spot, ageing and losses."""
        self.data: dict[str, Any] = dict.fromkeys(needs)
        """By id, the `data` of each EV's latest answer, or None."""
        self.limit_kw: Floats = _read_only(np.array(plan.limit_kw or [inf] * rules.slots, float))
        """The cap on the total load, from the key `transformer.limit_kw`. Without it, infinity."""
        self.newcomers: list[str] = [ev for ev in needs if ev not in history.last_plans_w]
        """The EVs for which this is the first plan."""
        nothing_w = np.zeros(rules.slots)
        self.last_plan_kw: dict[str, Floats] = {
            ev: history.last_plans_w.get(ev, nothing_w) / 1000 for ev in needs
        }
        """By id, what each EV's previous plan has in these slots. A newcomer has zeros."""
        self.delivered_kwh: dict[str, float] = {
            ev: history.delivered_kwh.get(ev, 0.0) for ev in needs
        }
        """By id, what each EV has drawn in its stay before slot 0."""
        self.measured_kw: Floats = _read_only(np.array(history.measured_kw, float))
        """The measured total load in up to a day of past slots, with the newest last."""
        self._needs, self._night_slots = needs, rules.slots

    def profile_from(self, ev_id: str, start: int) -> Floats:
        """What that EV's own `profile_from` gives."""
        return _profile_from(self._needs[ev_id], start, self._night_slots)

    def to(self, signals: Mapping[str, Any]) -> Addressed:
        """Something to yield: each EV named gets its own signal, and the others are not asked."""
        return Addressed(dict(signals))

    def nearest_feasible(
        self, ev_id: str, wanted_kw: ArrayLike, arrival: int, departure: int
    ) -> Floats:
        """What that EV's own `nearest_feasible` gives, if this is its stay."""
        need = replace(self._needs[ev_id], arrival=arrival, departure=departure)
        if not 0 <= arrival <= departure - need.slots <= self._night_slots - need.slots:
            raise UnusableError(f"{ev_id} cannot charge from slot {arrival} up to {departure}")
        return _nearest_feasible(need, wanted_kw, self._night_slots)

    def assign(self, profiles_kw: Mapping[str, ArrayLike]) -> Assigned:
        """Something to return: each EV named is committed to this profile, with no further round.

        An EV refuses a profile that leaves its stay, which only it knows.
        """
        profiles_w: dict[str, Ints] = {}
        for ev_id, profile_kw in profiles_kw.items():
            if ev_id not in self._needs:
                raise UnusableError(f"there is a profile for {ev_id!r:.80}, which is not in ev_ids")
            exact_kw = one_a_slot(profile_kw, self._night_slots)
            profiles_w[ev_id] = whole_watts(self._needs[ev_id], exact_kw, self.slot_hours)
        return Assigned(profiles_w)


class HouseView:
    """The cables as one EV meets them, by the linear model of docs/grid.md."""

    def __init__(self, feed: Feed) -> None:
        self.voltage_v: float = feed.voltage_v
        """The rated voltage between a phase and neutral."""
        self.ohm: float = feed.microohm / 1e6
        """The resistance of its path: drawing P watts lowers its voltage by `ohm`·P/`voltage_v`."""
        self.drop_v: Floats = _read_only(feed.others_microohm_w / (1e6 * feed.voltage_v))
        """In each slot, how far all other load lowers its voltage, as the round begins."""
        self._feed = feed

    def added_losses_kw(self, profile_kw: ArrayLike) -> Floats:
        """What the cables lose in each slot because this EV draws that profile."""
        return self._feed.added_losses_kw(1000 * one_a_slot(profile_kw, len(self.drop_v)))


class EvView(_View):
    """What `Algorithm.respond` knows: one EV's own facts. Arrays have a value for each slot."""

    def __init__(self, ev_id: str, need: Need, rules: Rules, starts_at: int = 0) -> None:
        energy_kwh = need.total_w / 1000 * (rules.slot_minutes / 60)
        stay = need.whole_stay or WholeStay(energy_kwh, need.departure)
        super().__init__(rules, f"{ev_id}/algorithm", starts_at, stay.memory)
        self.id: str = ev_id
        self.arrival: int = need.arrival
        """The first slot in which it can charge."""
        self.departure: int = need.departure
        """The first slot in which it is gone."""
        self.power_kw: float = need.peak_w / 1000
        """Its full power."""
        self.slots: int = need.slots
        """How many slots it needs at full power."""
        self.energy_kwh: float = energy_kwh
        """What a profile must add up to: its need, in whole slots unless `fleet.exact_energy`."""
        self.max_kw: Floats = _read_only(max_kw_of(need, rules.slots))
        """The most that it can draw: its full power during its stay, and 0 outside it."""
        self.prices_per_kwh: Floats = _read_only(_prices(need, rules.slots))
        """Its tariff."""
        self.profile_kw: Floats = np.zeros(rules.slots)
        """The profile that it last answered with, before rounding. It starts as zeros."""
        self.house: HouseView | None = None
        """The cables at its house. None without `[grid]`."""
        self.is_newcomer: bool = stay.last_plan_w is None
        """Whether this is its first plan."""
        last_plan_w = np.zeros(rules.slots) if stay.last_plan_w is None else stay.last_plan_w
        self.last_plan_kw: Floats = _read_only(last_plan_w / 1000)
        """What its previous plan has in these slots. A newcomer has zeros."""
        self.delivered_kwh: float = stay.delivered_kwh
        """What it has drawn in its stay before slot 0."""
        self.wanted_kwh: float = stay.wanted_kwh
        """All that it still wants. That exceeds `energy_kwh` if its slots here are too few."""
        self.stays_until: int = stay.departure
        """Like `departure`, but beyond the last slot if the car outstays this plan."""
        self.charger_kw: float = need.power_w / 1000
        """Its charger's power. That exceeds `power_kw` if it needs less than one slot of it."""
        self._need, self._night_slots = need, rules.slots

    def profile_from(self, start: int) -> Floats:
        """Its charge from that slot on, as fast as it goes: at full power, up to any taper."""
        return _profile_from(self._need, start, self._night_slots)

    def nearest_feasible(self, wanted_kw: ArrayLike) -> Floats:
        """The feasible profile nearest to `wanted_kw`, in the least-squares sense."""
        return _nearest_feasible(self._need, wanted_kw, self._night_slots)

    def rounded(self, profile_kw: ArrayLike) -> Floats:
        """A feasible profile as the transformer gets it: whole watts, with the energy kept."""
        exact_kw = one_a_slot(profile_kw, self._night_slots)
        return whole_watts(self._need, exact_kw, self.slot_hours) / 1000

    def answer(self, profile_kw: ArrayLike | None = None, *, data: Any = None) -> Answered:
        """Something to return: a profile, or None to keep the last one, with `data` to send along.

        `data` is anything that a signal can be, and reaches `transformer.data` as JSON values.
        """
        return Answered(profile_kw, data)


def name_of(algorithm: Algorithm) -> str:
    """Its name in messages and results."""
    return algorithm.name or type(algorithm).__name__.lower().strip("_")


def _nearest_feasible(need: Need, wanted_kw: ArrayLike, slots: int) -> Floats:
    wanted = one_a_slot(wanted_kw, slots)
    # Only differences matter, and a large common level would drown them in rounding errors.
    wanted -= np.sort(wanted[need.arrival : need.departure])[-ceil(need.total_w / need.peak_w)]
    wanted = wanted.clip(-need.peak_w / 1000, need.peak_w / 1000)  # beyond, it is full or off
    return nearest_feasible(wanted, max_kw_of(need, slots), need.total_w / 1000)


def _profile_from(need: Need, start: int, slots: int) -> Floats:
    if start not in need.starts:
        raise UnusableError(
            f"a charge can start from slot {need.starts[0]} to {need.starts[-1]}, not at {start}"
        )
    return need.profile_at(int(start)).over(slots) / 1000


def _prices(need: Need, slots: int) -> Floats:
    prices = np.zeros(slots)
    known = (need.prices_per_kwh or ())[:slots]
    prices[: len(known)] = known
    return prices


def _read_only(values: Floats) -> Floats:
    """So that `load = view.demand_kw; load += x` fails, where it would spoil later rounds."""
    values.flags.writeable = False
    return values
