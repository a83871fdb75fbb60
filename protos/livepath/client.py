"""The two clients. They differ only in how they wait: the calls themselves are in calls.py."""

import asyncio
import contextlib
import functools
import inspect
import time
from collections.abc import AsyncGenerator, Callable, Coroutine, Generator, Sequence
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from livepath import calls, channel
from livepath.calls import Call, Result
from livepath.channel import DEFAULT_ADDRESS, Tls
from livepath.errors import explain
from livepath.exchange import Exchange
from livepath.failover import Failover
from livepath.link import Link, Replica
from livepath.merging import Merger
from livepath.results import Answer
from livepath.v1.livepath_pb2_grpc import OracleServiceStub

Arguments = ParamSpec("Arguments")
Stream = TypeVar("Stream")
Method = TypeVar("Method", bound=Callable[..., Any])
Part = tuple[list[Result], bool]  # some results of a stream, and whether they are its last

_RETRY_PAUSE_SECONDS = 0.01  # or addresses that refuse at once would be asked without rest


class _Connection:
    _grpc: Any  # grpc or grpc.aio

    def __init__(
        self,
        address: str | Sequence[str] = DEFAULT_ADDRESS,
        *,
        tls: Tls | None = None,
        token: str | None = None,
        timeout_seconds: float = 60,
        retry_seconds: float = 10,
        read_own_writes: bool = True,
    ) -> None:
        """Set up a client, which connects at its first call.

        `address` is HOST:PORT. It may be several replicas of one topic, in a list or with commas,
        and calls then fail over. `tls` encrypts the connection, and `token` is sent with every
        call.

        `timeout_seconds` is for each call, with its parts and its retries; math.inf means no
        timeout. `retry_seconds` is how long a call is tried again while the daemon is away or
        overloaded. With `read_own_writes`, a query waits for the graph to include this client's
        writes.

        Raises ValueError for a bad address, token or certificate, and OSError if a file of `tls`
        cannot be read.
        """
        metadata = None if token is None else (("authorization", channel.authorization(token)),)
        addresses, replicas = channel.listed(address), []
        for one in addresses:
            options = channel.options(one, has_others=len(addresses) > 1)
            if tls is None:
                opened = self._grpc.insecure_channel(one, options)
            else:
                opened = self._grpc.secure_channel(one, channel.credentials(tls), options)
            replicas.append(Replica(one, opened, OracleServiceStub(opened)))
        self._link = Link(replicas, metadata, timeout_seconds, retry_seconds, read_own_writes)
        self._exchange: type[Exchange[Any]] = Failover if len(replicas) > 1 else Exchange

    def _begin(self, call: Call[Result]) -> Exchange[Result]:
        return self._exchange(self._link, call)

    def _watch_health(self, at: int, seconds: float | None) -> Any:
        return health_pb2_grpc.HealthStub(self._link.replicas[at].channel).Watch(
            health_pb2.HealthCheckRequest(), timeout=seconds, wait_for_ready=True
        )


def _documented(method: Method, build: Callable[..., Any]) -> Method:
    """Make `help` show the call's own text and arguments."""
    functools.update_wrapper(method, build)
    this = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    signature = inspect.Signature([this, *inspect.signature(build).parameters.values()])
    method.__dict__["__signature__"] = signature
    return method


def _blocking(
    build: Callable[Arguments, Call[Result]],
) -> Callable[Concatenate[_Connection, Arguments], Result]:
    def method(self: _Connection, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        exchange = self._begin(build(*args, **kwargs))
        while not exchange.is_done:
            try:
                exchange.take(exchange.start())
            except grpc.RpcError as error:
                time.sleep(exchange.pause_after(error))
        return exchange.result()

    return _documented(method, build)


def _awaitable(
    build: Callable[Arguments, Call[Result]],
) -> Callable[Concatenate[_Connection, Arguments], Coroutine[Any, Any, Result]]:
    async def method(
        self: _Connection, /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Result:
        return await _completed(self._begin(build(*args, **kwargs)))

    return _documented(method, build)


def _merged(
    build: Callable[Arguments, Call[Answer]],
) -> Callable[Concatenate["AsyncClient", Arguments], Coroutine[Any, Any, Answer]]:
    async def method(
        self: "AsyncClient", /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Answer:
        call, merger = build(*args, **kwargs), self._merger
        exchange = self._begin(call)  # its deadline runs from now
        merger.calls += 1
        try:
            merged = merger.join(call.requests[0], exchange.timeout_seconds)
            return (merged and await merged) or await _completed(exchange)
        finally:
            merger.calls -= 1

    return _documented(method, build)


async def _completed(exchange: Exchange[Result]) -> Result:
    while not exchange.is_done:
        try:
            exchange.take(await exchange.start())
        except grpc.RpcError as error:
            await asyncio.sleep(exchange.pause_after(error))
    return exchange.result()


def _iterable(
    build: Callable[Arguments, Call[Result]],
) -> Callable[Concatenate[_Connection, Arguments], Generator[Result, None, None]]:
    def results(exchange: Exchange[Result]) -> Generator[Result, None, None]:
        while True:
            try:
                if exchange.must_probe:
                    exchange.take(exchange.start())
                stream = exchange.start()
                try:
                    yield from map(exchange.streamed, stream)
                    return
                finally:
                    stream.cancel()
            except grpc.RpcError as error:
                time.sleep(exchange.pause_after(error))

    return _documented(_streaming(build, results), build)


def _async_iterable(
    build: Callable[Arguments, Call[Result]],
) -> Callable[Concatenate[_Connection, Arguments], AsyncGenerator[Result, None]]:
    async def results(exchange: Exchange[Result]) -> AsyncGenerator[Result, None]:
        while True:
            try:
                if exchange.must_probe:
                    exchange.take(await exchange.start())
                stream = exchange.start()
                try:
                    async for reply in stream:
                        yield exchange.streamed(reply)
                    return
                finally:
                    stream.cancel()
            except grpc.RpcError as error:
                await asyncio.sleep(exchange.pause_after(error))

    return _documented(_streaming(build, results), build)


def _one_by_one(
    parts_of: Callable[Arguments, Generator[Part[Result], None, None]], build: Callable[..., Any]
) -> Callable[Arguments, Generator[Result, None, None]]:
    def results(parts: Generator[Part[Result], None, None]) -> Generator[Result, None, None]:
        with contextlib.closing(parts):
            for some, is_last in parts:
                yield from some
                if is_last:
                    return

    return _documented(lambda *args, **kwargs: results(parts_of(*args, **kwargs)), build)


def _async_one_by_one(
    parts_of: Callable[Arguments, AsyncGenerator[Part[Result], None]], build: Callable[..., Any]
) -> Callable[Arguments, AsyncGenerator[Result, None]]:
    async def results(parts: AsyncGenerator[Part[Result], None]) -> AsyncGenerator[Result, None]:
        async with contextlib.aclosing(parts):
            async for some, is_last in parts:
                for result in some:
                    yield result
                if is_last:
                    return

    return _documented(lambda *args, **kwargs: results(parts_of(*args, **kwargs)), build)


def _streaming(
    build: Callable[Arguments, Call[Result]], results: Callable[[Exchange[Result]], Stream]
) -> Callable[Concatenate[_Connection, Arguments], Stream]:
    """Return a streaming method whose bad arguments fail at the call, not at the first result."""

    def method(self: _Connection, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Stream:
        return results(self._begin(build(*args, **kwargs)))

    return method


class Client(_Connection):
    """A blocking client of a livepath daemon, which threads may share.

    Use it in a `with` block, or call `close` when you are done.
    """

    _grpc = grpc

    distance = _blocking(calls.distance)
    path = _blocking(calls.path)
    distances = _blocking(calls.distances)
    matrix = _blocking(calls.matrix)
    paths = _blocking(calls.paths)
    nearest = _blocking(calls.nearest)
    watch = _iterable(calls.watch)
    cycles = _one_by_one(_iterable(calls.cycles), calls.cycles)
    export = _iterable(calls.export)
    insert = _blocking(calls.insert)
    delete = _blocking(calls.delete)
    tick = _blocking(calls.tick)
    remove_vertices = _blocking(calls.remove_vertices)
    write = _blocking(calls.write)
    status = _blocking(calls.status)
    rebuild = _blocking(calls.rebuild)

    def wait_until_ready(self, *, timeout_seconds: float | None = None) -> None:
        """Return once the daemon, or any one replica, is up with fast and current answers.

        Raises LivepathError if that takes longer than `timeout_seconds`, or else the client's
        timeout.
        """
        for at, seconds in self._link.replicas_to_await(timeout_seconds):
            reports = self._watch_health(at, seconds)
            try:
                while next(reports).status != health_pb2.HealthCheckResponse.SERVING:
                    pass
                self._link.in_use, self._link.has_answered = at, True
                return
            except grpc.RpcError as error:
                failure = explain(error, self._link.addresses)
            finally:
                reports.cancel()
            time.sleep(_RETRY_PAUSE_SECONDS)
        raise failure

    def close(self) -> None:
        """Close the connections, which ends the calls that are under way."""
        self._link.is_closed = True
        for replica in self._link.replicas:
            replica.channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(_Connection):
    """A client of a livepath daemon for asyncio. Make it on the loop that uses it.

    It has the methods of Client. Await them, but read `watch`, `cycles` and `export` with
    `async for`.
    Cancelling a query stops its work. Many `distance` calls at once share requests, and each still
    gets its own answer or error.
    """

    _grpc = grpc.aio

    @functools.cached_property
    def _merger(self) -> Merger:
        return Merger(self._begin)

    distance = _merged(calls.distance)
    path = _awaitable(calls.path)
    distances = _awaitable(calls.distances)
    matrix = _awaitable(calls.matrix)
    paths = _awaitable(calls.paths)
    nearest = _awaitable(calls.nearest)
    watch = _async_iterable(calls.watch)
    cycles = _async_one_by_one(_async_iterable(calls.cycles), calls.cycles)
    export = _async_iterable(calls.export)
    insert = _awaitable(calls.insert)
    delete = _awaitable(calls.delete)
    tick = _awaitable(calls.tick)
    remove_vertices = _awaitable(calls.remove_vertices)
    write = _awaitable(calls.write)
    status = _awaitable(calls.status)
    rebuild = _awaitable(calls.rebuild)

    async def wait_until_ready(self, *, timeout_seconds: float | None = None) -> None:
        """Return once the daemon, or any one replica, is up with fast and current answers.

        Raises LivepathError if that takes longer than `timeout_seconds`, or else the client's
        timeout.
        """
        for at, seconds in self._link.replicas_to_await(timeout_seconds):
            reports = self._watch_health(at, seconds)
            try:
                while (await reports.read()).status != health_pb2.HealthCheckResponse.SERVING:
                    pass
                self._link.in_use, self._link.has_answered = at, True
                return
            except grpc.RpcError as error:
                failure = explain(error, self._link.addresses)
            finally:
                reports.cancel()
            await asyncio.sleep(_RETRY_PAUSE_SECONDS)
        raise failure

    async def close(self) -> None:
        """Close the connections, which ends the calls that are under way."""
        self._link.is_closed = True
        for replica in self._link.replicas:
            await replica.channel.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()
