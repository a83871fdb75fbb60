"""Encode the engine's answers as the bytes of a response.

Protobuf messages that are laid end to end merge, so the parts of a response are encoded apart.
"""

from livepath import wire
from livepath.v1 import livepath_pb2 as pb
from livepath_daemon.log.protocol import Position
from livepath_daemon.replica.replica import Status
from livepath_daemon.replica.state import State
from livepath_oracle.answers import Answer, Answers, Changed, Edge, Nearest, Paths
from livepath_oracle.graph.edge_model import EdgeModel


class QueryResponses:
    """Encodes the responses to queries, which all have their position in field 2."""

    def __init__(self) -> None:
        self._encoded: tuple[State | None, bytes] = (None, b"")

    def one(self, answer: Answer, state: State) -> bytes:
        """Return a PathResponse. Without vertices, that is also a DistanceResponse."""
        response = pb.PathResponse()
        fields = response.answer
        fields.outcome = answer.outcome  # type: ignore[assignment]
        fields.distance = answer.distance
        fields.lower_bound = answer.lower_bound
        fields.exact = answer.exact
        if answer.vertices:
            response.vertices.extend(map(str, answer.vertices))
            if edges := answer.edges:
                response.edges.extend(map(_edge, edges))
        return response.SerializeToString() + self.position(state)

    def many(self, answers: Answers, state: State) -> bytes:
        """Return a DistancesResponse, which is also a MatrixResponse."""
        return self.position(state) + _columns(pb.DistancesResponse.ANSWERS_FIELD_NUMBER, answers)

    def paths(self, paths: Paths, state: State) -> bytes:
        """Return a PathsResponse."""
        routes = (
            pb.Route(
                vertices=map(str, way.vertices), length=way.length, edges=map(_edge, way.edges)
            )
            for way in paths.routes
        )
        first = self.one(paths.answer._replace(vertices=[]), state)
        return first + pb.PathsResponse(routes=routes).SerializeToString()

    def nearest(self, nearest: Nearest, state: State) -> bytes:
        """Return a NearestResponse."""
        response = pb.NearestResponse(
            outcome=nearest.outcome,  # type: ignore[arg-type]
            vertices=map(str, nearest.vertices),
            distances=nearest.distances,
        )
        return response.SerializeToString() + self.position(state)

    def position(self, state: State) -> bytes:
        """Return the position field, encoded once for each state. Threads may safely race here."""
        known, encoded = self._encoded
        if known is not state:
            position = pb.Position(offsets=state.position)
            encoded = pb.PathResponse(position=position).SerializeToString()
            self._encoded = (state, encoded)
        return encoded


def changed(changed: Changed, state: State) -> bytes:
    """Return a WatchResponse."""
    position = pb.Position(offsets=state.position)
    rest = pb.WatchResponse(pairs=changed.pairs.tolist(), position=position).SerializeToString()
    return rest + _columns(pb.WatchResponse.ANSWERS_FIELD_NUMBER, changed.answers)


def _edge(edge: Edge) -> pb.Edge:
    return pb.Edge(
        source=str(edge.source),
        target=str(edge.target),
        weight=edge.weight,
        type=edge.type,
        key=edge.key,
        time_ms=edge.time_ms,
    )


def _columns(number: int, answers: Answers) -> bytes:
    """Return the answers as a field. An outcome is under 128, so its one byte is its varint."""
    distances = answers.distances.astype("<f8", copy=False)
    lower_bounds = answers.lower_bounds.astype("<f8", copy=False)
    return wire.field(
        number,
        wire.field(pb.Answers.OUTCOMES_FIELD_NUMBER, answers.outcomes.tobytes()),
        wire.field(pb.Answers.DISTANCES_FIELD_NUMBER, distances.tobytes()),
        wire.field(pb.Answers.LOWER_BOUNDS_FIELD_NUMBER, lower_bounds.tobytes()),
    )


def written(position: Position) -> bytes:
    """Return a WriteResponse."""
    return pb.WriteResponse(position=pb.Position(offsets=position)).SerializeToString()


def rebuilt(generation: int, position: Position) -> bytes:
    """Return a RebuildResponse."""
    response = pb.RebuildResponse(generation=generation, position=pb.Position(offsets=position))
    return response.SerializeToString()


def status(status: Status, model: EdgeModel) -> bytes:
    """Return a StatusResponse."""
    return pb.StatusResponse(
        vertices=status.vertices,
        edges=status.edges,
        directed=status.directed,
        weighted=status.weighted,
        position=pb.Position(offsets=status.position),
        lag=status.lag,
        generation=status.generation,
        buffered_events=status.buffered_events,
        rejected_records=status.rejected_records,
        trees=status.stats.trees,
        trees_off=status.stats.trees_off,
        sketches_off=status.stats.sketches_off,
        static_oracle=status.static_oracle,
        static_off=status.static_off,
        road_labels=status.stats.road_labels_answer,
        road_labels_off=status.stats.why_no_road_labels,
        embedded_log=status.embedded_log,
        typed=model.typed,
        parallel=model.parallel,
        types=status.stats.types,
        window_ms=model.window_ms,
        clock_ms=status.stats.clock_ms,
        cycle_edges=status.cycle_edges,
        cycle_types=status.cycle_types,
    ).SerializeToString()
