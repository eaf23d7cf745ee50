"""A transformer in a process of its own, which knows its EVs only by what they send."""

from dataclasses import replace

from ...agents._counts.reporting import Collector
from ...agents._logs import log
from ...agents._mqtt.address import Address
from ...agents._mqtt.host import Host, new_token
from ...errors import AlgorithmError, InputError
from ...protocol._rounds.plan import CLAIM_S
from ...protocol._rounds.progress import Member
from ...protocol._rounds.roll_call import RollCall
from .._results.result import Result
from .._results.trace import Trace, drop_torn_line
from .._scenario.fleet import fleet_ids, stays, unmet_warnings
from .._scenario.links import network_of
from .._scenario.night import Night
from .._store.folder import STATE, Folder
from .._store.saved import FileStore
from .checkpoint import START_AFRESH, Checkpoint, Checkpointed, read_checkpoint
from .recorder import Recorder
from .run import new_agent

_GATHER_S = 1.0
"""How long to wait for EVs beyond those expected."""


async def serve_night(
    night: Night, address: Address, folder: Folder, connect_timeout_s: float
) -> Result:
    """Serve one night to whichever EVs come, or resume the unfinished one in the folder."""
    plan = replace(
        night.plan,
        claim_s=CLAIM_S,
        gather_s=_GATHER_S,
        at_most=_at_most(night),
        awaits_listed=night.scenario.fleet.evs is not None,
    )
    night = replace(night, plan=plan)
    store = FileStore(folder.staging / STATE)
    login = address.of(plan.feeder)
    if not (checkpoint := read_checkpoint(store)):
        folder.clear()
    elif await _goes_on(checkpoint, night, store, login, connect_timeout_s):
        log.info("resuming", round=checkpoint.saved.progress.round)
        drop_torn_line(folder.trace)
        night = replace(night, warnings=night.warnings + _resuming_warnings(checkpoint))
    else:
        log.warning("unfinished run moved", to=str(folder.set_aside()))
        if not checkpoint.is_of(night):
            members = checkpoint.saved.progress.members.values()
            plan = replace(plan, earlier_sessions=frozenset(each.session for each in members))
        night, checkpoint = replace(night, plan=plan), None
    with folder.trace.open("a", encoding="utf-8") as file:
        agent = new_agent(night, scored=True, saved=checkpoint.saved if checkpoint else None)
        # A saved tally cannot tell what was inferred of whom, so a resumed one takes no counts.
        recorder = Recorder(night, agent, Trace(file), takes_counts=not checkpoint)
        if checkpoint:
            checkpoint.restore(recorder)
        network = network_of(night.scenario.protocol, tally=recorder.tally)
        host = network.host(
            Checkpointed(recorder, store), login, connect_timeout_s=connect_timeout_s
        )
        collector = Collector(plan.feeder, agent.schedule.members)
        try:
            async with collector.listening(login):
                await host.run()
                if not (checkpoint or agent.failure):
                    await collector.wait(night.scenario.protocol.counts_timeout_s)
        except AlgorithmError:
            store.clear()  # the mended algorithm starts afresh
            raise
    recorder.inference.replace(collector.counts)
    unmet = _unmet_warnings(night, agent.schedule.members)
    recorder.night = replace(night, warnings=night.warnings + unmet)
    return recorder.result(str(address))


def _unmet_warnings(night: Night, members: dict[str, Member]) -> list[str]:
    """What the scenario's own EVs go without, since their programs' logs may go unread.

    An EV counts as the scenario's own if it has that id, and announced that charge.
    """
    ids = [ev_id for ev_id in night.plan.listed if ev_id in members]
    if not ids or night.scenario.fleet.evs:  # a listed EV that does not fit is refused instead
        return []
    return unmet_warnings(
        stay.unmet_kwh
        for stay in stays(night.scenario, night.clock, ids)
        if members[stay.id].first.watts == stay.need.watts
    )


def _at_most(night: Night) -> int:
    """How many EVs may come, where the scenario cannot say how many will."""
    fleet = night.scenario.fleet
    any_ids = fleet.evs is None and not fleet.replays_file
    # Whether a car plugs in is drawn from its id, which is known here only once it has come.
    if any_ids and fleet.plug_in_probability < 1 and (cars := len(fleet_ids(fleet))):
        return cars
    return 0 if night.plan.expected else night.plan.max_evs


async def _goes_on(
    checkpoint: Checkpoint, night: Night, store: FileStore, login: Address, connect_timeout_s: float
) -> bool:
    """Whether this run is the saved one. Raises `InputError` if it would disrupt that."""
    progress, same = checkpoint.saved.progress, checkpoint.is_of(night)
    if not (progress.round or progress.status):
        return False  # nothing was played, and the EVs that are still there will join again
    # EVs leave once they have their commits, and then the result is all that remains to be written.
    only_to_write = same and progress.status is not None
    roll_call = RollCall(night.plan, checkpoint.saved, new_token(), thorough=only_to_write)
    log.info("looking for the EVs of an unfinished run", evs=len(progress.members))
    qos = night.scenario.protocol.qos
    await Host(roll_call, login, qos=qos, connect_timeout_s=connect_timeout_s).run()
    if roll_call.present != "saved EVs":
        return only_to_write and roll_call.present == "nobody"
    if not same:
        raise InputError(
            f"{store} is an unfinished night of another scenario or algorithm,"
            f" whose EVs are still there: stop them, {START_AFRESH}"
        )
    return True


def _resuming_warnings(checkpoint: Checkpoint) -> list[str]:
    warnings: list[str] = []
    if checkpoint.saved.progress.status:
        warnings.append("this schedule was committed by an earlier run, which this one finished")
    if checkpoint.inputs is None:
        warnings.append(
            "the resumed state is from an earlier evswarm, which did not record the fleet's and the"
            " game's keys: the schedule is not this scenario's if they have changed"
        )
    return warnings
