"""Mark the shortcuts that a slice's changes concern, and add those that new roads need.

A new vertex takes the next low rank. A new road gets a shortcut if both of its ends climb to the
same line of ancestors. If they do not, one end moves to a spare rank, which is an ancestor of all.
When the spare ranks run out, the labels are off until the next rebuild.
"""

import numpy as np

from livepath_oracle.graph.adjacency import Graph, edge_weight, row_of
from livepath_oracle.graph.lists import SIZE, find, has_room, put, room_for, slots
from livepath_oracle.graph.mutate import Changes
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory.arrays import extended
from livepath_oracle.roads.hierarchy import (
    BEHIND,
    BLOCK,
    MAX_COLUMNS,
    NO_RANK,
    OFF,
    Roads,
    is_labelled,
    own_column,
    shared_columns,
)
from livepath_oracle.roads.repair import RoadUpkeep, mark, mark_blocks

_LONGEST_CLIMB = 256  # through low ranks: a query would have to take each of these steps
_CANNOT_FOLLOW = -1


def follow_changes(
    graph: Graph, roads: Roads, upkeep: RoadUpkeep, changes: Changes
) -> tuple[Roads, RoadUpkeep]:
    """Take note of changes that the graph has, and return the labels, which may have grown.

    They are then BEHIND, or OFF if they cannot follow.
    """
    roads.scalars["state"][0], done = OFF, 0
    while 0 <= (done := _mark_changes(graph, roads, upkeep, changes, done)) < len(changes.after):
        heads = roads.heads.grown()
        lengths, middles = (extended(a, len(heads.items)) for a in (roads.lengths, roads.middles))
        roads = roads._replace(heads=heads, lengths=lengths, middles=middles)
        upkeep = upkeep._replace(lows=upkeep.lows.grown())
    roads.scalars["state"][0] = OFF if done == _CANNOT_FOLLOW else BEHIND
    return roads, upkeep


@lean_kernel
def _mark_changes(
    graph: Graph, roads: Roads, upkeep: RoadUpkeep, changes: Changes, begin: int
) -> int:
    """Return how many changes are done, which is not all if the next one needs more room."""
    room = 2 * roads.scalars[0].columns ** 2  # for every ancestor's shortcuts to move
    for change in range(begin, len(changes.after)):
        source, target = changes.ends[change, 0], changes.ends[change, 1]
        if changes.before[change] == np.inf > changes.after[change]:
            if not (has_room(roads.heads, room) and has_room(upkeep.lows, room)):
                return change
            for vertex in (source, target):
                if roads.rank[vertex] == NO_RANK:
                    _give_rank(roads, vertex, roads.scalars[0].end)
                    roads.scalars[0].end += 1
            if not _add_road(graph, roads, upkeep, source, target):
                return _CANNOT_FOLLOW
        if changes.before[change] != changes.after[change]:
            mark(upkeep.stale_ranks, as_int64(max(roads.rank[source], roads.rank[target])))
    return len(changes.after)


@inner
def _give_rank(roads: Roads, vertex: int, rank: int) -> None:
    roads.rank[vertex], roads.vertex[rank] = rank, vertex


@inner
def _add_road(graph: Graph, roads: Roads, upkeep: RoadUpkeep, source: int, target: int) -> bool:
    one, other = as_int64(roads.rank[source]), as_int64(roads.rank[target])
    if find(roads.heads, max(one, other), min(one, other)) >= 0:
        return True
    for vertex in (source, target):
        _drop_former_neighbours(graph, roads, upkeep, vertex)
    exits = _labelled_above(roads, one), _labelled_above(roads, other)
    if min(exits) < 0:
        return False
    if shared_columns(roads, exits[0], exits[1]) > own_column(roads, min(exits)):
        return _connect(roads, upkeep, one, other)
    top = roads.scalars[0].top - 1
    if top == NO_RANK:
        return False
    mark(upkeep.stale_ranks, one)
    _give_rank(roads, source, top)
    roads.scalars[0].top = top
    for side in range(1 + graph.directed):
        mark_blocks(upkeep, top, side, 1 << top // BLOCK)
        first, last = slots(graph.arcs, row_of(graph, source, side))
        for neighbour in graph.arcs.items[first:last]:  # one without a rank has its change to come
            rank = as_int64(roads.rank[neighbour])
            if rank != NO_RANK and not _connect(roads, upkeep, rank, top):
                return False
    return True


@inner
def _drop_former_neighbours(graph: Graph, roads: Roads, upkeep: RoadUpkeep, vertex: int) -> None:
    """Free a low vertex that is nobody's head, such as a vehicle, from the places that it left."""
    rank = as_int64(roads.rank[vertex])
    if is_labelled(roads, rank) or upkeep.lows.span[rank, SIZE]:
        return
    first, last = slots(roads.heads, rank)
    for slot in range(last - 1, first - 1, -1):
        head = as_int64(roads.heads.items[slot])
        other = as_int64(roads.vertex[head])
        mark(upkeep.stale_ranks, head)
        weight = min(edge_weight(graph, vertex, other), edge_weight(graph, other, vertex))
        if weight == np.inf or roads.rank[other] != head:
            put(roads.heads, rank, head, np.inf)
            put(upkeep.lows, head, rank, np.inf)
    _forget_lengths(roads, upkeep, rank)


@inner
def _labelled_above(roads: Roads, rank: int) -> int:
    """Return the lowest labelled rank on the climb from this one, or -1 if that is too long."""
    for _ in range(_LONGEST_CLIMB):
        if is_labelled(roads, rank):
            return rank
        first, last = slots(roads.heads, rank)
        rank = as_int64(roads.heads.items[last - 1] if first < last else NO_RANK)
    return -1


@lean_kernel
def _connect(roads: Roads, upkeep: RoadUpkeep, one: int, other: int) -> bool:
    """Add a shortcut, and join the heads of each rank that gains one. Return whether all fit."""
    rank, spans = max(one, other), roads.heads.span
    mark(upkeep.stale_ranks, rank)
    size = spans[rank, SIZE]
    if not _add_shortcut(roads, upkeep, rank, min(one, other)):
        return False
    while spans[rank, SIZE] > size:
        first, last = slots(roads.heads, rank)
        rank = as_int64(roads.heads.items[last - 1])
        size = spans[rank, SIZE]
        for head in roads.heads.items[first : last - 1]:
            if not _add_shortcut(roads, upkeep, rank, as_int64(head)):
                return False
    return True


@inner
def _add_shortcut(roads: Roads, upkeep: RoadUpkeep, low: int, head: int) -> bool:
    """Add a shortcut unless it is there. Return False if there is no room."""
    if find(roads.heads, low, head) >= 0:
        return True
    size = roads.heads.span[low, SIZE] + 1
    if size > MAX_COLUMNS or not (
        has_room(roads.heads, room_for(size))
        and has_room(upkeep.lows, room_for(upkeep.lows.span[head, SIZE] + 1))
    ):
        return False
    put(roads.heads, low, head, 1.0)
    put(upkeep.lows, head, low, 1.0)
    _forget_lengths(roads, upkeep, low)
    return True


@inner
def _forget_lengths(roads: Roads, upkeep: RoadUpkeep, rank: int) -> None:
    """A rank's shortcuts have moved in their list. The repair is to take each for changed."""
    first, last = slots(roads.heads, rank)
    for slot in range(first, last):
        for side in range(roads.lengths.shape[1]):
            roads.lengths[slot, side] = np.nan
    mark(upkeep.stale_ranks, rank)
