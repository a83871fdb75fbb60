"""Breadth-first search, one level at a time.

Short lists make a mispredicted branch of every loop's end. So lists are first copied end to end,
a whole vector at a time, and one long loop then scans the copy.

A side's queue is its row of `seen`, and `came` holds the place at which each level begins.

Invariant: a side's bit is set in `seen_by` for each vertex in its queue, until `forget_seen`.
"""

from typing import NamedTuple

import numpy as np

from livepath_oracle.graph.adjacency import Graph, row_of
from livepath_oracle.graph.lists import slots
from livepath_oracle.kernels.compiling import hot_loop, inner
from livepath_oracle.kernels.instructions import LANES, as_int64, load, prefetch, store
from livepath_oracle.memory.arrays import CACHE_LINE_BYTES, ByteArray, Uint32Array
from livepath_oracle.query.view import COPIED_ARCS, UNLIMITED, Scratch, spend

NO_MEETING, OUT_OF_BUDGET, CUT_SHORT = -1, -2, -3
_VECTOR = LANES["uint32"]
_UNROLLED = np.uint64(8)
_SAMPLES, _LOOKAHEAD = 16, 12


class Front(NamedTuple):
    """The last level of one side."""

    side: int
    level: int
    begin: int
    end: int
    arcs: int  # an estimate


class Haste(NamedTuple):
    """What a level may leave out. Lists begin with the best-connected neighbours."""

    whole: int  # of a list's arcs past so many, only the first half are scanned
    most: int  # the level ends after so many arcs


NO_HASTE = Haste(UNLIMITED, UNLIMITED)


@inner
def first_front(graph: Graph, scratch: Scratch, side: int, seeds: int) -> Front:
    """Return level 0, which is the first `seeds` vertices in the side's queue."""
    scratch.came[side, 0] = 0
    for at in range(seeds):
        scratch.seen_by[scratch.seen[side, at]] = 1 << side
    return Front(side, 0, 0, seeds, _arcs(graph, scratch, side, as_int64(0), seeds))


@inner
def advance(
    graph: Graph, scratch: Scratch, front: Front, haste: Haste, is_last: bool
) -> tuple[int, Front]:
    """A vertex at which the next level meets the other side, and that level as far as it got.

    The last level that matters is only tested against the other side's vertices, never queued.
    CUT_SHORT says that there was no meeting, but that some arcs were left out.
    """
    at, end, meeting, scanned, skipped = front.begin, front.end, NO_MEETING, 0, 0
    while meeting == NO_MEETING and at < front.end and scanned < haste.most:
        at, count, left_out = _copy_lists(graph, scratch, front, haste, at)
        scanned, skipped = scanned + count, skipped + left_out
        if is_last:
            meeting = find_meeting(scratch, front.side, count)
        else:
            meeting, end = queue_new(scratch, front.side, count, end)
        if not spend(scratch, count) and meeting == NO_MEETING:
            meeting = OUT_OF_BUDGET
    if meeting == NO_MEETING and (skipped or at < front.end):
        meeting = CUT_SHORT
    sampled = end if meeting == NO_MEETING else front.end
    arcs = _arcs(graph, scratch, front.side, front.end, sampled)
    scratch.came[front.side, front.level + 1] = front.end
    return meeting, Front(front.side, front.level + 1, front.end, end, arcs)


@inner
def forget_seen(scratch: Scratch, front: Front) -> None:
    queue = scratch.seen[front.side]
    for at in range(np.uint64(front.end)):
        scratch.seen_by[queue[at]] = 0


@inner
def _arcs(graph: Graph, scratch: Scratch, side: int, begin: int, end: int) -> int:
    """About how many arcs leave these places of a queue. Starts to fetch the lists sampled."""
    total, step = 0, max((end - begin) // _SAMPLES, 1)
    while begin < end:
        row = row_of(graph, scratch.seen[side, np.uint64(begin)], side)
        begin += step
        total += _prefetch_list(graph, row)
    return total * step


@inner
def _slots(graph: Graph, row: int) -> tuple[int, int]:
    """As `slots`. An unsigned row spares the test for a negative index."""
    return slots(graph.arcs, np.uint64(row))  # type: ignore[arg-type]


@inner
def _prefetch_list(graph: Graph, row: int) -> int:
    """Returns its size."""
    first, last = _slots(graph, row)
    for line in range(3):
        prefetch(graph.arcs.items, first, line * CACHE_LINE_BYTES)
    return last - first


@inner
def _copy_lists(
    graph: Graph, scratch: Scratch, front: Front, haste: Haste, at: int
) -> tuple[int, int, int]:
    """From this place of a front on. Returns the next place, and the arcs copied and left out."""
    queue, count, left_out = scratch.seen[front.side], 0, 0
    while at < front.end and count < COPIED_ARCS:
        # The next stage needs the span to find its list.
        prefetch(graph.arcs.span, _row_ahead(graph, queue, front, at + 2 * _LOOKAHEAD))
        _prefetch_list(graph, _row_ahead(graph, queue, front, at + _LOOKAHEAD))
        first, last = _slots(graph, row_of(graph, queue[np.uint64(at)], front.side))
        size = min(last - first, (last - first + haste.whole) >> 1, haste.most)
        store(scratch.walk, count, load(graph.arcs.items, first))
        more = _VECTOR
        while more < size:  # a range would be unrolled, which costs most lists more than it saves
            store(scratch.walk, count + more, load(graph.arcs.items, first + more))
            more += _VECTOR
        at, count, left_out = at + 1, count + size, left_out + last - first - size
    return at, count, left_out


@inner
def _row_ahead(graph: Graph, queue: Uint32Array, front: Front, at: int) -> int:
    return row_of(graph, queue[np.uint64(min(at, front.end - 1))], front.side)


@inner
def find_meeting(scratch: Scratch, side: int, count: int) -> int:
    """A copied vertex that the other side has seen, or -1."""
    return _find_meeting(scratch.seen_by, scratch.walk[:count], side)


@inner
def queue_new(scratch: Scratch, side: int, count: int, end: int) -> tuple[int, int]:
    """As `find_meeting`, and queue the new vertices. Also returns the queue's new end."""
    return _queue_new(scratch.seen_by, scratch.walk[:count], scratch.seen[side], side, end)


@hot_loop
def _find_meeting(seen_by: ByteArray, heads: Uint32Array, side: int) -> int:
    theirs, begin = np.uint8(2 >> side), np.uint64(0)
    while begin + _UNROLLED <= np.uint64(len(heads)):
        for at in range(_UNROLLED):
            if seen_by[heads[begin + at]] == theirs:
                return int(as_int64(heads[begin + at]))
        begin += _UNROLLED
    for at in range(begin, np.uint64(len(heads))):
        if seen_by[heads[at]] == theirs:
            return int(as_int64(heads[at]))
    return -1


@hot_loop
def _queue_new(
    seen_by: ByteArray, heads: Uint32Array, queue: Uint32Array, side: int, end: int
) -> tuple[int, int]:
    ours, theirs, tail = np.uint8(1 << side), np.uint8(2 >> side), np.uint64(end)
    for at in range(np.uint64(len(heads))):
        vertex = heads[at]
        sides = seen_by[vertex]
        if sides == theirs:
            return as_int64(vertex), as_int64(tail)
        seen_by[vertex], queue[tail] = sides | ours, vertex
        tail += np.uint64(sides == 0)
    return -1, as_int64(tail)
