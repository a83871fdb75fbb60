"""The exact distance between every vertex of the core and each root, and the bounds that follow.

A vertex has a row of depths on each side: FORWARD holds d(root, v), BACKWARD holds d(v, root).
Hops on a small world take 64 lanes of uint8, one cache line. Weights, and the long paths of a
road-like graph, take 16 lanes of float64.

The greatest value of the type stands for "no path". In uint8 it also stands for 255 hops or more.
A capped depth still gives a true lower bound, but proves nothing unreachable, and a capped sum is
no upper bound. `is_deep` says whether any depth is great enough for that to matter.

Queries and repairs read a row with `depths_of`, which knows of the side table.

Invariant (`check_depths`): in every live lane, each depth is the least that a neighbour offers.
"""

from typing import Any, NamedTuple

import numpy as np

from livepath_oracle.graph.adjacency import BACKWARD, FORWARD, Graph, row_of
from livepath_oracle.graph.lists import all_entries
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import (
    LANES,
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
    prefetch,
    spread,
    store,
    times,
)
from livepath_oracle.memory.arrays import (
    CACHE_LINE_BYTES,
    AnyArray,
    Int64Array,
    Resize,
    Scalars,
    mapped,
    scalar_fields,
)
from livepath_oracle.trees.side_table import (
    NEW_VERTEX,
    UNCHANGED,
    SideTable,
    check_side_table,
    new_side_table,
    place_to_read,
    place_to_write,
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
    side_table: SideTable  # if it has places, `depth` is never written, and may be out of date

    @property
    def live_lanes(self) -> int:
        """A bit for each tree that is switched on."""
        return int(self.scalars["live_lanes"][0]) % 2**64

    @property
    def lanes_off(self) -> int:
        """The number of trees that are switched off."""
        return len(self.roots) - self.live_lanes.bit_count()

    @property
    def has_side_table(self) -> bool:
        return len(self.side_table.depth) > 0

    def with_side_table(self) -> "Trees":
        """Return trees that leave a generation's depths where they lie. Call `copy` on them."""
        depth = mapped(self.depth, len(self.depth))  # kernels take only writable depths
        table = new_side_table(depth.dtype, no_path(depth.dtype))
        return self._replace(depth=depth, side_table=table)

    def copy(self, rows: int, spare: float, resize: Resize) -> "Trees":
        """Return a copy with this many rows of depths. Without `spare`, it is only for reading."""
        copy = self._replace(roots=self.roots.copy(), scalars=self.scalars.copy())
        if self.has_side_table:
            return copy._replace(side_table=self.side_table.copy(rows, spare, resize))
        return copy._replace(depth=resize(self.depth, rows))

    def set_up_rows(self, begin: int, end: int) -> None:
        """Let these rows, which belong to new vertices, say "no path"."""
        if self.has_side_table:
            self.side_table.place[begin:end] = NEW_VERTEX
        else:
            self.depth[begin:end] = no_path(self.depth.dtype)


def no_path(dtype: np.dtype) -> float:
    return 255 if dtype == np.uint8 else np.inf


@inner
def counts_hops(depth: AnyArray) -> bool:
    """Whether distances are uint8. A constant of the compiled code."""
    return bool(far(depth) == 255)


@inner
def depths_of(trees: Trees, row: int) -> Any:
    """Return a row's depths as a vector."""
    place = place_to_read(trees.side_table, row)
    return load(trees.depth, row) if place == UNCHANGED else load(trees.side_table.depth, place)


@inner
def depth_in_lane(trees: Trees, row: int, lane: int) -> float:
    place, changed = place_to_read(trees.side_table, row), trees.side_table.depth
    return float(trees.depth[row, lane] if place == UNCHANGED else changed[place, lane])


@inner
def prefetch_depths(trees: Trees, row: int) -> None:
    place = place_to_read(trees.side_table, row)
    for line in range(1 if counts_hops(trees.depth) else 2):
        if place == UNCHANGED:
            prefetch(trees.depth, row, line * CACHE_LINE_BYTES)
        else:
            prefetch(trees.side_table.depth, place, line * CACHE_LINE_BYTES)


@inner
def set_depths(trees: Trees, row: int, depths: Any) -> None:
    table = trees.side_table
    if len(table.place):
        store(table.depth, place_to_write(table, row), depths)
    else:
        store(trees.depth, row, depths)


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
    there = depths_of(trees, row_of(graph, source, BACKWARD))
    onward = depths_of(trees, row_of(graph, target, FORWARD))
    return least_lane(plus(there, onward), trees.scalars[0].live_lanes)


@inner
def lower_bound(graph: Graph, trees: Trees, source: int, target: int) -> float:
    """Return the triangle inequality's bound, or infinity if a root proves there is no path."""
    depth = trees.depth
    rounds = not counts_hops(depth) and graph.scalars[0].sums_round
    keep = spread(depth, 1 - ROUNDING_MARGIN if rounds else 1.0)
    ahead = minus(
        times(depths_of(trees, row_of(graph, target, FORWARD)), keep),
        depths_of(trees, row_of(graph, source, FORWARD)),
    )
    behind = minus(
        times(depths_of(trees, row_of(graph, source, BACKWARD)), keep),
        depths_of(trees, row_of(graph, target, BACKWARD)),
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
            row = depths_of(trees, row_of(graph, end, side))
            finite = below(row, spread(row, far(row))) & trees.scalars[0].live_lanes
            deepest = max(deepest, greatest(blend(row, finite, zero)))
    return 4 * ROUNDING_MARGIN * deepest


def all_depths(trees: Trees, rows: int) -> AnyArray:
    """Return a copy of the first rows, with the changes that the side table holds. For checks."""
    table, lanes = trees.side_table, LANES[trees.depth.dtype.name]
    depth = np.zeros((rows, lanes), trees.depth.dtype)
    depth[: len(trees.depth)] = trees.depth[:rows, :lanes]
    changed = np.flatnonzero(table.place[:rows])
    depth[changed] = table.depth[table.place[changed]]
    return depth


def check_depths(graph: Graph, trees: Trees, size: int) -> None:
    """Raise AssertionError unless each live depth is the least that a neighbour offers.

    A root's own depth is 0. The first `size` indices are in use.
    """
    check_side_table(trees.side_table)
    rows, heads, weights = all_entries(graph.arcs)
    lanes = [lane for lane in range(len(trees.roots)) if trees.live_lanes >> lane & 1]
    depth = all_depths(trees, size << graph.directed)[:, lanes].astype(np.float64)
    best = np.full_like(depth, no_path(trees.depth.dtype))
    for side in range(1 + graph.directed):
        best[trees.roots[lanes] << graph.directed | side, np.arange(len(lanes))] = 0
    head_rows = heads << graph.directed | rows & graph.directed
    np.minimum.at(best, head_rows, depth[rows] + weights[:, None])
    assert np.array_equal(depth, best), "a depth is not the least that is offered"
