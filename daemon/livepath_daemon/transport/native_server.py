"""The native transport's port, and the limits that all its connections share."""

import asyncio
import contextlib
import logging
import math
import socket
import time
from operator import attrgetter

from livepath_daemon import limits
from livepath_daemon.runtime.addresses import Address, bind
from livepath_daemon.runtime.concurrency import Pool
from livepath_daemon.settings import Settings
from livepath_daemon.transport.interface import Service
from livepath_daemon.transport.native_connection import Connection
from livepath_daemon.transport.tls import tls_context

_CHECK_SECONDS = 1
_BACKLOG = 1024
_AWAKE_SECONDS = 0.0001
_WARNING_SECONDS = 60  # between two warnings of the same limit

logger = logging.getLogger(__name__)


class NativeServer:
    def __init__(self, settings: Settings, service: Service) -> None:
        self.service = service
        self._tls = tls_context(settings, "h2")
        self.unpacking = Pool("unpack", 1)
        self._loop = asyncio.get_running_loop()
        self._connections: set[Connection] = set()
        self._most_connections = limits.most_connections()
        self._buffered_bytes = 0
        self._most_buffered_bytes = limits.within_budget(limits.MAX_BUFFERED_BYTES)
        self._warning_times: dict[str, float] = {}
        self._is_stopping = self._is_polling = False
        self._awake_until = 0.0
        self._all_closed = asyncio.Event()

    async def start(self, address: Address) -> Address:
        self._port = bind(address, "--listen")
        self._port.listen(_BACKLOG)
        self._port.setblocking(False)
        self._loop.add_reader(self._port.fileno(), self._accept)
        self._next_check = self._loop.call_later(_CHECK_SECONDS, self._check_times)
        return address._replace(port=self._port.getsockname()[1])

    async def stop(self, grace_seconds: float) -> None:
        if not self._is_stopping:
            self._is_stopping = True
            self._loop.remove_reader(self._port.fileno())
            self._port.close()
        for connection in list(self._connections):
            connection.say_goodbye()
        if self._connections:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._all_closed.wait(), grace_seconds)
        for connection in list(self._connections):
            connection.drop()
        self._next_check.cancel()

    def admit(self, peer: object) -> Connection | None:
        """Return a new connection, or None. At the limit it takes the place of the longest idle."""
        if len(self._connections) >= self._most_connections:
            self._warn(f"clients have opened the limit of {self._most_connections:,} connections")
            if not (idle := [one for one in self._connections if not one.open_streams]):
                return None
            min(idle, key=attrgetter("last_call_time")).drop()
        self._connections.add(connection := Connection(self, peer))
        return connection

    def forget(self, connection: Connection) -> None:
        """Stop counting a connection that has closed."""
        self._connections.discard(connection)
        self._buffered_bytes -= connection.buffered_bytes
        connection.buffered_bytes = 0
        if self._is_stopping and not self._connections:
            self._all_closed.set()

    def add_buffered(self, size_bytes: int) -> None:
        """Count a connection's change in memory. Past the limit, drop whichever takes the most."""
        self._buffered_bytes += size_bytes
        while self._buffered_bytes > self._most_buffered_bytes:
            self._warn(
                f"connections have passed the limit of {self._most_buffered_bytes:,} buffered "
                "bytes; dropping those that hold the most"
            )
            max(self._connections, key=attrgetter("buffered_bytes")).drop()

    def stay_awake(self) -> None:
        """After short calls that came close together, poll for the next instead of sleeping.

        A core that has slept takes longer to wake and to warm its caches than a call takes.
        """
        now = time.monotonic()
        is_busy = now < self._awake_until + _AWAKE_SECONDS
        self._awake_until = now + _AWAKE_SECONDS
        if is_busy and not self._is_polling:
            self._poll()

    def _poll(self) -> None:
        """While a callback is due, the event loop looks at its sockets without waiting."""
        self._is_polling = time.monotonic() < self._awake_until
        if self._is_polling:
            self._loop.call_soon(self._poll)

    def _accept(self) -> None:
        """The loop's own server would not show us a connection until its TLS handshake is over."""
        try:
            accepted, peer = self._port.accept()
        except (BlockingIOError, ConnectionError):
            return
        except OSError as error:
            self._warn(f"cannot accept a connection: {error}")
            self._loop.remove_reader(self._port.fileno())  # until the next check of the times
            return
        if connection := self.admit(peer):
            with contextlib.suppress(OSError):
                accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.open(accepted, self._tls)
        else:
            accepted.close()

    def _check_times(self) -> None:
        if not self._is_stopping:
            self._loop.add_reader(self._port.fileno(), self._accept)
        self._next_check = self._loop.call_later(_CHECK_SECONDS, self._check_times)
        now = time.monotonic()
        for connection in list(self._connections):
            connection.check_times(now)

    def _warn(self, message: str) -> None:
        now = time.monotonic()
        if now - self._warning_times.get(message, -math.inf) > _WARNING_SECONDS:
            self._warning_times[message] = now
            logger.warning("%s", message)
