"""Turn the responses of a call into its result. A call that was split has several."""

from collections.abc import Iterable
from typing import Any

from livepath.positions import Position, includes, latest
from livepath.results import (
    Answer,
    Answers,
    Changed,
    Cycle,
    Edge,
    Generation,
    Nearest,
    Outcome,
    Paths,
    Route,
    Status,
)
from livepath.v1 import livepath_pb2 as pb

_OUTCOMES = {int(outcome): outcome for outcome in Outcome}  # faster than calling the class


def position(*replies: Any) -> Position:
    return latest(*map(_position_of, replies))


def answer(reply: Any, vertices: Iterable[str] = (), edges: Iterable[Edge] = ()) -> Answer:
    found = reply.answer
    return Answer(
        _OUTCOMES[found.outcome],
        found.distance,
        found.lower_bound,
        found.exact,
        _position_of(reply),
        list(vertices),
        list(edges),
    )


def path(reply: pb.PathResponse) -> Answer:
    # A slice is made faster than the items are walked.
    return answer(reply, reply.vertices[:], map(_edge, reply.edges[:]))


def each_answer(*replies: pb.DistancesResponse) -> list[Answer]:
    """Return what `answer` would, had each pair been asked by itself."""
    return [
        Answer(_OUTCOMES[outcome], distance, bound, distance == bound, at.copy(), [], [])
        for found, at in ((reply.answers, _position_of(reply)) for reply in replies)
        for outcome, distance, bound in zip(
            found.outcomes[:], found.distances[:], found.lower_bounds[:], strict=True
        )
    ]


def answers(*replies: Any, shape: tuple[int, ...] = (-1,)) -> Answers:
    import numpy as np

    def column(name: str, dtype: type) -> Any:
        parts: list[Any] = [np.asarray(getattr(reply.answers, name), dtype) for reply in replies]
        return (parts[0] if len(parts) == 1 else np.concatenate(parts)).reshape(shape)

    return Answers(
        column("outcomes", np.int32),
        column("distances", np.float64),
        column("lower_bounds", np.float64),
        position(replies[0]),
    )


def paths(reply: pb.PathsResponse) -> Paths:
    routes = [
        Route(list(route.vertices), route.length, list(map(_edge, route.edges)))
        for route in reply.routes
    ]
    first = answer(reply, routes[0].vertices, routes[0].edges) if routes else answer(reply)
    return Paths(first, routes, position(reply))


def nearest(reply: pb.NearestResponse) -> Nearest:
    outcome = Outcome(reply.outcome)
    return Nearest(outcome, list(reply.vertices), list(reply.distances), position(reply))


def changed(reply: pb.WatchResponse) -> Changed:
    import numpy as np

    found = answers(reply)
    pairs = np.asarray(reply.pairs, np.int64)
    return Changed(pairs, found.outcomes, found.distances, found.position)


def cycles(
    request: pb.CyclesRequest, until: Position | None, reply: pb.CyclesResponse
) -> tuple[list[Cycle], bool]:
    """Return the cycles of a response, and whether it reaches `until`.

    This moves the request on, for the next connection.
    """
    told, found = reply.cycles[:], []
    if reply.cut_off:
        told = sorted([*told, *reply.cut_off], key=lambda cycle: cycle.offset)
    after = dict(request.after.offsets)
    for count, cycle in enumerate(told, 1):
        after = after | {cycle.partition: cycle.offset} if count < len(told) else position(reply)
        edges = list(map(_edge, cycle.edges[:]))
        found.append(Cycle(cycle.partition, cycle.offset, edges, cycle.cut_off, after))
    request.after.CopyFrom(reply.position)
    return found, until is not None and includes(position(reply), until)


def status(reply: pb.StatusResponse) -> Status:
    return Status(
        vertices=reply.vertices,
        edges=reply.edges,
        directed=reply.directed,
        weighted=reply.weighted,
        position=position(reply),
        lag=reply.lag if reply.HasField("lag") else None,
        generation=reply.generation,
        buffered_events=reply.buffered_events,
        rejected_records=reply.rejected_records,
        trees=reply.trees,
        trees_off=reply.trees_off,
        sketches_off=reply.sketches_off,
        static_oracle=reply.static_oracle,
        static_off=reply.static_off,
        road_labels=reply.road_labels,
        road_labels_off=reply.road_labels_off,
        typed=reply.typed,
        parallel=reply.parallel,
        types=list(reply.types),
        window_ms=reply.window_ms if reply.HasField("window_ms") else None,
        clock_ms=reply.clock_ms if reply.HasField("clock_ms") else None,
        cycle_edges=reply.cycle_edges,
        cycle_types=list(reply.cycle_types),
    )


def generation(reply: pb.RebuildResponse) -> Generation:
    return Generation(reply.generation, position(reply))


def _edge(edge: pb.Edge) -> Edge:
    time_ms = edge.time_ms if edge.HasField("time_ms") else None
    return Edge(edge.source, edge.target, edge.weight, edge.type, edge.key, time_ms)


def _position_of(reply: Any) -> Position:
    offsets = reply.position.offsets
    return {partition: offsets[partition] for partition in sorted(offsets)}  # `items` is slow
