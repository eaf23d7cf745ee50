"""EVs in a process of their own, which need none of the transformer's data."""

from collections import Counter

from ...agents._logs import log
from ...agents._mqtt.address import Address
from ...errors import AlgorithmError, EvswarmError, InputError
from ...protocol._machine import Note
from ...protocol._need import fallback_start
from ...protocol._rounds.ev import Decision, decided
from .._scenario.algorithms import Choice, resolve
from .._scenario.clock import NightClock
from .._scenario.conditions import tariff
from .._scenario.costs import Costs
from .._scenario.coverage import dated
from .._scenario.fleet import session_warnings, stays, unmet_warnings
from .._scenario.scenario import Scenario
from .._scenario.unused_keys import ONE_NIGHT, unused_key_warnings
from .._scenario.vehicles import vehicles
from .fleet import Fleet


async def drive_evs(
    scenario: Scenario,
    ids: list[str] | None,
    address: Address,
    connect_timeout_s: float,
    algorithm: Choice = None,
) -> None:
    """Print what each EV will draw, as that is settled. Raises unless all were agreed."""
    roles = resolve(algorithm).roles(scenario)
    scenario, _ = dated(scenario)
    clock = NightClock.of(scenario.night)
    hosted = vehicles(scenario, clock, tariff(scenario, clock), Costs(), ids)
    unmet = unmet_warnings(ev.unmet_kwh for ev in hosted)
    unused = unused_key_warnings(scenario, resolve(algorithm), ONE_NIGHT)
    for warning in session_warnings(scenario, [clock]) + unmet + unused:
        log.warning(warning)
    if scenario.fleet.plug_in_probability < 1:
        coming = {ev.id for ev in hosted}
        for stay in stays(scenario, clock, ids, away_too=True):
            if stay.id not in coming:
                print(f"{stay.id} does not plug in tonight", flush=True)
        if not hosted:
            return
    if scenario.network.shared:
        log.warning("only the EVs of this program share the medium", evs=len(hosted))
    fleet = Fleet(hosted, scenario.protocol, scenario.seed, roles, scenario.night.slot_minutes)
    outcomes = _Outcomes(clock)
    log.info("connecting", broker=str(address), evs=len(hosted))
    try:
        await fleet.run(address, None, outcomes.noted, connect_timeout_s)
    except InputError:
        # The car must charge even if the broker never answers.
        for ev in hosted:
            if ev.id not in outcomes.charging:
                profile = ev.need.profile_at(fallback_start(ev.id, ev.need))
                outcomes.noted(decided(ev.id, ev.need, Decision("fallback", profile, "no broker")))
        raise
    outcomes.raise_failure(len(hosted))


class _Outcomes:
    """Logs and prints what the EVs note, and keeps what went wrong."""

    def __init__(self, clock: NightClock) -> None:
        self.charging: set[object] = set()
        self._clock = clock
        self._errors: dict[object, object] = {}
        self._reasons = {"refused": Counter[object](), "fallback": Counter[object]()}

    def noted(self, note: Note) -> None:
        facts, clock = note.facts, self._clock
        if note.kind == "failed":
            self._errors[facts["ev"]] = facts["error"]
            if facts["error"]:
                log.error("failed", ev=facts["ev"], reason=str(facts["error"]))
            return
        log.info(note.kind, **{key: fact for key, fact in facts.items() if fact not in ("", None)})
        if isinstance(starts_at := facts.get("starts_at"), int) and starts_at != clock.start_s:
            clock = self._clock = _transformers_clock(clock, starts_at)
        if isinstance(start := facts.get("start"), int):
            self.charging.add(facts["ev"])
            when = f"slot {start} ({clock.slot_start(start):%H:%M})"
            powers = f" with {facts['powers_kw']} kW" if "powers_kw" in facts else ""
            print(f"{facts['ev']} starts at {when}{powers}: {facts['source']}", flush=True)
        if (source := str(facts.get("source"))) in self._reasons:
            self._reasons[source][facts["reason"]] += 1

    def raise_failure(self, evs: int) -> None:
        for error in self._errors.values():
            if isinstance(error, AlgorithmError):
                raise error
        if refused := self._reasons["refused"]:
            raise InputError(next(iter(refused)))
        if fell_back := self._reasons["fallback"]:
            raise EvswarmError(
                f"{fell_back.total()} of {evs} EVs fell back: {next(iter(fell_back))}"
            )


def _transformers_clock(clock: NightClock, starts_at: int) -> NightClock:
    """The clock by which to tell the time, since slots count from the transformer's start."""
    moved = clock.moved_to(starts_at)
    ours, theirs = (f"{each.slot_start(0):%H:%M}" for each in (clock, moved))
    if theirs != ours:
        log.warning("night.start differs, so every stay is shifted", ours=ours, transformer=theirs)
    return moved
