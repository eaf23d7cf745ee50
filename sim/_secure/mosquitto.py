"""The text of Mosquitto's configuration, ACL and password file."""

import base64
import hashlib
import secrets
from collections.abc import Sequence
from pathlib import Path

from ...agents._bridge.home_assistant import DEFAULT_PREFIX, discovery_topic
from ...errors import InputError
from ...protocol._limits import MAX_DOWNSTREAM_BYTES
from ...protocol._wire.topics import Topics

# Mosquitto's default. The passwords are 192 random bits, so more would only slow logins.
_ITERATIONS = 101

_CONF = """\
# A secured broker for evswarm, as `evswarm credentials` writes it.
allow_anonymous false
password_file {folder}/passwords
acl_file {folder}/acl

set_tcp_nodelay true
max_packet_size {packet}
max_inflight_messages 65534
max_queued_messages 200000
persistence false

# TLS, with a user and password.
listener 8883
max_topic_alias 65535
certfile {folder}/server.crt
keyfile {folder}/server.key

# TLS, with a client certificate whose common name is the user.
listener 8884
max_topic_alias 65535
certfile {folder}/server.crt
keyfile {folder}/server.key
cafile {folder}/ca.crt
require_certificate true
use_identity_as_username true
"""


def configuration(folder: Path) -> str:
    """The text of `mosquitto.conf`, for a broker whose files are in `folder`."""
    return _CONF.format(folder=folder, packet=MAX_DOWNSTREAM_BYTES + 1_024)


def access_rules(feeder: str, ev_ids: Sequence[str], *, earlier: bool = False) -> dict[str, str]:
    """Each user's paragraph of the ACL, or the `earlier` one, without commands, statuses or counts.

    A `pattern` rule would be shorter, but it applies to every user: the observer, or an EV of
    another feeder, could then join this one.
    """
    topics = Topics(feeder)
    rights = {
        feeder: [
            f"write {topics.state}",
            f"write {topics.load}",
            f"write {topics.to_ev('+')}",
            f"read {topics.from_ev('+')}",
            f"readwrite {topics.claim}",
            f"read {topics.grid}",
        ],
        f"{feeder}-observer": [f"read {topics.everything}"],
        f"{feeder}-operator": [f"write {topics.grid}", f"write {topics.wish('+')}"],
        f"{feeder}-bridge": [f"read {topics.wish('+')}"],
    }
    if not earlier:
        rights[feeder].append(f"read {topics.counts('+')}")
        command = topics.command("+")
        news = (topics.status("+"), topics.bridge("+"), discovery_topic(DEFAULT_PREFIX, feeder))
        rights[f"{feeder}-operator"] += [f"write {command}", *(f"read {each}" for each in news)]
        rights[f"{feeder}-bridge"] += [f"read {command}", *(f"write {each}" for each in news)]
    roles = set(rights)
    for ev_id in ev_ids:
        if ev_id in roles:
            raise InputError(f"an EV cannot be called {ev_id}: that user has another role")
        rights[ev_id] = [
            f"read {topics.state}",
            f"read {topics.load}",
            f"read {topics.to_ev(ev_id)}",
            f"write {topics.from_ev(ev_id)}",
            *([] if earlier else [f"write {topics.counts(ev_id)}"]),
        ]
    return {
        user: f"user {user}\n" + "".join(f"topic {right}\n" for right in own) + "\n"
        for user, own in rights.items()
    }


def password_line(user: str, password: str) -> str:
    """A user's salted and hashed entry in the password file, as `mosquitto_passwd` 2 writes it."""
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    encoded = "$".join(base64.b64encode(part).decode() for part in (salt, digest))
    return f"{user}:$7${_ITERATIONS}${encoded}\n"
