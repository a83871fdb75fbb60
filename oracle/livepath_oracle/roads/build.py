"""Build the road labels of a new generation: rank the vertices, add shortcuts, and repair all."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from livepath_oracle.graph.adjacency import Graph
from livepath_oracle.graph.lists import Lists, all_entries, slots
from livepath_oracle.graph.sorting import Arcs, sorted_lists
from livepath_oracle.kernels.compiling import lean_kernel
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory import budget
from livepath_oracle.memory.arrays import Int64Array, Uint32Array, allocate, new_scalars
from livepath_oracle.roads.hierarchy import BLOCK, ON, ROADS_SCALARS, SPARE_RANKS, Roads
from livepath_oracle.roads.ranking import rank_vertices
from livepath_oracle.roads.repair import new_upkeep, repair_roads

# With longer labels on average, as in a large grid, a repair costs more than many searches.
_MOST_MEAN_COLUMNS = 512
_STEPS_PER_CALL = 20_000_000
_WORK_BYTES_PER_ARC = 100  # for the temporaries of a build. Hardly any labels are smaller.
_BYTES_PER_RANK = 64
_TOO_LARGE = "they do not fit the memory budget"


class NoRoadLabelsError(Exception):
    """The graph gets no road labels. The message says why, as the end of a sentence."""


def build_roads(
    graph: Graph, core: int, fits: Callable[[int], bool], report: Callable[[float], None]
) -> tuple[Roads, Lists]:
    """Return the labels, and for each rank those that have it as a head.

    `fits` says whether so many bytes of them would. `report` is told the share that is done.
    Raises NoRoadLabelsError if the graph has no small separators, or the labels would not fit.
    """
    sides = 1 + graph.directed
    work_bytes = _WORK_BYTES_PER_ARC * int(graph.arcs.used[0])
    if work_bytes > budget.current.work_bytes or not fits(work_bytes):
        raise NoRoadLabelsError(_TOO_LARGE)
    rows, heads, _ = all_entries(graph.arcs)
    tails = rows >> graph.directed
    tails, heads = tails[tails < core], heads[tails < core]
    ranking = rank_vertices(
        core, tails << 32 | heads, _MOST_MEAN_COLUMNS * core, lambda share: report(0.8 * share)
    )
    if not ranking:
        raise NoRoadLabelsError("the graph has no small separators")
    rank, depths = ranking
    starts = np.append(0, np.cumsum((depths // BLOCK + 1).repeat(sides), dtype=np.int64))
    label_bytes, ranks = int(starts[-1]) * BLOCK * 8, SPARE_RANKS + core
    if not fits(label_bytes):
        raise NoRoadLabelsError(_TOO_LARGE)
    tails, heads = rank[tails], rank[heads]
    up, down = _shortcuts(ranks, tails[tails > heads], heads[tails > heads])
    if not fits(label_bytes + _BYTES_PER_RANK * ranks + len(up.items) * (8 + 12 * sides)):
        raise NoRoadLabelsError(_TOO_LARGE)
    vertex = allocate(ranks, np.uint32)
    vertex[rank] = np.arange(core)
    roads = Roads(
        rank=rank.astype(np.uint32),
        vertex=vertex,
        heads=up,
        lengths=allocate((len(up.items), sides), np.float64, np.inf),
        middles=allocate((len(up.items), sides), np.uint32),
        starts=starts.astype(np.uint32),
        blocks=allocate((starts[-1], BLOCK), np.float64, np.inf),
        shared=_shared_columns(depths),
        scalars=new_scalars(
            ROADS_SCALARS, state=ON, top=SPARE_RANKS, end=ranks, columns=depths.max() + 1
        ),
    )
    upkeep = new_upkeep(roads, down)
    upkeep.stale_ranks[:] = _bits(SPARE_RANKS, ranks)
    upkeep.stale_labels[:] = _bits(SPARE_RANKS, len(depths))
    upkeep.stale_blocks[:] = (2 << depths[:, None].astype(np.int64) // BLOCK) - 1
    while not repair_roads(graph, roads, upkeep, _STEPS_PER_CALL):
        report(1 - 0.2 * np.count_nonzero(upkeep.stale_labels) / len(upkeep.stale_labels))
    return roads, down


def _shortcuts(ranks: int, lows: Int64Array, heads: Int64Array) -> tuple[Lists, Lists]:
    """Return each rank's heads and each rank's lows, given the edges from low to high."""
    edges = _lists(ranks, lows << 32 | heads)
    keys = allocate(4 * ranks, np.int64)
    while (count := _contract(edges, keys, *allocate((4, ranks), np.int64))) < 0:
        keys = allocate(4 * len(keys), np.int64)
    keys = keys[:count]
    turned = (keys & 0xFFFFFFFF) << 32 | keys >> 32
    return _lists(ranks, keys), _lists(ranks, turned)


def _lists(rows: int, keys: Int64Array) -> Lists:
    return sorted_lists(rows, [Arcs(keys, np.zeros(0))], len(keys), lambda _: None, weighted=False)


@lean_kernel
def _contract(
    edges: Lists,
    keys: Int64Array,
    ends: Int64Array,
    children: Int64Array,
    siblings: Int64Array,
    met_by: Int64Array,
) -> int:
    """List each shortcut as its rank << 32 | its head. Return how many, or -1 if out of room.

    A rank inherits the other heads of its children, which are those that have it as lowest head.
    """
    count = 0
    for rank in range(len(ends) - 1, SPARE_RANKS - 1, -1):
        child, parent, met_by[rank] = 0, 0, rank
        begin, end = slots(edges, rank)
        while True:
            if count + end - begin > len(keys):
                return -1
            for at in range(begin, end):
                head = keys[at] & 0xFFFFFFFF if child else as_int64(edges.items[at])
                if met_by[head] != rank:
                    keys[count], met_by[head], parent = rank << 32 | head, rank, max(parent, head)
                    count += 1
            child = siblings[child] if child else children[rank]
            if not child:
                break
            begin, end = ends[child], ends[child - 1]
        ends[rank - 1], siblings[rank], children[parent] = count, children[parent], rank
    return count


def _shared_columns(depths: Uint32Array) -> NDArray[np.uint16]:
    """Return the table that `shared_columns` reads."""
    count, levels = len(depths), (len(depths) - 1).bit_length()
    table, padded = allocate((count, levels + 1), np.uint16), np.zeros(1 << levels, np.uint16)
    padded[:count], table[:, 0] = depths, depths + 1
    for level in range(levels):
        halves = padded.reshape(-1, 2, 1 << level)
        least = np.minimum.accumulate(halves, axis=2)
        least[:, 0, :-1] = np.minimum.accumulate(halves[:, 0, :0:-1], axis=1)[:, ::-1]
        least[:, 0, -1] = halves[:, 0, -1] + 1
        table[:, level + 1] = least.ravel()[:count]
    return table


def _bits(begin: int, end: int) -> Int64Array:
    """Return words that have the bits of this range set."""
    places = np.arange((end // 64 + 1) * 64)
    return np.packbits((places >= begin) & (places < end), bitorder="little").view(np.int64)
