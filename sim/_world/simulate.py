"""Plays a simulation on a broker or without one, and with foresight if that is asked for."""

import contextlib
from dataclasses import replace

from ...agents._brokers.brokers import choose_broker, open_broker
from ...agents._mqtt.address import Credentials
from ...agents._mqtt.lock_step import LockStepNetwork
from ...agents._traffic import Tally
from ...agents._virtual import VirtualNetwork
from ...protocol._limits import MAX_SLOTS
from ...protocol._rounds.plan import CLAIM_S
from .._results.progress import progress_bar
from .._results.simulation import SimulationResult
from .._results.simulation_account import PlayedWorld, Talk, account_for_simulation
from .._scenario.simulation import Simulation, most_at_once
from .agents import Agents, DirectAgents, NetworkedAgents
from .run import check_broker
from .sorting import solve, sorting_policy
from .world import SimulatedWorld

NO_BROKER = "none"

# With foresight, a simulation that is too long for one plan has a new plan after so many slots.
_FORESIGHT_STRIDE = MAX_SLOTS // 4


async def play_simulation(
    simulation: Simulation,
    broker: str | None,
    credentials: Credentials | None = None,
    *,
    foresight: bool = False,
) -> SimulationResult:
    """Let the simulation's time pass. With `foresight`, play its cars again, known in advance."""
    if simulation.first_night.algorithm.is_uncontrolled:
        simulation = _less_early_energy(simulation)
    talk, foreseen = None, None
    if broker == NO_BROKER:
        played = await _play_directly(simulation)
    else:
        broker = choose_broker(broker)
        played, talk = await _play_on_network(simulation, broker, credentials)
    if foresight:
        foreseen = await _play_with_foresight(simulation)
    return account_for_simulation(simulation, played, broker, talk, foreseen)


async def _play_directly(
    simulation: Simulation, known_from: list[int] | None = None, label: str = "Slots"
) -> PlayedWorld:
    if policy := sorting_policy(simulation):  # Knowing a car in advance changes nothing for these.
        return solve(simulation, policy)
    world = SimulatedWorld(simulation, known_from)
    return await _play(world, DirectAgents(world.planner, world.began_s), simulation, label)


async def _play(
    world: SimulatedWorld, agents: Agents, simulation: Simulation, label: str
) -> PlayedWorld:
    with progress_bar(label, simulation.clock.slots + 1, transient=True) as advance:
        return await world.play(agents, advance)


async def _play_on_network(
    simulation: Simulation, broker: str, credentials: Credentials | None
) -> tuple[PlayedWorld, Talk]:
    check_broker(simulation.first_night, broker)
    world, protocol = SimulatedWorld(simulation), simulation.scenario.protocol
    on_sockets: Tally | None = None
    async with contextlib.AsyncExitStack() as stack:
        if broker == "memory":
            network = VirtualNetwork(protocol.qos, protocol.mqtt_version)
        else:
            evs = most_at_once(simulation.stays)
            # A car connects just before the one whose place it takes has left.
            address = await stack.enter_async_context(
                open_broker(broker, credentials, clients=2 * evs, clients_here=2 * evs)
            )
            timeout_s = protocol.broker_timeout_s
            network = LockStepNetwork(protocol.qos, protocol.mqtt_version, address, timeout_s)
            stack.push_async_callback(network.close)
            on_sockets = network.on_sockets
        agents = NetworkedAgents(simulation.scenario, world.planner, network, world.began_s)
        if isinstance(network, LockStepNetwork) and "://" in broker:
            await agents.run_until(world.began_s)  # The transformer has now claimed its feeder.
            await network.listen(CLAIM_S)
        played = await _play(world, agents, simulation, "Slots")
        await agents.stop()
    return played, Talk(network.tally, on_sockets, agents.incidents)


async def _play_with_foresight(simulation: Simulation) -> PlayedWorld:
    """Each car takes part from the first plan that reaches its departure."""
    clock, stays, stride = simulation.clock, simulation.stays, _FORESIGHT_STRIDE
    if len({stay.id for stay in stays}) < len(stays):  # One car's stays are planned side by side.
        stays = [stay._replace(id=f"stay-{place}") for place, stay in enumerate(stays)]
    known_from = [
        min(max(-((MAX_SLOTS - stay.departure) // stride), 0) * stride, stay.arrival)
        for stay in stays
    ]
    replanning = replace(
        simulation.replanning,
        slots=MAX_SLOTS,
        ends_s=clock.end_s,
        newcomers_only=False,
        every_s=None,
    )
    night = simulation.first_night
    night = replace(night, plan=replace(night.plan, max_evs=max(len(stays), 1)))
    knowing = replace(simulation, stays=stays, replanning=replanning, first_night=night)
    return await _play_directly(knowing, known_from, "With foresight")


def _less_early_energy(simulation: Simulation) -> Simulation:
    """An uncontrolled car that plugged in before the night has drawn some of its energy by then."""
    slot_kwh_per_w = simulation.clock.slot_hours / 1000
    stays = [
        stay._replace(asked_kwh=max(stay.asked_kwh - stay.early_w * slot_kwh_per_w, 0))
        if stay.early_slots
        else stay
        for stay in simulation.stays
    ]
    return replace(simulation, stays=stays)
