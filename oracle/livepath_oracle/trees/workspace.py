"""The writer's queue of vertices, each with the lanes for which it waits.

It is first in, first out, so the vertices to come are known and their cache misses can overlap.
"""

from typing import NamedTuple

import numpy as np

from livepath_oracle.graph.adjacency import Graph, row_of
from livepath_oracle.graph.heap import Heap, check_heap_is_empty, empty_heap
from livepath_oracle.graph.lists import START, slots
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import as_int64, prefetch
from livepath_oracle.memory.arrays import (
    AnyArray,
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
)
_PREFETCHED_ROWS = 24


class Workspace(NamedTuple):
    """Between repairs, nothing is queued, pending or lost."""

    ring: Uint32Array  # a power of two of places
    scalars: Scalars
    heap: Heap  # takes the ring's place where the nearest must go first
    lanes: Int64Array  # vertex -> where it is PENDING, and where it has LOST its depth
    losers: Uint32Array  # the vertices with lost lanes


def empty_workspace(vertices: int) -> Workspace:
    return Workspace(
        ring=allocate(1 << vertices.bit_length(), np.uint32),
        scalars=new_scalars(_SCALARS),
        heap=empty_heap(vertices),
        lanes=allocate((vertices, 2), np.int64),
        losers=allocate(vertices, np.uint32),
    )


@inner
def waiting(work: Workspace) -> int:
    return int(work.scalars[0].given - work.scalars[0].taken)


@inner
def enqueue(work: Workspace, vertex: int, lanes: int) -> None:
    if lanes:
        if not work.lanes[vertex, PENDING]:
            work.ring[work.scalars[0].given & (len(work.ring) - 1)] = vertex
            work.scalars[0].given += 1
        work.lanes[vertex, PENDING] |= lanes


@inner
def dequeue(work: Workspace) -> tuple[int, int]:
    vertex = _peek(work, as_int64(0))
    work.scalars[0].taken += 1
    if not waiting(work):  # stay in the part of the ring that is in the cache
        work.scalars[0].taken = work.scalars[0].given = 0
    lanes, work.lanes[vertex, PENDING] = work.lanes[vertex, PENDING], 0
    return vertex, lanes


@inner
def look_ahead(graph: Graph, work: Workspace, rows: AnyArray, side: int, toward: int) -> None:
    """Prefetch the lists on the side `toward` of the next vertices, and their neighbours' rows."""
    if waiting(work) > 6:
        prefetch(graph.arcs.span, row_of(graph, _peek(work, as_int64(6)), toward))
        prefetch(work.lanes, _peek(work, as_int64(6)))
        start = graph.arcs.span[row_of(graph, _peek(work, as_int64(4)), toward), START]
        prefetch(graph.arcs.items, start)
    if waiting(work) > 2:
        begin, end = slots(graph.arcs, row_of(graph, _peek(work, as_int64(2)), toward))
        for slot in range(begin, min(end, begin + _PREFETCHED_ROWS)):
            row = row_of(graph, graph.arcs.items[slot], side)
            prefetch(rows, row)
            prefetch(rows, row, rows.strides[0] - 1)


@inner
def _peek(work: Workspace, ahead: int) -> int:
    return int(as_int64(work.ring[(work.scalars[0].taken + ahead) & (len(work.ring) - 1)]))


def check_workspace(work: Workspace) -> None:
    """Raise AssertionError if a repair has left anything behind."""
    assert work.scalars["given"] == work.scalars["taken"], "a vertex is still queued"
    assert not work.lanes.any(), "a lane is still pending or lost"
    check_heap_is_empty(work.heap)
