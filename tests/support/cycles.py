"""NetworkX as the judge of cycles, one event at a time, and a reader and a topic for a Replica."""

import asyncio

import networkx as nx
from google.protobuf import json_format

from livepath.positions import includes
from livepath.v1 import livepath_pb2 as pb
from livepath_daemon.cycles.reader import CycleReader
from livepath_daemon.log.protocol import LogUnavailableError
from livepath_daemon.settings import CycleSettings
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


def cycle_settings(max_edges=4, **others):
    return CycleSettings(
        **{"max_edges": max_edges, "keep_bytes": 1 << 30, "search_steps": 10**7} | others
    )


async def read_until(store, after, until):
    """Yield the responses that a reader gets, up to the one that includes a position."""
    reader = CycleReader(store, after)
    with store.being_read():
        while True:
            await reader.wait()
            for response in map(pb.CyclesResponse.FromString, reader.responses()):
                yield response
                if until is not None and includes(response.position.offsets, until):
                    return


class FlakyOutlet:
    """A topic in memory. While `fails()` says so, an append fails, and some of it may land."""

    def __init__(self, fails=lambda: False, counts=lambda: True):
        self.records, self.fails, self._counts = [], fails, counts

    async def open(self):
        pass

    async def append(self, records):
        await asyncio.sleep(0.003)
        fails = self.fails()
        if self._counts():
            self.records += records[:1] if fails else records
        if fails:
            raise LogUnavailableError("the topic is away")

    async def close(self):
        pass

    def cycles(self):
        """By key, as a consumer that drops repeats has them."""
        return {key: json_format.Parse(value, pb.Cycle()) for key, value in self.records}
