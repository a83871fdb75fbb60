"""The exact distance between every vertex of the core and each root, and the bounds that follow.

A vertex has a row of depths on each side: FORWARD holds d(root, v), BACKWARD holds d(v, root).
Hops on a small world take 64 lanes of uint8, one cache line. Weights, and the long paths of a
road-like graph, take 16 lanes of float64.

The greatest value of the type stands for "no path". In uint8 it also stands for 255 hops or more.
A capped depth still gives a true lower bound, but proves nothing unreachable, and a capped sum is
no upper bound. `is_deep` says whether any depth is great enough for that to matter.

Invariant (`check_depths`): in every live lane, each depth is the least that a neighbour offers.
"""

from typing import Any, NamedTuple

import numpy as np

from livepath_oracle.graph.adjacency import BACKWARD, FORWARD, Graph, row_of
from livepath_oracle.graph.lists import all_entries
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import (
    below,
    blend,
    equal,
    far,
    first_lane,
    greatest,
    least,
    load,
    minus,
    plus,
    spread,
    times,
)
from livepath_oracle.memory.arrays import (
    AnyArray,
    Int64Array,
    Resize,
    Scalars,
    resized,
    scalar_fields,
)

DEEP_HOPS = 127  # two depths below this add up to less than 255
# A difference of two rounded sums may be too great. This covers paths of millions of edges.
ROUNDING_MARGIN = 1e-9
TREES_SCALARS = scalar_fields(
    "live_lanes",  # a bit for each tree that is switched on; other depths mean nothing
    "is_deep",  # 1 once a depth in uint8 has reached DEEP_HOPS
)


class Trees(NamedTuple):
    depth: AnyArray  # row, lane -> distance. A leaf's rows say "no path". Labels may follow.
    roots: Int64Array  # lane -> vertex
    scalars: Scalars

    @property
    def live_lanes(self) -> int:
        """A bit for each tree that is switched on."""
        return int(self.scalars["live_lanes"][0]) % 2**64

    def copy(self, rows: int, resize: Resize = resized) -> "Trees":
        """Return a copy with this many rows of depths."""
        return Trees(resize(self.depth, rows), self.roots.copy(), self.scalars.copy())


def no_path(dtype: np.dtype) -> float:
    return 255 if dtype == np.uint8 else np.inf


@inner
def counts_hops(depth: AnyArray) -> bool:
    """Whether distances are uint8. A constant of the compiled code."""
    return bool(far(depth) == 255)


@inner
def least_lane(lengths: Any, lanes: int) -> tuple[float, int]:
    """The least length of a row among these lanes, and its lane."""
    lengths = blend(lengths, lanes, spread(lengths, far(lengths)))
    best = least(lengths)
    lane = first_lane(equal(lengths, spread(lengths, best)))
    return np.inf if best == far(lengths) else float(best), lane


@inner
def upper_bound(graph: Graph, trees: Trees, source: int, target: int) -> tuple[float, int]:
    """Return the length of the shortest way through a live root, and that root's lane."""
    there = load(trees.depth, row_of(graph, source, BACKWARD))
    onward = load(trees.depth, row_of(graph, target, FORWARD))
    return least_lane(plus(there, onward), trees.scalars[0].live_lanes)


@inner
def lower_bound(graph: Graph, trees: Trees, source: int, target: int) -> float:
    """Return the triangle inequality's bound, or infinity if a root proves there is no path."""
    depth = trees.depth
    rounds = not counts_hops(depth) and graph.scalars[0].sums_round
    keep = spread(depth, 1 - ROUNDING_MARGIN if rounds else 1.0)
    ahead = minus(
        times(load(depth, row_of(graph, target, FORWARD)), keep),
        load(depth, row_of(graph, source, FORWARD)),
    )
    behind = minus(
        times(load(depth, row_of(graph, source, BACKWARD)), keep),
        load(depth, row_of(graph, target, BACKWARD)),
    )
    gaps = blend(ahead, below(behind, ahead), behind)
    gap = greatest(blend(gaps, trees.scalars[0].live_lanes, spread(depth, 0)))
    if counts_hops(depth) and gap > DEEP_HOPS and not trees.scalars[0].is_deep:
        return np.inf
    return float(gap)


@inner
def rounding_error(graph: Graph, trees: Trees, source: int, target: int) -> float:
    """By how much rounding may have shifted the lower bounds around these two vertices."""
    deepest, zero = 0.0, spread(trees.depth, 0)
    for side in range(2 if graph.scalars[0].sums_round else 0):
        for end in (source, target):
            row = load(trees.depth, row_of(graph, end, side))
            finite = below(row, spread(row, far(row))) & trees.scalars[0].live_lanes
            deepest = max(deepest, greatest(blend(row, finite, zero)))
    return 4 * ROUNDING_MARGIN * deepest


def check_depths(graph: Graph, trees: Trees, size: int) -> None:
    """Raise AssertionError unless each live depth is the least that a neighbour offers.

    A root's own depth is 0. The first `size` indices are in use.
    """
    rows, heads, weights = all_entries(graph.arcs)
    lanes = [lane for lane in range(len(trees.roots)) if trees.live_lanes >> lane & 1]
    depth = trees.depth[: size << graph.directed, lanes].astype(np.float64)
    best = np.full_like(depth, no_path(trees.depth.dtype))
    for side in range(1 + graph.directed):
        best[trees.roots[lanes] << graph.directed | side, np.arange(len(lanes))] = 0
    head_rows = heads << graph.directed | rows & graph.directed
    np.minimum.at(best, head_rows, depth[rows] + weights[:, None])
    assert np.array_equal(depth, best), "a depth is not the least that is offered"
