"""NetworkX as the judge of cycles: one event at a time, on the plain model of the edges."""

import networkx as nx

from tests.support.plain_graph import Edge


class CycleJudge:
    """Follows a PlainGraph, and says for each event whether it closes a cycle."""

    def __init__(self, plain, max_edges, types=()):
        self.plain, self._max_edges, self._types = plain, max_edges, types

    def check(self, event, edges):
        """Apply an Event. `edges` are those of the cycle that the product told, or None."""
        length = self.length(event)
        assert (len(edges) if edges else None) == length, f"{event} gave {edges}"
        if not edges:
            return
        told = [Edge(str(e.source), str(e.target), *self._attributes(e)) for e in edges]
        assert told[0] == self._as_text(self.plain.edge_of(event))
        held = set(map(self._as_text, self.plain.edges()))
        if not self.plain.directed and self.plain.model.is_plain:  # it knows no edge's direction
            held |= {e._replace(source=e.target, target=e.source) for e in held}
        at = told[0].source
        for edge in told:
            assert edge in held, f"the graph has no {edge}"
            assert not self._types or edge.type in self._types
            assert at == edge.source or (at == edge.target and not self.plain.directed)
            at = edge.target if at == edge.source else edge.source
        assert at == told[0].source, f"{edges} do not lead back"

    def length(self, event):
        """Apply an Event, and return the edges of the shortest cycle that it closes, or None."""
        self.plain.apply([event])
        edge = self.plain.edge_of(event)
        if event.op != "insert" or edge not in self.plain.edges():
            return None
        if self._types and edge.type not in self._types:
            return None
        graph = self.plain.networkx(self._types)
        graph.remove_edge(edge.source, edge.target)
        back = nx.single_source_shortest_path_length(graph, edge.target, self._max_edges - 1)
        return back[edge.source] + 1 if edge.source in back else None

    @staticmethod
    def _attributes(edge):
        has_time = edge.HasField("time_ms") if hasattr(edge, "HasField") else True
        return edge.weight, edge.type, edge.key, edge.time_ms if has_time else None

    @staticmethod
    def _as_text(edge):
        return edge._replace(source=str(edge.source), target=str(edge.target))
