"""The calls that answer with a stream: Watch, Export and Cycles.

None makes a response before gRPC has taken the last one, so a reader that is slow or gone costs
one response. Their threads and their capacities are their own, so they take no other call's room.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterator

import numpy as np

from livepath.v1 import livepath_pb2 as pb
from livepath_daemon import limits
from livepath_daemon.cycles.reader import CycleReader
from livepath_daemon.cycles.store import CycleStore
from livepath_daemon.replica.replica import Replica
from livepath_daemon.replica.state import State
from livepath_daemon.runtime.concurrency import Pool
from livepath_daemon.service import requests, responses
from livepath_daemon.service.admission import Capacity
from livepath_daemon.service.refusals import Reason, Refusal
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.watch import Watch
from livepath_oracle.graph.edge_model import Attributes
from livepath_oracle.graph.names import no_names
from livepath_oracle.memory.arrays import allocate, pieces

Send = Callable[[bytes], Awaitable[None]]

_WATCH_THREADS = 2  # so that the first poll of one large watch does not hold up the others
# A poll keeps ingest waiting. So a watch rests for longer than it polled, but for under a second.
_REST_PER_POLL, _LEAST_REST_SECONDS, _MOST_REST_SECONDS = 3, 0.05, 0.4
_CYCLE_THREADS = 2  # so that one reader who seeks its place does not hold up the others

_IDS_PER_RESPONSE, _EDGES_PER_RESPONSE = 1000, 50_000
_EDGE_BYTES = 32  # about, without the text of a type and a key


def rest_after(poll_seconds: float) -> float:
    """Return how many seconds a watch rests after a poll that took this long."""
    return min(max(_REST_PER_POLL * poll_seconds, _LEAST_REST_SECONDS), _MOST_REST_SECONDS)


def cycles_of(replica: Replica) -> CycleStore:
    """Return the replica's cycles. Raises a Refusal if it looks for none."""
    if replica.cycles is None:
        message = "this daemon looks for no cycles; start it with --cycles EDGES"
        raise Refusal(Reason.CYCLES_OFF, message)
    return replica.cycles


class Streams:
    """One method for each streaming RPC. It raises a Refusal if too many of them are open."""

    def __init__(self, replica: Replica, parsing: Pool) -> None:
        self._replica = replica
        self._engine = replica.engine
        self._parsing = parsing
        self._watching = Pool("watch", _WATCH_THREADS)
        self._exporting = Pool("export", limits.MAX_OPEN_EXPORTS)
        self._watches = Capacity(limits.MAX_OPEN_WATCHES, "watches")
        most_bytes = limits.within_budget(limits.MAX_WATCH_BYTES)
        self._watch_bytes = Capacity(most_bytes, "bytes of requests to watch")
        most_pairs = limits.within_budget(limits.MAX_WATCHED_PAIRS)
        self._watched_pairs = Capacity(most_pairs, "watched pairs")
        self._exports = Capacity(limits.MAX_OPEN_EXPORTS, "exports")
        self._reading_cycles = Pool("cycles", _CYCLE_THREADS)
        self._cycle_streams = Capacity(limits.MAX_OPEN_CYCLE_STREAMS, "streams of cycles")

    async def watch(self, raw: bytes, send: Send) -> None:
        """Send the answers for the request's pairs, then those that change, until cancelled."""
        with self._watches.holding(1), self._watch_bytes.holding(len(raw)):
            sources, targets, options = await self._parsing.run(lambda _: requests.read_watch(raw))
            with self._watched_pairs.holding(len(sources.values)):
                if options.at_least:
                    await self._replica.wait_for(options.at_least)
                await self._replica.kernels.wait_for_all()
                await self._follow(self._engine.watch(sources, targets, **options.terms), send)

    async def export(self, raw: bytes, send: Send) -> None:
        """Send the ids and the edges of one state of the graph."""
        pb.ExportRequest.FromString(raw)
        with self._exports.holding(1):
            parts = _export_responses(self._engine)
            while part := await self._exporting.run(lambda _: next(parts, None)):
                await send(part)

    async def cycles(self, raw: bytes, send: Send) -> None:
        """Send the cycles after the request's position, then each new one, until cancelled."""
        request, store = pb.CyclesRequest.FromString(raw), cycles_of(self._replica)
        with self._cycle_streams.holding(1), store.being_read():
            if request.HasField("after"):
                reader = CycleReader(store, request.after.offsets)
            else:
                reader = await CycleReader.from_now(store, self._engine.stats().state.position)
                await send(reader.first_response())
            while True:
                await reader.wait()
                if reader.reads_files:
                    found = await self._reading_cycles.run(lambda _: reader.responses())
                else:
                    found = reader.responses()
                for response in found:
                    await send(response)

    async def _follow(self, watch: Watch[State], send: Send) -> None:
        seen = None
        while True:
            began = time.monotonic()
            changed, state = await self._watching.run(watch.poll)
            rest_seconds = rest_after(time.monotonic() - began)
            if seen is None or len(changed.pairs):
                await send(responses.changed(changed, state))
            seen = state
            await asyncio.sleep(rest_seconds)
            while self._engine.stats().state is seen:
                await asyncio.sleep(_LEAST_REST_SECONDS)


def _export_responses(engine: Engine[State]) -> Iterator[bytes]:
    """Yield the ids and then the edges, in responses of a few megabytes at most."""
    (ids, sources, targets, weights, attributes), state = engine.edges()
    types, keys, times_ms, _ = attributes or Attributes()
    header = pb.ExportResponse(
        directed=engine.directed,
        weighted=engine.weighted,
        typed=engine.model.typed,
        parallel=engine.model.parallel,
        window_ms=engine.model.window_ms,
        edges=len(sources),
        position=pb.Position(offsets=state.position),
    ).SerializeToString()

    sent_index = allocate(len(ids.values), np.uint32)  # of each vertex, among the ids sent
    for piece in pieces(len(sources)):
        sent_index[sources[piece]] = sent_index[targets[piece]] = 1  # for now: it has an edge
    names, sent = no_names()._replace(ids=ids), 0
    for begin in range(0, len(sent_index), _IDS_PER_RESPONSE):
        if len(present := begin + np.flatnonzero(sent_index[begin : begin + _IDS_PER_RESPONSE])):
            sent_index[present], sent = sent + np.arange(len(present)), sent + len(present)
            vertices = map(str, names.ids_of(present))
            yield header + pb.ExportResponse(vertices=vertices).SerializeToString()
    if not sent:
        yield header

    text_bytes = sum(int(texts.sizes.max(initial=0)) for texts in (types, keys) if texts)
    count = _EDGES_PER_RESPONSE * _EDGE_BYTES // (_EDGE_BYTES + text_bytes)
    for begin in range(0, len(sources), count):
        part = slice(begin, begin + count)
        edges = pb.ExportResponse(
            sources=sent_index[sources[part]].tolist(),
            targets=sent_index[targets[part]].tolist(),
            weights=None if weights is None else weights[part].tolist(),
            types=None if types is None else types.pick(part).strings(),
            keys=None if keys is None else keys.pick(part).strings(),
            times_ms=None if times_ms is None else times_ms[part].tolist(),
        )
        yield header + edges.SerializeToString()
