"""Write the labels of a new generation.

A tree is labelled in columns of its own, which are small enough to be walked at random. One pass
before splits the depths and parents into those columns, and one pass after joins them into records.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from livepath_oracle.graph.adjacency import Graph
from livepath_oracle.graph.lists import slots, weight_at
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import (
    as_int64,
    below,
    equal,
    far,
    first_lane,
    load,
    plus,
    prefetch,
    spread,
)
from livepath_oracle.memory.arrays import AnyArray, ByteArray, Uint32Array, allocate
from livepath_oracle.trees.depths import Trees, counts_hops
from livepath_oracle.trees.labels import (
    ALL_TREES,
    BRANCH_FIELDS,
    DEPTH,
    DEPTH_FIELDS,
    EXIT,
    MAX_LABELLED_TREES,
    NO_PARENT,
    Labels,
    branches_at,
    tree_count,
)

_RECORD_ALIGNMENT_BYTES = 32
_LOOKAHEAD = 16
_LAST_BRANCH = 255  # 0 is a branch without a number, which equals no other
# A node: the SIZE of its subtree; its HEAVY child and that one's size. Once that is known, the TOP
# of its heavy path and the WAY down to it: a byte for each branch, then the heavy paths passed.
_SIZE, _HEAVY, _HEAVY_SIZE, _TOP, _WAY = 0, 1, 2, 2, 3
_PATHS_SHIFT = 8 * BRANCH_FIELDS


class _Columns(NamedTuple):
    parents: Uint32Array  # tree, vertex
    depths: AnyArray  # tree, vertex, field
    branches: ByteArray  # tree, vertex, field


class _Work(NamedTuple):
    nodes: Uint32Array
    numbered: ByteArray  # the top of a heavy path -> its branches so far
    levels: Uint32Array  # vertex -> hops from the top of its tree, plus one
    starts: Uint32Array  # level -> its place in top_down
    top_down: Uint32Array


def build_labels(
    graph: Graph, trees: Trees, core: int, report: Callable[[float], None], *, interleaved: bool
) -> tuple[Trees, Labels]:
    """Return the trees and their labels. If `interleaved`, the depths hold the records too.

    `report` is told the share that is done.
    """
    report(0)
    dtype, (rows, lanes) = trees.depth.dtype, trees.depth.shape
    count, vertices = min(MAX_LABELLED_TREES, lanes), 0 if graph.directed else core
    parents = allocate((vertices, count), np.uint32)
    stale = allocate(vertices, np.uint32, ALL_TREES)
    columns = _label_columns(graph, trees, parents, stale, report)
    size_bytes = count * (DEPTH_FIELDS * dtype.itemsize + BRANCH_FIELDS)
    size_bytes += -size_bytes % _RECORD_ALIGNMENT_BYTES
    skip_bytes = lanes * dtype.itemsize if interleaved and vertices else 0
    records = allocate((rows if skip_bytes else vertices, skip_bytes + size_bytes), np.uint8)
    if vertices:
        _join(columns, stale, skip_bytes, records, records.view(dtype))
    labels = Labels(records.view(dtype), records, parents, stale, np.zeros(1, np.int64))
    if not skip_bytes:
        return trees, labels
    labels.depths[:, :lanes] = trees.depth
    return trees._replace(depth=labels.depths), labels.with_records(records[:0], dtype)


def _label_columns(
    graph: Graph,
    trees: Trees,
    parents: Uint32Array,
    stale: Uint32Array,
    report: Callable[[float], None],
) -> _Columns:
    vertices, count = parents.shape
    columns = _Columns(
        allocate((count, vertices), np.uint32),
        allocate((count, vertices, DEPTH_FIELDS), trees.depth.dtype),
        allocate((count, vertices, BRANCH_FIELDS), np.uint8),
    )
    if not vertices:  # so that no kernel is compiled for nothing
        return columns
    _split(graph, trees, parents, columns)
    work = _Work(
        nodes=allocate((vertices, 4), np.uint32),
        numbered=allocate(vertices, np.uint8),
        levels=allocate(vertices, np.uint32),
        starts=allocate(256 + (0 if trees.depth.dtype == np.uint8 else vertices), np.uint32),
        top_down=allocate(vertices, np.uint32),
    )
    for tree, root in enumerate(trees.roots[:count].tolist()):
        report((tree + 1) / (count + 2))  # the passes before and after count as a tree each
        for array in work[:-1]:
            array.fill(0)
        _label_tree(columns, tree, root, work, stale)
    return columns


@lean_kernel
def _split(graph: Graph, trees: Trees, parents: Uint32Array, columns: _Columns) -> None:
    """A parent is the first neighbour that is nearer to the root and on a shortest path."""
    depth, count = trees.depth, tree_count(trees.depth)
    for vertex in range(len(parents)):
        if vertex + _LOOKAHEAD // 4 < len(parents):
            slot, end = slots(graph.arcs, vertex + _LOOKAHEAD // 4)
            for other in graph.arcs.items[slot : min(end, slot + _LOOKAHEAD)]:
                prefetch(depth, other)
        for tree in range(count):
            parents[vertex, tree] = NO_PARENT
        mine = load(depth, vertex)
        wanted = below(mine, spread(depth, far(depth))) & ((1 << count) - 1)
        slot, end = slots(graph.arcs, vertex)
        while wanted and slot < end:
            theirs = load(depth, graph.arcs.items[slot])
            offer = plus(theirs, spread(depth, weight_at(graph.arcs, slot)))
            found = wanted & below(theirs, mine) & equal(offer, mine)
            wanted &= ~found
            while found:
                parents[vertex, first_lane(found)] = graph.arcs.items[slot]
                found &= found - 1
            slot += 1
        for tree in range(count):
            columns.parents[tree, vertex] = parents[vertex, tree]
            columns.depths[tree, vertex, DEPTH] = depth[vertex, tree]


@lean_kernel
def _label_tree(columns: _Columns, tree: int, root: int, work: _Work, stale: Uint32Array) -> None:
    parent, depths, nodes = columns.parents[tree], columns.depths[tree], work.nodes
    _order_by_level(parent, depths, work)
    _weigh_subtrees(parent, work)
    nodes[root, _TOP], nodes[root, _WAY] = root, 1 << _PATHS_SHIFT
    stale[root] &= ~(1 << tree)
    for at in range(len(parent)):
        if at + _LOOKAHEAD < len(parent):
            prefetch(nodes, parent[work.top_down[at + _LOOKAHEAD]])
            prefetch(depths, parent[work.top_down[at + _LOOKAHEAD]])
        vertex = work.top_down[at]
        up = parent[vertex]
        if up == NO_PARENT or not nodes[up, _WAY]:
            continue
        top, way = nodes[up, _TOP], as_int64(nodes[up, _WAY])
        paths = way >> _PATHS_SHIFT
        if nodes[up, _HEAVY] != vertex:
            can_be_shared = nodes[vertex, _SIZE] > 1 and paths <= BRANCH_FIELDS
            if can_be_shared and work.numbered[top] < _LAST_BRANCH:
                work.numbered[top] += 1
                way |= as_int64(work.numbered[top]) << 8 * (paths - 1)
            top, way, paths = vertex, way + (1 << _PATHS_SHIFT), paths + 1
        nodes[vertex, _TOP], nodes[vertex, _WAY] = top, way
        for level in range(BRANCH_FIELDS + 1):
            is_last = level == paths - 1
            depths[vertex, EXIT + level] = (
                depths[vertex, DEPTH] if is_last else depths[up, EXIT + level]
            )
        for level in range(BRANCH_FIELDS):
            columns.branches[tree, vertex, level] = way >> 8 * level & 0xFF
        stale[vertex] &= ~(1 << tree)


@inner
def _order_by_level(parent: Uint32Array, depths: AnyArray, work: _Work) -> None:
    """Fill `top_down`, by a counting sort."""
    levels, starts, climbed = work.levels, work.starts, work.top_down
    for vertex in range(len(parent)):
        if counts_hops(depths):
            levels[vertex] = depths[vertex, DEPTH]
        else:
            up, count = as_int64(vertex), 0
            while up != NO_PARENT and not levels[up]:
                climbed[count], up, count = up, as_int64(parent[up]), count + 1
            above = 0 if up == NO_PARENT else as_int64(levels[up])
            for step in range(count):
                levels[climbed[step]] = above + count - step
        starts[levels[vertex]] += 1
    total = 0
    for level in range(len(starts)):
        starts[level], total = total, total + starts[level]
    for vertex in range(len(parent)):
        work.top_down[starts[levels[vertex]]] = vertex
        starts[levels[vertex]] += 1


@inner
def _weigh_subtrees(parent: Uint32Array, work: _Work) -> None:
    nodes = work.nodes
    for at in range(len(parent) - 1, -1, -1):
        if at >= _LOOKAHEAD:
            prefetch(nodes, parent[work.top_down[at - _LOOKAHEAD]])
        vertex = work.top_down[at]
        nodes[vertex, _SIZE] += 1
        up, size = parent[vertex], nodes[vertex, _SIZE]
        if up != NO_PARENT:
            nodes[up, _SIZE] += size
            if size > nodes[up, _HEAVY_SIZE]:
                nodes[up, _HEAVY], nodes[up, _HEAVY_SIZE] = vertex, size


@lean_kernel
def _join(
    columns: _Columns, stale: Uint32Array, skip_bytes: int, records: ByteArray, depths: AnyArray
) -> None:
    """`depths` is the records again, as the depths' type."""
    count, skip = tree_count(depths), skip_bytes // depths.itemsize
    for vertex in range(len(stale)):
        for tree in range(count):
            if not stale[vertex] >> tree & 1:
                for field in range(DEPTH_FIELDS):
                    depths[vertex, skip + field * count + tree] = columns.depths[
                        tree, vertex, field
                    ]
                for field in range(BRANCH_FIELDS):
                    at = skip_bytes + branches_at(depths) + field * count + tree
                    records[vertex, at] = columns.branches[tree, vertex, field]
