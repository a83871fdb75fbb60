"""The graph: a core that searches and repairs walk, and leaves that hang from it.

A leaf is a vertex that had one neighbour, its anchor, at the last rebuild. Its own lists hold the
anchor, but no list holds it, so nothing that walks the core meets it. A query swaps it for its
anchor. The first event that changes one of its edges promotes it into the core.

An edge is an arc in each of two rows: FORWARD in its source's, BACKWARD in its target's. In an
undirected graph the two sides of a vertex share one row. The index lays its rows out the same way.

Invariant (`check_graph`): each arc of the core has a twin of the same weight, and the degrees and
counts agree with the lists.
"""

from typing import NamedTuple

import numpy as np

from livepath_oracle.graph.lists import (
    Lists,
    all_entries,
    check_lists,
    slots,
    weight_at,
    weight_of,
    weights_of,
)
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory.arrays import (
    Resize,
    Scalars,
    Uint32Array,
    resized,
    scalar_fields,
)

# Not plain ints, for each of which numba would compile a callee again. No kernel may index a tuple
# with them: numba remembers that as a failure of tuple[0] or tuple[1], and later recurses for ever.
FORWARD: int = np.int64(0)  # type: ignore[assignment]
BACKWARD: int = np.int64(1)  # type: ignore[assignment]

ANCHOR, DEGREE = 0, 1

# Sums of under 2**31 whole numbers up to this are exact in a float64.
MAX_EXACT_WEIGHT = 2.0**22
GRAPH_SCALARS = scalar_fields(
    "vertices",  # those that have an edge
    "edges",
    "sums_round",  # 1 if a sum of weights may be rounded
)


class Graph(NamedTuple):
    arcs: Lists
    vertex: Uint32Array  # index -> its ANCHOR (itself unless a leaf), and its DEGREE in edges
    leaves: Uint32Array  # index -> its first leaf at the last rebuild, if it had any
    scalars: Scalars
    directed: int  # 0 or 1

    @property
    def vertex_count(self) -> int:
        """The number of vertices that have an edge."""
        return int(self.scalars["vertices"][0])

    @property
    def edge_count(self) -> int:
        return int(self.scalars["edges"][0])

    def copy(self, vertices: int, spare: float, resize: Resize = resized) -> "Graph":
        """Return a copy with room for this many vertices, and for `spare` times more arcs."""
        vertex = resize(self.vertex, vertices)
        arcs = self.arcs.copy(vertices << self.directed, spare, resize)
        leaves = resize(self.leaves, len(self.leaves))
        return Graph(arcs, vertex, leaves, self.scalars.copy(), self.directed)


@inner
def row_of(graph: Graph, vertex: int, side: int) -> int:
    return int(as_int64(vertex) << graph.directed | side & graph.directed)


@inner
def may_round(weight: float) -> bool:
    return bool(weight > MAX_EXACT_WEIGHT or weight != np.floor(weight))


@inner
def is_known(graph: Graph, vertex: int) -> bool:
    return vertex >= 0 and graph.vertex[vertex, DEGREE] > 0


@inner
def edge_weight(graph: Graph, source: int, target: int) -> float:
    """Return the weight of an edge, or infinity if there is no such edge."""
    if graph.vertex[target, ANCHOR] != target:
        return weight_of(graph.arcs, row_of(graph, target, BACKWARD), source)
    return weight_of(graph.arcs, row_of(graph, source, FORWARD), target)


@inner
def enter_core(graph: Graph, vertex: int, side: int) -> tuple[int, float]:
    """Return the vertex's anchor, and the distance to it on this side."""
    anchor = as_int64(graph.vertex[vertex, ANCHOR])
    if not graph.directed and not len(graph.arcs.weights):
        return anchor, 0.0 if anchor == vertex else 1.0
    if anchor == vertex:
        return anchor, 0.0
    begin, end = slots(graph.arcs, row_of(graph, vertex, side))
    return anchor, weight_at(graph.arcs, begin) if begin < end else np.inf


@inner
def former_leaves(graph: Graph, anchor: int) -> tuple[int, int]:
    """Return the range of its leaves at the last rebuild. Some may have joined the core."""
    if anchor + 1 >= len(graph.leaves):
        return as_int64(0), as_int64(0)
    return as_int64(graph.leaves[anchor]), as_int64(graph.leaves[anchor + 1])


def check_graph(graph: Graph, size: int) -> None:
    """Raise AssertionError unless arcs, leaves and counts agree. `size` indices are in use."""
    check_lists(graph.arcs)
    rows, heads, weights = all_entries(graph.arcs)
    tails, sides = rows >> graph.directed, rows & graph.directed
    anchors, degrees = graph.vertex[:size].T
    assert (anchors[heads] == heads).all(), "a list holds a leaf"
    of_leaf = anchors[tails] != tails
    assert (heads == anchors[tails])[of_leaf].all(), "a leaf has an edge that is not to its anchor"
    back = weights_of(graph.arcs, heads << graph.directed | sides ^ graph.directed, tails)
    assert (back == weights)[~of_leaf].all(), "an arc lacks its twin"
    ends = np.concatenate((tails, heads[of_leaf]))
    assert np.array_equal(np.bincount(ends, minlength=size), degrees), "a degree is wrong"
    assert graph.vertex_count == np.count_nonzero(degrees), "the count of vertices is wrong"
    assert 2 * graph.edge_count == len(ends), "the count of edges is wrong"
