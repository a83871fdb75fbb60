"""Labels that find a common ancestor of two vertices in each of the first trees.

The way from s to t within a tree turns at their lowest common ancestor a, and is shorter than the
way through the root: depth(s) + depth(t) - 2 depth(a). A directed tree has no such way, so only
undirected graphs have labels.

Each tree is cut into heavy paths, on which every vertex is followed by its largest subtree. A label
tells the first three heavy paths on the way down to its vertex: the depth at which the way EXITs
each, and the number of the BRANCH that it takes there. Two ways share all branches up to the first
that differs, and the earlier of their exits from that path is a common ancestor. All labels of a
vertex form one record, which stays on disk. In a graph that is larger than memory, each record is
interleaved: it follows its vertex's row of depths in the same array, so that one read brings both.

Labels describe the trees of their generation, and are never repaired. When a tree's edge is deleted
or reweighted, every vertex below it becomes stale in that tree.

Invariant (`check_labels`): a label that counts has its whole path to the root in the graph.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from livepath_oracle.graph.adjacency import FORWARD, Graph
from livepath_oracle.graph.lists import slots, weights_of
from livepath_oracle.graph.mutate import Changes
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.kernels.instructions import (
    LANES,
    as_int64,
    below,
    blend,
    equal,
    load,
    minus,
    plus,
    prefetch,
    spread,
    times,
)
from livepath_oracle.memory.arrays import (
    CACHE_LINE_BYTES,
    AnyArray,
    ByteArray,
    Int64Array,
    Resize,
    Uint32Array,
    resized,
)
from livepath_oracle.trees.depths import counts_hops, least_lane
from livepath_oracle.trees.workspace import (
    Workspace,
    begin_repair,
    dequeue,
    enqueue,
    look_ahead,
    waiting,
)

MAX_LABELLED_TREES = 20
NO_PARENT = 2**32 - 1
ALL_TREES = 2**MAX_LABELLED_TREES - 1
# A record holds these fields for all trees in turn: four of the depths' type, then two of bytes.
DEPTH, EXIT, DEPTH_FIELDS, BRANCH_FIELDS = 0, 1, 4, 2
_LOOKAHEAD = 8
# With rounding, a short way between two deep vertices drowns in the error of their depths.
_LEAST_SHARE_OF_DEPTHS = 1e-3


class Labels(NamedTuple):
    depths: AnyArray  # vertex -> its record, as the depths' type. Never written after the build.
    branches: ByteArray  # the same memory, as bytes
    parents: Uint32Array  # vertex, tree -> parent. Never written after the build.
    stale: Uint32Array  # vertex -> the trees in which its label does not count
    off: Int64Array  # [0] holds the trees in which no label counts

    def copy(self, depth: AnyArray, resize: Resize = resized) -> "Labels":
        """Return a copy that belongs to `depth`, which is a copy of the trees' depths."""
        labels = self._replace(stale=resize(self.stale, len(self.stale)), off=self.off.copy())
        return labels.within(depth) if is_interleaved(depth) else labels

    def within(self, depth: AnyArray) -> "Labels":
        """Return labels that read their records from the ends of the rows of `depth`."""
        records = depth[:, LANES[depth.dtype.name] :].view(np.uint8)
        shape = len(self.stale), depth.strides[0]
        return self.with_records(as_strided(records, shape, (shape[1], 1)), depth.dtype)

    def with_records(self, records: ByteArray, dtype: np.dtype) -> "Labels":
        """Return labels that read these records."""
        records = records.view()
        records.flags.writeable = False  # one type for the kernels, mapped or not
        return self._replace(depths=records.view(dtype), branches=records)


def is_interleaved(depth: AnyArray) -> bool:
    return bool(depth.shape[1] > LANES[depth.dtype.name])


@inner
def tree_count(depth: AnyArray) -> int:
    return MAX_LABELLED_TREES if counts_hops(depth) else 16


@inner
def branches_at(depth: AnyArray) -> int:
    """The byte of a record at which its branches begin."""
    return DEPTH_FIELDS * tree_count(depth) * (1 if counts_hops(depth) else 8)


@inner
def label_bound(graph: Graph, labels: Labels, source: int, target: int) -> tuple[float, int]:
    """Return the length of the shortest way within one tree, and that tree."""
    if max(source, target) >= len(labels.stale):
        return np.inf, 0
    ours, theirs, count = labels.depths[source], labels.depths[target], tree_count(labels.depths)
    line, skip = divmod(branches_at(ours), CACHE_LINE_BYTES)
    taken = load(labels.branches[source], line * CACHE_LINE_BYTES)
    same = equal(taken, load(labels.branches[target], line * CACHE_LINE_BYTES))
    same = (same & below(spread(taken, 0), taken)) >> skip
    shared, ancestor = -1, spread(ours, 0)
    for level in range(BRANCH_FIELDS + 1):
        our_exit, their_exit = (
            load(ours, (EXIT + level) * count),
            load(theirs, (EXIT + level) * count),
        )
        ancestor = blend(blend(our_exit, below(our_exit, their_exit), their_exit), shared, ancestor)
        shared &= same >> (level * count)
    way = plus(minus(load(ours, DEPTH), ancestor), minus(load(theirs, DEPTH), ancestor))
    valid = ~(labels.stale[source] | labels.stale[target] | labels.off[0]) & ((1 << count) - 1)
    if not counts_hops(ours) and graph.scalars[0].sums_round:
        valid &= ~below(way, times(ancestor, spread(ancestor, _LEAST_SHARE_OF_DEPTHS)))
    return least_lane(way, valid)


@lean_kernel
def flag_stale_labels(
    graph: Graph, labels: Labels, work: Workspace, changes: Changes, budget: int
) -> None:
    """Flag the labels below each edge of a tree that was deleted or reweighted.

    `budget` is in arcs. Past it, the trees that still have work lose all their labels.
    """
    begin_repair(work)
    for change in range(len(changes.before)):
        if change + _LOOKAHEAD < len(changes.before):
            for end in changes.ends[change + _LOOKAHEAD]:
                _prefetch_parents(labels, end)
        if changes.before[change] < np.inf and changes.after[change] != changes.before[change]:
            for way in range(2):
                parent, child = changes.ends[change, way], changes.ends[change, 1 - way]
                _orphan(labels, work, parent, child, as_int64(ALL_TREES))
    while waiting(work):
        begin, end = look_ahead(graph, work, FORWARD)
        for slot in range(begin, end):
            _prefetch_parents(labels, as_int64(graph.arcs.items[slot]))
        parent, trees = dequeue(work)
        if budget < 0:
            labels.off[0] |= trees
            continue
        begin, end = slots(graph.arcs, parent)
        budget -= end - begin
        for slot in range(begin, end):
            _orphan(labels, work, parent, as_int64(graph.arcs.items[slot]), trees)


@inner
def _prefetch_parents(labels: Labels, vertex: int) -> None:
    prefetch(labels.parents, vertex)
    prefetch(labels.parents, vertex, labels.parents.strides[0] - 1)


@inner
def _orphan(labels: Labels, work: Workspace, parent: int, child: int, trees: int) -> None:
    """Flag the child in those of the trees in which it has this parent, and queue it."""
    if child < len(labels.stale):
        below_parent = 0
        for tree in range(tree_count(labels.depths)):
            below_parent |= as_int64(labels.parents[child, tree] == parent) << tree
        if trees & below_parent:
            trees &= below_parent & ~(labels.off[0] | labels.stale[child])
            labels.stale[child] |= trees
            enqueue(work, child, trees)


def check_labels(graph: Graph, labels: Labels) -> None:
    """Raise AssertionError unless each label that counts has its path to the root in the graph."""
    count = labels.parents.shape[1]
    counts = (labels.stale[:, None] | labels.off) >> np.arange(count) & 1 == 0
    vertices, trees = np.nonzero(counts & (labels.parents != NO_PARENT))
    parents = labels.parents[vertices, trees].astype(np.int64)
    assert counts[parents, trees].all(), "a label counts below a stale one"
    depths = labels.depths[:, DEPTH * count :]
    offers = depths[parents, trees] + weights_of(graph.arcs, parents, vertices)
    assert (offers == depths[vertices, trees]).all(), "a label counts below a changed edge"
