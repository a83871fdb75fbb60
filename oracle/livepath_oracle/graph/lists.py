"""Many sorted lists in one slab: the adjacency of the graph, and the inverses of the sketches.

Each list has some slack. One that outgrows it moves to the end of the slab, and its old place lies
unused until the next rebuild. Kernels cannot grow the slab: they ask `has_room` first, and return
to Python if it has none.

Invariant (`check_lists`): every list ascends, and no two lists share a slot.
"""

from typing import NamedTuple

import numpy as np

from livepath_oracle.errors import OracleError
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import as_int64, move
from livepath_oracle.memory.arrays import (
    FloatArray,
    Int64Array,
    Resize,
    Uint32Array,
    allocate,
    extended,
    pieces,
    resized,
    with_spare,
)

START, SIZE = 0, 1
MAX_SLOTS = 2**32 - 1
SLACK_DIVISOR = 8  # a new list has room for an eighth more


class Lists(NamedTuple):
    span: Uint32Array  # row -> its START in items, and its SIZE
    room: Uint32Array  # row -> the slots that it owns
    items: Uint32Array  # ascending within each row
    weights: FloatArray  # beside items; empty if every weight is 1
    used: Int64Array  # [0] is the first slot that no row has owned

    def copy(self, rows: int, spare: float, resize: Resize = resized) -> "Lists":
        """Return a copy with room for this many rows, and for `spare` times more items."""
        used = int(self.used[0])
        slots = min(used + int(spare * (used + 1024)) + 1, MAX_SLOTS)
        return Lists(
            resize(self.span, rows),
            resize(self.room, rows),
            resize(self.items[:used], slots),
            resize(self.weights[:used], slots if len(self.weights) else 0),
            self.used.copy(),
        )

    def size_bytes(self, share: float) -> int:
        """Return the bytes in use, when this share of the rows is."""
        row_bytes = round(share * (self.span.nbytes + self.room.nbytes))
        return row_bytes + int(self.used[0]) * (12 if len(self.weights) else 4)

    def grown(self) -> "Lists":
        """Return the same lists in a larger slab. Raises OracleError if none can be larger."""
        slots = _checked(with_spare(len(self.items)) + 1024, len(self.items) + 1)
        return self._replace(
            items=extended(self.items, slots),
            weights=extended(self.weights, slots if len(self.weights) else 0),
        )


def new_lists(rows: int, slots: int, *, weighted: bool) -> Lists:
    """Return a slab in which no row owns a slot yet. Raises OracleError if it is too large."""
    slots = _checked(slots + 1, slots + 1)
    return Lists(
        allocate((rows, 2), np.uint32),
        allocate(rows, np.uint32),
        allocate(slots, np.uint32),
        allocate(slots * weighted, np.float64),
        np.zeros(1, np.int64),
    )


def empty_lists(sizes: Uint32Array) -> Lists:
    """Return empty lists without weights, with room for these sizes."""
    total = int(sizes.sum(dtype=np.int64))
    lists = new_lists(len(sizes), total + total // SLACK_DIVISOR, weighted=False)
    for piece in pieces(len(sizes)):
        room = lists.room[piece] = sizes[piece] + sizes[piece] // SLACK_DIVISOR
        ends = lists.used[0] + np.cumsum(room, dtype=np.int64)
        lists.span[piece, START], lists.used[0] = ends - room, ends[-1]
    return lists._replace(items=lists.items[: lists.used[0] + 1])


def _checked(wanted: int, needed: int) -> int:
    if needed > MAX_SLOTS:
        raise OracleError(f"the graph is too large: one of its parts needs over {MAX_SLOTS} slots")
    return min(wanted, MAX_SLOTS)


@inner
def slots(lists: Lists, row: int) -> tuple[int, int]:
    """The first slot of a row, and the one past its last."""
    start: int = as_int64(lists.span[row, START])
    return start, start + lists.span[row, SIZE]


@inner
def weight_at(lists: Lists, slot: int) -> float:
    return float(lists.weights[slot]) if len(lists.weights) else 1.0


@inner
def seek(items: Uint32Array, begin: int, end: int, item: int) -> int:
    """The first slot in [begin, end) that holds `item` or more; else `end`."""
    while begin < end:
        middle = (begin + end) >> 1
        smaller = items[np.uint64(middle)] < item
        begin = middle + 1 if smaller else begin
        end = end if smaller else middle
    return begin


@inner
def find(lists: Lists, row: int, item: int) -> int:
    """The slot of an item, or -1."""
    begin, end = slots(lists, row)
    slot = seek(lists.items, begin, end, item)
    return slot if slot < end and lists.items[slot] == item else -1


@inner
def weight_of(lists: Lists, row: int, item: int) -> float:
    """Return an item's weight, or infinity if the row does not hold it."""
    slot = find(lists, row, item)
    return weight_at(lists, slot) if slot >= 0 else np.inf


@inner
def append(lists: Lists, row: int, item: int) -> int:
    """Add an item greater than all in a row that has room for it. Returns its slot."""
    _, end = slots(lists, row)
    lists.items[end] = item
    lists.span[row, SIZE] += 1
    return end


@inner
def room_for(size: int) -> int:
    """The slots that a list takes when it has to move."""
    return size + size // 2 + 2


@inner
def has_room(lists: Lists, wanted: int) -> bool:
    return bool(lists.used[0] + wanted <= len(lists.items))


@inner
def shift(lists: Lists, to: int, at: int, count: int) -> None:
    move(lists.items, to, at, count)
    if len(lists.weights):
        move(lists.weights, to, at, count)


@inner
def reserve(lists: Lists, row: int, size: int) -> None:
    """Let a row hold this many items. The slab must have `room_for(size)`."""
    if size > lists.room[row]:
        begin, end = slots(lists, row)
        shift(lists, lists.used[0], begin, end - begin)
        lists.span[row, START], lists.room[row] = lists.used[0], room_for(size)
        lists.used[0] += room_for(size)


@inner
def put(lists: Lists, row: int, item: int, weight: float) -> None:
    """Add an item or set its weight; an infinite weight removes it."""
    begin, end = slots(lists, row)
    slot = seek(lists.items, begin, end, item)
    present = slot < end and lists.items[slot] == item
    if weight == np.inf:
        if present:
            shift(lists, slot, slot + 1, end - slot - 1)
            lists.span[row, SIZE] -= 1
        return
    if not present:
        reserve(lists, row, end - begin + 1)
        later = end - slot
        slot += lists.span[row, START] - begin
        shift(lists, slot + 1, slot, later)
        lists.items[slot] = item
        lists.span[row, SIZE] += 1
    if len(lists.weights):
        lists.weights[slot] = weight


def all_entries(lists: Lists) -> tuple[Int64Array, Int64Array, FloatArray]:
    """Return the row, the item and the weight of every entry, in order of rows. For checks."""
    starts, sizes = lists.span.astype(np.int64).T
    rows = np.arange(len(sizes)).repeat(sizes)
    places = np.arange(len(rows)) + (starts - np.cumsum(sizes) + sizes)[rows]
    weights = lists.weights[places] if len(lists.weights) else np.ones(len(rows))
    return rows, lists.items[places].astype(np.int64), weights


def weights_of(lists: Lists, rows: Int64Array, items: Int64Array) -> FloatArray:
    """Return what `weight_of` gives for each row and item. For checks."""
    held_rows, held_items, weights = all_entries(lists)
    keys, wanted = np.append(held_rows << 32 | held_items, 2**63 - 1), rows << 32 | items
    places = keys.searchsorted(wanted)
    return np.where(keys[places] == wanted, np.append(weights, np.inf)[places], np.inf)


def check_lists(lists: Lists) -> None:
    """Raise AssertionError unless every list ascends, and lies in slots of its own."""
    check_room(lists)
    rows, items, _ = all_entries(lists)
    assert (np.diff(rows << 32 | items) > 0).all(), "a list is out of order"


def check_room(lists: Lists) -> None:
    """Raise AssertionError unless every list lies in slots of its own."""
    assert (lists.span[:, SIZE] <= lists.room).all(), "a list exceeds its room"
    starts = lists.span[lists.room > 0, START].astype(np.int64)
    ends = np.sort(starts + lists.room[lists.room > 0])
    assert (ends <= np.append(np.sort(starts)[1:], lists.used[0])).all(), "lists overlap"
