"""Grow every sketch of a new generation, and invert them."""

from collections.abc import Callable

import numpy as np

from livepath_oracle.graph.adjacency import DEGREE, Graph, row_of
from livepath_oracle.graph.assemble import Layout
from livepath_oracle.graph.lists import START, append, empty_lists, slots
from livepath_oracle.graph.names import stable_hashes
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import prefetch
from livepath_oracle.memory.arrays import (
    Uint32Array,
    allocate,
    new_scalars,
    pieces,
)
from livepath_oracle.sketches.sketch import (
    MAX_ENTRIES,
    TIERS,
    UPKEEP_SCALARS,
    Sketches,
    Upkeep,
    grow,
    inverse_of,
    sample_boundary,
)

_ROWS_PER_REPORT = 1 << 16
_LOOKAHEAD = 4


def build_sketches(
    layout: Layout, dtype: np.dtype, report: Callable[[float], None], *, wanted: bool
) -> tuple[Sketches, Upkeep]:
    """Return the sketches and their inverses, which have no rows unless they are `wanted`.

    `report` is told the share that is done.
    """
    graph = layout.graph
    vertices = len(graph.vertex) * wanted
    rows, core_rows = vertices << graph.directed, layout.core * wanted << graph.directed
    sketches = Sketches(
        members=allocate((rows, MAX_ENTRIES), np.uint32),
        distances=allocate((rows, MAX_ENTRIES), dtype),
        links=allocate((rows, MAX_ENTRIES), np.uint8),
        size=allocate(rows, np.uint8),
        near=allocate(rows, np.uint8),
        radius=allocate(rows, dtype),
    )
    boundary = allocate(vertices, np.bool_)
    for piece in pieces(vertices):
        hashes = stable_hashes(layout.names.ids.part(piece.start, piece.stop))
        degrees = graph.vertex[piece, DEGREE]
        boundary[piece] = sample_boundary(hashes, degrees, vertices, graph.edge_count)
    upkeep = Upkeep(
        inverses=empty_lists(np.zeros(0, np.uint32)),
        boundary=boundary,
        queued=allocate(rows, np.bool_),
        queue=allocate(rows, np.uint32),
        scalars=new_scalars(UPKEEP_SCALARS, quota=max(vertices.bit_length() - 1, 1)),
    )
    sizes = allocate(rows * TIERS, np.uint32)
    for begin in range(0, core_rows, _ROWS_PER_REPORT):
        report(begin / core_rows)
        _grow_rows(graph, sketches, upkeep, begin, min(begin + _ROWS_PER_REPORT, core_rows), sizes)
    upkeep = upkeep._replace(inverses=empty_lists(sizes))
    if rows:
        _invert(graph, sketches, upkeep)
    return sketches, upkeep


@lean_kernel
def _grow_rows(
    graph: Graph, sketches: Sketches, upkeep: Upkeep, begin: int, end: int, sizes: Uint32Array
) -> None:
    for row in range(begin, end):
        _look_ahead(graph, row, end)
        grow(graph, sketches, upkeep, row)
        for entry in range(sketches.size[row]):
            prefetch(sizes, inverse_of(graph, sketches, row, entry))
        if row > begin:  # a row behind, by when those counts have arrived
            _count_entries(graph, sketches, row - 1, sizes)
    _count_entries(graph, sketches, end - 1, sizes)


@inner
def _count_entries(graph: Graph, sketches: Sketches, row: int, sizes: Uint32Array) -> None:
    for entry in range(sketches.size[row]):
        sizes[inverse_of(graph, sketches, row, entry)] += 1


@inner
def _look_ahead(graph: Graph, row: int, end: int) -> None:
    """The lists of the first neighbours of the next rows."""
    if row + 2 * _LOOKAHEAD < end:
        first, last = slots(graph.arcs, row + 2 * _LOOKAHEAD)
        for other in graph.arcs.items[first : min(last, first + _LOOKAHEAD)]:
            prefetch(graph.arcs.span, row_of(graph, other, row))
        first, last = slots(graph.arcs, row + _LOOKAHEAD)
        for other in graph.arcs.items[first : min(last, first + _LOOKAHEAD)]:
            prefetch(graph.arcs.items, graph.arcs.span[row_of(graph, other, row), START])


@lean_kernel
def _invert(graph: Graph, sketches: Sketches, upkeep: Upkeep) -> None:
    inverses = upkeep.inverses
    for row in range(len(sketches.size)):
        if row + 2 < len(sketches.size):
            for entry in range(sketches.size[row + 2]):
                prefetch(inverses.span, inverse_of(graph, sketches, row + 2, entry))
            for entry in range(sketches.size[row + 1]):
                prefetch(
                    inverses.items, slots(inverses, inverse_of(graph, sketches, row + 1, entry))[1]
                )
        for entry in range(sketches.size[row]):
            append(inverses, inverse_of(graph, sketches, row, entry), row >> graph.directed)
