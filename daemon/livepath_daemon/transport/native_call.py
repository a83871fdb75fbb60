"""One call on the native transport that has a handler: its task, its deadline and its messages.

A request stays with its client until the handler reads it. Flow control lets only the first
MAX_UNREAD_BYTES arrive, and `read` makes room for the rest.
"""

import asyncio
import logging
from collections.abc import Callable, Mapping
from typing import NoReturn, Protocol

from grpc import StatusCode

from livepath_daemon import limits
from livepath_daemon.runtime.concurrency import Pool
from livepath_daemon.transport import framing
from livepath_daemon.transport.framing import PREFIX_BYTES, FramingError, Headers
from livepath_daemon.transport.interface import TOO_LATE, Failure, Method

_FAULT = Failure(StatusCode.INTERNAL, "the call failed inside livepath; its log has the cause")
# Deflate packs by a thousand to one at best, so unpacking this takes about a millisecond at most.
_BYTES_UNPACKED_INLINE = 1024

logger = logging.getLogger(__name__)


class Streams(Protocol):
    """What a call needs of its connection."""

    def send(
        self, stream: int, headers: Headers | None, data: bytes, trailers: Headers | None
    ) -> None: ...

    def has_room(self, stream: int) -> bool: ...

    def consume(self, stream: int, size_bytes: int) -> None: ...

    def expect(self, stream: int, size_bytes: int) -> None: ...


class NativeCall:
    def __init__(
        self, streams: Streams, stream: int, headers: Mapping[bytes, bytes], unpacking: Pool
    ) -> None:
        self.authorization = headers.get(b"authorization", b"")
        self._encoding = headers.get(b"grpc-encoding", b"identity")
        self._streams, self._stream, self._unpacking = streams, stream, unpacking
        self._loop = asyncio.get_running_loop()
        self._most_bytes = limits.within_budget(limits.MAX_MESSAGE_BYTES)
        self._unread = bytearray()
        self._client_has_ended = self._has_responded = self.has_ended = False
        self._task: asyncio.Task[None] | None = None
        self._deadline: asyncio.TimerHandle | None = None
        self._waiting: asyncio.Future[None] | None = None
        self._when_closed: list[Callable[[], None]] = []

    def start(self, method: Method, timeout_seconds: float | None) -> None:
        """Run the method's handler, until it returns or the time is over."""
        self._task = self._loop.create_task(self._run(method))
        if timeout_seconds is not None:
            self._deadline = self._loop.call_later(timeout_seconds, self.abort, TOO_LATE)

    def abort(self, failure: Failure) -> None:
        """End the call with this status, and cancel its handler."""
        self._cancel_handler()
        self._end(b"", failure)

    def receive(self, data: bytes, *, is_last: bool) -> None:
        """Keep what the client has sent until the handler reads it."""
        self._unread += data
        self._client_has_ended = is_last
        self.wake()

    def wake(self) -> None:
        """Let the handler look again at whatever it waits for."""
        if self._waiting and not self._waiting.done():
            self._waiting.set_result(None)

    def close(self) -> None:
        """Let go of everything, since the stream is gone."""
        self._cancel_handler()
        self._let_go()
        while self._when_closed:
            self._when_closed.pop()()

    async def next_size(self) -> int | None:
        if not (prefix := await self._prefix()):
            return 0
        is_compressed, size_bytes = prefix
        return None if is_compressed else size_bytes

    async def read(self) -> bytes | None:
        if not (prefix := await self._prefix()):
            return None
        is_compressed, size_bytes = prefix
        end = PREFIX_BYTES + size_bytes
        if len(self._unread) < end:
            self._streams.expect(self._stream, end)
            await self._wait_for(end)
        message = bytes(memoryview(self._unread)[PREFIX_BYTES:end])
        del self._unread[:end]
        self._streams.consume(self._stream, end)
        if not is_compressed:
            return message
        terms = message, self._encoding, self._most_bytes
        try:
            if size_bytes <= _BYTES_UNPACKED_INLINE:
                return framing.decompressed(*terms)
            return await self._unpacking.run(lambda _: framing.decompressed(*terms))
        except FramingError as error:
            self._refuse(error.failure)

    async def write(self, message: bytes) -> None:
        self._send(framing.framed(message), None)
        while not self._streams.has_room(self._stream):
            await self._next_change()

    def when_closed(self, callback: Callable[[], None]) -> None:
        self._when_closed.append(callback)

    async def _run(self, method: Method) -> None:
        try:
            outcome = await method.handle(self)
        except Exception:
            logger.exception("a call failed")
            outcome = _FAULT
        self._task = None
        if isinstance(outcome, bytes):
            self._end(framing.framed(outcome), None)
        else:
            self._end(b"", outcome)

    async def _prefix(self) -> tuple[bool, int] | None:
        while not (self._unread or self._client_has_ended):
            await self._next_change()
        if not self._unread:
            return None
        await self._wait_for(PREFIX_BYTES)
        try:
            return framing.read_prefix(self._unread, self._most_bytes)
        except FramingError as error:
            self._refuse(error.failure)

    async def _wait_for(self, size_bytes: int) -> None:
        while len(self._unread) < size_bytes:
            if self._client_has_ended:
                self._refuse(Failure(StatusCode.INTERNAL, "the call ended within a message"))
            await self._next_change()

    async def _next_change(self) -> None:
        self._waiting = self._loop.create_future()
        await self._waiting

    def _refuse(self, failure: Failure) -> NoReturn:
        """End the call from within its handler, which sees it as cancelled, as on grpcio."""
        self._task = None
        self._end(b"", failure)
        raise asyncio.CancelledError

    def _end(self, data: bytes, failure: Failure | None) -> None:
        if not self.has_ended:
            self._send(data, framing.trailers_of(failure) if failure else framing.OK_TRAILERS)
            self._let_go()

    def _send(self, data: bytes, trailers: Headers | None) -> None:
        headers = None if self._has_responded else framing.RESPONSE_HEADERS
        self._has_responded = True
        self._streams.send(self._stream, headers, data, trailers)

    def _cancel_handler(self) -> None:
        if self._task:
            self._task.cancel()
            self._task = None

    def _let_go(self) -> None:
        self.has_ended = True
        if self._deadline:
            self._deadline.cancel()
        if self._unread:
            self._streams.consume(self._stream, len(self._unread))
            self._unread = bytearray()
