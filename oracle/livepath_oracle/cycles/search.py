"""For each insert, find a shortest way back from its target to its source.

The search is breadth-first from both ends, and uses no index. Each round grows the side that has
fewer arcs to follow. At first it trusts every arc and link, which is fast. Those cover all live
edges, so finding no way settles the matter, and so does a way whose edges are all alive. Only if
one of them has gone is the search made again, with a look at each arc.

Invariant on entry and exit (`check_marks`): no vertex has a mark.
"""

from typing import NamedTuple

import numpy as np

from livepath_oracle.cycles.overlay import (
    HEAD,
    LINKED,
    NEXT,
    NONE,
    Overlay,
    admits,
    clear_marks,
    first_link,
    live_edge,
    take_event,
)
from livepath_oracle.graph.adjacency import Graph, edge_weight, row_of
from livepath_oracle.graph.edge_table import MIXED, EdgeTable, TypeFilter
from livepath_oracle.graph.lists import SIZE, slots
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory.arrays import (
    ByteArray,
    FloatArray,
    Int64Array,
    Scalars,
    Uint32Array,
    scalar_fields,
)

_NO_WAY, _CUT_OFF = 0, -1  # in place of the number of edges of a way
_STEPS_PER_LOOK = 8  # at whether an arc still has an edge
SEARCH_SCALARS = scalar_fields(
    "most_edges",  # of a cycle
    "most_steps",  # of one search; a step is about one arc
    "cycles",  # those in `Found`
    "edges",
    by_side=("begin", "end"),  # of the last level in the queue
)


class Search(NamedTuple):
    # Side 0 grows forward from the insert's target, and side 1 backward from its source. A vertex
    # in the queue of a side has the mark 1 << side.
    queues: Uint32Array  # side, place -> a vertex
    parents: Uint32Array  # side, place -> the place of the vertex that led to it
    way: Int64Array  # its vertices, from the target to the source
    scalars: Scalars


class Found(NamedTuple):
    # By cycle. One whose search was cut off has the inserted edge alone.
    events: Int64Array
    ends: Int64Array  # the place after its last edge
    # By edge.
    edges: Int64Array  # as overlay.py numbers them
    sources: Int64Array  # as the cycle passes them
    targets: Int64Array
    weights: FloatArray  # in a graph without a table


@lean_kernel
def find_cycles(
    graph: Graph,
    table: EdgeTable | None,
    overlay: Overlay,
    search: Search,
    first_event: int,
    found: Found,
) -> None:
    """Fill `found` with the cycles of the events from `first_event` on. It must have room."""
    for event in range(len(overlay.weights)):
        if not take_event(graph, table, overlay, event) or event < first_event:
            continue
        source, target = overlay.ends[0, event], overlay.ends[1, event]
        first = search.scalars[0].edges
        overlay.scalars[0].steps, length = 0, _NO_WAY
        for checks in range(2):
            length = _shortest_way(graph, table, overlay, search, source, target, checks)
            if _list_edges(graph, table, overlay, search.way, length, found, first + 1):
                break
        if length != _NO_WAY:
            found.edges[first], found.weights[first] = event, overlay.weights[event]
            found.sources[first], found.targets[first] = source, target
            cycle, end = search.scalars[0].cycles, first + 1 + max(length, 0)
            found.events[cycle], found.ends[cycle] = event, end
            search.scalars[0].cycles, search.scalars[0].edges = cycle + 1, end
    clear_marks(graph, overlay)


@inner
def _list_edges(
    graph: Graph,
    table: EdgeTable | None,
    overlay: Overlay,
    way: Int64Array,
    length: int,
    found: Found,
    first: int,
) -> bool:
    """Write the edges of a way to `found`. Return False if one of its steps has none."""
    for step in range(length):
        at, source, target = first + step, way[step], way[step + 1]
        edge = live_edge(graph, table, overlay, source, target)
        if edge == NONE:
            return False
        found.edges[at], found.sources[at], found.targets[at] = edge, source, target
        is_new = edge < len(overlay.weights)
        found.weights[at] = overlay.weights[edge] if is_new else edge_weight(graph, source, target)
    return True


@inner
def _shortest_way(
    graph: Graph,
    table: EdgeTable | None,
    overlay: Overlay,
    search: Search,
    source: int,
    target: int,
    checks: int,
) -> int:
    """Return the edges of the way that it leaves in `search.way`, or _NO_WAY or _CUT_OFF."""
    scalars, length = search.scalars, _NO_WAY
    for side in range(2):
        search.queues[side, 0] = source if side else target
        overlay.marks[search.queues[side, 0]] |= 1 << side
        scalars[0].begin[side], scalars[0].end[side] = 0, 1
    for edges in range(1, scalars[0].most_edges):
        side = _cheaper_side(graph, overlay, search)
        is_last = edges == scalars[0].most_edges - 1
        length = _grow(graph, table, overlay, search, side, edges, checks, is_last)
        if length != _NO_WAY or scalars[0].begin[side] == scalars[0].end[side]:
            break
    for side in range(2):
        for place in range(scalars[0].end[side]):
            overlay.marks[search.queues[side, place]] &= LINKED
    return length


@inner
def _cheaper_side(graph: Graph, overlay: Overlay, search: Search) -> int:
    """Return the side whose last level has less to follow. The other's is not counted in full."""
    begin, end = search.scalars[0].begin, search.scalars[0].end
    side: int = as_int64(end[1] - begin[1] < end[0] - begin[0])
    steps = _steps_of_level(graph, overlay, search, side, as_int64(2**62))
    return side if _steps_of_level(graph, overlay, search, 1 - side, steps) >= steps else 1 - side


@inner
def _steps_of_level(graph: Graph, overlay: Overlay, search: Search, side: int, enough: int) -> int:
    place, end = search.scalars[0].begin[side], search.scalars[0].end[side]
    steps: int = end - place
    while place < end and steps < enough:
        vertex, place = as_int64(search.queues[side, place]), place + 1
        if vertex < overlay.scalars[0].indices:
            steps += graph.arcs.span[row_of(graph, vertex, side), SIZE]
    return steps


@inner
def _grow(
    graph: Graph,
    table: EdgeTable | None,
    overlay: Overlay,
    search: Search,
    side: int,
    edges: int,
    checks: int,
    is_last: bool,
) -> int:
    """Add a level to one side. Return `edges` if it meets the other, else _NO_WAY or _CUT_OFF."""
    scalars, marks, items = search.scalars, overlay.marks, graph.arcs.items
    begin, end, own, other = scalars[0].begin[side], scalars[0].end[side], 1 << side, 2 >> side
    scalars[0].begin[side] = end
    # In an undirected graph, the way back may not be a direct edge.
    barred = NONE if graph.directed or begin else as_int64(search.queues[1 - side, 0])
    for place in range(begin, end):
        tail, slot, stop = as_int64(search.queues[side, place]), as_int64(0), as_int64(0)
        if tail < overlay.scalars[0].indices:
            slot, stop = slots(graph.arcs, row_of(graph, tail, side))
        link = first_link(graph, overlay, tail, side)
        overlay.scalars[0].steps += 1 + stop - slot
        if overlay.scalars[0].steps > scalars[0].most_steps:
            return _CUT_OFF
        while slot < stop or link != NONE:
            if slot < stop:
                head, slot = as_int64(items[np.uint64(slot)]), slot + 1
                mark = marks[np.uint64(head)]
                if not mark & other if is_last else mark & own:
                    continue
                if not _may_be_admitted(table, overlay.wanted, slot - 1):
                    continue
            else:
                head, link = overlay.links[link, HEAD], overlay.links[link, NEXT]
                mark = marks[head]
                overlay.scalars[0].steps += 1
                if not mark & other if is_last else mark & own:
                    continue
            if head == barred:
                continue
            if checks:
                overlay.scalars[0].steps += _STEPS_PER_LOOK
                source, target = (head, tail) if side else (tail, head)
                if live_edge(graph, table, overlay, source, target) == NONE:
                    continue
            if mark & other:
                _trace(search, side, place, head, edges)
                return edges
            at = scalars[0].end[side]
            search.queues[side, at], search.parents[side, at] = head, place
            marks[head], scalars[0].end[side] = mark | own, at + 1
    return _NO_WAY


@inner
def _may_be_admitted(table: EdgeTable | None, wanted: TypeFilter, slot: int) -> bool:
    """Return False if the summary beside this arc shows that it has no admitted type."""
    if table is None:
        return True
    if not len(wanted.admits):
        return True
    summary = as_int64(table.arc_types[slot])
    return admits(wanted, summary) if summary < MIXED else summary & wanted.bits != 0


@inner
def _trace(search: Search, side: int, place: int, met: int, edges: int) -> None:
    """Write the way that leads through this place of one side, and a vertex of the other."""
    other_place = search.scalars[0].end[1 - side] - 1
    while search.queues[1 - side, other_place] != met:
        other_place -= 1
    for half in range(2):
        start = place if half == side else other_place
        depth, at = 0, start
        while at:
            depth, at = depth + 1, as_int64(search.parents[half, at])
        at = start
        for step in range(depth, -1, -1):
            search.way[edges - step if half else step] = search.queues[half, at]
            at = as_int64(search.parents[half, at])


def check_marks(marks: ByteArray) -> None:
    """Raise AssertionError if a search has left a mark on any vertex."""
    assert not marks.any(), "a vertex still has a mark"
