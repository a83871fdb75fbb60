"""Turn the witness of the last answer into a path.

Each witness gives two halves: a way from the source's anchor, and a way back from the target's.
Each is first written to `walk`, from its end outward. The halves may overlap, so loops are cut out
when they are joined.

Invariant: the path has no vertex twice, and no vertex is left flagged VISITED.
"""

import numpy as np

from livepath_oracle.graph.adjacency import ANCHOR, BACKWARD, FORWARD, Graph, edge_weight, row_of
from livepath_oracle.graph.lists import find, slots, weight_at
from livepath_oracle.kernels.compiling import inner
from livepath_oracle.kernels.instructions import as_int64
from livepath_oracle.memory.arrays import Uint32Array
from livepath_oracle.query.road_pairs import road_walk
from livepath_oracle.query.sketch_expansion import held
from livepath_oracle.query.view import (
    ALONG_SHORTCUTS,
    AVOIDED,
    SEARCHED,
    THROUGH_ROOT,
    THROUGH_SKETCHES,
    VISITED,
    WITHIN_TREE,
    Scratch,
    View,
)
from livepath_oracle.sketches.sketch import PARENT_MASK, entry_of
from livepath_oracle.trees.depths import counts_hops, depth_in_lane
from livepath_oracle.trees.labels import NO_PARENT


@inner
def trace(view: View, scratch: Scratch, source: int, target: int) -> float:
    """Write the path into the scratch, with no vertex twice, and return its length."""
    write_path(view, scratch, source, target)
    return length_of(view.graph, scratch.path[: scratch.scalars[0].path_size])


@inner
def write_path(view: View, scratch: Scratch, source: int, target: int) -> None:
    """Write the path into the scratch, with no vertex twice."""
    path, size = scratch.path, 1
    ends = as_int64(view.graph.vertex[source, ANCHOR]), as_int64(view.graph.vertex[target, ANCHOR])
    path[0] = source
    for side, end in ((FORWARD, ends[0]), (BACKWARD, ends[1])):
        if side == FORWARD and scratch.scalars[0].witness == ALONG_SHORTCUTS:  # the whole way
            half = road_walk(view.trees.depth, view, scratch, ends[0], ends[1])
        else:
            half = _half(view, scratch, side, end)
        for at in range(half):
            path[size + at] = scratch.walk[half - 1 - at if side else at]
        size += half
    path[size] = target
    scratch.scalars[0].path_size = cut_loops(scratch, path[: size + 1])


@inner
def length_of(graph: Graph, path: Uint32Array) -> float:
    """Return the length of a path, or infinity if one of its edges is missing."""
    length = 0.0
    for at in range(1, len(path)):
        length += edge_weight(graph, as_int64(path[at - 1]), as_int64(path[at]))
    return length


@inner
def is_allowed(scratch: Scratch) -> bool:
    """Whether the path just traced passes through no avoided vertex."""
    flags = 0
    for at in range(1, scratch.scalars[0].path_size - 1):
        flags |= as_int64(scratch.flags[scratch.path[at]])
    return not flags & AVOIDED


@inner
def _half(view: View, scratch: Scratch, side: int, end: int) -> int:
    """Write one half into the scratch's walk, and return its size."""
    witness = scratch.scalars[0].witness
    if witness == THROUGH_ROOT:
        return _to_root(view, scratch, side, end, scratch.scalars[0].tree)
    if witness == WITHIN_TREE:
        return _up_tree(view, scratch.walk, end, scratch.scalars[0].tree)
    if witness == THROUGH_SKETCHES:
        return _through_sketches(view, scratch.walk, side, end, scratch.scalars[0].meeting)
    if witness == SEARCHED:
        return (
            _by_levels(view, scratch, side)
            if counts_hops(view.trees.depth)
            else by_parents(scratch, side)
        )
    scratch.walk[0] = end
    return 1


@inner
def _to_root(view: View, scratch: Scratch, side: int, start: int, lane: int) -> int:
    """Follow falling depths. Arcs that weigh nothing can lead astray, so be ready to turn back."""
    graph, trees, walk, seen = view.graph, view.trees, scratch.walk, scratch.seen[side]
    walk[0] = seen[0] = start
    scratch.flags[start] |= VISITED
    size = count = 1
    while walk[size - 1] != trees.roots[lane]:
        mine = depth_in_lane(trees, row_of(graph, walk[size - 1], 1 - side), lane)
        begin, end = slots(graph.arcs, row_of(graph, walk[size - 1], side))
        for slot in range(begin, end):
            other = graph.arcs.items[slot]
            theirs = depth_in_lane(trees, row_of(graph, other, 1 - side), lane)
            if theirs + weight_at(graph.arcs, slot) == mine and not scratch.flags[other] & VISITED:
                walk[size] = seen[count] = other
                scratch.flags[other] |= VISITED
                size, count = size + 1, count + 1
                break
        else:
            size -= 1
    for at in range(count):
        scratch.flags[seen[at]] ^= VISITED
    return size


@inner
def _up_tree(view: View, walk: Uint32Array, vertex: int, tree: int) -> int:
    size = 0
    while vertex != NO_PARENT:
        walk[size] = vertex
        vertex, size = as_int64(view.labels.parents[vertex, tree]), size + 1
    return size


@inner
def _through_sketches(view: View, walk: Uint32Array, side: int, end: int, meeting: int) -> int:
    """Through the end's sketch to the member whose own sketch is the best way to the meeting."""
    sketches, row = view.sketches, row_of(view.graph, end, side)
    best, via, via_row, last = np.inf, as_int64(0), row, as_int64(0)
    for entry in range(held(view, row) if meeting != end else 0):
        inner_row = row_of(view.graph, sketches.members[row, entry], side)
        at = entry_of(sketches, inner_row, meeting)
        if at < held(view, inner_row):
            length = float(sketches.distances[row, entry] + sketches.distances[inner_row, at])
            if length < best:
                best, via, via_row, last = length, entry, inner_row, at
    size = 0
    for part, entry in ((via_row, last), (row, via)):
        while entry:
            walk[size], size = sketches.members[part, entry], size + 1
            entry = as_int64(sketches.links[part, entry]) & PARENT_MASK
    walk[size] = end
    return _reversed(walk, size + 1)


@inner
def _by_levels(view: View, scratch: Scratch, side: int) -> int:
    """Step back from the meeting, each time to a neighbour in the level before."""
    levels, queue, walk = scratch.scalars[0].levels[side], scratch.seen[side], scratch.walk
    walk[levels] = scratch.scalars[0].meeting
    for level in range(levels - 1, -1, -1):
        at = as_int64(scratch.came[side, level])
        while (
            find(view.graph.arcs, row_of(view.graph, queue[at], side), as_int64(walk[level + 1]))
            < 0
        ):
            at += 1
        walk[level] = queue[at]
    return int(levels + 1)


@inner
def by_parents(scratch: Scratch, side: int) -> int:
    scratch.walk[0], size = scratch.scalars[0].ends[side], 1
    while scratch.walk[size - 1] != scratch.came[side, scratch.walk[size - 1]]:
        scratch.walk[size] = scratch.came[side, scratch.walk[size - 1]]
        size += 1
    return _reversed(scratch.walk, size)


@inner
def _reversed(walk: Uint32Array, size: int) -> int:
    for at in range(size // 2):
        walk[at], walk[size - 1 - at] = walk[size - 1 - at], walk[at]
    return size


@inner
def cut_loops(scratch: Scratch, path: Uint32Array) -> int:
    size = 0
    for vertex in path:
        while scratch.flags[vertex] & VISITED:
            size -= 1
            scratch.flags[path[size]] ^= VISITED
        path[size] = vertex
        scratch.flags[vertex] |= VISITED
        size += 1
    for at in range(size):
        scratch.flags[path[at]] ^= VISITED
    return size
