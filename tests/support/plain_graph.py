"""The meaning of types, keys and a window, in a dictionary: the judge of the table of edges."""

from typing import NamedTuple

import networkx as nx
import numpy as np

from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.graph.columns import as_edges, as_events
from livepath_oracle.graph.edge_model import NO_TIME, Attributes, as_texts


class Event(NamedTuple):
    op: str  # "insert", "delete" or "tick"
    source: int | str
    target: int | str
    weight: float = 1
    type: str = ""
    key: str = ""
    time_ms: int | None = None  # None never expires, and does not move the clock


class Edge(NamedTuple):
    source: int | str
    target: int | str
    weight: float
    type: str
    key: str
    time_ms: int | None


def tick(time_ms):
    return Event("tick", 0, 0, time_ms=time_ms)


class PlainGraph:
    def __init__(self, model, *, directed, weighted):
        self.model, self.directed, self.weighted = model, directed, weighted
        self.clock_ms, self._edges = None, {}

    def apply(self, events):
        """Apply Events one at a time, and end after each the edges that have expired."""
        for event in events:
            name, edge = self._named(event)
            held = self._edges.get(name)
            if event.op == "delete":
                self._edges.pop(name, None)
            elif event.op == "insert" and edge.source != edge.target:
                times = edge.time_ms, held and held.time_ms
                if None in times or times[0] >= times[1]:
                    self._edges[name] = edge
            if edge.time_ms is not None:
                self.clock_ms = max(t for t in (self.clock_ms, edge.time_ms) if t is not None)
                start_ms = self.clock_ms - self.model.window_ms
                self._edges = {
                    name: edge
                    for name, edge in self._edges.items()
                    if edge.time_ms is None or edge.time_ms > start_ms
                }

    def load(self, rows):
        """Take Events as the rows of a graph file, and return the product's snapshot of them."""

        def precedence(row):
            edge = self._named(row)[1]
            return float("inf") if edge.time_ms is None else edge.time_ms, -edge.weight

        self.apply(sorted(rows, key=precedence))
        sources, targets, weights = ([row[at] for row in rows] for at in (1, 2, 3))
        edges = as_edges(sources, targets, weights if self.weighted else None)
        edges = edges._replace(attributes=self.columns(rows).attributes)
        return build_snapshot(edges, directed=self.directed, model=self.model)

    def remove_vertices(self, vertices):
        self._edges = {n: e for n, e in self._edges.items() if not set(e[:2]) & set(vertices)}

    def edges(self):
        return list(self._edges.values())

    def edge_of(self, event):
        """The edge that an insert would set."""
        return self._named(event)[1]

    def networkx(self, types=(), direction="out"):
        """The lightest admitted edge of each pair, among all the vertices that have any edge."""
        graph = nx.DiGraph() if self.directed and direction != "any" else nx.Graph()
        for edge in sorted(self.edges(), key=lambda edge: -edge.weight):
            graph.add_nodes_from(edge[:2])
            if not types or edge.type in types:
                graph.add_edge(*edge[:2][:: -1 if direction == "in" else 1], weight=edge.weight)
        return graph

    def columns(self, events):
        """Events as the engine takes them, with every attribute whatever the model."""
        ops, sources, targets, weights, types, keys, times = (
            [event[at] for event in events] for at in range(7)
        )
        inserts, ticks = (np.array([op == kind for op in ops], bool) for kind in ("insert", "tick"))
        times_ms = np.array([NO_TIME if time is None else time for time in times], np.int64)
        return as_events(sources, targets, inserts, weights, weighted=self.weighted)._replace(
            attributes=Attributes(as_texts(types), as_texts(keys), times_ms, ticks)
        )

    def check(self, engine):
        """The engine has these edges, these types and this clock. Ids are compared as text."""

        def comparable(edges):
            ends = (lambda edge: map(str, edge[:2])) if self.directed else _sorted_ends
            return sorted((*ends(edge), *edge[3:5], edge.weight, edge.time_ms) for edge in edges)

        assert comparable(edges_in(engine)) == comparable(self.edges())
        stats, types = engine.stats(), {edge.type for edge in self.edges() if self.model.typed}
        assert (stats.edges, stats.clock_ms) == (len(self._edges), self.clock_ms)
        assert list(stats.types) == sorted(types)

    def _named(self, event):
        edge = Edge(
            event.source,
            event.target,
            event.weight if self.weighted else 1,
            event.type if self.model.typed else "",
            event.key if self.model.parallel else "",
            event.time_ms if self.model.window_ms else None,
        )
        return (*(edge[:2] if self.directed else _sorted_ends(edge)), edge.type, edge.key), edge


def _sorted_ends(edge):
    return sorted(map(str, edge[:2]))


def edges_in(engine):
    """Every edge of an engine, as an Edge."""
    (ids, sources, targets, weights, attributes), _ = engine.edges()
    types, keys, times_ms, _ = attributes or Attributes()
    names = [
        bytes(ids.text[value : value + size]).decode() if size else value
        for value, size in zip(ids.values.tolist(), ids.sizes.tolist(), strict=True)
    ]
    count = len(sources)
    columns = (
        [names[source] for source in sources],
        [names[target] for target in targets],
        [1] * count if weights is None else weights.tolist(),
        types.strings() if types else [""] * count,
        keys.strings() if keys else [""] * count,
        [None] * count
        if times_ms is None
        else [None if t == NO_TIME else int(t) for t in times_ms],
    )
    return list(map(Edge._make, zip(*columns, strict=True)))
