"""Repair the sketches after a slice of changes, through their inverses.

A lighter arc (u, v) concerns a sketch only if it leads from u to a place inside the radius, and is
a better way to v than the sketch knows. A heavier one concerns it only if it is in its tree. Such
sketches are switched off and queued. Then as many as the budget allows are grown again, which is
cheaper than patching them, and the differences are merged into the inverses.

Invariant on entry and exit: every sketch is true up to its radius, and the inverses mirror the
entries of all sketches, also of those that are switched off. Only an abandoned list does not.
"""

import numpy as np

from livepath_oracle.graph.adjacency import Graph, row_of
from livepath_oracle.graph.lists import (
    SIZE,
    START,
    Lists,
    has_room,
    reserve,
    room_for,
    seek,
    slots,
)
from livepath_oracle.graph.mutate import Changes
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import as_int64, move, prefetch
from livepath_oracle.memory.arrays import CACHE_LINE_BYTES, Int64Array, Uint64Array
from livepath_oracle.sketches.sketch import (
    INNER,
    MAX_ENTRIES,
    PARENT_MASK,
    RIM,
    SLACK,
    TIERS,
    Sketches,
    Upkeep,
    entry_of,
    grow,
    inverse_of,
    is_abandoned,
    prefetch_sketch,
)

_LOOKAHEAD = 4


def repair_sketches(
    graph: Graph, sketches: Sketches, upkeep: Upkeep, changes: Changes, budget: int
) -> tuple[Upkeep, int]:
    """Queue the sketches that the changes concern, and grow at most `budget` of them again.

    Returns the upkeep, whose slab may be new, and how many were grown. The rest stay queued.
    """
    _queue_concerned(graph, sketches, upkeep, changes)
    count = min(budget, upkeep.queue_size)
    # An edit is an inverse's list << 32 | an owner << 1 | 1 to add it or 0 to remove it.
    edits = np.empty(2 * MAX_ENTRIES * count, np.uint64)
    edits = edits[: _grow_queued(graph, sketches, upkeep, count, edits, np.empty(64, np.int64))]
    edits.sort()
    done = 0
    while (done := _merge(upkeep.inverses, edits, done)) < len(edits):
        upkeep = upkeep._replace(inverses=upkeep.inverses.grown())
    return upkeep, count


@lean_kernel
def _queue_concerned(graph: Graph, sketches: Sketches, upkeep: Upkeep, changes: Changes) -> None:
    inverses = upkeep.inverses
    for change in range(len(changes.after)):
        if change + 2 * _LOOKAHEAD < len(changes.after):
            for side in range(2):
                later = row_of(graph, changes.ends[change + 2 * _LOOKAHEAD, side], side)
                prefetch(inverses.span, later * TIERS)
                sooner = row_of(graph, changes.ends[change + _LOOKAHEAD, side], side)
                prefetch(inverses.items, inverses.span[sooner * TIERS, START])
        before, after = changes.before[change], changes.after[change]
        for side in range(2 if before != after else 0):
            tail, head = changes.ends[change, side], changes.ends[change, 1 - side]
            row = row_of(graph, tail, side)
            if sketches.radius[row] == 0:  # its first sketch, or one that said nothing so far
                _queue(sketches, upkeep, row)
            begin, end = slots(inverses, row * TIERS + SLACK)
            for slot in range(begin, min(end, begin + 32)):
                prefetch_sketch(sketches, row_of(graph, inverses.items[slot], side))
            for slot in range(begin, end):
                owner = row_of(graph, inverses.items[slot], side)
                if after > before:
                    _queue_if_in_tree(sketches, upkeep, owner, tail, head)
                elif _is_shortcut(sketches, owner, tail, head, after):
                    _queue(sketches, upkeep, owner)
            if after > before:
                _queue_rim_arcs(graph, sketches, upkeep, side, tail, head)


@inner
def _queue_rim_arcs(
    graph: Graph, sketches: Sketches, upkeep: Upkeep, side: int, tail: int, head: int
) -> None:
    """Check the sketches with the tail INNER and the head on the RIM, walking the shorter list."""
    owners = upkeep.inverses.items
    short = slots(upkeep.inverses, row_of(graph, tail, side) * TIERS + INNER)
    rim = row_of(graph, head, side) * TIERS + RIM
    if is_abandoned(upkeep.inverses, rim):
        for slot in range(short[0], short[1]):
            if slot + 4 * _LOOKAHEAD < short[1]:
                prefetch_sketch(sketches, row_of(graph, owners[slot + 4 * _LOOKAHEAD], side))
            _queue_if_in_tree(sketches, upkeep, row_of(graph, owners[slot], side), tail, head)
        return
    long = slots(upkeep.inverses, rim)
    if short[1] - short[0] > long[1] - long[0]:
        short, long = long, short
    at, end = long
    for slot in range(short[0], short[1]):
        at = seek(owners, at, end, owners[slot])
        if at < end and owners[at] == owners[slot]:
            _queue_if_in_tree(sketches, upkeep, row_of(graph, owners[slot], side), tail, head)


@inner
def _queue_if_in_tree(sketches: Sketches, upkeep: Upkeep, row: int, tail: int, head: int) -> None:
    entry = entry_of(sketches, row, head)
    if (
        entry < MAX_ENTRIES
        and sketches.members[row, sketches.links[row, entry] & PARENT_MASK] == tail
    ):
        _queue(sketches, upkeep, row)


@inner
def _is_shortcut(sketches: Sketches, row: int, tail: int, head: int, weight: float) -> bool:
    offer = sketches.distances[row, entry_of(sketches, row, tail)] + weight
    entry = entry_of(sketches, row, head)
    known = sketches.distances[row, entry] if entry < MAX_ENTRIES else sketches.radius[row]
    return bool(offer < known)


@inner
def _queue(sketches: Sketches, upkeep: Upkeep, row: int) -> None:
    if not upkeep.queued[row]:
        upkeep.queued[row], sketches.radius[row], sketches.near[row] = True, 0, 0
        upkeep.queue[upkeep.scalars[0].queue_size] = row
        upkeep.scalars[0].queue_size += 1


@lean_kernel
def _grow_queued(
    graph: Graph,
    sketches: Sketches,
    upkeep: Upkeep,
    count: int,
    edits: Uint64Array,
    old: Int64Array,
) -> int:
    """Returns the number of edits. `old` has room for the members and lists of one sketch."""
    size = 0
    for _ in range(count):
        upkeep.scalars[0].queue_size -= 1
        at = upkeep.scalars[0].queue_size
        _prefetch_growth(graph, sketches, upkeep, at)
        row = as_int64(upkeep.queue[at])
        upkeep.queued[row] = False
        old_size, owner = sketches.size[row], (row >> graph.directed) << 1
        for entry in range(old_size):
            old[entry] = sketches.members[row, entry]
            old[MAX_ENTRIES + entry] = inverse_of(graph, sketches, row, entry)
        grow(graph, sketches, upkeep, row)
        unchanged = 0
        for entry in range(old_size):
            now, inverse = entry_of(sketches, row, old[entry]), old[MAX_ENTRIES + entry]
            if now < MAX_ENTRIES and inverse_of(graph, sketches, row, now) == inverse:
                unchanged |= 1 << now
            else:
                edits[size] = inverse << 32 | owner
                size += 1
        for entry in range(sketches.size[row]):
            if not unchanged >> entry & 1:
                edits[size] = inverse_of(graph, sketches, row, entry) << 32 | owner | 1
                size += 1
    return size


@inner
def _prefetch_growth(graph: Graph, sketches: Sketches, upkeep: Upkeep, at: int) -> None:
    """Three stages, each of which needs what the one before has fetched."""
    if at >= 6:
        row = as_int64(upkeep.queue[at - 6])
        prefetch(graph.arcs.span, row)
        prefetch_sketch(sketches, row)
        prefetch(sketches.size, row)
        prefetch(graph.arcs.items, graph.arcs.span[upkeep.queue[at - 4], START])
        row = as_int64(upkeep.queue[at - 2])
        begin, end = slots(graph.arcs, row)
        for slot in range(begin, min(end, begin + 3)):
            start = graph.arcs.span[row_of(graph, graph.arcs.items[slot], row), START]
            prefetch(graph.arcs.items, start)
            prefetch(graph.arcs.items, start, CACHE_LINE_BYTES)


@lean_kernel
def _merge(lists: Lists, edits: Uint64Array, begin: int) -> int:
    """Apply sorted edits, in one pass over each list. Returns where the slab ran out of room."""
    while begin < len(edits):
        if begin + 4 * _LOOKAHEAD < len(edits):
            prefetch(lists.span, _list_of(edits, begin + 4 * _LOOKAHEAD))
            prefetch(lists.room, _list_of(edits, begin + 4 * _LOOKAHEAD))
            first, last = slots(lists, _list_of(edits, begin + 2 * _LOOKAHEAD))
            for quarter in range(4):
                prefetch(lists.items, first + (last - first) * quarter // 3)
        row, end, added = _list_of(edits, begin), begin, 0
        while end < len(edits) and _list_of(edits, end) == row:
            added += as_int64(edits[end]) & 1
            end += 1
        size = lists.span[row, SIZE] + added - (end - begin - added)
        if not is_abandoned(lists, row):
            if not has_room(lists, room_for(size)):
                break
            _remove_all(lists, row, edits, begin, end)
            reserve(lists, row, size)
            _add_all(lists, row, edits, begin, end, added)
        begin = end
    return begin


@inner
def _list_of(edits: Uint64Array, at: int) -> int:
    return int(as_int64(edits[at] >> np.uint64(32)))


@inner
def _remove_all(lists: Lists, row: int, edits: Uint64Array, begin: int, end: int) -> None:
    at, last = slots(lists, row)
    gap = 0
    for edit in range(begin, end):
        if not as_int64(edits[edit]) & 1:
            slot = seek(lists.items, at, last, (as_int64(edits[edit]) & 0xFFFFFFFF) >> 1)
            if gap:
                move(lists.items, at - gap, at, slot - at)
            at, gap = slot + 1, gap + 1
    if gap:
        move(lists.items, at - gap, at, last - at)
        lists.span[row, SIZE] -= gap


@inner
def _add_all(lists: Lists, row: int, edits: Uint64Array, begin: int, end: int, gap: int) -> None:
    first, last = slots(lists, row)
    lists.span[row, SIZE] += gap
    for edit in range(end - 1, begin - 1, -1):
        if as_int64(edits[edit]) & 1:
            owner = (as_int64(edits[edit]) & 0xFFFFFFFF) >> 1
            slot = seek(lists.items, first, last, owner)
            move(lists.items, slot + gap, slot, last - slot)
            last, gap = slot, gap - 1
            lists.items[slot + gap] = owner
