"""The arrays of the road labels.

Each vertex of the core has a rank, and 0 is the top. A shortcut joins a vertex to a higher one, its
head. Its length, each way, is that of the shortest path between the two whose other vertices are
all lower than both, and may be infinite. The heads of one vertex are all joined among themselves.
So every distance is that of a way which first climbs along shortcuts, and then descends.

The ranks come in three ranges:

- Spare ranks are the highest. An end of a new road moves to one if no shortcut can join the two.
- Labelled ranks are the separators, each before the parts that it divides. They form a tree with
  the spare ranks as its trunk, and a vertex's heads are among its ancestors. A label has a column
  for each ancestor, which holds the length of the shortest climb to it, or the descent from it.
- Low ranks are dead ends, bends between junctions, and vertices that are new. They have no label,
  as a few shortcuts lead from each to labelled ones.

A label is cut into blocks of one vector each, and its last block is filled up with infinity.

Invariant (`check_roads`): while the labels are on, each length and each entry is the least that the
edges and the shortcuts offer.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros
from numpy.typing import NDArray

from livepath_oracle.graph.adjacency import Graph
from livepath_oracle.graph.lists import Lists, all_entries, check_lists, new_lists
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import LANES, as_int64
from livepath_oracle.memory.arrays import (
    FloatArray,
    Resize,
    Scalars,
    Uint32Array,
    new_scalars,
    resized,
    scalar_fields,
)

BLOCK = LANES["float64"]  # the columns of a block
MAX_COLUMNS = 64 * BLOCK  # so that one word has a bit for each block of a label
SPARE_RANKS = 3 * BLOCK
NO_RANK = 0  # the top rank is never given out
OFF, BEHIND, ON = range(3)
ROADS_SCALARS = scalar_fields(
    "state",  # OFF until a rebuild, BEHIND until a repair has caught up, or ON
    "top",  # the highest rank that has been given out
    "end",  # the next low rank to give out
    "columns",  # of the longest label
)


class Roads(NamedTuple):
    """What a query reads. A side is FORWARD for a climb, and BACKWARD for a descent."""

    rank: Uint32Array  # vertex -> its rank, or NO_RANK
    vertex: Uint32Array  # rank -> the vertex that has it, or had it before it moved to a spare one
    heads: Lists  # rank -> the heads of its shortcuts, the highest first. A slot is a shortcut.
    lengths: FloatArray  # shortcut, side
    middles: Uint32Array  # shortcut, side -> the highest rank between its ends; NO_RANK for an edge
    starts: Uint32Array  # labelled rank and side, as one row -> its first block
    blocks: FloatArray  # block, column
    shared: NDArray[np.uint16]  # labelled rank, level -> see `shared_columns`
    scalars: Scalars

    @property
    def state(self) -> int:
        return int(self.scalars["state"][0])

    def copy(self, vertices: int, spare: float, resize: Resize = resized) -> "Roads":
        """Return a copy with room for this many vertices, and for `spare` times more shortcuts."""
        heads = self.heads.copy(vertices + SPARE_RANKS, spare, resize)
        used, slots = int(heads.used[0]), len(heads.items)
        return Roads(
            resize(self.rank, vertices),
            resize(self.vertex, vertices + SPARE_RANKS),
            heads,
            resize(self.lengths[:used], slots),
            resize(self.middles[:used], slots),
            resize(self.starts, len(self.starts)),
            resize(self.blocks, len(self.blocks)),
            resize(self.shared, len(self.shared)),
            self.scalars.copy(),
        )


def no_roads(*, counts_hops: bool) -> Roads:
    """Return labels that are off, for a graph that has none.

    If its index counts hops, they have no arrays, each of which would slow the compiler.
    """
    none, scalars = np.zeros(0, np.uint32), new_scalars(ROADS_SCALARS)
    if counts_hops:
        heads = Lists._make([None] * len(Lists._fields))
        return Roads._make([None] * len(Roads._fields))._replace(heads=heads, scalars=scalars)
    return Roads(
        rank=none,
        vertex=none,
        heads=new_lists(0, 0, weighted=False),
        lengths=np.zeros((0, 1)),
        middles=np.zeros((0, 1), np.uint32),
        starts=none,
        blocks=np.zeros((0, BLOCK)),
        shared=np.zeros((0, 1), np.uint16),
        scalars=scalars,
    )


@inner
def is_labelled(roads: Roads, rank: int) -> bool:
    return rank < len(roads.shared)


@inner
def stored_side(roads: Roads, side: int) -> int:
    """An undirected graph stores one side for both."""
    return int(side & (roads.lengths.shape[1] - 1))


@inner
def label_blocks(roads: Roads, rank: int, side: int) -> tuple[int, int]:
    """Return the first block of a label, and the one past its last."""
    row = np.uint64(rank * roads.lengths.shape[1] + stored_side(roads, side))
    return as_int64(roads.starts[row]), as_int64(roads.starts[row + np.uint64(1)])


@inner
def first_block(roads: Roads) -> int:
    """The blocks before this one, in any label, are those of spare ranks that are not in use."""
    return int(roads.scalars[0].top // BLOCK)


@inner
def own_column(roads: Roads, rank: int) -> int:
    return int(as_int64(roads.shared[rank, 0]) - 1)


@inner
def shared_columns(roads: Roads, one: int, other: int) -> int:
    """Return how many ancestors two labelled ranks have in common. Each counts as its own.

    That is the least depth among the ranks after the first, up to the second. The highest bit in
    which the two differ cuts that range in two, and each rank stores the least of its own half.
    """
    level = np.uint64(64 - leading_zeros(np.uint64(one ^ other)))
    ours, theirs = roads.shared[np.uint64(one), level], roads.shared[np.uint64(other), level]
    return int(as_int64(min(ours, theirs)))


def check_roads(graph: Graph, roads: Roads) -> None:
    """Raise AssertionError unless each length and each entry is the least that is offered."""
    check_lists(roads.heads)
    lows, heads, _ = all_entries(roads.heads)
    slots = roads.heads.span[lows, 0] + np.arange(len(lows)) - lows.searchsorted(lows)
    keys, lengths, last_side = lows << 32 | heads, roads.lengths[slots], graph.directed

    def places(lows: NDArray[np.int64], heads: NDArray[np.int64]) -> NDArray[np.intp]:
        assert np.isin(lows << 32 | heads, keys).all(), "a shortcut is missing"
        return keys.searchsorted(lows << 32 | heads)

    best = np.full_like(lengths, np.inf)
    rows, items, weights = all_entries(graph.arcs)
    tails, items = roads.rank[[rows >> last_side, items]].astype(np.int64)
    up = tails > items
    best[places(tails[up], items[up]), rows[up] & last_side] = weights[up]
    for gap in range(1, int(roads.heads.span[:, 1].max(initial=0))):
        far = np.flatnonzero(lows[gap:] == lows[:-gap])
        offers = lengths[far + gap, ::-1] + lengths[far]
        np.minimum.at(best, places(heads[far + gap], heads[far]), offers)
    assert np.array_equal(best, lengths), "a shortcut is not the least that is offered"

    labels = np.split(roads.blocks, roads.starts[1:-1])
    for rank in range(int(roads.scalars["top"][0]), len(roads.shared)):
        for side in range(1 + last_side):
            label = labels[rank << last_side | side].ravel()
            least = np.where(np.arange(len(label)) == roads.shared[rank, 0] - 1, 0, np.inf)
            for at in range(*lows.searchsorted((rank, rank + 1))):
                offer = labels[heads[at] << last_side | side].ravel() + lengths[at, side]
                least[: len(offer)] = np.minimum(least[: len(offer)], offer)
            assert np.array_equal(label, least), "an entry is not the least that is offered"
