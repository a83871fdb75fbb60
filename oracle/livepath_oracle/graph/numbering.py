"""Number the vertices so that those which a search meets together lie together.

Vertices are numbered by falling degree. The hubs, which every search meets, then share few cache
lines, and each sorted list begins with its best-connected neighbours. A road-like graph has no
hubs, and is numbered patch by patch, which keeps neighbours close. Leaves come last,
in the order of their anchors.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from livepath_oracle.graph.lists import SIZE, START, Lists, slots
from livepath_oracle.kernels.compiling import lean_kernel
from livepath_oracle.kernels.instructions import prefetch
from livepath_oracle.memory.arrays import (
    AnyArray,
    BoolArray,
    Int64Array,
    Uint32Array,
    allocate,
    gathered,
    pieces,
)

# Most of a small world is under 10 hops from its largest hub, and most of a road map over 100.
# A mean would not do: one long chain would make a road map of any graph.
ROAD_LIKE_HOPS = 32
_PATCH_VERTICES = 256
_LOOKAHEAD = 8


class Numbering(NamedTuple):
    order: Uint32Array  # new index -> old index, of the vertices that have an edge
    places: Uint32Array  # old index -> new index
    anchors: Uint32Array  # new index -> the new index of its anchor
    core: int  # the first new index of a leaf
    median_hops: int  # from the largest hub of each component, up to just past ROAD_LIKE_HOPS


def number(neighbours: Lists) -> Numbering:
    """Return the new order of the vertices, given each one's neighbours in either direction."""
    degrees, count = neighbours.span[:, SIZE], len(neighbours.span)
    everyone = allocate(count, np.uint32)
    for piece in pieces(count):
        everyone[piece] = np.arange(piece.start, piece.stop)
    starts = _stably(everyone, lambda some: -degrees[some].astype(np.int64))
    starts = starts[: np.count_nonzero(degrees)]
    order, anchors = allocate(len(starts), np.uint32), everyone
    is_seen, by_hops = allocate(count, np.bool_), np.zeros(ROAD_LIKE_HOPS + 2, np.int64)
    core = _breadth_first(neighbours, starts, order, anchors, is_seen, by_hops)
    median_hops = int(np.searchsorted(2 * by_hops.cumsum(), len(starts)))
    road_like = median_hops > ROAD_LIKE_HOPS
    if road_like:
        order, starts = starts, order
        _in_patches(neighbours, starts, order, allocate(count, np.bool_))

    def leaves_last(some: Uint32Array) -> AnyArray:
        rank = 0 if road_like else -degrees[some].astype(np.int64)
        return np.where(anchors[some] == some, rank, 1)

    order, index = _stably(order, leaves_last), allocate(count, np.uint32)
    _invert(order[:core], 0, index)
    order[core:] = _stably(order[core:], lambda leaves: index[anchors[leaves]])
    _invert(order[core:], core, index)
    return Numbering(order, index, gathered(index, gathered(anchors, order)), core, median_hops)


def _stably(vertices: Uint32Array, rank: Callable[[Uint32Array], AnyArray]) -> Uint32Array:
    """Sorted by rank. Unlike argsort, this takes no memory but what is allocated."""
    keys = allocate(len(vertices), np.int64)
    for piece in pieces(len(keys)):
        places = np.arange(piece.start, piece.stop)
        keys[piece] = rank(vertices[piece]).astype(np.int64) << 32 | places
    keys.sort()
    keys &= 0xFFFFFFFF
    return gathered(vertices, keys)


def _invert(order: Uint32Array, first: int, index: Uint32Array) -> None:
    for piece in pieces(len(order)):
        index[order[piece]] = np.arange(first + piece.start, first + piece.stop)


@lean_kernel
def _breadth_first(
    neighbours: Lists,
    starts: Uint32Array,
    order: Uint32Array,
    anchors: Uint32Array,
    is_seen: BoolArray,
    by_hops: Int64Array,
) -> int:
    """Fill in the order of visits and the leaves' anchors, and return how many are no leaves.

    `by_hops` counts the vertices by their hops from their component's start.
    """
    at = seen = leaves = 0
    for start in starts:
        if not is_seen[start]:
            order[seen], is_seen[start] = start, True
            seen += 1
        hops, level_end = 0, seen
        while at < seen:
            if at == level_end:
                hops, level_end = hops + 1, seen
            if at + 2 * _LOOKAHEAD < seen:
                prefetch(neighbours.span, order[at + 2 * _LOOKAHEAD])
                prefetch(neighbours.items, neighbours.span[order[at + _LOOKAHEAD], START])
            vertex = order[at]
            at += 1
            by_hops[min(hops, len(by_hops) - 1)] += 1
            begin, end = slots(neighbours, vertex)
            if hops and end - begin == 1:
                anchors[vertex] = neighbours.items[begin]
                leaves += 1
            for other in neighbours.items[begin:end]:
                if not is_seen[other]:
                    order[seen], is_seen[other] = other, True
                    seen += 1
    return seen - leaves


@lean_kernel
def _in_patches(
    neighbours: Lists, starts: Uint32Array, order: Uint32Array, placed: BoolArray
) -> None:
    """From each start that has no place yet, breadth first until its patch is full."""
    size = 0
    for start in starts:
        if placed[start]:
            continue
        order[size], placed[start] = start, True
        at, full, size = size, size + _PATCH_VERTICES, size + 1
        while at < size < full:
            begin, end = slots(neighbours, order[at])
            at += 1
            for other in neighbours.items[begin:end]:
                if not placed[other]:
                    order[size], placed[other] = other, True
                    size += 1
