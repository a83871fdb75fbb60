"""What each call of OracleService does, from the bytes of its request to those of its response.

A short query runs on the event loop, where it costs less than a hand-over to a thread. The rest
go to pools that are kept apart, so that a batch holds up neither a single query nor a Write.
"""

import os
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from livepath.v1 import livepath_pb2 as pb
from livepath_daemon import limits
from livepath_daemon.replica.replica import Replica
from livepath_daemon.replica.state import State
from livepath_daemon.runtime.concurrency import LoopReadLock, Pool
from livepath_daemon.runtime.metrics import Metrics
from livepath_daemon.service import requests, responses
from livepath_daemon.service.streams import Streams, cycles_of
from livepath_oracle.answers import Answers, Step
from livepath_oracle.engine.cancellation import Cancellation
from livepath_oracle.engine.sample import random_ids

# More than the cores, so that a few slow queries leave a thread for a short one.
_QUERY_THREADS = 8
# Each thread keeps scratch space that grows with the graph.
_MOST_BATCH_THREADS = min(os.cpu_count() or 1, 16)
_ANSWERS_OF_A_SHORT_QUERY = 64
_SAMPLED_VERTICES, _LATEST_CYCLES = 16, 20
# 16,000 pairs of numbers, which take less time to parse than to hand to a thread.
_BYTES_PARSED_INLINE = 256 << 10

Parsed = TypeVar("Parsed")


class Rpcs:
    """One method for each unary RPC. It takes a request's bytes and returns a response's.

    A method raises what requests.py, the engine or the replica raises, and refusals.py turns that
    into the call's status.
    """

    def __init__(self, replica: Replica, metrics: Metrics, read_lock: LoopReadLock) -> None:
        self._replica = replica
        self._engine = replica.engine
        self._kernels = replica.kernels
        self._responses = responses.QueryResponses()
        self._answers_by_step = metrics.calls.answers_by_step
        self._read_lock = read_lock
        self._queries = Pool("query", _QUERY_THREADS)
        batch_threads = int(min(_MOST_BATCH_THREADS, limits.batches_at_once()))
        self._batches = Pool("batch", max(2, batch_threads))
        self._parsing = Pool("parse", 1)
        self.streams = Streams(replica, self._parsing)

    async def distance(self, raw: bytes) -> bytes:
        """Return the distance between two vertices."""
        return await self._query(pb.DistanceRequest.FromString(raw), with_path=False)

    async def path(self, raw: bytes) -> bytes:
        """Return a path between two vertices, with its length."""
        return await self._query(pb.PathRequest.FromString(raw), with_path=True)

    async def distances(self, raw: bytes) -> bytes:
        """Return the distance of each pair."""
        sources, targets, options = await self._parse(requests.read_pairs, raw)

        def work(cancellation: Cancellation) -> bytes:
            found = self._engine.answers(
                sources, targets, options.mode, cancellation, **options.terms
            )
            return self._many(*found)

        if options.further_terms:
            await self._kernels.wait_for_all()
        return await self._run(work, options, len(sources.values))

    async def matrix(self, raw: bytes) -> bytes:
        """Return the distance from every source to every target."""
        sources, targets, options = await self._parse(requests.read_matrix, raw)

        def work(cancellation: Cancellation) -> bytes:
            found = self._engine.matrix(
                sources, targets, options.mode, cancellation, **options.terms
            )
            return self._many(*found)

        await self._kernels.wait_for_all()
        return await self._run(work, options, len(sources.values) * len(targets.values))

    async def paths(self, raw: bytes) -> bytes:
        """Return several paths between two vertices, shortest first."""
        request = pb.PathsRequest.FromString(raw)
        options = requests.options_of(request)
        limit = requests.limit_of(request, limits.MAX_PATHS_PER_CALL, "paths")
        question = (request.source, request.target, options.mode, limit)

        def work(cancellation: Cancellation) -> bytes:
            return self._responses.paths(
                *self._engine.paths(
                    *question, cancellation, shortest_only=request.shortest_only, **options.terms
                )
            )

        await self._kernels.wait_for_all()
        return await self._run(work, options, limit)

    async def nearest(self, raw: bytes) -> bytes:
        """Return the vertices nearest to a source, nearest first."""
        source, limit, among, options = await self._parse(requests.read_nearest, raw)

        def work(cancellation: Cancellation) -> bytes:
            found = self._engine.nearest(source, limit, among, cancellation, **options.terms)
            return self._responses.nearest(*found)

        await self._kernels.wait_for_all()
        return await self._run(work, options, limit)

    async def write(self, raw: bytes) -> bytes:
        """Append events to the log, and return their position."""
        request = await self._parse(requests.read_write, raw)
        position = await self._replica.write(
            request.events, request.remove_vertices, wait=not request.return_when_durable
        )
        return responses.written(position)

    async def status(self, raw: bytes) -> bytes:
        """Return the replica's status."""
        pb.StatusRequest.FromString(raw)
        return responses.status(self._replica.status(), self._engine.model)

    async def rebuild(self, raw: bytes) -> bytes:
        """Build a new generation, and return its number and position."""
        pb.RebuildRequest.FromString(raw)
        return responses.rebuilt(*await self._replica.rebuild())

    async def sample(self, _: bytes) -> bytes:
        """Return some vertices that are drawn at random, as `Vertices`."""

        def work(cancellation: Cancellation) -> bytes:
            draw = partial(random_ids, count=_SAMPLED_VERTICES)
            ids, _ = self._engine.read(draw, _SAMPLED_VERTICES, cancellation, {})
            return pb.Vertices(ids=map(str, ids)).SerializeToString()

        return await self._queries.run(work)

    async def latest_cycles(self, _: bytes) -> bytes:
        """Return the latest cycles, newest first, as a CyclesResponse without a position."""
        latest = cycles_of(self._replica).latest(_LATEST_CYCLES)
        return pb.CyclesResponse(cycles=latest).SerializeToString()

    async def _query(
        self, request: pb.DistanceRequest | pb.PathRequest, *, with_path: bool
    ) -> bytes:
        mode, at_least, max_distance, further_terms = options = requests.options_of(request)
        if at_least and not self._replica.includes(at_least):
            await self._replica.wait_for(at_least)
        question = (request.source, request.target, mode)
        found = None
        if further_terms:
            await self._kernels.wait_for_all()
        else:
            await self._read_lock.wait()
            found = self._engine.try_answer(
                *question, with_path=with_path, max_distance=max_distance
            )
        if found is None:
            found = await self._queries.run(
                lambda cancellation: self._engine.answer(
                    *question, cancellation, with_path=with_path, **options.terms
                )
            )
        answer, state = found
        self._answers_by_step[answer.step] += 1
        return self._responses.one(answer, state)

    async def _run(
        self, work: Callable[[Cancellation], bytes], options: requests.Options, answers: int
    ) -> bytes:
        if options.at_least:
            await self._replica.wait_for(options.at_least)
        is_short = answers <= _ANSWERS_OF_A_SHORT_QUERY
        return await (self._queries if is_short else self._batches).run(work)

    def _many(self, answers: Answers, state: State) -> bytes:
        self._answers_by_step += np.bincount(answers.steps, minlength=len(Step))
        return self._responses.many(answers, state)

    async def _parse(self, read: Callable[[bytes], Parsed], raw: bytes) -> Parsed:
        if len(raw) <= _BYTES_PARSED_INLINE:
            return read(raw)
        return await self._parsing.run(lambda _: read(raw))
