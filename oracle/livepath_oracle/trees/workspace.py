"""The writer's queue of vertices, each with the lanes for which it waits.

It is first in, first out, so the vertices to come are known and their cache misses can overlap.

A repair meets few vertices, but from all over the graph. So each vertex claims one of a few cells
for its lanes, and uses a place of its own only if that cell is taken. The cells stay in the
processor's cache, and on disk a repair leaves the other pages alone.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from livepath_oracle.graph.adjacency import Graph, row_of
from livepath_oracle.graph.heap import Heap, check_heap_is_empty, empty_heap
from livepath_oracle.graph.lists import START, slots
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import as_int64, prefetch
from livepath_oracle.memory.arrays import (
    Int64Array,
    Scalars,
    Uint32Array,
    allocate,
    new_scalars,
    scalar_fields,
)

PENDING, LOST = 0, 1
_SCALARS = scalar_fields(
    "taken",  # the vertices that have left the ring
    "given",  # the vertices that have entered it
    "repair",  # the number of the repair that is running, times 2**32
)
_PREFETCHED_ROWS = 24
_MOST_CELLS, _VERTICES_PER_CELL = 1 << 17, 4
_VERTEX_BITS = 32


class Workspace(NamedTuple):
    """Between repairs, nothing is queued, pending or lost."""

    ring: Uint32Array  # a power of two of places
    scalars: Scalars
    heap: Heap  # of places in `lanes`; used for the ring where the nearest must go first
    claims: Int64Array  # cell -> the "repair" that claimed it, plus the vertex; a power of two
    lanes: Int64Array  # cells, then vertices -> where one is PENDING, and has LOST its depth
    losers: Uint32Array  # the vertices with lost lanes


def empty_workspace(vertices: int, *, with_heap: bool, on_disk: bool = False) -> Workspace:
    """Return a workspace, which hops need no heap in. If `on_disk`, it leaves memory to others."""
    cells = min(1 << (vertices // _VERTICES_PER_CELL).bit_length(), _MOST_CELLS)
    new = partial(allocate, in_file=on_disk)
    return Workspace(
        ring=new(1 << vertices.bit_length(), np.uint32),
        scalars=new_scalars(_SCALARS),
        heap=empty_heap((cells + vertices) * with_heap, in_file=on_disk),
        claims=allocate(cells, np.int64),
        lanes=new((cells + vertices, 2), np.int64),
        losers=new(vertices, np.uint32),
    )


@inner
def begin_repair(work: Workspace) -> None:
    """Free all cells."""
    work.scalars[0].repair += 1 << _VERTEX_BITS


@inner
def place_of(work: Workspace, vertex: int) -> int:
    """Return a vertex's place in `lanes`, which stays the same until the next `begin_repair`."""
    cell, claim = vertex & (len(work.claims) - 1), work.scalars[0].repair + vertex
    if (work.claims[cell] ^ claim) >> _VERTEX_BITS:
        work.claims[cell] = claim
    return int(cell if work.claims[cell] == claim else len(work.claims) + vertex)


@inner
def vertex_at(work: Workspace, place: int) -> int:
    cells = len(work.claims)
    return int(work.claims[place] - work.scalars[0].repair if place < cells else place - cells)


@inner
def waiting(work: Workspace) -> int:
    return int(work.scalars[0].given - work.scalars[0].taken)


@inner
def enqueue(work: Workspace, vertex: int, lanes: int) -> None:
    if lanes:
        place = place_of(work, vertex)
        if not work.lanes[place, PENDING]:
            work.ring[work.scalars[0].given & (len(work.ring) - 1)] = vertex
            work.scalars[0].given += 1
        work.lanes[place, PENDING] |= lanes


@inner
def dequeue(work: Workspace) -> tuple[int, int]:
    vertex = _peek(work, as_int64(0))
    work.scalars[0].taken += 1
    if not waiting(work):  # stay in the part of the ring that is in the cache
        work.scalars[0].taken = work.scalars[0].given = 0
    place = place_of(work, vertex)
    lanes, work.lanes[place, PENDING] = work.lanes[place, PENDING], 0
    return vertex, lanes


@inner
def look_ahead(graph: Graph, work: Workspace, toward: int) -> tuple[int, int]:
    """Prefetch the lists on the side `toward` of the next vertices.

    Returns the slots of some neighbours that are soon to be looked at, for the caller to prefetch.
    """
    if waiting(work) > 6:
        prefetch(graph.arcs.span, row_of(graph, _peek(work, as_int64(6)), toward))
        start = graph.arcs.span[row_of(graph, _peek(work, as_int64(4)), toward), START]
        prefetch(graph.arcs.items, start)
    if waiting(work) > 2:
        begin, end = slots(graph.arcs, row_of(graph, _peek(work, as_int64(2)), toward))
        return begin, min(end, begin + _PREFETCHED_ROWS)
    return as_int64(0), as_int64(0)


@inner
def _peek(work: Workspace, ahead: int) -> int:
    return int(as_int64(work.ring[(work.scalars[0].taken + ahead) & (len(work.ring) - 1)]))


def check_workspace(work: Workspace) -> None:
    """Raise AssertionError if a repair has left anything behind."""
    assert work.scalars["given"] == work.scalars["taken"], "a vertex is still queued"
    assert not work.lanes.any(), "a lane is still pending or lost"
    check_heap_is_empty(work.heap)
