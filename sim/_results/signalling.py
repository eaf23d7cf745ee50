"""A tally's counts, summed for the result."""

from collections.abc import Iterable, Sequence

from ...agents._traffic import Tally
from .._scenario.night import Night
from .traffic import Signalling, Traffic, TrafficRow
from .wording import counted


def signalling_of(tally: Tally, inferred: Sequence[str] = (), reported_evs: int = 0) -> Signalling:
    """A tally, as a result holds it, with the EVs of other programs that it covers."""
    messages, overhead = tally.messages, tally.overhead
    total = _sum(messages.values())
    ip, ip_source = tally.ip_traffic()

    def overhead_of(kind: str) -> Traffic:
        return _sum(counts for row, counts in overhead.items() if row.kind == kind)

    def packets(direction: str) -> int:
        return sum(counts[0] for row, counts in messages.items() if row.direction == direction)

    return Signalling(
        published=packets("published"),
        delivered=packets("delivered"),
        publish_bytes=total.packet_bytes,
        payload_bytes=total.payload_bytes,
        acknowledgements=overhead_of("acknowledgement"),
        keep_alives=overhead_of("keep_alive"),
        session=overhead_of("session"),
        total_bytes=total.packet_bytes + _sum(overhead.values()).packet_bytes,
        lost=tally.lost,
        duplicated=tally.duplicated,
        inferred_evs=len(inferred),
        inferred_ids=sorted(inferred),
        reported_evs=reported_evs,
        by_type={
            kind: _sum(counts for row, counts in messages.items() if row.kind == kind)
            for kind in sorted({row.kind for row in messages})
        },
        rows=[
            TrafficRow(
                type=row.kind,
                direction=row.direction,
                round=row.round,
                **_sum([messages[row]]).model_dump(),
            )
            for row in sorted(messages, key=lambda row: (row.round, row.kind, row.direction))
        ],
        ip_bytes=ip.ip_bytes,
        ip_packets=ip.packets,
        tls_bytes=ip.tls_bytes,
        ip_source=ip_source,
        modelled_ip_bytes=tally.modelled_ip_bytes,
        medium_bytes=tally.medium.ip_bytes if tally.medium else None,
        medium_broadcast=tally.medium.broadcast if tally.medium else None,
    )


def signalling_warnings(night: Night, tally: Tally, remote_evs: int) -> list[str]:
    """Where the traffic, or the time that it took, is not what the scenario's keys suggest."""
    plan, warnings = night.plan, list[str]()
    if tally.alias_limit is not None:
        warnings.append(
            f"the broker's Topic Alias Maximum is {tally.alias_limit}, so some topics were sent in"
            " full: raise it (in Mosquitto, max_topic_alias)"
        )
    if night.scenario.network.shared and remote_evs:
        warnings.append(
            f"network.shared does not join programs, and {counted(remote_evs, 'EV')} ran in"
            " others: the time is that of one medium only if a single program ran every EV"
        )
    if tally.medium and tally.medium.longest_queue_s > 2 * plan.retry_s(plan.expected):
        warnings.append(
            f"the shared medium's queue reached {tally.medium.longest_queue_s:,.1f} s, more than"
            " the timers allow for, so needless retries slowed it: raise protocol.turn_timeout_s"
        )
    return warnings


def _sum(counts: Iterable[list[int]]) -> Traffic:
    packets, payload_bytes, packet_bytes = map(sum, zip([0, 0, 0], *counts, strict=True))
    return Traffic(packets=packets, payload_bytes=payload_bytes, packet_bytes=packet_bytes)
