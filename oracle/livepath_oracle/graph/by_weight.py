"""The graph's lists once more, each with its lightest arcs first.

A search on a weighted small world needs only the first few of a hub's arcs in this order. The
graph's own lists stay sorted by neighbour, which is how events find an edge. These are a part of
the index: they are repaired after each slice, and a graph that lacks them has no rows here.

Invariant (`check_by_weight`): each row holds the arcs of the graph's row, by weight and then by
neighbour. The slab's last slot is free, so a search may read one slot past any list.
"""

import numpy as np

from livepath_oracle.graph.adjacency import Graph, row_of
from livepath_oracle.graph.lists import (
    SIZE,
    START,
    Lists,
    all_entries,
    check_room,
    has_room,
    new_lists,
    reserve,
    room_for,
    shift,
    slots,
)
from livepath_oracle.graph.mutate import Changes
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import as_int64, prefetch
from livepath_oracle.memory.arrays import resized

_LOOKAHEAD = 4


def no_lists() -> Lists:
    """Return what stands in for these lists in a graph that lacks them."""
    return new_lists(0, 0, weighted=False)


def sort_by_weight(arcs: Lists) -> Lists:
    """Return a copy of a weighted graph's lists, with the lightest arcs first."""
    lists = Lists._make(resized(array, len(array)) for array in arcs)
    _sort_rows(lists)
    return lists


def repair_by_weight(graph: Graph, lists: Lists, changes: Changes) -> Lists:
    """Apply a slice's changes, and return the lists, whose slab may be new."""
    done = 0
    while (done := _apply(graph, lists, changes, done)) < len(changes.after):
        lists = lists.grown()
    return lists


@inner
def _precedes(lists: Lists, slot: int, weight: float, item: int) -> bool:
    held = lists.weights[np.uint64(slot)]
    return bool((held < weight) | ((held == weight) & (lists.items[np.uint64(slot)] < item)))


@lean_kernel
def _sort_rows(lists: Lists) -> None:
    """Shell's sort, which needs no memory, and is an insertion sort for the many short lists."""
    items, weights = lists.items, lists.weights
    for row in range(len(lists.span)):
        begin, end = slots(lists, row)
        gap = end - begin
        while gap > 1:
            gap = gap * 3 // 8 | 1 if gap > 16 else 1
            for slot in range(begin + gap, end):
                item, weight, at = as_int64(items[slot]), weights[slot], slot
                while at - gap >= begin and not _precedes(lists, at - gap, weight, item):
                    items[at], weights[at] = items[at - gap], weights[at - gap]
                    at -= gap
                items[at], weights[at] = item, weight


@lean_kernel
def _apply(graph: Graph, lists: Lists, changes: Changes, begin: int) -> int:
    """Return the change at which the slab ran out of room. To apply one twice does no harm."""
    ends, before, after = changes
    for change in range(begin, len(after)):
        for side in range(2):
            if change + 2 * _LOOKAHEAD < len(after):
                prefetch(lists.span, row_of(graph, ends[change + 2 * _LOOKAHEAD, side], side))
                start = lists.span[row_of(graph, ends[change + _LOOKAHEAD, side], side), START]
                prefetch(lists.items, start)
                prefetch(lists.weights, start)
            row, head = row_of(graph, ends[change, side], side), ends[change, 1 - side]
            if not has_room(lists, room_for(lists.span[row, SIZE] + 1) + 1):
                return change
            _remove(lists, row, before[change], head)
            _add(lists, row, after[change], head)
    return len(after)


@inner
def _place_of(lists: Lists, row: int, weight: float, item: int) -> tuple[int, bool]:
    """Return how many arcs of a row precede this one, and whether the row holds it."""
    begin, end = slots(lists, row)
    low, high = begin, end
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if _precedes(lists, middle, weight, item) else (low, middle)
    return low - begin, low < end and lists.items[low] == item and lists.weights[low] == weight


@inner
def _remove(lists: Lists, row: int, weight: float, item: int) -> None:
    place, is_held = _place_of(lists, row, weight, item)
    if is_held:
        begin, end = slots(lists, row)
        shift(lists, begin + place, begin + place + 1, end - begin - place - 1)
        lists.span[row, SIZE] -= 1


@inner
def _add(lists: Lists, row: int, weight: float, item: int) -> None:
    place, is_held = _place_of(lists, row, weight, item)
    if weight < np.inf and not is_held:
        reserve(lists, row, lists.span[row, SIZE] + 1)
        begin, end = slots(lists, row)
        shift(lists, begin + place + 1, begin + place, end - begin - place)
        lists.items[begin + place], lists.weights[begin + place] = item, weight
        lists.span[row, SIZE] += 1


def check_by_weight(graph: Graph, lists: Lists) -> None:
    """Raise AssertionError unless the lists have no rows, or hold the graph's arcs in order."""
    if len(lists.span):
        check_room(lists)
        assert lists.used[0] < len(lists.items), "the last slot is taken"
        rows, heads, weights = all_entries(graph.arcs)
        order = np.lexsort((heads, weights, rows))
        expected = rows[order], heads[order], weights[order]
        is_same = all(map(np.array_equal, all_entries(lists), expected))
        assert is_same, "the arcs by weight are not the graph's"
