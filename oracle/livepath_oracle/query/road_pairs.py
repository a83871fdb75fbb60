"""What the queries of pairs take from the road labels, for two vertices of the core.

A graph with road labels has no trees, so the labels also give the lower bounds that steer a search.
None of this is compiled for a graph whose index counts hops.
"""

import numpy as np

from livepath_oracle.graph.adjacency import ANCHOR
from livepath_oracle.graph.lists import START
from livepath_oracle.kernels.compiling import by_distance_type, inner
from livepath_oracle.kernels.instructions import as_int64, prefetch
from livepath_oracle.memory.arrays import Int64Array
from livepath_oracle.query.view import VISITED, Scratch, View
from livepath_oracle.roads.distance import distance_of_ranks, prefetch_label
from livepath_oracle.roads.hierarchy import ON
from livepath_oracle.roads.unpacking import unpack
from livepath_oracle.trees.depths import ROUNDING_MARGIN, counts_hops, lower_bound, rounding_error

_LOOKAHEAD = 3  # five times this must stay within the 24 later pairs that pairs.py makes sure of


@inner
def has_road_labels(view: View) -> bool:
    """Whether the graph has road labels, and they are on."""
    return not counts_hops(view.trees.depth) and view.roads.scalars[0].state == ON


@inner
def road_distance(view: View, scratch: Scratch, source: int, target: int) -> float:
    """Return the distance. The labels must be on."""
    return float(_distance(view.trees.depth, view, scratch, source, target))


@inner
def least_distance(view: View, scratch: Scratch, source: int, target: int) -> float:
    """Return a lower bound on the distance, from the labels or else from the trees."""
    if not has_road_labels(view):
        return lower_bound(view.graph, view.trees, source, target)
    keep = 1 - ROUNDING_MARGIN * view.graph.scalars[0].sums_round
    return float(keep * road_distance(view, scratch, source, target))


@inner
def error_of_bounds(view: View, scratch: Scratch, source: int, target: int) -> float:
    """Return by how much rounding may have shifted the lower bounds around these two vertices."""
    if has_road_labels(view) and view.graph.scalars[0].sums_round:
        return 4 * ROUNDING_MARGIN * road_distance(view, scratch, source, target)
    return rounding_error(view.graph, view.trees, source, target)


@inner
def _distance_by_labels(view: View, scratch: Scratch, source: int, target: int) -> float:
    ours, theirs = as_int64(view.roads.rank[source]), as_int64(view.roads.rank[target])
    return distance_of_ranks(view.roads, scratch.climbs, ours, theirs)


@inner
def _walk_by_labels(view: View, scratch: Scratch, source: int, target: int) -> int:
    """Write a shortest path into the scratch's walk, and return its size."""
    ours, theirs = as_int64(view.roads.rank[source]), as_int64(view.roads.rank[target])
    stack, flags, walked = scratch.path[1:], scratch.flags, as_int64(VISITED)
    return unpack(view.roads, scratch.climbs, ours, theirs, stack, scratch.walk, flags, walked)


@inner
def _prefetch_labels(view: View, pairs: Int64Array, at: int, side: int) -> int:
    """Each read needs the one before, so each of some later pairs is taken one read further."""
    roads, vertices = view.roads, view.graph.vertex
    prefetch(roads.rank, vertices[max(pairs[side, at + 5 * _LOOKAHEAD], 0), ANCHOR])
    prefetch(roads.heads.span, _rank_of(view, pairs[side, at + 4 * _LOOKAHEAD]))
    slot = roads.heads.span[_rank_of(view, pairs[side, at + 3 * _LOOKAHEAD]), START]
    prefetch(roads.heads.items, slot)
    prefetch(roads.lengths, slot)
    prefetch_label(roads, _rank_of(view, pairs[side, at + 2 * _LOOKAHEAD]), side, as_int64(0))
    prefetch_label(roads, _rank_of(view, pairs[side, at + _LOOKAHEAD]), side, as_int64(4))
    return 0


@inner
def _rank_of(view: View, vertex: int) -> int:
    return int(as_int64(view.roads.rank[np.uint64(view.graph.vertex[max(vertex, 0), ANCHOR])]))


@inner
def _never(view: View, _scratch: object, _one: int, _other: int) -> int:
    return 0


_distance = by_distance_type(_never, _distance_by_labels)
road_walk = by_distance_type(_never, _walk_by_labels)
prefetch_road_labels = by_distance_type(_never, _prefetch_labels)
