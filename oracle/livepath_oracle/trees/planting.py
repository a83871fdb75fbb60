"""Grow new trees, whose depths all say "no path", and switch them on.

Lengths spread from one root at a time, as they do in a repair. Hops are found for all roots at
once, in sweeps over the vertices in their order: each takes the roots that its neighbours had
reached by the sweep before. That reads 8 bytes at random for each arc, where a repair reads 64.
Once a sweep reaches few vertices, they spread as in a repair.
"""

import numpy as np

from livepath_oracle.graph.adjacency import Graph, row_of
from livepath_oracle.graph.lists import slots
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import as_int64, blend, far, load, prefetch, spread, store
from livepath_oracle.memory.arrays import Int64Array
from livepath_oracle.trees.depths import DEEP_HOPS, Trees
from livepath_oracle.trees.repair import offer_depths, spread_offers
from livepath_oracle.trees.workspace import Workspace, begin_repair, enqueue

_NO_BUDGET = 2**62
_LOOKAHEAD = np.uint64(48)  # in slots: the lists of a new graph lie in order
_VERTICES_PER_GAIN = 32  # a sweep pays while it brings news to at least one of so many


@lean_kernel
def plant_lengths(graph: Graph, trees: Trees, work: Workspace, lane: int) -> None:
    """Grow the tree of one lane."""
    begin_repair(work)
    trees.scalars[0].live_lanes |= 1 << lane
    nothing = spread(trees.depth, far(trees.depth))
    for side in range(1 + graph.directed):
        offer = blend(spread(nothing, 0), 1 << lane, nothing)
        offer_depths(graph, trees, work, side, trees.roots[lane], offer)
        spread_offers(graph, trees, work, side, as_int64(_NO_BUDGET))


@lean_kernel
def plant_hops(graph: Graph, trees: Trees, work: Workspace, reached: Int64Array) -> None:
    """Grow all trees. `reached` has two rows, each with a place for every vertex of the core."""
    begin_repair(work)
    core = reached.shape[1]
    for side in range(1 + graph.directed):
        reached[0] = 0
        for lane in range(len(trees.roots)):
            trees.scalars[0].live_lanes |= 1 << lane
            reached[0, trees.roots[lane]] = 1 << lane
            trees.depth[row_of(graph, trees.roots[lane], side), lane] = 0
        hops, gains, pays = 0, 0, True
        while pays:
            hops, earlier_gains = hops + 1, gains
            gains = _sweep(graph, trees, side, hops, reached[1 - hops % 2], reached[hops % 2])
            is_wide = gains > earlier_gains or gains * _VERTICES_PER_GAIN > core
            pays = is_wide and hops + 1 < DEEP_HOPS
        for vertex in range(core):
            enqueue(work, vertex, reached[0, vertex] ^ reached[1, vertex])
        spread_offers(graph, trees, work, side, as_int64(_NO_BUDGET))


@inner
def _sweep(
    graph: Graph, trees: Trees, side: int, hops: int, before: Int64Array, after: Int64Array
) -> int:
    """Find the depths of so many hops, and return how many vertices have one."""
    gains, depth, items = 0, trees.depth, graph.arcs.items
    last_slot = np.uint64(len(items) - 1)
    for vertex in range(len(before)):
        lanes = before[vertex]
        if lanes != trees.scalars[0].live_lanes:
            begin, end = slots(graph.arcs, row_of(graph, vertex, 1 - side))
            for slot in range(np.uint64(begin), np.uint64(end)):
                prefetch(before, items[min(slot + _LOOKAHEAD, last_slot)])
                lanes |= before[items[slot]]
        if lanes != before[vertex]:
            row, new = row_of(graph, vertex, side), lanes ^ before[vertex]
            store(depth, row, blend(spread(depth, hops), new, load(depth, row)))
            gains += 1
        after[vertex] = lanes
    return gains
