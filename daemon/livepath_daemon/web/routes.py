"""Answer one HTTP request: with a call of the service, with its description, or with the page.

A call goes through the handler that gRPC uses, so it has the same token, limits and metrics.
"""

import asyncio
import contextlib
import ipaddress
from collections.abc import Callable, Mapping
from functools import partial
from importlib.resources import files
from pathlib import PurePath

import msgspec
from aiohttp import web
from grpc import StatusCode

from livepath_daemon import limits
from livepath_daemon.runtime.addresses import Address
from livepath_daemon.runtime.concurrency import Pool
from livepath_daemon.service.admission import Capacity
from livepath_daemon.service.refusals import failure_of
from livepath_daemon.settings import Settings
from livepath_daemon.transport.framing import decompressed
from livepath_daemon.transport.interface import TOO_LATE, Failure, Method
from livepath_daemon.web import messages
from livepath_daemon.web.call import (
    JSON,
    PROTO,
    HttpCall,
    Reply,
    packing_of,
    reply_of,
    timeout_seconds,
)
from livepath_daemon.web.cross_site import PROTECTIVE_HEADERS, KnownHosts, check_origin
from livepath_daemon.web.openapi import ROUTES, Route, description

_FILE_TYPES = {
    ".html": "text/html; charset=utf-8",
    ".css": "text/css; charset=utf-8",
    ".js": "text/javascript; charset=utf-8",
    ".svg": "image/svg+xml",
}
# Converting more than this would hold up the event loop for over a millisecond.
_BYTES_CONVERTED_INLINE = 2048
_BYTES_PER_WRITE = 256 << 10

_NO_ROUTE = Failure(
    StatusCode.UNIMPLEMENTED,
    "livepath has no such route. /openapi.json lists them; a call with a stream needs gRPC",
)
_WRONG_TYPE = Failure(StatusCode.INVALID_ARGUMENT, f"send the header Content-Type: {JSON}")


class Routes:
    """Everything under the address of --http."""

    def __init__(self, settings: Settings, methods: Mapping[str, Method], grpc: Address) -> None:
        """`methods` has the handler of each RPC by its name. `grpc` is for the page's Python."""
        self._methods = methods
        self._hosts = KnownHosts(settings)
        self._files = _page(settings, grpc) | {
            "/openapi.json": Reply(msgspec.json.encode(description()))
        }
        self._converting = Pool("json", 1)  # JSON takes many times its size in memory
        self._message_bytes = limits.within_budget(limits.MAX_MESSAGE_BYTES)
        most_bytes = limits.within_budget(limits.MAX_BUFFERED_BYTES)
        self._buffered = Capacity(most_bytes, "bytes of HTTP requests")

    async def respond(self, request: web.BaseRequest) -> web.StreamResponse:
        """Send the response to a request, and return it."""
        with contextlib.ExitStack() as closing:
            try:
                reply = await self._reply(request, closing)
            except Exception as error:
                reply = reply_of(failure_of(error, "an HTTP request"))
            return await _send(request, reply)

    async def _reply(self, request: web.BaseRequest, closing: contextlib.ExitStack) -> Reply:
        self._hosts.check(request.headers)
        file, route = self._files.get(request.path), ROUTES.get(request.path)
        allowed = ("POST",) if route and not route.is_get else ("GET", "HEAD")
        # The page holds nothing of the graph, and a link to it may stand on any site.
        if file and request.method in allowed:
            return file
        check_origin(request.headers)
        if (file or route) and request.method not in allowed:
            failure = Failure(StatusCode.UNIMPLEMENTED, f"this route takes {allowed[0]}")
            return reply_of(failure, 405, Allow=", ".join(allowed))
        if not route:
            return reply_of(_NO_ROUTE, 404)
        # No form can have either type, and a script of another site must ask first, in vain.
        if not route.is_get and request.content_type not in (JSON, PROTO):
            return reply_of(_WRONG_TYPE, 415, **{"Accept-Post": f"{JSON}, {PROTO}"})
        try:
            async with asyncio.timeout(timeout_seconds(request)):
                return await self._call(request, route, closing)
        except TimeoutError:
            return reply_of(TOO_LATE)

    async def _call(
        self, request: web.BaseRequest, route: Route, closing: contextlib.ExitStack
    ) -> Reply:
        is_binary = not route.is_get and request.content_type == PROTO

        def parse(body: bytes) -> bytes:
            return body if is_binary else messages.from_json(body, route.request)

        async def decode(body: bytes) -> bytes:
            if route.is_get:
                return messages.from_query(request.raw_path.partition("?")[2], route.request)
            if body and (packing := packing_of(request)):
                return await self._converting.run(
                    lambda _: parse(decompressed(body, packing, self._message_bytes))
                )
            return body if is_binary else await self._convert(parse, body)

        call = HttpCall(request, decode, self._buffered, closing.callback)
        outcome = await self._methods[route.rpc].handle(call)
        if isinstance(outcome, Failure):
            return reply_of(outcome)
        assert outcome is not None, "only a stream ends without a response"
        if is_binary:
            return Reply(outcome, PROTO)
        return Reply(await self._convert(partial(messages.to_json, kind=route.response), outcome))

    async def _convert(self, convert: Callable[[bytes], bytes], data: bytes) -> bytes:
        if len(data) <= _BYTES_CONVERTED_INLINE:
            return convert(data)
        return await self._converting.run(lambda _: convert(data))


async def _send(request: web.BaseRequest, reply: Reply) -> web.StreamResponse:
    """Send a reply at the client's pace, and drop a client that has stopped reading."""
    headers = PROTECTIVE_HEADERS | {"Server": "livepath", "Content-Type": reply.content_type}
    response = web.StreamResponse(status=reply.status, headers=headers | reply.headers)
    response.content_length = len(reply.body)
    body = memoryview(b"" if request.method == "HEAD" else reply.body)
    try:
        await response.prepare(request)
        for begin in range(0, len(body), _BYTES_PER_WRITE):
            async with asyncio.timeout(2 * limits.MAX_SILENCE_SECONDS):
                await response.write(body[begin : begin + _BYTES_PER_WRITE])
    except (ConnectionError, TimeoutError):
        if request.transport:
            request.transport.abort()
    return response


def _page(settings: Settings, grpc: Address) -> dict[str, Reply]:
    """Return the files of the page by their paths, with one that tells it where gRPC is."""
    page = {
        f"/page/{file.name}": Reply(file.read_bytes(), _FILE_TYPES[suffix])
        for file in (files(__package__) / "page").iterdir()
        if (suffix := PurePath(file.name).suffix) in _FILE_TYPES
    }
    page["/"] = page.pop("/page/index.html")
    is_everywhere = ipaddress.ip_address(grpc.ip).is_unspecified
    host = None if is_everywhere else str(grpc).rpartition(":")[0]
    place = {"host": host, "port": grpc.port, "tls": settings.tls_cert is not None}
    return page | {"/page/grpc.json": Reply(msgspec.json.encode(place))}
