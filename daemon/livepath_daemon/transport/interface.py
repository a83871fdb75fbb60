"""What a transport and the service know of each other. Messages pass between them as bytes."""

from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple, Protocol

from grpc import StatusCode

from livepath_daemon.runtime.addresses import Address


class Failure(NamedTuple):
    """The status with which a call ends, if that is not OK."""

    code: StatusCode
    message: str
    reason: str | None = None  # a stable word for programs


TOO_LATE = Failure(StatusCode.DEADLINE_EXCEEDED, "the call's deadline has passed")


class Call(Protocol):
    """One call, as its handler sees it. The handler is cancelled if the call ends before it."""

    @property
    def authorization(self) -> bytes:
        """The header of that name, or nothing."""

    async def next_size(self) -> int | None:
        """Wait for the size of the next request. Return None if only reading it can tell."""

    async def read(self) -> bytes | None:
        """Receive the next request. Return None if the client has sent its last."""

    async def write(self, message: bytes) -> None:
        """Send one response of a stream, and return once the client has room for it."""

    def when_closed(self, callback: Callable[[], None]) -> None:
        """Call this once the last response has left, or never will."""


class Method(NamedTuple):
    # Returns the one response, a failure, or None at the end of a stream.
    handle: Callable[[Call], Awaitable[bytes | Failure | None]]
    streams_responses: bool = False


class Shortcut(Protocol):
    """Answers many short calls at once, on the event loop, without a handler for each."""

    paths: frozenset[bytes]  # of the methods that it serves

    def admits(self, authorization: bytes) -> bool:
        """Return whether a call with this header may be answered here."""

    def answer(self, path: bytes, requests: list[bytes]) -> Sequence[bytes | None] | None:
        """Return a response for each request, or None for each that needs its handler.

        Both come with gRPC's five bytes before them. Return None if the graph is being changed.
        """

    def when_readable(self, callback: Callable[[], None]) -> None:
        """Call this on the event loop at a moment when the graph is not being changed."""


class Service(Protocol):
    methods: dict[str, Method]  # by path, such as "/livepath.v1.OracleService/Distance"
    shortcut: Shortcut | None  # None while the daemon starts


class Transport(Protocol):
    async def start(self, address: Address) -> Address:
        """Listen, and return the address with the port that it got. Raise ListenError."""

    async def stop(self, grace_seconds: float) -> None:
        """Take no new call, and end those that are left after this time.

        A later call with a shorter time brings the end forward.
        """
