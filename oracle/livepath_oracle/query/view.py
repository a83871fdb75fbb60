"""What a query reads, and the scratch space that it writes.

Invariant between queries (`check_scratch`): no vertex is seen, flagged, reached or on the heap.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.experimental import structref

from livepath_oracle.answers import Answers
from livepath_oracle.graph.adjacency import Graph
from livepath_oracle.graph.columns import Ids
from livepath_oracle.graph.heap import Heap, check_heap_is_empty, clear, empty_heap
from livepath_oracle.graph.lists import Lists
from livepath_oracle.graph.names import Names
from livepath_oracle.graph.transit import Transit
from livepath_oracle.kernels.compiling import inner, kernel
from livepath_oracle.kernels.instructions import LANES
from livepath_oracle.memory.arrays import (
    AnyArray,
    BoolArray,
    ByteArray,
    FloatArray,
    Int64Array,
    Scalars,
    Uint32Array,
    allocate,
    new_scalars,
    scalar_fields,
)
from livepath_oracle.roads.distance import Climbs, empty_climbs
from livepath_oracle.roads.hierarchy import Roads
from livepath_oracle.sketches.sketch import MAX_ENTRIES, Sketches
from livepath_oracle.trees.depths import Trees
from livepath_oracle.trees.labels import Labels

_SCALARS = scalar_fields(
    "budget",  # the arcs that searches may still scan
    "is_avoiding",  # 1 while any vertex is flagged AVOIDED
    "path_size",  # the vertices in Scratch.path
    "witness",  # how the last upper bound was found; its path is traced from the fields below
    "tree",  # the lane of the root or the tree that the path uses
    "meeting",  # the vertex at which the two sides met
    by_side=(
        "levels",  # the hops that each side took to the meeting
        "ends",  # each side's end of the arc that joins the two
    ),
)
AVOIDED, WANTED, VISITED = 1, 2, 4  # Scratch.flags
# The witnesses.
SAME_ANCHOR, THROUGH_ROOT, WITHIN_TREE, THROUGH_SKETCHES, SEARCHED, ALONG_SHORTCUTS = range(6)
ROUNDING = 1e-12  # two sums of the same weights may differ by this share
GAVE_UP = -1.0  # what a search returns when it is out of budget, or halted
UNLIMITED = 2**62  # a budget, or a number of arcs, that no search reaches
FAST_ARCS = 16_384  # all that the search for a pair may scan in FAST
COPIED_ARCS = 256  # a search over hops scans this many at a time, and one more list
BARRED = 3  # in Scratch.seen_by: both sides seem to have seen it, so neither enters it
_VISIT = np.dtype(
    [
        ("length", np.float64),  # of the way to the vertex
        ("vertex", np.uint32),
        ("parent", np.uint32),
        ("slot", np.uint32),  # of its next arc by weight
        ("end", np.uint32),  # the slot past its last
    ],
    align=True,
)
_MOST_VISITS = 1 << 16  # for each side; a larger search is left to Dijkstra


class View(NamedTuple):
    graph: Graph
    trees: Trees
    labels: Labels
    sketches: Sketches
    by_weight: Lists  # has rows only in a weighted small world
    transit: Transit  # has rows only in a small world without weights
    roads: Roads  # a graph that has these has no trees or sketches
    road_like: bool


class Rounds(NamedTuple):
    """The scratch space of lightest_first.py."""

    visits: AnyArray  # side -> a _VISIT for each time that it came nearer to a vertex
    waiting: Uint32Array  # side -> the visits that have arcs left
    midpoints: FloatArray  # beside waiting: the midpoint of each one's next arc
    due: Uint32Array  # for each arc of this round: the visit that it leaves from,
    heads: Uint32Array  # where it leads,
    lengths: FloatArray  # and the length of the way there


def _empty_rounds(visits: int) -> Rounds:
    places = visits + 1 + LANES["float64"]  # a loop writes past the last, a vector at most
    return Rounds(
        visits=allocate((2, visits), _VISIT),
        waiting=allocate((2, places), np.uint32),
        midpoints=allocate((2, places), np.float64),
        due=allocate(places, np.uint32),
        heads=allocate(places, np.uint32),
        lengths=allocate(places, np.float64),
    )


class Scratch(NamedTuple):
    """For one thread. A query cleans what it has touched, so nothing is ever cleared whole."""

    seen_by: ByteArray  # vertex -> a bit for each side that has seen it; 0 between queries
    flags: ByteArray  # vertex -> AVOIDED or WANTED by this call, or VISITED by a trace
    seen: Uint32Array  # side -> the vertices that it has seen, in order
    came: Uint32Array  # side -> how it came to each, for the path
    reach: FloatArray  # vertex, side -> its distance from that end; infinite between queries
    heap: Heap
    rounds: Rounds
    climbs: Climbs
    walk: Uint32Array  # half of a path, or the arcs that a search is about to scan
    path: Uint32Array  # the last path traced
    scalars: Scalars
    halt: BoolArray  # another thread sets [0] to end a search


def empty_scratch(vertices: int, *, with_heap: bool) -> Scratch:
    """Return clean scratch space. A search over hops needs neither the heap nor the reach."""
    lengths = vertices if with_heap else 0
    return Scratch(
        seen_by=allocate(vertices, np.uint8),
        flags=allocate(vertices, np.uint8),
        seen=allocate((2, vertices + 1), np.uint32),
        came=allocate((2, vertices + 2), np.uint32),
        reach=allocate((lengths, 2), np.float64, np.inf),
        heap=empty_heap(lengths),
        rounds=_empty_rounds(min(2 * lengths, _MOST_VISITS)),
        climbs=empty_climbs(),
        walk=allocate(vertices + COPIED_ARCS + 2 * MAX_ENTRIES, np.uint32),
        path=allocate(2 * vertices + 5 * MAX_ENTRIES, np.uint32),
        scalars=new_scalars(_SCALARS),
        halt=np.zeros(1, np.bool_),
    )


@inner
def spend(scratch: Scratch, arcs: int) -> bool:
    """Take these arcs from the budget, and return whether the search may go on."""
    scratch.scalars[0].budget -= arcs
    return scratch.scalars[0].budget >= 0 and not scratch.halt[0]


@inner
def forget_reach(scratch: Scratch, counts: tuple[int, int]) -> None:
    """Clean up after a search whose sides have seen this many vertices."""
    for side in range(2):
        clear(scratch.heap, side)
        for vertex in scratch.seen[side, : counts[side]]:
            scratch.reach[vertex, side] = np.inf


@inner
def bar_roots(view: View, scratch: Scratch, barred: bool) -> None:
    """Keep searches out of the live roots, or let them in again."""
    for lane in range(len(view.trees.roots)):
        root = view.trees.roots[lane]
        if view.trees.scalars[0].live_lanes >> lane & 1 and not scratch.flags[root] & AVOIDED:
            scratch.seen_by[root] = BARRED if barred else 0


@inner
def bound_above(graph: Graph, limit: float) -> float:
    """The least bound that lets a search find every path within a limit, despite rounding."""
    if graph.scalars[0].sums_round or limit >= 2.0**53:
        return limit * (1 + 2 * ROUNDING) + 1e-300
    return float(np.floor(limit) + 1)


class Questions(NamedTuple):
    pairs: Int64Array  # a row of sources and one of targets, by index; -1 is an unknown id
    answers: Answers
    trails: Uint32Array  # pair -> the size of its path, and the path if it fits; may have no rows


class PackedQuery(structref.StructRefProxy):  # type: ignore[misc]
    """All the arrays of a query behind one pointer. Kernels read its fields; Python cannot.

    numba looks at each array that Python passes to a kernel, and for the forty of a query that
    takes longer than the query. These are packed once, and then cost a single argument.
    """

    names: Names
    graph_view: View  # numba takes any attribute named "view" for the method of an array
    scratch: Scratch
    questions: Questions
    asked: Ids  # room for the two ids of a single question

    def __new__(cls, *_: Any) -> "PackedQuery":
        raise TypeError("use pack, whose compiled code is cached")


class _PackedQueryType(types.StructRef):  # type: ignore[misc]
    pass


structref.register(_PackedQueryType)
structref.define_proxy(PackedQuery, _PackedQueryType, list(PackedQuery.__annotations__))


@kernel
def pack(
    names: Names, view: View, scratch: Scratch, questions: Questions, asked: Ids
) -> PackedQuery:
    return PackedQuery(names, view, scratch, questions, asked)


def check_scratch(scratch: Scratch) -> None:
    """Raise AssertionError if a query has left anything behind."""
    assert not scratch.seen_by.any(), "a vertex is still seen"
    assert not scratch.flags.any(), "a vertex is still flagged"
    assert (scratch.reach == np.inf).all(), "a vertex is still reached"
    check_heap_is_empty(scratch.heap)
