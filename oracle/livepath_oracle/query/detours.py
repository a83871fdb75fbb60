"""Kernels that find further paths between two vertices of the core.

`detour` is one step of Yen's algorithm. `meetings` and `through` give the paths of FAST over
hops. Each leaves the scratch space as it found it, except for the path.
"""

import numpy as np

from livepath_oracle.graph.adjacency import BACKWARD, FORWARD, edge_weight, enter_core, row_of
from livepath_oracle.graph.lists import slots, weight_at
from livepath_oracle.kernels.compiling import by_distance_type, inner, kernel
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory.arrays import FloatArray, Int64Array
from livepath_oracle.query.bidirectional_bfs import Terms, search_hops
from livepath_oracle.query.lightest_first import search_lightest_first
from livepath_oracle.query.path_tracing import is_allowed, trace
from livepath_oracle.query.road_pairs import least_distance
from livepath_oracle.query.sketch_expansion import expand
from livepath_oracle.query.view import (
    AVOIDED,
    BARRED,
    GAVE_UP,
    SEARCHED,
    THROUGH_SKETCHES,
    PackedQuery,
    Scratch,
    View,
    forget_reach,
)


@kernel
def detour(
    packed: PackedQuery, most: int, route: Int64Array, fork: int, banned: Int64Array, bound: float
) -> float:
    """The shortest simple path that follows a route to its place `fork`, and then leaves it.

    Its next vertex is none of `banned`. Returns its length if under the bound, else infinity, and
    leaves the part from the fork on as the scratch's path. A search by length is cut off after
    `most` arcs.
    """
    view, scratch, spur, target = packed.graph_view, packed.scratch, route[fork], route[-1]
    behind = 0.0
    for at in range(fork):
        behind += edge_weight(view.graph, route[at], route[at + 1])
    direct = np.inf if _is_among(banned, target) else edge_weight(view.graph, spur, target)
    for vertex in route[: fork + 1]:
        scratch.seen_by[vertex] = BARRED
    scratch.seen_by[target], seeds = 0, as_int64(0)
    begin, end = slots(view.graph.arcs, row_of(view.graph, spur, FORWARD))
    rest = min(direct, bound - behind)
    for slot in range(begin, min(end, begin + most)):
        head, weight = as_int64(view.graph.arcs.items[slot]), weight_at(view.graph.arcs, slot)
        if head == target or scratch.seen_by[head] or _is_among(banned, head):
            continue
        if weight + least_distance(view, scratch, head, target) < rest:
            scratch.seen[FORWARD, seeds], scratch.walk[seeds] = head, slot
            seeds += 1
    found = np.inf
    if seeds:
        found = _search(view.trees.depth, view, scratch, spur, seeds, target, rest, most)
    for vertex in route:
        scratch.seen_by[vertex] = BARRED if scratch.flags[vertex] & AVOIDED else 0
    if found == GAVE_UP:
        return GAVE_UP
    if found < np.inf:
        scratch.scalars[0].witness = SEARCHED
        return behind + trace(view, scratch, spur, target)
    scratch.path[0], scratch.path[1], scratch.scalars[0].path_size = spur, target, 2
    return behind + direct if behind + direct < bound else np.inf


@inner
def _is_among(vertices: Int64Array, vertex: int) -> bool:
    """With `in`, numba would import SciPy's linear algebra whenever it loads the kernel."""
    count = 0
    for other in vertices:
        count += other == vertex
    return count > 0


@inner
def _by_hops(
    view: View, scratch: Scratch, _: int, seeds: int, target: int, bound: float, _most: int
) -> float:
    return search_hops(view.graph, scratch, seeds, target, bound - 1, Terms(False, False, False))[0]


@inner
def _by_lengths(
    view: View, scratch: Scratch, spur: int, seeds: int, target: int, bound: float, most: int
) -> float:
    for at in range(seeds):
        scratch.reach[scratch.seen[FORWARD, at], FORWARD] = weight_at(
            view.graph.arcs, as_int64(scratch.walk[at])
        )
    return search_lightest_first(view, scratch, spur, seeds, target, bound, most)[0]


_search = by_distance_type(_by_hops, _by_lengths)


@kernel
def meetings(packed: PackedQuery, source: int, target: int) -> tuple[Int64Array, FloatArray]:
    """The vertices of the target's expansion, and the way through each if both ends hold it."""
    scratch = packed.scratch
    scratch.seen_by[source] = scratch.seen_by[target] = 0
    counts = expand(packed.graph_view, scratch, source, target)
    vertices, lengths = np.empty(counts[1], np.int64), np.empty(counts[1])
    for at, vertex in enumerate(scratch.seen[BACKWARD, : counts[1]]):
        vertices[at] = vertex
        lengths[at] = scratch.reach[vertex, FORWARD] + scratch.reach[vertex, BACKWARD]
    forget_reach(scratch, counts)
    for end in (source, target):
        scratch.seen_by[end] = BARRED if scratch.flags[end] & AVOIDED else 0
    return vertices, lengths


@kernel
def through(packed: PackedQuery, source: int, meeting: int, target: int) -> float:
    """Trace the way through one of the `meetings`. Its length, or infinity if it is not allowed."""
    scratch = packed.scratch
    scratch.scalars[0].witness, scratch.scalars[0].meeting = THROUGH_SKETCHES, meeting
    length = trace(packed.graph_view, scratch, source, target)
    return length if is_allowed(scratch) else np.inf


@kernel
def leaf_weights(packed: PackedQuery, source: int, target: int) -> tuple[float, float]:
    """Return the weight of the edge between each end and its anchor, or 0 if it is no leaf."""
    graph = packed.graph_view.graph
    return enter_core(graph, source, FORWARD)[1], enter_core(graph, target, BACKWARD)[1]
