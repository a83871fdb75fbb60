"""RoutingKit's customizable contraction hierarchy of a map, on one thread.

RoutingKit orders vertices by their coordinates, which the maps lack. So it gets livepath's order.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from routingkit_cch import CCH, CCHMetric, CCHMetricPartialUpdater, CCHQuery

from benchmarks.graphs import Case, columns
from livepath_oracle.memory.arrays import FloatArray
from livepath_oracle.roads.ranking import rank_vertices


class Hierarchy:
    """Vertices are the baseline's indices, and edges are the places of the case's rows."""

    def __init__(self, case: Case) -> None:
        sources, targets, weights = columns(case.rows)
        tails, heads = case.graph.ids.searchsorted((sources, targets))
        both_ways = np.r_[tails, heads], np.r_[heads, tails]
        arcs = both_ways[0] << 32 | both_ways[1]
        ranks = rank_vertices(len(case.graph.ids), arcs, np.inf, lambda share: None).rank
        tails, heads = (tails, heads) if case.directed else both_ways
        self._edges, self._arcs = len(weights), len(tails)
        self._scale = 1 if (weights % 1 == 0).all() else 100  # it takes whole numbers only
        self._cch = CCH((-ranks).argsort().tolist(), tails.tolist(), heads.tolist(), False)
        self._metric = CCHMetric(self._cch, self._of_arcs(weights))
        self._updater = CCHMetricPartialUpdater(self._cch)

    def distances(self, pairs: list[list[int]]) -> FloatArray:
        query = CCHQuery(self._metric)
        return np.array([query.run(*pair).distance for pair in pairs]) / self._scale

    def one_change(self, edge: int, weight: float) -> Callable[[], None]:
        """Return a call that sets this weight, with its arguments ready."""
        arcs = dict.fromkeys(range(edge, self._arcs, self._edges), round(weight * self._scale))
        return partial(self._updater.apply, self._metric, arcs)

    def all_changes(self, weights: FloatArray) -> Callable[[], None]:
        """Return a call that sets every weight, with its arguments ready."""
        return partial(self._metric.reset, self._of_arcs(weights))

    def _of_arcs(self, weights: FloatArray) -> list[int]:
        return np.resize(np.rint(weights * self._scale), self._arcs).astype(np.int64).tolist()
