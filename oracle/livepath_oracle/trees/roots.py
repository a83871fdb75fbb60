"""Choose the roots of a new generation, and grow their trees.

On a small world most shortest paths pass a hub, so hubs give tight upper bounds. On a road-like
graph no vertex is on many, and roots at its far ends give the lower bounds that steer a search.
"""

from collections.abc import Callable

import numpy as np

from livepath_oracle.graph.adjacency import DEGREE, Graph, row_of
from livepath_oracle.graph.assemble import Layout
from livepath_oracle.kernels.compiling import lean_kernel
from livepath_oracle.kernels.instructions import LANES
from livepath_oracle.memory.arrays import AnyArray, FloatArray, allocate, new_scalars
from livepath_oracle.trees.depths import TREES_SCALARS, Trees, no_path
from livepath_oracle.trees.planting import plant_hops, plant_lengths
from livepath_oracle.trees.side_table import no_side_table
from livepath_oracle.trees.workspace import empty_workspace

VERTICES_PER_ROOT = 8  # a tiny graph gains nothing from more roots
_GOLDEN_RATIO = 0.618  # its multiples spread evenly, however many are taken
_JUNCTION_DEGREE = 4  # a root in a dead end is cut off by a single delete


def build_trees(layout: Layout, report: Callable[[float], None]) -> Trees:
    """Return the roots, and the true depths of every vertex of the core.

    `report` is told the share that is done.
    """
    report(0)
    graph, core = layout.graph, layout.core
    vertices = len(graph.vertex)
    dtype = np.dtype(np.float64 if layout.road_like or len(graph.arcs.weights) else np.uint8)
    count = min(LANES[dtype.name], -(-core // VERTICES_PER_ROOT))
    depth = allocate((vertices << graph.directed, LANES[dtype.name]), dtype, no_path(dtype))
    trees = _new_trees(depth, count)
    if not count:  # a helper begins with an empty graph, and should wait for no kernel here
        return trees
    work = empty_workspace(vertices, with_heap=dtype != np.uint8)
    if dtype == np.uint8:
        plant_hops(graph, trees, work, allocate((2, core), np.int64))
        return trees
    nearest_root = allocate(core, np.float64, np.inf)
    junction = min(_JUNCTION_DEGREE, int(graph.vertex[:core, DEGREE].max(initial=0)))
    for lane in range(count):
        if layout.road_like:
            trees.roots[lane] = _far_from_roots(graph, trees, lane, junction, nearest_root)
        plant_lengths(graph, trees, work, lane)
        report((lane + 1) / count)
    return trees


def no_trees() -> Trees:
    """Return trees without roots or rows, for a graph that has road labels in their place."""
    return _new_trees(np.zeros((0, LANES["float64"])), 0)


def _new_trees(depth: AnyArray, count: int) -> Trees:
    roots = np.arange(count, dtype=np.int64)
    return Trees(depth, roots, new_scalars(TREES_SCALARS), no_side_table(depth.dtype))


@lean_kernel
def _far_from_roots(
    graph: Graph, trees: Trees, lane: int, junction_degree: int, nearest_root: FloatArray
) -> int:
    """The root for this lane. `nearest_root`, there and back, is brought up to the lane before.

    While most vertices have no way to a root and back, any of those: the roots are stranded.
    """
    best, best_rank, unserved = 0, (False, -1.0), 0
    for vertex in range(len(nearest_root)):
        there_and_back = 0.0 if lane else np.inf
        for side in range(1 + graph.directed if lane else 0):
            there_and_back += trees.depth[row_of(graph, vertex, side), lane - 1]
        way = nearest_root[vertex] = min(nearest_root[vertex], there_and_back)
        rank = (graph.vertex[vertex, DEGREE] >= junction_degree and way > 0, way)
        if way == np.inf:
            unserved += 1
        elif rank > best_rank:
            best, best_rank = vertex, rank
    if 2 * unserved <= len(nearest_root):
        return best
    skipped, vertex = int(unserved * ((0.5 + lane * _GOLDEN_RATIO) % 1)), 0
    while nearest_root[vertex] < np.inf or skipped:
        skipped -= nearest_root[vertex] == np.inf
        vertex += 1
    return vertex
