"""Ask the disk for all that a batch will read, sorted by place, before the batch begins.

One query at a time would wait for each page in turn. Asked for together and in order, neighbouring
pages come in one read, and the reads overlap (Ajwani, Meyer and Veith's batched queries).
"""

import mmap
from collections.abc import Iterator

import numpy as np
from numba import types

from livepath_oracle.graph.adjacency import ANCHOR
from livepath_oracle.graph.columns import Ids
from livepath_oracle.graph.names import Names, find_homes, indices_at
from livepath_oracle.kernels.compiling import lean_kernel
from livepath_oracle.memory import budget, maps
from livepath_oracle.memory.arrays import AnyArray, Int64Array
from livepath_oracle.query.view import View
from livepath_oracle.trees.side_table import UNCHANGED

_LEAST_ROWS = 16
# Reading through so small a gap is cheaper than a second request.
_GAP_BYTES = 4 * mmap.PAGESIZE
# The system cuts a longer request short, at the disk's read-ahead.
_REQUEST_BYTES = 128 << 10
# What a stretch of a batch asks for must still be in the page cache when its turn comes.
_BUDGET_BYTES_PER_PAIR = 16 * mmap.PAGESIZE
_PAGE_BYTES, _WILL_NEED = mmap.PAGESIZE, mmap.MADV_WILLNEED

_madvise = types.ExternalFunction("madvise", types.int32(types.intp, types.intp, types.int32))


def stretches_of(pairs: int) -> Iterator[range]:
    """Cut a batch into ranges whose pages fit the memory budget together."""
    step = max(1, int(min(pairs, budget.current.limit_bytes / _BUDGET_BYTES_PER_PAIR)))
    return (range(pairs)[begin : begin + step] for begin in range(0, pairs, step))


def fetch_ids(names: Names, ids: Ids) -> None:
    """Ask the disk for the pages that a look-up of these ids will read."""
    slots = np.empty(len(ids.values), np.int64)
    find_homes(names, ids, slots)
    if _fetch(names.table, slots) and len(ids.text):
        likely = indices_at(names, slots[ids.sizes > 0])
        _fetch(names.ids.values, likely)
        _fetch(names.ids.sizes, likely)
        _fetch(names.ids.text, names.ids.values[likely[names.ids.sizes[likely] > 0]])


def fetch_records(view: View, vertices: Int64Array) -> None:
    """Ask the disk for all that the trees' bounds will read of these vertices."""
    graph, labels, vertices = view.graph, view.labels, vertices[vertices >= 0]
    _fetch(graph.vertex, vertices)
    anchors = graph.vertex[vertices, ANCHOR].astype(np.int64)
    rows, table = anchors << graph.directed, view.trees.side_table
    if view.trees.has_side_table:
        _fetch(table.place, rows)
        places = table.place[rows].astype(np.int64)
        _fetch(table.depth, places[places != UNCHANGED])
    _fetch(view.trees.depth, rows[rows < len(view.trees.depth)])
    for array in (labels.stale, labels.branches):
        _fetch(array, anchors[anchors < len(array)])


def _fetch(array: AnyArray, rows: Int64Array) -> bool:
    """Whether any of them seemed to be on disk only."""
    if len(rows) < _LEAST_ROWS or not maps.seems_cold(array, rows):
        return False
    request_in_order(array.ctypes.data + np.sort(rows) * array.strides[0], array.strides[0])
    return True


@lean_kernel
def request_in_order(starts: Int64Array, size_bytes: int) -> None:
    at = 0
    while at < len(starts):
        begin = end = starts[at] - starts[at] % _PAGE_BYTES
        while at < len(starts) and starts[at] <= end + _GAP_BYTES and end - begin < _REQUEST_BYTES:
            end = starts[at] + size_bytes
            at += 1
        _madvise(begin, end - begin, _WILL_NEED)
