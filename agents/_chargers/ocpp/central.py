"""The WebSocket server that chargers connect to."""

import asyncio
from collections.abc import AsyncGenerator, Sequence
from contextlib import asynccontextmanager
from http import HTTPStatus

from websockets.asyncio.server import ServerConnection, serve
from websockets.exceptions import InvalidHeader, NegotiationError
from websockets.headers import parse_subprotocol
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from ....errors import InputError
from ..._logs import log
from ..connector import Events
from .dialects import Version
from .forward import MAX_FORWARDED_BYTES, BackEnd, RefusedError, silent_logger
from .gate import Gate
from .rpc import RpcConnection
from .station import Station
from .timing import Timing

MAX_FRAME_BYTES = 65_536
_SPARE_CONNECTIONS = 16  # for handshakes, and for chargers that replace a dead connection
_SPOKEN = ("ocpp1.6", "ocpp2.0.1")


class CentralSystem:
    """Admits chargers, and keeps a `Station` for each, also while it is disconnected.

    It serves only inside `listening`. At `max_chargers`, a disconnected station is forgotten to
    make room. With `forward_to`, each charger is connected to the back end at that URL too.
    """

    def __init__(
        self,
        gate: Gate,
        events: Events,
        timing: Timing,
        *,
        max_chargers: int = 200,
        forward_to: str | None = None,
    ) -> None:
        self._gate, self._events, self._timing = gate, events, timing
        self._max_chargers, self._forward_to = max_chargers, forward_to
        self._stations: dict[str, Station] = {}
        self._open: dict[ServerConnection, BackEnd | None] = {}

    async def run(self) -> None:
        """Serve chargers until cancelled."""
        async with self.listening():
            await asyncio.Future[None]()

    @asynccontextmanager
    async def listening(self) -> AsyncGenerator[int]:
        """Serve chargers inside this context, which gives the TCP port."""
        gate, opened, most = self._gate, self._open, self._max_chargers + _SPARE_CONNECTIONS

        class Counted(ServerConnection):
            def connection_made(self, transport: asyncio.BaseTransport) -> None:
                super().connection_made(transport)
                opened[self] = None
                if len(opened) > most:
                    self.transport.abort()

            def connection_lost(self, exc: Exception | None) -> None:
                if back_end := opened.pop(self, None):
                    back_end.drop()
                super().connection_lost(exc)

        try:
            server = await serve(
                self._serve,
                gate.host,
                gate.port,
                ssl=gate.tls,
                create_connection=Counted,
                process_request=self._admit,
                select_subprotocol=self._subprotocol,
                compression=None,
                max_size=MAX_FORWARDED_BYTES if self._forward_to else MAX_FRAME_BYTES,
                max_queue=16,
                open_timeout=10,
                close_timeout=1,
                ping_interval=60,
                ping_timeout=120,
                server_header=None,
                logger=silent_logger,
            )
        except (OSError, UnicodeError) as error:
            raise InputError(f"cannot listen on {gate.host}:{gate.port}: {error}") from None
        port: int = next(iter(server.sockets)).getsockname()[1]
        host = f"[{gate.host}]" if ":" in gate.host else gate.host
        url = f"{'wss' if gate.tls else 'ws'}://{host}:{port}/"
        log.info("listening", url=url, host=gate.host, port=port, tls=bool(gate.tls))
        if not gate.on_loopback and not gate.tls:
            log.warning("no TLS", reason="anyone on the path can read the chargers' passwords")
        try:
            yield port
        finally:
            for connection in list(opened):  # some chargers never return after a clean close
                connection.transport.abort()
            server.close()
            await asyncio.wait([asyncio.ensure_future(server.wait_closed())], timeout=5)

    async def _admit(self, socket: ServerConnection, request: Request) -> Response | None:
        authorization = next(iter(request.headers.get_all("Authorization")), None)
        name = self._gate.admit(request.path, authorization)
        if name is None:
            # Not the path: some chargers put a secret in it.
            log.warning("charger refused", peer=str(socket.remote_address[0]))
            return _refusal(socket, HTTPStatus.UNAUTHORIZED, "Unknown charger or password.")
        if not self._has_room_for(name):
            log.warning("charger refused", charger=name, reason="--max-chargers is reached")
            return _refusal(socket, HTTPStatus.SERVICE_UNAVAILABLE, "Too many chargers.")
        socket.username = name
        if self._forward_to:
            try:
                back_end = await BackEnd.dial(
                    self._forward_to, name, authorization, _offered(request)
                )
            except RefusedError as error:
                log.warning("charger refused", charger=name, reason=str(error))
                return _refusal(socket, error.status, "The back end refuses, or is down.")
            if socket in self._open:
                self._open[socket] = back_end
            else:
                back_end.drop()
        return None

    def _subprotocol(
        self, socket: ServerConnection, offered: Sequence[Subprotocol]
    ) -> Subprotocol | None:
        """The back end's choice, or the charger's first among ours. No offer is taken for 1.6."""
        back_end = self._open.get(socket)
        for protocol in (back_end and back_end.subprotocol, *offered):
            if protocol in _SPOKEN:
                return protocol
        if offered:
            log.warning("charger refused", reason="it speaks neither OCPP 1.6 nor 2.0.1")
            raise NegotiationError("only ocpp1.6 and ocpp2.0.1 are spoken here")
        return None

    def _has_room_for(self, name: str) -> bool:
        if name in self._stations or len(self._stations) < self._max_chargers:
            return True
        away = [station for station in self._stations.values() if station.rpc is None]
        if away:
            idlest = min(away, key=lambda station: len(station.ledger.transactions))
            self._stations.pop(idlest.name).ledger.forget()
        return bool(away)

    async def _serve(self, socket: ServerConnection) -> None:
        name = socket.username
        if not self._has_room_for(name):  # another handshake took the place
            return
        if name not in self._stations:
            self._stations[name] = Station(name, self._events, self._timing)
        version: Version = "2.0.1" if socket.subprotocol == "ocpp2.0.1" else "1.6"
        log.info("charger connected", charger=name, ocpp=version)
        try:
            await self._stations[name].serve(
                RpcConnection(name, socket, version, self._timing.answer_s), self._open.get(socket)
            )
        except Exception as error:  # noqa: BLE001 - the library's own report is silenced
            log.error("charger dropped", charger=name, reason=repr(error))
        log.info("charger disconnected", charger=name)


def _offered(request: Request) -> list[Subprotocol]:
    """The charger's subprotocols that we speak too."""
    try:
        lists = [*map(parse_subprotocol, request.headers.get_all("Sec-WebSocket-Protocol"))]
    except InvalidHeader:
        return []
    return [protocol for each in lists for protocol in each if protocol in _SPOKEN]


def _refusal(socket: ServerConnection, status: int, why: str) -> Response:
    response = socket.respond(HTTPStatus(status), f"{why}\n")
    if status == HTTPStatus.UNAUTHORIZED:
        response.headers["WWW-Authenticate"] = 'Basic realm="evswarm"'
    return response
