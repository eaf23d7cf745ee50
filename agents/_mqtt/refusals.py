"""What a broker's refusals mean, and the words in which the user is told of them."""

import time
from math import inf

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from .._logs import log
from .._traffic import KEEP_ALIVE_S
from .address import Address

BUSY = frozenset(
    {
        "Server unavailable",
        "Server busy",
        "Quota exceeded",
        "Connection rate exceeded",
        "Message rate too high",
    }
)
"""The reasons that describe the broker's present load, so that a later attempt may succeed."""

LIMITS = {
    "QoS not supported": "lower protocol.qos, or raise the limit (in Mosquitto, max_qos)",
    "Retain not supported": "allow retained messages (in Mosquitto, retain_available)",
    "Packet too large": "raise the limit (in Mosquitto, max_packet_size or message_size_limit)",
    "Wildcard subscription not supported": "allow wildcards, or use another broker",
}
"""The reasons that every later attempt would meet again, each with its remedy."""

LIKELY_LIMITS = (
    "it may limit the QoS, retained messages or the size of a packet"
    " (in Mosquitto: max_qos, retain_available, max_packet_size)"
)
"""MQTT 3.1.1 has no way to state a limit, so a broker just hangs up on a client that breaks one."""

LIKELY_KEEP_ALIVE = (
    f"it may not allow a keep-alive of {KEEP_ALIVE_S} s (in Mosquitto, max_keepalive)."
    " Raise that limit. A transformer or an EV can instead adapt, with protocol.mqtt_version = 5"
)
"""Mosquitto, from 2.0.12, refuses a long keep-alive under 3.1.1 as if the client id were bad."""

_QUIET_S = 60.0
_MAX_WARNINGS_KEPT = 256
_warned_at: dict[tuple[str, str, str], float] = {}


def reason_name(code: int) -> str:
    """MQTT 5's name for the reason code of a failure."""
    try:
        # DISCONNECT has the longest list, and a code has the same name in every packet.
        return str(ReasonCode(PacketTypes.DISCONNECT, identifier=code))
    except (KeyError, ValueError):
        return f"reason code {code:#x}"


def limit_of(address: Address, reason: str, facts: str = "") -> str:
    """A sentence that names one of `LIMITS`, with any `facts` about it, and its remedy."""
    named = f"{reason} ({facts})" if facts else reason
    return f"the broker {address} has a limit: {named}: {LIMITS[reason]}"


def warn_seldom(event: str, address: Address, reason: str, **facts: object) -> None:
    """Log a warning, unless this process gave the same event, broker and reason in the last minute.

    A broker that refuses one message of one EV usually refuses every message of thousands.
    """
    key, now = (event, str(address), reason), time.monotonic()
    if now - _warned_at.get(key, -inf) < _QUIET_S:
        return
    if len(_warned_at) >= _MAX_WARNINGS_KEPT:
        _warned_at.clear()
    _warned_at[key] = now
    log.warning(event, broker=str(address), reason=reason, **facts)
