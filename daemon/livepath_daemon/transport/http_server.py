"""The port of --http: its connections, their limits, and their end. aiohttp does all of HTTP/1.1.

What a request means is in web/. The port accepts its own connections, since the loop's server would
not show one until its TLS handshake is over, and so could not count it.
"""

import asyncio
import contextlib
import logging
import socket
import ssl
import time
from collections.abc import Awaitable, Callable
from operator import attrgetter
from typing import Any, cast

from aiohttp import web

from livepath_daemon import limits
from livepath_daemon.runtime.addresses import Address, bind
from livepath_daemon.settings import Settings
from livepath_daemon.transport.tls import tls_context

# It returns once the response has been sent.
Respond = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]

_BACKLOG = 1024
_MOST_HEADERS = 64
_RETRY_SECONDS = 1

logger = logging.getLogger(__name__)
# aiohttp would log a traceback for each request that is not HTTP, with the line that holds a token.
_SILENT = logging.Logger("aiohttp", logging.CRITICAL)


class HttpServer:
    """A transport that hands each request to `respond`, and cancels that if the client leaves."""

    def __init__(self, settings: Settings, respond: Respond) -> None:
        self._respond = respond
        self._tls = tls_context(settings, "http/1.1")
        self._core = web.Server(self._handle, handler_cancellation=True)
        self._connections: set[_Connection] = set()
        self._most_connections = limits.most_http_connections()
        self._is_stopping = False
        self._all_closed = asyncio.Event()

    async def start(self, address: Address) -> Address:
        port = bind(address, "--http")
        port.listen(_BACKLOG)
        port.setblocking(False)
        self._accepting = asyncio.create_task(self._accept(port))
        self._accepting.add_done_callback(lambda _: port.close())
        return address._replace(port=port.getsockname()[1])

    async def stop(self, grace_seconds: float) -> None:
        self._is_stopping = True
        self._accepting.cancel()
        for connection in self._idle():
            connection.force_close()  # which still sends what is left of the last response
        if self._connections:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._all_closed.wait(), grace_seconds)
        for connection in list(self._connections):
            connection.drop()

    async def _accept(self, port: socket.socket) -> None:
        while True:
            try:
                accepted, _ = await asyncio.get_running_loop().sock_accept(port)
            except ConnectionError:
                continue
            except OSError as error:
                logger.warning("cannot accept an HTTP connection: %s", error)
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            if self._make_room():
                self._connections.add(connection := _Connection(self._core, self._forget))
                connection.open(accepted, self._tls)
            else:
                accepted.close()

    def _make_room(self) -> bool:
        """Return whether a new connection may stay. At the limit it replaces the longest idle."""
        if len(self._connections) >= self._most_connections and (idle := self._idle()):
            min(idle, key=attrgetter("idle_since")).drop()
        return len(self._connections) < self._most_connections

    def _idle(self) -> list["_Connection"]:
        return [one for one in self._connections if one.idle_since is not None]

    def _forget(self, connection: "_Connection") -> None:
        self._connections.discard(connection)
        if self._is_stopping and not self._connections:
            self._all_closed.set()

    async def _handle(self, request: web.BaseRequest) -> web.StreamResponse:
        connection = cast(_Connection, request.protocol)
        connection.idle_since = None
        try:
            return await self._respond(request)
        finally:
            connection.idle_since = time.monotonic()
            if self._is_stopping:
                connection.close()


class _Connection(web.RequestHandler):
    def __init__(self, core: web.Server, forget: Callable[["_Connection"], None]) -> None:
        super().__init__(
            core,
            loop=asyncio.get_running_loop(),
            logger=_SILENT,
            access_log=_SILENT,
            keepalive_timeout=limits.MAX_IDLE_SECONDS,
            max_line_size=limits.MAX_HEADER_BYTES,
            max_field_size=limits.MAX_HEADER_BYTES,
            max_headers=_MOST_HEADERS,
            read_bufsize=limits.MAX_UNREAD_BYTES,
            auto_decompress=False,
        )
        self.idle_since: float | None = time.monotonic()  # None during a request
        self._forget = forget
        self._socket: asyncio.Transport | None = None

    def open(self, accepted: socket.socket, tls: ssl.SSLContext | None) -> None:
        """Serve this socket, after its TLS handshake if there is to be one."""

        def ended(opening: asyncio.Task[Any]) -> None:
            if opening.cancelled() or opening.exception():
                self.drop()

        seconds = limits.MAX_HANDSHAKE_SECONDS if tls else None
        self._opening = asyncio.create_task(
            asyncio.get_running_loop().connect_accepted_socket(
                lambda: self, accepted, ssl=tls, ssl_handshake_timeout=seconds
            )
        )
        self._opening.add_done_callback(ended)

    def drop(self) -> None:
        """End the connection at once, with its request."""
        self._forget(self)
        self._opening.cancel()
        if self._socket:
            self._socket.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._socket = cast(asyncio.Transport, transport)  # aiohttp lets go of it before it closes
        super().connection_made(transport)

    def connection_lost(self, exc: BaseException | None) -> None:
        super().connection_lost(exc)
        self._forget(self)
