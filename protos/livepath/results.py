"""What calls return. A `position` maps each partition of the log to its last included offset."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING

from livepath.positions import Position
from livepath.v1 import livepath_pb2 as pb

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Outcome(IntEnum):
    """What a query found.

    REACHABLE means that a path was found, and UNREACHABLE that there is none. UNKNOWN_VERTEX means
    that the source or the target is not in the graph. BEYOND_LIMIT means that there is no path
    within `max_distance` and `max_hops`, though there may be a longer one. UNDECIDED means that no
    path was found and none is ruled out, which never happens in exact mode.
    """

    REACHABLE = pb.OUTCOME_REACHABLE
    UNREACHABLE = pb.OUTCOME_UNREACHABLE
    UNKNOWN_VERTEX = pb.OUTCOME_UNKNOWN_VERTEX
    BEYOND_LIMIT = pb.OUTCOME_BEYOND_LIMIT
    UNDECIDED = pb.OUTCOME_UNDECIDED


@dataclass(frozen=True, slots=True)
class Edge:
    """An edge as it was inserted, whichever way a path follows it.

    `weight` is 1 in a graph without weights. `type` and `key` may be empty. `time_ms` counts
    milliseconds since 1970, and is None if the edge has no time.
    """

    source: str
    target: str
    weight: float
    type: str
    key: str
    time_ms: int | None


@dataclass(frozen=True, slots=True)
class Answer:
    """The distance between two vertices, in the graph as it was at `position`.

    The true distance lies from `lower_bound` to `distance`, and `exact` says that they are equal.
    `distance` is infinite unless a path was found. `vertices` lead from source to target, and are
    empty unless a path was asked for and found. With `with_edges`, `edges` has one for each step.
    """

    outcome: Outcome
    distance: float
    lower_bound: float
    exact: bool
    position: Position
    vertices: list[str]  # from source to target; empty unless `path` found one
    edges: list[Edge] = field(default_factory=list)


@dataclass(frozen=True, slots=True, eq=False)
class Answers:
    """Many answers as arrays, with an entry for each pair, or a row for each source of a matrix.

    Each entry means what it does in Answer. They describe the graph at `position`, but where a call
    had to be split, its later parts may describe later states.
    """

    outcomes: NDArray[np.int32]
    distances: NDArray[np.float64]
    lower_bounds: NDArray[np.float64]
    position: Position


@dataclass(frozen=True, slots=True)
class Route:
    """One path, with its `vertices` from source to target, its `length`, and perhaps `edges`."""

    vertices: list[str]  # from source to target, none twice
    length: float
    edges: list[Edge] = field(default_factory=list)  # one for each step, with `with_edges`


@dataclass(frozen=True, slots=True)
class Paths:
    """The `routes` between two vertices, shortest first, and the `answer` for the first."""

    answer: Answer  # for the first route
    routes: list[Route]  # shortest first
    position: Position


@dataclass(frozen=True, slots=True)
class Nearest:
    """The `vertices` nearest to a source, nearest first, and their `distances`.

    `outcome` is REACHABLE if any vertex is listed, and else the reason that none is.
    """

    outcome: Outcome  # REACHABLE if any vertex is listed, else the reason that none is
    vertices: list[str]  # nearest first
    distances: list[float]
    position: Position


@dataclass(frozen=True, slots=True, eq=False)
class Changed:
    """The watched pairs that have a new answer at `position`.

    `pairs` holds their places in the request, and the other arrays have an entry for each.
    """

    pairs: NDArray[np.int64]
    outcomes: NDArray[np.int32]
    distances: NDArray[np.float64]
    position: Position


@dataclass(frozen=True, slots=True)
class Cycle:
    """An inserted edge, and then a way back from its target with the fewest edges there are.

    `partition` and `offset` name the record of the insert. Pass `position` as `after` to go on with
    the next cycle. If `cut_off`, the search reached its limit, so there may be a way back or not,
    and `edges` has the inserted edge alone.
    """

    partition: int
    offset: int
    edges: list[Edge]
    cut_off: bool
    position: Position


@dataclass(frozen=True, slots=True)
class Status:
    """The state of one daemon.

    `lag` counts the offsets of the log that are not applied yet, and is None while the log is out
    of reach. `buffered_events` were applied since `generation` was written. `rejected_records` were
    not valid events. `trees_off` and `sketches_off` count parts of the index that are switched off,
    which makes queries slower but never wrong. `static_oracle` is what `serve --static` names, and
    `static_off` says why it does not answer just now, if it does not.

    `typed`, `parallel` and `window_ms` are the flags of `serve`. `types` are those that edges have
    now. An edge lives while its time is later than `clock_ms - window_ms`.

    `cycle_edges` is what `serve --cycles` says, or else 0. `cycle_types` are the types that cycles
    are limited to, if any.
    """

    vertices: int
    edges: int
    directed: bool
    weighted: bool
    position: Position
    lag: int | None  # None while the log is out of reach
    generation: int
    buffered_events: int
    rejected_records: int
    trees: int
    trees_off: int
    sketches_off: int
    static_oracle: str  # empty without `serve --static`
    static_off: str  # why that oracle does not answer just now; empty while it does
    typed: bool = False
    parallel: bool = False
    types: list[str] = field(default_factory=list)
    window_ms: int | None = None  # None without `serve --window`
    clock_ms: int | None = None  # the latest time of any event; None before the first
    cycle_edges: int = 0
    cycle_types: list[str] = field(default_factory=list)
    road_labels: bool = False  # they answer just now, in place of trees and sketches
    road_labels_off: str = ""  # why they do not, on a graph that looks like a road map


@dataclass(frozen=True, slots=True)
class Generation:
    """The number of the generation that a rebuild put on disk, and the position that it holds."""

    generation: int
    position: Position
