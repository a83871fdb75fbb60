"""The graph's lists once more, without the vertices that no shortest path has to pass through.

A vertex has a *stand-in* if a vertex of a lower index has all of its other neighbours, on each
side. A path through it is as short through the stand-in, so a search that counts hops needs it only
as an end. That holds for most members of a clique, and for most pages of one site. A vertex that
has no arcs on one side is on no path's way, and stands in for itself.

These lists are a part of the index, and a graph that lacks them has no rows here. A vertex looks
for a stand-in again when one of its edges changes, or its stand-in loses one that it needs. Only a
few candidates are tried, so some vertices stay listed that need not be.

Invariant (`check_transit`): each stand-in has those neighbours, and each row of the core holds the
neighbours that have no stand-in.
"""

from typing import NamedTuple

import numpy as np

from livepath_oracle.graph.adjacency import ANCHOR, BACKWARD, FORWARD, Graph, row_of
from livepath_oracle.graph.lists import (
    SIZE,
    SLACK_DIVISOR,
    START,
    Lists,
    all_entries,
    check_lists,
    find,
    has_room,
    new_lists,
    put,
    room_for,
    slots,
    weights_of,
)
from livepath_oracle.graph.mutate import Changes
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import as_int64, prefetch
from livepath_oracle.memory.arrays import BoolArray, Resize, Uint32Array, allocate

NOBODY = 0  # in Transit.stand_in
_MOST_CANDIDATES = 8
_LOOKAHEAD = 8


class Transit(NamedTuple):
    lists: Lists
    stand_in: Uint32Array  # vertex -> its stand-in plus 1, or NOBODY
    has_stood_in: BoolArray  # vertex -> whether it has been a stand-in since the last rebuild

    def copy(self, vertices: int, rows: int, spare: float, resize: Resize) -> "Transit":
        """Return a copy with room for so many vertices and rows, and for `spare` more items."""
        lists = self.lists.copy(rows, spare, resize)
        return Transit(lists, resize(self.stand_in, vertices), resize(self.has_stood_in, vertices))


def no_transit() -> Transit:
    """Return what stands in for these lists in a graph that lacks them."""
    return Transit(new_lists(0, 0, weighted=False), allocate(0, np.uint32), allocate(0, np.bool_))


def build_transit(graph: Graph) -> Transit:
    """Return the transit lists of a graph without weights that has just been laid out."""
    vertices, arcs, core = len(graph.vertex), graph.arcs, len(graph.leaves) - 1
    lists = new_lists(len(arcs.span), len(arcs.items), weighted=False)
    transit = Transit(lists, allocate(vertices, np.uint32), allocate(vertices, np.bool_))
    _build(graph, transit, core)
    return transit._replace(lists=lists._replace(items=lists.items[: lists.used[0] + 1]))


def repair_transit(graph: Graph, transit: Transit, changes: Changes) -> Transit:
    """Apply a slice's changes, and return the transit lists, whose slab may be new."""
    done = 0
    while (done := _apply(graph, transit, changes, done)) < len(changes.after):
        transit = transit._replace(lists=transit.lists.grown())
    return transit


@lean_kernel
def _build(graph: Graph, transit: Transit, core: int) -> None:
    lists = transit.lists
    for vertex in range(core):
        if vertex + 2 * _LOOKAHEAD < core:
            for place in range(2):
                prefetch(graph.arcs.span, _sharers(graph, vertex + 2 * _LOOKAHEAD, place))
                row = _sharers(graph, vertex + _LOOKAHEAD, place)
                prefetch(graph.arcs.items, graph.arcs.span[row, START])
        _find_stand_in(graph, transit, vertex)
    for row in range(core << graph.directed):
        first = free = lists.used[0]
        begin, end = slots(graph.arcs, row)
        for other in graph.arcs.items[begin:end]:
            lists.items[free] = other
            free += transit.stand_in[other] == NOBODY
        lists.span[row, START], lists.span[row, SIZE] = first, free - first
        lists.room[row] = free - first + (free - first) // SLACK_DIVISOR
        lists.used[0] += lists.room[row]


@inner
def _sharers(graph: Graph, vertex: int, place: int) -> int:
    """Return the row of those who share a neighbour of the vertex, counted from its last."""
    begin, end = slots(graph.arcs, row_of(graph, vertex, FORWARD))
    other = as_int64(graph.arcs.items[end - 1 - place]) if begin + place < end else vertex
    return row_of(graph, other, BACKWARD)


@inner
def _find_stand_in(graph: Graph, transit: Transit, vertex: int) -> bool:
    """Give the vertex a stand-in, if one of a few candidates will do. Else change nothing."""
    for side in range(1 + graph.directed):
        if not graph.arcs.span[row_of(graph, vertex, side), SIZE]:
            transit.stand_in[vertex] = vertex + 1
            return True
    row = _sharers(graph, vertex, as_int64(0))  # the last neighbour had the lowest degree
    begin, end = slots(graph.arcs, row)
    for slot in range(begin - 1, min(end, begin + _MOST_CANDIDATES)):
        candidate = as_int64(graph.arcs.items[slot]) if slot >= begin else row >> graph.directed
        if candidate >= vertex and slot >= begin:
            break
        if candidate < vertex and _has_neighbours_of(graph, candidate, vertex):
            transit.stand_in[vertex], transit.has_stood_in[candidate] = candidate + 1, True
            return True
    return False


@inner
def _has_neighbours_of(graph: Graph, candidate: int, vertex: int) -> bool:
    """Each is asked in turn, the last one first. So all candidates meet the same short lists."""
    for side in range(1 + graph.directed):
        begin, end = slots(graph.arcs, row_of(graph, vertex, side))
        for slot in range(end - 1, begin - 1, -1):
            other = as_int64(graph.arcs.items[slot])
            row = row_of(graph, other, 1 - side)
            if other != candidate and find(graph.arcs, row, candidate) < 0:
                return False
    return True


@lean_kernel
def _apply(graph: Graph, transit: Transit, changes: Changes, begin: int) -> int:
    """Return the change at which the slab ran out of room. To apply one twice does no harm."""
    ends, _, after = changes
    for change in range(begin, len(after)):
        for side in range(2):
            if change + 2 * _LOOKAHEAD < len(after):
                _look_ahead(graph, transit, changes, change, side)
            vertex, other = ends[change, side], ends[change, 1 - side]
            has_fitted = _reconsider(graph, transit, vertex)
            if after[change] == np.inf:
                has_fitted &= _withdraw(graph, transit, vertex, other, side)
            weight = after[change] if transit.stand_in[other] == NOBODY else np.inf
            if not (has_fitted and _put(transit.lists, row_of(graph, vertex, side), other, weight)):
                return change
    return len(after)


@inner
def _look_ahead(graph: Graph, transit: Transit, changes: Changes, change: int, side: int) -> None:
    later, lists = changes.ends[change + 2 * _LOOKAHEAD, side], transit.lists
    prefetch(transit.stand_in, later)
    prefetch(transit.has_stood_in, later)
    prefetch(lists.room, row_of(graph, later, side))
    prefetch(lists.span, row_of(graph, later, side))
    sooner = row_of(graph, changes.ends[change + _LOOKAHEAD, side], side)
    prefetch(lists.items, lists.span[sooner, START])


@inner
def _withdraw(graph: Graph, transit: Transit, vertex: int, lost: int, side: int) -> bool:
    """Find others for those whom the vertex stood in for, and who have the neighbour it lost.

    Returns False if the slab ran out of room.
    """
    begin, end = slots(graph.arcs, row_of(graph, lost, 1 - side))
    for slot in range(begin, end if transit.has_stood_in[vertex] else begin):
        other = as_int64(graph.arcs.items[slot])
        if transit.stand_in[other] == vertex + 1 and not _reconsider(graph, transit, other):
            return False
    return True


@inner
def _reconsider(graph: Graph, transit: Transit, vertex: int) -> bool:
    """Choose the vertex's stand-in again, and list it if it has none. False if out of room."""
    was_listed = transit.stand_in[vertex] == NOBODY
    is_listed = not _find_stand_in(graph, transit, vertex)
    if is_listed == was_listed:
        return True
    for side in range(1 + graph.directed):
        begin, end = slots(graph.arcs, row_of(graph, vertex, side))
        for other in graph.arcs.items[begin:end]:
            row = row_of(graph, as_int64(other), 1 - side)
            if not _put(transit.lists, row, vertex, 1.0 if is_listed else np.inf):
                return False
    if is_listed:
        transit.stand_in[vertex] = NOBODY
    return True


@inner
def _put(lists: Lists, row: int, item: int, weight: float) -> bool:
    """Do as `put` does if the slab has room, and return whether it has."""
    fits = weight == np.inf or has_room(lists, room_for(lists.span[row, SIZE] + 1))
    if fits:
        put(lists, row, item, weight)
    return fits


def check_transit(graph: Graph, transit: Transit) -> None:
    """Raise AssertionError unless the lists have no rows, or leave out just those who may be."""
    if not len(transit.lists.span):
        return
    check_lists(transit.lists)
    rows, heads, _ = all_entries(graph.arcs)
    tails, sides = rows >> graph.directed, rows & graph.directed
    kept = (graph.vertex[tails, ANCHOR] == tails) & (transit.stand_in[heads] == NOBODY)
    is_same = all(map(np.array_equal, all_entries(transit.lists), (rows[kept], heads[kept])))
    assert is_same, "the transit lists are not those of the vertices without a stand-in"
    stand_ins = transit.stand_in[tails].astype(np.int64) - 1
    assert (stand_ins <= tails).all(), "a stand-in has a higher index"
    is_passable = graph.arcs.span[rows ^ graph.directed, SIZE] > 0
    assert not (is_passable & (stand_ins == tails)).any(), "a path may pass its own stand-in"
    needed = (stand_ins >= 0) & (stand_ins != tails) & (stand_ins != heads)
    theirs = weights_of(graph.arcs, (stand_ins << graph.directed | sides)[needed], heads[needed])
    assert (theirs == 1).all(), "a stand-in lacks a neighbour"
    assert transit.has_stood_in[stand_ins[needed]].all(), "a stand-in is not marked as one"
