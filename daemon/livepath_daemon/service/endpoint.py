"""The gRPC port: OracleService, with the standard health and reflection services beside it.

The handlers here surround each call of OracleService on every transport. They check its token,
admit it, time it, and turn its error into a status. rpcs.py and streams.py do the call's work.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import NamedTuple

from grpc import StatusCode

from livepath_daemon.replica.replica import Replica
from livepath_daemon.runtime.addresses import Address
from livepath_daemon.runtime.concurrency import LoopReadLock
from livepath_daemon.runtime.metrics import Metrics
from livepath_daemon.service.admission import Admission, Tokens, receive_small
from livepath_daemon.service.refusals import Reason, Refusal, failure_of
from livepath_daemon.service.requests import SERVICE, path_of
from livepath_daemon.service.rpcs import Rpcs
from livepath_daemon.service.single_queries import SingleQueries
from livepath_daemon.service.standard import StandardServices
from livepath_daemon.service.streams import Send, Streams
from livepath_daemon.settings import Settings
from livepath_daemon.transport.choice import make_transport
from livepath_daemon.transport.interface import Call, Failure, Method, Shortcut, Transport

# How long calls in flight get to finish. Docker kills a container ten seconds after SIGTERM.
_GRACE_SECONDS = 5
# How long the last small responses get to leave, once no call is at work.
_FLUSH_SECONDS = 0.5
_POLL_SECONDS = 0.02

_STARTING = "livepath is starting: it loads its graph and replays its log. Try again shortly"
_STOPPING = "livepath is stopping. Ask another replica, or this one once it is back"


class Endpoint:
    """The services on the gRPC port, from the opening of the port to its closing."""

    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self._metrics = metrics
        self._tokens = Tokens(settings)
        self._handlers = Handlers(self._tokens, metrics)
        self._standard = StandardServices(SERVICE)
        self.methods: dict[str, Method] = self._standard.methods() | {
            path_of(name): method for name, method in self._handlers.by_name().items()
        }
        self.shortcut: Shortcut | None = None
        self._grpc = make_transport(settings, self)
        self._listening: list[Transport] = []

    async def start(self, address: Address) -> Address:
        """Listen, and return the address with the port that it got. Raise ListenError."""
        return await self.add_port(self._grpc, address)

    async def add_port(self, transport: Transport, address: Address) -> Address:
        """Start a transport that `close` is to stop, and return its address. Raise ListenError."""
        bound = await transport.start(address)
        self._listening.append(transport)
        return bound

    def http_methods(self) -> dict[str, Method]:
        """Return the method of each RPC by its name, with those that only HTTP has."""
        return self._handlers.by_name(_RPCS + _HTTP_ONLY_RPCS)

    def answer_from(self, replica: Replica) -> None:
        """Stop refusing calls because the daemon is starting."""
        read_lock = LoopReadLock(replica.engine.lock)
        self._handlers.rpcs = Rpcs(replica, self._metrics, read_lock)
        self.shortcut = SingleQueries(replica.engine, self._tokens, self._metrics, read_lock)

    def report_ready(self) -> None:
        """Make the health service say SERVING."""
        self._standard.report_ready()

    async def close(self) -> None:
        """Let the calls in flight finish, end the streams, and close the ports."""
        self._standard.report_stopping()
        self._handlers.end_streams()
        stopped = asyncio.create_task(self._stop(_GRACE_SECONDS))
        while not (stopped.done() or self._handlers.admission.is_idle):
            await asyncio.wait([stopped], timeout=_POLL_SECONDS)
        # The transport would wait out the whole time for a stream that nobody reads.
        await self._stop(_FLUSH_SECONDS)
        await stopped

    async def _stop(self, grace_seconds: float) -> None:
        await asyncio.gather(*(transport.stop(grace_seconds) for transport in self._listening))


class _Rpc(NamedTuple):
    name: str
    run: Callable[[Rpcs, bytes], Awaitable[bytes]]
    writes: bool = False
    large_request: bool = False  # its request holds a list
    large_response: bool = False  # its response may be far larger than its request


class _Stream(NamedTuple):
    name: str
    run: Callable[[Streams, bytes, Send], Awaitable[None]]
    large_request: bool = False


_RPCS = (
    _Rpc("Distance", Rpcs.distance),
    _Rpc("Path", Rpcs.path),
    _Rpc("Distances", Rpcs.distances, large_request=True),
    _Rpc("Matrix", Rpcs.matrix, large_request=True, large_response=True),
    _Rpc("Paths", Rpcs.paths, large_response=True),
    _Rpc("Nearest", Rpcs.nearest, large_request=True, large_response=True),
    _Rpc("Write", Rpcs.write, writes=True, large_request=True),
    _Rpc("Status", Rpcs.status),
    _Rpc("Rebuild", Rpcs.rebuild, writes=True),
)
_HTTP_ONLY_RPCS = (
    _Rpc("Sample", Rpcs.sample),
    _Rpc("LatestCycles", Rpcs.latest_cycles, large_response=True),
)
_STREAMS = (
    _Stream("Watch", Streams.watch, large_request=True),
    _Stream("Export", Streams.export),
    _Stream("Cycles", Streams.cycles),
)


class Handlers:
    """Makes a transport's method of each RPC. Calls are refused until `rpcs` is set."""

    def __init__(self, tokens: Tokens, metrics: Metrics) -> None:
        self.rpcs: Rpcs | None = None  # until there is a graph to answer from
        self._tokens = tokens
        self._metrics = metrics
        self.admission = Admission()
        self._open_streams: set[asyncio.Timeout] = set()
        self._stopping = False
        metrics.calls_in_flight.set_function(lambda: self.admission.calls)

    def by_name(self, rpcs: tuple[_Rpc, ...] = _RPCS) -> dict[str, Method]:
        """Return the method of each RPC."""
        unary = {rpc.name: self._unary_method(rpc) for rpc in rpcs}
        return unary | {stream.name: self._stream_method(stream) for stream in _STREAMS}

    def end_streams(self) -> None:
        """End every watch and export. A watch never ends by itself, so waiting has no point."""
        self._stopping = True
        while self._open_streams:
            self._open_streams.pop().reschedule(0)

    def _unary_method(self, rpc: _Rpc) -> Method:
        admission = self.admission
        receive = admission.receive_large if rpc.large_request else receive_small
        times = self._metrics.calls.times_of(rpc.name)

        async def handle(call: Call) -> bytes | Failure:
            began = perf_counter()
            try:
                with self._admitted(call, writes=rpc.writes) as rpcs:
                    request = await receive(call)
                    with admission.working.holding(1):
                        response = await rpc.run(rpcs, admission.hold(request, call))
                return admission.hold(response, call) if rpc.large_response else response
            except asyncio.CancelledError:
                self._metrics.rpc_errors.labels(rpc.name, StatusCode.CANCELLED.name).inc()
                raise
            except Exception as error:
                return self._fail(rpc.name, error)
            finally:
                times.observe(perf_counter() - began)

        return Method(handle)

    def _stream_method(self, rpc: _Stream) -> Method:
        receive = self.admission.receive_large if rpc.large_request else receive_small

        async def handle(call: Call) -> Failure | None:
            life = asyncio.timeout(None)
            try:
                with self._admitted(call, writes=False) as rpcs:
                    if self._stopping:
                        raise Refusal(Reason.STOPPING, _STOPPING)
                    async with life:
                        self._open_streams.add(life)
                        request = await receive(call)
                        with self.admission.working.holding(1):
                            await rpc.run(rpcs.streams, request, call.write)
            except Exception as error:
                stopping = Refusal(Reason.STOPPING, _STOPPING)
                return self._fail(rpc.name, stopping if life.expired() else error)
            finally:
                self._open_streams.discard(life)
            return None

        return Method(handle, streams_responses=True)

    @contextmanager
    def _admitted(self, call: Call, *, writes: bool) -> Iterator[Rpcs]:
        self._tokens.check(call.authorization, writes=writes)
        if self.rpcs is None:
            raise Refusal(Reason.STARTING, _STARTING)
        self.admission.calls += 1
        try:
            yield self.rpcs
        finally:
            self.admission.calls -= 1

    def _fail(self, rpc: str, error: Exception) -> Failure:
        failure = failure_of(error, rpc)
        self._metrics.rpc_errors.labels(rpc, failure.code.name).inc()
        return failure
