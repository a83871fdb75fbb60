"""Read a distance from the road labels.

Each end first climbs along its shortcuts until all the ranks that it has reached are labelled.
These are its exits. The least of their labels, each plus the way to it, is the label that the end
would have. The distance is the least sum of two such entries, over the ancestors that both share.
Two ends that are close may also meet on the climb.
"""

from typing import Any, NamedTuple

import numpy as np

from livepath_oracle.graph.adjacency import BACKWARD, FORWARD
from livepath_oracle.graph.lists import slots
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import (
    as_int64,
    below,
    blend,
    least,
    load,
    plus,
    prefetch,
    spread,
)
from livepath_oracle.memory.arrays import CACHE_LINE_BYTES, FloatArray, Uint32Array, allocate
from livepath_oracle.roads.hierarchy import (
    BLOCK,
    MAX_COLUMNS,
    Roads,
    first_block,
    is_labelled,
    label_blocks,
    shared_columns,
    stored_side,
)


class Climbs(NamedTuple):
    """Scratch space for the ranks that each end has reached, the highest first.

    They begin at place 1. Place 0 holds NO_RANK, which is labelled and leads nowhere.
    """

    ranks: Uint32Array  # side, place
    lengths: FloatArray  # side, place


def empty_climbs() -> Climbs:
    shape = 2, MAX_COLUMNS + 1
    return Climbs(allocate(shape, np.uint32), allocate(shape, np.float64))


@lean_kernel
def distance_of_ranks(roads: Roads, climbs: Climbs, source: int, target: int) -> float:
    """Return the distance from one rank to another."""
    ours, theirs = begin_climb(climbs, FORWARD, source), begin_climb(climbs, BACKWARD, target)
    met = np.inf
    while not is_labelled(roads, max(source, target)):
        if source == target:
            met = min(met, climbs.lengths[FORWARD, ours] + climbs.lengths[BACKWARD, theirs])
        if source >= target:
            ours = climb(roads, climbs, FORWARD, ours)
            source = as_int64(climbs.ranks[FORWARD, ours])
        else:
            theirs = climb(roads, climbs, BACKWARD, theirs)
            target = as_int64(climbs.ranks[BACKWARD, theirs])
    columns, best = shared_columns(roads, source, target), spread(roads.blocks, met)
    for block in range(first_block(roads), (columns + BLOCK - 1) // BLOCK):
        there = block_of_climb(roads, climbs, FORWARD, ours, block)
        onward = block_of_climb(roads, climbs, BACKWARD, theirs, block)
        best = lesser(best, plus(there, onward), columns - block * BLOCK)
    return float(least(best))


@inner
def lesser(best: Any, sums: Any, columns: int) -> Any:
    """Return the lesser of two blocks in so many first columns, and `best` in the others."""
    return blend(sums, below(sums, best) & (1 << min(columns, BLOCK)) - 1, best)


@inner
def begin_climb(climbs: Climbs, side: int, rank: int) -> int:
    """Let a side stand at one rank, and return the number of ranks that it has reached."""
    climbs.ranks[side, 1], climbs.lengths[side, 1] = rank, 0
    return int(as_int64(1))


@inner
def climb(roads: Roads, climbs: Climbs, side: int, count: int) -> int:
    """Replace the lowest rank reached by its heads, which include all the other ranks reached."""
    ranks, lengths, stored = climbs.ranks[side], climbs.lengths[side], stored_side(roads, side)
    begin, end = slots(roads.heads, as_int64(ranks[count]))
    behind, old = lengths[count], np.uint64(count - 1)
    for slot in range(end - 1, begin - 1, -1):
        head, place = roads.heads.items[np.uint64(slot)], np.uint64(slot - begin + 1)
        length, is_old = behind + roads.lengths[np.uint64(slot), stored], ranks[old] == head
        ranks[place], lengths[place] = head, min(length, lengths[old] if is_old else np.inf)
        old -= np.uint64(is_old)
    return end - begin


@inner
def block_of_climb(roads: Roads, climbs: Climbs, side: int, exits: int, block: int) -> Any:
    """Return one block of the label of a side that has reached its exits."""
    best = spread(roads.blocks, np.inf)
    for place in range(np.uint64(1), np.uint64(exits + 1)):
        first, last = label_blocks(roads, as_int64(climbs.ranks[side, place]), side)
        if first + block < last:
            way = spread(best, climbs.lengths[side, place])
            offer = plus(load(roads.blocks, first + block), way)
            best = blend(offer, below(offer, best), best)
    return best


@inner
def prefetch_label(roads: Roads, rank: int, side: int, lines: int) -> None:
    """Start loading so many cache lines of the labels at a rank's exits, and what leads to them."""
    begin, end = slots(roads.heads, rank)
    while not is_labelled(roads, rank) and begin < end:
        rank = as_int64(roads.heads.items[end - 1])
        if is_labelled(roads, rank):
            _prefetch_exit(roads, as_int64(roads.heads.items[begin]), side, lines)
        else:
            begin, end = slots(roads.heads, rank)
    if is_labelled(roads, rank):
        _prefetch_exit(roads, rank, side, lines)
        prefetch(roads.shared, rank)


@inner
def _prefetch_exit(roads: Roads, rank: int, side: int, lines: int) -> None:
    prefetch(roads.starts, rank * roads.lengths.shape[1])
    for line in range(lines):
        block = label_blocks(roads, rank, side)[0] + first_block(roads)
        prefetch(roads.blocks, block, line * CACHE_LINE_BYTES)
