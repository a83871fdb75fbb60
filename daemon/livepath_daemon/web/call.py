"""One HTTP request as a call of the service, and its outcome as the Connect protocol has it."""

import asyncio
import re
from collections.abc import Awaitable, Callable
from typing import NamedTuple

import msgspec
from aiohttp import HttpVersion11, web
from grpc import StatusCode

from livepath.errors import REASON_KEY
from livepath_daemon import limits
from livepath_daemon.service.admission import Capacity
from livepath_daemon.transport import framing
from livepath_daemon.transport.interface import Failure
from livepath_oracle.errors import InvalidInputError

JSON, PROTO = "application/json", "application/proto"

# Every other code is 500.
HTTP_STATUSES = {
    StatusCode.INVALID_ARGUMENT: 400,
    StatusCode.FAILED_PRECONDITION: 400,
    StatusCode.OUT_OF_RANGE: 400,
    StatusCode.UNAUTHENTICATED: 401,
    StatusCode.PERMISSION_DENIED: 403,
    StatusCode.NOT_FOUND: 404,
    StatusCode.RESOURCE_EXHAUSTED: 429,
    StatusCode.UNIMPLEMENTED: 501,
    StatusCode.UNAVAILABLE: 503,
    StatusCode.DEADLINE_EXCEEDED: 504,
}


class Reply(NamedTuple):
    """A response that has not been sent yet."""

    body: bytes
    content_type: str = JSON
    status: int = 200
    headers: dict[str, str] = {}  # noqa: RUF012


def reply_of(failure: Failure, status: int | None = None, **headers: str) -> Reply:
    """Return the reply that tells of a failure. Its status is that of the code, unless given."""
    if failure.reason:
        headers[REASON_KEY] = failure.reason
    if failure.code is StatusCode.UNAUTHENTICATED:
        headers["WWW-Authenticate"] = "Bearer"
    body = msgspec.json.encode({"code": failure.code.name.lower(), "message": failure.message})
    return Reply(body + b"\n", JSON, status or HTTP_STATUSES.get(failure.code, 500), headers)


def timeout_seconds(request: web.BaseRequest) -> float | None:
    """Return the time that the client gives its call, if any. Raises InvalidInputError."""
    if (text := request.headers.get("Connect-Timeout-Ms")) is None:
        return None
    if not re.fullmatch("[0-9]{1,10}", text):
        raise InvalidInputError(f"Connect-Timeout-Ms {text!r} is not a number of milliseconds")
    return int(text) / 1000


def packing_of(request: web.BaseRequest) -> bytes | None:
    """Return the compression of the request's body, or None if it has none."""
    encoding = request.headers.get("Content-Encoding", "identity").lower()
    return None if encoding == "identity" else encoding.encode(errors="replace")


class HttpCall:
    """A unary call. Its body stays with the client until the handler has checked the token."""

    def __init__(
        self,
        request: web.BaseRequest,
        decode: Callable[[bytes], Awaitable[bytes]],
        buffered: Capacity,
        on_close: Callable[[Callable[[], None]], object],
    ) -> None:
        """`decode` turns the body into a request's bytes. `buffered` counts it until then."""
        self.authorization = request.headers.get("Authorization", "").encode(errors="replace")
        self._request, self._decode, self._buffered = request, decode, buffered
        self._on_close = on_close
        self._most_bytes = limits.within_budget(limits.MAX_MESSAGE_BYTES)

    async def next_size(self) -> int | None:
        if not self._request.body_exists:
            return 0
        self._require_room(self._request.content_length or 0)
        return None if packing_of(self._request) else self._request.content_length

    async def read(self) -> bytes:
        request, body = self._request, bytearray()
        expects = request.headers.get("Expect", "").lower()
        if expects == "100-continue" and request.version == HttpVersion11 and request.transport:
            request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        try:
            while piece := await request.content.readany():
                self._require_room(len(body) + len(piece))
                self._buffered.take(len(piece))
                body += piece
            return await self._decode(bytes(body))
        except web.RequestPayloadError:
            raise InvalidInputError("the request's body breaks the rules of HTTP") from None
        except ConnectionError:
            raise asyncio.CancelledError from None  # the client has left
        finally:
            self._buffered.give_back(len(body))

    async def write(self, message: bytes) -> None:
        raise TypeError("a unary call has no stream of responses")

    def when_closed(self, callback: Callable[[], None]) -> None:
        self._on_close(callback)

    def _require_room(self, size_bytes: int) -> None:
        if size_bytes > self._most_bytes:
            raise framing.too_large(f"at least {size_bytes} bytes", self._most_bytes)
