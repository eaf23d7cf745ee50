"""The embedded broker, which needs nothing but pip."""

# pyright: reportMissingTypeStubs=false
import asyncio
import contextlib
import logging
import sys
import traceback
from collections.abc import AsyncGenerator
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.session import Session

from .._logs import log
from .._mqtt.address import Address

_STOP_TIMEOUT_S = 10.0
_AMQTT_PACKAGES = ("amqtt", "transitions")

for _name in _AMQTT_PACKAGES:
    logging.getLogger(_name).addHandler(logging.NullHandler())

# amqtt logs a traceback for each message that a client left or was too busy to acknowledge. A
# program that has set up `logging` should not see those either.
_broker_log = logging.getLogger("amqtt.embedded")
_broker_log.addHandler(logging.NullHandler())
_broker_log.propagate = False


class _Writer(StreamWriterAdapter):
    """Drops what is written to a connection that is lost, as asyncio's own event loop does.

    uvloop raises `RuntimeError` instead. amqtt does not expect that, and may then never publish the
    client's will. It does expect the `ConnectionResetError` that the next `drain` raises.
    """

    def __init__(self, writer: asyncio.StreamWriter) -> None:
        super().__init__(writer)
        self._is_lost = writer.is_closing

    def write(self, data: bytes) -> None:
        if not self._is_lost():
            super().write(data)


class _Broker(Broker):
    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        await self.external_connected(StreamReaderAdapter(reader), _Writer(writer), listener_name)

    async def _publish_retained_messages_for_subscription(
        self, subscription: tuple[str, int], session: Session
    ) -> None:
        # amqtt 0.12 sends a new client the retained messages of *other* clients' subscriptions,
        # which inflates the counts and crashes its handler when clients connect together.
        subscribers = self._subscriptions.get(subscription[0], ())
        if any(subscriber is session for subscriber, _ in subscribers):
            await super()._publish_retained_messages_for_subscription(subscription, session)


@contextlib.asynccontextmanager
async def embedded_broker(address: Address) -> AsyncGenerator[None]:
    """Serve amqtt at this address, in this process."""
    anonymous = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
    listener = {"type": "tcp", "bind": f"{address.host}:{address.port}"}
    broker = _Broker({"listeners": {"default": listener}, "plugins": anonymous})
    broker.logger = _broker_log
    loop = asyncio.get_running_loop()
    if not isinstance(loop.get_exception_handler(), _ErrorHandler):
        loop.set_exception_handler(_ErrorHandler(loop))
    await broker.start()
    try:
        yield
    finally:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), _STOP_TIMEOUT_S)


class _ErrorHandler:
    """Logs the errors of amqtt's own tasks at debug level, and reports all others as before.

    amqtt starts tasks that nobody awaits. Some fail when a client is slow to acknowledge, or when
    the broker stops. The handler stays on the event loop after the broker has stopped, because the
    loop reports such a task only when it is garbage collected.
    """

    def __init__(self, loop: asyncio.AbstractEventLoop) -> None:
        self._earlier = loop.get_exception_handler()

    def __call__(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        error = context.get("exception")
        if error is not None and _arose_in_amqtt(error):
            log.debug("embedded broker", error=repr(error))
        elif self._earlier:
            self._earlier(loop, context)
        else:
            loop.default_exception_handler(context)


def _arose_in_amqtt(error: BaseException) -> bool:
    """Whether amqtt raised the error, and no caller of amqtt but this module's broker saw it."""
    frames = traceback.walk_tb(error.__traceback__)
    modules = [frame.f_globals.get("__name__", "") for frame, _ in frames]
    packages = [name if name == __name__ else name.partition(".")[0] for name in modules]
    packages = [name for name in packages if name not in {"uvloop", *sys.stdlib_module_names}]
    only_the_broker = set(packages) <= {*_AMQTT_PACKAGES, __name__}
    return bool(packages) and only_the_broker and packages[-1] in _AMQTT_PACKAGES
