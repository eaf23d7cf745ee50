"""One MQTT connection: paho, driven by the event loop through `loop_read` and `loop_misc`."""

import asyncio
import contextlib
import os
import ssl
from collections import deque
from collections.abc import AsyncGenerator, Callable, Sequence
from math import inf

import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from ...errors import InputError
from ...protocol._machine import Identity, Received, Send
from ...protocol._wire.topics import ANYONE, ROOT
from .._filters import has_wildcard
from .._framing import MqttVersion
from .._traffic import DISCONNECT, KEEP_ALIVE_S, PUBACK, PUBCOMP, PUBLISH, PUBREC, Tally
from .address import Address
from .counting_socket import CountingSocket, dial
from .refusals import (
    BUSY,
    LIKELY_KEEP_ALIVE,
    LIKELY_LIMITS,
    LIMITS,
    limit_of,
    reason_name,
    warn_seldom,
)
from .version_5 import Mqtt5Session, connect_properties

TIMEOUT_S = 5.0
MAX_QUEUED = 60_000
"""Messages waiting in either direction. It is below MQTT's 65,535 packet ids."""
MQTT_5_ADVICE = 'use Mosquitto, or set protocol.mqtt_version = "3.1.1"'

# Every second, as paho advises, is more than 10,000 connections in one process can afford.
_KEEP_ALIVE_CHECK_S = KEEP_ALIVE_S / 6
_PINGREQ = b"\xc0\x00"
_REASON_CODE_AT = {PUBACK: 2, PUBREC: 2, DISCONNECT: 0}  # the offset in the packet's body
_FIRST_FAILURE_CODE = 0x80
# A broker that hangs up within this time of a message may have done so because of that message.
_REACTION_S = 2.0


class UnreachableError(Exception):
    """The broker did not answer. It may do so later."""


class BusyError(UnreachableError):
    """The broker answered that it cannot take the client at present."""


class LimitError(InputError):
    """The broker has a limit that the client cannot work within."""


class Connection:
    """Publishes and receives for one client, on a socket that is already open.

    Its states, in order:

    - Opening: `open` waits for the broker to accept the login and the subscriptions.
    - Open: `send` publishes. Messages received are queued until `deliver_to` names their reader.
    - Ended: `lost` is done, after `close` or a failure. It does not reconnect; `Host` does.

    `granted_qos` is the lowest that the broker gave a subscription. Once the connection has ended,
    `reason` is that of the broker's DISCONNECT, `limit` describes a limit that is known to have
    ended it, and `provoked` says whether the end came just after a message that could break one.
    """

    def __init__(
        self,
        sock: CountingSocket,
        address: Address,
        identity: Identity,
        qos: int,
        mqtt_version: MqttVersion,
    ) -> None:
        self._socket = sock
        self._address = address
        self._subscriptions = identity.subscriptions
        self._qos = qos
        self._is_mqtt_5 = mqtt_version == "5"
        self._session: Mqtt5Session | None = None
        self._loop = asyncio.get_running_loop()
        self._inbox: deque[Received] = deque(maxlen=MAX_QUEUED)
        self._deliver: Callable[[Received], None] | None = None
        self._answer: asyncio.Future[list[ReasonCode]] = self._loop.create_future()
        self._keep_alive: asyncio.TimerHandle | None = None
        self._packets_at_last_check = 0
        self._has_will = identity.will is not None
        self._largest_bytes = 0
        self._tested_limits_at = -inf
        self.lost: asyncio.Future[None] = self._loop.create_future()
        self.granted_qos = qos
        self.reason: str | None = None
        self.limit: str | None = None
        self.provoked = False
        if self._is_mqtt_5:
            # paho passes on no reason of a PUBREC, and before 2.2 none of a short DISCONNECT.
            sock.received.on_overhead = self._read_reason

        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2,
            identity.client_id,
            protocol=paho.MQTTv5 if self._is_mqtt_5 else paho.MQTTv311,
            reconnect_on_failure=False,
        )
        client.max_inflight_messages = 0  # no limit
        client.max_queued_messages = MAX_QUEUED
        if address.credentials.username is not None:
            client.username_pw_set(address.credentials.username, address.credentials.password)
        if will := identity.will:
            client.will_set(will.topic, will.payload, qos, will.retain)
        client.on_connect = lambda _client, _data, _flags, code, props: self._connected(code, props)
        client.on_subscribe = lambda _client, _data, _id, codes, _props: self._answered(codes)
        client.on_message = lambda _client, _data, message: self._queue(message)
        client.on_socket_close = lambda _client, _data, _sock: self._end()
        # paho has no public way to take an open socket. Its own dialling blocks and cannot be
        # cancelled, and its socket cannot be counted. pyproject.toml pins paho for this one name.
        client._create_socket = lambda: sock  # pyright: ignore[reportPrivateUsage, reportAttributeAccessIssue]

    async def open(self) -> None:
        """Log in and subscribe. Raises `InputError` if the broker refuses either."""
        host, port = self._address.host, self._address.port
        properties = connect_properties() if self._is_mqtt_5 else None
        self._client.connect(host, port, KEEP_ALIVE_S, properties=properties)
        self._loop.add_reader(self._socket.fileno(), self._read)
        self._check_keep_alive()
        code = await self._login_code()
        if code.is_failure:
            raise self._refused_login(str(code))
        if self._session and self._session.keep_alive_s:
            self._check_keep_alive()  # the next check must come sooner than was planned
        # Not earlier: a failed write would hide the TLS alert that says why it failed.
        self._socket.on_write_error = self._end
        refused = await self._subscribe(self._subscriptions)
        # Only RabbitMQ needs # for an id, and another broker's ACL may allow no more than +.
        if refused and all(topic.startswith(ROOT) and topic.endswith(ANYONE) for topic in refused):
            refused = await self._subscribe([f"{topic[:-1]}+" for topic in refused])
        if refused:
            raise InputError(f"the broker refused a subscription to {', '.join(refused)}")

    def _refused_login(self, reason: str) -> Exception:
        if reason in BUSY:
            return BusyError(reason)
        if reason == "Unsupported protocol version":
            return InputError(f"the broker {self._address} does not speak MQTT 5: {MQTT_5_ADVICE}")
        if reason == "Client identifier not valid" and not self._is_mqtt_5:
            reason = f"{reason}: {LIKELY_KEEP_ALIVE}"
        elif reason in LIMITS:  # the will has broken it
            reason = f"{reason}: {LIMITS[reason]}"
        return InputError(f"the broker {self._address} refused the login: {reason}")

    async def _subscribe(self, topics: Sequence[str]) -> list[str]:
        """Subscribe, and return the topics that the broker refuses."""
        if not topics:
            return []
        if self._session and not self._session.has_wildcards and any(map(has_wildcard, topics)):
            raise LimitError(limit_of(self._address, "Wildcard subscription not supported"))
        self._client.subscribe([(topic, self._qos) for topic in topics])
        # If a busy process acknowledged a retained message late, the broker would resend it.
        self._socket.acknowledge_at_once()
        codes = await self._next_answer()
        for code in codes:
            if str(code) in BUSY:
                raise BusyError(str(code))
            if str(code) in LIMITS:
                raise LimitError(limit_of(self._address, str(code)))
            if not code.is_failure:
                self.granted_qos = min(self.granted_qos, code.value)
        return [topic for topic, code in zip(topics, codes, strict=False) if code.is_failure]

    def deliver_to(self, deliver: Callable[[Received], None]) -> None:
        """Pass each message to `deliver`, starting with those that are queued."""
        self._deliver = deliver
        self._drain_inbox()

    def send(self, send: Send) -> None:
        """Publish without waiting. The message is dropped if the queue is full."""
        size_bytes = len(send.topic) + len(send.payload)
        # Only the largest message so far, or a retained one, can break a limit that others kept.
        if size_bytes > self._largest_bytes or send.retain:
            self._largest_bytes = max(self._largest_bytes, size_bytes)
            self._tested_limits_at = self._loop.time()
        if self._session:
            self._session.send(send)
        else:
            self._client.publish(send.topic, send.payload, self._qos, send.retain)

    def flush(self) -> None:
        """Write what was sent now, and not on the event loop's next pass."""
        self._socket.flush()

    async def settle(self) -> None:
        """Wait until the broker has all that was sent, and every handshake is complete."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(TIMEOUT_S):
                pause_s = 0.001
                while not (self.lost.done() or self._settled()):
                    await asyncio.sleep(pause_s)
                    pause_s *= 1.5

    @property
    def acknowledged(self) -> bool:
        """Whether the broker has answered every message. At QoS 0 none awaits an answer."""
        sent, received = self._socket.sent.by_type, self._socket.received.by_type
        return self._qos == 0 or received[PUBACK] + received[PUBCOMP] >= sent[PUBLISH]

    def close(self, *, gracefully: bool) -> None:
        """End the connection. Unless `gracefully`, the broker publishes the will."""
        self._deliver = None
        if gracefully:
            self._client.disconnect()
        self._socket.close()
        self._end()

    def _settled(self) -> bool:
        sent = self._socket.sent.by_type
        return self._socket.drained and self.acknowledged and sent[PUBCOMP] >= sent[PUBREC]

    async def _login_code(self) -> ReasonCode:
        try:
            (code,) = await self._next_answer()
        except (TimeoutError, ConnectionError) as error:
            if self._is_mqtt_5:  # some brokers, such as amqtt, meet it with silence
                raise UnreachableError(
                    f"no answer to the login. If it lacks MQTT 5, {MQTT_5_ADVICE}"
                ) from None
            if self._has_will and isinstance(error, ConnectionError):
                reason = f"it hung up. It may be full, or refuse the will: {LIKELY_LIMITS}"
                warn_seldom("login not answered", self._address, reason)
                raise UnreachableError(reason) from None
            raise
        return code

    async def _next_answer(self) -> list[ReasonCode]:
        """The codes of the next CONNACK or SUBACK."""
        answer = self._answer = self._loop.create_future()
        async with asyncio.timeout(TIMEOUT_S):
            await asyncio.wait([answer, self.lost], return_when=asyncio.FIRST_COMPLETED)
        if answer.done():
            return answer.result()
        if self.limit:
            raise LimitError(self.limit)
        if self.reason:
            raise (BusyError if self.reason in BUSY else UnreachableError)(self.reason)
        raise self._socket.error or ConnectionError("it hung up")

    def _connected(self, code: ReasonCode, limits: Properties | None) -> None:
        if self._is_mqtt_5 and self._session is None:
            self._session = Mqtt5Session(
                self._client, limits, self._qos, MAX_QUEUED, self._socket.tally, self._end_at_limit
            )
        self._answered([code])

    def _read_reason(self, packet_type: int, body: bytes) -> None:
        """Log the reason for which an MQTT 5 broker refuses a message or ends the connection."""
        at = _REASON_CODE_AT.get(packet_type, len(body))
        if at >= len(body) or body[at] < _FIRST_FAILURE_CODE:
            return
        reason = reason_name(body[at])
        if reason in LIMITS:
            self.limit = limit_of(self._address, reason)
        if packet_type == DISCONNECT:
            self.reason = reason
            warn_seldom("broker disconnected", self._address, reason)
        elif self._session:
            topic = self._session.unacknowledged.get(int.from_bytes(body[:at]))
            warn_seldom("message refused", self._address, reason, topic=topic)

    def _end_at_limit(self, reason: str, facts: str) -> None:
        self.limit = limit_of(self._address, reason, facts)
        self._socket.close()
        self._end()

    def _answered(self, codes: list[ReasonCode]) -> None:
        if not self._answer.done():
            self._answer.set_result(codes)

    def _read(self) -> None:
        try:
            # The event loop cannot see the bytes that the socket has buffered.
            while self._client.loop_read() == paho.MQTT_ERR_SUCCESS and self._socket.pending():
                pass
        except Exception:  # noqa: BLE001 - paho raises assorted errors for a malformed packet
            self._socket.close()
            self._end()
        if self._session:
            self._session.release()
        self._drain_inbox()
        # The loop's next pass may be seconds away, when thousands of machines share it.
        self._socket.flush()

    def _queue(self, message: paho.MQTTMessage) -> None:
        # paho holds a lock here that would stall a reply, so `_read` delivers just after.
        try:
            topic = message.topic
        except UnicodeDecodeError as error:
            topic = error.object.decode(errors="replace")
        if self._session:
            topic = self._session.full_topic(topic, message.properties)
        self._inbox.append(Received(topic, bytes(message.payload), bool(message.retain)))

    def _drain_inbox(self) -> None:
        while self._deliver and self._inbox:
            self._deliver(self._inbox.popleft())

    def _check_keep_alive(self) -> None:
        if self._keep_alive:
            self._keep_alive.cancel()
        if self._client.loop_misc() != paho.MQTT_ERR_SUCCESS or self.lost.done():
            return
        pause_s = _KEEP_ALIVE_CHECK_S
        if self._session and 0 < self._session.keep_alive_s < KEEP_ALIVE_S:
            # paho 2.1 ignores the broker's keep-alive, and 2.2 pings only once it has run out,
            # which is too late for a short one. This pings within two thirds of it.
            pause_s = self._session.keep_alive_s / 3
            packets = sum(self._socket.sent.by_type)
            if packets == self._packets_at_last_check and self._socket.drained:
                self._socket.send(_PINGREQ)
            self._packets_at_last_check = packets
        self._keep_alive = self._loop.call_later(pause_s, self._check_keep_alive)

    def _end(self) -> None:
        if not self.lost.done():
            self.provoked = self._loop.time() - self._tested_limits_at < _REACTION_S
            self.lost.set_result(None)
        if self._keep_alive:
            self._keep_alive.cancel()


@contextlib.asynccontextmanager
async def connect(
    address: Address,
    identity: Identity,
    qos: int,
    tally: Tally,
    mqtt_version: MqttVersion = "3.1.1",
) -> AsyncGenerator[Connection]:
    """A subscribed connection, which closes gracefully unless the block raises.

    Raises `UnreachableError` where trying again may help, and `InputError` where it cannot.
    """
    with contextlib.ExitStack() as stack:
        try:
            async with asyncio.timeout(TIMEOUT_S):
                sock = CountingSocket(await dial(address, tally), tally, mqtt_version)
            stack.callback(sock.close)
            connection = Connection(sock, address, identity, qos, mqtt_version)
            stack.callback(connection.close, gracefully=False)
            await connection.open()
        except OSError as error:
            raise _explained(error, address) from None
        yield connection
        await connection.settle()
        connection.close(gracefully=True)


def _explained(error: OSError, address: Address) -> Exception:
    if isinstance(error, ssl.SSLCertVerificationError):
        return InputError(f"the certificate of {address} is not trusted: {error.verify_message}")
    if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
        reason = (error.reason or "unknown reason").lower().replace("_", " ")
        return InputError(f"TLS with {address} failed: {reason}")
    if isinstance(error, TimeoutError):
        return UnreachableError("no answer")
    if error.errno:
        return UnreachableError(os.strerror(error.errno) if error.errno > 0 else error.strerror)
    return UnreachableError(str(error))
