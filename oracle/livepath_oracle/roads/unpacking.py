"""Turn a distance from the road labels into a path.

The lower of the two ends steps along the shortcut that leaves the shortest way to the other, until
they meet. Then each shortcut is replaced by the two at its middle, until only edges are left.
"""

import numpy as np

from livepath_oracle.graph.adjacency import BACKWARD, FORWARD
from livepath_oracle.graph.lists import seek, slots
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory.arrays import ByteArray, Uint32Array
from livepath_oracle.roads.distance import Climbs, distance_of_ranks
from livepath_oracle.roads.hierarchy import (
    BLOCK,
    NO_RANK,
    Roads,
    is_labelled,
    label_blocks,
    shared_columns,
    stored_side,
)


@lean_kernel
def unpack(
    roads: Roads,
    climbs: Climbs,
    source: int,
    target: int,
    stack: Uint32Array,
    walk: Uint32Array,
    flags: ByteArray,
    walked: int,
) -> int:
    """Write the vertices of a shortest path between two ranks into `walk`, and return how many.

    There must be a path. `stack` has two places for each rank. The flag `walked` is on the vertices
    of the walk meanwhile, so that a loop which weighs nothing is cut out as soon as it closes.
    """
    top, rank, size = _stack_shortcuts(roads, climbs, source, target, stack), source, 1
    walk[0] = roads.vertex[source]
    flags[walk[0]] |= walked
    while top < len(stack):
        head = as_int64(stack[top])
        begin, end = slots(roads.heads, max(rank, head))
        slot = seek(roads.heads.items, begin, end, min(rank, head))
        middle = roads.middles[slot, stored_side(roads, as_int64(rank < head))]
        if middle != NO_RANK:
            top -= 1
            stack[top] = middle
            continue
        top, rank, vertex = top + 1, head, roads.vertex[head]
        while flags[vertex] & walked:
            size -= 1
            flags[walk[size]] ^= walked
        walk[size], size = vertex, size + 1
        flags[vertex] |= walked
    for vertex in walk[:size]:
        flags[vertex] ^= walked
    return size


@inner
def _stack_shortcuts(
    roads: Roads, climbs: Climbs, source: int, target: int, stack: Uint32Array
) -> int:
    """Put the ranks that follow the source at the end of the stack, and return where they begin."""
    front, back, column = 0, len(stack) - 1, as_int64(-1)
    stack[back] = target
    while source != target:
        side = FORWARD if source > target else BACKWARD
        if column < 0 and is_labelled(roads, max(source, target)):
            column = _best_column(roads, source, target)
        begin, end = slots(roads.heads, max(source, target))
        best, step = np.inf, as_int64(NO_RANK)
        for slot in range(end - 1, begin - 1, -1):
            head = as_int64(roads.heads.items[slot])
            length = roads.lengths[slot, stored_side(roads, side)]
            if column >= 0:
                length += _entry(roads, head, side, column)
            elif length < best and end - begin > 1:
                ends = (source, head) if side else (head, target)
                length += distance_of_ranks(roads, climbs, ends[0], ends[1])
            if length < best:
                best, step = length, head
        if side:
            target, back = step, back - 1
            stack[back] = step
        else:
            source, stack[front], front = step, step, front + 1
    for at in range(front - 2, -1, -1):  # the last is the rank at which the two met
        back -= 1
        stack[back] = stack[at]
    return back + (front == 0)


@inner
def _entry(roads: Roads, rank: int, side: int, column: int) -> float:
    first, last = label_blocks(roads, rank, side)
    block = first + column // BLOCK
    return float(roads.blocks[block, column % BLOCK]) if block < last else np.inf


@inner
def _best_column(roads: Roads, source: int, target: int) -> int:
    """Return the column of the highest rank on a shortest way between two labelled ranks."""
    best, found = np.inf, as_int64(0)
    for column in range(roads.scalars[0].top, shared_columns(roads, source, target)):
        length = _entry(roads, source, FORWARD, column) + _entry(roads, target, BACKWARD, column)
        if length < best:
            best, found = length, column
    return int(found)
