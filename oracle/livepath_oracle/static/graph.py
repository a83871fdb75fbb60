"""The graph that every static oracle is built from: sorted lists of arcs, end to end.

The engine's code numbers the ids and sorts the arcs, but its `Graph` cannot serve here. That one
renumbers the vertices and leaves the leaves out of its lists, while the papers' algorithms need
every arc. Saved oracles also store `Arcs` as it is.

Every array is read-only, as those of an opened file are, so that a kernel is compiled once for
both.
"""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from livepath_oracle.graph import sorting
from livepath_oracle.graph.assemble import EdgeList, index_edges
from livepath_oracle.graph.columns import Column, as_edges
from livepath_oracle.graph.lists import SIZE, Lists, slots
from livepath_oracle.graph.names import Names, names_of
from livepath_oracle.kernels.compiling import inner, lean_kernel
from livepath_oracle.memory.arrays import (
    AnyArray,
    FloatArray,
    Int32Array,
    Int64Array,
    allocate,
    pieces,
)


class Arcs(NamedTuple):
    """Arcs without loops or repeats. Those of vertex v fill the slots start[v] to start[v + 1]."""

    start: Int64Array
    head: Int32Array  # slot -> the other end, rising within a list
    weight: FloatArray  # slot -> weight; empty if the graph has none


class StaticGraph(NamedTuple):
    """A graph to build static oracles from. `graph_from_edges` and `graph_from_file` make one."""

    names: Names
    forward: Arcs  # an undirected edge is listed at both ends
    backward: Arcs  # the same object as `forward`, unless the graph is directed
    directed: bool
    weighted: bool

    @property
    def vertex_count(self) -> int:
        return len(self.forward.start) - 1

    @property
    def edge_count(self) -> int:
        return len(self.forward.head) // (1 if self.directed else 2)


def graph_from_edges(
    sources: Column, targets: Column, weights: Column | None = None, directed: bool = False
) -> StaticGraph:
    """Return the graph whose i-th edge joins the i-th source to the i-th target.

    Self-loops are ignored, and of parallel edges the lightest stays. Raises InvalidInputError if an
    id or a weight is invalid, or if the columns differ in length.
    """
    return static_graph(index_edges(as_edges(sources, targets, weights)), directed=bool(directed))


def graph_from_file(
    path: str | os.PathLike[str],
    directed: bool | None = None,
    weighted: bool | None = None,
    **options: Any,
) -> StaticGraph:
    """Return the graph in a file, read as `livepath serve --graph` reads it.

    Each flag of that command is a keyword here, such as `columns=["a", "b"]`. Raises
    InvalidInputError if the file cannot be read as a graph.
    """
    from livepath_oracle.files.options import Options
    from livepath_oracle.files.read import read_graph  # it loads pyarrow

    file = read_graph(Path(path), Options(directed=directed, weighted=weighted, **options))
    for warning in file.warnings:
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    return static_graph(file.edges, directed=bool(directed))


def static_graph(edges: EdgeList, *, directed: bool) -> StaticGraph:
    """Return the graph of these edges, in which every id keeps its index."""
    listed = len(edges.ids.values), edges.weights
    onward, back = (edges.sources, edges.targets), (edges.targets, edges.sources)
    if directed:
        forward, backward = sorted_arcs(*listed, onward), sorted_arcs(*listed, back)
    else:
        forward = backward = sorted_arcs(*listed, onward, back)
    return StaticGraph(names_of(edges.ids), forward, backward, directed, edges.weights is not None)


def sorted_arcs(count: int, weights: FloatArray | None, *ends: tuple[AnyArray, AnyArray]) -> Arcs:
    """Return the arcs of `count` vertices, sorted within the memory budget.

    Each of `ends` is a column of tails and a column of heads, which `weights` lies beside. Loops
    are dropped, and of parallel arcs the lightest stays.
    """

    def keyed() -> Iterator[sorting.Arcs]:
        for tails, heads in ends:
            for piece in pieces(len(tails)):
                kept = tails[piece] != heads[piece]
                keys = (tails[piece].astype(np.int64) << 32 | heads[piece])[kept]
                yield sorting.Arcs(keys, np.zeros(0) if weights is None else weights[piece][kept])

    most, weighted = sum(len(tails) for tails, _ in ends), weights is not None
    lists = sorting.sorted_lists(count, keyed(), most, weighted=weighted)
    size = int(lists.span[:, SIZE].sum(dtype=np.int64))
    start, head = allocate(count + 1, np.int64), allocate(size, np.int32)
    weight = allocate(size * weighted, np.float64)
    _pack(lists, start, head, weight)
    return Arcs(frozen(start), frozen(head), frozen(weight))


def tails_of(arcs: Arcs) -> Int64Array:
    """Return, for each slot, the vertex whose list it is in."""
    return np.repeat(np.arange(len(arcs.start) - 1), np.diff(arcs.start))


def frozen(array: AnyArray) -> AnyArray:
    """Return a read-only, contiguous view of an array."""
    view = np.ascontiguousarray(array).view(np.ndarray)
    view.flags.writeable = False
    return view


@inner
def weight_at(arcs: Arcs, slot: int) -> float:
    return arcs.weight[slot] if len(arcs.weight) else 1.0


@lean_kernel
def _pack(lists: Lists, start: Int64Array, head: Int32Array, weight: FloatArray) -> None:
    at = 0
    for row in range(len(start) - 1):
        begin, end = slots(lists, row)
        for slot in range(begin, end):
            head[at] = lists.items[slot]
            if len(weight):
                weight[at] = lists.weights[slot]
            at += 1
        start[row + 1] = at
