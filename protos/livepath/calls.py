"""Each call is defined here once for both clients: its requests, and how to read the responses.

The docstrings become those of the clients' methods, so they describe what those return and raise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar, Unpack

from livepath import parts, replies
from livepath.arguments import (
    Event,
    Id,
    Ids,
    Options,
    as_column,
    as_event,
    as_id,
    as_id_list,
    as_limit,
    as_options,
    as_pairs,
    fill,
)
from livepath.positions import Position
from livepath.results import Answer, Answers, Changed, Cycle, Generation, Nearest, Paths, Status
from livepath.times import Time
from livepath.v1 import livepath_pb2 as pb

Result = TypeVar("Result")


class Call(NamedTuple, Generic[Result]):
    rpc: str
    requests: Sequence[Any]  # sent one after another
    read: Callable[..., Result]  # takes a response for each request, or one of a stream
    timeout_seconds: float | None  # None is the client's own
    pairs: int = 1  # at most so many in one request


def distance(source: Id, target: Id, **options: Unpack[Options]) -> Call[Answer]:
    """Return an Answer that says how far the target is from the source.

    An id is a string or a whole number, and 42 is "42". An id that is not in the graph, or a pair
    without a path, is no error: the answer's `outcome` says so.

    `mode` is "exact" (the default), or "fast" or "estimate", which do less work and may give only
    bounds. No path longer than `max_distance` is reported. No path passes through the ids in
    `avoid`, though it may begin or end at one. `at_least` is a position that the graph must include
    before it answers. `timeout_seconds` replaces the client's timeout for this call.

    A path uses only edges of the `types` in a list, which needs `serve --typed`, and at most
    `max_hops` of them. `direction` says which way it may follow an edge: "out" (the default), "in"
    or "any". With `with_edges`, the results of `path` and `paths` have `edges`.

    Raises LivepathError if the daemon refuses the call or does not answer in time, and TypeError or
    ValueError for a bad argument.
    """
    request = pb.DistanceRequest(
        source=as_id(source), target=as_id(target), options=as_options(options)
    )
    return Call("Distance", [request], replies.answer, options.get("timeout_seconds"))


def path(source: Id, target: Id, **options: Unpack[Options]) -> Call[Answer]:
    """Return an Answer as `distance` does, whose `vertices` lead from source to target.

    The options are those of `distance`. Raises LivepathError if the daemon refuses the call or does
    not answer in time, and TypeError or ValueError for a bad argument.
    """
    request = pb.PathRequest(
        source=as_id(source), target=as_id(target), options=as_options(options)
    )
    return Call("Path", [request], replies.path, options.get("timeout_seconds"))


def distances(sources: Ids, targets: Ids, **options: Unpack[Options]) -> Call[Answers]:
    """Return Answers with the distance from the i-th source to the i-th target, for every i.

    Arrays of integers are fastest. The options are those of `distance`. Raises LivepathError if the
    daemon refuses the call or does not answer in time, and TypeError or ValueError for a bad
    argument.
    """
    starts, ends = as_pairs(sources, targets)
    requests = parts.of_pairs(starts, ends, as_options(options), parts.WHOLE)
    pairs = min(len(starts), parts.WHOLE.pairs)
    return Call("Distances", requests, replies.answers, options.get("timeout_seconds"), pairs)


def matrix(sources: Ids, targets: Ids, **options: Unpack[Options]) -> Call[Answers]:
    """Return Answers whose arrays have a row for each source and a column for each target.

    The options are those of `distance`. Raises LivepathError if the daemon refuses the call or does
    not answer in time, and TypeError or ValueError for a bad argument.
    """
    rows, columns = as_column(sources, "sources"), as_column(targets, "targets")
    requests = parts.of_matrix(rows, columns, as_options(options), parts.WHOLE)
    read = partial(replies.answers, shape=(len(rows), len(columns)))
    pairs = min(len(rows) * len(columns), parts.WHOLE.pairs)
    return Call("Matrix", requests, read, options.get("timeout_seconds"), pairs)


def paths(
    source: Id,
    target: Id,
    limit: int = 10,
    *,
    shortest_only: bool = False,
    **options: Unpack[Options],
) -> Call[Paths]:
    """Return Paths with up to `limit` routes that repeat no vertex, shortest first.

    With `shortest_only`, only those that tie for shortest are given. The options are those of
    `distance`. Raises LivepathError if the daemon refuses the call or does not answer in time, and
    TypeError or ValueError for a bad argument.
    """
    request = pb.PathsRequest(
        source=as_id(source),
        target=as_id(target),
        options=as_options(options),
        limit=as_limit(limit),
        shortest_only=shortest_only,
    )
    return Call("Paths", [request], replies.paths, options.get("timeout_seconds"))


def nearest(
    source: Id, limit: int = 10, *, among: Ids | None = None, **options: Unpack[Options]
) -> Call[Nearest]:
    """Return Nearest with up to `limit` other vertices and their distances, nearest first.

    They are chosen from `among` if it is given, and else from all vertices. The options are those
    of `distance`. Raises LivepathError if the daemon refuses the call or does not answer in time,
    and TypeError or ValueError for a bad argument.
    """
    request = pb.NearestRequest(
        source=as_id(source), options=as_options(options), limit=as_limit(limit)
    )
    if among is not None:
        column = as_column(among, "among", ordered=False)
        # To the daemon, no id means every vertex. The source is one that it never chooses.
        fill(request.among, column if len(column) else [request.source])
    return Call("Nearest", [request], replies.nearest, options.get("timeout_seconds"))


def watch(sources: Ids, targets: Ids, **options: Unpack[Options]) -> Call[Changed]:
    """Yield Changed with the exact distance of every pair, and then with those that change.

    Close the generator to end the watch. After a lost connection, every pair comes again. There is
    no timeout unless one is given here.

    The options are those of `distance`. Raises LivepathError if the daemon refuses the call or does
    not answer in time, and TypeError or ValueError for a bad argument.
    """
    request = parts.with_lists(pb.WatchRequest, *as_pairs(sources, targets), as_options(options))
    return Call("Watch", [request], replies.changed, options.get("timeout_seconds") or math.inf)


def cycles(
    after: Mapping[int, int] | None = None,
    *,
    until: Mapping[int, int] | None = None,
    timeout_seconds: float = math.inf,
) -> Call[tuple[list[Cycle], bool]]:
    """Yield a Cycle for each insert that closes one. It needs `serve --cycles`.

    They begin with the records after the position `after`, and {} means the oldest cycles that are
    kept. Without it, they begin when the generator is first read. After a lost connection, they go
    on where they were. They end when the generator is closed, or once all up to the position
    `until` have come, which later ones may have too.

    Raises LivepathError if the daemon refuses the call or does not answer in time, with the reason
    "cycles-gone" if some are no longer kept, and TypeError or ValueError for a bad position.
    """
    request = pb.CyclesRequest(after=None if after is None else pb.Position(offsets=after))
    read = partial(replies.cycles, request, None if until is None else dict(until))
    return Call("Cycles", [request], read, timeout_seconds)


def export(*, timeout_seconds: float = math.inf) -> Call[pb.ExportResponse]:
    """Yield every edge of one state of the graph, as the proto's ExportResponse messages.

    Raises LivepathError if the daemon refuses the call or does not answer in time.
    """
    return Call("Export", [pb.ExportRequest()], lambda reply: reply, timeout_seconds)


def insert(
    source: Id,
    target: Id,
    weight: float | None = None,
    *,
    type: str | None = None,
    key: Id | None = None,
    time: Time | None = None,
    timeout_seconds: float | None = None,
) -> Call[Position]:
    """Add an edge or set its weight, and return the position once that is durable and applied.

    `type` counts with `serve --typed`, `key` with `--parallel`, and `time` with `--window`. A time
    is a datetime, ISO 8601 text, or seconds to nanoseconds since 1970. With no zone it is in UTC,
    and by default it is now.

    Raises LivepathError if the daemon refuses the call or does not answer in time, and TypeError or
    ValueError for a bad argument. A write whose connection was lost, or that timed out, may have
    been applied.
    """
    edge = {"source": source, "target": target, "type": type, "key": key, "time": time}
    return write([{"op": "insert", "weight": weight, **edge}], timeout_seconds=timeout_seconds)


def delete(
    source: Id,
    target: Id,
    *,
    type: str | None = None,
    key: Id | None = None,
    time: Time | None = None,
    timeout_seconds: float | None = None,
) -> Call[Position]:
    """Remove an edge if it is there, and return the position once that is durable and applied.

    Only the edge with this `type` and `key` is removed. The keywords are those of `insert`.

    Raises LivepathError if the daemon refuses the call or does not answer in time, and TypeError or
    ValueError for a bad argument. A write whose connection was lost, or that timed out, may have
    been applied.
    """
    edge = {"source": source, "target": target, "type": type, "key": key, "time": time}
    return write([{"op": "delete", **edge}], timeout_seconds=timeout_seconds)


def tick(time: Time | None = None, *, timeout_seconds: float | None = None) -> Call[Position]:
    """Move the window's clock on to this time, or to now, and return the position once it has.

    Edges that are then too old expire. It needs `serve --window`.

    Raises LivepathError if the daemon refuses the call or does not answer in time, and TypeError or
    ValueError for a bad argument. A write whose connection was lost, or that timed out, may have
    been applied.
    """
    return write([{"op": "tick", "time": time}], timeout_seconds=timeout_seconds)


def remove_vertices(ids: Ids, *, timeout_seconds: float | None = None) -> Call[Position]:
    """Delete every edge that these vertices have, and return the position once that is applied.

    Raises LivepathError if the daemon refuses the call or does not answer in time, and TypeError or
    ValueError for a bad argument. A write whose connection was lost, or that timed out, may have
    been applied.
    """
    request = pb.WriteRequest(remove_vertices=as_id_list(ids, "ids"))
    return write(request, timeout_seconds=timeout_seconds)


def write(
    events: Iterable[Event] | pb.WriteRequest, *, timeout_seconds: float | None = None
) -> Call[Position]:
    """Make many changes in order, and return the position once they are durable and applied.

    An event is ("insert", source, target[, weight]) or ("delete", source, target). It may also
    be a dict with "op" ("insert", "delete" or "tick") and the arguments of that method. One invalid
    event refuses them all, unless they are so many that they are sent in parts.

    Raises LivepathError if the daemon refuses the call or does not answer in time, and TypeError or
    ValueError for a bad argument. A write whose connection was lost, or that timed out, may have
    been applied.
    """
    if isinstance(events, pb.WriteRequest):  # sent as it is, unless it has too many bytes
        return Call("Write", [events], replies.position, timeout_seconds)
    requests = parts.of_write(list(map(as_event, events)), parts.WHOLE)
    return Call("Write", requests, replies.position, timeout_seconds)


def status(*, timeout_seconds: float | None = None) -> Call[Status]:
    """Return a Status that says what the graph holds, and how far it is behind the log.

    Raises LivepathError if the daemon refuses the call or does not answer in time.
    """
    return Call("Status", [pb.StatusRequest()], replies.status, timeout_seconds)


def rebuild(*, timeout_seconds: float = math.inf) -> Call[Generation]:
    """Write the graph and a new index to disk, and return that Generation once it is there.

    Raises LivepathError if the daemon refuses the call or does not answer in time.
    """
    return Call("Rebuild", [pb.RebuildRequest()], replies.generation, timeout_seconds)
