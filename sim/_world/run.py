"""A whole swarm for one night."""

import asyncio
import contextlib
from dataclasses import replace
from pathlib import Path
from typing import TextIO

from ...agents._brokers.brokers import choose_broker, open_broker
from ...agents._logs import log
from ...agents._loop import all_of
from ...agents._mqtt.address import Address, Credentials
from ...agents._mqtt.connection import MQTT_5_ADVICE
from ...agents._mqtt.host import new_token
from ...errors import InputError
from ...protocol._rounds.plan import CLAIM_S
from ...protocol._rounds.progress import Saved
from ...protocol._rounds.transformer import TransformerAgent
from .._batch.cluster import check_reach, open_places
from .._batch.workers import Place
from .._results.result import Result
from .._results.trace import Trace
from .._scenario.links import network_of
from .._scenario.night import Night
from .fleet import Fleet
from .recorder import Recorder
from .shares import ONE_PROCESS, Shares

_BROADCAST_EVS = 300
_EVENTS_BETWEEN_BREATHS = 2_000


def new_agent(night: Night, *, scored: bool, saved: Saved | None = None) -> TransformerAgent:
    """The night's transformer, with fresh ids."""
    plan, roles = night.plan, night.roles(scored=scored)
    if night.algorithm.picks_starts and plan.mode == "broadcast" and plan.expected > _BROADCAST_EVS:
        log.warning('so many EVs are slow in broadcast: protocol.mode = "unicast" agrees the same')
    return TransformerAgent(plan, roles, new_token(), secret=new_token(), saved=saved)


async def play_night(
    night: Night,
    broker: str | None,
    credentials: Credentials | None = None,
    processes: int = 1,
    trace: Path | None = None,
    cluster: str | None = None,
) -> Result:
    """Run the transformer and every EV to the end, and write the trace to `trace` if given.

    With several `processes`, or a `cluster`, the EVs run in workers.
    """
    broker, in_workers = choose_broker(broker), processes > 1 or cluster is not None
    check_broker(night, broker)
    if in_workers:
        _check_workers(night, broker, "cluster" if cluster is not None else "processes")
    async with contextlib.AsyncExitStack() as stack:
        file = stack.enter_context(trace.open("w", encoding="utf-8")) if trace else None
        evs, address, places = len(night.vehicles), None, None
        if broker != "memory":
            address = await stack.enter_async_context(
                open_broker(broker, credentials, clients=evs, clients_here=0 if in_workers else evs)
            )
        if in_workers:
            places = await stack.enter_async_context(open_places(processes, cluster))
            if address and cluster is not None:  # from here, the transformer will find out
                await check_reach(places, address)
        return await play_on(night, broker, address, file, places)


async def play_on(
    night: Night,
    broker: str,
    address: Address | None,
    trace: TextIO | None,
    places: list[Place] | None = None,
) -> Result:
    """Play on a broker that is up at `address`, or in memory. The EVs run here or in `places`."""
    if "://" in broker:
        night = replace(night, plan=replace(night.plan, claim_s=CLAIM_S))
    agent, scenario = new_agent(night, scored=trace is not None), night.scenario
    recorder = Recorder(night, agent, Trace(trace) if trace else None)
    fleet = Fleet(night.vehicles, scenario.protocol, scenario.seed, night.roles())
    shares = Shares(places, recorder.tally, recorder.ev_noted) if places else None
    if address is None:
        await _play_in_memory(recorder, fleet)
    else:
        await _play_over_mqtt(recorder, fleet, address, shares)
    result = recorder.result(broker)
    # Not only among the faults, since their list has a limit.
    deaths = shares.deaths if shares else []
    # The transformer cannot know that these EVs exist, and that its schedule lacks their load.
    lacks_evs = deaths and result.never_came and result.status == "converged"
    status = "round_limit" if lacks_evs else result.status
    return result.model_copy(update={"status": status, "warnings": result.warnings + deaths})


def check_broker(night: Night, broker: str) -> None:
    """Refuse a broker that cannot carry this night."""
    if broker == "embedded" and night.scenario.protocol.mqtt_version == "5":
        raise InputError(f"the embedded broker does not speak MQTT 5: {MQTT_5_ADVICE}")


def _check_workers(night: Night, broker: str, argument: str) -> None:
    if broker == "memory":
        raise InputError(f"`{argument}` needs a real broker: memory exists in one process only")
    if night.scenario.network.shared:
        raise InputError(f"network.shared needs all EVs in one process: {ONE_PROCESS}")


async def _play_in_memory(recorder: Recorder, fleet: Fleet) -> None:
    network = fleet.in_memory(recorder, recorder.tally, recorder.ev_noted)
    while not network.run(_EVENTS_BETWEEN_BREATHS):  # noqa: ASYNC110 - lets a signal through
        await asyncio.sleep(0)


async def _play_over_mqtt(
    recorder: Recorder, fleet: Fleet, address: Address, shares: Shares | None
) -> None:
    plan, tally = recorder.night.plan, recorder.tally
    transformer = network_of(fleet.protocol, tally=tally).host(recorder, address.of(plan.feeder))
    opened = asyncio.Event()
    recorder.on_open = opened.set
    last_call = asyncio.timeout(None)

    async def serve() -> None:
        await transformer.run()
        recorder.raise_failure()
        with contextlib.suppress(RuntimeError):  # the EVs have already finished
            last_call.reschedule(asyncio.get_running_loop().time() + plan.patience_s)

    async def drive() -> None:
        # Only now is the feeder ours: any earlier, the EVs could join a rival's negotiation.
        await opened.wait()
        log.info("connecting", broker=str(address), evs=len(fleet.vehicles))
        with contextlib.suppress(TimeoutError):
            async with last_call:
                if shares:
                    await shares.run(fleet, address)
                else:
                    await fleet.run(address, tally, recorder.ev_noted, plan.broker_timeout_s)

    await all_of([serve(), drive()])
