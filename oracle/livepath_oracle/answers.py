"""What a query returns. The numbers of modes and outcomes are those of the proto."""

from enum import IntEnum
from typing import Literal, NamedTuple

from livepath_oracle.memory.arrays import ByteArray, FloatArray, Int64Array

Direction = Literal["out", "in", "any"]  # which way a path may follow an edge


class Mode(IntEnum):
    """How much work a query may spend on closing the gap between its two bounds."""

    EXACT = 1
    FAST = 2
    ESTIMATE = 3


class Outcome(IntEnum):
    REACHABLE = 1
    UNREACHABLE = 2
    UNKNOWN_VERTEX = 3
    BEYOND_LIMIT = 4
    UNDECIDED = 5


class Step(IntEnum):
    """The part of a query that settled its answer."""

    IDS = 0
    TREES = 1
    SKETCHES = 2
    SEARCH = 3
    LABELS = 4  # the road labels


class Edge(NamedTuple):
    """An edge as it was inserted, whichever way a path follows it."""

    source: int | str
    target: int | str
    weight: float  # 1 in a graph without weights
    type: str = ""
    key: str = ""
    time_ms: int | None = None


class Answer(NamedTuple):
    """lower_bound <= the true distance <= distance, which is infinite unless a path was found."""

    outcome: Outcome
    distance: float
    lower_bound: float
    step: Step
    vertices: list[int | str]  # from source to target, if a path was asked for and found

    @property
    def exact(self) -> bool:
        """Whether the two bounds agree, so that `distance` is the true distance."""
        return self.lower_bound == self.distance

    @property
    def edges(self) -> list[Edge]:
        """The edge of each step of the path, if `with_edges` asked for them."""
        return list(getattr(self, "_edges", ()))

    def with_edges(self, edges: list[Edge]) -> "Answer":
        """Return this answer with these edges, which are no field: the tuple keeps its length."""
        answer = _AnswerWithEdges(*self)
        answer._edges = edges
        return answer


class _AnswerWithEdges(Answer):
    _edges: list[Edge]

    def __repr__(self) -> str:
        return f"{Answer(*self)!r}.with_edges({self.edges!r})"


class Answers(NamedTuple):
    """Many answers, by column."""

    outcomes: ByteArray
    distances: FloatArray
    lower_bounds: FloatArray
    steps: ByteArray


class Route(NamedTuple):
    vertices: list[int | str]  # from source to target, none twice
    length: float

    @property
    def edges(self) -> list[Edge]:
        """The edge of each step, if `with_edges` asked for them."""
        return list(getattr(self, "_edges", ()))

    def with_edges(self, edges: list[Edge]) -> "Route":
        """Return this route with these edges, which are no field: the tuple keeps its length."""
        route = _RouteWithEdges(*self)
        route._edges = edges
        return route


class _RouteWithEdges(Route):
    _edges: list[Edge]

    def __repr__(self) -> str:
        return f"{Route(*self)!r}.with_edges({self.edges!r})"


class Paths(NamedTuple):
    answer: Answer  # for the first route
    routes: list[Route]  # shortest first


class Nearest(NamedTuple):
    outcome: Outcome  # REACHABLE if any vertex is listed, else the reason that none is
    vertices: list[int | str]  # nearest first
    distances: list[float]


class Changed(NamedTuple):
    pairs: Int64Array  # places among the watched pairs
    answers: Answers  # one for each


class Cycle(NamedTuple):
    """An inserted edge, and then a way back from its target with the fewest edges there are."""

    event: int  # the place of the insert among the events
    edges: list[Edge]
    # The search reached its limit, so there may be a way back or not. `edges` has the insert alone.
    cut_off: bool = False
