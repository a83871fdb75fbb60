"""Lay a graph out afresh from its edges: number the vertices, find the leaves, sort the lists."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from livepath_oracle.graph.adjacency import (
    ANCHOR,
    DEGREE,
    GRAPH_SCALARS,
    Graph,
    may_round,
    row_of,
)
from livepath_oracle.graph.columns import Edges, Ids
from livepath_oracle.graph.edge_model import Attributes
from livepath_oracle.graph.lists import slots, weight_at
from livepath_oracle.graph.names import Names, add_all, names_of, no_names
from livepath_oracle.graph.numbering import ROAD_LIKE_HOPS, Numbering, number
from livepath_oracle.graph.sorting import Arcs, sorted_lists
from livepath_oracle.kernels.compiling import lean_kernel
from livepath_oracle.memory.arrays import (
    FloatArray,
    Int64Array,
    allocate,
    gathered,
    new_scalars,
    pieces,
)


class EdgeList(NamedTuple):
    """Edges by index. Loops, repeats and ids without an edge may be among them."""

    ids: Ids
    sources: Int64Array
    targets: Int64Array
    weights: FloatArray | None
    attributes: Attributes | None = None


class Layout(NamedTuple):
    names: Names
    graph: Graph
    core: int  # the first index of a leaf
    median_hops: int  # as in Numbering

    @property
    def road_like(self) -> bool:
        return self.median_hops > ROAD_LIKE_HOPS


def index_edges(edges: Edges) -> EdgeList:
    """Give each id an index, and return the edges by index."""
    names, sources = add_all(no_names(), edges.sources)
    names, targets = add_all(names, edges.targets)
    ids = names.ids.part(0, names.id_count)
    return EdgeList(ids, sources, targets, edges.weights, edges.attributes)


def list_edges(ids: Ids, graph: Graph) -> EdgeList:
    """Return every edge of a graph, once."""
    count = graph.edge_count
    weighted = len(graph.arcs.weights) > 0
    ends, weights = allocate((2, count), np.int64), allocate(count * weighted, np.float64)
    _list_edges(graph, len(ids.values), ends, weights)
    return EdgeList(ids, ends[0], ends[1], weights if weighted else None)


def assemble(edges: EdgeList, report: Callable[[float], None], *, directed: bool) -> Layout:
    """Return the graph of these edges, without loops and with the lightest of any repeats.

    `report` is told the share that is done.
    """
    count, most = len(edges.ids.values), 2 * len(edges.sources)
    bare = edges._replace(weights=None)
    listed = _arcs(bare, None, directed=False)
    numbering = number(
        sorted_lists(count, listed, most, lambda share: report(0.3 * share), weighted=False)
    )
    order, _, anchors, core, median_hops = numbering
    weighted = edges.weights is not None
    listed = _arcs(edges, numbering, directed=directed)
    rows = len(order) << directed
    arcs = sorted_lists(
        rows, listed, most, lambda share: report(0.5 + 0.4 * share), weighted=weighted
    )
    vertex = allocate((len(order), 2), np.uint32)
    vertex[:, ANCHOR] = anchors
    graph = Graph(
        arcs, vertex, allocate(core + 1, np.uint32), new_scalars(GRAPH_SCALARS), int(directed)
    )
    _count(graph)
    ids = Ids(gathered(edges.ids.values, order), gathered(edges.ids.sizes, order), edges.ids.text)
    return Layout(names_of(ids), graph, core, median_hops)


def _arcs(edges: EdgeList, numbering: Numbering | None, *, directed: bool) -> Iterator[Arcs]:
    """Both arcs of every edge that is no loop. A numbering leaves out those to a leaf."""
    for piece in pieces(len(edges.sources)):
        ends = [edges.sources[piece], edges.targets[piece]]
        if numbering:
            ends = [numbering.places[end].astype(np.int64) for end in ends]
        for side, (tails, heads) in enumerate((ends, ends[::-1])):
            listed = (tails != heads) & (heads < numbering.core if numbering else True)
            keys = (tails << directed | side & directed) << 32 | heads
            weights = np.zeros(0) if edges.weights is None else edges.weights[piece][listed]
            yield Arcs(keys[listed], weights)


@lean_kernel
def _count(graph: Graph) -> None:
    """Fill in the degrees, the first leaf of each anchor, and the scalars."""
    vertices, core = len(graph.vertex), len(graph.leaves) - 1
    for vertex in range(vertices):
        anchor = graph.vertex[vertex, ANCHOR]
        for side in range(1 + graph.directed):
            begin, end = slots(graph.arcs, row_of(graph, vertex, side))
            graph.vertex[vertex, DEGREE] += end - begin
            graph.vertex[anchor, DEGREE] += end - begin if anchor != vertex else 0
            graph.scalars[0].edges += (end - begin) * (2 if anchor != vertex else 1)
    graph.scalars[0].vertices, graph.scalars[0].edges, leaf = (
        vertices,
        graph.scalars[0].edges // 2,
        core,
    )
    for anchor in range(core + 1):
        while leaf < vertices and graph.vertex[leaf, ANCHOR] < anchor:
            leaf += 1
        graph.leaves[anchor] = leaf
    for weight in graph.arcs.weights:
        graph.scalars[0].sums_round |= may_round(weight)


@lean_kernel
def _list_edges(graph: Graph, vertices: int, ends: Int64Array, weights: FloatArray) -> None:
    count = 0
    for vertex in range(vertices):
        is_leaf = graph.vertex[vertex, ANCHOR] != vertex
        for side in range(2 if is_leaf and graph.directed else 1):
            begin, end = slots(graph.arcs, row_of(graph, vertex, side))
            for slot in range(begin, end):
                other = graph.arcs.items[slot]
                if is_leaf or graph.directed or vertex < other:
                    ends[side, count], ends[1 - side, count] = vertex, other
                    if len(weights):
                        weights[count] = weight_at(graph.arcs, slot)
                    count += 1
