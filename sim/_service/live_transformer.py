"""Runs a live transformer, with its saved state, its trace and its latest result on disk."""

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Protocol

from ...agents._logs import log
from ...agents._mqtt.address import Address
from ...agents._mqtt.host import new_token, wall_time
from ...errors import InputError
from ...protocol._horizon import DAY_S, Horizon
from ...protocol._live.forecast import Expected, Forecaster
from ...protocol._live.planner import Planner
from ...protocol._live.saved import LiveSaved
from ...protocol._live.transformer import LiveTransformer
from ...protocol._machine import Event, Note, Output, Wrapper
from ...protocol._rounds.plan import Plan
from ...protocol._wire.messages import FeederClock
from ...transformer._lifetime import RATED_OIL_C
from .._results.trace import Trace
from .._scenario.algorithms import Choice
from .._scenario.clock import NightClock
from .._scenario.conditions import Conditions
from .._scenario.links import network_of, refuse_shared_medium
from .._scenario.night import Night, prepare
from .._scenario.replanning import horizon_slots, replanning_of, usual_plan
from .._scenario.scenario import Scenario
from .._scenario.scenario_file import load_scenario
from .._scenario.unused_keys import LIVE_MODE, unused_key_warnings
from .._store.folder import open_folder
from .._world.recorder import Recorder, feeder_taken
from .live_files import LiveFiles, read_saved


async def serve_live(
    scenario: Scenario,
    address: Address,
    out: Path,
    connect_timeout_s: float,
    algorithm: Choice = None,
) -> None:
    """Serve the feeder until cancelled, from the state saved in `out` if there is one."""
    refuse_shared_medium(scenario.network)
    with open_folder(out), contextlib.closing(LiveFiles(out, str(address))) as disk:
        saved = read_saved(out, scenario)
        machine = LiveRecorder(scenario, disk, saved, time.time(), wall_time, algorithm)
        network, login = network_of(scenario.protocol), address.of(scenario.protocol.feeder)
        await network.host(machine, login, connect_timeout_s=connect_timeout_s).run()
        if machine.transformer.state == "evicted":
            raise feeder_taken(scenario.protocol.feeder)


class Archive(Protocol):
    """Where a live transformer's trace, saved state and results go."""

    def trace(self) -> Trace | None: ...

    def save(self, saved: LiveSaved) -> None: ...

    def conclude(self, recorder: Recorder) -> None: ...


class LiveRecorder(Wrapper):
    """A scenario's live transformer, which logs, saves its state and records each negotiation."""

    def __init__(
        self,
        scenario: Scenario,
        archive: Archive,
        saved: LiveSaved | None,
        began_s: float,
        wall_s: Callable[[float], float],
        algorithm: Choice = None,
    ) -> None:
        if scenario.grid:
            raise InputError("a live transformer does not check a street: remove [grid]")
        slots = horizon_slots(scenario)
        usual = prepare(scenario, algorithm=algorithm, with_evs=False, usage=LIVE_MODE)
        replanning = replanning_of(usual, slots)
        for warning in unused_key_warnings(scenario, usual.algorithm, LIVE_MODE):
            log.warning(warning)
        demand, ambient = _usual_series(scenario)
        source = scenario.live.demand or ("readings" if "demand" in usual.synthetic else "scenario")
        self._forecaster = forecaster = Forecaster(
            saved or _first_saved(scenario, began_s),
            scenario.transformer.physics(),
            demand,
            ambient,
            Horizon(0, usual.clock.slot_s, slots),
            learns=source == "readings",
        )
        planner = Planner(usual_plan(usual), usual.roles(scored=True), forecaster, replanning)
        self.transformer = LiveTransformer(planner, wall_s, new_token)
        super().__init__(self.transformer)
        scenario = load_scenario(usual.scenario, {"night.slots": slots})
        self._usual = replace(usual, scenario=scenario, warnings=[])
        self._archive = archive
        self._recorder: Recorder | None = None
        self._told: object = None

    def handle(self, event: Event, now: float) -> Sequence[Output]:
        before = self.transformer.agent
        outputs = [each for each in self.transformer.handle(event, now) if not self._obey(each)]
        agent = self.transformer.agent
        if agent and agent is not before:
            self._recorder = Recorder(self._night(agent.plan), agent, self._archive.trace())
        if recorder := self._recorder:
            recorder.record(event, outputs, now)
            if recorder.finished and not recorder.agent.failure:
                self._archive.conclude(recorder)
        self._recorder = recorder if agent else None
        return outputs

    def _obey(self, output: Output) -> bool:
        """Carry out a note that is meant for the host. False for any other output."""
        match output:
            case Note("save"):
                self._archive.save(self.transformer.saved)
            case Note("info" | "warning" as level, facts):
                getattr(log, level)(**facts)
            case Note("failed", facts):
                log.error("no plan was made", reason=str(facts["error"]))
            case _:
                return False
        return True

    def _night(self, plan: Plan) -> Night:
        clock = NightClock.of(self._usual.scenario.night).moved_to(plan.starts_at)
        synthetic, warnings = self._caveats(plan)
        return replace(
            self._usual,
            clock=clock,
            plan=plan,
            actual_w=list(plan.exogenous_w),
            synthetic=synthetic,
            warnings=warnings,
        )

    def _caveats(self, plan: Plan) -> tuple[list[str], list[str]]:
        """The synthetic inputs of this plan, and its warnings. A change in them is logged."""
        demand, ambient = self._forecaster.sources(plan.starts_at, plan.rules.slots)
        sources, day = {"demand": demand, "ambient": ambient}, self._forecaster.metered_day
        synthetic = [name for name in self._usual.synthetic if sources[name] == "scenario"]
        warnings: list[str] = []
        if day and demand == "readings" and (days := (plan.starts_at - day.starts_at) // DAY_S) > 2:
            warnings.append(f"the meter's last whole day began {days:.0f} days ago")
        if self._told != (sources, warnings):
            self._told = sources, warnings
            log.info("planning on", **sources)
            if synthetic:
                log.warning(
                    "synthetic data",
                    used_for=synthetic,
                    until="a forecast covers it, or readings give a day of demand",
                )
            for warning in warnings:
                log.warning(warning)
        return synthetic, warnings


def _usual_series(scenario: Scenario) -> tuple[Expected, Expected]:
    """The scenario's demand in kW and air temperature in °C, for any time."""
    conditions = Conditions(scenario)
    demand = conditions.demand
    if scenario.demand.kw is not None and demand.end_s - demand.start_s < DAY_S:
        log.warning("demand.kw lists only a night, so its last value fills each day")
    return conditions.on_any_day()


def _first_saved(scenario: Scenario, began_s: float) -> LiveSaved:
    night, scale = NightClock.of(scenario.night), scenario.live.time_scale
    oil_c = scenario.transformer.initial_oil_c
    # A demonstration begins with the scenario's night.
    clock = FeederClock(wall_s=began_s, feeder_s=night.start_s, scale=scale) if scale > 1 else None
    return LiveSaved(
        feeder=scenario.protocol.feeder,
        clock=clock,
        oil_c=RATED_OIL_C if oil_c == "year" else oil_c,
        oil_at_s=(night.start_s if clock else began_s) // night.slot_s * night.slot_s,
    )
