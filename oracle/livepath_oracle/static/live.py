"""The live index behind the static interface, in its three modes or with its trees alone.

The ids that it is given are the indices of the static graph.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from livepath_oracle.answers import Mode
from livepath_oracle.engine.engine import Engine
from livepath_oracle.engine.snapshot import build_snapshot
from livepath_oracle.graph.assemble import index_edges
from livepath_oracle.graph.columns import as_edges, as_pairs
from livepath_oracle.memory.arrays import FloatArray, Int64Array, Snapshot
from livepath_oracle.static.allowance import Allowance
from livepath_oracle.static.graph import StaticGraph, tails_of
from livepath_oracle.static.interface import StaticOracle

# The most that a snapshot, its build and one live graph of it take.
_VERTEX_BYTES, _EDGE_BYTES = 2400, 200
_UNREAD = ("ids", "inverses")


class LiveIndex(NamedTuple):
    snapshot: Snapshot
    mode: int


class Live(StaticOracle[LiveIndex]):
    index_type = LiveIndex
    takes_directed = True

    @classmethod
    def construct(
        cls, graph: StaticGraph, allowance: Allowance, mode: str, *, sketches: bool = True
    ) -> LiveIndex:
        return LiveIndex(
            live_snapshot(graph, allowance, sketches=sketches, as_served=sketches),
            Mode[mode.upper()].value,
        )

    @cached_property
    def _engine(self) -> Engine[None]:
        return Engine(self.index.snapshot, None)

    @property
    def size_bytes(self) -> int:
        sizes = self._engine.stats().size_bytes
        return sum(size for part, size in sizes.items() if part not in _UNREAD)

    def distances_at(self, sources: Int64Array, targets: Int64Array) -> FloatArray:
        answers, _ = self._engine.answers(*as_pairs(sources, targets), self.index.mode)
        answers.distances[sources == targets] = 0  # also of a vertex without an edge
        return answers.distances

    def path_at(self, source: int, target: int) -> Int64Array:
        return self.route_at(source, target)[0]

    def route_at(self, source: int, target: int) -> tuple[Int64Array, float]:
        if source == target:
            return np.array([source]), 0.0
        answer, _ = self._engine.answer(source, target, self.index.mode, with_path=True)
        return np.array(answer.vertices, np.int64), answer.distance


def live_snapshot(
    graph: StaticGraph, allowance: Allowance, *, sketches: bool, as_served: bool
) -> Snapshot:
    """Build the live index of a static graph. Raises UnfitError if it exceeds the allowance.

    Only `as_served` may it have road labels, lists by weight or transit lists.
    """
    vertex_bytes = _VERTEX_BYTES * (1 + graph.directed) * graph.vertex_count
    allowance.reserve(vertex_bytes + _EDGE_BYTES * graph.edge_count, "the live index")
    tails, heads = tails_of(graph.forward), graph.forward.head
    once = slice(None) if graph.directed else tails < heads
    weights = graph.forward.weight[once] if graph.weighted else None
    edges = index_edges(as_edges(tails[once], heads[once], weights))
    return build_snapshot(
        edges,
        allowance.advance,
        directed=graph.directed,
        sketched=sketches,
        search_lists=as_served,
        road_labels=None if as_served else False,
    )
