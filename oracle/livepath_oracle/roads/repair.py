"""Compute again the shortcuts and the blocks of labels that are marked as stale.

Shortcuts go first, from the lowest rank up, since a length is made of those of lower ranks. Labels
follow from the top down. Whatever comes out different marks what depends on it. Nothing depends on
itself, so heavier and lighter edges are alike, and zero weights and ties need no care. With all
marked, this is one pass over everything, which is also how the labels are built.

Invariant: whatever is not marked is the least that the present values offer. So a repair can stop
after any vertex, and take more changes before it goes on.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from livepath_oracle.graph.adjacency import Graph, row_of
from livepath_oracle.graph.lists import START, Lists, seek, slots, weight_at
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import (
    as_int64,
    below,
    blend,
    equal,
    first_lane,
    load,
    plus,
    prefetch,
    spread,
    store,
)
from livepath_oracle.memory.arrays import (
    CACHE_LINE_BYTES,
    BoolArray,
    FloatArray,
    Int64Array,
    Resize,
    Uint32Array,
    allocate,
    resized,
)
from livepath_oracle.roads.hierarchy import (
    BLOCK,
    MAX_COLUMNS,
    NO_RANK,
    SPARE_RANKS,
    Roads,
    first_block,
    is_labelled,
    label_blocks,
    own_column,
    stored_side,
)

_ALL_LANES = 2**BLOCK - 1
_LOOKAHEAD = 3


class RoadUpkeep(NamedTuple):
    """What only a repair needs."""

    lows: Lists  # rank -> the ranks that have it as a head
    stale_ranks: Int64Array  # a bit for each rank whose shortcuts are stale
    stale_labels: Int64Array  # a bit for each rank with a stale block
    stale_blocks: Int64Array  # labelled rank, side -> a bit for each
    places: Uint32Array  # rank -> its place among the heads of the vertex in hand
    lengths: FloatArray  # such a place, side -> the new length
    is_changed: BoolArray  # such a place
    labels: Int64Array  # such a place -> the first block of that head's label, and their number

    def copy(self, vertices: int, spare: float, resize: Resize = resized) -> "RoadUpkeep":
        """Return a copy with room for this many vertices, and for `spare` times more shortcuts."""
        ranks = vertices + SPARE_RANKS
        return self._replace(
            lows=self.lows.copy(ranks, spare, resize),
            stale_ranks=resized(self.stale_ranks, ranks // 64 + 1),
            places=allocate(ranks, np.uint32),
        )


def new_upkeep(roads: Roads, lows: Lists) -> RoadUpkeep:
    """Return the upkeep of these labels, with nothing marked."""
    ranks, labelled, sides = len(roads.vertex), len(roads.shared), roads.lengths.shape[1]
    return RoadUpkeep(
        lows,
        stale_ranks=allocate(ranks // 64 + 1, np.int64),
        stale_labels=allocate(labelled // 64 + 1, np.int64),
        stale_blocks=allocate((labelled, sides), np.int64),
        places=allocate(ranks, np.uint32),
        lengths=allocate((MAX_COLUMNS, sides), np.float64),
        is_changed=allocate(MAX_COLUMNS, np.bool_),
        labels=allocate((MAX_COLUMNS, 2), np.int64),
    )


def road_bytes(roads: Roads, upkeep: RoadUpkeep) -> int:
    """Return the bytes in use of the labels, the shortcuts and their upkeep."""
    whole = roads.blocks, roads.starts, roads.shared, upkeep.stale_blocks
    slot_bytes = 4 + 12 * roads.lengths.shape[1]
    lists_bytes = slot_bytes * roads.heads.used[0] + 4 * upkeep.lows.used[0]
    return int(sum(a.nbytes for a in whole) + lists_bytes + 36 * roads.scalars["end"][0])


@inner
def mark(bits: Int64Array, rank: int) -> None:
    bits[np.uint64(rank >> 6)] |= 1 << (rank & 63)


@inner
def mark_blocks(upkeep: RoadUpkeep, rank: int, side: int, blocks: int) -> None:
    upkeep.stale_blocks[np.uint64(rank), np.uint64(side)] |= blocks
    mark(upkeep.stale_labels, rank)


@lean_kernel
def repair_roads(graph: Graph, roads: Roads, upkeep: RoadUpkeep, budget: int) -> bool:
    """Repair for about so many steps, of a few nanoseconds each. Return whether all is done."""
    stale = upkeep.stale_ranks
    for word in range(roads.scalars[0].end >> 6, -1, -1):
        while stale[word]:
            if budget < 0:
                return False
            bit = 63 - as_int64(leading_zeros(stale[word]))
            stale[word] ^= 1 << bit
            budget -= _measure_shortcuts(graph, roads, upkeep, word << 6 | bit)
            budget -= _store_shortcuts(roads, upkeep, word << 6 | bit)
    stale = upkeep.stale_labels
    for word in range(len(stale)):
        while stale[word]:
            if budget < 0:
                return False
            rank = word << 6 | first_lane(stale[word])
            stale[word] &= stale[word] - 1
            for side in range(roads.lengths.shape[1]):
                if upkeep.stale_blocks[rank, side]:
                    budget -= _repair_label(roads, upkeep, rank, side)
    return True


@inner
def _measure_shortcuts(graph: Graph, roads: Roads, upkeep: RoadUpkeep, rank: int) -> int:
    """Find the lengths and the middles of a vertex's shortcuts, and return the steps taken.

    Of equal ways, that with the lowest middle is kept, which has no loop even with zero weights.
    """
    heads, lengths, sides = roads.heads.items, upkeep.lengths, roads.lengths.shape[1]
    begin, end = slots(roads.heads, rank)
    middles, vertex, steps = roads.middles[begin:end], as_int64(roads.vertex[rank]), 16
    for place in range(end - begin):
        upkeep.places[heads[begin + place]] = place
        for side in range(sides):
            lengths[place, side], middles[place, side] = np.inf, NO_RANK
    for side in range(sides if roads.rank[vertex] == rank else 0):
        first, last = slots(graph.arcs, row_of(graph, vertex, side))
        for slot in range(first, last):
            other = roads.rank[graph.arcs.items[slot]]
            if other < rank:
                lengths[upkeep.places[other], side] = weight_at(graph.arcs, slot)
    (first, last), lows = slots(upkeep.lows, rank), upkeep.lows.items
    for at in range(last - 1, first - 1, -1):
        low, later = lows[np.uint64(at)], lows[np.uint64(max(at - _LOOKAHEAD, first))]
        prefetch(heads, roads.heads.span[later, START])
        for line in range(2):
            prefetch(roads.lengths, roads.heads.span[later, START], line * CACHE_LINE_BYTES)
        highest, beyond = slots(roads.heads, as_int64(low))
        ours = np.uint64(seek(heads, highest, beyond, rank))
        steps += 4 + as_int64(ours) - highest
        down, up = roads.lengths[ours, np.uint64(sides - 1)], roads.lengths[ours, 0]
        for slot in range(np.uint64(highest), ours):
            place, there = upkeep.places[heads[slot]], down + roads.lengths[slot, 0]
            if there < lengths[place, 0]:
                lengths[place, 0], middles[place, 0] = there, low
            if sides > 1 and up + roads.lengths[slot, 1] < lengths[place, 1]:
                lengths[place, 1], middles[place, 1] = up + roads.lengths[slot, 1], low
    return steps


@inner
def _store_shortcuts(roads: Roads, upkeep: RoadUpkeep, rank: int) -> int:
    """Store the new lengths, mark what those that differ concern, and return the steps taken."""
    begin, end = slots(roads.heads, rank)
    heads, steps, is_any_changed = roads.heads.items[begin:end], 0, False
    for place in range(len(heads)):
        head, is_changed = as_int64(heads[place]), False
        for side in range(roads.lengths.shape[1]):
            if roads.lengths[begin + place, side] != upkeep.lengths[place, side]:
                roads.lengths[begin + place, side], is_changed = upkeep.lengths[place, side], True
                if is_labelled(roads, rank):
                    mark_blocks(upkeep, rank, side, (2 << own_column(roads, head) // BLOCK) - 1)
        upkeep.is_changed[place] = is_changed
        is_any_changed |= is_changed
        if is_any_changed and not upkeep.stale_ranks[head >> 6] >> (head & 63) & 1:
            steps += place
            if _concerns(roads, upkeep, rank, heads, place):
                mark(upkeep.stale_ranks, head)
    return steps


@inner
def _concerns(roads: Roads, upkeep: RoadUpkeep, rank: int, heads: Uint32Array, ours: int) -> bool:
    """Whether the new lengths change a shortcut from one of these heads to a higher one."""
    slot, _ = slots(roads.heads, as_int64(heads[ours]))
    for place in range(ours):
        if upkeep.is_changed[ours] or upkeep.is_changed[place]:
            while roads.heads.items[slot] != heads[place]:
                slot += 1
            for side in range(roads.lengths.shape[1]):
                near = upkeep.lengths[ours, stored_side(roads, 1 - side)]
                offer, length = near + upkeep.lengths[place, side], roads.lengths[slot, side]
                middle = roads.middles[slot, side]
                is_new_middle = offer < length or (offer == length and NO_RANK < middle < rank)
                if is_new_middle or (offer > length and middle == rank):
                    return True
    return False


@inner
def _repair_label(roads: Roads, upkeep: RoadUpkeep, rank: int, side: int) -> int:
    """Compute the stale blocks of a label, and return the steps taken."""
    labels, blocks, column = upkeep.labels, roads.blocks, own_column(roads, rank)
    stale = upkeep.stale_blocks[rank, side] & -(1 << first_block(roads))
    upkeep.stale_blocks[rank, side] = changed = 0
    begin, end = slots(roads.heads, rank)
    count, (start, _) = 0, label_blocks(roads, rank, side)
    for slot in range(begin, end):
        first, last = label_blocks(roads, as_int64(roads.heads.items[slot]), side)
        labels[count, 0], labels[count, 1] = first, last - first
        upkeep.lengths[count, 0] = roads.lengths[slot, side]
        count += roads.lengths[slot, side] < np.inf
    steps, skipped = 16 + count, 0
    while stale:
        block, stale = first_lane(stale), stale & stale - 1
        best = spread(blocks, np.inf)
        if block == column // BLOCK:
            best = blend(spread(blocks, 0), 1 << column % BLOCK, best)
        while skipped < count and labels[skipped, 1] <= block:
            skipped += 1
        for at in range(np.uint64(skipped), np.uint64(count)):
            offer = plus(load(blocks, labels[at, 0] + block), spread(blocks, upkeep.lengths[at, 0]))
            best = blend(offer, below(offer, best), best)
        steps += 4 + count - skipped
        if equal(best, load(blocks, start + block)) != _ALL_LANES:
            store(blocks, start + block, best)
            changed |= 1 << block
    first, last = slots(upkeep.lows, rank)
    for low in upkeep.lows.items[first : last if changed else first]:
        if not is_labelled(roads, as_int64(low)):
            break
        mark_blocks(upkeep, as_int64(low), side, changed)
    return steps
