"""Each EV's link, from the scenario's `network` keys and its own."""

from collections.abc import Sequence
from dataclasses import replace

from ...agents._ip import Transport, acknowledgement_bytes
from ...agents._link import Link
from ...agents._mqtt.network import SwarmNetwork
from ...agents._traffic import Tally
from ...errors import InputError
from .keys.negotiation import LinkKeys, NetworkKeys, ProtocolKeys

# docs/links.md gives each figure's source, or says that it is an assumption.
PRESETS = {
    "ethernet": Link(delay_ms=0.5, jitter_ms=0.1, bandwidth_kbps=100_000),
    "lte-m": Link(delay_ms=12.5, jitter_ms=2.5, loss=0.001, bandwidth_kbps=1_000),
    "nb-iot": Link(delay_ms=1_600, jitter_ms=400, loss=0.01, bandwidth_kbps=26),
    "plc": Link(delay_ms=200, jitter_ms=100, loss=0.02, bandwidth_kbps=5.4, duplex="half"),
}

# A turn takes a question, an answer and perhaps a `hold`. Joining takes three messages too, among
# which `open` is large however few the slots are.
_MESSAGES_A_TURN = 3
_LEAST_MESSAGE_BYTES = 400
_SIZE_BESIDE_JSON = {"json": 1.0, "compact": 0.6, "tight": 0.3}


def network_of(protocol: ProtocolKeys, seed: int = 0, tally: Tally | None = None) -> SwarmNetwork:
    """The network on which agents talk as these keys say."""
    return SwarmNetwork(protocol.qos, protocol.mqtt_version, seed, tally)


def link_of(fleet: NetworkKeys, own: LinkKeys | None = None) -> Link:
    """A preset is a whole link, so an EV that names one inherits nothing from the fleet."""
    link = Link()
    for keys in (fleet, own):
        if keys:
            base = PRESETS[keys.preset] if keys.preset else link
            link = replace(base, **keys.model_dump(exclude_none=True, exclude={"preset"}))
    return link


def turn_bytes(slots: int) -> int:
    """A generous size for a turn's PUBLISH packet, with which to set time-outs."""
    return 150 + 8 * slots


def crowding_s(links: Sequence[Link], slots: int, protocol: ProtocolKeys) -> float:
    """A generous time for the medium to carry a turn of each EV that shares it."""
    transport = Transport()
    json_bytes = max(turn_bytes(slots), _LEAST_MESSAGE_BYTES)
    size_bytes = round(json_bytes * _SIZE_BESIDE_JSON[protocol.encoding])
    size_bytes += transport.segment_overhead_bytes
    size_bytes += sum(acknowledgement_bytes(protocol.qos, transport))
    return sum(link.sending_s(_MESSAGES_A_TURN * size_bytes) for link in links if link.shared)


def refuse_shared_medium(keys: NetworkKeys) -> None:
    """For live mode, whose timers do not allow for one. Raises `InputError` if it is asked for."""
    if keys.shared:
        raise InputError("network.shared is for single nights: live mode has no shared medium")
